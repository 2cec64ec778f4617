"""The logit or probit fit, by Newton's method with step halving.

statsmodels' steps are not damped and keep one scaling, so it fails on very skewed covariates
where the likelihood has a maximum.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, cross_product, row_products, take, total, weighted
from calmatch._base.errors import CalmatchError
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import Basis, orthonormal_basis
from calmatch._score import links
from calmatch._score.score import ScoreFit

# An outlier of 1e10 SDs takes about 50 steps, each moving its predictor by 1.
_ITERATIONS = 70
# A step this small, relative to 1 + |t|, leaves an error of about its square.
_CONVERGED = 1e-7
# A step that moves no predictor by more than this cannot lower a logit's likelihood.
_SAFE_STEP = 1.0
_MOST_HALVINGS = 50
# Past this condition number, the columns are whitened again under the current weights.
_WORST_CONDITION = 1e8
# A step whose worst move the wrong way is under this share of its best separates the arms:
# surely at the first share, and at the second if no maximum turns up after it.
_ROUNDING, _NEARLY_NONE = 1e-10, 1e-6
# A pilot fit on about this many rows saves half the passes over all of them.
_PILOT_ROWS, _PILOT_ROWS_A_COLUMN, _LEAST_THINNING = 20_000, 100, 4


class Separation(Exception):
    """The likelihood rises for ever along `slopes`, which move the rows by `moves`."""

    def __init__(self, slopes: Floats, moves: Floats) -> None:
        self.slopes, self.moves = slopes, moves


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """The predictor is constant + (X - centre) @ slopes, and `basis` spans the same columns."""

    basis: Basis
    centre: Floats
    slopes: Floats
    constant: float

    def predictor(self, matrix: Floats) -> Floats:
        """Return t for each row."""
        values = row_products(matrix, self.slopes, self.centre)
        values += self.constant
        return values

    def moved(self, step: Floats) -> "Maximum":
        """Add a step, given in the coefficients of the basis."""
        basis = self.basis
        return Maximum(
            basis=basis,
            centre=basis.centre,
            slopes=self.slopes + basis.slopes(step),
            constant=self.constant
            + float((basis.centre - self.centre) @ self.slopes)
            + (step[0] if basis.intercept else 0.0),
        )


class _Derivatives(NamedTuple):
    """Of each row's log-likelihood in t: the first, and minus the second."""

    slope: Floats
    curvature: Floats


def _derivatives(link: str, signs: Floats, predictor: Floats) -> _Derivatives:
    from scipy.special import expit, log_ndtr

    margin = signs * predictor
    if link == "logit":
        miss = expit(-margin)
        return _Derivatives(signs * miss, miss * (1 - miss))
    mills = np.exp(links.log_slope(link, margin) - log_ndtr(margin))
    return _Derivatives(signs * mills, np.clip(mills * (mills + margin), 0, 1))


def _log_likelihood(link: str, margin: Floats, weights: Floats | None) -> float:
    from scipy.special import log_expit, log_ndtr

    return total((log_expit if link == "logit" else log_ndtr)(margin), weights)


def _step_length(link: str, margin: Floats, gain: Floats, weights: Floats | None) -> float:
    length, largest = 1.0, np.abs(gain).max()
    if largest <= _SAFE_STEP:
        return length
    before = _log_likelihood(link, margin, weights)
    for _ in range(_MOST_HALVINGS):
        after = _log_likelihood(link, margin + length * gain, weights)
        # Near the maximum, the two differ by rounding alone.
        if after >= before - 1e-12 * abs(before) or length * largest <= _SAFE_STEP:
            break
        length /= 2
    return length


def _climb(
    link: str, design: ModelMatrix, fit: Maximum, treated: Bools, weights: Floats | None
) -> Maximum:
    signs, counted = np.where(treated, 1.0, -1.0), slice(None) if weights is None else weights > 0
    predictor, separation = fit.predictor(design.matrix), None
    for _ in range(_ITERATIONS):
        slope, curvature = (weighted(d, weights) for d in _derivatives(link, signs, predictor))
        hessian = cross_product(fit.basis.matrix, curvature)
        sizes = np.linalg.eigvalsh(hessian)
        if not sizes[0] * _WORST_CONDITION > sizes[-1]:
            basis = (
                orthonormal_basis(design.matrix, curvature, design.intercept)
                if sizes[-1] > 0
                else None
            )
            if basis is None or basis.matrix.shape != fit.basis.matrix.shape:
                break
            fit = replace(fit, basis=basis)
            hessian = cross_product(basis.matrix, curvature)
        step = np.linalg.solve(hessian, slope @ fit.basis.matrix)
        moves = fit.basis.matrix @ step
        if np.all(np.abs(moves) <= _CONVERGED * (1 + np.abs(predictor))):
            return fit.moved(step)
        gain = signs * moves
        worst, best = -gain[counted].min(), gain[counted].max()
        if worst < _NEARLY_NONE * best:
            separation = Separation(fit.basis.slopes(step), moves)
            if worst < _ROUNDING * best:
                break
        length = _step_length(link, signs * predictor, gain, weights)
        fit, predictor = fit.moved(length * step), predictor + length * moves
        if (signs * predictor)[counted].min() > 0:
            # Every row is on its own side, so the coefficients themselves separate the arms.
            raise Separation(fit.slopes, np.sign(predictor))
    raise separation or CalmatchError(
        f"The {link} model for the score did not converge in {_ITERATIONS} iterations. "
        "Look for extreme covariate values or nearly separated arms, and simplify it."
    )


def maximise_likelihood(
    link: str, design: ModelMatrix, treated: Bools, weights: Floats | None
) -> Maximum:
    """Fit the model. Rows of weight 0 take no part, but get a row of the basis."""
    basis = orthonormal_basis(design.matrix, weights, design.intercept)
    if basis.matrix.shape[1] == 0:
        raise CalmatchError("The score model has no terms. Add covariates or an intercept.")
    start = Maximum(
        basis=basis, centre=basis.centre, slopes=np.zeros(len(design.names)), constant=0.0
    )
    thinning = len(treated) // max(_PILOT_ROWS, _PILOT_ROWS_A_COLUMN * basis.matrix.shape[1])
    if thinning >= _LEAST_THINNING:
        few = slice(None, None, thinning)
        part = ModelMatrix(np.asfortranarray(design.matrix[few]), design.names, design.intercept)
        thin = replace(start, basis=replace(basis, matrix=np.asfortranarray(basis.matrix[few])))
        with suppress(Separation, CalmatchError, ValueError):
            start = replace(_climb(link, part, thin, treated[few], take(weights, few)), basis=basis)
    return _climb(link, design, start, treated, weights)


def inverse_curvature(fit: ScoreFit, treated: Bools) -> Floats:
    """Invert the observed information. For a logit, that is Fisher's."""
    if fit.link == "logit":
        return fit.inverse_information
    curvature = _derivatives(fit.link, np.where(treated, 1.0, -1.0), fit.linear_predictor).curvature
    return np.linalg.pinv(
        cross_product(fit.basis, weighted(curvature, fit.weights)), hermitian=True
    )
