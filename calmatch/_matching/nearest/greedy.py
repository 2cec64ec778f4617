"""Matching without replacement: focal units take their matches one at a time, in row order."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from calmatch._base.arrays import Bools, Ints, take
from calmatch._base.progress import track
from calmatch._matching.nearest.candidates import Candidates
from calmatch._matching.nearest.on_line import place
from calmatch._matching.nearest.space import WEIGHT_SLACK, Space
from calmatch._matching.nearest.ties import TieBreaker

# Tie windows longer than this are sampled, where the tie breaker allows it, not listed.
_LONGEST_LISTED = 256
_SAMPLING_TRIES = 200


class _Pool:
    """The units still free, found by a scan of them all."""

    def __init__(self, space: Space, pool: Ints, keep: int, breaker: TieBreaker) -> None:
        self.space, self.pool, self.keep, self.breaker = space, pool, keep, breaker
        self.flags = bytearray([1]) * len(pool)
        self.free = np.frombuffer(self.flags, dtype=bool)
        places = np.zeros(len(space.points), dtype=np.int64)
        places[pool] = np.arange(len(pool))
        self.places = memoryview(places.data)
        counts = take(space.weights, pool)
        self.counts = [1.0] * len(pool) if counts is None else counts.tolist()

    def claim(self, row: int) -> list[int]:
        """Choose the next focal row's matches, and use them up."""
        tied = self.scan(row) if row in self.space.overrides else self.ties(row)
        if len(tied) > self.keep:
            tied = self.breaker.pick(np.asarray(tied), self.keep)
        chosen = tied if isinstance(tied, list) else tied.tolist()
        for other in chosen:
            self.remove(self.places[other])
        return chosen

    def scan(self, row: int) -> Ints:
        free = self.pool[self.free]
        return free[self.space.scan(row, free, self.keep)]

    def ties(self, row: int) -> Ints | list[int]:
        return self.scan(row)

    def remove(self, position: int) -> None:
        self.flags[position] = 0


def _follow(links: list[int], at: int) -> int:
    """Follow links to a free position, shortening the path."""
    while links[at] != at:
        links[at] = links[links[at]]
        at = links[at]
    return at


class _LinePool(_Pool):
    """On one column, links skip the units that are used up."""

    def __init__(
        self, space: Space, focal: Ints, pool: Ints, keep: int, breaker: TieBreaker
    ) -> None:
        placed = place(space, focal, pool)
        super().__init__(space, placed.pool, keep, breaker)
        self.keys = placed.line.keys.tolist()
        order = np.argsort(placed.focal)
        order = order[~np.isin(placed.focal[order], list(space.overrides))]
        columns = placed.seekers.keys, placed.position, placed.low, placed.high
        self.upcoming = zip(*(column[order].tolist() for column in columns), strict=True)
        # `below` is shifted by one, so that each list has a free position past its end.
        self.below, self.above = list(range(len(pool) + 1)), list(range(len(pool) + 1))

    def remove(self, position: int) -> None:
        self.flags[position] = 0
        self.below[position + 1], self.above[position] = position, position + 1

    def ties(self, row: int) -> Ints | list[int]:
        value, position, low, high = next(self.upcoming)
        keys, below, above = self.keys, self.below, self.above
        left_end = _follow(below, position)
        right_start = _follow(above, position)
        left, right, missing = left_end - 1, right_start, self.keep - WEIGHT_SLACK
        while True:
            to_left = value - keys[left] if left >= low else math.inf
            to_right = keys[right] - value if right < high else math.inf
            cutoff = min(to_left, to_right)
            if cutoff == math.inf:
                return []
            missing -= self.counts[left if to_left <= to_right else right]
            if missing <= 0:
                break
            if to_left <= to_right:
                left = _follow(below, left) - 1
            else:
                right = _follow(above, right + 1)
        radius = math.sqrt(cutoff * cutoff + self.space.tie_slack) * (1 + 1e-15)
        radius += 1e-15 * abs(value)
        start = bisect_left(keys, value - radius, low, max(left_end, low))
        stop = bisect_right(keys, value + radius, min(right_start, high), high)
        spans = [(a, b) for a, b in ((start, left_end), (right_start, stop)) if a < b]
        if len(spans) == 2 and right_start - left_end < _LONGEST_LISTED:
            spans = [(start, stop)]
        if self.breaker.direct and (sampled := self._sample(spans)):
            return sampled
        found = [self.pool[a:b][self.free[a:b]] for a, b in spans]
        return found[0] if len(found) == 1 else np.concatenate(found)

    def _sample(self, spans: list[tuple[int, int]]) -> list[int]:
        """Draw positions until enough free ones turn up; give up where few are free."""
        size = sum(stop - start for start, stop in spans)
        chosen: dict[int, None] = {}
        for _ in range(min(size // 16, _SAMPLING_TRIES * self.keep)):
            position = spans[0][0] + int(self.breaker.uniform() * size)
            if position >= spans[0][1]:
                position += spans[1][0] - spans[0][1]
            if self.flags[position]:
                chosen[position] = None
                if len(chosen) == self.keep:
                    return [int(self.pool[position]) for position in chosen]
        return []


class _SpacePool(_Pool):
    """On several columns, each batch of focal units starts from its nearest free candidates."""

    def __init__(
        self, space: Space, focal: Ints, pool: Ints, keep: int, breaker: TieBreaker
    ) -> None:
        super().__init__(space, pool, keep, breaker)
        self.batches = iter(np.array_split(focal, min(len(focal) // 256 + 1, 64)))
        self.lists: dict[int, tuple[Ints, np.ndarray, float]] = {}

    def _refill(self) -> None:
        batch, free = next(self.batches), np.flatnonzero(self.free)
        candidates = Candidates(self.space, self.pool[free])
        positions, distances, horizon = candidates.nearest(batch, 2 * self.keep + 22)
        lists = zip(free[positions], distances, horizon.tolist(), strict=True)
        self.lists = dict(zip(batch.tolist(), lists, strict=True))

    def ties(self, row: int) -> Ints | list[int]:
        while row not in self.lists:
            if not self.free.any():
                return []
            self._refill()
        positions, distances, horizon = self.lists[row]
        missing, cutoff, found = self.keep - WEIGHT_SLACK, math.inf, []
        for position, distance in zip(positions.tolist(), distances.tolist(), strict=True):
            if distance > cutoff or distance == math.inf:
                break
            if self.flags[position]:
                found.append(position)
                missing -= self.counts[position]
                if missing <= 0 and cutoff == math.inf:
                    cutoff = distance + self.space.tie_slack
        if cutoff < horizon:
            return self.pool[found]
        return [] if horizon == math.inf else self.scan(row)


def match_greedily(
    space: Space, treated: Bools, focal_arms: tuple[int, ...], keep: int, breaker: TieBreaker
) -> tuple[Ints, Ints]:
    """Give each focal unit `keep` matches that no other has; return focal and matched rows."""
    kind = _LinePool if space.is_line else _SpacePool
    pools = {
        arm: kind(
            space, np.flatnonzero(treated == arm), np.flatnonzero(treated != arm), keep, breaker
        )
        for arm in focal_arms
    }
    rows = np.flatnonzero(np.isin(treated, focal_arms))
    focal: list[int] = []
    matched: list[int] = []
    units = zip(rows.tolist(), treated[rows].tolist(), strict=True)
    for row, arm in track(units, "matching", len(rows)):
        chosen = pools[arm].claim(row)
        focal += [row] * len(chosen)
        matched += chosen
    return np.array(focal, dtype=np.int64), np.array(matched, dtype=np.int64)
