"""The figures of Table 2: what each arm had of an outcome, and the crude effect."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, sum_by, weighted
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.everyone import Everyone
from calmatch._effects.followed import Followed
from calmatch._inputs.outcome import Counts, TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.answer import answer
from calmatch._pipeline.curves import first_at_half, timed_outcome
from calmatch._pipeline.findings import Effect, Finding, analysed
from calmatch._pipeline.request import Question, Request
from calmatch._pipeline.sample import Defaults, crude_of, designed

# A risk beside a hazard ratio is taken where each arm still has so many units.
_ENOUGH_AT_RISK = 10


class ArmFigures(NamedTuple):
    """Counts and time are unweighted; `rate` and `value` are weighted. NaN does not apply."""

    people: float
    events: float = math.nan
    time: float = math.nan
    rate: float = math.nan
    # A mean, a risk or a restricted mean.
    value: float = math.nan
    competing: float = math.nan
    censored: float = math.nan
    median_follow_up: float = math.nan


def crude_finding(finding: Finding) -> Effect | None:
    """Estimate the same effect on everyone, unadjusted; None if that gives no estimate."""
    sample, outcome, request, question = finding.sample, finding.outcome, Request(), None
    if isinstance(finding, Effect):
        own, outcome, question = finding.analysis.request, finding.analysis.given, finding.question
        request = Request(effect=own.effect, at=own.at, period=own.period, crossover=own.crossover)
    assert outcome is not None
    cohort = sample.study.source_cohort
    with recording(quiet=True), suppress(CalmatchError):
        if question is not None and (
            outcome.unknown is not None or cohort.with_set_aside() is not cohort
        ):
            arguments = replace(question.arguments, bias_adjust=False, censoring=False)
            return answer(
                crude_of(sample), Question(arguments=arguments, request=request, missing="drop")
            )
        outcome = replace(outcome, adjusters=None, predictions=None, fold_predictions=None)
        outcome = replace(outcome, censoring=None) if isinstance(outcome, TimeToEvent) else outcome
        rows = replace(
            cohort,
            before_setting_aside=None,
            set_aside=for_each_arm(lambda k: cohort.set_aside[k][:0]),
        )
        crude = designed(sample.recipe.crude() or Everyone(), rows, Defaults())
        return analysed(crude, outcome, request, [])
    return None


def horizon_of(finding: Finding) -> float | None:
    """Return the time of a risk: the one asked for, or the last at which enough are followed."""
    if not isinstance(finding, Effect) or (arms := finding.analysis.linear.followed) is None:
        return None
    request, ends = finding.analysis.request, []
    if request.at is not None:
        return request.at
    for arm in arms:
        times = arm.time[arm.weights > 0]
        place = max(len(times) - _ENOUGH_AT_RISK, len(times) // 2)
        ends.append(float(np.partition(times, place)[place]))
    end = min(*ends, (request.period or (0, math.inf))[1])
    # Three digits, and never past the follow-up.
    step = 10.0 ** (math.floor(math.log10(end)) - 2) if end > 0 else 1
    return min(math.floor(end / step + 1e-9) * step, end)


def _reverse_median(arm: Followed, units: Floats, censored: Bools) -> float:
    """Return the median of the Kaplan-Meier curve in which censoring is the event."""
    used = units > 0
    time = (arm.time if arm.entry is None else arm.time - arm.entry)[used]
    times, places = np.unique(time, return_inverse=True)
    followed = np.cumsum(sum_by(places, units[used])[::-1])[::-1]
    return first_at_half(times, np.cumprod(1 - sum_by(places, (units * censored)[used]) / followed))


def _timed(analysis: Analysis, k: int, horizon: float, brief: bool) -> ArmFigures:
    outcome, curve = timed_outcome(analysis), analysis.curves[k]
    arm, request = curve.arm, analysis.request
    start, end = request.period or (0.0, math.inf)
    end = request.at or end
    units = weighted(arm.weights > 0, arm.frequency) * 1.0
    entry = np.full(len(units), start) if arm.entry is None else np.maximum(arm.entry, start)
    inside = units * (((arm.time > start) | (start == 0)) & (entry < end))
    counted = weighted(arm.time <= end, arm.at_exit) * 1.0
    events = outcome.values[arm.rows] * counted
    figures = ArmFigures(people=float(inside.sum()), events=float(units @ (events > 0)))
    if brief:
        return figures
    spells = arm.spells()
    lengths = np.maximum(
        np.minimum(spells.exit, end) - np.maximum(spells.entry, entry[spells.places]), 0
    )
    weighted_time = arm.weights[spells.places] * spells.factors @ lengths
    ended = outcome.any_event()[arm.rows] & (counted > 0)
    # An event outside a period does not count, but it was no censoring either.
    censored = (outcome.dropped_out() if request.period else ~outcome.any_event())[arm.rows]
    value = (
        analysis.arm_values[k] if request.at else float(curve.risk[arm.risk_sets.slot_at(horizon)])
    )
    return figures._replace(
        time=float(units @ np.maximum(np.minimum(arm.time, end) - entry, 0)),
        rate=float(arm.weights @ events / weighted_time) if weighted_time else math.nan,
        value=value if horizon <= curve.last_time else math.nan,
        competing=float(units @ ended) - figures.events if outcome.competes else math.nan,
        censored=float(inside @ ~ended),
        median_follow_up=_reverse_median(arm, units, censored),
    )


def arm_figures(
    finding: Finding, horizon: float | None, *, brief: bool = False
) -> ByArm[ArmFigures]:
    """Describe each arm. If `brief`, only its people and events are sure to be there."""
    outcome, matching = finding.outcome, finding.sample.study.matching
    assert outcome is not None

    def of_arm(k: int) -> ArmFigures:
        if isinstance(finding, Effect) and isinstance(outcome, TimeToEvent):
            return _timed(finding.analysis, k, horizon or 0.0, brief)
        arm, weights = matching.arms[k].arm, matching.arm_weights(k)
        units, values = weighted(weights > 0, arm.frequency), outcome.values[arm.rows]
        mean = (
            finding.analysis.arm_values[k]
            if isinstance(finding, Effect)
            else float(np.average(values, weights=weights))
        )
        people, events = float(units.sum()), float(units @ values)
        if isinstance(outcome, Counts):
            return ArmFigures(people, events, time=float(units @ outcome.time[arm.rows]), rate=mean)
        return ArmFigures(people, events if outcome.is_binary() else math.nan, value=mean)

    return for_each_arm(of_arm)
