"""The logit or probit model of the treatment, fitted by maximum likelihood.

With very skewed covariates the maximum can lie far out, so the likelihood's height cannot tell it
from separation. The fit therefore watches how each of Newton's steps moves the rows.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from calmatch._base.arrays import Bools, Floats, blocks, cross_product, row_products, take, weighted
from calmatch._base.errors import CalmatchError
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import Basis, orthonormal_basis
from calmatch._models.glm_likelihood import GlmLikelihood, GlmRows, logit_terms, probit_terms
from calmatch._models.newton import newton_iterates
from calmatch._score.score import ScoreFit

# An outlier of 1e10 SDs takes about 50 steps, each moving its predictor by 1.
_ITERATIONS = 70
# A step this small, relative to 1 + |t|, leaves an error of about its square.
_CONVERGED = 1e-7
# Past this condition number, the columns are whitened again under the current weights.
_WORST_CONDITION = 1e8
# A step whose worst move the wrong way is under this share of its best separates the arms:
# surely at the first share, and at the second if no maximum turns up after it.
_ROUNDING, _NEARLY_NONE = 1e-10, 1e-6
# A pilot fit on about this many rows saves half the passes over all of them.
_PILOT_ROWS, _PILOT_ROWS_A_COLUMN, _LEAST_THINNING = 20_000, 100, 4
_ROW_TERMS = {"logit": logit_terms, "probit": probit_terms}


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


def _iterates(
    link: str, design: ModelMatrix, start: Maximum, treated: Bools, weights: Floats | None
) -> Iterator[tuple[Maximum, Floats, Floats]]:
    """Yield each fit on the way up, its predictor, and the step that would follow."""
    terms_of, response, whitened_again = _ROW_TERMS[link], treated * 1.0, None
    while True:
        # Newton's method runs in one basis for as long as that stays well conditioned.
        rows = GlmRows(
            matrix=start.basis.matrix,
            response=response,
            weights=weights,
            offset=start.predictor(design.matrix),
        )
        width = rows.matrix.shape[1]
        iterates = newton_iterates(partial(GlmLikelihood, rows, terms_of), np.zeros(width))
        for number, (coefficients, likelihood, _, step) in enumerate(iterates):
            fit, sizes = start.moved(coefficients), np.linalg.eigvalsh(likelihood.information())
            is_fresh = number == 0 and start is whitened_again
            if not (is_fresh or sizes[0] * _WORST_CONDITION > sizes[-1]):
                break
            yield fit, likelihood.predictor, step
        else:
            return
        curvature = weighted(terms_of(response, likelihood.predictor).curvature, weights)
        if not curvature.any():
            return
        basis = orthonormal_basis(design.matrix, curvature, design.intercept)
        if basis.matrix.shape[1] != width:
            return
        start = whitened_again = replace(fit, basis=basis)


def _is_settled(predictor: Floats, moves: Floats) -> bool:
    return all(
        np.all(np.abs(moves[part]) <= _CONVERGED * (1 + np.abs(predictor[part])))
        for part in blocks(len(moves))
    )


def _maximise(
    link: str, design: ModelMatrix, start: Maximum, treated: Bools, weights: Floats | None
) -> Maximum:
    signs, counted = np.where(treated, 1.0, -1.0), slice(None) if weights is None else weights > 0
    separation = None
    for fit, predictor, step in islice(
        _iterates(link, design, start, treated, weights), _ITERATIONS
    ):
        if (signs * predictor)[counted].min() > 0:
            # Every row is on its own side, so the coefficients themselves separate the arms.
            raise Separation(fit.slopes, np.sign(predictor))
        moves = fit.basis.matrix @ step
        if _is_settled(predictor, moves):
            return fit.moved(step)
        gains = (signs * moves)[counted]
        worst, best = -gains.min(), gains.max()
        if worst < _NEARLY_NONE * best:
            separation = Separation(fit.basis.slopes(step), moves)
            if worst < _ROUNDING * best:
                break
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
            start = replace(
                _maximise(link, part, thin, treated[few], take(weights, few)), basis=basis
            )
    return _maximise(link, design, start, treated, weights)


def inverse_curvature(fit: ScoreFit, treated: Bools) -> Floats:
    """Invert the observed information. For a logit, that is Fisher's."""
    if fit.link == "logit":
        return fit.inverse_information
    curvature = probit_terms(treated * 1.0, fit.linear_predictor).curvature
    return np.linalg.pinv(
        cross_product(fit.basis, weighted(curvature, fit.weights)), hermitian=True
    )
