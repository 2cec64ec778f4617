"""Each arm's people, events, follow-up and risk, as a paper's Table 2 gives them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Self

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, weighted
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import recording
from calmatch._designs.study import Study
from calmatch._effects.followed import Followed
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._models.kaplan_meier import kaplan_meier
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.curves import first_at_half, timed_outcome
from calmatch._pipeline.findings import Effect, Finding
from calmatch._pipeline.headcounts import NOBODY, Headcount, parts_behind_a_mean
from calmatch._pipeline.rows.analysis_rows import analysis_rows

# A risk beside a hazard ratio is taken where each arm still has so many people.
_ENOUGH_AT_RISK = 10


class Ending(Enum):
    """Why follow-up ended without the event."""

    COMPETING = "Competing events"
    DEVIATED = "Stopped or switched"
    CROSSED_OVER = "A control started"
    COMPLETED = "Followed to the end"
    LOST = "Lost, or the data ended"


@dataclass(frozen=True, kw_only=True)
class ArmFigures:
    """Counts and time are unweighted; `rate` and `value` are weighted. NaN does not apply."""

    people: Headcount
    # The same, unless a person can be followed from several time zeros.
    entries: Headcount
    # The groups whose sizes an effect stands on. If there are events, the first is the entries with
    # one, and the second the people.
    outcomes: Sequence[Headcount] = ()
    events: float = math.nan
    time: float = math.nan
    rate: float = math.nan
    # A mean, a risk or a restricted mean, and the events that it stands on if those are fewer.
    value: float = math.nan
    events_by_horizon: Headcount | None = None
    median_follow_up: float = math.nan
    endings: Mapping[Ending, Headcount] = field(default_factory=dict)

    @classmethod
    def of_rows(cls, cohort: Cohort, rows: Ints, events: Floats | None = None) -> Self:
        """Count some rows, and their events if there are any."""
        figures = cls(
            people=Headcount.of_people(cohort, rows), entries=Headcount.of_entries(cohort, rows)
        )
        if events is None:
            return figures
        cases = rows[events > 0]
        frequency = None if cohort.frequency is None else cohort.frequency[rows]
        return replace(
            figures,
            outcomes=[Headcount.of_entries(cohort, cases), Headcount.of_people(cohort, cases)],
            events=float(np.sum(weighted(events, frequency))),
        )

    @classmethod
    def over_imputations(cls, each: Sequence["ArmFigures"]) -> Self:
        """Average the figures."""
        gather = Headcount.over_imputations
        numbers = ("events", "time", "rate", "value", "median_follow_up")
        outcomes = itertools.zip_longest(*(arm.outcomes for arm in each), fillvalue=NOBODY)
        by_horizon = [arm.events_by_horizon for arm in each if arm.events_by_horizon is not None]
        return cls(
            people=gather(arm.people for arm in each),
            entries=gather(arm.entries for arm in each),
            outcomes=[*map(gather, outcomes)],
            events_by_horizon=gather(by_horizon) if by_horizon else None,
            endings={
                ending: gather(arm.endings.get(ending, NOBODY) for arm in each)
                for ending in each[0].endings
            },
            **{name: float(np.mean([getattr(arm, name) for arm in each])) for name in numbers},
        )


def is_weighted(study: Study, outcome: Outcome | None) -> bool:
    """Tell whether weights do anything to an arm's figures."""
    if isinstance(outcome, TimeToEvent) and outcome.has_changing_weights:
        return True
    weights, cohort = study.matching.row_weights(), study.cohort
    used = weights > 0
    each = weights[used] if cohort.frequency is None else weights[used] / cohort.frequency[used]
    arms = each[cohort.treated[used]], each[~cohort.treated[used]]
    return not all(np.allclose(arm, arm[:1], atol=0) for arm in arms)


def horizon_of(finding: Finding) -> float | None:
    """Return the time of a risk: the one asked for, or the last at which enough are followed."""
    if not isinstance(finding, Effect) or (arms := finding.analysis.linear.followed) is None:
        return None
    request, ends = finding.analysis.request, []
    if request.at is not None:
        return request.at
    for arm in arms:
        times = arm.time[arm.weights > 0]
        if (people := finding.sample.study.cohort.people) is not None:
            # Ten entries can be one person, whose event would then decide the risk.
            times = pd.Series(times).groupby(people[arm.rows[arm.weights > 0]]).max().to_numpy()
        place = max(len(times) - _ENOUGH_AT_RISK, len(times) // 2)
        ends.append(float(np.partition(times, place)[place]))
    end = min(*ends, (request.period or (0, math.inf))[1])
    # Three digits, and never past the follow-up.
    step = 10.0 ** (math.floor(math.log10(end)) - 2) if end > 0 else 1
    return min(math.floor(end / step + 1e-9) * step, end)


def _reverse_median(arm: Followed, people: Floats, censored: Bools) -> float:
    """Return the median of the Kaplan-Meier curve in which censoring is the event."""
    used = people > 0
    time = (arm.time if arm.entry is None else arm.time - arm.entry)[used]
    times, places = np.unique(time, return_inverse=True)
    followed = np.cumsum(sum_by(places, people[used])[::-1])[::-1]
    return first_at_half(times, kaplan_meier(sum_by(places, (people * censored)[used]), followed))


def _censored(analysis: Analysis) -> Bools:
    """Flag the censored rows. An event outside a period does not count, but is no censoring."""
    outcome: Outcome = analysis.outcome
    if analysis.request.period is not None:
        with recording(quiet=True):
            whole = replace(analysis.request, period=None)
            outcome = analysis_rows(analysis.study, analysis.given, whole).outcome
    assert isinstance(outcome, TimeToEvent)
    return ~outcome.any_event()


def _endings(outcome: TimeToEvent, arm: Followed, end: float) -> dict[Ending, Bools]:
    """Flag why each of an arm's rows left, of the reasons that this analysis can have."""
    in_time = weighted(arm.time <= end, arm.at_exit) > 0
    ended = outcome.any_event()[arm.rows] & in_time
    endings = {Ending.COMPLETED: ~ended & (arm.time >= end)} if end < math.inf else {}
    early = ~ended & (arm.time < end)
    if outcome.competing is not None:
        endings[Ending.COMPETING] = outcome.competing[arm.rows] & in_time
    if outcome.deviation is not None:
        endings[Ending.DEVIATED] = early & outcome.deviation.ended[arm.rows]
        early = early & ~endings[Ending.DEVIATED]
    dropped_out = outcome.dropped_out()[arm.rows] & (arm.time == outcome.time[arm.rows])
    if outcome.crossover is not None and outcome.crossover.rule != "ignore":
        endings[Ending.CROSSED_OVER] = early & ~dropped_out
        early &= dropped_out
    return endings | {Ending.LOST: early}


def _timed(analysis: Analysis, k: int, horizon: float | None) -> ArmFigures:
    outcome, curve, cohort = timed_outcome(analysis), analysis.curves[k], analysis.study.cohort
    arm, request = curve.arm, analysis.request
    start, end = request.period or (0.0, math.inf)
    end = request.at or end
    entry = np.full(len(arm.rows), start) if arm.entry is None else np.maximum(arm.entry, start)
    # A period opens just after its start, even if that is 0.
    reached = (arm.time > start) | (request.period is None)
    inside = (arm.weights > 0) & reached & (entry < end)
    events = outcome.values[arm.rows] * weighted(arm.time <= end, arm.at_exit) * inside
    figures = ArmFigures.of_rows(cohort, arm.rows[inside], (events[inside] > 0) * 1.0)
    if horizon is None:
        return figures

    def count(flags: Bools) -> Headcount:
        return Headcount.of_entries(cohort, arm.rows[inside & flags])

    people, spells = weighted(arm.weights > 0, arm.frequency) * 1.0, arm.spells()
    lengths = np.minimum(spells.exit, end) - np.maximum(spells.entry, entry[spells.places])
    weighted_time = arm.weights[spells.places] * spells.factors @ np.maximum(lengths, 0)
    censored = _censored(analysis)[arm.rows] | (arm.time < outcome.time[arm.rows])
    risk = float(curve.risk[arm.risk_sets.slot_at(horizon)])
    value = analysis.arm_values[k] if request.at else risk
    return replace(
        figures,
        time=float(people @ np.maximum(np.minimum(arm.time, end) - entry, 0)),
        rate=float(arm.weights @ events / weighted_time) if weighted_time else math.nan,
        value=value if horizon <= curve.last_time else math.nan,
        events_by_horizon=count((events > 0) & (arm.time <= horizon)),
        median_follow_up=_reverse_median(arm, people, censored),
        endings={ending: count(flags) for ending, flags in _endings(outcome, arm, end).items()},
    )


def _untimed(finding: Finding, k: int) -> ArmFigures:
    outcome, study = finding.outcome, finding.sample.study
    assert outcome is not None
    arm, weights = study.matching.arms[k].arm, study.matching.arm_weights(k)
    rows, values = arm.rows[weights > 0], outcome.values[arm.rows[weights > 0]]
    if isinstance(finding, Effect):
        mean = finding.analysis.arm_values[k]
    else:
        mean = float(np.average(values, weights=weights[weights > 0]))
    if isinstance(outcome, Counts):
        time = float(weighted(weights > 0, arm.frequency) @ outcome.time[arm.rows])
        return replace(ArmFigures.of_rows(study.cohort, rows, values), time=time, rate=mean)
    if outcome.is_binary():
        return replace(ArmFigures.of_rows(study.cohort, rows, values), value=mean)
    parts = parts_behind_a_mean(values, study.cohort.treated[rows])
    groups = [Headcount.of_entries(study.cohort, rows[part]) for part in parts]
    return replace(ArmFigures.of_rows(study.cohort, rows), value=mean, outcomes=groups)


def arm_figures(fits: Sequence[Finding], horizon: float | None) -> ByArm[ArmFigures]:
    """Describe each arm over any imputations. Without a horizon, follow-up is left out."""

    def of_arm(fit: Finding, k: int) -> ArmFigures:
        if isinstance(fit, Effect) and isinstance(fit.outcome, TimeToEvent):
            return _timed(fit.analysis, k, horizon)
        return _untimed(fit, k)

    return for_each_arm(lambda k: ArmFigures.over_imputations([of_arm(fit, k) for fit in fits]))
