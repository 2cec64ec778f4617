"""Who may be matched to whom, and in which order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, position_type

NOBODY = -1


class Bound(NamedTuple):
    """A column, and the most by which partners may differ in it."""

    values: Floats
    width: float


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Every array has one entry for each row of the cohort."""

    is_focal: Bools
    # The rows that were not discarded.
    eligible: Bools
    ratio: int
    # How often a partner may be used.
    reuse: float
    # "largest", "smallest", "data", "random" or "closest".
    order: str
    score: Floats | None
    caliper: float = np.inf
    strata: Ints | None = None
    bounds: tuple[Bound, ...] = ()
    # Codes in which partners must differ.
    unequal: tuple[Ints, ...] = ()
    seed: int | None = None

    @property
    def is_restricted(self) -> bool:
        """Whether more than the score's caliper and the strata can bar a pair."""
        return bool(self.bounds or self.unequal)

    def permits(self, row: int | Ints, others: Ints) -> Bools:
        """Test pairs against the calipers and antiexact columns; the arguments broadcast."""
        allowed = np.ones(np.broadcast_shapes(np.shape(row), others.shape), dtype=bool)
        on_score = (
            []
            if self.score is None or self.caliper == np.inf
            else [Bound(self.score, self.caliper)]
        )
        for values, width in (*on_score, *self.bounds):
            allowed &= np.abs(values[others] - values[row]) <= width
        for codes in self.unequal:
            allowed &= codes[others] != codes[row]
        return allowed

    def turns(self) -> Ints:
        """Return the eligible focal rows in the order of their turns; equal scores go by row."""
        rows = np.flatnonzero(self.is_focal & self.eligible).astype(
            position_type(len(self.eligible))
        )
        if self.order == "random":
            return np.random.default_rng(abs(self.seed or 0)).permutation(rows)
        if self.order in ("data", "closest") or self.score is None:
            return rows
        return rows[
            stable_order(self.score[rows] if self.order == "smallest" else -self.score[rows])
        ]


def stable_order(values: Floats) -> Ints:
    """Return the order of values and then positions. NumPy's own stable sort is much slower."""
    order = np.argsort(values)
    ordered = values[order]
    differs = ordered[1:] != ordered[:-1]
    if not differs.all():
        order[1:] += np.cumsum(differs) * len(values)
        order.sort()
        order %= len(values)
    return order.astype(position_type(len(values)))


class Partners(NamedTuple):
    """Some focal rows, and for each its partners' rows in the order obtained, then NOBODY."""

    focal: Ints
    matrix: Ints
