"""The sandwich of a weighted estimate, stacked with the equations of its score.

Each unit's influence gains D'I^-1 s: the effect's derivative in the score's coefficients, through
all the weights, times the unit's own influence on those coefficients.
"""

import numpy as np

from calmatch._base.arrays import total, weighted
from calmatch._base.by_arm import ARMS, ByArm
from calmatch._effects.means import Means
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._matching.weights import TILTS
from calmatch._score import links
from calmatch._score.likelihood import inverse_curvature
from calmatch._score.score import ScoreFit
from calmatch._variance.fixed_weights import influence_terms
from calmatch._variance.units import Group, UnitInfluence


def with_fitted_weights(
    cohort: Cohort, matching: Matching, fit: ScoreFit, means: Means, gradient: ByArm[float]
) -> UnitInfluence:
    """Return the influence of every row that fitted the score, trimmed ones too."""
    terms, tilt = (
        influence_terms(matching, means, gradient, ByArm(None, None)),
        TILTS[matching.estimand],
    )
    chance = links.probability(fit.link, fit.linear_predictor)
    known, slopes = np.zeros(cohort.size), np.zeros(cohort.size)
    for k in ARMS:
        rows, (of_weight, of_target) = matching.arms[k].arm.rows, terms[k]
        known[rows] = of_weight + of_target
        slopes[rows] = of_weight * tilt.slopes(chance[rows], k)
        if matching.arms[k].tilt is not None:
            slopes[rows] += of_target * tilt.slopes(chance[rows])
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
