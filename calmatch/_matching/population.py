"""Weights that make the matches stand for a survey's population.

A match with sampling weight s gets its usual share, times s / E[s | score]. Weighting by s within
each set instead would be a ratio estimator on a few units, whose bias does not fade. That bias
comes from a unit's own s in the denominator, so E[s | score] is the mean of other units nearby.
This weighting is ours, and rests on simulation.
"""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats, Ints, prefix_sums
from calmatch._base.by_arm import for_each_arm
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.line import Line, sort_rows
from calmatch._matching.matching import Matching
from calmatch._matching.rules import LOGIT_ROUNDING, Width
from calmatch._score import links
from calmatch._score.score import Score

# N^(1/3) bands leave ever more units in each, so that a band's ratio has no bias to speak of.
_BAND_EXPONENT = 1 / 3
_FEWEST_UNITS_IN_A_BAND = 50
# E[s | score] is a mean over so many units: fewer would make the weights noisy.
_NEIGHBOURS = 20
# Discrete covariates make clumps of scores, between which E[s | score] jumps. A unit is in one if
# its neighbours reach this many times as far as the nearest few; by chance under 1% of units do.
_FEW, _FARTHER = 4, 25


def _bands(keys: Floats, radius: float) -> Ints:
    """Number bands of about equal size along the score; tied scores share a band."""
    count = max(int(min(len(keys) ** _BAND_EXPONENT, len(keys) / _FEWEST_UNITS_IN_A_BAND)), 1)
    values, ties = np.unique(keys, return_counts=True)
    last = values.searchsorted(np.quantile(keys, np.arange(1, count) / count, method="lower"))
    first = np.minimum(last + 1, len(values) - 1)
    # Parting large cells that are matched as one would give each its share by rows again.
    joined = values[first] - values[last] <= radius
    joined &= np.maximum(ties[last], ties[first]) > _NEIGHBOURS
    return np.unique(values[last[~joined]].searchsorted(keys), return_inverse=True)[1]


def _reach(line: Line, neighbours: int) -> Floats:
    """Return how far each unit must reach to find so many others in its stratum."""
    units, everywhere = np.arange(len(line.keys)), np.ptp(line.keys)

    def distance(places: int) -> Floats:
        others = np.clip(units + places, 0, len(units) - 1)
        exists = others == units + places
        if line.groups is not None:
            exists &= line.groups[others] == line.groups
        return np.where(exists, np.abs(line.keys[others] - line.keys), everywhere)

    reach = np.full(len(units), everywhere)
    for below in range(neighbours + 1):
        reach = np.minimum(reach, np.maximum(distance(-below), distance(neighbours - below)))
    return reach


def _expected_weights(sampling: Floats, keys: Floats, strata: Ints | None, radius: float) -> Floats:
    """Return E[s | score], from the units within the radius, or else from the nearest."""
    order, line = sort_rows(np.arange(len(keys)), keys, strata)
    reach = np.minimum(_reach(line, _NEIGHBOURS), _FARTHER * _reach(line, _FEW))
    start, stop = line.windows(line, np.maximum(reach, radius) + LOGIT_ROUNDING)
    weights = sampling[order]
    sums, squares = prefix_sums(weights), prefix_sums(weights**2)
    # A small clump or stratum keeps the unit itself. It grows with n, so that bias does fade.
    left_out = stop - start > _NEIGHBOURS
    count = stop - start - left_out
    mean = (sums[stop] - sums[start] - left_out * weights) / count
    variance = (squares[stop] - squares[start] - weights**2) / count - mean**2
    expected = np.empty(len(weights))
    # The inverse of a noisy mean is too large on average, by what the second term takes away.
    expected[order] = mean + left_out * np.maximum(variance, 0) / (count * mean)
    return expected


def _rescaled(weights: Floats, wanted: Floats, groups: Ints) -> Floats:
    """Scale the weights of each group to the total that `wanted` has there."""
    totals = np.bincount(groups, weights)
    factors = np.divide(
        np.bincount(groups, wanted), totals, out=np.zeros(len(totals)), where=totals > 0
    )
    return weights * factors[groups]


def for_population(
    matching: Matching, cohort: Cohort, score: Score, width: Width | None = None
) -> Matching:
    """Reweigh a matching whose sets count rows, and whose usage sums the focal units' weights."""
    width = width or Width(0, "logit")
    on_scale = links.logit if width.scale == "logit" else links.probability

    def reweigh(k: int) -> WeightedArm[Arm]:
        side, sampling = matching.arms[k], matching.arms[k].arm.sampling_weights
        if sampling is None or not side.usage.any():
            return side
        keys = on_scale(score.link, score.linear_predictor[side.arm.rows])
        strata = None if cohort.strata is None else cohort.strata[side.arm.rows]
        expected = _expected_weights(sampling, keys, strata, width.radius)
        weights: Floats = side.usage * sampling / expected
        weights = _rescaled(weights, side.usage, _bands(keys, width.radius))
        if strata is not None:
            weights = _rescaled(weights, side.usage, strata)
        return replace(side, usage=weights / sampling)

    return replace(matching, arms=for_each_arm(reweigh))
