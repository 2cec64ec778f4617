"""subset() and unweighted. tests/checks has their estimates and errors under every verb."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calmatch
from calmatch import BiasWarning, CalmatchError, UnmatchedWarning
from tests.rows.cohorts import FORMULA, baseline
from tests.support import by_hand
from tests.support.reading import facts


@pytest.fixture(scope="module")
def radius():
    return calmatch.radius_match(FORMULA, baseline())


@settings(max_examples=15)
@given(youngest=st.integers(45, 65), site=st.sampled_from("abc"))
def test_a_subset_keeps_its_rows_weights_and_pairs(radius, youngest, site):
    data = baseline()
    inside = (data.age >= youngest) & (data.site != site)
    subset = radius.subset(f"age >= {youngest}").subset(data.site != site)
    assert list(subset.weights) == list(radius.weights * inside)
    pairs = radius.pairs()
    whole = inside[pairs.treated].to_numpy() & inside[pairs.control].to_numpy()
    np.testing.assert_array_equal(subset.pairs(), pairs[whole])
    assert subset.n_pairs == whole.sum()
    matches = radius.get_matches()
    assert list(subset.get_matches().weights) == list(
        matches.weights[inside[matches.id].to_numpy()]
    )


def test_what_a_subset_says(radius):
    data, subset = baseline(), radius.subset("sex == 1")
    women, used = data[data.sex == 1], radius.matched_data().query("sex == 1")
    said = facts(subset.estimate("y").summary())
    assert said["Subset"].endswith("nothing was matched again")
    assert said["Estimand"].endswith("among those with sex == 1")
    assert said["In the subset"] == f"{used.a.sum()} treated, {(1 - used.a).sum()} control"
    assert "nobody was matched again" in " ".join(subset.methods().split())
    outside = (radius.weights > 0) & (data.sex == 0)
    assert list(subset.status == "outside the subset") == list(outside)
    before = subset.balance().loc["age", ["mean_control_before", "mean_treated_before"]]
    assert list(before) == pytest.approx(list(women.groupby("a").age.mean()))
    crude = by_hand.mean_difference(women.y, women.a, np.ones(len(women)))
    assert subset.crude.estimate("y").estimate == pytest.approx(crude)
    assert pickle.loads(pickle.dumps(subset)).weights.equals(subset.weights)


def test_broken_sets_are_counted_and_whole_ones_are_not_warned_of():
    sample = calmatch.matchit("a ~ age", baseline(), exact="sex", caliper=0.2)
    old = (sample.matched_data().age > 60).groupby(sample.subclass).sum()
    with pytest.warns(UnmatchedWarning, match=f"breaks {sum(old == 1)} of its {sum(old > 0)} "):
        broken = sample.subset("age > 60")
    with pytest.raises(CalmatchError, match="does not cover conditional="):
        broken.estimate("b", effect="odds_ratio", conditional=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        women = sample.subset("sex == 1")
    conditional = women.estimate("b", effect="odds_ratio", conditional=True)
    test = women.mcnemar("b")
    assert conditional.estimate == pytest.approx(test.treated_only / test.control_only)


def test_lost_balance_is_warned_of(radius):
    with pytest.warns(BiasWarning, match="not balanced here"):
        radius.subset("a == 1 | age < 65")
    with pytest.warns(BiasWarning, match="not balanced here"):
        assert calmatch.weight(FORMULA, baseline()).unweighted.estimand == "crude"


def test_an_outcome_may_exclude_its_own_prior_cases(radius):
    data = baseline()
    prior = data.index % 7 == 0
    more = data.assign(prior=prior, t2=data.t.mask(prior, -3), e2=data.e.mask(prior))
    rows = radius.matched_data()[~prior[radius.weights > 0]]
    result = radius.subset("!prior", data=more).estimate("Surv(t2, e2)")
    assert result.estimate == pytest.approx(
        by_hand.hazard_ratio(rows.t, rows.e, rows.a, rows.weights)
    )


def test_gaps_in_a_subset_are_refused_or_dropped_without_matching_again(radius):
    data = baseline()
    subset = radius.subset("sex == 1", data=data.assign(late=data.y.mask(data.index % 9 == 0)))
    with pytest.raises(CalmatchError, match="'late' is missing"):
        subset.estimate("late")
    rows = subset.matched_data().dropna(subset="late")
    result = subset.estimate("late", missing="drop")
    assert result.estimate == pytest.approx(by_hand.mean_difference(rows.y, rows.a, rows.weights))
    assert facts(result.summary())["Subset"].startswith("sex == 1 and a known outcome")


def test_a_survey_without_psus_keeps_its_design():
    data = baseline().assign(w=1 + np.arange(400) % 3)
    sample = calmatch.crude(FORMULA, data, survey=calmatch.Survey("w", strata="site"))
    by_view = sample.subset("age > 62").regress("y ~ a")
    pd.testing.assert_frame_equal(by_view.tidy(), sample.regress("y ~ a", subset="age > 62").tidy())
    # svyglm() on subset(design): rows outside it are PSUs with an influence of 0.
    influence = 0
    for k, sign in ((1, 1), (0, -1)):
        weights = data.w * (data.a == k) * (data.age > 62)
        influence += sign * weights * (data.y - np.average(data.y, weights=weights)) / weights.sum()
    variance = sum(len(part) * part.var() for _, part in influence.groupby(data.site))
    assert by_view.tidy().std_error[1] == pytest.approx(variance**0.5)


def test_unweighted_rows_count_once():
    data = baseline().assign(w=1 + np.arange(400) % 3)
    sample = calmatch.matchit(FORMULA, data, s_weights="w", caliper=0.2)
    assert list(sample.unweighted.weights) == list((sample.weights > 0) * 1.0)
    assert "sampling weights" not in facts(sample.unweighted.summary())["Estimand"]
    pairs = calmatch.matchit(FORMULA, data, caliper=0.2)
    assert pairs.unweighted.estimand == "ATT"
    assert pairs.unweighted.estimate("y").conf_int() == pytest.approx(
        pairs.estimate("y").conf_int()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.subset("age > 200"), "holds none of the"),
        (lambda s: s.subset("a == 1"), "none in the control arm"),
        (lambda s: s.subset("age"), "must be true or false"),
        (lambda s: s.subset(None), "needs a condition"),
        (lambda s: s.subset("subclass < 9"), "in no one set"),
        (lambda s: s.subset("weights <= 1").crude, "no crude counterpart"),
        (lambda s: s.unweighted.estimate("y", bias_adjust=True), "as they stand"),
        (
            lambda s: s.unweighted.estimate("y", survey=calmatch.Survey("age")),
            "needs a new matching",
        ),
        (lambda s: s.unweighted.estimate_many("y", by="sex"), "subset.. for each level"),
    ],
)
def test_refusals(radius, call, message):
    with pytest.raises(CalmatchError, match=message):
        call(radius)


def test_crude_needs_no_overlap():
    data = baseline().assign(marker=lambda d: d.a + d.age / 1000)
    means = data.groupby("a").y.mean()
    assert calmatch.crude("a ~ marker", data).estimate("y").estimate == pytest.approx(
        means[1] - means[0]
    )


def test_a_subset_of_a_survey_has_the_degrees_of_freedom_of_its_own_psus():
    data = baseline().assign(w=1.0, psu=np.arange(400) % 40, region=np.arange(400) % 4)
    sample = calmatch.crude(FORMULA, data, survey=calmatch.Survey("w", "psu", "region"))
    # R's degf(): 40 PSUs in 4 strata, of which the subset has 8.
    assert (sample.estimate("y").df, sample.subset("psu < 8").estimate("y").df) == (36, 4)


@pytest.mark.parametrize("half", [0, 1])
def test_a_subset_of_a_biased_design_is_warned_of_too(half):
    sample = calmatch.weight(FORMULA, baseline().assign(even=1.0), given="even")
    warned = " ".join(sample.subset(f"sex == {half}").estimate("y").warnings)
    assert "not balanced here" in warned
    assert "an estimated bias of" in warned
    assert "bias_adjust" not in warned


def test_a_subset_that_is_chosen_by_the_outcome_is_warned_of(radius):
    def is_warned(result):
        return any("which is the outcome" in warning for warning in result.warnings)

    assert is_warned(radius.subset("y > 0").subset("sex == 1").estimate("y"))
    assert is_warned(radius.subset("e == 1").logrank("Surv(t, e)"))
    assert is_warned(radius.regress("Surv(t, e) ~ a", subset="e == 1"))
    assert not is_warned(radius.subset("!is.na(y) & e == 1").estimate("y"))
