"""Greedy matching in rounds, for any order of turns and any way of finding the best partner."""

import heapq
from typing import NamedTuple, Protocol

import numpy as np

from calmatch._base.progress import track
from calmatch._matching.pairs.problem import NOBODY, Partners, Problem


class Nominee(NamedTuple):
    """A unit's best partner, by its slot in the pool."""

    gap: float
    slot: int


class Pool(Protocol):
    """The partners that can still be used."""

    def best(self, row: int, earlier: list[int], lost: int | None) -> Nominee | None:
        """Return a row's best partner, given its `earlier` slots and a nominee just `lost`."""

    def row_in(self, slot: int) -> int:
        """Return a slot's row."""

    def remove(self, slot: int) -> None:
        """Take a partner that is used up out of the pool."""


class _Rounds:
    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.pool, self.reuse = pool, problem.reuse
        self.focal = problem.turns()
        self.slots = np.full((len(self.focal), problem.ratio), NOBODY, dtype=self.focal.dtype)
        self.matrix = self.slots.copy()
        self.uses = np.zeros(len(problem.eligible) * 3, dtype=np.int32).data

    def nominate(self, unit: int, number: int, lost: int | None = None) -> Nominee | None:
        earlier = self.slots[unit, :number].tolist() if number else []
        return self.pool.best(self.focal.item(unit), earlier, lost)

    def give(self, unit: int, number: int, slot: int) -> None:
        self.slots[unit, number], self.matrix[unit, number] = slot, self.pool.row_in(slot)
        self.uses[slot] += 1
        if self.uses[slot] >= self.reuse:
            self.pool.remove(slot)

    def in_turn(self, units: range | list[int], number: int) -> None:
        for unit in track(units, "matching", len(units)):
            if nominee := self.nominate(unit, number):
                self.give(unit, number, nominee.slot)

    def closest_first(self, units: range | list[int], number: int) -> None:
        """Queue by gap and then row. A unit that nominates again goes ahead of equal gaps."""
        nominees = (
            (unit, self.nominate(unit, number)) for unit in track(units, "matching", len(units))
        )
        queue = [(nominee.gap, unit, unit, nominee.slot) for unit, nominee in nominees if nominee]
        heapq.heapify(queue)
        rank = 0
        while queue:
            _, _, unit, slot = heapq.heappop(queue)
            if self.uses[slot] < self.reuse:
                self.give(unit, number, slot)
            elif nominee := self.nominate(unit, number, slot):
                rank -= 1
                heapq.heappush(queue, (nominee.gap, rank, unit, nominee.slot))


def match_in_rounds(problem: Problem, pool: Pool) -> Partners:
    """Give each focal unit up to `ratio` partners, one in each round."""
    rounds = _Rounds(problem, pool)
    play = rounds.closest_first if problem.order == "closest" else rounds.in_turn
    units: range | list[int] = range(len(rounds.focal))
    for number in range(problem.ratio):
        play(units, number)
        units = np.flatnonzero(rounds.slots[:, number] != NOBODY).tolist()
    return Partners(rounds.focal, rounds.matrix)
