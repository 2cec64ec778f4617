"""Table 1's differences and p-values, against scipy on rows that are repeated in full."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calmatch import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._pipeline.table_one_tests import Shown, p_value, pooled_smd
from tests.support.thresholds import Stub

RNG = np.random.RandomState(0)
TREATED, UNITS = np.arange(30) < 12, RNG.randint(1, 4, 30)
NUMBERS, LEVELS = RNG.randint(0, 9, 30) + 1.5 * TREATED, RNG.randint(0, 3, 30)
WEIGHTS, FLAGS = RNG.uniform(0.2, 3, 30), (RNG.rand(30) < 0.3 + 0.3 * TREATED) * 1.0


def shown(weights=UNITS, units=UNITS, clusters=None):
    return Shown(
        rows=np.arange(30),
        treated=TREATED,
        weights=weights * 1.0,
        units=units * 1.0,
        clusters=None if clusters is None else Clusters(name="site", codes=clusters),
    )


def in_full(values):
    return [np.repeat(values[arm], UNITS[arm]) for arm in (~TREATED, TREATED)]


def counts(codes):
    return np.array([np.bincount(arm.astype(int)) for arm in in_full(codes)])


def test_the_classical_tests():
    assert p_value(NUMBERS, shown(), False) == pytest.approx(stats.ttest_ind(*in_full(NUMBERS))[1])
    assert p_value(NUMBERS, shown(), True) == pytest.approx(stats.kruskal(*in_full(NUMBERS))[1])
    wanted = stats.chi2_contingency(counts(LEVELS))[1]
    assert p_value(pd.Categorical(LEVELS), shown(), False) == pytest.approx(wanted)
    for options in ({}, {"yates": False}):
        wanted = stats.chi2_contingency(counts(FLAGS), correction=not options)[1]
        assert p_value(FLAGS, shown(), False, **options) == pytest.approx(wanted)
    wanted = stats.fisher_exact(counts(FLAGS))[1]
    assert p_value(FLAGS, shown(), False, exact=True) == pytest.approx(wanted)


def test_equal_shares_and_constants():
    ones, halves = np.ones(30), np.arange(30) % 2 * 1.0
    assert p_value(halves, shown(ones, ones), False) == pytest.approx(1)
    assert pooled_smd(ones, shown()) == pooled_smd(5 * ones, shown()) == 0
    assert np.isnan([p_value(ones, shown(), False), p_value(5 * ones, shown(), False)]).all()
    assert pooled_smd(TREATED * 1.0, shown(ones, ones)) == np.inf
    with pytest.raises(CalmatchError, match="Fisher's exact test needs independent"):
        p_value(FLAGS, shown(WEIGHTS), False, exact=True)


def test_standardised_differences():
    control, treated = in_full(NUMBERS)
    scale = np.sqrt((control.var(ddof=1) + treated.var(ddof=1)) / 2)
    assert pooled_smd(NUMBERS, shown()) == pytest.approx(
        abs(treated.mean() - control.mean()) / scale
    )
    for codes, values in ((FLAGS, FLAGS), (LEVELS, pd.Categorical(LEVELS))):
        control, treated = in_full(codes)
        dummies = [pd.get_dummies(arm).to_numpy(float)[:, :-1] for arm in (control, treated)]
        gap = dummies[1].mean(axis=0) - dummies[0].mean(axis=0)
        covariance = np.atleast_2d(sum(np.cov(arm.T, ddof=0) for arm in dummies) / 2)
        wanted = np.sqrt(gap @ np.linalg.solve(covariance, gap))
        assert pooled_smd(values, shown()) == pytest.approx(wanted)


def design_covariance(influence, clusters):
    totals = pd.DataFrame(influence).groupby(clusters).sum().to_numpy()
    return totals.T @ totals * len(totals) / (len(totals) - 1), len(totals) - 1


@pytest.mark.parametrize("clusters", [None, np.arange(30) % 7])
@pytest.mark.parametrize("by_median", [False, True])
def test_under_weights_means_and_midranks_get_a_robust_t_test(clusters, by_median):
    midranks = [WEIGHTS @ ((v > NUMBERS) + (v == NUMBERS) / 2) for v in NUMBERS]
    y, x = np.array(midranks) if by_median else NUMBERS, np.c_[np.ones(30), TREATED]
    projection = np.linalg.solve((x.T * WEIGHTS) @ x, x.T * WEIGHTS)
    influence = projection[1] * (y - x @ projection @ y)
    variance, df = design_covariance(influence, np.arange(30) if clusters is None else clusters)
    wanted = 2 * stats.t.sf(abs(projection[1] @ y) / np.sqrt(variance.item()), df - 1)
    assert p_value(NUMBERS, shown(WEIGHTS, np.ones(30), clusters), by_median) == pytest.approx(
        wanted
    )


@pytest.mark.parametrize("clusters", [None, np.arange(30) % 7])
def test_under_weights_levels_get_rao_and_scotts_second_order_test(clusters):
    cells, shares = np.eye(6)[3 * TREATED + LEVELS], WEIGHTS / WEIGHTS.sum()
    p = shares @ cells
    groups = np.arange(30) if clusters is None else clusters
    covariance, df = design_covariance(shares[:, None] * (cells - p), groups)
    log_odds_ratios = np.kron([-1, 1], [[1, -1, 0], [1, 0, -1]]) / p
    effects = np.linalg.solve(
        (log_odds_ratios * p) @ log_odds_ratios.T / 30,
        log_odds_ratios @ covariance @ log_odds_ratios.T,
    )
    roots = np.linalg.eigvals(effects).real
    pearson = stats.chi2_contingency(30 * p.reshape(2, 3))[0]
    top = roots.sum() ** 2 / np.sum(roots**2)
    found = p_value(pd.Categorical(LEVELS), shown(WEIGHTS, np.ones(30), clusters), False)
    assert found == pytest.approx(stats.f.sf(pearson / roots.sum(), top, top * df))


def test_a_row_that_stands_for_several_units_has_their_influence_together():
    covariance, df = shown(WEIGHTS).design_based(NUMBERS[:, None])
    assert covariance.item() == pytest.approx(np.sum(NUMBERS**2 / UNITS) * 30 / 29)
    assert df == UNITS.sum() - 1


def test_only_rows_with_weight_are_shown():
    sites = Clusters(name="site", codes=np.arange(4) // 2)
    cohort = Stub(treated=np.arange(4) < 2, frequency=np.array([2.0, 3, 4, 5]), clusters=sites)
    half = Shown.of(cohort, np.array([0.5, 0, 2, 0.1]))
    assert (half.rows.tolist(), half.units.tolist()) == ([0, 2, 3], [2, 4, 5])
    assert half.clusters.codes.tolist() == [0, 1, 1]
