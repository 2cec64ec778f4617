"""An arm's visits, placed among the times at which somebody leaves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, expand_ranges
from calmatch._inputs.leaving_plan import Departures, Visits
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._models.risk_sets import RiskSets


@dataclass(frozen=True, kw_only=True)
class ArmRows:
    """An arm's rows of the outcome, in order of their exit. Their mean weight is 1."""

    # Each one's place in the arm, and its row of the outcome.
    places: Ints
    rows: Ints
    entry: Floats | None
    weights: Floats
    copies: Floats | None


class Cells(NamedTuple):
    """Visits by row and time. Each stays through the slots after `first` up to `last`."""

    # Each one's visit, by its place among the arm's and among all.
    number: Ints
    visits: Ints
    places: Ints
    first: Ints
    last: Ints
    # Whether the row leaves in the next slot.
    leaves: Bools


def _slots_of_rows(
    times: Floats, departures: Departures, entry: Floats | None
) -> tuple[Ints, Ints]:
    """Return the slot before each row could first leave, and the last that it stays through."""
    time, stayed = departures.time, departures.stayed
    last = times.searchsorted(np.where(stayed, time * (1 + TIME_ROUNDING), time))
    last[stayed] = np.maximum(last[stayed], times.searchsorted(time[stayed], "right"))
    if entry is None:
        return np.zeros(len(last), dtype=np.intp), last
    # One can leave at the very time of entry only in data in which somebody does.
    at_once = (departures.left & (time == entry)).any()
    return np.minimum(times.searchsorted(entry, "left" if at_once else "right"), last), last


def leaving_times(departures: Departures, arm: ArmRows, end: float) -> Floats:
    """Return the times before `end` at which some leave and some stay.

    If all leave at once, as at the end of a study, nobody is left to be weighted.
    """
    used = arm.weights > 0
    times = np.unique(departures.time[departures.left & used & (departures.time < end)])
    first, last = _slots_of_rows(times, departures, arm.entry)
    staying = RiskSets(times=np.r_[0, times], slots=last, entries=first).at_risk(None, used)
    return times[staying[1:] > 0]


def cells_of(visits: Visits, arm: ArmRows, departures: Departures, times: Floats) -> Cells:
    """Place each visit among the slots. One that spans none is dropped, unless it is the first."""
    listed, places = visits.of_rows(arm.rows)
    entered, stayed = _slots_of_rows(times, departures, arm.entry)
    leaves = departures.left & (np.r_[times, np.inf][stayed] == departures.time)
    first = np.clip(times.searchsorted(visits.start[listed]), entered[places], stayed[places])
    is_last = np.r_[np.diff(places) > 0, True]
    last = np.where(is_last, stayed[places], np.r_[first[1:], 0])
    cells = Cells(np.arange(len(listed)), listed, places, first, last, is_last & leaves[places])
    kept = (last > first) | cells.leaves | np.r_[True, is_last[:-1]]
    return cells if kept.all() else Cells._make(values[kept] for values in cells)


def cut_at(cells: Cells, bounds: Ints) -> tuple[Cells, Ints]:
    """Cut the cells where a period ends, and return each piece's period."""
    inner = bounds[1:-1]
    earliest = inner.searchsorted(cells.first, "right")
    if not len(inner):
        return cells, earliest
    latest = np.maximum(inner.searchsorted(cells.last + cells.leaves), earliest)
    periods = expand_ranges(earliest, latest + 1)
    copies = np.repeat(np.arange(len(latest)), latest + 1 - earliest)
    cells = Cells._make(values[copies] for values in cells)
    return cells._replace(
        first=np.maximum(cells.first, bounds[periods]),
        last=np.minimum(cells.last, bounds[periods + 1]),
        leaves=cells.leaves & (periods == latest[copies]),
    ), periods
