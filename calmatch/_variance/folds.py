"""The variance that a learned outcome adds, through what the matching leaves unbalanced."""

from calmatch._base.by_arm import ARMS, ByArm
from calmatch._effects.means import Means
from calmatch._matching.matching import Matching


def between_folds(matching: Matching, means: Means, gradient: ByArm[float]) -> float:
    """Return the variance of the adjustment among the learners that each left a fold out.

    That is the sum over arms k of g_k^2 Var[sum of (f - W) prediction_k / sum(f)], over the folds.
    It vanishes where the matching balances the predictions, as it does if the score is right. The
    jackknife's factor is left out: averaging removes most of the noise of choosing terms, and with
    it the standard error on the Kang-Schafer design was twice the estimates' SD.
    """
    variance = 0.0
    for k in ARMS:
        if means.adjustments is None or (by_fold := means.adjustments[k].by_fold) is None:
            continue
        adjustments = by_fold @ means.imbalance_weights(matching, k) / matching.target_size
        variance += gradient[k] ** 2 * float(adjustments.var())
    return variance
