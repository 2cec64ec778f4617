"""Rubin's rules, against their formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import calmatch
from tests.support import by_hand
from tests.support.data import QUITTING


@pytest.fixture
def rare(cohort):
    return cohort.assign(
        rare=(cohort.qsmk == 0) & (cohort.index % 170 == 0),
        some=cohort.index % 110 == 0,
        clinic=cohort.seqn % 40,
    )


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("rare", {}),
        ("rare", {"effect": "risk_ratio"}),
        ("some", {"effect": "odds_ratio"}),
        ("some", {"person_time": "months"}),
        ("Surv(months, some)", {}),
        ("Surv(months, some)", {"at": 120, "effect": "risk_ratio"}),
        ("some", {"cluster": "clinic"}),
        ("wt82_71", {"cluster": "clinic"}),
    ],
)
def test_copies_pool_to_themselves(rare, outcome, options):
    one = calmatch.estimate(QUITTING, rare, outcome, **options)
    pooled = calmatch.pool([one] * 5)
    assert (pooled.estimate, pooled.std_error, pooled.p_value, *pooled.conf_int()) == pytest.approx(
        (one.estimate, one.std_error, one.p_value, *one.conf_int())
    )
    if outcome == "rare" and not options:
        assert pooled.p_value == pytest.approx(0.148, abs=5e-4)


def test_few_events_pool_the_risks_on_sizes_that_disagreement_shrinks():
    arm, events = np.repeat([1, 0], 200), [(0, 8), (1, 8), (2, 8)]
    results = []
    for treated, control in events:
        y = np.r_[np.arange(200) < treated, np.arange(200) < control]
        data = {"d": arm, "y": y}
        results.append(calmatch.estimate("d ~ 1", data, "y", effect="risk_ratio"))
    assert results[0].estimate == 0
    pooled = calmatch.pool(results)
    assert pooled.estimate == pytest.approx(1 / 8)
    # The treated risk is 1 / 200, and its variance between imputations is 1 / 200^2.
    within = 0.005 * 0.995 / 200
    size = 200 * within / (within + (4 / 3) / 200**2)
    assert pooled.std_error**2 == pytest.approx(0.995 / (0.005 * size) + 0.96 / 8)
    assert pooled.conf_int()[1] > by_hand.wilson(0.005, size, 1.96) / 0.04 > results[1].estimate
    assert "score type" in pooled.summary()


def _imputed(cohort, **options):
    rng = np.random.default_rng(0)
    gaps = cohort.index % 4 == 0
    fills = [cohort.wt82_71.mask(gaps, rng.normal(0, 9, len(cohort))) for _ in range(4)]
    return [calmatch.estimate(QUITTING, cohort.assign(y=y), "y", **options) for y in fills]


@pytest.mark.parametrize(("cluster", "rule"), [(None, None), ("clinic", None), ("clinic", "rubin")])
def test_rubins_rules_and_the_default_degrees_of_freedom(rare, cluster, rule):
    results = _imputed(rare, cluster=cluster)
    estimates, errors = np.array([(one.estimate, one.std_error) for one in results]).T
    added = 1.25 * estimates.var(ddof=1)
    total = np.mean(errors**2) + added
    df = 3 * (total / added) ** 2
    if cluster and not rule:
        df = 1 / (1 / df + 1 / (40 / 42 * 39 * (1 - added / total)))
    pooled = calmatch.pool(results, df=rule)
    assert pooled.df == pytest.approx(df)
    assert pooled.conf_int(0.9) == pytest.approx(
        stats.t.interval(0.9, df, estimates.mean(), total**0.5)
    )


def test_copies_keep_each_arms_own_limits_and_curves(rare):
    for sample in (calmatch.crude("qsmk ~ 1", rare), calmatch.weight("qsmk ~ age", rare)):
        for outcome, options in (
            ("some", {}),
            ("some", {"person_time": "months"}),
            ("Surv(months, some)", {"at": 120}),
        ):
            one = sample.estimate(outcome, **options)
            pd.testing.assert_frame_equal(calmatch.pool([one] * 2).arm_means(), one.arm_means())
        pooled = calmatch.pool([one] * 2).curves([1, 60])
        pd.testing.assert_frame_equal(pooled, one.curves([1, 60]), check_dtype=False)


def test_a_pooled_rate_has_exact_limits_on_shrunken_time():
    arm = np.repeat([1, 0], 100)
    frames = [{"d": arm, "y": np.arange(200) % 100 < k, "t": np.ones(200)} for k in (2, 3, 4)]
    row = calmatch.crude("d ~ 1", frames).estimate("y", person_time="t").arm_means().iloc[0]
    added = (4 / 3) * 0.01**2
    time = 100 * 0.0003 / (0.0003 + added)
    tail = stats.norm.sf(stats.t.ppf(0.975, 2 * (row.std_error**2 / added) ** 2))
    limits = stats.chi2.ppf([tail, 1 - tail], [0.06 * time, 0.06 * time + 2]) / 2 / time
    assert (row.conf_low, row.conf_high) == pytest.approx(limits)


def test_unlike_regressions_are_not_pooled(rare):
    sample, model = calmatch.weight("qsmk ~ age", rare), "wt82_71 ~ qsmk"
    halves = [calmatch.weight("qsmk ~ age", half) for half in (rare[::2], rare[1::2])]
    causes = rare.assign(cause=rare.death * (1 + rare.sex))
    for fits, message in (
        ([sample.regress(model, subset=f"sex == {k}") for k in (0, 1)], "subset="),
        ([sample.regress(model, subset=rare.sex == k) for k in (0, 1)], "other units"),
        ([sample.subset(f"sex == {k}").regress(model) for k in (0, 1)], "their subset"),
        ([half.regress(model) for half in halves], "other units"),
        ([sample.regress(model, weighted=flag) for flag in (True, False)], "weighted="),
        (
            [sample.regress("Surv(months, cause) ~ qsmk", event=k, data=causes) for k in (1, 2)],
            "their event",
        ),
        ([smf.ols(model, part).fit() for part in (rare, rare[rare.age < 55])], "other units"),
        ([smf.ols(model, rare[k::2].reset_index()).fit() for k in (0, 1)], "other units"),
        (
            [calmatch.crude("qsmk ~ 1", part).regress(model) for part in (rare, rare[:1200])],
            "other units",
        ),
        ([smf.ols(f"{y} ~ qsmk", rare).fit() for y in ("wt71", "age")], "their outcome"),
        ([smf.ols(model, half).fit() for half in (rare[::2], rare[1::2])], "other units"),
        (
            [
                smf.glm("death ~ qsmk", rare, family=family()).fit()
                for family in (sm.families.Binomial, sm.families.Poisson)
            ],
            "their family",
        ),
    ):
        with pytest.raises(calmatch.CalmatchError, match=message):
            calmatch.pool(fits)


def test_copies_of_a_fit_with_few_clusters_keep_its_interval(rare):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rare.seqn % 6}, "use_t": True}
    fit = smf.ols("wt82_71 ~ qsmk", rare).fit(**options)
    pooled = calmatch.pool([fit] * 3).tidy()
    np.testing.assert_allclose(pooled[["conf_low", "conf_high"]], fit.conf_int())


def test_statsmodels_fits_of_matched_rows_are_pooled_however_they_are_numbered(rare):
    frames = [rare.assign(age=rare.age + (rare.seqn % k == 0) * 3) for k in (5, 7)]
    samples = calmatch.matchit("qsmk ~ age + wt71", frames, replace=True).samples
    for rows in (
        [sample.matched_data() for sample in samples],
        [sample.matched_data().reset_index() for sample in samples],
        [sample.get_matches().set_index("id") for sample in samples],
    ):
        fits = [smf.wls("wt82_71 ~ qsmk", part, weights=part.weights).fit() for part in rows]
        mean = np.mean([fit.params["qsmk"] for fit in fits])
        assert calmatch.pool(fits).coefficients["qsmk"] == pytest.approx(mean)
