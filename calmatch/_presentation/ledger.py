"""The counts that a report has shown, and whether one more would let a few people be counted.

A count is a vector x with an entry for each person: how often it counts them. By sums and
differences a reader can work out any count in the span of those shown. So a new count is refused if
the span would then hold a vector that is 0 for all but a few people.

Searching all small groups is out of reach, but leverage narrows it down. If the indicator of m
people is in the span, each of them has a leverage of at least 1 / m in the regression on the shown
counts. Among such people the search is by Gauss-Jordan elimination, which finds the sparse vectors
that tables give in practice, though not provably all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints

_ROUNDING = 1e-7
# Entries count some people several times, which lowers the leverage of the others in their group.
_LEVERAGE_MARGIN = 3


class _Vector(NamedTuple):
    """The rising places of the people in a count, and how often each is counted."""

    places: Ints
    times: Floats

    def at(self, places: Ints) -> Floats:
        """Return the entries of some people."""
        nearest = np.minimum(self.places.searchsorted(places), len(self.places) - 1)
        return np.where(self.places[nearest] == places, self.times[nearest], 0.0)


class Span(NamedTuple):
    """Independent counts X, their products X'FX under the frequencies F, and each leverage."""

    vectors: tuple[_Vector, ...] = ()
    products: Floats = np.empty((0, 0))
    leverage: Floats = np.empty(0)


class Ledger:
    """What has been shown about one data set."""

    def __init__(self, least: int) -> None:
        self._least = least
        self._people: pd.Index | None = None
        self._frequencies: Floats = np.empty(0)
        self.shown = Span()

    def _vector(self, group: pd.Series) -> _Vector:
        known = group.index[:0] if self._people is None else self._people
        places = known.get_indexer(group.index)
        if (places < 0).any():
            newcomers = group.index[places < 0].unique()
            self._people = known.append(newcomers) if len(known) else newcomers
            self._frequencies = np.r_[self._frequencies, np.ones(len(newcomers))]
            places = self._people.get_indexer(group.index)
            is_new = places >= len(known)
            self._frequencies[places[is_new]] = group.to_numpy()[is_new]
        times = np.bincount(places)
        return _Vector(np.flatnonzero(times), times[times > 0] * 1.0)

    def _extended(self, span: Span, vector: _Vector) -> Span:
        """Add a count by Gram-Schmidt, unless it already follows from the others."""
        frequencies = self._frequencies
        residual = np.zeros(len(frequencies))
        residual[vector.places] = vector.times
        counted = frequencies * residual
        products = np.array([counted[places] @ times for places, times in span.vectors])
        square = counted @ residual
        slopes = np.linalg.solve(span.products, products) if span.vectors else ()
        for (places, times), slope in zip(span.vectors, slopes, strict=True):
            residual[places] -= slope * times
        if np.abs(residual).max() < _ROUNDING:
            return span
        leverage = residual**2 / (frequencies @ residual**2)
        leverage[: len(span.leverage)] += span.leverage
        bordered = np.block([[span.products, products[:, None]], [products, square]])
        return Span((*span.vectors, vector), bordered, leverage)

    def _counts_a_few(self, span: Span) -> bool:
        """Tell whether some combination of the counts involves fewer than `least` people."""
        exposed = np.flatnonzero(span.leverage * self._least * _LEVERAGE_MARGIN > 1)
        if not len(exposed):
            return False
        exposed = exposed[np.argsort(span.leverage[exposed], kind="stable")]
        counts = np.array([vector.at(exposed) for vector in span.vectors])
        frequencies = self._frequencies[exposed]
        # The combinations that are 0 for everybody else have no sum of squares among those.
        squares, combinations = np.linalg.eigh(span.products - counts * frequencies @ counts.T)
        among_exposed = combinations[:, squares < 1e-11 * span.products.max()].T @ counts
        sizes = (np.abs(_eliminated(among_exposed)) > _ROUNDING) @ frequencies
        return bool(((sizes > 0) & (sizes < self._least)).any())

    def with_groups(self, groups: Sequence[pd.Series]) -> Span | None:
        """Return what would be known with these counts too; None if that is too much."""
        span = self.shown
        for group in groups:
            if len(group):
                span = self._extended(span, self._vector(group))
        return span if span is self.shown or not self._counts_a_few(span) else None


def _eliminated(rows: Floats) -> Floats:
    """Return the reduced row echelon form, whose rows avoid the first columns where they can."""
    rows = rows.copy()
    for done in range(len(rows)):
        columns = np.flatnonzero(np.abs(rows[done:]).max(axis=0) > _ROUNDING)
        if not len(columns):
            break
        column = columns[0]
        best = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[done] = pivot
    return rows
