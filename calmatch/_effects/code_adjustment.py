"""Adjustment for the codes that predict an outcome. No step makes the codes dense.

A lasso for the treatment drops codes that predict the treatment weakly, however well they predict
the outcome. So a second lasso, of the outcome, chooses codes (Belloni, Chernozhukov and Hansen
2014). It keeps a code x if, for the residuals r,

    |sum(x r)| > t * sqrt(n) * SD(x) * SD(r),

where t is 2.5, or more if there are so many codes that useless ones would crowd in. Each arm is
then regressed on the kept codes, as in `adjustment.py`.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, weighted
from calmatch._base.by_arm import ARM_NAMES, ARMS, ByArm, for_each_arm, other
from calmatch._base.errors import CalmatchError
from calmatch._effects.adjustment import Adjustment
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._models.basis import orthonormal_basis
from calmatch._models.sequential_least_squares import slopes_in_turn
from calmatch._score.lasso import column_sums
from calmatch._score.penalised import Columns, fit_lasso

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_LEAST_THRESHOLD = 2.5
# One useless code may be kept for so many rows. Each takes some noise out of the residuals.
_ROWS_FOR_A_USELESS_CODE = 600
# The score's solver fits a logit, which is linear for a response with this SD around one half.
_RESPONSE_SD, _TOLERANCE = 0.05, 1e-3
_ROUNDING = 1e-12


def threshold(rows: int, codes: int) -> float:
    """Return t."""
    from scipy.special import ndtri

    useless = min(max(rows / _ROWS_FOR_A_USELESS_CODE, 1) / codes, 1)
    return max(_LEAST_THRESHOLD, float(-ndtri(useless / 2)))


def predictive_codes(codes: "csr_matrix", terms: Floats, values: Floats, copies: Floats) -> Ints:
    """Return the places of the codes that a lasso of some values keeps. The terms are free."""
    shares = copies / copies.sum()
    dense = np.asfortranarray(orthonormal_basis(terms, copies).matrix)
    residuals = values - dense @ ((shares * values) @ dense)
    if not (spread := np.sqrt(shares @ residuals**2)) > _ROUNDING * np.abs(values).max():
        return np.empty(0, dtype=np.intp)
    residuals /= spread
    means, squares = (column_sums(codes, shares, power) for power in (1, 2))
    # With a rare outcome, one event among a code's few holders would pass for a strong effect.
    weighted_means, weighted_squares = (
        column_sums(codes, shares * residuals**2, power) for power in (1, 2)
    )
    robust = weighted_squares - 2 * means * weighted_means + means**2
    varies = np.flatnonzero(squares - means**2 > _ROUNDING * squares)
    sds = np.sqrt(np.maximum(squares - means**2, robust)[varies])
    if not len(varies):
        return varies
    columns = Columns(
        dense=dense,
        sparse=codes if len(varies) == len(means) else codes[:, varies],
        costs=np.r_[np.zeros(dense.shape[1]), sds],
        moments=np.array([means[varies], squares[varies]]),
    )
    penalty = threshold(int(copies.sum()), len(varies)) * _RESPONSE_SD * np.sqrt(copies.sum())
    response, start = 0.5 + _RESPONSE_SD * residuals, np.zeros(len(columns.costs))
    coefficients = fit_lasso(columns, response, copies, penalty, start, _TOLERANCE)
    return varies[coefficients[dense.shape[1] :] != 0]


def beside_terms(terms: Floats, codes: "csr_matrix") -> "csr_matrix":
    """Join the terms, centred, and some codes in one sparse matrix."""
    from scipy.sparse import csr_matrix, hstack

    return hstack([csr_matrix(terms - terms.mean(axis=0)), codes], format="csr")


def centred_squares(matrix: "csr_matrix", weights: Floats) -> tuple[Floats, Floats]:
    """Return the columns' weighted means, and X'WX about them."""
    centre = matrix.T @ weights / weights.sum()
    raw = (matrix.T @ matrix.multiply(weights[:, None]).tocsr()).toarray()
    squares = raw - weights.sum() * np.outer(centre, centre)
    varies = np.diag(squares) > _ROUNDING * np.diag(raw)
    return centre, squares * np.outer(varies, varies)


def _regress(matrix: "csr_matrix", matching: Matching, k: int, values: Floats) -> Adjustment:
    """Regress on the units used as matches, weighted by their use."""
    side, arm, fitting = matching.arms[k], matching.arms[k].arm, matching.fitting_weights(k)
    weights, of_arm = weighted(fitting, arm.weights), matrix[arm.rows]
    if (used := arm.sum_over_units(fitting > 0)) <= 2 * matrix.shape[1]:
        raise CalmatchError(
            f"{matrix.shape[1]:,} terms and codes predict the outcome, which is too many for the "
            f"{used:,.0f} {ARM_NAMES[k]} unit(s) used as matches. Leave flexible out, or use more "
            "matches for each person."
        )
    centre, squares = centred_squares(of_arm, weights)
    inverse = slopes_in_turn(squares, np.eye(len(squares)))
    centred = values[arm.rows] - np.average(values[arm.rows], weights=weights)
    slopes = inverse @ (of_arm.T @ (weights * centred))

    # The columns of the units that sought these matches, less those of the matches.
    seekers, net = matching.arms[other(k)], np.zeros(matching.rows)
    net[seekers.arm.rows] = weighted(seekers.target(), seekers.arm.weights)
    net[arm.rows] = -weighted(side.usage, arm.weights)
    direction = inverse @ (matrix.T @ net - net.sum() * centre)

    # (x - centre)' inverse (x - centre), multiplied out so that x stays sparse.
    distances = centre @ inverse @ centre - 2 * (of_arm @ (inverse @ centre))
    for part in blocks(*of_arm.shape):
        distances[part] += np.ravel(of_arm[part].multiply(of_arm[part] @ inverse).sum(axis=1))
    return Adjustment(
        prediction=matrix @ slopes - centre @ slopes,
        extra_weight=fitting * (of_arm @ direction - centre @ direction),
        leverage=weighted(fitting * distances, arm.sampling_weights),
    )


def with_codes(
    learned: ByArm[Adjustment] | None, cohort: Cohort, matching: Matching, values: Floats
) -> ByArm[Adjustment]:
    """Add a regression on the terms and the predictive codes to any learned predictions."""
    assert cohort.design is not None
    assert cohort.lasso is not None
    assert cohort.lasso.codes is not None
    codes, terms = cohort.lasso.codes.of_rows(cohort.kept), cohort.design.matrix
    predictions = for_each_arm(
        lambda k: np.zeros(cohort.size) if learned is None else learned[k].prediction
    )
    rows = np.sort(np.concatenate([side.arm.rows for side in matching.arms]))
    # An arm that supplies no matches has borrowed the other's predictions, which the terms mend.
    remainders = values - np.where(cohort.treated, predictions.treated, predictions.control)
    chosen = predictive_codes(
        codes[rows],
        np.c_[cohort.treated, terms][rows],
        remainders[rows],
        weighted(np.ones(cohort.size), cohort.frequency)[rows],
    )
    matrix = beside_terms(terms, codes[:, chosen])

    def of_arm(k: int) -> Adjustment:
        fit = _regress(matrix, matching, k, values - predictions[k])
        by_fold = None if learned is None else learned[k].by_fold
        return replace(
            fit,
            prediction=predictions[k] + fit.prediction,
            by_fold=None if by_fold is None else by_fold + fit.prediction,
            codes=len(chosen),
        )

    fits = {k: of_arm(k) for k in ARMS if matching.arms[k].usage.any()}
    # An arm that supplies no matches needs no regression: any prediction cancels from its mean.
    return for_each_arm(
        lambda k: fits.get(k) or Adjustment(prediction=fits[other(k)].prediction, codes=len(chosen))
    )
