"""The exact conditional likelihood of a logit, given each set's number of events.

B(k) sums exp(the total predictor) over all ways to choose k of a set's rows. Rows join one at a
time, for all sets of one size at once. statsmodels loops over the sets, and is far slower.
"""

from collections.abc import Iterator

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks
from calmatch._base.errors import CalmatchError
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.cox import within_strata, without_uninformed
from calmatch._models.fit import Fit, diverging_terms, newton_raphson

# The work is rows times events for each set.
_MOST_WORK = 500_000_000


def _alike(sets: Ints, event: Bools) -> Iterator[tuple[Ints, int]]:
    """Yield tables of the rows of informative sets that have one size and number of events."""
    sizes, events = np.bincount(sets), np.bincount(sets, event).astype(np.int64)
    if (work := int(sizes @ events)) > _MOST_WORK:
        raise CalmatchError(
            f"The sets are too large for an exact conditional likelihood: it would take {work:,} "
            'steps. Use family="binomial", with the strata as a factor.'
        )
    order, starts = np.argsort(sets, kind="stable"), np.cumsum(sizes) - sizes
    shapes = np.where((events > 0) & (events < sizes), sizes * (sizes.max() + 1) + events, 0)
    for shape in np.unique(shapes[shapes > 0]):
        own = np.flatnonzero(shapes == shape)
        size, count = int(sizes[own[0]]), int(events[own[0]])
        for part in blocks(len(own), size * count):
            yield order[starts[own[part], None] + np.arange(size)], count


def _log_sums(predictor: Floats, events: int) -> Floats:
    """Return log B(k) of the first i rows, indexed by set, i and k."""
    count, size = predictor.shape
    logs = np.full((count, size + 1, events + 1), -np.inf)
    logs[:, :, 0] = 0
    for i in range(size):
        logs[:, i + 1, 1:] = np.logaddexp(logs[:, i, 1:], logs[:, i, :-1] + predictor[:, i, None])
    return logs


class _Likelihood:
    def __init__(
        self, tables: list[tuple[Ints, int]], matrix: Floats, event: Bools, coefficients: Floats
    ) -> None:
        self._matrix, self._predictor = matrix, matrix @ coefficients
        self._scores = np.zeros(matrix.shape)
        self._information = np.zeros((matrix.shape[1],) * 2)
        self.value = 0.0
        for rows, events in tables:
            self._add(rows, events, event[rows])

    def _add(self, rows: Ints, events: int, event: Bools) -> None:
        predictor, x = self._predictor[rows], self._matrix[rows]
        earlier, later = _log_sums(predictor, events), _log_sums(predictor[:, ::-1], events)
        log_total, size = earlier[:, -1, -1], rows.shape[1]
        self.value += float(np.sum(predictor * event) - log_total.sum())
        # The mean total of x over the ways to choose k of the rows so far.
        means = np.zeros((len(rows), events + 1, x.shape[2]))
        chances, products = np.empty(rows.shape), np.zeros_like(self._information)
        for i in range(size):
            # The chance that row i has an event, and so have k of the rows before it.
            with_row = earlier[:, i, :-1] + predictor[:, i, None]
            joint = np.exp(with_row + later[:, size - 1 - i, -2::-1] - log_total[:, None])
            chances[:, i] = joint.sum(axis=1)
            products += x[:, i].T @ np.einsum("sk,skp->sp", joint, means[:, :-1])
            reached = slice(1, min(i + 1, events) + 1)
            share = np.exp(with_row[:, : i + 1] - earlier[:, i + 1, reached])[:, :, None]
            added = means[:, :-1][:, : i + 1] + x[:, i, None]
            means[:, reached] += share * (added - means[:, reached])
        expected = means[:, -1]
        squares = np.einsum("si,sip,siq->pq", chances, x, x, optimize=True)
        self._information += squares + products + products.T - expected.T @ expected
        self._scores[rows] = (event - chances)[:, :, None] * (x - expected[:, None] / events)

    def scores(self) -> Floats:
        return self._scores

    def gradient(self) -> Floats:
        return self._scores.sum(axis=0)

    def information(self) -> Floats:
        return self._information


def fit_conditional_logit(design: ModelMatrix, event: Bools, sets: Ints) -> Fit:
    """Maximise the conditional likelihood."""
    tables = list(_alike(sets, event))
    if not tables:
        raise CalmatchError(
            "No set has both a row with the event and one without, so a conditional model has "
            'nothing to learn from. Use family="binomial".'
        )
    basis, _ = within_strata(design.matrix, sets)
    at_zero = _Likelihood(tables, basis.matrix, event, np.zeros(basis.matrix.shape[1]))
    basis = without_uninformed(basis, at_zero.information(), float(event.sum()))
    coefficients, at, inverse, step = newton_raphson(
        lambda coefficients: _Likelihood(tables, basis.matrix, event, coefficients),
        np.zeros(basis.matrix.shape[1]),
        1.0,
        design.names,
    )
    return Fit(
        names=design.names,
        basis=basis,
        whitened=coefficients,
        inverse_information=inverse,
        scores=at.scores,
        diverging=diverging_terms(basis, design.matrix, step),
    )
