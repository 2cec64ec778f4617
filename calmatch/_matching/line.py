"""Sorted values, in blocks that never match each other, and exact searches among them."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calmatch._base.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    first_true,
    in_threads,
    position_type,
    take,
)


class SortedRows(NamedTuple):
    """Rows in order, with their values and groups."""

    rows: Ints
    line: "Line"


def sort_rows(rows: Ints, values: Floats, groups: Ints | None) -> SortedRows:
    """Sort rows by group and then value."""
    keys = values[rows]
    order = np.argsort(keys)
    codes = None
    if groups is not None:
        # NumPy sorts small integers by radix, in linear time.
        codes = groups[rows].astype(np.min_scalar_type(int(groups.max())))
        order = order[np.argsort(codes[order], kind="stable")]
        codes = codes[order].astype(position_type(len(values)))
    return SortedRows(rows.astype(position_type(len(values)))[order], Line(keys[order], codes))


def group_edges(groups: Ints | None, rows: int, count: int) -> Ints:
    """Return where each of `count` groups starts among sorted rows, and where the last ends."""
    if groups is None:
        return np.array([0, rows])
    return np.searchsorted(groups, np.arange(count + 1, dtype=groups.dtype))


class Line:
    """Keys that ascend within each group."""

    def __init__(self, keys: Floats, groups: Ints | None) -> None:
        self.keys, self.groups = keys, groups

    @cached_property
    def _grouped_keys(self) -> NDArray[np.complex128]:
        # Complex numbers order by real and then imaginary part, which is group and then key.
        assert self.groups is not None
        return _pair(self.groups, self.keys)

    @cached_property
    def _edges(self) -> Ints:
        assert self.groups is not None
        return group_edges(self.groups, len(self.keys), int(self.groups[-1]) + 2)

    def limits(self, groups: Ints | None, count: int) -> tuple[Ints, Ints]:
        """Return the range of positions that each of `count` queries may use."""
        if groups is None:
            return np.broadcast_to(0, count), np.broadcast_to(len(self.keys), count)
        known = np.minimum(groups, len(self._edges) - 2)
        return self._edges[known], self._edges[known + 1]

    def search(
        self, values: Floats, groups: Ints | None, side: Literal["left", "right"] = "left"
    ) -> Ints:
        """Return where each value would be inserted in its group."""
        if groups is None:
            return self.keys.searchsorted(values, side)
        return self._grouped_keys.searchsorted(_pair(groups, values), side)

    def at(self, positions: Ints) -> Floats:
        """Return keys; a position past either end gives the end's key."""
        return self.keys.take(positions, mode="clip")

    def gaps(self, values: Floats, groups: Ints | None) -> tuple[Floats, Floats]:
        """Return the distances to the nearest key below and above, or infinity."""
        position = self.search(values, groups)
        low, high = self.limits(groups, len(values))
        below, above = values - self.at(position - 1), self.at(position) - values
        below[position == low] = np.inf
        above[position == high] = np.inf
        return below, above

    def largest_gap(self, other: "Line") -> float:
        """Return the largest distance from a key of `other` to its nearest key here."""

        def in_block(part: slice) -> float:
            nearest = np.minimum(*self.gaps(other.keys[part], take(other.groups, part)))
            return float(nearest.max(where=np.isfinite(nearest), initial=0))

        return max(in_threads(in_block, blocks(len(other.keys)), len(other.keys)))

    def windows(self, other: "Line", radius: float | Floats) -> tuple[Ints, Ints]:
        """Return, for each key of `other`, the range of keys with |difference| <= radius."""
        count = len(other.keys)
        start, stop = np.empty((2, count), dtype=position_type(len(self.keys)))
        radii = np.broadcast_to(radius, count)

        def in_block(part: slice) -> None:
            start[part], stop[part] = self._window(
                other.keys[part], take(other.groups, part), radii[part]
            )

        in_threads(in_block, blocks(count), count)
        return start, stop

    def _window(self, values: Floats, groups: Ints | None, radii: Floats) -> tuple[Ints, Ints]:
        def reached(which: Ints | slice, positions: Ints) -> Bools:
            return values[which] - self.at(positions) <= radii[which]

        def passed(which: Ints | slice, positions: Ints) -> Bools:
            return self.at(positions) - values[which] > radii[which]

        limits = self.limits(groups, len(values))
        return (
            _settle(self.search(values - radii, groups), reached, *limits),
            _settle(self.search(values + radii, groups, "right"), passed, *limits),
        )


def _pair(groups: Ints, values: Floats) -> NDArray[np.complex128]:
    pairs = np.empty(len(values), dtype=complex)
    pairs.real, pairs.imag = groups, values
    return pairs


def _settle(
    guess: Ints, test: Callable[[Ints | slice, Ints], Bools], low: Ints, high: Ints
) -> Ints:
    """Correct guesses to where `test` first holds: value +- radius rounds unlike a difference."""
    everything = slice(None)
    late = test(everything, guess - 1) & (guess > low)
    early = ~test(everything, guess) & (guess < high)
    wrong = np.flatnonzero(late | early)
    if wrong.size:
        guess[wrong] = first_true(lambda k, at: test(wrong[k], at), low[wrong], high[wrong])
    return guess
