"""The match sets of radius matching, which are windows of the other arm's sorted scores."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, take
from calmatch._base.by_arm import FOCAL_ARMS, ByArm, other
from calmatch._matching.arms import SortedArm
from calmatch._matching.line import Line
from calmatch._matching.rules import Rule, Width
from calmatch._matching.sets import MatchSets, Pairs, list_pairs


@dataclass(frozen=True, kw_only=True)
class Windows:
    """Enough to find every unit's window again."""

    arms: ByArm[SortedArm]
    rule: Rule
    width: Width
    estimand: str

    def of_arm(self, k: int) -> MatchSets:
        """Return J(i), the match set of each of one arm's units."""
        focal, pool, width = self.arms[k], self.arms[other(k)], self.width
        seekers, line = focal.line(width.scale), pool.line(width.scale)
        start, stop = line.windows(seekers, width.radius)
        if width.widens:
            lonely = np.flatnonzero(start == stop)
            start[lonely], stop[lonely] = line.windows(
                Line(seekers.keys[lonely], take(seekers.groups, lonely)),
                width.radii(seekers, line, lonely),
            )
        return MatchSets(focal.rows, pool.rows, start, stop)

    def sets(self) -> list[MatchSets]:
        """Return the match sets of the focal arms."""
        return [self.of_arm(k) for k in FOCAL_ARMS[self.estimand]]

    def pairs(self, frequency: Floats | None, limit: float) -> Pairs:
        """List the pairs, unless there are more than `limit`."""
        return list_pairs(self.sets(), frequency, limit)

    def subclasses(self, rows: int) -> None:
        """Windows overlap, so they are no subclasses."""

    def counts(self, k: int) -> Floats:
        """Return M_i, the number of matches of each of one arm's units."""
        return self.of_arm(k).totals(self.arms[other(k)].frequency)

    def radii(self, k: int) -> Floats:
        """Return the radius of each of one arm's units."""
        focal, pool = (self.arms[arm].line(self.width.scale) for arm in (k, other(k)))
        return self.width.radii(focal, pool, slice(None))

    def beyond_radius(self) -> tuple[int, float]:
        """Count the focal rows that reached beyond the radius, and give the largest multiple."""
        radii = np.concatenate([self.radii(k) for k in FOCAL_ARMS[self.estimand]])
        return int(np.sum(radii > self.width.radius)), float(radii.max() / self.width.radius)
