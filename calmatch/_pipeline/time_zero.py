"""A time to event as an analysis follows it: from each entry's time zero, and within a period."""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._base.errors import CalmatchError, listing
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._inputs.outcome import Crossover, Outcome, TimeToEvent
from calmatch._pipeline.request import Request

USUAL_CROSSOVER = "weight"


def _refuse_people(timeline: Timeline, rows: Ints, problem: str, remedy: str) -> None:
    """Name the people of some of the source's rows, if there are any."""
    if len(rows):
        source, id = timeline.source, timeline.clock.id
        people = (
            source.labels_of(rows)
            if id is None
            else source.frame()[id].iloc[source.positions(rows)]
        )
        names = people.unique()
        raise CalmatchError(
            f"{problem} for {len(names):,} of the people ({id or 'row'} {listing(names)}). {remedy}"
        )


def _check_clock(timeline: Timeline, outcome: TimeToEvent, rule: str) -> None:
    """Check an outcome that has a value for each of the caller's intervals."""
    clock, source = timeline.clock, timeline.source
    positions, ends, rows = source.positions(), timeline.last_rows(), timeline.rows
    if outcome.entry is not None and not np.array_equal(outcome.entry, clock.entry[positions]):
        raise CalmatchError(
            f"Each entry is followed from its time zero. Write Surv({clock.names[1]}, status)."
        )
    on_its_clock = f"Give it on the clock of {clock.names[1]!r}, and let follow_up end with it."
    early = outcome.time[ends] <= timeline.time_zero
    _refuse_people(
        timeline, rows[early], f"The time in {outcome.name} is not after time zero", on_its_clock
    )
    late = (outcome.time[ends] > clock.exit[positions[ends]]) & (rule != "ignore")
    _refuse_people(
        timeline, rows[late], f"The time in {outcome.name} is after the follow-up", on_its_clock
    )
    if clock.order is not None:
        last = positions.searchsorted(clock.last[positions])
        lost = np.flatnonzero(outcome.any_event() & ~outcome.any_event()[last])
        _refuse_people(
            timeline,
            lost,
            f"{outcome.name} has an event before the last interval",
            "End their follow-up at the first event.",
        )
    if outcome.clusters is not None:
        moved = outcome.clusters.codes[rows] != outcome.clusters.codes[ends]
        _refuse_people(
            timeline,
            rows[moved],
            f"The cluster {outcome.clusters.name!r} changes",
            "Give each person one.",
        )


def from_time_zero(study: Study, outcome: TimeToEvent, rule: str | None) -> TimeToEvent:
    """Give each entry its person's end of follow-up, and the covariates of its time zero."""
    timeline, rule = study.timeline, rule or USUAL_CROSSOVER
    assert timeline is not None
    _check_clock(timeline, outcome, rule)
    at_end = replace(outcome, adjusters=None, censoring=None, entry=None).subset(
        timeline.last_rows()
    )
    entries = replace(
        at_end,
        kept=study.cohort.kept,
        time=at_end.time - timeline.time_zero,
        time_name="Time since time zero",
        adjusters=outcome.adjusters and outcome.adjusters.subset(timeline.rows),
        censoring=outcome.censoring and outcome.censoring.subset(timeline.rows),
    )
    if rule == "ignore":
        return replace(entries, crossover=Crossover(rule))
    until = timeline.until_start()
    followed = entries.time <= until
    pairs = None
    if rule == "censor_pair":
        (sets,) = study.source.sets()
        pairs = np.repeat(sets.focal, sets.sizes()), until[sets.pool]
    return replace(
        entries.counting(followed),
        time=np.minimum(entries.time, until),
        lost=entries.dropped_out() & followed,
        crossover=Crossover(rule, timeline.hazard_of_starting if rule == "weight" else None, pairs),
    )


def refuse_crossover(study: Study, rule: str | None) -> None:
    """Refuse a rule for a design in which nobody starts later."""
    if rule is not None and study.timeline is None:
        raise CalmatchError("crossover= needs a sample from risk_set_match(). Leave it out.")


def as_followed(study: Study, outcome: Outcome, request: Request) -> Outcome:
    """Return the outcome with one value for each row of the study's cohort."""
    refuse_crossover(study, request.crossover)
    if not isinstance(outcome, TimeToEvent):
        if study.timeline is not None:
            raise CalmatchError(
                f"After risk_set_match(), an outcome counts from each set's time zero, which "
                f"{outcome.name!r} cannot. Write Surv({study.timeline.clock.names[1]}, status)."
            )
        return outcome
    if study.timeline is not None:
        outcome = from_time_zero(study, outcome, request.crossover)
    if request.period is None:
        return outcome
    start, end = request.period
    return outcome.counting((outcome.time > start) & (outcome.time <= end))
