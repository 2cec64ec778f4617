"""What every matcher makes: match sets and unit weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, position_type, take, weighted
from calmatch._base.by_arm import ARMS, FOCAL_ARMS, ByArm, for_each_arm
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, SortedArm, WeightedArm, sort_arms
from calmatch._matching.sets import MatchSets, Pairs, Usage, list_pairs
from calmatch._score.score import Score

_UNSCALED = ByArm(1.0, 1.0)


class SetSource(Protocol):
    """Finds the match sets again on demand, since they can be large and are seldom needed."""

    def sets(self) -> list[MatchSets]:
        """Return the match sets, in rows of the cohort."""

    def pairs(self, frequency: Floats | None, limit: float) -> Pairs:
        """List the pairs, unless there are more than `limit`."""

    def subclasses(self, rows: int) -> Ints | None:
        """Number each row's set from 1, with 0 for none; None unless the sets are disjoint."""


@dataclass(frozen=True)
class ListedSets:
    """Match sets that a matcher has listed."""

    parts: list[MatchSets]
    # A number for each row by which pairs are listed first, such as its stratum.
    order_by: Ints | None = None

    def sets(self) -> list[MatchSets]:
        """Return the match sets, in rows of the cohort."""
        return self.parts

    def pairs(self, frequency: Floats | None, limit: float) -> Pairs:
        """List the pairs, unless there are more than `limit`."""
        pairs = list_pairs(self.parts, frequency, limit)
        if self.order_by is None:
            return pairs
        order = np.argsort(self.order_by[pairs.focal], kind="stable")
        return Pairs(pairs.focal[order], pairs.matched[order], pairs.weights[order])

    def subclasses(self, rows: int) -> Ints | None:
        """Number each row's set from 1, in the order of the focal rows, if none is in two."""
        memberships, leads = np.zeros(rows), np.zeros(rows, dtype=bool)
        for part in self.parts:
            leads[part.focal] = part.sizes() > 0
            memberships[part.pool] += part.spread(np.ones(len(part.focal)))
        if (memberships + leads).max() > 1:
            return None
        numbers = np.cumsum(leads) * leads
        for part in self.parts:
            units, members = part.pairs()
            numbers[part.pool[members]] = numbers[part.focal[units]]
        return numbers


@dataclass(frozen=True, kw_only=True)
class Concentration:
    """How evenly one arm's units share its weight."""

    effective_size: float
    largest_share: float


@dataclass(frozen=True, kw_only=True)
class Matching:
    """Unit weights and match sets. The arms hold the rows that took part."""

    estimand: str
    arms: ByArm[WeightedArm[Arm]]
    # None for a design that has weights alone.
    source: SetSource | None = None
    # The size of the cohort.
    rows: int
    # The rows removed for lying outside the common support.
    trimmed: Bools | None = None
    # Who was not trimmed, in words, unless that is simply the common support.
    kept: str | None = None
    # MatchIt scales its matches' weights by this. That changes no mean, but it does a Cox model.
    pool_scale: float = 1.0
    # Likewise, what takes each arm's whole weights to those that R shows.
    arm_scales: ByArm[float] = _UNSCALED
    # For a design of strata, each row's own from 1, with 0 for none.
    subclasses: Ints | None = None
    # For a look at the arms before any matching, the estimand that the matching is to have.
    planned_estimand: str | None = None

    @property
    def smd_estimand(self) -> str:
        """The estimand whose SD standardises the differences between the arms."""
        return self.planned_estimand or self.estimand

    @property
    def target_size(self) -> float:
        """The total weight of the units that the effect is averaged over."""
        return self.arms.control.target_size + self.arms.treated.target_size

    @property
    def unmatched(self) -> ByArm[int]:
        """The number of rows that sought a match and found none."""
        seeking = FOCAL_ARMS[self.estimand]
        return for_each_arm(lambda k: int(np.count_nonzero(~self.arms[k].focal)) * (k in seeking))

    @property
    def keeps_unmatched(self) -> bool:
        """Whether some unmatched units count as zero effects."""
        return any(side.idle is not None for side in self.arms)

    def by_row(self, values_of: Callable[[int], Floats | Ints | Bools], fill: float) -> Floats:
        """Put each arm's values in the cohort's order, with `fill` for rows that took no part."""
        values = np.full(self.rows, fill, dtype=float)
        for k in ARMS:
            values[self.arms[k].arm.rows] = values_of(k)
        return values

    def arm_weights(self, k: int) -> Floats:
        """Return the whole weight of each of one arm's rows."""
        side = self.arms[k]
        weights = side.target() + self.pool_scale * side.usage
        weights *= self.arm_scales[k]
        return weighted(weights, side.arm.weights)

    def fitting_weights(self, k: int) -> Floats:
        """Return the weights of an arm's own regressions: its use as matches, if it has sets."""
        side = self.arms[k]
        return side.weights() if self.source is None else side.usage

    def row_weights(self) -> Floats:
        """Return the whole weight of each row of the cohort."""
        return self.by_row(self.arm_weights, 0.0)

    def has_weight(self) -> Bools:
        """Flag the rows of the cohort that carry weight."""
        flags = np.zeros(self.rows, dtype=bool)
        for side in self.arms:
            flags[side.arm.rows] = weighted(side.focal | (side.usage > 0), side.arm.weights) > 0
        return flags

    def concentration(self, k: int) -> Concentration:
        """Return Kish's effective sample size of an arm, and its heaviest unit's share."""
        side = self.arms[k]
        weight = squares = largest = 0.0
        for part in blocks(len(side.focal)):
            weights = side.unit_weights(part)
            weight += side.arm.sum_over_units(weights, part)
            squares += side.arm.sum_over_units(weights**2, part)
            largest = max(largest, weights.max())
        if weight == 0:
            return Concentration(effective_size=0.0, largest_share=0.0)
        return Concentration(effective_size=weight**2 / squares, largest_share=largest / weight)

    def along_score(self, cohort: Cohort, score: Score) -> ByArm[WeightedArm[SortedArm]]:
        """Return the arms in order of stratum and score, sorting them unless they already are."""
        if isinstance(self.arms.control.arm, SortedArm):
            return cast(ByArm[WeightedArm[SortedArm]], self.arms)
        usage = self.by_row(lambda k: self.arms[k].usage, np.nan)
        focal = self.by_row(lambda k: self.arms[k].focal, 0.0) > 0
        arms = sort_arms(cohort, score, ~np.isnan(usage))
        return for_each_arm(
            lambda k: WeightedArm(arm=arms[k], focal=focal[arms[k].rows], usage=usage[arms[k].rows])
        )


def matching_from_usage(
    cohort: Cohort, estimand: str, source: SetSource, usage: Usage, trimmed: Bools | None
) -> Matching:
    """Give listed match sets their common form. `usage` covers the rows that were not trimmed."""
    entered = None if trimmed is None else np.flatnonzero(~trimmed)
    treated = take(cohort.treated, entered)

    def build(k: int) -> WeightedArm[Arm]:
        in_arm = np.flatnonzero(treated == k).astype(position_type(cohort.size))
        rows = in_arm if entered is None else entered[in_arm]
        used, weights = usage.used[in_arm], usage.weights[in_arm]
        np.divide(used, weights, out=used, where=weights > 0)
        arm = Arm(rows=rows, weights=take(cohort.weights, rows), sampled=cohort.sampled)
        return WeightedArm(arm=arm, focal=usage.matched[in_arm], usage=used)

    arms = for_each_arm(build)
    return Matching(estimand=estimand, arms=arms, source=source, rows=cohort.size, trimmed=trimmed)
