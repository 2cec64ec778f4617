"""Whether the end of the study cuts off follow-up that a risk at a time cannot do without.

Someone who starts late is censored when the study ends, and a Kaplan-Meier curve fills in the
rest of their follow-up with the hazard of earlier starters. That fails if the hazard changes with
the calendar, as in an epidemic. What came after the end is unknown, so the check asks what the
risk would be if the hazard had stayed as it was in the study's last stretch. With

    r = the hazard in that stretch over the hazard before it, at equal times since time zero,
    m = the share of an arm's cumulative hazard that is filled in,

the cumulative hazard would change by the share m (r - 1), and its standard error is about the
share 1 / sqrt(events). This rests on simulation.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, sum_by
from calmatch._base.by_arm import ARMS
from calmatch._base.errors import ModelWarning, warn
from calmatch._designs.study import Study
from calmatch._designs.timeline import StudyEnd
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.safeguards.guarded import Guarded, RiskAtATime
from calmatch._score.omissions import Rows

# The share of the starters who must be cut short.
_MANY = 0.1
# The hazard is taken as constant in each of so many pieces of the time up to `at`.
_PIECES = 10
# The study's last stretch is this share of `at`.
_LAST_STRETCH = 0.5
# It matters if the arms' difference would move by so many standard errors, or one arm's risk would.
_LARGE_SHIFT, _LARGE_SHIFT_OF_AN_ARM = 0.6, 1.1
# And r must differ from 1 by this many of its own (p < 0.01).
_CLEAR_SHIFT = 2.58
_ROUNDING = 1e-9


def before_the_end(study: Study, rows: Rows, exit: Floats) -> Bools:
    """Flag the rows whose follow-up stops before the study does. Only they can have dropped out."""
    if (end := study.study_end) is None:
        return np.ones(len(exit), dtype=bool)
    return exit < end.time_left[rows] * (1 - _ROUNDING)


def _time_in_pieces(edges: Floats, until: Floats, weights: Floats) -> Floats:
    """Sum the weighted time from 0 until some times, within each piece."""
    until = np.clip(until, 0, edges[-1])
    piece = np.minimum(until / edges[1], _PIECES - 1).astype(np.intp)
    ending = sum_by(piece, weights, _PIECES)
    passing = weights.sum() - np.cumsum(ending)
    return passing * edges[1] + sum_by(piece, weights * (until - edges[piece]), _PIECES)


class _ArmHazard(NamedTuple):
    """Each row's weighted events and expected events, in all and in the last stretch."""

    events: Floats
    expected: Floats
    late_events: Floats
    late_expected: Floats
    cumulative: float
    filled_in: float


def _arm_hazard(risk: RiskAtATime, in_arm: Bools, time_left: Floats) -> _ArmHazard:
    weights, edges = risk.weights * in_arm, np.linspace(0, risk.at, _PIECES + 1)
    entry = np.zeros(len(weights)) if risk.entry is None else risk.entry
    events = weights * (risk.event & (risk.exit <= risk.at))
    pieces = np.clip(edges.searchsorted(risk.exit) - 1, 0, _PIECES - 1)
    at_risk = _time_in_pieces(edges, risk.exit, weights) - _time_in_pieces(edges, entry, weights)
    hazard = ratio_or_zero(sum_by(pieces, events, _PIECES), at_risk)
    cumulative = np.r_[0, np.cumsum(hazard * edges[1])]
    at_entry, at_exit = (np.interp(time, edges, cumulative) for time in (entry, risk.exit))
    last_stretch = time_left - _LAST_STRETCH * risk.at
    at_last_stretch = np.clip(np.interp(last_stretch, edges, cumulative), at_entry, at_exit)

    # An event counts for a restricted mean by the time that is then left.
    importance = hazard * (1 - (np.arange(_PIECES) + 0.5) / _PIECES * risk.is_area)
    at_start = weights * (entry == 0)
    observable = _time_in_pieces(edges, time_left, at_start) / (at_start.sum() * edges[1])
    return _ArmHazard(
        events=events,
        expected=weights * (at_exit - at_entry),
        late_events=events * (risk.exit > last_stretch),
        late_expected=weights * (at_exit - at_last_stretch),
        cumulative=float(importance.sum() * edges[1]),
        filled_in=float(importance @ (1 - observable) / (importance.sum() or 1)),
    )


def _ratio_that_matters(answer: Guarded, risk: RiskAtATime, end: StudyEnd) -> float | None:
    """Return r, if it is clearly not 1 and would move the risks far."""
    treated, time_left = answer.study.cohort.treated[risk.rows], end.time_left[risk.rows]
    arms = [_arm_hazard(risk, treated == k, time_left) for k in ARMS]
    events, expected = arms[0].events + arms[1].events, arms[0].expected + arms[1].expected
    late_events = arms[0].late_events + arms[1].late_events
    late_expected = arms[0].late_expected + arms[1].late_expected
    share = late_expected.sum() / (expected.sum() or 1)
    if not _ROUNDING < share < 1 - _ROUNDING:
        return None
    # One event can end many entries, so terms are summed by person, or by any larger cluster.
    assert answer.clusters is not None
    people = answer.clusters.codes[risk.rows]
    scores = late_events - late_expected - share * (events - expected)
    whole_events = sum_by(people, events)
    variance = max(
        np.sum(sum_by(people, scores) ** 2), share * (1 - share) * whole_events @ whole_events
    )
    if not scores.sum() ** 2 > _CLEAR_SHIFT**2 * variance:
        return None
    late = late_events.sum() / events.sum()
    ratio = late / share * (1 - share) / max(1 - late, 1 / np.count_nonzero(events))
    shifts = np.array([arm.cumulative * arm.filled_in * (ratio - 1) for arm in arms])
    errors = np.array(
        [
            arm.cumulative * np.linalg.norm(sum_by(people, arm.events)) / (arm.events.sum() or 1)
            for arm in arms
        ]
    )
    moves_effect = abs(shifts[1] - shifts[0]) > _LARGE_SHIFT * np.linalg.norm(errors)
    moves_an_arm = (np.abs(shifts) > _LARGE_SHIFT_OF_AN_ARM * errors).any()
    return float(ratio) if moves_effect or moves_an_arm else None


def _condition(end: StudyEnd, at: float) -> str:
    """Write the condition that holds for those who can be followed until `at`."""
    if not end.are_dates:
        return f"time_zero <= {end.time - at:.12g}"
    day = pd.Timestamp(0) + pd.Timedelta(days=np.floor(end.time - at))
    return f"time_zero <= as.Date('{day:%Y-%m-%d}')"


def check_study_end(answer: Guarded) -> None:
    """Warn if many starters cannot reach `at`, and the hazard changes with the calendar."""
    end = answer.study.study_end
    if end is None or (risk := answer.risk_at_a_time()) is None:
        return
    starters = risk.weights * answer.study.cohort.treated[risk.rows]
    if risk.entry is not None:
        starters *= risk.entry == 0
    cut_short = starters @ (end.time_left[risk.rows] < risk.at * (1 - _ROUNDING)) / starters.sum()
    if not _MANY <= cut_short < 1 - _ROUNDING:
        return
    if (ratio := _ratio_that_matters(answer, risk, end)) is not None:
        warn(
            ModelWarning,
            f"The study ends before {cut_short:.0%} of the starters can reach at={risk.at:g}, so "
            "the rest of their risk is borrowed from those who started earlier. That may not hold: "
            f"near the end of the study the hazard is {ratio:.2g} times what it was before. The "
            "risk can be had for those who started early enough, with "
            f'sample.subset("{_condition(end, risk.at)}"), or for more of the starters with an '
            "earlier at=.",
            limit="The study ended before many of those who started late had been followed for "
            "the full time, and the event rate changed with the calendar, so the risks may not "
            "hold for them.",
        )
