"""The steps in which a partial likelihood takes the events that are tied at one time.

Efron (1977) takes m events in m steps. Each step carries 1/m of their weight, and before step
k = 0, ..., m - 1 a fraction g = k / m of them has left the risk set. Breslow (1974) takes them in
one step, with g = 0.
"""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints, expand_ranges

# Frequencies can tie millions of events. This many steps then stand in for them all.
_MOST_STEPS_FOR_FREQUENCIES = 10_000


class TieSteps(NamedTuple):
    """Each step's slot, its fraction g, and its weight."""

    slots: Ints
    fractions: Floats
    weights: Floats


def efron_steps(event_weight: Floats, rows: Floats | Ints, units: Floats | Ints) -> TieSteps:
    """Spread each slot's events over steps. It has them in `rows` rows, which count `units`."""
    counts = np.minimum(units, np.maximum(rows, _MOST_STEPS_FOR_FREQUENCIES)).astype(np.intp)
    slots = np.repeat(np.arange(len(counts)), counts)
    k, steps = expand_ranges(np.zeros_like(counts), counts), counts[slots]
    # A step that stands in for several has their mean fraction. Otherwise this is k / m.
    fractions = (k + 0.5) / steps - 0.5 / units[slots]
    return TieSteps(slots, fractions, event_weight[slots] / steps)


def breslow_steps(event_weight: Floats, rows: Floats | Ints) -> TieSteps:
    """Give each slot that has events one step."""
    slots = np.flatnonzero(rows)
    return TieSteps(slots, np.zeros(len(slots)), event_weight[slots])
