"""Each arm's mean, risk or rate over imputations, with the kind of limits that one of them has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calmatch._pipeline.analysis import Analysis
from calmatch._variance.few_events import ArmScoreInterval, pooled_tally
from calmatch._variance.intervals import Interval, PoissonInterval, quantile
from calmatch._variance.rubin import Variances, pool_intervals


@dataclass(frozen=True, kw_only=True)
class PooledPoissonInterval(PoissonInterval):
    """Exact limits, at the level whose normal quantile is the t quantile of Rubin's rules."""

    def limits(self, level: float) -> tuple[float, float]:
        """Return the confidence limits of the rate."""
        wider = math.erf(quantile(level, self.df) / math.sqrt(2))
        return super().limits(min(wider, 1 - 1e-15))


def _pooled_rate(pooled: Interval, rates: Sequence[PoissonInterval]) -> Interval:
    """Shrink the person-time T to T W / (W + (1 + 1/m) B), for the Poisson variance W."""
    time = float(np.mean([rate.person_time for rate in rates]))
    estimates = np.array([rate.linear for rate in rates])
    variances = Variances.of(estimates, np.sqrt(estimates / time))
    if variances.added:
        time *= variances.within / variances.total
    return PooledPoissonInterval(**vars(pooled), events=pooled.linear * time, person_time=time)


def pooled_arm(analyses: Sequence[Analysis], arm: int) -> Interval:
    """Pool one arm by Rubin's rules. With few events, its limits stay exact or of score type.

    Those limits are taken on an effective size, which the imputations' disagreement shrinks.
    """
    intervals = [analysis.arm_intervals[arm] for analysis in analyses]
    pooled = pool_intervals(intervals)
    rates = [interval for interval in intervals if isinstance(interval, PoissonInterval)]
    if len(rates) == len(intervals):
        return _pooled_rate(pooled, rates)
    scored = [interval for interval in intervals if isinstance(interval, ArmScoreInterval)]
    tallies = [each.linear.tallies[arm] for each in analyses if each.linear.tallies is not None]
    if not scored or len(tallies) < len(analyses):
        return pooled
    return ArmScoreInterval(
        **vars(pooled),
        arm=pooled_tally(tallies),
        stretch=float(np.mean([interval.stretch for interval in scored])),
        multiplier=scored[0].multiplier,
    )
