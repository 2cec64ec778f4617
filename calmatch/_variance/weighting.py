"""The sandwich of a weighted estimate, stacked with the equations that gave its weights."""

import numpy as np

from calmatch._base.arrays import Floats, total, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._effects.means import Means
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._matching.weights import TILTS, CappedMatching
from calmatch._score import links
from calmatch._score.likelihood import inverse_curvature
from calmatch._score.score import ScoreFit
from calmatch._variance.fixed_weights import around_curves, influence_terms, linear_fit
from calmatch._variance.units import Group, UnitInfluence


def with_fitted_weights(
    cohort: Cohort, matching: Matching, fit: ScoreFit, means: Means, gradient: ByArm[float]
) -> UnitInfluence:
    """Return the influence of every row that fitted the score, trimmed ones too.

    To its influence under known weights, each unit adds D' I^-1 s (Lunceford and Davidian 2004).
    D is the effect's derivative in the score's coefficients, through all the weights; I is the
    score's information; and s is the unit's gradient of the log-likelihood. Any limits of trimming
    or capping are taken as fixed, so a capped weight has no part in D.
    """
    terms = influence_terms(matching, means, gradient, ByArm(None, None))
    tilt = TILTS[matching.estimand]
    chance = links.probability(fit.link, fit.linear_predictor)
    known, slopes = np.zeros(cohort.size), np.zeros(cohort.size)
    for k in ARMS:
        rows, (of_weight, of_target) = matching.arms[k].arm.rows, terms[k]
        known[rows] = of_weight + of_target
        slopes[rows] = of_weight * tilt.slopes(chance[rows], k)
        if matching.arms[k].tilt is not None:
            slopes[rows] += of_target * tilt.slopes(chance[rows])
    if isinstance(matching, CappedMatching):
        slopes[matching.capped] = 0
    slopes *= links.logit_slope(fit.link, fit.linear_predictor)
    derivative = weighted(slopes, cohort.weights) @ fit.basis
    shift = fit.basis @ (inverse_curvature(fit, cohort.treated) @ derivative)
    sampling = cohort.weights if cohort.sampled else None
    fitted = (
        weighted(known + fit.residuals(cohort.treated) * shift, sampling) / matching.target_size
    )
    before = total((weighted(known, sampling) / matching.target_size) ** 2, cohort.frequency)
    after = total(fitted**2, cohort.frequency)
    return UnitInfluence(
        groups=[Group(rows=np.arange(cohort.size), values=fitted, frequency=cohort.frequency)],
        components={"sigma": before, "score": after - before},
    )


def with_balancing_weights(
    covariates: Floats, matching: Matching, means: Means, gradient: ByArm[float]
) -> UnitInfluence:
    """Return the influence under weights that were solved to balance the covariates' means.

    Stacking those conditions with the effect gives [W g_k (y - mu_k(x)) + f * sum over arms j of
    g_j (mu_j(x) - m_j)] / sum(f), where mu_k is the weighted linear regression of the outcome on
    the covariates in arm k (Zhao and Percival 2017).
    """

    def regression(k: int) -> Floats | None:
        # An arm that is itself the target keeps its weights, and any regression would cancel.
        is_weighted = matching.arms[k].usage.any()
        return linear_fit(matching, means, covariates, k) if is_weighted else None

    return around_curves(matching, means, gradient, for_each_arm(regression))
