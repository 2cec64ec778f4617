"""The best partner on a score, under any restrictions and any reuse."""

import heapq

import numpy as np

from calmatch._base.progress import track
from calmatch._matching.pairs.lineup import LineUp
from calmatch._matching.pairs.problem import NOBODY, Partners, Problem
from calmatch._matching.pairs.turns import Nominee

_DOWN, _UP = -1, 1
# Under restrictions, partners are tested in stretches that start at this length and double.
_FIRST_STRETCH = 32


class ScorePool:
    """Links lead past the partners that are used up, in each direction."""

    def __init__(self, problem: Problem, line: LineUp) -> None:
        self.problem, self.line = problem, line
        self.is_free = np.ones(len(line.rows), dtype=bool)
        self.links = {
            way: np.arange(len(line.rows), dtype=line.rows.dtype).data for way in (_DOWN, _UP)
        }
        self.keys, self.places = line.keys.data, line.places.data

    def row_in(self, slot: int) -> int:
        """Return a slot's row."""
        return self.line.rows.item(slot)

    def remove(self, slot: int) -> None:
        """Take a partner that is used up out of the pool."""
        self.is_free[slot] = False
        self.links[_DOWN][slot], self.links[_UP][slot] = slot - 1, slot + 1

    def _first_permitted(self, row: int, key: float, slot: int, way: int) -> int:
        """Search on from a slot; end at one whose gap is too large if no partner is permitted."""
        line, length = self.line, _FIRST_STRETCH
        while True:
            slots = np.arange(slot, min(max(slot + way * length, -1), len(line.rows)), way)
            too_far = np.abs(line.keys[slots] - key) > line.caliper
            stops = too_far | (self.is_free[slots] & self.problem.permits(row, line.rows[slots]))
            if stops.any():
                return int(slots[stops.argmax()])
            slot, length = slot + way * length, 2 * length

    def nearest(self, row: int, key: float, slot: int, way: int) -> Nominee:
        """Return the first permitted partner from a slot on; its gap may exceed the caliper."""
        links = self.links[way]
        while links[slot] != slot:
            links[slot] = links[links[slot]]
            slot = links[slot]
        if self.problem.is_restricted:
            slot = self._first_permitted(row, key, slot, way)
        return Nominee(abs(self.keys[slot] - key), slot)

    def best(self, row: int, earlier: list[int], lost: int | None) -> Nominee | None:
        """Return the smallest gap, then the fewest places beyond the span, then the lower."""
        line = self.line
        key, slot = line.values.item(row), line.slot_of.item(row)
        left = self.nearest(row, key, min([slot, *earlier]) - 1, _DOWN)
        right = self.nearest(row, key, max([slot - 1, *earlier]) + 1, _UP)
        chosen = left if left.gap <= right.gap else right
        if left.gap == right.gap:
            span = [
                line.place.item(row),
                *(self.places[s] for s in (*earlier, lost) if s is not None),
            ]
            if min(span) - self.places[left.slot] > self.places[right.slot] - max(span):
                chosen = right
        return chosen if chosen.gap <= line.caliper else None


class _Listed:
    """A partner in a heap whose top is the largest gap, and which compares gaps alone."""

    def __init__(self, nominee: Nominee) -> None:
        self.gap, self.slot = nominee

    def __lt__(self, other: "_Listed") -> bool:
        return self.gap > other.gap


def _shortlist(pool: ScorePool, row: int, wanted: int) -> list[Nominee]:
    """List up to `wanted` from each side, by places from the unit, unless as many are closer."""
    line, sides = pool.line, []
    key, place = line.values.item(row), line.place.item(row)
    for way in (_DOWN, _UP):
        slot = line.slot_of.item(row) - (way == _DOWN)
        for _ in range(wanted):
            nominee = pool.nearest(row, key, slot, way)
            if nominee.gap > line.caliper:
                break
            sides.append((abs(pool.places[nominee.slot] - place), way, nominee))
            slot = nominee.slot + way
    listed: list[Nominee] = []
    for _, _, nominee in sorted(sides):
        if sum(other.gap < nominee.gap for other in listed) < wanted:
            listed.append(nominee)
    return listed


def match_with_free_reuse(problem: Problem, line: LineUp) -> Partners:
    """With no limit on reuse there are no turns. Ties fall as they do in MatchIt on Linux."""
    pool, focal, wanted = ScorePool(problem, line), problem.turns(), problem.ratio
    matrix = np.full((len(focal), wanted), NOBODY, dtype=focal.dtype)
    for unit in track(range(len(focal)), "matching", len(focal)):
        listed = _shortlist(pool, focal.item(unit), wanted)
        if len(listed) <= wanted:
            slots = [nominee.slot for nominee in sorted(listed, key=lambda nominee: nominee.gap)]
        else:
            heap = [_Listed(nominee) for nominee in listed[:wanted]]
            heapq.heapify(heap)
            for nominee in listed[wanted:]:
                if nominee.gap < heap[0].gap:
                    heapq.heapreplace(heap, _Listed(nominee))
            slots = [heapq.heappop(heap).slot for _ in range(wanted)][::-1]
        matrix[unit, : len(slots)] = line.rows[slots]
    return Partners(focal, matrix)
