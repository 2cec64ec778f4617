"""The times at which weights for leaving are brought up to date.

A weight changes at every time at which somebody leaves. Up to 60 such times are all used, and the
weights are then exact. With more, as in daily data, they would fill a table of people by days. So
the leavers are put in 60 groups of equal size, and the weights are updated after each group.

Between two updates, a row's hazard H would then lag behind by half a group on average. It gets

    H(this update) + s * (H(this update) - H(the one before)),

where s is the mean number who leave after this update and before a time in the interval, over the
number in the last group. That removes the lag, and uses nothing recorded after the update.
All this concerns the weight at risk alone: an event has its exact weight.
"""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, Ints, prefix_sums
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._models.risk_sets import ratio_or_zero

_MOST_UPDATES = 60


@dataclass(frozen=True, kw_only=True)
class Updates:
    """Update k follows slot `slots[k]` of leaving, and holds after `times[k]`. Number 0 is none."""

    slots: Ints
    times: Floats
    # The multiple s above.
    ahead: Floats

    def behind(self, time: float) -> list[tuple[int, float]]:
        """Return the updates whose H make up that of a time, each with its multiple."""
        last = int(self.times.searchsorted(time * (1 - TIME_ROUNDING))) - 1
        terms = [(last, 1 + self.ahead[last]), (last - 1, -self.ahead[last])]
        return [(update, float(multiple)) for update, multiple in terms if update > 0 and multiple]


def _group_ends(left_so_far: Floats, before: int, last: int) -> Ints:
    """Return the last slot of each group among the slots after `before` up to `last`."""
    if last - before <= _MOST_UPDATES:
        return np.arange(before + 1, last + 1)
    counts = np.linspace(left_so_far[before], left_so_far[last], _MOST_UPDATES + 1)[1:]
    return np.unique(left_so_far.searchsorted(counts))


def updates_of(times: Floats, leavers: Floats, lag: float, at: float | None) -> Updates:
    """Choose among the times of leaving. Those that matter up to `at` have their own groups."""
    times, left_so_far = np.r_[-np.inf, times + lag], prefix_sums(leavers)
    middle = int(times.searchsorted((at or np.inf) * (1 - TIME_ROUNDING))) - 1
    slots = np.r_[
        0, _group_ends(left_so_far, 0, middle), _group_ends(left_so_far, middle, len(leavers))
    ]
    ahead, counts, widths = np.zeros(len(slots)), left_so_far[slots], np.diff(times[slots[1:]])
    # The integral over time of the number who have left, from the first time of leaving.
    integral = np.r_[0, prefix_sums(left_so_far[1:-1] * np.diff(times[1:]))]
    spans_several = np.diff(slots[1:]) > 1
    mean_since = ratio_or_zero(np.diff(integral[slots[1:]]), widths) - counts[1:-1]
    ahead[1:-1] = np.clip(spans_several * mean_since / np.diff(counts)[:-1], 0, 1)
    return Updates(slots=slots, times=times[slots], ahead=ahead)
