"""Each arm's outcome regressed on the score: the method's mu and epsilon, and the leftover bias."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, blocks, in_threads, take, total
from calmatch._base.by_arm import ARMS, ByArm, other
from calmatch._effects.means import Means
from calmatch._score import links
from calmatch._variance.along_score import AlongScore


@dataclass(frozen=True, kw_only=True)
class _ArmFit:
    # The spline's value at each knot.
    heights: Floats
    residuals: Floats
    # The straight-line slope on logit p.
    trend: float


@dataclass(frozen=True, kw_only=True)
class Curves:
    """For some units of one arm: mu of their own arm and of the other, and their share of B."""

    same_arm: Floats
    other_arm: Floats
    bias: float


class Regressions:
    """Fits both arms. `gradient` is the effect's derivative in the two means."""

    def __init__(self, along: AlongScore, means: Means, gradient: ByArm[float]) -> None:
        self._along, self._gradient = along, gradient

        def regress(k: int) -> _ArmFit:
            smoother, values = along.smoothers[k], means.remainders(along.matching, k)
            trend = smoother.trend(values, along.arms[k].arm.line("logit").keys)
            return _ArmFit(heights=smoother.remove(values), residuals=values, trend=trend)

        self._fits = in_threads(regress, ARMS, along.cohort.size)
        self.residuals = ByArm(*(fit.residuals for fit in self._fits))

    def curves(self, k: int, part: slice) -> Curves:
        """Evaluate both regressions at some of one arm's units."""
        side, j = self._along.arms[k], other(k)
        smoother, opposite = self._along.smoothers[k], self._along.smoothers[j]
        logits = links.logit(side.arm.link, side.arm.linear_predictor[part])
        mu_same = smoother.fitted(self._fits[k].heights, part)
        same_logits = smoother.fitted(smoother.logit_heights, part)
        mu_other, other_logits = opposite.predict(
            [self._fits[j].heights, opposite.logit_heights], logits, take(side.arm.strata, part)
        )
        # Where a spline is flat for lack of data, the arm's trend stands in for its slope.
        supplied = side.usage[part] * (mu_same + self._fits[k].trend * (logits - same_logits))
        wanted = side.focal[part] * (mu_other + self._fits[j].trend * (logits - other_logits))
        terms = self._gradient[k] * supplied - self._gradient[j] * wanted
        return Curves(
            same_arm=mu_same, other_arm=mu_other, bias=total(terms, take(side.arm.weights, part))
        )

    def leftover_bias(self) -> float:
        """Estimate the bias from matching on scores that are close but not equal.

            B = sum over arms k of g_k [sum of W mu_k(p) over arm k - sum of f mu_k(p)] / sum(f)

        That is what the estimate would miss by if each outcome lay on its arm's curve. It is ours,
        and rests on simulation.
        """
        parts = [(k, part) for k in ARMS for part in blocks(len(self.residuals[k]))]
        shares = in_threads(lambda item: self.curves(*item).bias, parts, self._along.cohort.size)
        return float(np.sum(shares)) / self._along.matching.target_size
