"""Each arm's mean outcome in the target population, with optional regression adjustment.

With W the weight of each outcome in its arm's mean, and N the size of the target population, an
arm's mean is sum(W y) / N. With predictions m of the outcome under that arm it is

    (sum over the arm of W (y - m)  +  sum over the target population of m) / N,

which is the bias-corrected estimator of Abadie and Imbens (2011).
"""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, blocks, take, total, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._effects.adjustment import Adjustment
from calmatch._matching.matching import Matching


@dataclass(frozen=True, kw_only=True)
class Means:
    """Two weighted means. Every effect is put in this form, which is all that a variance needs.

    For an outcome that is no plain number, `outcome` holds pseudo-values: a unit's derivative of
    its arm's quantity, times the arm's total weight, plus that quantity.
    """

    outcome: Floats
    # Subtracted before any sum, so that a large mean costs no digits.
    centre: float
    centred: ByArm[float]
    adjustments: ByArm[Adjustment] | None

    @property
    def values(self) -> ByArm[float]:
        """The two means."""
        return for_each_arm(lambda k: self.centred[k] + self.centre)

    def remainders(self, matching: Matching, k: int) -> Floats:
        """Return a new array of one arm's outcomes, less the centre and any prediction."""
        rows = matching.arms[k].arm.rows
        values = self.outcome[rows]
        values -= self.centre
        if self.adjustments is not None:
            values -= self.adjustments[k].prediction[rows]
        return values

    def weights(self, matching: Matching, k: int, part: slice = slice(None)) -> Floats:
        """Return W, the weight of each outcome in its arm's mean: f + w, plus any adjustment."""
        weights = matching.arms[k].weights(part)
        extra = self.adjustments[k].extra_weight if self.adjustments else None
        return weights if extra is None else weights + extra[part]

    def imbalance_weights(self, matching: Matching, k: int) -> Floats:
        """Return f - W for every row: its weight as a focal unit, less that in one arm's mean."""
        arms = matching.arms
        weights = matching.by_row(lambda j: weighted(arms[j].target(), arms[j].arm.weights), 0.0)
        weights[arms[k].arm.rows] -= weighted(self.weights(matching, k), arms[k].arm.weights)
        return weights


def safe_centre(outcome: Floats, matching: Matching) -> float:
    """Return a matched unit's outcome, which is a safe centre even if unmatched ones are wild."""
    side = next(side for side in matching.arms if side.focal.any())
    return float(outcome[side.arm.rows[side.focal.argmax()]])


def arm_means(
    outcome: Floats, matching: Matching, adjustments: ByArm[Adjustment] | None = None
) -> Means:
    """Average the outcome under the matching weights. Predictions are of the centred outcome."""
    centre = safe_centre(outcome, matching)
    sums = np.zeros(2)
    for k in ARMS:
        side = matching.arms[k]
        for part in blocks(len(side.focal)):
            rows, weights = side.arm.rows[part], take(side.arm.weights, part)
            values = outcome[rows] - centre
            if side.idle is not None:
                # A unit kept as a zero effect adds its own outcome to both means.
                sums += total(values * side.idle[part], weights)
            if adjustments is not None:
                values -= adjustments[k].prediction[rows]
                for j in ARMS:
                    sums[j] += total(adjustments[j].prediction[rows] * side.target(part), weights)
            sums[k] += total(side.weights(part) * values, weights)
    centred = ByArm(*map(float, sums / matching.target_size))
    return Means(outcome=outcome, centre=centre, centred=centred, adjustments=adjustments)
