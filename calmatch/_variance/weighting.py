"""The sandwich of a weighted estimate, stacked with the equations that gave its weights."""

import numpy as np

from calmatch._base.arrays import Floats, row_products, total, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._effects.means import Means
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._matching.weights import TILTS, CappedMatching
from calmatch._models.basis import orthonormal_basis
from calmatch._score import links
from calmatch._score.likelihood import inverse_curvature
from calmatch._score.score import ScoreFit
from calmatch._variance.fixed_weights import influence_terms, of_units
from calmatch._variance.units import Group, UnitInfluence


def _of_all_rows(cohort: Cohort, matching: Matching, influence: Floats) -> Group:
    values = weighted(influence, cohort.weights if cohort.sampled else None) / matching.target_size
    return Group(rows=np.arange(cohort.size), values=values, frequency=cohort.frequency)


def _sum_of_squares(group: Group) -> float:
    return total(group.values**2, group.frequency)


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
    fitted = _of_all_rows(cohort, matching, known + fit.residuals(cohort.treated) * shift)
    before, after = _sum_of_squares(_of_all_rows(cohort, matching, known)), _sum_of_squares(fitted)
    return UnitInfluence(groups=[fitted], components={"sigma": before, "score": after - before})


def with_balancing_weights(
    covariates: Floats, matching: Matching, means: Means, gradient: ByArm[float]
) -> UnitInfluence:
    """Return the influence under weights that were solved to balance the covariates' means.

    It comes from stacking those conditions with the effect. Let u be a unit's influence through
    its weight w, were the weights known, and let mu be the regression of u / w on the covariates
    in its arm, weighted by w. Each unit of that arm then loses w mu(x), and each unit of the target
    gains mu(x). Without adjustment, mu is the regression of the outcome, as for an augmented
    estimator (Zhao and Percival 2017).
    """
    terms = influence_terms(matching, means, gradient, ByArm(None, None))
    influence = matching.by_row(lambda k: terms[k].of_weight + terms[k].of_target, 0.0)
    in_target = matching.by_row(lambda k: matching.arms[k].target(), 0.0)
    # An arm that is itself the target keeps its weights.
    for k in (k for k in ARMS if matching.arms[k].usage.any()):
        arm, weights = matching.arms[k].arm, matching.arms[k].weights()
        whole = weighted(weights, arm.weights)
        basis = orthonormal_basis(covariates[arm.rows], whole)
        coefficients = weighted(terms[k].of_weight, arm.weights) @ basis.matrix / whole.sum()
        mu = coefficients[0] + row_products(covariates, basis.slopes(coefficients), basis.centre)
        influence += in_target * mu
        influence[arm.rows] -= weights * mu[arm.rows]
    return of_units(matching, for_each_arm(lambda k: influence[matching.arms[k].arm.rows]))
