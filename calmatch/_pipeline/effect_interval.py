"""The interval of an effect: the usual one, a score-type one, or that of a conditional fit."""

import math
from dataclasses import dataclass

from calmatch._base.by_arm import FOCAL_ARMS, ByArm
from calmatch._base.errors import CalmatchError, VarianceWarning, warn
from calmatch._designs.study import Study
from calmatch._effects.linearised import (
    Linearised,
    Tally,
)
from calmatch._effects.measures import (
    Measure,
    contrast,
    difference,
)
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.spread import Spread, Variance
from calmatch._variance import few_events
from calmatch._variance.few_events import ScoreInterval
from calmatch._variance.intervals import Interval


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """A contrast's spread and interval."""

    spread: Spread
    interval: Interval


def _are_few(tallies: ByArm[Tally] | None) -> bool:
    return tallies is not None and min(arm.events for arm in tallies) < few_events.ENOUGH_EVENTS


def _at_an_edge(measure: Measure, tallies: ByArm[Tally] | None) -> bool:
    """Tell whether a ratio is 0 or infinite, and refuse one that is neither that nor a number."""
    if tallies is None or not measure.is_ratio:
        return False
    edges = (0, 1) if measure.comparison == "odds ratio" else (0,)
    if tallies.control.value == tallies.treated.value and tallies.control.value in edges:
        raise CalmatchError(
            f"The {measure.words} is undefined: {'every' if tallies.control.value else 'no'} "
            "matched unit has the event. Ask for a difference."
        )
    return any(arm.value in edges for arm in tallies)


def _stretch(variance: Variance, measure: Measure, linear: Linearised, spread: Spread) -> float:
    """Compare the standard error with the binomial or Poisson one, on the scale of a difference."""
    assert linear.tallies is not None
    events = min(arm.events for arm in linear.tallies)
    if not measure.quantity.of_each_arm:
        plain = math.sqrt(sum(1 / arm.events for arm in linear.tallies)) if events else 0.0
        return few_events.stretch(spread.std_error, plain, events)
    if measure.is_ratio:
        spread = variance.of(linear.means, difference(linear.means))
    plain = abs(linear.multiplier) * math.sqrt(sum(map(few_events.plain_variance, linear.tallies)))
    return few_events.stretch(spread.std_error, plain, events)


def estimated(variance: Variance, measure: Measure, linear: Linearised) -> Estimated:
    """Return a measure's interval: the usual one, or with few events a score-type one."""
    tallies = linear.tallies
    if tallies is not None and _at_an_edge(measure, tallies):
        estimate = math.inf if few_events.ratio_of(tallies, measure.comparison) > 1 else -math.inf
        df = variance.of(linear.means, difference(linear.means)).df
        spread = Spread(components={"sigma": math.inf}, df=df)
    else:
        effect = contrast(measure, linear.means)
        estimate, spread = effect.estimate, variance.of(linear.means, effect)
    usual = Interval(
        linear=estimate, std_error=spread.std_error, is_ratio=measure.is_ratio, df=spread.df
    )
    if tallies is None or not (_are_few(tallies) or math.isinf(estimate)):
        return Estimated(spread=spread, interval=usual)
    interval = ScoreInterval(
        **vars(usual),
        arms=tallies,
        comparison=measure.comparison,
        stretch=_stretch(variance, measure, linear, spread),
        multiplier=linear.multiplier,
    )
    return Estimated(spread=spread, interval=interval)


def within_sets(study: Study, outcome: Outcome, measure: Measure) -> Estimated:
    assert study.disjoint_sets is not None
    assert measure.within_sets is not None
    focal = FOCAL_ARMS[study.matching.estimand][0]
    fit = measure.within_sets.fit(study.disjoint_sets, study.cohort.treated, outcome, focal)
    if fit.informative < 2 * few_events.ENOUGH_EVENTS:
        warn(
            VarianceWarning,
            f"Only {fit.informative} discordant sets or events inform the conditional ratio, so "
            "its interval is rough. For pairs, mcnemar() gives an exact test.",
        )
    interval = Interval(linear=fit.log_ratio, std_error=fit.std_error, is_ratio=True)
    return Estimated(spread=Spread(components={"sigma": fit.std_error**2}), interval=interval)
