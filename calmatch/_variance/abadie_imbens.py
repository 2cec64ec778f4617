"""Estimates and variances for nearest-neighbour matching (Abadie and Imbens 2006, 2016)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, take, total
from calmatch._inference.influence import Influence
from calmatch._inference.means import arm_means
from calmatch._inputs.design import Design
from calmatch._matching.arms import WeightedArm, sort_arms
from calmatch._matching.nearest.search import find_neighbours
from calmatch._matching.nearest.space import Space
from calmatch._matching.sets import MatchSets
from calmatch._score.score import Score


@dataclass(frozen=True)
class Usage:
    """By row: who sought and found matches, and the sums K and K2 of its use as a match."""

    weights: Floats
    sought: Bools
    found: Bools
    used: Floats
    used_squared: Floats

    @property
    def dropped(self) -> Bools:
        """The rows that sought a match and found none."""
        return self.sought & ~self.found

    @property
    def total(self) -> float:
        """The weight of all pairs, summed exactly enough to compare with thresholds."""
        return float(np.sum(self.weights[self.found], dtype=np.longdouble))


@dataclass(frozen=True)
class Differences:
    """The estimate, each matched focal row's effect, and the pairs' weighted sum of squares."""

    estimate: float
    effects: Floats
    squares: float


def _set_weights(part: MatchSets, weights: Floats | None) -> Floats:
    return part.sizes().astype(float) if weights is None else part.sum_over(weights[part.pool])


def usage_of(parts: list[MatchSets], weights: Floats | None, rows: int) -> Usage:
    """Sum over the match sets how much each row is used."""
    own = np.broadcast_to(1.0, rows) if weights is None else weights
    sought, found = np.zeros((2, rows), dtype=bool)
    used, squared = np.zeros((2, rows))
    for part in parts:
        totals = _set_weights(part, weights)
        sought[part.focal], found[part.focal] = True, part.sizes() > 0
        inverse = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)
        shares = own[part.focal] * inverse
        used[part.pool] += part.spread(shares)
        squared[part.pool] += part.spread(shares * inverse)
    if weights is not None:
        used, squared = used * weights, squared * weights**2
    return Usage(own, sought, found, used, squared)


def _set_moments(
    part: MatchSets, values: Floats, weights: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Return each set's total weight, mean and sum of squares about that mean."""
    raw, values = values, values[part.pool]
    centre = np.median(values[:: len(values) // 100 + 1])
    values -= centre
    counted = values if weights is None else values * weights[part.pool]
    totals, sums = _set_weights(part, weights), part.sum_over(counted)
    means = np.divide(sums, totals, out=np.zeros(len(sums)), where=totals > 0)
    squares = np.maximum(part.sum_over(counted * values) - sums * means, 0)
    means += centre
    # A single match needs no sums, and so gets no rounding error.
    single = np.flatnonzero(part.sizes() == 1)
    means[single], squares[single] = (
        raw[part.pool[part.start[part.ranges_of_units()[0][single]]]],
        0,
    )
    return totals, means, squares


def differences(
    parts: list[MatchSets],
    usage: Usage,
    weights: Floats | None,
    treated: Bools,
    outcomes: list[Floats],
) -> Differences:
    """Compare focal units with their matches; `outcomes[k]` is used where arm k is the pool."""
    effects, within = np.zeros(len(treated)), 0.0
    for part in parts:
        arm = int(treated[part.pool[0]])
        totals, means, squares = _set_moments(part, outcomes[arm], weights)
        effects[part.focal] = (2 * arm - 1) * (means - outcomes[arm][part.focal])
        within += total(squares / np.where(totals > 0, totals, 1), take(weights, part.focal))
    effects *= usage.found
    estimate = total(effects, weights) / usage.total
    return Differences(
        estimate, effects, within + total(usage.found * (effects - estimate) ** 2, weights)
    )


def neighbour_variances(
    space: Space, treated: Bools, outcome: Floats, neighbours: int
) -> tuple[Floats, Bools]:
    """Estimate each row's outcome variance within its arm; flag who had enough neighbours."""
    # A row is at distance 0 from itself, so asking for its own weight more adds just that row.
    need = neighbours + (np.ones(len(treated)) if space.weights is None else space.weights)
    overrides = {row: others | {row: 0.0} for row, others in space.overrides.items()}
    space = replace(space, overrides=overrides)
    variances, found = np.zeros(len(treated)), np.zeros(len(treated), dtype=bool)
    for arm in (False, True):
        rows = np.flatnonzero(treated == arm)
        for part in find_neighbours(space, rows, rows, need):
            totals, _, squares = _set_moments(part, outcome, space.weights)
            found[part.focal] = part.sizes() > 0
            with np.errstate(divide="ignore", invalid="ignore"):
                variances[part.focal] = np.where(found[part.focal], squares / (totals - 1), 0)
    return variances, found


def variances(
    usage: Usage, counted: Bools, fit: Differences, noise: Floats | float, both_arms: bool
) -> tuple[float, float]:
    """Return the variances for the sample and the population effect of the `counted` units."""
    sums, noises = np.zeros(3), np.broadcast_to(noise, len(counted))
    for part in blocks(len(counted)):
        focal, used = usage.weights[part] * counted[part], usage.used[part]
        reuse = used**2 - usage.used_squared[part] + 2 * both_arms * used
        spread = focal * (fit.effects[part] - fit.estimate) ** 2
        sums += np.sum(
            [focal, noises[part] * (focal + used) ** 2, noises[part] * reuse + spread], axis=1
        )
    return float(sums[1] / sums[0] ** 2), float(sums[2] / sums[0] ** 2)


def fitted_score_std_error(
    score: Score,
    treated: Bools,
    outcome: Floats,
    frequency: Floats | None,
    kept: Ints,
    usage: Usage,
    adjusters: Design | None,
) -> float:
    """Estimate the 2016 variance, which accounts for the score's fit, as a sum of squares.

    `usage` covers the `kept` rows; the other arguments cover all rows of the fit.
    """
    included, found = np.zeros((2, len(treated)), dtype=bool)
    used = np.zeros(len(treated))
    included[kept], found[kept], used[kept] = True, usage.found, usage.used / usage.weights
    arms = [
        WeightedArm(arm, take(found, arm.rows), used[arm.rows])
        for arm in sort_arms(score, treated, included, None, frequency)
    ]
    influence = Influence(arms, arm_means(outcome, arms, adjusters), np.array([-1.0, 1.0]))
    return math.sqrt(max(sum(influence.variance(score, treated, frequency)[0].values()), 0))
