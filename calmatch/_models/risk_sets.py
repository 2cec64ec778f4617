"""Who is at risk when. All survival code sums over these sets, and in no other way."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, Selection, sum_by, take
from calmatch._inputs.outcome import TimeToEvent

# R's survival package takes times this close, absolutely or against their mean, for tied.
_TIE_TOLERANCE = float(np.finfo(float).eps) ** 0.5


@dataclass(frozen=True, kw_only=True)
class RiskSets:
    """One slot for each stratum and time with an event, from 1; slot 0 is before them all.

    A row is at risk in the slots after its entry, up to and including its exit. A stratum's slots
    are consecutive, so its rows simply enter where it starts.
    """

    times: Floats
    # For each row, the last slot at which it is at risk.
    slots: Ints
    # And the last slot before it enters; None if all are followed from the start.
    entries: Ints | None = None

    def slot_at(self, time: float | Floats) -> Ints:
        """Return the last slot that is not after a time, where there are no strata."""
        return np.asarray(self.times[1:].searchsorted(time, "right"))

    def sum_by_slot(self, rows: Selection, weights: Floats | Bools) -> Floats:
        """Sum weights of some rows by the slot in which they leave."""
        return sum_by(take(self.slots, rows), weights, len(self.times))

    def at_risk(self, rows: Selection, weights: Floats | Bools) -> Floats:
        """Sum weights of the rows that are followed at each slot."""
        leaving = self.sum_by_slot(rows, weights)
        if self.entries is not None:
            leaving -= sum_by(take(self.entries, rows), weights, len(self.times))
        return np.cumsum(leaving[::-1])[::-1]

    def while_at_risk(self, rows: Selection, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk."""
        so_far = np.cumsum(values)
        sums = so_far[take(self.slots, rows)]
        return sums if self.entries is None else sums - so_far[take(self.entries, rows)]


def _tied_ranks(times: Floats, counted: Bools) -> tuple[Ints, Floats]:
    """Number the distinct times from 0, and return the first value of each."""
    order = np.argsort(times)
    ordered = times[order]
    # Only the `counted` rows set the scale: a wild time in another must not tie all the rest.
    of_counted = ordered[counted[order]]
    scale = max(float(np.abs(of_counted[np.r_[True, np.diff(of_counted) > 0]]).mean()), 1.0)
    starts = np.r_[True, np.diff(ordered) > _TIE_TOLERANCE * scale]
    ranks = np.empty(len(order), dtype=np.intp)
    ranks[order] = np.cumsum(starts) - 1
    return ranks, ordered[starts]


def build_risk_sets(
    exit: Floats,
    has_event: Bools,
    counted: Bools,
    entry: Floats | None = None,
    strata: Ints | None = None,
) -> RiskSets:
    """Sort by time, once for every later sum. A row is at risk for entry < t <= exit."""
    if entry is None:
        exits, distinct = _tied_ranks(exit, counted)
        entries = np.full(len(exit), -1)
    else:
        ranks, distinct = _tied_ranks(np.r_[exit, entry], np.r_[counted, counted])
        exits, entries = np.split(ranks, 2)
    if strata is None:
        is_slot = np.zeros(len(distinct), dtype=bool)
        is_slot[exits[has_event]] = True
        number = np.cumsum(is_slot)
        entered = None if entry is None else number[entries]
        return RiskSets(times=np.r_[0, distinct[is_slot]], slots=number[exits], entries=entered)
    first = strata.astype(np.int64) * len(distinct)
    keys = np.unique((first + exits)[has_event])
    return RiskSets(
        times=np.r_[0, distinct[keys % len(distinct)]],
        slots=keys.searchsorted(first + exits, "right"),
        entries=keys.searchsorted(first + entries, "right"),
    )


def risk_sets_of(outcome: TimeToEvent, counted: Bools, strata: Ints | None = None) -> RiskSets:
    """Return an outcome's risk sets, with a slot for the events of any cause."""
    return build_risk_sets(outcome.time, outcome.any_event(), counted, outcome.entry, strata)


def followed_at(
    exit: Floats, weights: Floats | Bools, times: Floats, entry: Floats | None = None
) -> Floats:
    """Sum weights of the rows that are followed at each of some times, or from time 0."""
    asked, place = np.unique(times, return_inverse=True)
    entries = None if entry is None else asked.searchsorted(entry, "right") * (entry > 0)
    sets = RiskSets(times=np.r_[0, asked], slots=asked.searchsorted(exit, "right"), entries=entries)
    return np.maximum(sets.at_risk(None, weights)[1:][place], 0)


def ratio_or_zero(top: Floats, bottom: Floats) -> Floats:
    """Divide, with 0 where nobody is left to divide by."""
    return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0)
