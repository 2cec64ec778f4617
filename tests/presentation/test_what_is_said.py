"""Sentences, cells and drawings, against values worked out here."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import calmatch
from calmatch import VarianceWarning
from tests.support import by_hand
from tests.support.data import DEATH, QUITTING
from tests.support.reading import row_of


def test_table_one_cell_by_cell(cohort, tmp_path):
    sample = calmatch.matchit(QUITTING, cohort.assign(race=cohort.race.map({0: "a", 1: "b"})))
    table = sample.table_one(
        ["age", "sex", "race", "income"], median="age", path=tmp_path / "t.html"
    )
    page = (tmp_path / "t.html").read_text()
    headings = re.findall(r"<th[ >][^<]*?>([^<]*)</th>", page.partition("<tbody>")[0])
    assert headings == [
        "Before matching",
        "After matching",
        "Characteristic",
        *["Treated", "Control", "SMD"] * 2,
    ]
    for stage, rows in (("Before", cohort), ("After", cohort[sample.weights > 0])):
        treated, control = rows[rows.qsmk == 1], rows[rows.qsmk == 0]
        for name, arm in (("treated", treated), ("control", control)):
            counted = [arm.sex == 1, arm.race == 0, arm.race == 1, arm.income.isna()]
            sex, a, b, gaps = (f"{own.sum():,} ({100 * own.mean():.1f})" for own in counted)
            age = "{:.1f} [{:.1f}, {:.1f}]".format(*arm.age.quantile([0.5, 0.25, 0.75]))
            income = f"{arm.income.mean():.1f} ({arm.income.std():.1f})"
            assert list(table[f"{stage}: {name}"]) == [
                f"{len(arm):,}",
                age,
                sex,
                "",
                a,
                b,
                income,
                gaps,
            ]
        smd = abs(treated.age.mean() - control.age.mean()) / cohort.age[cohort.qsmk == 1].std()
        assert table[f"{stage}: SMD"].iloc[1] == f"{smd:.3f}"
    cells = re.findall(r"<t[dh][^>]*>([^<]*)</t[dh]>", page.partition("<tbody>")[2])
    assert cells[7:14] == ["age, median [IQR]", *table.iloc[1]]
    assert "weighted" not in table.attrs["note"]
    assert "weighted" in calmatch.radius_match(QUITTING, cohort).table_one().attrs["note"]


def test_the_reports_balance_and_flow(cohort):
    sample = calmatch.matchit(QUITTING, cohort, caliper=0.01)
    page, rows = sample.report(), cohort[sample.weights > 0]
    headings = re.findall(r"<th(?: colspan=\S+)?>([^<]*)</th>", page)
    stages = ["Before matching", "After matching"]
    assert headings == [
        "Treated",
        "Control",
        "Total",
        *stages,
        "Characteristic",
        *["Treated", "Control", "SMD"] * 2,
        *stages,
        *["Treated", "Control", "SMD", "VR", "KS"] * 2,
    ]
    pairs = len(rows) // 2
    assert row_of(page, "Rows") == ["403", "1,163", "1,566"]
    assert row_of(page, "Without a match") == [str(403 - pairs), "0", str(403 - pairs)]
    assert row_of(page, "Not used as a match") == ["0", str(1163 - pairs), str(1163 - pairs)]
    assert "Effective sample size" not in page  # whole people need no such row
    treated, control = (rows.wt71[rows.qsmk == k] for k in (1, 0))
    assert row_of(page, "wt71")[5:] == [
        *(f"{arm.mean():.1f} ({arm.std():.1f})" for arm in (treated, control)),
        f"{(treated.mean() - control.mean()) / cohort.wt71[cohort.qsmk == 1].std():.3f}",
        f"{treated.var() / control.var():.2f}",
        f"{stats.ks_2samp(treated, control).statistic:.3f}",
    ]
    assert row_of(page, "sex")[:2] == [f"{cohort.sex[cohort.qsmk == k].mean():.1%}" for k in (1, 0)]
    assert f"The {403 - pairs} rows without a match were dropped." in page
    assert "ATT, the average effect in the treated with a match" in page


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (
            lambda d: calmatch.radius_match(QUITTING, d),
            "influence function, allowing for the fit of the score;",
        ),
        (
            lambda d: calmatch.matchit(QUITTING, d, distance=d.wt71 / 200, replace=True),
            "influence function; its",
        ),
        (
            lambda d: calmatch.matchit(QUITTING, d),
            "by matched set; it does not allow for the fit of the score.",
        ),
        (lambda d: calmatch.matchit(QUITTING, d, distance=d.wt71 / 200), "by matched set. "),
    ],
)
def test_the_methods_say_whether_the_scores_fit_was_allowed_for(cohort, make, said):
    assert said in make(cohort).estimate("wt82_71").report().partition("Methods")[2]


@pytest.mark.parametrize(("shape", "direction"), [(2.0, "rises"), (0.5, "falls")])
def test_the_direction_of_a_drifting_hazard_ratio(shape, direction):
    rng, d = np.random.default_rng(0), np.arange(1000) % 2
    # A Weibull hazard rises if its shape is above 1, and the controls' is constant.
    data = {"d": d, "time": rng.weibull(np.where(d, shape, 1))}
    with pytest.warns(VarianceWarning, match=f"the ratio {direction} over time"):
        calmatch.estimate("d ~ 1", data, "Surv(time)")


@pytest.mark.parametrize("outcome", [DEATH, "death"])
def test_rosenbaums_bounds_count_who_fared_worse(cohort, outcome):
    cohort["death"] *= (cohort.qsmk == 1) | (cohort.index % 3 > 0)
    sample = calmatch.matchit(QUITTING, cohort)
    pairs = sample.pairs()
    a, b = (cohort.loc[pairs[arm]].reset_index() for arm in ("treated", "control"))
    first = [
        x.death * (x.months <= y.months if outcome == DEATH else 1) for x, y in ((a, b), (b, a))
    ]
    worse, better = np.sum(first[0] > first[1]), np.sum(first[0] < first[1])
    row = sample.rosenbaum_bounds(outcome, 1.5).iloc[0]
    assert (worse > better, row.alternative) == (True, "greater")
    tails = stats.binom.sf(worse - 1, worse + better, [0.4, 0.6])
    assert [row.p_low, row.p_high] == pytest.approx(tails)


def _e_value(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


@pytest.mark.parametrize("share", [1, 4])
def test_e_values_convert_only_a_common_outcomes_ratio(cohort, share):
    cohort["death"] *= (cohort.index % share == 0) & ((cohort.qsmk == 1) | (cohort.index % 3 == 0))
    sample, common = calmatch.matchit(QUITTING, cohort), share == 1
    hazard, odds = (
        sample.estimate(DEATH),
        sample.estimate("death", effect="odds_ratio", conditional=True),
    )
    for result, as_risk_ratio in (
        (hazard, lambda h: (1 - 0.5**h**0.5) / (1 - 0.5**h**-0.5)),
        (odds, np.sqrt),
    ):
        convert, low, row = (
            as_risk_ratio if common else float,
            result.conf_int()[0],
            result.tidy().iloc[0],
        )
        assert row.e_value == pytest.approx(_e_value(convert(result.estimate)))
        assert row.e_value_limit == pytest.approx(_e_value(convert(low)) if low > 1 else 1)


def test_bands_are_wilsons_on_greenwoods_error(cohort):
    result = calmatch.estimate("qsmk ~ 1", cohort, DEATH, variance="robust")
    row, treated = result.curves([60], level=0.9).iloc[0], cohort[cohort.qsmk == 1]
    # Nobody is censored before ten years, so the curve is a plain proportion.
    risk, z = np.mean(treated.months <= 60), stats.norm.ppf(0.95)
    low, high = (by_hand.wilson(risk, 403, side) for side in (-z, z))
    assert list(row[2:]) == pytest.approx(
        [
            risk,
            low,
            high,
            1 - risk,
            1 - high,
            1 - low,
            np.sqrt(risk * (1 - risk) / 403),
            *[np.sum(treated.months >= 60)] * 2,
        ]
    )


def test_the_forest_plot_and_the_table_show_tidys_numbers(cohort):
    table = calmatch.matchit(QUITTING, cohort).estimate_many([DEATH, "wt82_71"], by="sex")
    tidy, panels = table.tidy(0.9), table.plot(Figure().subplots(), level=0.9).figure.axes
    for ax, rows, null in zip(panels, (tidy[:3], tidy[3:]), (1, 0), strict=True):
        ends = np.array(ax.collections[0].get_segments())
        np.testing.assert_allclose(ends[:, :, 0], rows[["conf_low", "conf_high"]])
        points = np.vstack([line.get_xydata() for line in ax.lines[1:]])
        np.testing.assert_allclose(points, np.c_[rows.estimate, ends[:, 0, 1]])
        np.testing.assert_allclose(points[:, 1], ax.get_yticks())
        assert [own.get_text() for own in ax.get_yticklabels()] == ["All", "sex = 0", "sex = 1"]
        assert (ax.lines[0].get_xdata()[0], ax.get_xscale()) == (null, "log" if null else "linear")
        assert points[0, 1] > points[1, 1]
    women, line = tidy.iloc[5], re.findall(r"sex = 1 .*", table.summary(0.9))[1].split()[3:]
    matched = str(cohort.sex[cohort.qsmk == 1].sum())
    assert line[:6] == [
        matched,
        matched,
        f"{women.estimate:.2f}",
        f"{women.conf_low:.2f}",
        "to",
        f"{women.conf_high:.2f}",
    ]


def test_the_overlap_and_sensitivity_plots(cohort):
    result = calmatch.estimate(QUITTING, cohort, "wt82_71")
    drawn = {
        own.get_label(): own.get_data() for own in result.plot_overlap(Figure().subplots()).patches
    }
    for who, k, sign in (("Treated", 1, 100), ("Controls", 0, -100)):
        for stage, weights in (("before", pd.Series(1, cohort.index)), ("after", result.weights)):
            heights, edges, _ = drawn[f"{who}, {stage}"]
            own = weights * (cohort.qsmk == k)
            np.testing.assert_allclose(
                heights,
                sign * np.histogram(result.score, edges, weights=own / own.sum())[0],
                atol=1e-9,
            )
    table = result.sensitivity([0.01, 0.1])
    lines = {
        own.get_label(): own
        for own in result.plot_sensitivity(Figure().subplots(), [0.01, 0.1]).lines
    }
    np.testing.assert_allclose(lines["Estimate"].get_xydata(), table[["width", "estimate"]])
    assert lines["Chosen"].get_xdata()[0] == result.radius
