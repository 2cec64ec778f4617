"""The exact conditional likelihood of a logit, given each set's number of events (Cox 1970).

Let row j of a set have an event with chance p_j = expit(x_j'b + c), and let S count the events.
The set's likelihood is P(its outcomes) / P(S = m), whatever c is. P(S = m) is found by inverting
the characteristic function of S on N points z of the unit circle (Hong 2013):

    P(S = m) = mean over z of z^-m prod_j (1 - p_j + p_j z).

That sum also counts P(S = m +- N), so N is taken large enough for those to vanish. With c such
that S has a mean near m, all but about 15 of its terms vanish too. Time and memory are therefore
linear in the rows, where the usual recursion takes rows times events.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calmatch._base.arrays import Bools, Floats, Ints, blocks
from calmatch._base.errors import CalmatchError
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import within_strata, without_uninformed
from calmatch._models.fit import Fit, diverging_terms
from calmatch._models.glm_likelihood import logit_terms
from calmatch._models.newton import newton_raphson

Complexes = NDArray[np.complexfloating]
# A term of the inversion this small is lost in rounding.
_NEGLIGIBLE = 1e-18
_MOST_BISECTIONS = 100


class _Moments(NamedTuple):
    """Of some sets, given their numbers of events. T is the total of x over a set's events."""

    log_likelihood: float
    # Each row's chance of being one of its set's events.
    chances: Floats
    # The covariance of T, summed over the sets.
    information: Floats


def _tables(sets: Ints, event: Bools, width: int) -> Iterator[Ints]:
    """Yield the rows of the informative sets, in tables with a column for each set."""
    sizes, events = np.bincount(sets), np.bincount(sets, event)
    order, starts = np.argsort(sets, kind="stable"), np.cumsum(sizes) - sizes
    is_informative = (events > 0) & (events < sizes)
    shapes = np.where(is_informative, 2 * sizes + (events == 1), 0)
    for shape in np.unique(shapes[is_informative]):
        alike, size = np.flatnonzero(shapes == shape), shape // 2
        for part in blocks(len(alike), size * (width + 1)):
            yield order[starts[alike[part]] + np.arange(size)[:, None]]


def _totals(x: Floats, factors: Floats) -> Floats:
    """Sum x * factors within each set. The axes of x are column, row and set."""
    return np.asarray(np.einsum("prs,rs->ps", x, factors))


def _square(x: Floats, factors: Floats) -> Floats:
    """Sum x x' * factors over all rows."""
    flat = x.reshape(len(x), factors.size)
    return (flat * factors.ravel()) @ flat.T


def _with_one_event(predictor: Floats, x: Floats, event: Bools) -> _Moments:
    """Use the closed form exp(x'b) / sum exp(x'b). On pairs it is over three times as fast."""
    predictor = predictor - predictor.max(axis=0)
    odds = np.exp(predictor)
    chances = odds / odds.sum(axis=0)
    means = _totals(x, chances)
    value = np.sum(predictor * event) - np.log(odds.sum(axis=0)).sum()
    return _Moments(float(value), chances, _square(x, chances) - means @ means.T)


def _centred(predictor: Floats, events: Ints) -> Floats:
    """Add to each set's predictors the c at which about its number of events is expected."""
    from scipy.special import expit, logit

    level = logit(events / len(predictor))
    low, high = level - predictor.max(axis=0), level - predictor.min(axis=0)
    shift = level - predictor.mean(axis=0)
    for _ in range(_MOST_BISECTIONS):
        excess = expit(predictor + shift).sum(axis=0) - events
        if not (is_far := np.abs(excess) > 0.5).any():
            break
        low, high = np.where(excess < 0, shift, low), np.where(excess > 0, shift, high)
        shift = np.where(is_far, (low + high) / 2, shift)
    return np.asarray(predictor + shift)


def _inversion_terms(p: Floats, events: Ints) -> Iterator[tuple[Complexes, Complexes]]:
    """Yield each z's term of P(S = m), and q = p z / (1 - p + p z), the slope of its logarithm."""
    largest_sd = math.sqrt(np.max(np.sum(p * (1 - p), axis=0)))
    # By Bernstein's inequality, S is further than this from its mean with a chance of exp(-40).
    reach = min(len(p), math.ceil(28 + 9 * largest_sd))
    # An odd number of points avoids z = -1, where a factor can be 0.
    points = reach | 1
    for k in range(points // 2 + 1):
        angle = 2 * np.pi * k / points
        with_event = p * np.exp(1j * angle)
        factors = 1 - p + with_event
        # Each point but z = 1 also stands for its conjugate.
        term = factors.prod(axis=0) * np.exp(-1j * angle * events) * (2 if k else 1) / points
        if np.abs(term).max() < _NEGLIGIBLE:
            return
        yield term, with_event / factors


def _with_any_events(predictor: Floats, x: Floats, event: Bools) -> _Moments:
    """Average over z the moments that T would have if the rows were independent with chances q."""
    from scipy.special import expit

    events = event.sum(axis=0)
    predictor = _centred(predictor, events)
    p = expit(predictor)
    probability, chances, variances = np.zeros(len(events)), np.zeros(p.shape), np.zeros(p.shape)
    shifts = []
    for term, q in _inversion_terms(p, events):
        probability += term.real
        chances += (term * q).real
        variances += (term * q * (1 - q)).real
        # The mean of T under q, less that under p, which keeps large totals from cancelling.
        shifts.append((term, _totals(x, q.real - p) + 1j * _totals(x, q.imag)))
    chances /= probability
    mean_shift = _totals(x, chances - p)
    between = sum(((shift * (term / probability)) @ shift.T).real for term, shift in shifts)
    information = _square(x, variances / probability) + between - mean_shift @ mean_shift.T
    value = logit_terms(event * 1.0, predictor).value.sum() - np.log(probability).sum()
    return _Moments(float(value), chances, information)


class _ConditionalLikelihood:
    def __init__(
        self, tables: list[Ints], matrix: Floats, event: Bools, coefficients: Floats
    ) -> None:
        self._tables, self._matrix, self._event = tables, matrix, event
        predictor = matrix @ coefficients
        # A set with all events or none is certain to have the outcomes that it has.
        self._chances = event * 1.0
        self._information = np.zeros((matrix.shape[1],) * 2)
        self.value = 0.0
        for rows in tables:
            moments_of = _with_one_event if event[rows[:, 0]].sum() == 1 else _with_any_events
            moments = moments_of(predictor[rows], matrix.T.take(rows, axis=1), event[rows])
            self.value += moments.log_likelihood
            self._chances[rows] = moments.chances
            self._information += moments.information

    def residuals(self) -> Floats:
        return self._event - self._chances

    def gradient(self) -> Floats:
        return self.residuals() @ self._matrix

    def information(self) -> Floats:
        return self._information

    def scores(self) -> Floats:
        """Return (y - chance) (x - the mean x that is expected of the set's events)."""
        scores = np.zeros(self._matrix.shape, order="F")
        for rows in self._tables:
            x, chances = self._matrix.T.take(rows, axis=1), self._chances[rows]
            x -= (_totals(x, chances) / chances.sum(axis=0))[:, None]
            scores.T[:, rows] = (self._event[rows] - chances) * x
        return scores


def fit_conditional_logit(design: ModelMatrix, event: Bools, sets: Ints) -> Fit:
    """Maximise the conditional likelihood."""
    tables = list(_tables(sets, event, len(design.names)))
    if not tables:
        raise CalmatchError(
            "No set has both a row with the event and one without, so a conditional model has "
            'nothing to learn from. Use family="binomial".'
        )
    basis, _ = within_strata(design.matrix, sets)
    at_zero = _ConditionalLikelihood(tables, basis.matrix, event, np.zeros(basis.matrix.shape[1]))
    basis = without_uninformed(basis, at_zero.information(), float(event.sum()))
    coefficients, likelihood, inverse, step = newton_raphson(
        partial(_ConditionalLikelihood, tables, basis.matrix, event),
        np.zeros(basis.matrix.shape[1]),
        1.0,
        design.names,
    )
    return Fit(
        names=design.names,
        basis=basis,
        whitened=coefficients,
        log_likelihood=likelihood.value,
        inverse_information=inverse,
        residuals=likelihood.residuals,
        scores=likelihood.scores,
        last_step=step,
        diverging=diverging_terms(basis, design.matrix, step),
    )
