"""Estimates and variances for nearest-neighbour matching (Abadie and Imbens 2006).

Let f be 1 for a focal unit and M the size of its set. For any unit, K sums 1 / M and K2 sums
1 / M^2 over the sets that hold it, and sigma^2 is its outcome's variance. A focal unit's effect is
its gap from the mean of its set, and the estimate is the mean of those effects. Its variance is

    for the sample:      sum of sigma^2 (f + K)^2 / sum(f)^2
    for the population:  sum of [f (effect - estimate)^2 + sigma^2 (K^2 - K2 + 2 f K)] / sum(f)^2

where f K is 0 but for the ATE.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, blocks, take, total, weighted
from calmatch._base.by_arm import ARMS, TREATED, ByArm
from calmatch._matching.nearest.search import find_neighbours
from calmatch._matching.nearest.space import Space
from calmatch._matching.sets import MatchSets, Usage

# The median of this many values is a good enough centre for running sums.
_VALUES_FOR_A_CENTRE = 100


@dataclass(frozen=True, kw_only=True)
class Differences:
    """The estimate, each matched focal row's effect, and the pairs' weighted sum of squares."""

    estimate: float
    effects: Floats
    squares: float


class SetMoments(NamedTuple):
    """Each set's total weight, mean, and sum of squares about that mean."""

    totals: Floats
    means: Floats
    squares: Floats


class LocalNoise(NamedTuple):
    """Each row's outcome variance within its arm, and whether it had enough neighbours."""

    variances: Floats
    sound: Bools


class Variances(NamedTuple):
    """The variance of the estimate about the effect in the sample, and in the population."""

    sample: float
    population: float


def set_moments(part: MatchSets, outcome: Floats, weights: Floats | None) -> SetMoments:
    """Describe the outcomes in each match set."""
    values, weights = outcome[part.pool], take(weights, part.pool)
    centre = np.median(values[:: len(values) // _VALUES_FOR_A_CENTRE + 1])
    values -= centre
    counted = weighted(values, weights)
    totals, sums = part.totals(weights), part.sum_over(counted)
    means = np.divide(sums, totals, out=np.zeros(len(sums)), where=totals > 0)
    squares = np.maximum(part.sum_over(counted * values) - sums * means, 0)
    means += centre
    # A single match needs no sums, and so gets no rounding error.
    single = np.flatnonzero(part.sizes() == 1)
    means[single] = outcome[part.pool[part.start[part.ranges_of_units()[0][single]]]]
    squares[single] = 0
    return SetMoments(totals, means, squares)


def differences(
    parts: list[MatchSets],
    usage: Usage,
    weights: Floats | None,
    treated: Bools,
    outcomes: ByArm[Floats],
) -> Differences:
    """Compare focal units with their matches; `outcomes[k]` is used where arm k is the pool."""
    effects, within = np.zeros(len(treated)), 0.0
    for part in parts:
        pool_arm = int(treated[part.pool[0]])
        sets = set_moments(part, outcomes[pool_arm], weights)
        gaps = sets.means - outcomes[pool_arm][part.focal]
        effects[part.focal] = gaps if pool_arm == TREATED else -gaps
        spread = sets.squares / np.where(sets.totals > 0, sets.totals, 1)
        within += total(spread, take(weights, part.focal))
    effects *= usage.matched
    estimate = total(effects, weights) / usage.total
    between = total(usage.matched * (effects - estimate) ** 2, weights)
    return Differences(estimate=estimate, effects=effects, squares=within + between)


def neighbour_variances(
    space: Space, treated: Bools, outcome: Floats, neighbours: int
) -> LocalNoise:
    """Estimate each row's outcome variance from its nearest neighbours in its own arm."""
    # A row is at distance 0 from itself, so asking for its own weight more adds just that row.
    need = neighbours + (np.ones(len(treated)) if space.weights is None else space.weights)
    overrides = {row: others | {row: 0.0} for row, others in space.overrides.items()}
    space = replace(space, overrides=overrides)
    variances, has_neighbours = np.zeros(len(treated)), np.zeros(len(treated), dtype=bool)
    for arm in ARMS:
        rows = np.flatnonzero(treated == arm)
        for part in find_neighbours(space, rows, rows, need):
            sets = set_moments(part, outcome, space.weights)
            has_neighbours[part.focal] = part.sizes() > 0
            with np.errstate(divide="ignore", invalid="ignore"):
                within_set = sets.squares / (sets.totals - 1)
            variances[part.focal] = np.where(has_neighbours[part.focal], within_set, 0)
    return LocalNoise(variances, has_neighbours)


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the variances sum. `counted` marks the units that the effect is averaged over."""

    usage: Usage
    counted: Bools
    fit: Differences
    noise: Floats | float
    both_arms_focal: bool

    def _noise(self, part: slice) -> Floats:
        return np.broadcast_to(self.noise, len(self.counted))[part]

    def _focal(self, part: slice) -> Floats:
        return self.usage.weights[part] * self.counted[part]

    def for_sample(self, part: slice) -> Floats:
        """Return sigma^2 (f + K)^2."""
        return self._noise(part) * (self._focal(part) + self.usage.used[part]) ** 2

    def for_population(self, part: slice) -> Floats:
        """Return f (effect - estimate)^2 + sigma^2 (K^2 - K2), plus 2 sigma^2 K for the ATE."""
        used = self.usage.used[part]
        reuse = used**2 - self.usage.used_squared[part] + 2 * self.both_arms_focal * used
        spread = self._focal(part) * (self.fit.effects[part] - self.fit.estimate) ** 2
        return spread + self._noise(part) * reuse

    def variances(self) -> Variances:
        """Sum the terms, and divide by the squared weight of the counted units."""
        size = sample = population = 0.0
        for part in blocks(len(self.counted)):
            size += self._focal(part).sum()
            sample += self.for_sample(part).sum()
            population += self.for_population(part).sum()
        return Variances(float(sample / size**2), float(population / size**2))
