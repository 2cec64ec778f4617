"""Starters take their partners one at a time, day by day.

A byte for each place says whether it can serve today, so the next candidate on either side is one
search in C. Memory is linear in the rows.
"""

import math
from array import array

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._base.progress import track
from calmatch._matching.daily.problem import DailyProblem, Partners, Starters
from calmatch._matching.rules import LOGIT_ROUNDING


def by_day(days: Ints, count: int) -> tuple[Ints, list[int]]:
    """Return places in order of their day, and where each day's begin."""
    order = np.argsort(days.astype(np.min_scalar_type(count + 1)), kind="stable")
    return order, np.r_[0, np.cumsum(np.bincount(days, minlength=count + 1))].tolist()


class _Pool:
    """The line, with those marked who can serve today."""

    def __init__(self, line: DailyProblem) -> None:
        self.free = bytearray(len(line.score))
        self.used = bytearray(int(line.people.max()) + 1)
        self.replace, self.widens = line.replace, line.widens
        # A memoryview gives Python's own numbers, several times as fast as an array does.
        self.score, self.people = line.score.data, line.people.data
        self.columns = [bound.values.data for bound in line.bounds]

    def partners(
        self, place: int, low: int, high: int, wanted: int, radius: float, widths: list[float]
    ) -> list[int]:
        """Return the nearest free places between `low` and `high`. The sides share any ties."""
        free, score, starter_score = self.free, self.score, self.score[place]
        below, above = free.rfind(1, low, place), free.find(1, place, high)
        chosen: list[int] = []
        while len(chosen) < wanted and (below >= 0 or above >= 0):
            gap_below = starter_score - score[below] if below >= 0 else math.inf
            gap_above = score[above] - starter_score if above >= 0 else math.inf
            # On a lattice of scores both sides are equally near; rounding must not pick one.
            if gap_below < gap_above + (-LOGIT_ROUNDING if len(chosen) % 2 else LOGIT_ROUNDING):
                gap, candidate, below = gap_below, below, free.rfind(1, low, below)
            else:
                gap, candidate, above = gap_above, above, free.find(1, above + 1, high)
            if gap > radius + LOGIT_ROUNDING and (chosen or not self.widens):
                break
            if self.used[self.people[candidate]]:
                free[candidate] = 0
            elif not widths or self._within(place, candidate, widths):
                chosen.append(candidate)
                radius = max(radius, gap)
                if not self.replace:
                    free[candidate], self.used[self.people[candidate]] = 0, 1
        return chosen

    def _within(self, place: int, candidate: int, widths: list[float]) -> bool:
        for column, width in zip(self.columns, widths, strict=True):
            if abs(column[place] - column[candidate]) > width:
                return False
        return True


def match_in_turn(line: DailyProblem, starters: Starters) -> Partners:
    """Match starters who are in order of their days."""
    pool, count = _Pool(line), len(line.radii)
    marks = np.frombuffer(pool.free, dtype=np.uint8)
    entering, entry_edges = by_day(line.first, count)
    leaving, exit_edges = by_day(line.stop, count)
    days, edges = np.unique(starters.days, return_index=True)
    turns = map(range, edges.tolist(), [*edges[1:].tolist(), len(starters.days)])
    places, _, lows, highs = (field.tolist() for field in starters)
    # As in MatchIt, everybody has a first partner before anybody takes a second from the rest.
    rounds, wanted = (1, line.ratio) if line.replace else (line.ratio, 1)
    owners, partners, unseen = array("q"), array("q"), 0
    for day, today in zip(track(days.tolist(), "days", len(days)), turns, strict=True):
        marks[entering[entry_edges[unseen] : entry_edges[day + 1]]] = 1
        marks[leaving[exit_edges[unseen] : exit_edges[day + 1]]] = 0
        unseen = day + 1
        radius, widths = float(line.radii[day]), [float(bound.widths[day]) for bound in line.bounds]
        for _ in range(rounds):
            before = len(partners)
            for k in today:
                for place in pool.partners(places[k], lows[k], highs[k], wanted, radius, widths):
                    partners.append(place)
                    owners.append(k)
            if len(partners) == before:
                break
    return Partners(np.asarray(owners), np.asarray(partners))
