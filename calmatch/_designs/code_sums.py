"""Sums of the codes that depend on no outcome, so that a sample makes them once."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, sum_by
from calmatch._inputs.codes import Codes
from calmatch._inputs.cohort import Cohort
from calmatch._score.lasso import column_sums


@dataclass(frozen=True, kw_only=True)
class CodeSums:
    """Each code's variance, the arms' difference in its mean, and that difference's variance."""

    variances: Floats
    imbalances: Floats
    imbalance_variances: Floats


def contrast_weights(treated: np.ndarray, weights: Floats) -> Floats:
    """Return weights that take the treated arm's mean less the control arm's."""
    totals = sum_by(treated.astype(np.intp), weights, 2)
    return np.where(treated, weights / totals[1], -weights / totals[0])


def code_sums(cohort: Cohort, codes: Codes, weights: Floats) -> CodeSums:
    """Sum the codes under a design's weights."""
    matrix, contrast = codes.of_rows(cohort.kept), contrast_weights(cohort.treated, weights)
    shares = np.full(cohort.size, 1 / cohort.size)
    means = column_sums(matrix, shares, 1)
    variances = np.maximum(column_sums(matrix, shares, 2) - means**2, 0)
    copies = 1 if cohort.frequency is None else np.maximum(cohort.frequency, 1)
    return CodeSums(
        variances=variances,
        imbalances=column_sums(matrix, contrast, 1),
        imbalance_variances=variances * np.sum(contrast**2 / copies),
    )
