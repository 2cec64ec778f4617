"""Rubin's rules, against their formulas."""

import numpy as np
import pytest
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
