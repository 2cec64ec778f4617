"""A cap on the weights for leaving, at quantiles of those in one arm at one time.

A quantile of all times together would let a later value change an earlier weight.
"""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints


class Capped(NamedTuple):
    """Some rows whose hazard was replaced by that of the row at a quantile."""

    rows: Ints
    at_quantile: int


def cap_hazards(
    hazard: Floats, of_events: Floats, units: Floats, quantiles: tuple[float, float]
) -> tuple[list[Capped], list[Capped]]:
    """Cap both in place, at the smallest hazards that these shares of the units do not exceed."""
    order = np.flatnonzero(units)
    order = order[np.argsort(hazard[order])]
    so_far = np.cumsum(units[order])
    low, high = order[so_far.searchsorted(np.array(quantiles) * so_far[-1] * (1 - 1e-12))]

    def cap(values: Floats) -> list[Capped]:
        capped = []
        if quantiles[1] < 1:
            capped.append(Capped(np.flatnonzero(values > hazard[high]), int(high)))
        if quantiles[0] > 0:
            capped.append(Capped(np.flatnonzero(values < hazard[low]), int(low)))
        for rows, at_quantile in capped:
            values[rows] = hazard[at_quantile]
        return capped

    return cap(hazard), cap(of_events)


def move_to_quantiles(derivatives: Floats, capped: list[Capped], of_hazard: Floats) -> None:
    """Give the derivative in each capped hazard to the row whose hazard replaced it."""
    for rows, at_quantile in capped:
        of_hazard[at_quantile] += derivatives[rows].sum()
        derivatives[rows] = 0
