"""Line the rows up by stratum and score, and find every starter's partners."""

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, in_threads
from calmatch._matching.daily.at_once import match_at_once
from calmatch._matching.daily.in_turn import by_day, match_in_turn
from calmatch._matching.daily.problem import DailyProblem, DailySets, Partners, Starters
from calmatch._matching.line import group_edges, sort_rows


def _line_up(problem: DailyProblem, lots: Floats) -> Ints:
    eligible = np.flatnonzero((problem.stop > problem.first) | problem.starts)
    rows, line = sort_rows(eligible, problem.score, problem.strata)
    if (line.keys[1:] == line.keys[:-1]).any():
        runs = np.cumsum(
            np.r_[True, (np.diff(line.keys) != 0) | (np.diff(problem.strata[rows]) != 0)]
        )
        rows = rows[np.argsort(runs + 1j * lots[rows])]
    return rows


def _starters(line: DailyProblem) -> Starters:
    """List them in order of their places."""
    places = np.flatnonzero(line.starts)
    limits = group_edges(line.strata, len(line.strata), int(line.strata[-1]) + 1)
    strata = line.strata[places]
    return Starters(places, line.stop[places], limits[strata], limits[strata + 1])


def match_daily(problem: DailyProblem, lots: Floats) -> DailySets:
    """Go through the days in order. Within one, the largest scores of a stratum go first.

    `lots` has a random number for each row, which orders equal scores.
    """
    rows = _line_up(problem, lots)
    line = problem.in_order(rows)
    starters = _starters(line)
    count = len(starters.places)
    in_turn = count - 1 - by_day(starters.days[::-1], len(line.radii))[0]
    batches, left = [], np.ones(count, dtype=bool)

    def match_block(part: slice) -> Partners:
        partners, left[part] = match_at_once(line, starters.subset(part))
        return Partners(part.start + partners.owners, partners.places)

    if line.replace:
        batches = in_threads(match_block, blocks(count), len(rows))
    the_rest = in_turn[left[in_turn]]
    if len(the_rest):
        partners = match_in_turn(line, starters.subset(the_rest))
        batches.append(Partners(the_rest[partners.owners], partners.places))

    turns = np.empty(count, dtype=np.intp)
    turns[in_turn] = np.arange(count)
    owners = turns[np.concatenate([batch.owners for batch in batches])]
    places = np.concatenate([batch.places for batch in batches])
    # The keys are distinct, so that a fast sort keeps each starter's partners in their order.
    by_owner = np.argsort(owners * len(owners) + np.arange(len(owners)))
    return DailySets(rows[starters.places[in_turn]], owners[by_owner], rows[places[by_owner]])
