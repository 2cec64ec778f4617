"""A model's rows under late entry, changing weights and surveys, and the tests built on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from tests.rows.cohorts import baseline, rollout

DATA = baseline(90).assign(
    w=lambda rows: 1.0 + rows.index % 3,
    start=lambda rows: (rows.t / 2).where(rows.index % 2 == 0, 0),
    ward=lambda rows: rows.index % 30,
    one=1.0,
)


@pytest.fixture(scope="module")
def sample():
    return calmatch.weight("a ~ age", DATA)


def test_stretches_run_without_a_break_from_entry_to_exit(sample):
    rows = sample.rows("Surv(start, t, e)", censoring=True)
    by_person = rows.sort_values("entry").groupby("person")
    assert len(rows) > len(DATA)
    np.testing.assert_allclose(by_person.entry.first(), DATA.start)
    np.testing.assert_allclose(
        (rows.exit - rows.entry).groupby(rows.person).sum(), DATA.t - DATA.start
    )
    assert by_person.status.last().tolist() == by_person.status.sum().tolist() == DATA.e.tolist()


@pytest.mark.parametrize("in_design", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_surveys_weights_count_once_with_or_without_the_designs(sample, in_design, weighted):
    survey = calmatch.Survey("w", "ward")
    design = calmatch.weight("a ~ age", DATA, survey=survey) if in_design else sample
    model = design.regress(
        "y ~ a", survey=survey, weighted=weighted, check_model=False
    )._record.model
    whole = design.weights * (1 if in_design else DATA.w)
    np.testing.assert_allclose(model.data.weights, whole if weighted else DATA.w)
    np.testing.assert_allclose(model.baseline_weights, whole)
    assert model.all_rows.weights_left_out != weighted


def test_a_standardised_effect_uses_t_only_in_a_survey(sample):
    for options, df in (({}, np.inf), ({"survey": calmatch.Survey("w", "ward")}, 30 - 1 - 1)):
        fit = sample.regress("y ~ a", check_model=False, **options)
        effect, error = fit.standardise(), fit.tidy().std_error[1]
        margin = stats.t.isf(0.025, min(df, 1e9)) * error
        assert effect.conf_int() == pytest.approx(
            (effect.estimate - margin, effect.estimate + margin)
        )


@pytest.mark.parametrize("cluster", [None, "ward"])
def test_a_weighted_log_rank_test_sums_its_score_residuals(cluster):
    d, w, t, e = (DATA[name].to_numpy() for name in ("a", "w", "t", "e"))
    residuals = np.zeros(len(d))
    for i in np.flatnonzero(e):
        at_risk = w * (t >= t[i]) / w[t >= t[i]].sum()
        residuals += w[i] * (d - at_risk @ d) * ((DATA.index == i) - at_risk)
    totals = residuals if cluster is None else np.bincount(DATA.ward, residuals)
    test = calmatch.weight("a ~ age", DATA, given="w", cluster=cluster).logrank(
        "Surv(t, e)", check_model=False
    )
    statistic = residuals.sum() ** 2 / (totals @ totals)
    assert (test.statistic, test.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda s: s.logrank("Surv(t + 99 * a, e * a)"),
            "no event while both arms",
        ),
        (lambda s: s.estimate("y", effect="hazard_ratio"), r"needs Surv\(time, status\)"),
        (lambda s: s.estimate("y", effect="risk_ratio"), "other values in 90 rows"),
        (lambda s: s.estimate("y").curves(), "Curves need an outcome"),
        (lambda s: s.rows(at=3), "Those options describe an outcome"),
        (lambda s: s.rows("y", period=(1, 2)), "period= needs an outcome"),
        (lambda s: s.regress("y ~ a + strata(subclass)", "poisson"), "has no strata"),
        (
            lambda s: s.regress("e ~ a + offset(a)", "poisson").standardise("rate_ratio"),
            "changes with the",
        ),
        (lambda s: s.regress("y ~ a").standardise().number_needed_to_treat(), "needs two risks"),
        (
            lambda s: (
                s.regress("b ~ a + offset(sex)", "binomial").standardise().number_needed_to_treat()
            ),
            "needs two risks",
        ),
        (
            lambda s: s.regress("Surv(t, e) ~ a", data=DATA, id="ward", censoring=True),
            "one row for each",
        ),
        (
            lambda s: s.regress("Surv(t, e) ~ a", data=DATA, id="ward", deviation="start"),
            "one row for each",
        ),
    ],
)
def test_refusals(sample, call, message):
    with pytest.raises(CalmatchError, match=message):
        call(sample)


def test_a_count_that_varies_little_has_no_theta(sample):
    assert "theta is infinite" in " ".join(sample.regress("w ~ a", "negative_binomial").warnings)


@pytest.fixture(scope="module")
def intervals():
    people = rollout(80).assign(site=lambda rows: rows.pid % 8, moved=0)
    first = people.assign(exit=(people.entry + people.exit) / 2, died=0)
    data = pd.concat([first, people.assign(entry=first.exit, moved=1)], ignore_index=True)
    return calmatch.risk_set_match("vax ~ age", data, id="pid", ratio=1, seed=1), people


def test_deviating_counts_from_each_entrys_time_zero(intervals):
    sample, people = intervals
    stops = np.tile(people.vax + 10, 2)
    options = {"crossover": "censor", "deviation": stops, "lag": 2}
    plain, rows = (
        sample.rows("Surv(exit, died)", crossover="censor"),
        sample.rows("Surv(exit, died)", **options),
    )
    assert (
        rows.exit.tolist()
        == plain.exit.mask(plain.treated == 1, plain.exit.clip(upper=12)).tolist()
    )


def test_a_subgroup_or_cluster_that_changes_within_people_is_refused(intervals):
    with pytest.raises(CalmatchError, match="'moved' changes over time for 80 of the people"):
        intervals[0].estimate_many(["Surv(exit, died)"], by="moved")
    with pytest.raises(CalmatchError, match="The cluster 'moved' changes"):
        intervals[0].rows("Surv(exit, died)", cluster="moved")
