"""Designs without sets: weights from the score, or from strata."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import (
    Bools,
    Floats,
    Ints,
    sum_by,
    take,
    total,
    weighted,
    weighted_quantiles,
)
from calmatch._base.by_arm import ARMS, CONTROL, FOCAL_ARMS, TREATED, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import ratio_or_zero


class PowerTilt(NamedTuple):
    """A population's share of those with score p, h(p) = p^a (1 - p)^b (Li and others 2018)."""

    a: int
    b: int

    def weights(self, logit: Floats, arm: int | None = None) -> Floats:
        """Return h(p), or that over one arm's chance. A weight of 1 is exactly that."""
        from scipy.special import expit

        powers = (self.a - (arm == TREATED), self.b - (arm == CONTROL))
        weights = np.ones(len(logit))
        for power, sign in zip(powers, (1, -1), strict=True):
            if power:
                weights *= expit(sign * logit) ** power
        return weights

    def slopes(self, chance: Floats, arm: int | None = None) -> Floats:
        """Return the derivative of their logarithm in the logit."""
        return (self.a - (arm == TREATED)) * (1 - chance) - (self.b - (arm == CONTROL)) * chance


class MatchingTilt:
    """The tilt of matching weights, h(p) = min(p, 1 - p) (Li and Greene 2013).

    It is the tilt of the treated where p is under 1/2, and that of the controls elsewhere.
    """

    _BELOW, _ABOVE = PowerTilt(1, 0), PowerTilt(0, 1)

    def weights(self, logit: Floats, arm: int | None = None) -> Floats:
        """Return h(p), or that over one arm's chance."""
        return np.minimum(self._BELOW.weights(logit, arm), self._ABOVE.weights(logit, arm))

    def slopes(self, chance: Floats, arm: int | None = None) -> Floats:
        """Return the derivative of their logarithm in the logit; at the kink, the mean of both."""
        below, above = self._BELOW.slopes(chance, arm), self._ABOVE.slopes(chance, arm)
        at_kink = np.abs(chance - 1 / 2) < 1e-12
        return np.where(at_kink, (below + above) / 2, np.where(chance < 1 / 2, below, above))


TILTS: dict[str, PowerTilt | MatchingTilt] = {
    "ATE": PowerTilt(0, 0),
    "ATT": PowerTilt(1, 0),
    "ATC": PowerTilt(0, 1),
    "ATO": PowerTilt(1, 1),
    "ATM": MatchingTilt(),
}
# The estimands whose population the score defines. Their weights never exceed 1.
BOUNDED = ("ATO", "ATM")


@dataclass(frozen=True, kw_only=True)
class CappedMatching(Matching):
    """Weights that were cut to two `limits`. `capped` flags the rows whose weight that changed."""

    limits: tuple[float, float]
    capped: Bools
    uncapped: Matching


def weighted_matching(
    cohort: Cohort,
    estimand: str,
    weights: Floats,
    trimmed: Bools | None,
    tilt: Floats | None = None,
) -> Matching:
    """Give weights the common form, in which each arm's total is that of the target."""
    rows = for_each_arm(
        lambda k: np.flatnonzero(
            (cohort.treated == k) if trimmed is None else (cohort.treated == k) & ~trimmed
        )
    )
    arms = for_each_arm(
        lambda k: Arm(rows=rows[k], weights=take(cohort.weights, rows[k]), sampled=cohort.sampled)
    )
    in_arm = for_each_arm(lambda k: weights[rows[k]])
    focal = for_each_arm(lambda k: (in_arm[k] > 0) & (k in FOCAL_ARMS[estimand]))
    target = for_each_arm(lambda k: weighted(focal[k] * 1.0, take(tilt, rows[k])))
    size = sum(total(target[k], arms[k].weights) for k in ARMS)
    scales = for_each_arm(lambda k: total(in_arm[k], arms[k].weights) / size)

    def weigh(k: int) -> WeightedArm[Arm]:
        usage = in_arm[k] / scales[k] - target[k]
        return WeightedArm(arm=arms[k], focal=focal[k], usage=usage, tilt=take(tilt, rows[k]))

    return Matching(
        estimand=estimand,
        arms=for_each_arm(weigh),
        rows=cohort.size,
        trimmed=trimmed,
        arm_scales=scales,
    )


def inverse_weights(treated: Bools, logit: Floats, estimand: str) -> Floats:
    """Return h(p) / p for the treated and h(p) / (1 - p) for the controls."""
    weights = np.empty(len(treated))
    for k, rows in enumerate((~treated, treated)):
        weights[rows] = TILTS[estimand].weights(logit[rows], k)
    return weights


def stabilised(cohort: Cohort, weights: Floats, trimmed: Bools | None) -> Floats:
    """Multiply each arm's weights by its share of the kept rows (Robins and others 2000)."""
    kept = None if trimmed is None else ~trimmed
    share = np.average(take(cohort.treated, kept), weights=take(cohort.weights, kept))
    return weights * np.where(cohort.treated, share, 1 - share)


def with_cap(
    weigh: Callable[[Floats], Matching],
    weights: Floats,
    frequency: Floats | None,
    quantiles: tuple[float, float] | None,
) -> Matching:
    """Weigh, after cutting the weights to two `quantiles` of both arms' (Cole and Hernán 2008)."""
    uncapped = weigh(weights)
    if quantiles is None:
        return uncapped
    used = uncapped.has_weight()
    low, high = weighted_quantiles(weights[used], take(frequency, used), list(quantiles))
    cut = np.where(used, weights.clip(low, high), weights)
    matching = weigh(cut)
    return CappedMatching(
        **{field.name: getattr(matching, field.name) for field in fields(Matching)},
        limits=(float(low), float(high)),
        capped=cut != weights,
        uncapped=uncapped,
    )


def design_weights(cohort: Cohort, matching: Matching) -> Floats:
    """Return each row's weight before any frequency or sampling weight multiplies it."""
    return matching.row_weights() / weighted(np.ones(cohort.size), cohort.weights)


def stratum_weights(
    cohort: Cohort, subclasses: Ints, estimand: str, trimmed: Bools | None
) -> Matching:
    """Give each arm the target's share of each stratum, in weights that average 1."""
    counted = None if cohort.weighting is Weighting.ON_TOP else cohort.weights
    sizes = np.array(
        [
            sum_by(subclasses, weighted(cohort.treated == k, counted), subclasses.max() + 1)
            for k in ARMS
        ]
    )
    usable = (sizes > 0).all(axis=0) & (np.arange(sizes.shape[1]) > 0)
    if not usable.any():
        raise CalmatchError("No stratum has both arms. Use fewer strata, or coarser columns.")
    wanted = sizes[list(FOCAL_ARMS[estimand])].sum(axis=0) * usable
    factors = np.array(
        [ratio_or_zero(wanted, sizes[k]) * (sizes[k] @ usable / wanted.sum()) for k in ARMS]
    )
    matching = weighted_matching(cohort, estimand, factors[cohort.treated * 1, subclasses], trimmed)
    return replace(matching, subclasses=np.where(usable, np.cumsum(usable), 0)[subclasses])
