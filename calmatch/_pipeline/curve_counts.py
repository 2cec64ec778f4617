"""The people behind a curve: those at risk at a time, and those who have had the event by then."""

import math
from collections.abc import Sequence

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.headcounts import Headcount

_COMMON_TIMES = 24


def at_risk(analyses: Sequence[Analysis], k: int, time: float) -> Headcount:
    """Count an arm's entries whose follow-up reaches a time, over any imputations."""
    counts = []
    for analysis in analyses:
        assert analysis.linear.followed is not None
        arm = analysis.linear.followed[k]
        followed = (arm.weights > 0) & (arm.time >= time)
        if arm.entry is not None:
            followed &= (arm.entry < time) | (arm.entry == 0)
        counts.append(Headcount.of_entries(analysis.study.cohort, arm.rows[followed]))
    return Headcount.over_imputations(counts)


def events_by(analyses: Sequence[Analysis], k: int, time: float) -> Headcount:
    """Count an arm's entries that have had the event by a time, over any imputations."""
    counts = []
    for analysis in analyses:
        assert analysis.linear.followed is not None
        arm = analysis.linear.followed[k]
        cases = (arm.weights > 0) & (arm.time <= time) & (analysis.outcome.values[arm.rows] > 0)
        counts.append(Headcount.of_entries(analysis.study.cohort, arm.rows[cases]))
    return Headcount.over_imputations(counts)


def common_times(analyses: Sequence[Analysis], least: int) -> Floats:
    """Return evenly spaced times, up to the last that `least` people of each arm reach."""
    end = (analyses[0].request.period or (0, math.inf))[1]
    for arm in (arm for analysis in analyses for arm in analysis.linear.followed or ()):
        used = np.flatnonzero(arm.weights > 0)
        latest_first = used[np.argsort(-arm.time[used])]
        people = np.ones(len(used)) if arm.frequency is None else arm.frequency[latest_first]
        place = min(int(np.cumsum(people).searchsorted(least)), len(used) - 1)
        end = min(end, float(arm.time[latest_first[place]]))
    return np.linspace(0, end, _COMMON_TIMES + 1)[1:]
