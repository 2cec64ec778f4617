"""Newton's method with step halving. Every likelihood in the package is maximised here.

From coefficients b, with gradient U and information I, the next are b + I^-1 U. A step that
lowers the likelihood, or leaves its domain, is halved until it does not.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, listing

_MOST_ITERATIONS, _MOST_HALVINGS = 100, 50
# The Newton decrement U' I^-1 U is the squared length of a step in standard errors. Below the first
# bound the fit has converged. Below the second, steps that shrink only slowly lead to infinity.
_CONVERGED, _FLAT, _SLOWLY = 1e-13, 1e-7, 0.1
# Near the maximum, two values of the likelihood differ by this share through rounding alone.
_ROUNDING = 1e-11
# A direction with under this share of the greatest information has none.
_SINGULAR = 1e-15


class Likelihood(Protocol):
    """A log-likelihood at some coefficients. Outside its domain, the value is not finite."""

    value: float

    def gradient(self) -> Floats:
        """Return the first derivative."""

    def information(self) -> Floats:
        """Return minus the second."""


_Likelihood = TypeVar("_Likelihood", bound=Likelihood)


class Iterate(NamedTuple, Generic[_Likelihood]):
    """Some coefficients, the likelihood there, and the full step that would follow."""

    coefficients: Floats
    likelihood: _Likelihood
    inverse_information: Floats
    step: Floats


class NoConvergenceError(CalmatchError):
    """A likelihood's maximum was not reached."""


def no_convergence(names: tuple[str, ...], remedy: str = "") -> NoConvergenceError:
    """Say that a fit failed."""
    return NoConvergenceError(
        f"The model with {listing(names)} did not converge. "
        + (remedy or "Look for extreme values, merge rare levels, or use fewer terms.")
    )


def inverse_of(information: Floats) -> Floats:
    """Invert an information matrix, in the directions in which it is not 0."""
    sizes, directions = np.linalg.eigh(information)
    is_informed = sizes > _SINGULAR * sizes.max(initial=0)
    directions = directions[:, is_informed]
    return np.asarray(directions / sizes[is_informed] @ directions.T)


def newton_iterates(
    likelihood_at: Callable[[Floats], _Likelihood], start: Floats
) -> Iterator[Iterate[_Likelihood]]:
    """Yield the start and each later iterate, for as long as a step can be taken."""
    coefficients, likelihood = start, likelihood_at(start)
    while np.isfinite(likelihood.information()).all():
        inverse = inverse_of(likelihood.information())
        step = inverse @ likelihood.gradient()
        yield Iterate(coefficients, likelihood, inverse, step)
        least = likelihood.value - _ROUNDING * abs(likelihood.value)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                likelihood = likelihood_at(coefficients + step)
            if np.isfinite(likelihood.value) and likelihood.value >= least:
                break
            step = step / 2
        else:
            return
        coefficients = coefficients + step


def newton_raphson(
    likelihood_at: Callable[[Floats], _Likelihood],
    start: Floats,
    mean_weight: float,
    names: tuple[str, ...],
) -> Iterate[_Likelihood]:
    """Return the maximum. If it lies at infinity, the step that is left points the way there.

    `mean_weight` is the unit of the likelihood, so that the weights' scale changes nothing.
    """
    previous = np.inf
    for iterate in islice(newton_iterates(likelihood_at, start), _MOST_ITERATIONS):
        decrement = float(iterate.step @ iterate.likelihood.gradient()) / mean_weight
        if decrement < _CONVERGED or _SLOWLY * previous < decrement < _FLAT:
            return iterate
        previous = decrement
        # A likelihood can hold arrays as large as the data, so only one is kept at a time.
        del iterate
    raise no_convergence(names)
