"""Periods of time zero, as the caller asks for them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_count
from calmatch._base.types import Foreign
from calmatch._designs.timeline import Timeline
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.surv import as_dates_if_text


class Period(NamedTuple):
    """Its entries, and the weight that each row before the design has in it."""

    label: str
    entries: Bools
    weights_before: Floats


def _edges(timeline: Timeline, periods: Foreign) -> Ints:
    """Return the day with which each period begins, and the number of days."""
    days, are_dates = timeline.model.days, timeline.clock.are_dates
    if np.ndim(periods) == 0 and not isinstance(periods, str):
        return days.period_edges(min(as_count("periods", periods, 1), len(timeline.rows)))
    cuts = as_dates_if_text(pd.Series(periods, name="periods"))
    if cuts.isna().any() or kind_of(cuts) is not (Kind.DATE if are_dates else Kind.NUMBER):
        wanted = "dates" if are_dates else "times"
        raise CalmatchError(
            f"periods must be a number of periods, or a list of the {wanted} at which a new one "
            f"begins, not {periods!r}."
        )
    return np.unique(np.r_[0, days.times.searchsorted(to_floats(cuts)), len(days.times)])


def periods_of(timeline: Timeline, periods: Foreign) -> list[Period]:
    """Cut the times zero into so many periods with equal starts, or at some times."""
    edges, times, clock = _edges(timeline, periods), timeline.model.days.times, timeline.clock

    def written(time: float) -> str:
        if not clock.are_dates:
            return f"{time:.10g}"
        return str(pd.Timestamp(0) + pd.Timedelta(days=time)).removesuffix(" 00:00:00")

    return [
        Period(
            " to ".join(dict.fromkeys([written(times[first]), written(times[stop - 1])])),
            (first <= timeline.days) & (timeline.days < stop),
            timeline.weights_before(first, stop),
        )
        for first, stop in pairwise(edges)
    ]
