"""The pooling of imputations, against the published formulas."""

import math

import numpy as np
import pytest
from scipy import stats

from calmatch._variance import rubin
from calmatch._variance.intervals import Interval
from calmatch._variance.multiplicity import holm
from tests.effects.hand_made import close


def test_intervals_pool_with_barnard_and_rubins_freedom():
    intervals = [
        Interval(linear=q, std_error=se, df=df, is_ratio=True, bounds=(-1, 9))
        for q, se, df in [(1, 1, 30), (2, 2, 20), (6, 2, 25)]
    ]
    total = 3 + 4 / 3 * 7
    share = 4 / 3 * 7 / total
    df = 1 / (share**2 / 2 + 23 / (21 * 20 * (1 - share)))
    pooled = rubin.pool_intervals(intervals)
    assert [pooled.linear, pooled.std_error**2, pooled.df] == close([3, total, df])
    assert (pooled.is_ratio, pooled.bounds) == (True, (-1, 9))


@pytest.mark.parametrize(
    ("within", "between", "complete", "rule", "expected"),
    [
        (10, 4, 17, "rubin", 27),
        (10, 4, math.inf, None, 27),
        (10, 4, 17, None, 1 / (1 / 27 + 1 / 10.2)),
        (10, 0, 17, None, 17),
        (10, 0, 17, "rubin", math.inf),
        (10, 0, 17, "barnard-rubin", 15.3),
        (0, 0, 17, "barnard-rubin", 15.3),
        (0, 4, 17, None, 3),
    ],
)
def test_degrees_of_freedom(within, between, complete, rule, expected):
    variances = rubin.Variances(imputations=4, within=within, between=between)
    assert rubin.degrees_of_freedom(variances, complete, rule) == close(expected)


@pytest.mark.parametrize(("m", "k"), [(2, 3), (3, 2), (5, 1), (6, 1), (4, 3)])
@pytest.mark.parametrize("complete", [math.inf, 3.5])
def test_the_pooled_wald_test_is_d1(m, k, complete):
    rng = np.random.default_rng(m)
    estimates, roots = rng.normal(1, 0.6, (m, k)), rng.normal(size=(m, k, 5)) / 2
    covariances = roots @ roots.transpose(0, 2, 1)
    inverse, mean, t = np.linalg.inv(covariances.mean(axis=0)), estimates.mean(axis=0), k * (m - 1)
    r = (1 + 1 / m) * np.trace(np.atleast_2d(np.cov(estimates.T)) @ inverse) / k
    f = mean @ inverse @ mean / k / (1 + r)
    df = (
        4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        if t > 4
        else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    )
    expected = [f, stats.f.sf(f, k, min(df, complete))]
    assert rubin.pooled_wald(estimates, covariances, complete) == close(expected)
    units = 1e-9 ** np.arange(k)
    rescaled = rubin.pooled_wald(estimates * units, covariances * np.outer(units, units), complete)
    assert rescaled == close(expected)


def test_imputations_that_agree_give_the_plain_tests():
    estimates, covariances = np.tile([1.0, 2, 0], (3, 1)), np.tile(np.diag([1.0, 2, 0]), (3, 1, 1))
    assert rubin.pooled_wald(estimates, covariances, math.inf) == close([1, stats.chi2.sf(3, 3)])
    assert rubin.pooled_chi_squared(np.full(4, 5.0), 2) == close([2.5, stats.chi2.sf(5, 2)])


def test_the_pooled_chi_squared_test_is_d2():
    r = 4 / 3 * 0.25
    f = ((9 + 12.25 + 16) / 3 / 2 - 2 * r) / (1 + r)
    expected = [f, stats.f.sf(f, 2, (1 + 1 / r) ** 2)]
    assert rubin.pooled_chi_squared(np.array([9, 12.25, 16]), 2) == close(expected)
    assert rubin.pooled_chi_squared(np.array([0, 0, 9.0]), 4) == (0, 1)


def test_holms_rule_skips_a_missing_p_value():
    assert holm(np.array([0.04, np.nan, 0.01, 0.03])) == close([0.06, np.nan, 0.03, 0.06])
    assert np.isnan(holm(np.array([np.nan]))).all()
