"""Sums of influence over clusters and surveys, against loops over the clusters."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from calmatch._base.by_arm import ByArm
from calmatch._inputs.clusters import Clusters
from calmatch._variance import sums
from calmatch._variance.over_time import few_people_factor
from calmatch._variance.sandwich import Sandwich
from calmatch._variance.units import Group, UnitInfluence
from tests.effects.hand_made import close, refused, with_weights
from tests.variance.test_influence_formulas import GRADIENT, SIZE, study

T_FACTOR = (norm.ppf(0.975) ** 2 + 1) / 2
VALUES = np.random.default_rng(0).normal(size=(12, 2))
FIRST = np.array([0, 0, 1, 1, 1, 3, 3, 4, 4, 4, 4, 0])
SECOND = np.array([0, 2, 0, 1, 2, 2, 0, 0, 1, 1, 2, 2])
# PSUs 2 and 5 have no row.
SURVEY = Clusters(name="psu", codes=FIRST, strata=np.array([0, 0, 0, 1, 1, 1]))


def clusters_of(codes):
    return Clusters(name="site", codes=np.array(codes))


def units_of(values, frequency=None):
    group = Group(rows=np.arange(len(values)), values=np.array(values), frequency=frequency)
    return UnitInfluence(groups=[group], components={"sigma": 2.0, "score": -0.5})


def by_cluster(codes, bessel=True):
    totals = np.array([VALUES[codes == code].sum(axis=0) for code in set(codes)])
    return totals.T @ totals * (len(totals) / (len(totals) - 1) if bessel else 1)


def by_survey(values):
    totals = np.array([values[psu == FIRST].sum(axis=0) for psu in range(6)])
    return 3 * np.cov(totals[:3].T) + 3 * np.cov(totals[3:].T)


@pytest.mark.parametrize("options", [{}, {"bessel": False, "factor": 1.5}], ids=str)
def test_a_sandwich_sums_by_row_or_one_way_or_two(options):
    bessel, factor = options.get("bessel", True), options.get("factor", 1)
    first, second = by_cluster(FIRST, bessel), by_cluster(SECOND, bessel)
    for ways, counts, expected in [
        ([], [], by_cluster(np.arange(12), bessel)),
        ([FIRST], [4], first),
        ([FIRST, SECOND], [4, 3], first + second - by_cluster(10 * FIRST + SECOND, bessel)),
    ]:
        sandwich = Sandwich(clusterings=tuple(map(clusters_of, ways)), **options)
        assert sandwich.covariance(VALUES) == close(factor * expected)
        assert (sandwich.counts, sandwich.survey) == (counts, None)


def test_a_sandwich_needs_two_clusters():
    one = Sandwich(clusterings=(clusters_of([3] * 12),)).covariance(VALUES)
    assert one == close(np.full((2, 2), np.nan))
    two = Sandwich(clusterings=(clusters_of(FIRST % 2),)).covariance(VALUES)
    assert two == close(by_cluster(FIRST % 2))


def test_a_surveys_sandwich_counts_empty_psus_and_fitted_weights():
    sandwich = Sandwich(clusterings=(SURVEY,), through_weights=lambda values: 2 * values)
    assert sandwich.covariance(VALUES, VALUES[::-1]) == close(by_survey(2 * VALUES + VALUES[::-1]))
    assert sandwich.survey_df == 4 - 2


def test_an_effects_influence_is_summed_within_clusters():
    units = units_of(VALUES[:, 0] / 2, np.full(12, 2.0))
    found = sums.over_clusters(units, clusters_of(FIRST), 4)
    assert [found.variance, found.df] == close([by_cluster(FIRST)[0, 0], 3])
    found = sums.over_clusters(units, clusters_of(FIRST), 4, bessel=False)
    assert found.variance == close(by_cluster(FIRST, False)[0, 0])
    assert sums.cluster_totals(units_of([1.0, 2, 4]), clusters_of([2, 0, 2])).tolist() == [2, 0, 5]
    for domain, df in [(None, 2), (FIRST < 4, 1), (FIRST == 0, 1), (SECOND == 0, 2)]:
        found = sums.over_clusters(units, SURVEY, 4, domain=domain)
        assert [found.variance, found.df] == close([by_survey(VALUES[:, 0]), df])


def test_scaling_multiplies_every_square():
    units = units_of([1.0, -2], np.array([4.0, 9])).scaled(2.25)
    assert units.by_row(3) == close([3, -9, 0])
    assert units.variance == close(2.25 * 1.5)
    assert [units_of([1.0]).scaled(factor).variance for factor in (0, 1, 2)] == [0, 1.5, 3]


def shape_by_the_manual(shares, absorbed=0):
    v = (np.array(GRADIENT)[:, None] * shares) ** 2
    count, effective = np.sum(shares.sum(axis=0) > 0), v.sum() ** 2 / np.sum(v.sum(axis=0) ** 2)
    restore = np.average(1 / (1 - np.clip(shares, absorbed, None).clip(max=0.9)), weights=v)
    noise = 1 + T_FACTOR * (1 / effective - 1 / count)
    return [count, effective, restore, noise * max(restore * (count - 1) / count, 1)]


@pytest.mark.parametrize("heavy", [3.0, 200.0])
def test_unequal_clusters_are_corrected_as_the_manual_says(heavy):
    treated, weights = np.arange(9) < 3, np.array([heavy, 1, 2, 1, 2, 3, 4, 5, 0])
    codes = np.array([0, 1, 1, 0, 1, 2, 4, 4, 5])
    shares = np.array([[1, 2, 3, 9] / np.float64(15), [heavy, 3, 0, 0] / np.float64(heavy + 3)])
    shape = sums.shape_of(with_weights(treated, weights), clusters_of(codes), GRADIENT, None)
    found = [shape.count, shape.effective_count, shape.restore, shape.correction]
    assert found == close(shape_by_the_manual(shares))
    assert shape.fewest_in_an_arm == 2


def test_neither_correction_is_below_one():
    shape = sums.Shape(count=5, effective_count=6, fewest_in_an_arm=5, restore=1.1)
    assert shape.correction == 1


def test_a_spline_absorbs_clusters_that_share_a_score():
    s = study()
    codes = s.predictor.argsort().argsort() * 6 // SIZE
    shares, absorbed = [], []
    for side, smoother in zip(s.along.arms, s.along.smoothers, strict=True):
        rows = side.arm.rows
        weights = s.f[rows] + s.w[rows]
        shares.append(np.bincount(codes[rows], weights, 6) / weights.sum())
        absorbed.append(smoother.shared_leverage(codes[rows], 6) * s.w[rows].sum() / weights.sum())
    assert np.greater(absorbed, shares).any()
    shape = sums.shape_of(s.along.matching, clusters_of(codes), GRADIENT, s.along)
    assert shape.restore == close(shape_by_the_manual(np.array(shares), np.array(absorbed))[2])


def test_very_many_clusters_are_not_absorbed():
    along = SimpleNamespace(smoothers=[SimpleNamespace(knots=range(n)) for n in (2, 3)])
    assert sums._absorbed(along, clusters_of([0]), 6667) == 0


def test_one_cluster_is_refused_and_two_are_enough():
    matching = with_weights(np.array([True, False, False]), np.array([1.0, 1, 0]))
    assert sums.shape_of(matching, clusters_of([0, 1, 2]), ByArm(-1, 1), None).count == 2
    with refused(
        "All matched rows are in one cluster of 'site', which gives no variance. Check that column."
    ):
        sums.shape_of(matching, clusters_of([0, 0, 1]), ByArm(-1, 1), None)


@pytest.mark.parametrize(
    ("totals", "excess"),
    [([0.0] * 4, 0), ([1.0, -1, 1, -1], 0), ([3.0, 0, *[-0.5] * 8], 81.5 / 11**2 - 3 / 9)],
)
def test_a_few_people_with_most_of_the_influence_widen_the_interval(totals, excess):
    found = few_people_factor(units_of(totals), clusters_of(range(len(totals))))
    assert found == close(1 + T_FACTOR * excess)
