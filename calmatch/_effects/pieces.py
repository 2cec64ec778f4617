"""The pieces of time within which a reweighted arm's weights stay the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._effects.capping import Capped
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._models.risk_sets import RiskSets

_PIECES = 40


class Piece(NamedTuple):
    """The slots after `before` up to `last`, and the time at which their factors are taken."""

    before: int
    last: int
    time: float
    # The update after which the piece begins; None if it simply follows slot `before`.
    since: float | None = None


class EventFactors(NamedTuple):
    """The rows of a piece whose event has a factor of its own, by their place in order of exit."""

    places: Ints
    factors: Floats
    capped: list[Capped]


class Factors(NamedTuple):
    """One piece's rows, in order of exit, with their factors and their weights before those."""

    piece: Piece
    rows: slice
    factors: Floats
    weights: Floats
    smallest_chance: float
    capped: list[Capped]
    events: EventFactors

    @property
    def replaced(self) -> Floats:
        """The factors that the events had until their own slot."""
        return self.factors[self.events.places - self.rows.start]


class DirectDerivative(NamedTuple):
    """An effect's derivatives in the weights of a piece's rows and events, at fixed factors."""

    part: Factors
    of_rows: Floats
    of_events: Floats


def pieces_by_events(sets: RiskSets, has_events: Bools, at: float | None) -> list[Piece]:
    """Cut the slots into pieces with as many events each, apart for those up to and after `at`."""
    slots, pieces = np.flatnonzero(has_events), [Piece(0, 0, 0.0)]
    for span in np.split(slots, [slots.searchsorted(sets.slot_at(at or np.inf), "right")]):
        for part in np.array_split(span, min(len(span), _PIECES)) if len(span) else ():
            middle = float(sets.times[part[len(part) // 2]])
            pieces.append(Piece(pieces[-1].last, int(part[-1]), middle))
    return pieces[1:]


def pieces_by_updates(sets: RiskSets, updates: Sequence[Floats]) -> list[Piece]:
    """Start a piece after each time at which a weight changes, unless it would hold no event."""
    since = np.unique(np.concatenate([[-np.inf], *updates]))
    bounds = np.r_[sets.slot_at(since * (1 + TIME_ROUNDING)), len(sets.times) - 1].tolist()
    return [
        Piece(before, last, float(sets.times[(before + last) // 2 + 1]), start)
        for start, before, last in zip(since.tolist(), bounds[:-1], bounds[1:], strict=True)
        if last > before
    ]
