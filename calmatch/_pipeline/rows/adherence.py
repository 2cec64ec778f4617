"""Follow-up while people keep to their arm's strategy, and the covariates of leaving it."""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import ArgumentWarning, CalmatchError, warn
from calmatch._designs.study import Study
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.history_records import some_people
from calmatch._inputs.leaving_plan import Cause, Departures, Deviation, Plan, Visits
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import TIME_ROUNDING, tied_to
from calmatch._inputs.visits import visits_of
from calmatch._pipeline.rows.interval_history import warn_of_fixed_dropout, with_intervals


def _from_time_zero(plan: Plan, study: Study, time_zero: Floats) -> Plan:
    """Count from each entry's time zero, and take its fixed covariates from that day's row."""
    sources = replace(
        plan.sources, positions=study.cohort.positions(), origin=plan.sources.origin + time_zero
    )
    deviates = None if plan.deviates is None else plan.deviates - time_zero
    return with_intervals(study, replace(plan, sources=sources, deviates=deviates))


def _refuse_rules(outcome: TimeToEvent) -> None:
    if outcome.crossover is not None and outcome.crossover.rule in ("ignore", "censor_pair"):
        raise CalmatchError(
            f'deviation= does not cover crossover="{outcome.crossover.rule}": a control who '
            'starts has left their strategy too. Pass crossover="weight" or "censor".'
        )


def _censored_at_deviation(outcome: TimeToEvent, plan: Plan, used: Bools) -> TimeToEvent:
    """End follow-up at the deviation plus the lag. An event or exit at that time comes first."""
    assert plan.deviates is not None
    assert plan.deviation_name is not None
    _refuse_rules(outcome)
    entry = 0.0 if outcome.entry is None else outcome.entry
    if (early := (plan.deviates < entry) & used).any():
        people = some_people(plan.sources.positions[early], plan.sources.who)
        raise CalmatchError(
            f"{plan.deviation_name!r} is before the start of follow-up for {people}. Give it on "
            f"the clock of {outcome.name}, and make it missing for those who never deviated."
        )
    # Subtracting time zero and adding the lag must not split a tie, whatever the unit of time.
    anchors = np.r_[outcome.time, entry]
    deviates = tied_to(np.maximum(plan.deviates, entry), anchors)
    censored = tied_to(deviates + plan.lag, np.r_[anchors, deviates[np.isfinite(deviates)]])
    exit = outcome.time * (1 - TIME_ROUNDING)
    deviated, ended = deviates < exit, censored < exit
    if (deviated & used).any() and plan.lag >= (longest := (outcome.time - entry)[used].max()):
        warn(
            ArgumentWarning,
            f"lag={plan.lag:g} is no shorter than the longest follow-up, {longest:g}, so nobody is "
            f"censored and this is the effect of starting. Give it in the unit of {outcome.name}.",
            limit="Nobody was censored for stopping or switching, so this is the effect of "
            "starting.",
        )
    deviation = Deviation(
        name=plan.deviation_name,
        lag=plan.lag,
        departures=Departures(
            time=np.where(deviated, deviates, outcome.time),
            left=deviated,
            stayed=np.zeros(len(deviated), dtype=bool),
        ),
        ended=ended,
    )
    return replace(
        outcome.counting(~ended),
        time=np.where(ended, censored, outcome.time),
        lost=outcome.dropped_out() & ~ended,
        deviation=deviation,
    )


def visits_for(outcome: TimeToEvent, cause: Cause, terms: Terms, used: Bools) -> Visits:
    """Evaluate terms at the visits during which each row could leave for one cause."""
    assert outcome.plan is not None
    departures, rows = outcome.departures(cause), len(outcome.time)
    # Nothing recorded after a row has left is ever read, not even for the knots of a spline.
    margin = np.where(departures.left | departures.stayed, TIME_ROUNDING, -TIME_ROUNDING)
    return visits_of(
        outcome.plan.sources,
        terms,
        entry=np.zeros(rows) if outcome.entry is None else outcome.entry * (1 + TIME_ROUNDING),
        until=departures.time * (1 + margin),
        used=used,
        known=np.ones(rows, dtype=bool) if outcome.unknown is None else ~outcome.unknown,
    )


def while_adherent(study: Study, outcome: TimeToEvent, time_zero: Floats | None) -> TimeToEvent:
    """Censor at any deviation, and give each model for leaving its covariates over time."""
    if (plan := outcome.plan) is None:
        warn_of_fixed_dropout(study, outcome)
        return outcome
    used = study.matching.has_weight()
    if outcome.unknown is not None:
        used = used & ~outcome.unknown
    if time_zero is not None:
        plan = _from_time_zero(plan, study, time_zero)
    if plan.deviates is not None:
        outcome = _censored_at_deviation(outcome, plan, used)
    outcome = replace(outcome, plan=plan, interrupted=~outcome.any_event() & ~outcome.dropped_out())
    for cause, terms in plan.terms.items():
        outcome = outcome.with_model(cause, visits_for(outcome, cause, terms, used))
    return outcome
