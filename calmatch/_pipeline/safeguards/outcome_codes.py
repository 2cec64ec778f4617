"""Whether a lasso score leaves what predicts the outcome unbalanced enough to move an answer.

Adjusting for a strong predictor moves an estimate by chance too, even if nothing is biased. So the
arms must also differ clearly in the outcome that the codes predict.
"""

import numpy as np

from calmatch._base.arrays import sum_by
from calmatch._base.errors import ModelWarning, listing, warn
from calmatch._effects.code_adjustment import (
    beside_terms,
    centred_squares,
    predictive_codes,
    threshold,
)
from calmatch._inputs.codes import Codes
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._models.sequential_least_squares import slopes_in_turn
from calmatch._pipeline.safeguards.guarded import Guarded, Residuals
from calmatch._pipeline.safeguards.imbalance import CLEAR_IMBALANCE, imbalance, imbalance_in_terms
from calmatch._score.omissions import Columns

# The shift must be this many standard errors.
_LARGE_SHIFT = 0.75
# Beyond so many rows, the lasso is fitted only if a rough statistic reaches this.
_LARGE_COHORT, _WORTH_FITTING = 50_000, 1.2
_NAMED = 5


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


def _remedy(answer: Guarded, option: str) -> str:
    if answer.takes_learners:
        return f"Pass {option}=True to estimate(), which adjusts for them."
    return (
        "Make them terms of a model in regress(). Or ask estimate() for a difference, or a risk "
        f"with at=, and pass {option}=True, which adjusts for them."
    )


def check_lasso_terms(answer: Guarded) -> None:
    """Warn if a lasso score leaves the formula's own terms unbalanced enough to move the answer.

    A penalised term may be dropped, as a code is. An unpenalised one may be corrected too far:
    useless codes raise the treated people's scores by chance, and their matches make up for that.
    """
    lasso, design = answer.study.cohort.lasso, answer.study.cohort.design
    if answer.has_learners or lasso is None or design is None or not design.names:
        return
    shifts = answer.shifts(Columns.of_matrix(design.matrix))
    # Only what loose matches do not explain is the lasso's doing, and that may offset their bias.
    shift = min(abs(shifts.sum()), abs(shifts.sum() + answer.leftover_bias()))
    if not shift > _LARGE_SHIFT:
        return
    if lasso.penalises_terms and imbalance_in_terms(answer, design.matrix) < CLEAR_IMBALANCE:
        return
    worst = np.array(design.names)[np.argsort(-shifts * np.sign(shifts.sum()))]
    warn(
        ModelWarning,
        f"The lasso score leaves the formula's terms unbalanced ({listing(worst, _NAMED)}), and "
        f"adjusting for them moves the {answer.noun} by {shift:.1f} standard errors. "
        + _remedy(answer, "bias_adjust"),
        limit="The arms still differed in covariates that predict the outcome, so the result may "
        "be biased.",
    )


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
    if imbalance(answer, predicted) < CLEAR_IMBALANCE:
        return
    shifts = answer.shifts(Columns.of_matrix(np.c_[terms, predicted]))
    if not (shift := abs(shifts.sum() + answer.leftover_bias())) > _LARGE_SHIFT:
        return
    biases = slopes * study.code_sums.imbalances[chosen]
    worst = chosen[np.argsort(-biases * np.sign(biases.sum()))]
    warn(
        ModelWarning,
        "The arms still differ in the codes that predict the outcome "
        f"({listing(codes.names[worst], _NAMED)}), and adjusting for them moves the "
        f"{answer.noun} by {shift:.1f} standard errors. {_remedy(answer, 'flexible')}",
        limit="The arms still differed in recorded codes that predict the outcome, so the result "
        "may be biased.",
    )
