"""Match sets as ranges of a sorted pool, so that sums over pairs never list the pairs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, expand_ranges, precise_sum, prefix_sums, take
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError


@dataclass(frozen=True)
class MatchSets:
    """Each `focal` row is matched to some ranges [start, stop) of the `pool` rows.

    Range r belongs to set `owner[r]` (ascending), and focal unit i has set `shared[i]`.
    None means one range for each set, or one set for each unit.
    """

    focal: Ints
    pool: Ints
    start: Ints
    stop: Ints
    owner: Ints | None = None
    shared: Ints | None = None

    def _set_count(self) -> int:
        return len(self.focal) if self.shared is None else int(self.shared.max()) + 1

    def _by_focal(self, by_range: np.ndarray) -> np.ndarray:
        if self.owner is not None:
            by_range = np.bincount(self.owner, by_range, self._set_count())
        return take(by_range, self.shared)

    def sizes(self) -> Ints:
        """Count the rows in each focal unit's set."""
        sizes = self._by_focal(self.stop - self.start)
        return sizes if self.owner is None else sizes.astype(np.int64)

    def sum_over(self, values: Floats) -> Floats:
        """Sum values of the pool over each focal unit's set."""
        sums = prefix_sums(values)
        by_range = sums[self.stop] - sums[self.start]
        # Summing the rounding errors too keeps one huge value from spoiling other sets.
        np.cumsum(values - np.diff(sums), out=sums[1:])
        return self._by_focal(by_range + (sums[self.stop] - sums[self.start]))

    def totals(self, weights: Floats | None) -> Floats:
        """Sum weights of the pool over each focal unit's set; None counts its rows."""
        return self.sizes().astype(float) if weights is None else self.sum_over(weights)

    def renumbered(self, rows: Ints) -> "MatchSets":
        """Turn positions among `rows` into those rows."""
        return replace(self, focal=rows[self.focal], pool=rows[self.pool])

    def spread(self, values: Floats) -> Floats:
        """Sum non-negative values of the focal units onto each pool row in their sets."""
        if self.shared is not None:
            values = np.bincount(self.shared, values).astype(float)
        values = take(values, self.owner)
        sums = self._running(values)
        # Rounding leaves dust on rows that no set holds.
        sums[self._running(None) == 0] = 0
        return np.maximum(sums, 0, out=sums)

    def _running(self, values: Floats | None) -> np.ndarray:
        steps = np.zeros(len(self.pool) + 1, dtype=self.start.dtype if values is None else float)
        amount = steps.dtype.type(1) if values is None else values
        np.add.at(steps, self.start, amount)
        np.subtract.at(steps, self.stop, amount)
        return np.cumsum(steps, out=steps)[:-1]

    def ranges_of_units(self) -> tuple[Ints, Ints]:
        """Return each focal unit's first range, and the one after its last."""
        edges = np.arange(self._set_count() + 1)
        if self.owner is not None:
            edges = np.searchsorted(self.owner, edges)
        return take(edges[:-1], self.shared), take(edges[1:], self.shared)

    def pairs(self) -> tuple[Ints, Ints]:
        """List every pair, as a position in `focal` and a position in `pool`."""
        ranges = expand_ranges(*self.ranges_of_units())
        units = np.repeat(np.arange(len(self.focal)), self.sizes())
        return units, expand_ranges(self.start[ranges], self.stop[ranges])


class Pairs(NamedTuple):
    """The focal row, matched row and weight of each pair."""

    focal: Ints
    matched: Ints
    weights: Floats

    def by_arm(self, treated: Bools) -> ByArm[Ints]:
        """Return each pair's control row and treated row."""
        focal_is_treated = treated[self.focal]
        return ByArm(
            control=np.where(focal_is_treated, self.matched, self.focal),
            treated=np.where(focal_is_treated, self.focal, self.matched),
        )


@dataclass(frozen=True, kw_only=True)
class Usage:
    """By row: who sought and found matches, and the sums K and K2 of its use as a match."""

    weights: Floats
    sought: Bools
    matched: Bools
    used: Floats
    used_squared: Floats

    @property
    def dropped(self) -> Bools:
        """The rows that sought a match and found none."""
        return self.sought & ~self.matched

    @property
    def total(self) -> float:
        """The weight of all pairs."""
        return precise_sum(self.weights[self.matched])


def usage_of(parts: list[MatchSets], weights: Floats | None, rows: int) -> Usage:
    """Sum over the match sets how much each row is used."""
    row_weights = np.broadcast_to(1.0, rows) if weights is None else weights
    sought, matched = np.zeros((2, rows), dtype=bool)
    used, squared = np.zeros(rows), np.zeros(rows)
    for part in parts:
        totals = part.totals(take(weights, part.pool))
        sought[part.focal], matched[part.focal] = True, part.sizes() > 0
        inverse = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)
        shares = row_weights[part.focal] * inverse
        used[part.pool] += part.spread(shares)
        squared[part.pool] += part.spread(shares * inverse)
    if weights is not None:
        used, squared = used * weights, squared * weights**2
    return Usage(
        weights=row_weights, sought=sought, matched=matched, used=used, used_squared=squared
    )


def sets_from_lists(focal: Ints, pool: Ints, units: Ints, members: Ints) -> MatchSets:
    """Build sets from pairs, given as ascending positions in `focal` and positions in `pool`."""
    return MatchSets(focal, pool, members, members + 1, units)


def count_pairs(parts: list[MatchSets]) -> int:
    """Count pairs without listing them."""
    return sum(int(part.sizes().sum(dtype=np.int64)) for part in parts)


def _strata_of(part: MatchSets, numbers: Ints) -> bool:
    """Number one part's rows by their first match, if any two sets are equal or disjoint."""
    sizes = part.sizes()
    matched = np.flatnonzero(sizes)
    if not matched.size:
        return True
    # Two sets are equal if they agree in a sum of arbitrary whole numbers.
    marks = np.random.default_rng(0).integers(2**30, size=len(part.pool)).astype(float)
    _, first, set_of = np.unique(
        (part.sum_over(marks) + 1j * sizes)[matched], return_index=True, return_inverse=True
    )
    leads = np.zeros(len(part.focal))
    leads[matched[first]] = 1
    if part.spread(leads).max() > 1:
        return False
    leads[matched[first]] = numbers.max() + 1 + np.arange(len(first))
    numbers[part.focal[matched]] = leads[matched[first]][set_of]
    members = part.spread(leads)
    numbers[part.pool[members > 0]] = members[members > 0]
    return True


def shared_strata(parts: list[MatchSets], rows: int) -> Ints | None:
    """Number the strata from 1, if each pair lies in one and each holds all its possible pairs."""
    numbers = np.zeros(rows, dtype=np.int64)
    if not all(_strata_of(part, numbers) for part in parts):
        return None
    # For the ATE both arms seek matches, and the later numbers must suit the earlier sets too.
    for part in parts:
        whole = np.bincount(numbers[part.pool], minlength=numbers.max() + 1)[numbers[part.focal]]
        inside = part.sum_over(numbers[part.pool] * 1.0) == whole * numbers[part.focal]
        if not ((inside & (part.sizes() == whole)) | (numbers[part.focal] == 0)).all():
            return None
    return np.where(numbers > 0, pd.factorize(np.r_[0, numbers])[0][1:], 0)


def check_pair_count(count: int, limit: float) -> None:
    """Refuse to list more pairs than the caller allows."""
    if count > limit:
        raise CalmatchError(
            f"There are {count:,} pairs, above the limit of {limit:,.0f}. Unit weights hold the "
            f"same information; to list the pairs anyway, call pairs(max_pairs={count})."
        )


def list_pairs(parts: list[MatchSets], weights: Floats | None, limit: float) -> Pairs:
    """List the pairs, in order of focal row and then matched row."""
    check_pair_count(count_pairs(parts), limit)
    pieces = []
    for part in parts:
        units, members = part.pairs()
        focal, matched = part.focal[units], part.pool[members]
        if weights is None:
            share = 1 / part.sizes()[units]
        else:
            totals = np.bincount(units, weights[matched])
            share = weights[focal] * weights[matched] / totals[units]
        pieces.append((focal.astype(np.int64), matched.astype(np.int64), share))
    focal, matched, share = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(focal * (matched.max(initial=0) + 1) + matched)
    return Pairs(focal[order], matched[order], share[order])
