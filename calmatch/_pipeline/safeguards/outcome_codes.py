"""Whether the codes that predict the outcome are unbalanced enough to move an answer.

Adjusting for a strong predictor moves an estimate by chance too, even if nothing is biased. So the
arms must also differ clearly in the outcome that the codes predict.
"""

import numpy as np

from calmatch._base.arrays import Floats, sum_by, weighted
from calmatch._base.errors import ModelWarning, listing, warn
from calmatch._designs.code_sums import contrast_weights
from calmatch._effects.code_adjustment import (
    beside_terms,
    centred_squares,
    predictive_codes,
    threshold,
)
from calmatch._inputs.codes import Codes
from calmatch._models.basis import orthonormal_basis
from calmatch._models.in_turn import slopes_in_turn
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.safeguards.guarded import Guarded, Residuals
from calmatch._score.omissions import Columns

# The shift must be this many standard errors, and the imbalance this many of its own.
_LARGE_SHIFT, _CLEAR_IMBALANCE = 0.75, 2.0
# Beyond so many rows, the lasso is fitted only if a rough statistic reaches this.
_LARGE_COHORT, _WORTH_FITTING = 50_000, 1.2
_CODES_NAMED = 5


def _rough_imbalance(answer: Guarded, codes: Codes, residuals: Residuals) -> float:
    """Test the imbalance in one pass over the codes, as if they were unrelated to each other."""
    cohort, sums = answer.study.cohort, answer.study.code_sums
    centred, count = residuals.values - residuals.values.mean(), len(residuals.rows)
    by_row = sum_by(cohort.positions(residuals.rows), centred, codes.matrix.shape[0])
    slopes = ratio_or_zero(codes.matrix.T @ by_row, count * sums.variances)
    bar = threshold(count, len(slopes)) * centred.std()
    slopes *= np.abs(slopes) * np.sqrt(count * sums.variances) > bar
    noise = np.sqrt(slopes**2 @ sums.imbalance_variances)
    return float(abs(slopes @ sums.imbalances) / noise) if noise > 0 else 0.0


def _imbalance(answer: Guarded, predicted: Floats) -> float:
    """Return the arms' difference in a prediction, over what chance would leave given the score."""
    study, cohort = answer.study, answer.study.cohort
    contrast = contrast_weights(cohort.treated, study.matching.row_weights())
    shares = np.abs(contrast) / np.abs(contrast).sum()
    basis = orthonormal_basis(study.matched_on(), shares).matrix
    terms = contrast * (predicted - basis @ ((shares * predicted) @ basis))
    if answer.clusters is not None:
        variance = np.sum(sum_by(answer.clusters.codes, terms) ** 2)
    else:
        variance = ratio_or_zero(terms**2, weighted(np.ones(cohort.size), cohort.frequency)).sum()
    return float(abs(terms.sum()) / np.sqrt(variance)) if variance > 0 else 0.0


def check_outcome_codes(answer: Guarded) -> None:
    """Warn if adjusting for the codes that predict the outcome would clearly move the answer."""
    study, cohort = answer.study, answer.study.cohort
    if answer.has_learners or (codes := study.codes) is None:
        return
    assert cohort.design is not None
    residuals = answer.residuals()
    if cohort.size > _LARGE_COHORT and _rough_imbalance(answer, codes, residuals) < _WORTH_FITTING:
        return
    matrix, terms, rows = codes.of_rows(cohort.kept), cohort.design.matrix, residuals.rows
    copies = np.ones(len(rows)) if cohort.frequency is None else cohort.frequency[rows]
    chosen = predictive_codes(matrix[rows], terms[rows], residuals.values, copies)
    if not len(chosen):
        return
    columns = beside_terms(terms[rows], matrix[rows][:, chosen])
    centred = copies * (residuals.values - np.average(residuals.values, weights=copies))
    slopes = slopes_in_turn(centred_squares(columns, copies)[1], columns.T @ centred)[
        -len(chosen) :
    ]
    predicted = matrix[:, chosen] @ slopes
    if _imbalance(answer, predicted) < _CLEAR_IMBALANCE:
        return
    shifts = answer.shifts(Columns.of_matrix(np.c_[terms, predicted]))
    if not (shift := abs(shifts.sum() + answer.leftover_bias())) > _LARGE_SHIFT:
        return
    biases = slopes * study.code_sums.imbalances[chosen]
    worst = chosen[np.argsort(-biases * np.sign(biases.sum()))]
    remedy = (
        "Pass flexible=True to estimate(), which adjusts for them."
        if answer.takes_learners
        else "Ask estimate() for a difference, or a risk with at=, and pass flexible=True, which "
        "adjusts for them. Or make them columns of the data, and add those to the score's formula."
    )
    warn(
        ModelWarning,
        "The arms still differ in the codes that predict the outcome "
        f"({listing(codes.names[worst], _CODES_NAMED)}), and adjusting for them moves the "
        f"{answer.noun} by {shift:.1f} standard errors. {remedy}",
        limit="The arms still differed in recorded codes that predict the outcome, so the result "
        "may be biased.",
    )
