"""Greedy matching without reuse, when turns go by score: one pass with two stacks a round.

The free partners below and above the unit whose turn it is lie on two stacks, nearest on top.
Turns move along the line, so each partner changes stacks only a few times.
"""

from array import array

import numpy as np

from calmatch._base.arrays import Ints, blocks
from calmatch._base.progress import track
from calmatch._matching.pairs.lineup import LineUp
from calmatch._matching.pairs.problem import NOBODY, Partners, Problem


def _round(line: LineUp, free: Ints, rows: Ints, lowest: Ints, highest: Ints) -> Ints:
    """Return each row's slot, or NOBODY. Its span so far covers the places lowest to highest."""
    start = int(free.searchsorted(line.slot_of[rows[0]]))
    code = free.dtype.char
    below, above = array(code, free[:start].tobytes()), array(code, free[start:][::-1].tobytes())
    pop_below, pop_above, push_below, push_above = below.pop, above.pop, below.append, above.append
    keys, places, caliper = line.keys.data, line.places.data, line.caliper
    chosen = np.empty_like(rows)
    # The two nearest are held in `left` and `right`, off their stacks.
    left, right = pop_below(), pop_above()
    for part in track(list(blocks(len(rows))), "matching"):
        slots: list[int] = []
        take = slots.append
        middles = (lowest[part].astype(np.int64) + highest[part]).tolist()
        focal = rows[part]
        for key, slot, twice_middle in zip(
            line.values[focal].tolist(), line.slot_of[focal].tolist(), middles, strict=True
        ):
            while left >= slot:
                push_above(right)
                left, right = pop_below(), left
            while right < slot:
                push_below(left)
                left, right = right, pop_above()
            to_left, to_right = key - keys[left], keys[right] - key
            # Of equal gaps, the one fewer places beyond the span wins, and then the lower.
            if to_left < to_right or (
                to_left == to_right and twice_middle <= places[left] + places[right]
            ):
                if to_left <= caliper:
                    take(left)
                    left = pop_below()
                    continue
            elif to_right <= caliper:
                take(right)
                right = pop_above()
                continue
            take(NOBODY)
        chosen[part] = slots
    return chosen


def match_in_score_order(problem: Problem, line: LineUp) -> Partners:
    """Give each focal unit up to `ratio` partners, one in each round."""
    focal = problem.turns()
    if problem.strata is not None:
        # Strata share no partner, so each can take all its turns before the next.
        focal = focal[np.argsort(problem.strata[focal], kind="stable")]
    matrix = np.full((len(focal), problem.ratio), NOBODY, dtype=focal.dtype)
    is_free, active = np.ones(len(line.rows), dtype=bool), np.arange(len(focal), dtype=focal.dtype)
    lowest = highest = line.place[focal]
    for column in matrix.T:
        if not active.size:
            break
        slots = _round(
            line, np.flatnonzero(is_free).astype(focal.dtype), focal[active], lowest, highest
        )
        # A unit that finds nobody now will find nobody later.
        matched = slots != NOBODY
        active, slots = active[matched], slots[matched]
        column[active], is_free[slots] = line.rows[slots], False
        lowest = np.minimum(lowest[matched], line.places[slots])
        highest = np.maximum(highest[matched], line.places[slots])
    return Partners(focal, matrix)
