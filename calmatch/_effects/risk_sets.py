"""The times at which events happen, and each arm's weight at risk at those times."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, sum_by
from calmatch._inputs.outcome import TimeToEvent

# R's survival package takes times this close, absolutely or against their mean, for tied.
_TIE_TOLERANCE = float(np.finfo(float).eps) ** 0.5


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The distinct times of events of any cause, numbered from 1; slot 0 is before them all."""

    times: Floats
    # For each row, the last of those at which it is still at risk.
    slots: Ints

    def slot_at(self, time: float | Floats) -> Ints:
        """Return the last slot that is not after a time."""
        return np.asarray(self.times[1:].searchsorted(time, "right"))

    def sum_by_slot(self, rows: Ints, weights: Floats | Bools) -> Floats:
        """Sum weights of some rows by the slot in which they leave."""
        return sum_by(self.slots[rows], weights, len(self.times))

    def at_risk(self, rows: Ints, weights: Floats) -> Floats:
        """Sum weights of the rows that are still followed at each slot."""
        return np.cumsum(self.sum_by_slot(rows, weights)[::-1])[::-1]


def timeline_of(outcome: TimeToEvent, counted: Bools) -> Timeline:
    """Sort by time, once for every later sum."""
    order = np.argsort(outcome.time)
    ordered = outcome.time[order]
    gaps = np.diff(ordered)
    # Only the `counted` rows set the scale: a wild time in another must not tie all the rest.
    own = ordered[counted[order]]
    scale = max(float(own[np.r_[True, np.diff(own) > 0]].mean()), 1.0)
    starts = np.r_[True, gaps > _TIE_TOLERANCE * scale]
    distinct = np.cumsum(starts) - 1
    has_event = np.zeros(distinct[-1] + 1, dtype=bool)
    has_event[distinct[outcome.any_event()[order]]] = True
    slots = np.empty(len(order), dtype=np.intp)
    slots[order] = np.cumsum(has_event)[distinct]
    return Timeline(times=np.r_[0, ordered[starts][has_event]], slots=slots)


def ratio_or_zero(top: Floats, bottom: Floats) -> Floats:
    """Divide, with 0 where nobody is left to divide by."""
    return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0)
