"""What every regression gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, take
from calmatch._models.basis import Basis

# A last step that still moves a term's part of the predictor this much will never end.
STILL_MOVING = 0.02
# One this short in the whitened coefficients cannot, which saves a pass over the rows.
_AT_REST = 1e-8


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A fit on whitened columns. `transform` takes their coefficients to the model's own."""

    names: tuple[str, ...]
    basis: Basis
    whitened: Floats
    log_likelihood: float
    inverse_information: Floats
    # The derivative of the weighted log-likelihood in each row's linear predictor.
    residuals: Callable[[], Floats]
    # Each row's weighted gradient, in the whitened coefficients. Each call makes a new array.
    scores: Callable[[], Floats]
    # The step that Newton's method would take next. It is about 0 unless a coefficient is infinite.
    last_step: Floats
    # For each name, +1 or -1 if its coefficient is infinite, and otherwise 0.
    diverging: Floats
    dispersion: float = 1.0

    @cached_property
    def transform(self) -> Floats:
        """The matrix from whitened coefficients to those of `names`."""
        return to_model_scale(self.basis)

    @property
    def redundant(self) -> list[int]:
        """The places of the names that earlier columns span."""
        return [k + self.basis.intercept for k in self.basis.redundant]

    @property
    def coefficients(self) -> Floats:
        """The coefficients as the fit left them, with 0 for the redundant."""
        return self.transform @ self.whitened

    def centres(self, strata: Ints | None) -> Floats:
        """Return what the fit subtracts from the columns of rows in some strata."""
        return self.basis.centre

    def whiten(self, matrix: Floats, strata: Ints | None) -> Floats:
        """Put other rows on the scale of the fit."""
        first = int(self.basis.intercept)
        whitened = np.ones((len(matrix), len(self.whitened)), order="F")
        for part in blocks(*matrix.shape):
            centred = matrix[part] - self.centres(take(strata, part))
            whitened[part, first:] = (self.basis.transform.T @ centred.T).T
        return whitened

    @property
    def influence(self) -> Floats:
        """Each row's influence on the whitened coefficients: its score times I^-1."""
        influence = self.scores()
        for part in blocks(*influence.shape):
            influence[part] = (self.inverse_information @ influence[part].T).T
        return influence


def to_model_scale(basis: Basis) -> Floats:
    """Return the matrix that undoes the whitening, with any intercept first."""
    if not basis.intercept:
        return basis.transform
    slopes = np.c_[np.zeros(len(basis.transform)), basis.transform]
    constant = np.r_[1, -basis.centre @ basis.transform]
    return np.vstack([constant, slopes])


def diverging_terms(basis: Basis, matrix: Floats, last_step: Floats) -> Floats:
    """Return the sign of each coefficient that a further step would still move."""
    step = to_model_scale(basis) @ last_step
    if np.abs(last_step).max(initial=0) < _AT_REST:
        return np.zeros(len(step))
    ranges = np.r_[[1.0] * basis.intercept, np.ptp(matrix, axis=0)]
    return np.sign(step) * (np.abs(step) * ranges > STILL_MOVING)
