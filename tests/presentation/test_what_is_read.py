"""Tables, reports and warnings, against values worked out here from the data and the weights."""

import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import logit

import calmatch
from calmatch import BiasWarning, OverlapWarning, Radius
from tests.support.data import simulate
from tests.support.reading import facts, row_of


@pytest.fixture
def result(sim):
    return calmatch.estimate("d ~ x1 + x2 + b", sim, "y", caliper=Radius(0.003))


def _means(data, column, weights):
    return [np.average(data[column][data.d == k], weights=weights[data.d == k]) for k in (1, 0)]


def test_tidy_and_the_summary_put_each_arm_in_its_place(sim, result):
    weights, row, read = result.weights, result.tidy().iloc[0], facts(result.summary(0.9))
    treated, control = _means(sim, "y", weights)
    kish = [weights[sim.d == k].sum() ** 2 / (weights[sim.d == k] ** 2).sum() for k in (1, 0)]
    sizes, used = (
        [(sim.d == k).sum() for k in (1, 0)],
        [(weights[sim.d == k] > 0).sum() for k in (1, 0)],
    )
    assert [row.mean_treated, row.mean_control] == pytest.approx([treated, control])
    assert list(result.arm_means().estimate) == pytest.approx([treated, control])
    assert [row.ess_treated, row.ess_control] == pytest.approx(kish)
    assert [row.n_treated, row.n_control, row.n_unmatched] == [*sizes, sizes[0] - used[0]]
    assert row.statistic == pytest.approx((treated - control) / row.std_error)
    low, high = stats.norm.interval(0.9, treated - control, row.std_error)
    assert read["90% interval"] == f"{low:#.4g} to {high:#.4g}"
    assert read["Arm means"] == f"{treated:.3f} treated, {control:.3f} control"
    assert read["Effective size"] == f"{kish[0]:.0f} treated, {kish[1]:.1f} control"
    assert read["Matched"] == f"{used[0]} treated, {used[1]} control"
    assert read["Without a match"] == f"{sizes[0] - used[0]} treated, 0 control"
    assert read["Estimand"].endswith("the treated with a match")
    counts = (
        np.abs(result.score.to_numpy()[sim.d == 1, None] - result.score.to_numpy()[sim.d == 0])
        <= 0.003
    ).sum(1)
    assert read["Matches per unit"] == f"min 0, median {np.median(counts):g}, max {counts.max()}"


def test_the_reports_tables(sim, result):
    page, weights, ones = result.report(), result.weights, np.ones(300)
    before, after = _means(sim, "x1", ones), _means(sim, "x1", weights)
    treated, control = sim.x1[sim.d == 1], sim.x1[sim.d == 0]
    cells = row_of(page, "x1")
    shown = [float(cell.split()[0]) for cell in cells]
    assert [shown[k] for k in (0, 1, 5, 6)] == pytest.approx([*before, *after], rel=5e-3)
    assert cells[0].endswith(f"({treated.std():#.3g})")
    smds = [(a - b) / treated.std() for a, b in (before, after)]
    assert [shown[2], shown[7]] == pytest.approx(smds, abs=5e-4)
    assert shown[3] == pytest.approx(treated.var() / control.var(), abs=5e-3)
    assert shown[4] == pytest.approx(stats.ks_2samp(treated, control).statistic, abs=5e-4)
    assert row_of(page, "b")[:2] == [f"{share:.1%}" for share in _means(sim, "b", ones)]
    assert row_of(page, "Rows") == [str(len(treated)), str(len(control)), "300"]
    assert f"difference {result.estimate:.2f} (95% CI" in page
    assert result.warnings[0][:30] in page


def test_the_overlap_plot_has_the_treated_on_top(sim, result):
    patches = {
        p.get_label(): p.get_data() for p in result.plot_overlap(Figure().subplots()).patches
    }
    values, edges, _ = patches["Treated, before"]
    counts = np.histogram(result.score[sim.d == 1], edges)[0]
    np.testing.assert_allclose(values, 100 * counts / counts.sum())
    counts = np.histogram(result.score[sim.d == 0], edges, weights=result.weights[sim.d == 0])[0]
    np.testing.assert_allclose(patches["Controls, after"].values, -100 * counts / counts.sum())


def test_the_e_value_of_a_protective_ratio(sim):
    result = calmatch.estimate("d ~ x1", sim.assign(y=1 - sim.event), "y", effect="risk_ratio")
    inverse, nearest = 1 / result.estimate, 1 / result.conf_int()[1]
    assert nearest > 1
    expected = [ratio + math.sqrt(ratio * (ratio - 1)) for ratio in (inverse, nearest)]
    assert list(result.tidy()[["e_value", "e_value_limit"]].iloc[0]) == pytest.approx(expected)
    assert facts(result.summary())["E-value"] == "{:.2f} ({:.2f} for the interval)".format(
        *expected
    )
    assert (
        calmatch.estimate("d ~ x1", sim, "half", effect="risk_ratio").tidy().e_value_limit[0] == 1
    )


@pytest.mark.unchecked
def test_se_fitted_score_is_the_spread_of_the_estimates():
    studies = (simulate(500, seed) for seed in range(200))
    fits = [
        calmatch.Match(s.y + 3 * s.x2, s.d, s[["x1", "x2", "b"]], fit_score=True, estimand="ATE")
        for s in studies
    ]
    reported = np.mean([fit.se_fitted_score for fit in fits])
    assert reported == pytest.approx(np.std([fit.est for fit in fits]), rel=0.15)


@pytest.mark.parametrize("width", [0.05, 0.9])
def test_adaptive_sensitivity_matches_at_each_width(sim, width):
    table = calmatch.Match(sim.y, sim.d, sim.p, caliper="adaptive").sensitivity([width])
    treated, control = sim[sim.d == 1], sim[sim.d == 0]
    gaps = np.abs(logit(treated.p.to_numpy())[:, None] - logit(control.p.to_numpy()))
    close = gaps <= np.maximum(width, gaps.min(axis=1, keepdims=True))
    expected = np.mean(treated.y - close @ control.y / close.sum(axis=1))
    assert table.estimate[~table.chosen].item() == pytest.approx(expected)
    assert table.width.is_monotonic_increasing


def test_the_bias_warning_starts_at_half_a_standard_error(sim):
    seen = set()
    for width in np.arange(0.04, 0.3, 0.01):
        result = calmatch.Match(sim.y, sim.d, sim.p, caliper=Radius(width))
        ratio = abs(result.leftover_bias) / result.std_error
        assert any("Loose matches" in text for text in result.warnings) == (ratio > 0.5)
        seen.add(int(ratio * 4))
    assert seen >= {1, 2, 3}
    with pytest.warns(BiasWarning, match=re.escape(f"{ratio:.1f} standard errors")):
        calmatch.Match(sim.y, sim.d, sim.p, caliper=Radius(width))


@pytest.mark.parametrize(("crowd", "warns"), [(10, False), (12, True)])
def test_one_unit_with_over_a_tenth_of_the_weight_is_flagged(crowd, warns, recwarn):
    # 90 treated have a control each, and a crowd shares one more; the effective size is over 30.
    scores = np.r_[np.linspace(0.1, 0.6, 90), 0.9]
    p, d = np.r_[scores, scores, [0.9] * (crowd - 1)], np.arange(181 + crowd) >= 91
    calmatch.Match(np.cos(np.arange(len(p))), d, p, caliper=Radius(0))
    flagged = [str(w.message) for w in recwarn if w.category is OverlapWarning]
    assert len(flagged) == warns
    assert all("control units count as 44.5, and the heaviest has 12%" in text for text in flagged)


def test_a_nearest_result_reports_its_own_numbers(sim):
    result = calmatch.Match(sim.y, sim.d, sim.p, caliper=0.01)
    paired = len(set(result.index_treated))
    assert result.tidy().n_unmatched[0] == sim.d.sum() - paired
    assert row_of(result.report(), "Matched")[:2] == [
        str(paired),
        str(len(set(result.index_control))),
    ]


def test_the_remaining_counts_and_words(sim):
    sim.loc[:4, "x1"] = np.nan
    options = {"estimand": "ATC", "unmatched": "zero", "common_support": True, "missing": "drop"}
    result = calmatch.estimate(
        "d ~ x1", sim, "event", effect="risk_ratio", caliper=Radius(0.005), **options
    )
    row, read, page = result.tidy().iloc[0], facts(result.summary()), result.report()
    scores = result.score.groupby(sim.d)
    inside = result.score.between(scores.min().max(), scores.max().min())
    assert (row.n_missing, row.n_trimmed, row.std_error_scale) == (5, 295 - inside.sum(), "log")
    p_value = 2 * stats.norm.sf(abs(math.log(row.estimate)) / row.std_error)
    assert float(read["p-value"]) == pytest.approx(p_value, rel=0.05)
    assert float(read["Leftover bias"]) == pytest.approx(row.leftover_bias, rel=0.05)
    assert read["Estimand"] == "ATC, the average effect in the controls"
    assert "were counted as zero effects" in page
    assert f"as much as {row.ess_treated:.0f} and {row.ess_control:.0f} equally" in page
    for arm in result.arm_means(0.8).itertuples():
        limits = stats.norm.interval(0.8, arm.estimate, arm.std_error)
        assert (arm.conf_low, arm.conf_high) == pytest.approx(limits)


def test_the_love_plot_and_sensitivity_show_their_own_stage_and_level(sim, result):
    lines = {line.get_label(): line for line in result.plot_balance(Figure().subplots()).lines}
    assert sorted(lines["Before matching"].get_xdata()) == sorted(result.balance().smd_before)
    wider = calmatch.estimate("d ~ x1 + x2 + b", sim, "y", caliper=Radius(0.05))
    row = result.sensitivity(0.05).iloc[1]
    assert (row.conf_low, row.conf_high) == pytest.approx(wider.conf_int())
