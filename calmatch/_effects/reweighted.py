"""An arm whose weights grow over time, so that those who stay stand for those who were censored.

In each piece of time a unit's factor is 1 / G, at the piece's middle event. The factors are then
scaled to leave the arm's weight at risk as it was, which makes them stabilised weights.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, in_threads, take, total
from calmatch._base.by_arm import ARMS, CONTROL, TREATED, ByArm
from calmatch._effects.dropout import CensoringData, Period, dropout_periods
from calmatch._effects.followed import Followed, Martingale, PairCensored, Spells
from calmatch._inputs.outcome import Crossover, Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._models.basis import orthonormal_basis
from calmatch._models.risk_sets import RiskSets, ratio_or_zero, risk_sets_of

_PIECES = 40
# exp() of a larger cumulative hazard would only overflow.
_LARGEST_HAZARD = 50.0


class Piece(NamedTuple):
    """The slots after `before` up to `last`, and the time at which their factors are taken."""

    before: int
    last: int
    time: float


def pieces_of(sets: RiskSets, has_events: Bools, at: float | None) -> list[Piece]:
    """Cut the slots into pieces with as many events each, apart for those up to and after `at`."""
    slots, pieces = np.flatnonzero(has_events), [Piece(0, 0, 0.0)]
    for own in np.split(slots, [slots.searchsorted(sets.slot_at(at or np.inf), "right")]):
        for part in np.array_split(own, min(len(own), _PIECES)) if len(own) else ():
            pieces.append(
                Piece(pieces[-1].last, int(part[-1]), float(sets.times[part[len(part) // 2]]))
            )
    return pieces[1:]


class WeightRange(NamedTuple):
    """The factors of the units at risk, and the smallest chance of being followed among them."""

    smallest: float
    largest: float
    # The largest share of the weight at risk that a unit with a large factor has.
    largest_share: float
    smallest_chance: float


class _Factors(NamedTuple):
    """One piece's rows, in order of exit, with their factors and their weights before those."""

    piece: Piece
    rows: slice
    factors: Floats
    weights: Floats
    smallest_chance: float


class Reweighted(Followed):
    """An arm under a model for dropping out, for starting the treatment, or both."""

    LARGE_FACTOR = 10

    def __init__(
        self,
        matching: Matching,
        k: int,
        outcome: TimeToEvent,
        sets: RiskSets,
        pieces: list[Piece],
        at: float | None,
    ) -> None:
        super().__init__(matching, k, outcome, sets)
        order = self._order = np.argsort(self.time)
        self._slots, self._weights = self.slots[order], self.weights[order]
        self._entries = take(sets.entries, self.rows[order])
        self._starting = outcome.crossover.hazard if outcome.crossover and k == CONTROL else None
        last_event = float(sets.times[pieces[-1].last]) if pieces else 0.0
        self._periods = self._dropout(outcome, [at, last_event] if at else [last_event])
        self._parts = [self._factors(piece) for piece in pieces]
        at_exit = np.ones(len(order))
        for part in self._parts:
            at_exit[part.rows] = part.factors
        self.at_exit = self._in_arm_order(at_exit)

    def _in_arm_order(self, values: Floats) -> Floats:
        placed = np.empty(len(values))
        placed[self._order] = values
        return placed

    def _dropout(self, outcome: TimeToEvent, ends: list[float]) -> list[Period]:
        if outcome.censoring is None:
            return []
        rows, copies = self.rows[self._order], take(self.frequency, self._order)
        matrix = outcome.censoring.matrix.T.take(rows, axis=1).T
        whitened = orthonormal_basis(matrix, self._weights).matrix[:, 1:]
        if not whitened.shape[1]:
            return []
        leavers = CensoringData(
            time=self.time[self._order],
            entry=take(self.entry, self._order),
            lost=outcome.dropped_out()[rows],
            weights=self._weights * total(self._weights > 0, copies) / self._weights.sum(),
            copies=copies,
            matrix=whitened,
        )
        return dropout_periods(leavers, ends, outcome.censoring.names)

    def _factors(self, piece: Piece) -> _Factors:
        rows = slice(int(self._slots.searchsorted(piece.before, "right")), None)
        weights = self._weights[rows]
        if self._entries is not None:
            weights = weights * (self._entries[rows] < piece.last)
        hazard = np.zeros(len(weights))
        for period in self._periods:
            hazard += period.hazard(piece.time, rows)
        if self._starting is not None:
            hazard += self._starting(piece.time, self.rows[self._order[rows]])
        largest = min(float(hazard.max(where=weights > 0, initial=0)), _LARGEST_HAZARD)
        factors = np.exp(np.minimum(hazard, largest, out=hazard), out=hazard)
        if weights.any():
            factors *= weights.sum() / (weights @ factors)
        return _Factors(piece, rows, factors, weights, math.exp(-largest))

    def _sets_of(self, part: _Factors) -> tuple[slice, RiskSets]:
        """Return a piece's slots, and risk sets that know of those alone."""
        before, last, _ = part.piece
        exits = np.minimum(self._slots[part.rows], last) - before
        entries = (
            None
            if self._entries is None
            else np.clip(self._entries[part.rows], before, last) - before
        )
        times = self.risk_sets.times[before : last + 1]
        return slice(before + 1, last + 1), RiskSets(times=times, slots=exits, entries=entries)

    def _weight_at_risk(self) -> Floats:
        weight = super()._weight_at_risk()
        for part in self._parts:
            slots, sets = self._sets_of(part)
            weight[slots] = sets.at_risk(None, part.weights * part.factors)[1:]
        return weight

    def _exposure_in(self, part: _Factors, values: Floats) -> Floats:
        slots, sets = self._sets_of(part)
        return part.factors * sets.while_at_risk(None, np.r_[0, values[slots]])

    def exposure(self, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk, times its factor then."""
        sums = np.zeros(len(self._order))
        for part in self._parts:
            sums[part.rows] += self._exposure_in(part, values)
        return self._in_arm_order(sums)

    def derivative(self, parts: Martingale) -> Floats:
        """Return an effect's derivative in each row's weight, through the drop-out model too."""
        jumps, values, pulls = parts.jumps[self._order], np.zeros(len(self._order)), []
        for part in (part for part in self._parts if part.weights.any()):
            own = -self._exposure_in(part, parts.expected)
            leaving = slice(int(self._slots[part.rows].searchsorted(part.piece.last, "right")))
            own[leaving] += jumps[part.rows][leaving] * part.factors[leaving]
            # The scaling of the factors takes back what a piece's rows would move all together.
            common = part.weights @ own / part.weights.sum()
            own -= common * part.factors
            if self._entries is not None:
                own *= self._entries[part.rows] < part.piece.last
            values[part.rows] += own + common * (part.weights > 0)
            if self._periods:
                pulls.append((part.piece.time, part.rows, part.weights * own))
        for period in self._periods:
            values += ratio_or_zero(period.influence(pulls), self._weights)
        return self._in_arm_order(values)

    def weight_ranges(self, at: float | None) -> Iterator[WeightRange]:
        """Describe the factors of each piece up to a time."""
        units = self.unit_weights[self._order]
        for part in self._parts:
            if part.piece.time <= (at or np.inf) and (used := part.weights > 0).any():
                factors, large = part.factors[used], used & (part.factors > self.LARGE_FACTOR)
                heaviest = (units[part.rows][large] * part.factors[large]).max(initial=0)
                share = heaviest / part.weights.sum()
                yield WeightRange(factors.min(), factors.max(), share, part.smallest_chance)

    def spells(self) -> Spells:
        """List one stretch for each row and piece."""
        if not self._parts:
            return super().spells()
        times, early = self.risk_sets.times, np.flatnonzero(self.slots == 0)
        found = [Spells(early, np.zeros(len(early)), self.time[early], np.ones(len(early)))]
        for part in self._parts:
            places, (before, last, _) = self._order[part.rows], part.piece
            ends_here = (self.slots[places] <= last) | (part is self._parts[-1])
            exits = np.where(ends_here, self.time[places], times[last])
            found.append(Spells(places, np.full(len(places), times[before]), exits, part.factors))
        return Spells(*map(np.concatenate, zip(*found, strict=True)))


def followed_arms(matching: Matching, outcome: Outcome, at: float | None) -> ByArm[Followed]:
    """Return both arms, under whatever the outcome says about those who are censored."""
    assert isinstance(outcome, TimeToEvent)
    counted, crossover = matching.has_weight(), outcome.crossover or Crossover("ignore")
    sets = risk_sets_of(outcome, counted)

    def of_arm(k: int) -> Followed:
        if crossover.pairs is not None and k == TREATED:
            return PairCensored(matching, k, outcome, sets)
        if outcome.censoring is None and (crossover.hazard is None or k == TREATED):
            return Followed(matching, k, outcome, sets)
        has_events = sets.sum_by_slot(None, outcome.any_event() & counted) > 0
        return Reweighted(matching, k, outcome, sets, pieces_of(sets, has_events, at), at)

    return ByArm(*in_threads(of_arm, ARMS, matching.rows if outcome.censoring else 0))


def weight_range(arms: ByArm[Followed], at: float | None) -> WeightRange | None:
    """Describe the factors of both arms; None if neither has any."""
    found = [own for arm in arms if isinstance(arm, Reweighted) for own in arm.weight_ranges(at)]
    if not found:
        return None
    low, high = np.min(found, axis=0).tolist(), np.max(found, axis=0).tolist()
    return WeightRange(low[0], high[1], high[2], low[3])
