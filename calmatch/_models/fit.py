"""What every regression gives, and Newton's method for those that we fit ourselves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, listing
from calmatch._models.basis import Basis

_ITERATIONS, _HALVINGS = 60, 40
# The squared length of a step in standard errors. Below the first the fit has converged. Below the
# second, steps that shrink only slowly are on their way to infinity.
_CONVERGED, _FLAT, _SLOWLY = 1e-13, 1e-7, 0.1
# A last step that still moves a term's part of the predictor this much will never end.
_STILL_MOVING = 0.02


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A fit on whitened columns. `transform` takes their coefficients to the model's own."""

    names: tuple[str, ...]
    basis: Basis
    whitened: Floats
    inverse_information: Floats
    # Each row's weighted gradient, in the whitened coefficients. It is computed on demand.
    scores: Callable[[], Floats]
    # For each name, +1 or -1 if its coefficient is infinite, and otherwise 0.
    diverging: Floats
    dispersion: float = 1.0

    @cached_property
    def transform(self) -> Floats:
        """The matrix from whitened coefficients to those of `names`."""
        return to_own_scale(self.basis)

    @property
    def redundant(self) -> list[int]:
        """The places of the names that earlier columns span."""
        return [k + self.basis.intercept for k in self.basis.redundant]

    @property
    def coefficients(self) -> Floats:
        """The coefficients as the fit left them, with 0 for the redundant."""
        return self.transform @ self.whitened

    @cached_property
    def influence(self) -> Floats:
        """Each row's influence on the whitened coefficients."""
        return self.scores() @ self.inverse_information


def to_own_scale(basis: Basis) -> Floats:
    """Return the matrix that undoes the whitening, with any intercept first."""
    if not basis.intercept:
        return basis.transform
    slopes = np.c_[np.zeros(len(basis.transform)), basis.transform]
    constant = np.r_[1, -basis.centre @ basis.transform]
    return np.vstack([constant, slopes])


def diverging_terms(basis: Basis, matrix: Floats, last_step: Floats) -> Floats:
    """Return the sign of each coefficient that a further step would still move."""
    step = to_own_scale(basis) @ last_step
    ranges = np.r_[[1.0] * basis.intercept, np.ptp(matrix, axis=0)]
    return np.sign(step) * (np.abs(step) * ranges > _STILL_MOVING)


def no_convergence(names: tuple[str, ...], remedy: str = "") -> CalmatchError:
    """Say that a fit failed."""
    return CalmatchError(
        f"The model with {listing(names)} did not converge. "
        + (remedy or "Look for extreme values, merge rare levels, or use fewer terms.")
    )


class Likelihood(Protocol):
    """A log-likelihood at some coefficients."""

    value: float

    def gradient(self) -> Floats:
        """Return the first derivative."""

    def information(self) -> Floats:
        """Return minus the second."""


_At = TypeVar("_At", bound=Likelihood)


def newton_raphson(
    likelihood: Callable[[Floats], _At], start: Floats, mean_weight: float, names: tuple[str, ...]
) -> tuple[Floats, _At, Floats, Floats]:
    """Return the maximum, the likelihood there, its inverse information, and the step left."""
    coefficients, at, previous = start, likelihood(start), np.inf
    for _ in range(_ITERATIONS):
        gradient = at.gradient()
        inverse = np.linalg.pinv(at.information(), 1e-14, hermitian=True)
        step = inverse @ gradient
        length = float(step @ gradient) / mean_weight
        if length < _CONVERGED or _SLOWLY * previous < length < _FLAT:
            return coefficients, at, inverse, step
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):
                moved = likelihood(coefficients + step)
            # Near the maximum, the two differ by rounding alone.
            if np.isfinite(moved.value) and moved.value >= at.value - 1e-11 * abs(at.value):
                break
            step = step / 2
        else:
            break
        coefficients, at, previous = coefficients + step, moved, length
    raise no_convergence(names)
