"""All rows lined up by score and then row, which settles ties between partners."""

import sys

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._matching.pairs.problem import NOBODY, Problem, stable_order


class LineUp:
    """The partners in slots, by stratum and place, with an infinite key before and after each.

    `place` is a row's rank among all rows, and `slot_of` a focal row's first slot above it.
    """

    def __init__(self, problem: Problem, values: Floats, caliper: float) -> None:
        order, strata = stable_order(values), problem.strata
        self.values, self.caliper = values, min(caliper, sys.float_info.max)
        self.place = np.empty_like(order)
        self.place[order] = np.arange(len(order), dtype=order.dtype)
        count, codes = 1, np.zeros(1, dtype=order.dtype)
        if strata is not None:
            count = int(strata.max()) + 1
            order = order[
                np.argsort(strata[order].astype(np.min_scalar_type(count)), kind="stable")
            ]
            codes = strata[order].astype(order.dtype)
        is_partner = (problem.eligible & ~problem.is_focal)[order]
        # Each stratum has two more slots, for its ends.
        slots = np.cumsum(is_partner, dtype=order.dtype) - is_partner + 2 * codes + 1
        self.slot_of = np.empty_like(order)
        self.slot_of[order] = slots
        partners = order[is_partner]
        self.rows: Ints = np.full(len(partners) + 2 * count, NOBODY, dtype=order.dtype)
        self.rows[slots[is_partner]] = partners
        ends = np.flatnonzero(self.rows == NOBODY)
        self.keys = values[self.rows]
        self.keys[ends[::2]], self.keys[ends[1::2]] = -np.inf, np.inf
        self.places = self.place[self.rows]
        # The slots that close each stratum.
        self.ends = ends[1::2]
