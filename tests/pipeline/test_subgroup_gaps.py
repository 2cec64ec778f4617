"""Wald's test of subgroups, against Cochran's Q and Hotelling's distribution."""

import math

import numpy as np
import pytest
from scipy import stats

from calmatch._pipeline import heterogeneity as module
from calmatch._pipeline.heterogeneity import heterogeneity
from tests.support.thresholds import Stub, said

ESTIMATES, ERRORS = np.array([0.1, 0.9, -0.4, 0.3]), np.array([0.2, 0.5, 0.3, 0.4])
MEAN = np.average(ESTIMATES, weights=ERRORS**-2)
Q = np.sum(((ESTIMATES - MEAN) / ERRORS) ** 2)


def subgroup(estimate, error, df=math.inf, totals=None):
    clusters = None if totals is None else Stub(strata=None)
    interval = Stub(linear=estimate, implied_error=error, df=df)
    return Stub(interval=interval, variance=Stub(clusters=clusters), spread=Stub(units=totals))


@pytest.mark.parametrize(
    ("df", "p_value"),
    [
        (math.inf, stats.chi2.sf(Q, 3)),
        (12, stats.f.sf(Q * 10 / 36, 3, 10)),
        (3, stats.f.sf(Q / 9, 3, 1)),
        (2, math.nan),
    ],
)
def test_independent_subgroups_give_cochrans_q(df, p_value):
    groups = list(map(subgroup, ESTIMATES, ERRORS, [df, 2, 2, 1]))
    assert heterogeneity(groups, 4) == pytest.approx((Q, 3, p_value), nan_ok=True)
    assert not said(heterogeneity, groups, 4)


def test_subgroups_that_share_clusters_are_correlated_as_their_totals_are(monkeypatch):
    monkeypatch.setattr(module.sums, "cluster_totals", lambda units, _: np.array(units))
    groups = [subgroup(1, 0.5, totals=[3.0, 4.0]), subgroup(3, 2, totals=[2.0, 1.0, 2.0])]
    variance = 0.5**2 + 2**2 - 2 * 0.5 * 2 * (3 * 2 + 4 * 1) / (5 * 3)
    assert heterogeneity(groups, 2).statistic == pytest.approx(2**2 / variance)
    assert module.gaps_between(groups)[0].tolist() == [2]


def test_subgroups_without_a_finite_estimate_and_error_are_left_out():
    groups = [subgroup(1, 0.5), subgroup(math.inf, 1), subgroup(1, 0), subgroup(1, math.inf)]
    assert "leaves out 4 of the 5 subgroups" in said(heterogeneity, groups, 5)
    assert heterogeneity(groups, 5) == pytest.approx((math.nan, 0, math.nan), nan_ok=True)
