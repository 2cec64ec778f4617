"""Matching without replacement: focal units take their matches one at a time, in row order."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import numpy as np

from calmatch._base.arrays import Bools, Ints, blocks, position_type, take
from calmatch._base.progress import track
from calmatch._matching.nearest.candidates import Candidates
from calmatch._matching.nearest.on_line import place
from calmatch._matching.nearest.space import WEIGHT_SLACK, Space
from calmatch._matching.nearest.tie_breaking import TieBreaker

# Tie windows longer than this are sampled, where the tie breaker allows it, not listed.
_LONGEST_LISTED = 256
_SAMPLING_TRIES = 200
# A search of this many bytes takes no longer than a line of Python.
_STRETCH = 1024


class _Pool:
    """The units still free, found by a scan of them all."""

    def __init__(self, space: Space, pool: Ints, keep: int, breaker: TieBreaker) -> None:
        self.space, self.pool, self.keep, self.breaker = space, pool, keep, breaker
        self.flags = bytearray([1]) * len(pool)
        self.free = np.frombuffer(self.flags, dtype=bool)
        self.counts = take(space.weights, pool)

    def claim(self, row: int) -> list[int]:
        """Choose the next focal row's matches, use them up, and return their positions."""
        tied = self.scan(row) if row in self.space.overrides else self.ties(row)
        if len(tied) > self.keep:
            tied = self.breaker.pick_positions(np.asarray(tied), self.pool, self.keep)
        chosen = tied if isinstance(tied, list) else tied.tolist()
        for position in chosen:
            self.flags[position] = 0
        return chosen

    def count(self, position: int) -> float:
        return 1.0 if self.counts is None else self.counts.item(position)

    def scan(self, row: int) -> Ints:
        free = np.flatnonzero(self.free)
        return free[self.space.scan(row, self.pool[free], self.keep)]

    def ties(self, row: int) -> Ints | list[int]:
        return self.scan(row)


def _in_row_order(order: Ints, *columns: np.ndarray) -> Iterator[tuple]:
    """Yield the columns' values unit by unit, holding few of them as Python numbers at a time."""
    for part in blocks(len(order), len(columns)):
        yield from zip(*(column[order[part]].tolist() for column in columns), strict=True)


class _LinePool(_Pool):
    """On one column, a search of the flags' bytes skips the units that are used up."""

    def __init__(
        self, space: Space, focal: Ints, pool: Ints, keep: int, breaker: TieBreaker
    ) -> None:
        placed = place(space, focal, pool)
        super().__init__(space, placed.pool, keep, breaker)
        self.keys, self.slack = placed.line.keys.data, space.tie_slack
        order = np.argsort(placed.focal)
        order = order[~np.isin(placed.focal[order], list(space.overrides))].astype(pool.dtype)
        # The ties of a perfect match, from which those of a near one seldom differ.
        narrowest = placed.line.windows(placed.seekers, math.sqrt(self.slack))
        columns = placed.seekers.keys, placed.position, placed.low, placed.high, *narrowest
        self.upcoming = _in_row_order(order, *columns)
        # Where each stretch's last long searches ended. No unit is freed, so the next start there.
        stretches = len(pool) // _STRETCH + 2
        self.ended_below, self.ended_above = [len(pool)] * stretches, [0] * stretches

    def _far_below(self, position: int) -> int:
        """Return the last free position in the stretches before this one's, or -1."""
        stretch = position // _STRETCH
        nearest_free = self.flags.rfind(1, 0, min(self.ended_below[stretch], stretch * _STRETCH))
        self.ended_below[stretch] = nearest_free + 1
        return nearest_free

    def _far_above(self, position: int) -> int:
        """Return the first free position in the stretches after this one's, or the end."""
        stretch = position // _STRETCH
        nearest_free = self.flags.find(1, max(self.ended_above[stretch], (stretch + 1) * _STRETCH))
        self.ended_above[stretch] = nearest_free = (
            len(self.flags) if nearest_free < 0 else nearest_free
        )
        return nearest_free

    def _below(self, position: int) -> int:
        nearest_free = self.flags.rfind(1, position - position % _STRETCH, position)
        return nearest_free if nearest_free >= 0 else self._far_below(position)

    def _from(self, position: int) -> int:
        nearest_free = self.flags.find(1, position, position + _STRETCH)
        return nearest_free if nearest_free >= 0 else self._far_above(position)

    def ties(self, row: int) -> Ints | list[int]:
        value, position, low, high, start, stop = next(self.upcoming)
        keys = self.keys
        left, right = self._below(position), self._from(position)
        left_end, right_start, missing = left + 1, right, self.keep - WEIGHT_SLACK
        while True:
            to_left = value - keys[left] if left >= low else math.inf
            to_right = keys[right] - value if right < high else math.inf
            cutoff = to_left if to_left <= to_right else to_right
            if cutoff == math.inf:
                return []
            missing -= self.count(left if to_left <= to_right else right)
            if missing <= 0:
                break
            if to_left <= to_right:
                left = self._below(left)
            else:
                right = self._from(right + 1)
        radius = math.sqrt(cutoff * cutoff + self.slack) * (1 + 1e-15) + 1e-15 * abs(value)
        lowest, highest = value - radius, value + radius
        if not (low < start < left_end and keys[start - 1] < lowest <= keys[start]):
            start = bisect_left(keys, lowest, low, left_end if left_end > low else low)
        if not (right_start < stop < high and keys[stop - 1] <= highest < keys[stop]):
            stop = bisect_right(keys, highest, right_start if right_start < high else high, high)
        # The ties lie from start to stop, where a gap of used units may be left out.
        gap = right_start - left_end
        if start >= left_end:
            start, gap = right_start, 0
        elif stop <= right_start:
            stop, gap = left_end, 0
        elif gap < _LONGEST_LISTED:
            gap = 0
        if self.breaker.direct and (sampled := self._sample(start, stop, left_end, gap)):
            return sampled
        tied = self.free[start : left_end if gap else stop].nonzero()[0] + start
        if gap:
            return np.concatenate([tied, self.free[right_start:stop].nonzero()[0] + right_start])
        return tied

    def _sample(self, start: int, stop: int, gap_start: int, gap: int) -> list[int]:
        """Draw positions until enough free ones turn up; give up where few are free."""
        size, uniform, flags = stop - start - gap, self.breaker.uniform, self.flags
        chosen: list[int] = []
        for _ in range(min(size // 16, _SAMPLING_TRIES * self.keep)):
            position = start + int(uniform() * size)
            if position >= gap_start:
                position += gap
            if flags[position] and position not in chosen:
                chosen.append(position)
                if len(chosen) == self.keep:
                    return chosen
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
        missing, cutoff, tied = self.keep - WEIGHT_SLACK, math.inf, []
        for position, distance in zip(positions.tolist(), distances.tolist(), strict=True):
            if distance > cutoff or distance == math.inf:
                break
            if self.flags[position]:
                tied.append(position)
                missing -= self.count(position)
                if missing <= 0 and cutoff == math.inf:
                    cutoff = distance + self.space.tie_slack
        if cutoff < horizon:
            return tied
        return [] if horizon == math.inf else self.scan(row)


def match_greedily(
    space: Space, treated: Bools, focal_arms: tuple[int, ...], keep: int, breaker: TieBreaker
) -> tuple[Ints, Ints]:
    """Give each focal unit `keep` matches that no other has; return focal and matched rows."""
    kind = _LinePool if space.is_line else _SpacePool
    everyone = np.arange(len(treated), dtype=position_type(len(treated)))
    pools = {
        arm: kind(space, everyone[treated == arm], everyone[treated != arm], keep, breaker)
        for arm in focal_arms
    }
    rows = everyone[np.isin(treated, focal_arms)]
    del everyone
    counts, positions = array(rows.dtype.char), array(rows.dtype.char)
    for row, arm in track(zip(rows.data, treated[rows].data, strict=True), "matching", len(rows)):
        chosen = pools[arm].claim(row)
        counts.append(len(chosen))
        positions.extend(chosen)
    focal, matched = np.repeat(rows, counts), np.array(positions)
    for arm, pool in pools.items():
        in_arm = treated[focal] == arm
        matched[in_arm] = pool.pool[matched[in_arm]]
    return focal, matched
