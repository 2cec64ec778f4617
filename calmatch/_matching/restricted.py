"""A matching of which only some rows are kept, or whose weights are set to 1."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, expand_ranges, prefix_sums, weighted
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching, SetSource
from calmatch._matching.sets import MatchSets, Pairs
from calmatch._matching.weights import weighted_matching


def sets_among(numbers: Ints | None, chosen: Bools) -> Ints | None:
    """Number the sets that still have a row from 1, with 0 for the rows that are left out."""
    if numbers is None:
        return None
    present = np.bincount(numbers[chosen], minlength=numbers.max() + 1) > 0
    present[0] = False
    return np.where(chosen & (numbers > 0), np.cumsum(present)[numbers], 0)


@dataclass(frozen=True)
class RestrictedSets:
    """What is left of some match sets among the `chosen` rows."""

    whole: SetSource
    chosen: Bools

    def sets(self) -> list[MatchSets]:
        """Return the chosen focal rows, each with its chosen partners."""
        parts = []
        for part in self.whole.sets():
            leads, serves = self.chosen[part.focal], self.chosen[part.pool]
            first, after_last = (edges[leads] for edges in part.ranges_of_units())
            ranges = expand_ranges(first, after_last)
            place = prefix_sums(serves * 1.0).astype(np.intp)
            start, stop = place[part.start[ranges]], place[part.stop[ranges]]
            owner = np.repeat(np.arange(len(first)), after_last - first)
            parts.append(MatchSets(part.focal[leads], part.pool[serves], start, stop, owner))
        return parts

    def pairs(self, frequency: Floats | None, limit: float) -> Pairs:
        """List the pairs of two chosen rows, under the weights that they had."""
        pairs = self.whole.pairs(frequency, limit)
        whole_pairs = self.chosen[pairs.focal] & self.chosen[pairs.matched]
        return Pairs._make(values[whole_pairs] for values in pairs)

    def subclasses(self, rows: int) -> Ints | None:
        """Number each chosen row's set from 1; None unless the sets are disjoint."""
        return sets_among(self.whole.subclasses(rows), self.chosen)


@dataclass(frozen=True, kw_only=True)
class RestrictedMatching(Matching):
    """It keeps each row's whole weight as it was, since scaling there and back would round it."""

    whole_weights: Floats

    def arm_weights(self, k: int) -> Floats:
        """Return the whole weight of each of one arm's rows."""
        return self.whole_weights[self.arms[k].arm.rows]


def restricted(
    whole: Matching, cohort: Cohort, estimand: str, chosen: Bools, unweighted: bool
) -> RestrictedMatching:
    """Keep the `chosen` rows, all of which have weight, under their weights or under none."""
    row_weights = weighted(np.ones(cohort.size), cohort.weights)
    whole_weights = chosen * (row_weights if unweighted else whole.row_weights())
    tilt = None
    if whole.arms.treated.tilt is not None and estimand == whole.estimand:
        tilt = whole.by_row(lambda k: whole.arms[k].target(), 0.0)
    common = weighted_matching(cohort, estimand, whole_weights / row_weights, ~chosen, tilt)
    return RestrictedMatching(
        estimand=estimand,
        arms=common.arms,
        arm_scales=common.arm_scales,
        rows=common.rows,
        source=whole.source and RestrictedSets(whole.source, chosen),
        subclasses=sets_among(whole.subclasses, chosen),
        trimmed=whole.trimmed,
        kept=whole.kept,
        whole_weights=whole_weights,
    )


def broken_sets(whole: Matching, chosen: Bools) -> tuple[int, int]:
    """Count the sets that have lost some of their rows but not all, and those that have any."""
    if whole.source is None:
        return 0, 0
    broken = present = 0
    for part in whole.source.sets():
        sizes = part.sizes()
        inside = np.rint(part.sum_over(chosen[part.pool] * 1.0)) + chosen[part.focal]
        has_any = (inside > 0) & (sizes > 0)
        broken += int(np.sum(has_any & (inside <= sizes)))
        present += int(np.sum(has_any))
    return broken, present
