"""The spline on the score, against dense least squares and the manual's rule for its knots."""

import math
from fractions import Fraction

import numpy as np
import pytest

from calmatch._matching.arms import SortedArm
from calmatch._variance.smoother import Smoother
from tests.effects.hand_made import close, least_squares

ALL = slice(None)


def arm_of(logits, strata=None, weights=None, sampled=False):
    return SortedArm(
        rows=np.arange(len(logits)),
        weights=weights,
        sampled=sampled,
        linear_predictor=np.asarray(logits, dtype=float),
        link="logit",
        strata=strata,
    )


def knots_by_the_manual(logits, others, spacing):
    size = len(logits)
    if size < 5:
        return list(logits[:1])
    pieces = max([1, *(p for p in range(1, size, 2) if p**5 <= size**3 and 15 * p <= size)])
    ranks = [Fraction(j * (size - 1), pieces) for j in range(pieces + 1)]
    knots = {logits[math.ceil(r) if 2 * r < size - 1 else math.floor(r)] for r in ranks}
    knots |= {value for value in others if np.sum(logits == value) >= 3}
    cells = {}
    for knot in knots:
        cells.setdefault(round((knot - (logits[0] + logits[-1]) / 2) / spacing), []).append(knot)
    lowest = {min(inside) for cell, inside in cells.items() if cell <= 0}
    return sorted(lowest | {max(inside) for cell, inside in cells.items() if cell >= 0})


def hats(smoother, logits, strata):
    """Return a column for each knot, which is 1 there and falls to 0 at its neighbours."""
    columns = []
    for s in range(len(smoother.knot_edges) - 1):
        knots = smoother.knots[smoother.knot_edges[s] : smoother.knot_edges[s + 1]]
        inside = True if strata is None else strata == s
        columns += [inside * np.interp(logits, knots, peak) for peak in np.eye(len(knots))]
    return np.array(columns).T


def trend_of(values, logits, strata, weights):
    """Differences between the strata count a hundredth as much as those within them."""
    dummies = 1.0 * (strata[:, None] == np.unique(strata))
    between = dummies @ least_squares(dummies, logits, weights)
    contrast = logits - between + 0.01 * (between - np.average(logits, weights=weights))
    return (weights * contrast) @ values / ((weights * contrast) @ logits)


@pytest.mark.parametrize("size", [1, 4, 5, 44, 45, 74, 75, 106, 200, 1024, 3124, 3125])
def test_knots_lie_at_evenly_spaced_ranks(size):
    logits = np.sort(np.random.default_rng(size).gamma(2, size=size))
    for spacing in (1e-7, 0.37, 1.9):
        found = Smoother(arm_of(logits), arm_of([-1.0]), 1, spacing).knots
        assert found.tolist() == knots_by_the_manual(logits, [], spacing)


@pytest.mark.parametrize("as_frequencies", [False, True])
@pytest.mark.parametrize("spacing", [1e-3, 0.23, 0.61, 9.0])
def test_each_stratum_has_knots_of_its_own_and_at_shared_ties(as_frequencies, spacing):
    rng = np.random.default_rng(3)
    values = [np.sort(rng.normal(size=n)) for n in (30, 2, 3, 0, 45, 1, 4)]
    counts = [rng.integers(1, 5, len(v)) for v in values]
    counts[1], counts[2], counts[5] = np.array([1, 3]), np.array([1, 3, 1]), np.array([2])
    # A run of ties must end with its stratum.
    values[6] += values[5][0] - values[6][0]
    values[6][0] = values[5][0]
    others = [np.sort(np.r_[v[1::2], v[::2] + 1e-4]) for v in values]
    strata, other_strata = (np.repeat(range(7), list(map(len, v))) for v in (values, others))
    logits, frequency = np.concatenate(values), np.concatenate(counts)
    arm = arm_of(logits.repeat(frequency), strata.repeat(frequency))
    if as_frequencies:
        arm = arm_of(logits, strata, 1.0 * frequency)
    smoother = Smoother(arm, arm_of(np.concatenate(others), other_strata), 7, spacing)
    for s, found in enumerate(np.split(smoother.knots, smoother.knot_edges[1:-1])):
        assert list(found) == knots_by_the_manual(values[s].repeat(counts[s]), others[s], spacing)


def test_a_tie_at_the_lowest_or_highest_score_adds_no_second_knot():
    logits = np.repeat([0.0, 1, 2, 3, 4], [3, 2, 3, 3, 3])
    smoother = Smoother(arm_of(logits), arm_of([0.0, 1, 3, 4]), 1, 0.01)
    assert smoother.knots.tolist() == [0, 3, 4]


@pytest.mark.parametrize("sizes", [(3,), (8,), (80,), (50, 1, 0, 4, 77, 6)])
@pytest.mark.parametrize("kind", ["plain", "frequency", "sampled"])
def test_the_fit_is_least_squares_on_hat_functions(sizes, kind):
    rng = np.random.default_rng(1)
    logits = np.concatenate([np.sort(rng.normal(s / 2, 1, n)) for s, n in enumerate(sizes)])
    groups, size = np.repeat(range(len(sizes)), sizes), len(logits)
    strata = groups if len(sizes) > 1 else None
    weights = {
        "plain": np.ones(size),
        "frequency": 1.0 + (np.arange(size) % 3 == 1),
        "sampled": rng.uniform(0.3, 4, size),
    }[kind]
    arm = arm_of(logits, strata, None if kind == "plain" else weights, kind == "sampled")
    smoother = Smoother(arm, arm_of([9.0], None if strata is None else groups[:1]), len(sizes), 0.1)
    basis, y = hats(smoother, logits, strata), rng.normal(size=size) + logits
    inverse = np.linalg.inv(basis.T * weights @ basis)
    heights, residuals = least_squares(basis, y, weights), y.copy()

    assert smoother.remove(residuals) == close(heights)
    assert residuals == close(y - basis @ heights)
    leverage = np.diag(basis @ inverse @ basis.T) * (weights if kind == "sampled" else 1)
    assert smoother.leverage(ALL) == close(leverage)
    assert smoother.trend(y, logits) == close(trend_of(y, logits, groups, weights))

    elsewhere = np.r_[logits - 0.3, logits + 0.2, logits - 9, logits + 9]
    there = None if strata is None else np.tile(strata, 4)
    (predicted,) = smoother.predict([heights], elsewhere, there)
    assert predicted == close(hats(smoother, elsewhere, there) @ heights)

    clusters = np.arange(size) * 3 // size
    units = size if kind == "sampled" else weights.sum()
    absorbed = []
    for members in (weights * (clusters == c) for c in range(3)):
        whole = members @ basis @ inverse @ basis.T @ members / members.sum()
        absorbed.append(max(whole - basis.shape[1] / units, 0))
    assert smoother.shared_leverage(clusters, 4) == close([*absorbed, 0])


def test_a_stratum_without_this_arm_gets_a_finite_prediction():
    arm = arm_of(np.arange(6.0), np.ones(6, dtype=int))
    smoother = Smoother(arm, arm, 3, 0.1)
    (found,) = smoother.predict([np.array([2.0, 7])], np.array([1.0, 1, 1]), np.arange(3))
    assert found == close([2, 3, 7])


@pytest.mark.parametrize(("spread", "slope"), [(0.0, 0), (0.9e-9, 0), (1.1e-9, 3)])
def test_scores_that_differ_by_rounding_have_no_trend(spread, slope):
    logits = np.repeat([-spread, spread], 4)
    smoother = Smoother(arm_of(logits), arm_of([1.0]), 1, 1.0)
    assert smoother.trend(3 * logits, logits) == close(slope)
