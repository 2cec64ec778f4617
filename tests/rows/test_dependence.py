"""Which rows a model's errors are summed by. tests/checks has the sums themselves."""

import warnings

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import ArgumentWarning, CalmatchError, VarianceWarning
from tests.rows.cohorts import FORMULA, baseline, rollout
from tests.support.reading import facts

SPLIT = "depend on each other"


def test_sets_that_share_a_control_stay_apart():
    data = baseline()
    score = calmatch.matchit(FORMULA, data).distance
    sample = calmatch.Match(None, data.a, score, ties=False, seed=1).matched_sample
    assert sample.subclass is None
    fit = sample.regress("b ~ a", "conditional_logistic", data=data)
    pairs = sample.pairs()
    treated, control = data.b[pairs.treated].to_numpy(), data.b[pairs.control].to_numpy()
    assert fit.rows().stratum.nunique() == data.a.sum()
    odds = np.sum(treated > control) / np.sum(treated < control)
    assert fit.coefficients["a"] == pytest.approx(np.log(odds))


def test_pairs_in_a_column_of_the_users_are_summed_by_pair():
    pairs = calmatch.matchit(FORMULA, baseline(), caliper=0.2)
    matched = pairs.matched_data().rename(columns={"subclass": "pair"})
    by_column = calmatch.crude("a ~ 1", matched).regress("Surv(t, e) ~ a + strata(pair)")
    by_design = pairs.regress("Surv(t, e) ~ a + strata(subclass)")
    pd.testing.assert_frame_equal(by_column.tidy(), by_design.tidy())


def test_large_strata_leave_their_rows_independent():
    fit = calmatch.weight(FORMULA, baseline()).regress("Surv(t, e) ~ a + strata(sex)")
    assert "clustered by person (400)" in facts(fit.summary())["Standard errors"]


def test_a_choice_that_splits_people_sets_or_clusters_is_warned_of():
    data = baseline().assign(ward=np.arange(400) % 40)
    with pytest.warns(VarianceWarning, match=f"one person {SPLIT}"):
        calmatch.radius_match(FORMULA, data).regress("y ~ a", cluster="subclass")
    with pytest.warns(VarianceWarning, match=f"one matched set {SPLIT}"):
        calmatch.risk_set_match("vax ~ age", rollout(), ratio=1, seed=1).regress(
            "Surv(exit, died) ~ vax + strata(subclass)", cluster="id"
        )
    for variance in ("robust", "model"):
        with pytest.warns(VarianceWarning, match=f"one ward {SPLIT}"):
            calmatch.crude(FORMULA, data, cluster="ward").regress("y ~ a", variance=variance)
    fit = calmatch.radius_match(FORMULA, data).regress("y ~ a", cluster=["subclass", "id"])
    assert not any(SPLIT in warning for warning in fit.warnings)


def test_a_choice_of_variance_does_not_move_the_estimate_unannounced():
    sample = calmatch.matchit(FORMULA, baseline(), ratio=3, replace=True)
    options = {"weighted": False, "cluster": ["subclass", "id"]}
    with pytest.warns(ArgumentWarning, match="That changes the estimate"):
        sample.regress("y ~ a", **options)
    for by_set, rows in ((True, sample.get_matches()), (False, sample.matched_data())):
        means = rows.groupby("a").y.mean()
        fit = sample.regress("y ~ a", weighted=False, by_set=by_set)
        assert fit.coefficients["a"] == pytest.approx(means[1] - means[0])
    named = sample.regress("y ~ a", by_set=True, **options)
    assert not any("changes the estimate" in warning for warning in named.warnings)
    with pytest.raises(CalmatchError, match="Leave by_set=False out"):
        sample.regress("y ~ a", by_set=False, **options)


def test_the_log_rank_test_warns_of_few_clusters():
    with pytest.warns(VarianceWarning, match=r"only 3 clusters \(site\)"):
        test = calmatch.weight(FORMULA, baseline(), cluster="site").logrank("Surv(t, e)")
    assert any("only 3 clusters" in warning for warning in test.warnings)


def test_a_sample_without_a_score_says_so():
    with pytest.raises(CalmatchError, match="no propensity score in a crude comparison"):
        calmatch.crude(FORMULA, baseline()).regress("y ~ a + score")


def test_the_sets_as_a_term_are_a_factor():
    sample = calmatch.matchit(FORMULA, baseline(), "subclass", subclass=4)
    rows = sample.matched_data()
    columns = np.c_[rows.a, pd.get_dummies(rows.subclass)] * 1.0
    wanted = np.linalg.lstsq(columns, rows.y, rcond=None)[0][0]
    fit = sample.regress("y ~ a + subclass", weighted=False)
    assert fit.coefficients["a"] == pytest.approx(wanted)


def _pairs_with(reused):
    """100 pairs, of which the first 2 * `reused` share a control two by two."""
    controls = np.concatenate([np.arange(reused) + 0.5, np.arange(reused, 100 - reused)])
    treated = np.concatenate([controls[:reused] - 0.1, controls + 0.1])
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.concatenate([treated, controls]) + 0.0})
    data = data.assign(a=(data.index < 100) * 1, t=rng.exponential(size=len(data)), e=1)
    return calmatch.Match(None, data.a, data.x).matched_sample, data


@pytest.mark.parametrize("verb", ["regress", "logrank"])
def test_small_sets_that_share_many_people_are_warned_of(verb):
    def heard(reused):
        sample, data = _pairs_with(reused)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if verb == "regress":
                sample.regress("Surv(t, e) ~ a + strata(subclass)", data=data)
            else:
                sample.logrank("Surv(t, e)", stratified=True, data=data)
        return [str(warning.message) for warning in caught if "ties those" in str(warning.message)]

    # Each shared control makes two links, one each way, and 40 links to 100 pairs is the limit.
    assert heard(19) == []
    assert heard(21)[0].startswith("21 people are each in several matched sets")


def test_pairs_as_terms_of_a_linear_model_are_warned_of():
    pairs = calmatch.matchit(FORMULA, baseline(), caliper=0.2)
    with pytest.warns(VarianceWarning, match="about 1.4 times too large"):
        as_terms = pairs.regress("y ~ a + factor(subclass)")
    by_pair = pairs.matched_data().pivot(index="subclass", columns="a", values="y")
    paired_error = (by_pair[1] - by_pair[0]).sem()
    assert as_terms.tidy().set_index("term").std_error["a"] == pytest.approx(
        np.sqrt(2) * paired_error, rel=0.01
    )
    assert "too large" not in " ".join(map(str, pairs.regress("y ~ a").warnings))


@pytest.mark.parametrize(
    ("options", "is_warned"),
    [({}, False), ({"estimand": "ATE"}, True), ({"cluster": "ward"}, True)],
)
def test_large_sets_are_warned_of_for_the_ate_or_with_clusters(options, is_warned):
    sample = calmatch.radius_match(FORMULA, baseline().assign(ward=np.arange(400) % 40), **options)
    fit = sample.regress("Surv(t, e) ~ a + strata(subclass)")
    assert ("ties those" in " ".join(fit.warnings)) == is_warned


@pytest.mark.parametrize("cluster", ["ward", ["ward", "subclass"]])
@pytest.mark.parametrize("exact", [None, "ward"])
def test_sets_that_reach_across_clusters_are_warned_of(cluster, exact):
    data = baseline().assign(ward=np.arange(400) % 32)
    sample = calmatch.matchit(FORMULA, data, exact=exact)
    model = {"cluster": cluster}
    within = " ".join(sample.regress("Surv(t, e) ~ a + strata(subclass)", **model).warnings)
    assert ("in different clusters of 'ward'" in within) == (exact is None)
    assert "Leave cluster=" not in within
    assert "different clusters" not in " ".join(sample.regress("Surv(t, e) ~ a", **model).warnings)


def test_a_model_without_weights_says_that_it_loses_the_surveys():
    data = baseline().assign(share=lambda data: 1 + data.b)
    survey = calmatch.Survey("share")
    sample = calmatch.weight(FORMULA, data, survey=survey)
    assert "sampling weights too" in sample.regress("y ~ a", weighted=False).warnings[-1]
    advised = sample.regress("y ~ a", weighted=False, survey=survey)
    means = [np.average(arm.y, weights=arm.share) for _, arm in data.groupby("a")]
    assert advised.coefficients["a"] == pytest.approx(means[1] - means[0])
    assert "sampling weights too" not in " ".join(advised.warnings)
