"""Nearest neighbours on one column, where each match set is a window of the sorted pool."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, first_true
from calmatch._matching.line import Line, sort_rows
from calmatch._matching.nearest.space import WEIGHT_SLACK, Space
from calmatch._matching.sets import MatchSets


@dataclass(frozen=True)
class Placement:
    """Sorted focal and pool rows. Each focal unit sits at `position` and may use [low, high)."""

    focal: Ints
    pool: Ints
    seekers: Line
    line: Line
    position: Ints
    low: Ints
    high: Ints


def place(space: Space, focal: Ints, pool: Ints) -> Placement:
    """Sort both sides, and find each focal unit's admissible window."""
    points = space.points[:, 0]
    values = space.bounded[:, 0] if len(space.bounds) else points
    focal, seekers = sort_rows(focal, values, space.blocks)
    pool, line = sort_rows(pool, values, space.blocks)
    focal_blocks, pool_blocks = seekers.groups, line.groups
    position = line.search(seekers.keys, focal_blocks)
    if not len(space.bounds):
        low, high = line.limits(focal_blocks, len(focal))
    else:
        low, high = line.windows(seekers, space.bounds[0])
        seekers, line = Line(points[focal], focal_blocks), Line(points[pool], pool_blocks)
    return Placement(focal, pool, seekers, line, position, low, high)


def search_line(space: Space, focal: Ints, pool: Ints, need: Floats) -> MatchSets:
    """Return the windows that hold each focal row's `need[row]` nearest units, and their ties."""
    placed = place(space, focal, pool)
    values, line, low, high = placed.seekers.keys, placed.line, placed.low, placed.high
    need = need[placed.focal]
    if space.weights is None:
        wanted = need.astype(np.int64)
        first = np.maximum(low, placed.position - wanted)

        def last_of(which: Ints, starts: Ints) -> Ints:
            return starts + wanted[which] - 1
    else:
        first = low
        # Extended precision keeps long running sums well inside the slack.
        running = np.r_[0, np.cumsum(space.weights[placed.pool], dtype=np.longdouble)]

        def last_of(which: Ints, starts: Ints) -> Ints:
            return running.searchsorted(running[starts] + need[which] - WEIGHT_SLACK) - 1

    def extents(which: Ints, starts: Ints) -> tuple[Floats, Floats]:
        """Return how far the shortest sufficient run from `starts` reaches left and right."""
        last = last_of(which, starts)
        fits = (starts >= low[which]) & (last < high[which])
        right = np.where(fits, line.at(last) - values[which], np.inf)
        return values[which] - line.at(starts), right

    def leans_right(units: Ints, which: Ints, starts: Ints) -> Bools:
        return np.less_equal(*extents(units[which], starts))

    # The best run is the first that reaches farther right than left, or the one before it.
    cutoff = np.empty(len(values))
    for part in blocks(len(values)):
        units = np.arange(part.start, part.stop)
        ends = first[part].astype(np.int64), placed.position[part].astype(np.int64)
        crossing = first_true(partial(leans_right, units), *ends)
        cutoff[part] = np.minimum(
            *(np.maximum(*extents(units, crossing - step)) for step in (0, 1))
        )
    has_match = np.isfinite(cutoff)
    radius = np.where(has_match, np.maximum(np.sqrt(cutoff**2 + space.tie_slack), cutoff), 0)
    start, stop = line.windows(placed.seekers, radius)
    start = np.maximum(start, low).astype(start.dtype)
    stop = np.where(has_match, np.minimum(stop, high), start).astype(start.dtype)
    return MatchSets(placed.focal, placed.pool, start, stop)
