"""Whether late entry undoes the balance.

A design balances people as they enter. The frail then die first, so an arm that entered earlier is
the healthier at any later time. That needs arms that enter at different times, and covariates
that predict what the answer leaves unexplained of the outcome.
"""

import math

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import BiasWarning, warn
from calmatch._designs.code_sums import contrast_weights
from calmatch._models.basis import orthonormal_basis
from calmatch._pipeline.safeguards.guarded import Guarded
from calmatch._pipeline.safeguards.imbalance import imbalance

# The arms' mean entry must differ by so many SDs, and by so many standard errors.
_LARGE_GAP, _CLEAR_GAP = 0.1, 3.0
# Covariates that matter enough to bias the answer pass a strict test.
_LEVEL = 0.001


def _predict_the_outcome(answer: Guarded, terms: Floats) -> bool:
    """Test n R^2 of the answer's residuals, which is chi-squared if the terms predict nothing."""
    from scipy.special import chdtri

    rows, residuals = answer.residuals()
    basis = orthonormal_basis(terms[rows], None).matrix
    residuals = residuals - residuals.mean()
    explained = np.sum((residuals @ basis) ** 2) / len(rows)
    df = basis.shape[1] - 1
    return bool(df > 0 and explained > chdtri(df, _LEVEL) * residuals.var())


def check_late_entry(answer: Guarded) -> None:
    """Warn if the arms enter at different times, and that can matter."""
    study, design, entry = answer.study, answer.study.cohort.design, answer.entry_times()
    if entry is None or (design is None and study.score is None):
        return
    weights = answer.row_weights()
    entry = np.where(weights > 0, entry, 0)
    spread = math.sqrt(np.cov(entry, aweights=weights, ddof=0))
    gap = abs(contrast_weights(study.cohort.treated, weights) @ entry)
    if not (gap > _LARGE_GAP * spread > 0 and imbalance(answer, entry) > _CLEAR_GAP):
        return
    terms = design.matrix if design is not None and design.names else study.matched_on()
    if terms.shape[1] and _predict_the_outcome(answer, terms):
        warn(
            BiasWarning,
            f"The arms enter at different times (by {gap / spread:.2f} standard deviations), so "
            "one has had longer to lose its frailest people, and those at risk are no longer "
            f"balanced. The {answer.noun} may be biased. Add the time of entry to the design's "
            "formula, or adjust for the covariates in regress().",
            limit="The arms came under observation at different times, so those at risk may not "
            "be comparable.",
        )
