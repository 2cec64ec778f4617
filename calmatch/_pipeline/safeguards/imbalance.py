"""Whether the arms differ in a prediction of the outcome by more than chance explains."""

import numpy as np

from calmatch._base.arrays import Floats, sum_by, weighted
from calmatch._designs.code_sums import contrast_weights
from calmatch._models.basis import orthonormal_basis
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.safeguards.guarded import Guarded

# In its own standard errors (p < 0.025).
CLEAR_IMBALANCE = 2.24


def imbalance(answer: Guarded, predicted: Floats) -> float:
    """Return the arms' difference in a prediction, over its standard error under fixed weights."""
    cohort = answer.study.cohort
    contrast = contrast_weights(cohort.treated, answer.row_weights())
    terms = contrast * (predicted - np.average(predicted, weights=np.abs(contrast)))
    if answer.clusters is not None:
        variance = np.sum(sum_by(answer.clusters.codes, terms) ** 2)
    else:
        variance = ratio_or_zero(terms**2, weighted(np.ones(cohort.size), cohort.frequency)).sum()
    return float(abs(terms.sum()) / np.sqrt(variance)) if variance > 0 else 0.0


def imbalance_in_terms(answer: Guarded, terms: Floats) -> float:
    """Return that of the prediction of the answer's residuals from some terms."""
    rows, values = answer.residuals()
    basis = orthonormal_basis(terms[rows], None)
    return imbalance(answer, terms @ basis.slopes(values @ basis.matrix / len(rows)))
