"""Matching on each day on which somebody starts, among those who are followed and have not.

The rows stand in one line, by stratum and score. A byte for each says whether it can serve today,
so the next candidate on either side is one search in C. Memory is linear in the rows.
"""

import math
from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.progress import track
from calmatch._matching.line import group_edges, sort_rows
from calmatch._matching.rules import LOGIT_ROUNDING


class DailyBound(NamedTuple):
    """A column, and by how much partners may differ in it on each day."""

    values: Floats
    widths: Floats


@dataclass(frozen=True, kw_only=True)
class DailyProblem:
    """A row can serve on the days from `first` to just before `stop`."""

    first: Ints
    stop: Ints
    starts: Bools
    people: Ints
    strata: Ints
    score: Floats
    # A random number for each row, which orders equal scores.
    lots: Floats
    ratio: int
    replace: bool
    # Each day's largest gap in the score. If it `widens`, a unit with none so near takes its
    # nearest.
    radii: Floats
    widens: bool
    bounds: tuple[DailyBound, ...] = ()


class DailySets(NamedTuple):
    """The starters' rows by day; and for each partner, its starter's place and its own row."""

    starters: Ints
    owners: Ints
    partners: Ints


def _by_day(days: Ints, count: int) -> tuple[Ints, list[int]]:
    """Return places in order of their day, and where each day's begin."""
    order = np.argsort(days.astype(np.min_scalar_type(count + 1)), kind="stable")
    return order, np.r_[0, np.cumsum(np.bincount(days, minlength=count + 1))].tolist()


def _line_up(problem: DailyProblem) -> Ints:
    eligible = np.flatnonzero((problem.stop > problem.first) | problem.starts)
    rows, line = sort_rows(eligible, problem.score, problem.strata)
    if (line.keys[1:] == line.keys[:-1]).any():
        runs = np.cumsum(
            np.r_[True, (np.diff(line.keys) != 0) | (np.diff(problem.strata[rows]) != 0)]
        )
        rows = rows[np.argsort(runs + 1j * problem.lots[rows])]
    return rows


class _Pool:
    """The line, with those marked who can serve today."""

    def __init__(self, problem: DailyProblem, rows: Ints) -> None:
        self.free = bytearray(len(rows))
        self.used = bytearray(int(problem.people.max()) + 1)
        self.replace, self.widens = problem.replace, problem.widens
        # A memoryview gives Python's own numbers, several times as fast as an array does.
        self.score, self.people = problem.score[rows].data, problem.people[rows].data
        self.columns = [bound.values[rows].data for bound in problem.bounds]

    def partners(
        self, place: int, low: int, high: int, wanted: int, radius: float, widths: list[float]
    ) -> list[int]:
        """Return the nearest free places between `low` and `high`. The sides share any ties."""
        free, score, own = self.free, self.score, self.score[place]
        below, above = free.rfind(1, low, place), free.find(1, place, high)
        found: list[int] = []
        while len(found) < wanted and (below >= 0 or above >= 0):
            gap_below = own - score[below] if below >= 0 else math.inf
            gap_above = score[above] - own if above >= 0 else math.inf
            # On a lattice of scores both sides are equally near; rounding must not pick one.
            if gap_below < gap_above + (-LOGIT_ROUNDING if len(found) % 2 else LOGIT_ROUNDING):
                gap, candidate, below = gap_below, below, free.rfind(1, low, below)
            else:
                gap, candidate, above = gap_above, above, free.find(1, above + 1, high)
            if gap > radius + LOGIT_ROUNDING and (found or not self.widens):
                break
            if self.used[self.people[candidate]]:
                free[candidate] = 0
            elif not widths or self._within(place, candidate, widths):
                found.append(candidate)
                radius = max(radius, gap)
                if not self.replace:
                    free[candidate], self.used[self.people[candidate]] = 0, 1
        return found

    def _within(self, place: int, candidate: int, widths: list[float]) -> bool:
        for column, width in zip(self.columns, widths, strict=True):
            if abs(column[place] - column[candidate]) > width:
                return False
        return True


def match_daily(problem: DailyProblem) -> DailySets:
    """Go through the days in order. Within one, the largest scores of a stratum go first."""
    rows, count = _line_up(problem), len(problem.radii)
    pool, first, stop = _Pool(problem, rows), problem.first[rows], problem.stop[rows]
    marks = np.frombuffer(pool.free, dtype=np.uint8)
    (entering, entry_edges), (leaving, exit_edges) = _by_day(first, count), _by_day(stop, count)
    starters = np.flatnonzero(problem.starts[rows])[::-1]
    order, edges = _by_day(stop[starters], count)
    starters, strata = starters[order], problem.strata[rows]
    limits = group_edges(strata, len(rows), int(strata[-1]) + 1)
    places, lows, highs = (
        own.tolist() for own in (starters, limits[strata[starters]], limits[strata[starters] + 1])
    )
    # As in MatchIt, everybody has a first partner before anybody takes a second from the rest.
    rounds, wanted = (1, problem.ratio) if problem.replace else (problem.ratio, 1)
    owners, partners = array("q"), array("q")
    for day, radius in enumerate(track(problem.radii.tolist(), "days", count)):
        marks[entering[entry_edges[day] : entry_edges[day + 1]]] = 1
        marks[leaving[exit_edges[day] : exit_edges[day + 1]]] = 0
        widths = [float(bound.widths[day]) for bound in problem.bounds]
        for _ in range(rounds):
            before = len(partners)
            for k in range(edges[day], edges[day + 1]):
                found = pool.partners(places[k], lows[k], highs[k], wanted, radius, widths)
                partners.extend(found)
                owners.extend([k] * len(found))
            if len(partners) == before:
                break
    by_owner = np.argsort(np.asarray(owners), kind="stable")
    return DailySets(
        rows[starters], np.asarray(owners)[by_owner], rows[np.asarray(partners)[by_owner]]
    )
