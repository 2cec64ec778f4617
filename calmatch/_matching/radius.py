"""Radius matching: each focal unit gets every unit of the other arm within its radius."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, take, weighted
from calmatch._base.errors import CalmatchError
from calmatch._matching.arms import FOCAL_ARMS, Arm, WeightedArm
from calmatch._matching.line import Line
from calmatch._matching.rules import Rule, Width, choose_width
from calmatch._matching.sets import MatchSets


@dataclass(frozen=True)
class RadiusMatching:
    """Unit weights, and enough to find the match sets again on demand."""

    arms: list[WeightedArm]
    width: Width
    estimand: str
    # Rows of each arm that sought a match and found none.
    unmatched: tuple[int, ...]

    def sets(self, arm: int) -> MatchSets:
        """Return the match sets of one arm's units."""
        return _match_sets(self.arms[arm].arm, self.arms[1 - arm].arm, self.width)

    def counts(self, arm: int) -> Floats:
        """Return M, the number of matches of each of one arm's units."""
        return _counts(self.sets(arm), self.arms[1 - arm].arm)

    def radii(self, arm: int) -> Floats:
        """Return the radius of each of one arm's units."""
        focal, pool = (self.arms[k].arm.line(self.width.scale) for k in (arm, 1 - arm))
        return self.width.radii(focal, pool, slice(None))


def _match_sets(focal: Arm, pool: Arm, width: Width) -> MatchSets:
    seekers, line = focal.line(width.scale), pool.line(width.scale)
    start, stop = line.windows(seekers, width.radius)
    if width.widens:
        lonely = np.flatnonzero(start == stop)
        start[lonely], stop[lonely] = line.windows(
            Line(seekers.keys[lonely], take(seekers.groups, lonely)),
            width.radii(seekers, line, lonely),
        )
    return MatchSets(focal.rows, pool.rows, start, stop)


def _counts(sets: MatchSets, pool: Arm) -> Floats:
    return sets.sizes().astype(float) if pool.frequency is None else sets.sum_over(pool.frequency)


def match_within_radius(
    arms: list[Arm], rule: Rule, estimand: str, keep_unmatched: bool
) -> RadiusMatching:
    """Match, and return each unit's weight."""
    width = choose_width(rule, arms)
    focal = [np.zeros(len(arm.rows), dtype=bool) for arm in arms]
    usage = [np.broadcast_to(0.0, len(arm.rows)) for arm in arms]
    unmatched = [0, 0]
    for k in FOCAL_ARMS[estimand]:
        sets = _match_sets(arms[k], arms[1 - k], width)
        shares = _counts(sets, arms[1 - k])
        focal[k] = shares > 0
        unmatched[k] = int(np.count_nonzero(~focal[k]))
        np.divide(1, shares, out=shares, where=focal[k])
        usage[1 - k] = sets.spread(weighted(shares, arms[k].frequency))
    if not any(flags.any() for flags in focal):
        place, remedy = "", 'Widen the radius, or pass caliper="adaptive".'
        if arms[0].strata is not None:
            place, remedy = " in its stratum", "Match exactly on fewer or coarser columns."
        raise CalmatchError(
            f"None of the {sum(unmatched):,} units has a match{place} within {width.radius:.4g} "
            f"on the {width.scale} scale. {remedy}"
        )
    matched = [
        WeightedArm(arm, focal[k], usage[k], ~focal[k] if keep_unmatched and unmatched[k] else None)
        for k, arm in enumerate(arms)
    ]
    return RadiusMatching(matched, width, estimand, tuple(unmatched))
