"""Nearest-neighbour matching with replacement."""

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, expand_ranges, position_type
from calmatch._base.progress import track
from calmatch._matching.nearest.in_space import search_space
from calmatch._matching.nearest.on_line import search_line
from calmatch._matching.nearest.space import Space
from calmatch._matching.nearest.tie_breaking import TieBreaker
from calmatch._matching.sets import MatchSets, sets_from_lists


def find_neighbours(space: Space, focal: Ints, pool: Ints, need: Floats) -> list[MatchSets]:
    """Return each focal row's `need[row]` nearest units of the pool, and their ties."""
    special = np.isin(focal, list(space.overrides))
    parts = []
    if not special.all():
        search = search_line if space.is_line else search_space
        parts.append(search(space, focal[~special], pool, need))
    if special.any():
        rows = focal[special]
        neighbours = [
            space.scan(row, pool, need[row]) for row in track(rows.tolist(), "restrictions")
        ]
        units = np.repeat(np.arange(len(rows)), [len(members) for members in neighbours])
        parts.append(sets_from_lists(rows, pool, units, np.concatenate(neighbours)))
    return parts


def sets_from_pairs(
    focal: Ints, matched: Ints, treated: Bools, focal_arms: tuple[int, ...]
) -> list[MatchSets]:
    """Group pairs of rows into match sets, one part for each focal arm."""
    order = np.argsort(focal, kind="stable")
    focal, matched = focal[order], matched[order]
    everyone = np.arange(len(treated), dtype=position_type(len(treated)))
    rank = (np.where(treated, np.cumsum(treated), np.cumsum(~treated)) - 1).astype(everyone.dtype)
    parts = []
    for arm in focal_arms:
        in_arm = treated[focal] == arm
        sides = everyone[treated == arm], everyone[treated != arm]
        parts.append(sets_from_lists(*sides, rank[focal[in_arm]], rank[matched[in_arm]]))
    return parts


def break_ties(parts: list[MatchSets], keep: int, breaker: TieBreaker) -> tuple[Ints, Ints]:
    """Cut each set to `keep` units, in row order; return the focal and matched rows."""
    units = sorted(
        (row, k, first, last)
        for k, part in enumerate(parts)
        for row, first, last in zip(
            *(column.tolist() for column in (part.focal, *part.ranges_of_units())), strict=True
        )
    )
    focal: list[int] = []
    matched: list[int] = []
    for row, k, first, last in track(units, "breaking ties"):
        part = parts[k]
        if last - first == 1:
            tied = part.pool[part.start[first] : part.stop[first]]
        else:
            tied = part.pool[expand_ranges(part.start[first:last], part.stop[first:last])]
        chosen = breaker.pick(tied, keep) if len(tied) > keep else tied.tolist()
        focal += [row] * len(chosen)
        matched += chosen
    return np.array(focal, dtype=np.int64), np.array(matched, dtype=np.int64)
