"""Designs without sets: weights from the score, or from strata."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, take, total, weighted
from calmatch._base.by_arm import ARMS, CONTROL, FOCAL_ARMS, TREATED, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import ratio_or_zero


class Tilt(NamedTuple):
    """A population's share of those with score p, which is p^a (1 - p)^b."""

    a: int
    b: int

    def weights(self, logit: Floats, arm: int | None = None) -> Floats:
        """Return the tilt, or that over one arm's chance. A weight of 1 is exactly that."""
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


TILTS = {"ATE": Tilt(0, 0), "ATT": Tilt(1, 0), "ATC": Tilt(0, 1), "ATO": Tilt(1, 1)}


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
    own = for_each_arm(lambda k: weights[rows[k]])
    focal = for_each_arm(lambda k: (own[k] > 0) & (k in FOCAL_ARMS[estimand]))
    target = for_each_arm(lambda k: weighted(focal[k] * 1.0, take(tilt, rows[k])))
    size = sum(total(target[k], arms[k].weights) for k in ARMS)
    scales = for_each_arm(lambda k: total(own[k], arms[k].weights) / size)

    def weigh(k: int) -> WeightedArm[Arm]:
        usage = own[k] / scales[k] - target[k]
        return WeightedArm(arm=arms[k], focal=focal[k], usage=usage, tilt=take(tilt, rows[k]))

    return Matching(
        estimand=estimand,
        arms=for_each_arm(weigh),
        rows=cohort.size,
        trimmed=trimmed,
        arm_scales=scales,
    )


def inverse_weights(
    cohort: Cohort, logit: Floats, estimand: str, trimmed: Bools | None
) -> Matching:
    """Weigh each unit by the tilt over its chance of its own arm."""
    tilt, weights = TILTS[estimand], np.empty(cohort.size)
    for k, rows in enumerate((~cohort.treated, cohort.treated)):
        weights[rows] = tilt.weights(logit[rows], k)
    return weighted_matching(
        cohort, estimand, weights, trimmed, tilt.weights(logit) if estimand == "ATO" else None
    )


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
