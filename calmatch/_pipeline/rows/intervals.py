"""Entries that have a row for each interval of their follow-up."""

import numpy as np

from calmatch._base.arrays import Ints, sum_by
from calmatch._base.errors import DataWarning, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._pipeline.rows.entries import Entries

# With fewer such people, each could have had an event in every interval.
_FEWEST_TO_JUDGE = 10


def entry_numbers(entries: Entries) -> Ints:
    """Give each row its entry's number, from 0. An entry's rows are consecutive."""
    keys = (entries.rows, entries.people, entries.rows if entries.sets is None else entries.sets)
    return np.r_[0, np.cumsum(np.any([np.diff(key) != 0 for key in keys], axis=0))]


def check_intervals(entries: Ints, outcome: TimeToEvent) -> None:
    """Warn if an entry is at risk twice at once, or has its status copied onto all its rows."""
    order = np.lexsort((outcome.time, entries))
    entries, exit = entries[order], outcome.time[order]
    start = np.zeros(len(exit)) if outcome.entry is None else outcome.entry[order]
    overlaps = (np.diff(entries) == 0) & (start[1:] < exit[:-1] - TIME_ROUNDING * abs(exit[:-1]))
    if overlaps.any():
        warn(
            DataWarning,
            f"The rows of {len(np.unique(entries[1:][overlaps])):,} people overlap in time, so "
            f"{outcome.name} counts them more than once while at risk. That is right only for "
            "separate clocks, as for two eyes. For intervals of one follow-up, write "
            "Surv(start, stop, status), and remove any repeated rows.",
            limit="Some people were counted more than once while at risk.",
        )
    rows, events = np.bincount(entries), sum_by(entries, outcome.values[order])
    cases = (rows > 1) & (events > 0)
    if cases.sum() >= _FEWEST_TO_JUDGE and (events == rows)[cases].all():
        warn(
            DataWarning,
            f"All {cases.sum():,} people with several rows and an event have it in every row, so "
            f"{outcome.name} counts it that often. Mark only the interval in which it happened.",
            limit="Events may have been counted once for each interval of follow-up.",
        )
