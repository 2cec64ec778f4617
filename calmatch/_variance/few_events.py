"""Score-type intervals, for the few events with which estimate +- z * se fails.

Each arm gets Wilson's limits, or their Poisson counterpart, on its effective size. The method of
variance estimates recovery then combines the two arms; for a difference it is Newcombe's (1998).
With the arms' values m1 and m0 and their limits (l1, u1) and (l0, u0), a difference has the limits

    m1 - m0 - sqrt((m1 - l1)^2 + (u0 - m0)^2)  and  m1 - m0 + sqrt((u1 - m1)^2 + (m0 - l0)^2)

A ratio's limits are the r at which those of m1 - r m0 are 0 (Donner and Zou 2012).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._effects.linearised import Tally
from calmatch._variance.intervals import Interval, quantile

# With this many effective events in each arm, the usual interval held in our simulations.
ENOUGH_EVENTS = 15
# The standard error's own evidence of a narrower interval counts half at this many events.
_EVENTS_FOR_HALF_TRUST = 10
# Without moving the inner limit by half an event, coverage dips to 92% near one expected event.
_CONTINUITY = 0.5
# No double tells a p-value beyond this many standard errors from 0.
_LARGEST_STATISTIC = 40.0


def wilson_limit(risk: Floats | float, size: Floats | float, z: float) -> Floats:
    """Return Wilson's (1927) upper limit, or for a negative z the lower.

    It is the p that solves p - risk = z sqrt(p (1 - p) / size).
    """
    spread = np.sqrt(risk * (1 - risk) / size + z**2 / (4 * size**2))
    return np.clip((risk + z**2 / (2 * size) + z * spread) / (1 + z**2 / size), 0, 1)


def _limit(arm: Tally, z: float) -> float:
    towards_the_edge = (z < 0) == (arm.is_rate or arm.value <= 1 / 2)
    # The correction fades with z, so that the limits close on the estimate.
    shift = towards_the_edge * _CONTINUITY * math.copysign(min(abs(z), 1), z) / arm.size
    value = max(arm.value + shift, 0)
    if not arm.is_rate:
        # An arm at an edge has its limit there, where rounding would miss it.
        at_edge = value == 0 if z < 0 else value >= 1
        return float(z >= 0) if at_edge else float(wilson_limit(min(value, 1), arm.size, z))
    count = value * arm.size
    return (
        max(count + z**2 / 2 + z * math.sqrt(count + z**2 / 4), 0) / arm.size
        if count or z > 0
        else 0.0
    )


def plain_variance(arm: Tally) -> float:
    """Return the binomial or Poisson variance of an arm's value."""
    return arm.value * (1 if arm.is_rate else 1 - arm.value) / arm.size


def stretch(std_error: float, plain_error: float, events: float) -> float:
    """Return the factor on z that joins this interval to the usual one as events accrue.

    It is the ratio of our standard error to the binomial or Poisson one. A ratio under 1 is shrunk
    towards 1 by events / (events + 10). This rests on our simulations.
    """
    if not plain_error > 0 or not math.isfinite(std_error):
        return 1.0
    ratio = std_error / plain_error
    return ratio if ratio > 1 else 1 + (ratio - 1) * events / (events + _EVENTS_FOR_HALF_TRUST)


def _odds(risk: float) -> float:
    return risk / (1 - risk) if risk < 1 else math.inf


def _lower_ratio(top: float, top_low: float, bottom: float, bottom_high: float) -> float:
    """Return the r at which top - r * bottom is just above 0 (Donner and Zou's limit)."""
    if top_low <= 0 or bottom_high == math.inf:
        return 0.0
    if top == math.inf:
        return top_low / bottom_high
    top_term, bottom_term = top_low * (2 * top - top_low), bottom_high * (2 * bottom - bottom_high)
    # The smaller root of a quadratic, written so that nothing cancels.
    return top_term / (
        top * bottom + math.sqrt(max((top * bottom) ** 2 - top_term * bottom_term, 0))
    )


def ratio_of(arms: ByArm[Tally], comparison: str) -> float:
    """Return the ratio of two tallies, which is 0 or infinite if an arm is at an edge."""
    control, treated = (_odds(a.value) if comparison == "odds ratio" else a.value for a in arms)
    return treated / control if control else math.inf


@dataclass(frozen=True, kw_only=True)
class ScoreInterval(Interval):
    """A difference's or ratio's interval. Its p-value is the level at which it meets no effect."""

    arms: ByArm[Tally]
    comparison: str
    stretch: float
    multiplier: float = 1.0

    def _limits_at(self, z: float) -> tuple[float, float]:
        scale = _odds if self.comparison == "odds ratio" else float
        (control, control_low, control_high), (treated, treated_low, treated_high) = (
            [scale(value) for value in (arm.value, _limit(arm, -z), _limit(arm, z))]
            for arm in self.arms
        )
        if self.is_ratio:
            inverse_high = _lower_ratio(control, control_low, treated, treated_high)
            low = _lower_ratio(treated, treated_low, control, control_high)
            return low, 1 / inverse_high if inverse_high else math.inf
        below = math.hypot(treated - treated_low, control_high - control)
        above = math.hypot(treated_high - treated, control - control_low)
        ends = sorted([-below * self.multiplier, above * self.multiplier])
        return self.linear + ends[0], self.linear + ends[1]

    def limits(self, level: float) -> tuple[float, float]:
        """Return the confidence limits, on the scale of `estimate`."""
        return self._limits_at(self.stretch * quantile(level, self.df))

    @property
    def implied_error(self) -> float:
        """The standard error that the 95% interval's width implies."""
        with np.errstate(divide="ignore"):
            low, high = np.log(self.limits(0.95)) if self.is_ratio else self.limits(0.95)
        return float(high - low) / 2 / quantile(0.95)

    @property
    def statistic(self) -> float:
        """The multiple of the standard error at which a limit meets no effect."""
        inside, outside, null = _LARGEST_STATISTIC, 0.0, float(self.is_ratio)
        while inside - outside > 1e-12:
            middle = (inside + outside) / 2
            low, high = self._limits_at(self.stretch * middle)
            inside, outside = (middle, outside) if low <= null <= high else (inside, middle)
        return math.copysign(outside, self.linear)


@dataclass(frozen=True, kw_only=True)
class ArmScoreInterval(Interval):
    """One arm's own interval. With a negative `multiplier`, its tally counts what is lost."""

    arm: Tally
    stretch: float
    multiplier: float = 1.0

    def limits(self, level: float) -> tuple[float, float]:
        """Return the confidence limits."""
        z, origin = self.stretch * quantile(level, self.df), max(-self.multiplier, 0)
        low, high = sorted(origin + self.multiplier * _limit(self.arm, side) for side in (-z, z))
        return low, high


def pooled_tally(tallies: Sequence[Tally]) -> Tally:
    """Pool one arm over imputations: its mean, on a size that their disagreement shrinks."""
    values, sizes = np.array([(tally.value, tally.size) for tally in tallies]).T
    events = float(np.mean([tally.events for tally in tallies]))
    mean = replace(tallies[0], value=float(values.mean()), size=float(sizes.mean()), events=events)
    within, added = plain_variance(mean), (1 + 1 / len(values)) * float(values.var(ddof=1))
    kept = within / (within + added) if added else 1.0
    return replace(mean, size=kept * mean.size, events=kept * events)


def pooled_interval(intervals: Sequence[Interval], arms: Sequence[ByArm[Tally]]) -> ScoreInterval:
    """Pool imputations of which some had few events. Its error and df are still to be set."""
    scored = [interval for interval in intervals if isinstance(interval, ScoreInterval)]
    pooled, first = (
        for_each_arm(lambda k: pooled_tally([tallies[k] for tallies in arms])),
        scored[0],
    )
    if first.is_ratio:
        with np.errstate(divide="ignore"):
            linear = float(np.log(ratio_of(pooled, first.comparison)))
    else:
        linear = float(np.mean([interval.linear for interval in intervals]))
    stretched = float(np.mean([interval.stretch for interval in scored]))
    return replace(first, linear=linear, arms=pooled, stretch=stretched)


def linear_variance(interval: ScoreInterval) -> float:
    """Return the binomial or Poisson variance of a log ratio, by the delta method."""
    of_odds = interval.comparison == "odds ratio"
    scales = [arm.value * (1 - of_odds * arm.value) for arm in interval.arms]
    if not all(scales):
        return math.inf
    return sum(plain_variance(arm) / s**2 for arm, s in zip(interval.arms, scales, strict=True))
