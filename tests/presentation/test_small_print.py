"""Clauses, counts and corner cases that the main tests pass over."""

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError, DataWarning, UnmatchedWarning, VarianceWarning
from calmatch._presentation.export import as_csv
from calmatch._variance.few_events import _lower_ratio
from calmatch._variance.rubin import pooled_chi_squared
from tests.support.data import DEATH, QUITTING, simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@pytest.fixture(scope="module")
def pairs(data):
    return calmatch.matchit(MODEL, data, caliper=0.2)


def test_without_a_caliper_sensitivity_spans_the_usual_one(data):
    without = calmatch.matchit(MODEL, data).estimate("y").sensitivity()
    usual = calmatch.matchit(MODEL, data, caliper=0.2).estimate("y").sensitivity()
    finite = without.iloc[:, 0][np.isfinite(without.iloc[:, 0])]
    assert list(finite) == pytest.approx(list(usual.iloc[:, 0]))


def test_the_order_is_named_only_where_it_matters(data):
    def names_it(**options):
        return "largest score down" in calmatch.matchit(MODEL, data, **options).methods()

    assert names_it()
    assert not names_it(replace=True)
    assert not names_it(method="optimal")


def test_one_pair_is_enough_even_with_the_first_row():
    data = pd.DataFrame({"d": [0, 1, 1, 0], "x": [1, 2, 3, 4]})
    found = calmatch.matchit(
        "d ~ x", data, distance=[0.5, 0.5, 0.9, 0.1], caliper=0.01, std_caliper=False
    )
    assert found.pairs()[["treated", "control"]].to_numpy().tolist() == [[1, 0]]


def test_the_discarded_are_counted_in_the_focal_arm(data):
    score = calmatch.matchit(MODEL, data).score
    others = score[data.d == 0]
    lost = ((data.d == 1) & ~score.between(others.min(), others.max())).sum()
    with pytest.warns(UnmatchedWarning, match=f"Discarded {lost} treated row"):
        calmatch.matchit(MODEL, data, discard="both")


def test_a_refitted_score_has_the_error_of_a_fit_to_the_kept_rows(data):
    refitted = calmatch.matchit(MODEL, data, discard="both", reestimate=True, replace=True)
    alone = calmatch.matchit(MODEL, data[~refitted.discarded], replace=True)
    found = [own.estimate("y", variance="influence").std_error for own in (refitted, alone)]
    assert found[0] == pytest.approx(found[1], rel=1e-6)


def test_a_model_with_few_events_for_each_term_warns(data):
    rare = data.assign(rare=(np.arange(400) % 50 == 0) * 1)
    with pytest.warns(VarianceWarning, match="Only 8 events or non-events inform 4 coefficients"):
        calmatch.radius_match(MODEL, rare).crude.regress("rare ~ d + x1 + x2", "binomial")


def test_fractions_in_a_count_are_counted(data):
    counts = data.assign(n=data["count"] + 0.5 * (np.arange(400) < 7))
    with pytest.warns(DataWarning, match="'n' is no whole number in 7 rows"):
        calmatch.radius_match(MODEL, counts).crude.regress("n ~ d", "poisson")


def test_standardising_needs_both_arms(pairs):
    with pytest.raises(CalmatchError, match="both arms"):
        pairs.regress("y ~ d + x1", subset="d == 1").standardise()


def test_a_conditional_summary_points_on_only_where_it_can(pairs):
    def text(family):
        return " ".join(str(pairs.regress("event ~ d + x1", family).summary()).split())

    assert "standardise() gives a marginal effect" in text("binomial")
    assert "standardise()" not in text("conditional_logistic")


def test_a_redundant_term_has_no_coefficient(pairs):
    lines = str(pairs.regress("y ~ d + x1 + I(2 * x1)").summary()).splitlines()
    assert [line.split()[-1] for line in lines if line.startswith("I(2")] == ["none"]


def test_standardising_over_strata_averages_their_own_curves(cohort):
    cohort["months"] += np.arange(len(cohort)) / 2000  # no ties
    everyone = calmatch.radius_match(QUITTING, cohort).crude
    model = everyone.regress(f"{DEATH} ~ qsmk + strata(sex)")
    ratio = np.exp(model.tidy().estimate.iloc[0])

    def hazard(own):
        risk = ratio**own.qsmk
        times = own.months[(own.death == 1) & (own.months <= 60)]
        return sum(1 / risk[own.months >= time].sum() for time in times)

    hazards = cohort.sex.map({sex: hazard(own) for sex, own in cohort.groupby("sex")})
    expected = np.mean(np.exp(-hazards) - np.exp(-hazards * ratio))
    assert model.standardise(at=60).estimate == pytest.approx(expected)


def test_infinite_odds_keep_a_finite_lower_limit():
    assert _lower_ratio(np.inf, 6.0, 0.2, 0.5) == 12


def test_a_covariate_that_is_constant_in_the_treated_takes_the_pooled_sd(data):
    own = data.assign(z=data.x1 * (1 - data.d))
    found = calmatch.radius_match(MODEL, own).balance("z").smd_before["z"]
    controls = own.z[own.d == 0]
    assert found == pytest.approx(-controls.mean() / np.sqrt(controls.var() / 2))


def test_table_one_refuses_a_column_that_one_arm_lacks(data):
    own = data.assign(z=data.x1.where(data.d == 0))
    with pytest.raises(CalmatchError, match="'z' is missing in all matched rows of an arm"):
        calmatch.radius_match(MODEL, own).table_one(["z"])


def test_medians_of_pairs_are_those_of_the_matched_rows(data, pairs):
    rows = pairs.matched_data()
    cell = pairs.table_one(["y"], median="y").iloc[-1, 4]
    numbers = [float(own.strip("[](),")) for own in cell.split() if own[-1] != "o"]
    assert numbers == pytest.approx(rows.y[rows.d == 0].quantile([0.5, 0.25, 0.75]), abs=0.051)


def test_the_methods_take_the_right_article_and_say_what_the_error_allows_for(data):
    sample = calmatch.radius_match(MODEL, data, caliper="auto", split=True, seed=1)
    assert "as an odds ratio" in sample.estimate("event", effect="odds_ratio").methods()
    assert "as a risk ratio" in sample.estimate("event", effect="risk_ratio").methods()
    assert "does not allow" not in sample.estimate("y", variance="kernel").methods()
    assert "does not allow" in sample.estimate("y", variance="robust").methods()


def test_r_counts_the_matching_loop_from_one(data):
    found = calmatch.Match(data.y, data.d, data.x1).__r_view__().fields_in_r()
    assert list(found["MatchLoopC"][:, 0]) == list(found["index.treated"])
    assert list(found["MatchLoopC"][:, 1]) == list(found["index.control"])


def test_only_the_estimate_of_a_ratio_goes_to_r_as_a_logarithm(data):
    ratio = calmatch.estimate(MODEL, data, "event", effect="risk_ratio")
    found = ratio.__r_view__().fields_in_r()
    assert found["est"][0, 0] == pytest.approx(np.log(ratio.estimate))
    assert 2 * stats.norm.sf(found["est"][0, 0] / found["se"]) == pytest.approx(ratio.p_value)


def test_row_labels_come_first_in_csv():
    frame = pd.DataFrame({"a": [5]}, index=["r"])
    assert as_csv(frame, row_labels=True).replace('"', "").split() == [",a", "r,5"]


def test_chi_squared_statistics_pool_by_the_rule_of_li_and_others():
    # The roots 1, 2 and 3 have variance 1, so r = 4/3.
    statistic, p_value = pooled_chi_squared(np.array([1.0, 4, 9]), 1)
    assert statistic == pytest.approx((14 / 3 - 2 * 4 / 3) / (7 / 3))
    assert p_value == pytest.approx(stats.f.sf(6 / 7, 1, 2 * (1 + 3 / 4) ** 2))


def test_a_link_is_refused_for_a_given_score(data):
    with pytest.raises(CalmatchError, match="cannot apply to a score"):
        calmatch.Match(data.y, data.d, data.p, caliper="adaptive", link="probit")


def test_words_headings_span_their_columns_and_levels_are_indented(data, tmp_path):
    sample = calmatch.radius_match("d ~ x1 + factor(site)", data)
    sample.table_one(path=tmp_path / "t.docx")
    rows = docx.Document(tmp_path / "t.docx").tables[0].rows
    assert [cell.text for cell in rows[0].cells[1:]] == [
        *["Before matching"] * 3,
        *["After matching"] * 3,
    ]
    indented = [row for row in rows if row.cells[0].paragraphs[0].paragraph_format.left_indent]
    assert [row.cells[0].text.strip() for row in indented] == ["0", "1", "2", "3"]


def test_a_level_is_labelled_in_the_table_of_balance(data):
    sample = calmatch.radius_match("d ~ x1 + factor(site)", data)
    assert "Clinic: Leeds" in sample.report(labels={"site": ("Clinic", {2: "Leeds"})})


def test_false_sets_a_files_labels_aside(data, tmp_path):
    data.to_stata(tmp_path / "s.dta", write_index=False, variable_labels={"x1": "Frailty"})
    sample = calmatch.radius_match(MODEL, calmatch.read_table(tmp_path / "s.dta"))
    assert "Frailty" in sample.methods()
    assert "Frailty" not in sample.methods(labels=False)


def test_risk_sets_name_their_estimand_and_count_people_not_intervals():
    intervals = pd.DataFrame(
        {
            "who": [1, 1, 2, 3, 4, 4, 4],
            "entry": [0, 3, 0, 0, 0, 2, 5],
            "exit": [3, 9, 9, 9, 2, 5, 9],
            "began": [2, 2, *[np.nan] * 5],
            "ward": [1, 1, 1, 1, *[np.nan] * 3],
        }
    )
    sample = calmatch.risk_set_match(
        "began ~ 1", intervals, id="who", exact="ward", missing="drop", seed=1
    )
    assert sample.estimand == "ATT"
    assert list(sample.flow().iloc[:2, -1]) == ["4", "1"]


def test_a_table_shows_the_matching_that_its_outcome_was_estimated_on(data):
    gaps = data.assign(y=data.y.where(np.arange(400) >= 40))
    table = calmatch.radius_match(MODEL, gaps).estimate_many(["y"], missing="drop")
    alone = calmatch.radius_match(MODEL, data[40:])
    assert table.flow().iloc[-1, -1] == str((alone.weights > 0).sum())
