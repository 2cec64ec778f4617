"""Weights that make the matches stand for a survey's population.

A match with sampling weight s gets its usual share, times s / E[s | score]. Weighting by s within
each set instead would be a ratio estimator on a few units, whose bias does not fade.
"""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats, Ints, take
from calmatch._base.by_arm import for_each_arm
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching
from calmatch._score import links
from calmatch._score.score import Score

# N^(1/3) bands leave ever more units in each, so that a band's ratio has no bias to speak of.
_BAND_EXPONENT = 1 / 3
_FEWEST_UNITS_IN_A_BAND = 50


def _bands(logits: Floats) -> Ints:
    """Number bands of about equal size along the score; tied scores share a band."""
    count = max(int(min(len(logits) ** _BAND_EXPONENT, len(logits) / _FEWEST_UNITS_IN_A_BAND)), 1)
    edges = np.quantile(logits, np.arange(1, count) / count, method="lower")
    return np.unique(edges.searchsorted(logits), return_inverse=True)[1]


def _rescaled(weights: Floats, wanted: Floats, groups: Ints) -> Floats:
    """Scale the weights of each group to the total that `wanted` has there."""
    totals = np.bincount(groups, weights)
    factors = np.divide(
        np.bincount(groups, wanted), totals, out=np.zeros(len(totals)), where=totals > 0
    )
    return weights * factors[groups]


def for_population(matching: Matching, cohort: Cohort, score: Score) -> Matching:
    """Reweigh a matching whose sets count rows, and whose usage sums the focal units' weights."""

    def reweigh(k: int) -> WeightedArm[Arm]:
        side, sampling = matching.arms[k], matching.arms[k].arm.sampling_weights
        if sampling is None or not side.usage.any():
            return side
        logits = links.logit(score.link, score.linear_predictor[side.arm.rows])
        bands = _bands(logits)
        centres, means = (np.bincount(bands, v) / np.bincount(bands) for v in (logits, sampling))
        weights: Floats = side.usage * sampling / np.interp(logits, centres, means)
        weights = _rescaled(weights, side.usage, bands)
        if cohort.strata is not None:
            weights = _rescaled(weights, side.usage, take(cohort.strata, side.arm.rows))
        return replace(side, usage=weights / sampling)

    return replace(matching, arms=for_each_arm(reweigh))
