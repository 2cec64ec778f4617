"""A time to event from each entry's own time zero, under a rule for controls who start."""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, listing
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._inputs.outcome import Crossover, TimeToEvent
from calmatch._inputs.surv import TIME_ROUNDING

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


def _check_clock(timeline: Timeline, outcome: TimeToEvent, rule: str, used: Bools) -> None:
    """Check an outcome that has a value for each of the caller's intervals."""
    clock, source = timeline.clock, timeline.source
    positions, ends, rows = source.positions(), timeline.last_rows(), timeline.rows
    known = np.ones(source.size, dtype=bool) if outcome.unknown is None else ~outcome.unknown
    if outcome.entry is not None and (outcome.entry != clock.entry[positions])[known].any():
        raise CalmatchError(
            f"Each entry is followed from its time zero. Write Surv({clock.names[1]}, status)."
        )
    on_its_clock = f"Give it on the clock of {clock.names[1]!r}, and let follow_up end with it."
    early = (outcome.time[ends] <= timeline.time_zero) & known[ends] & used
    _refuse_people(
        timeline, rows[early], f"The time in {outcome.name} is not after time zero", on_its_clock
    )
    late = (outcome.time[ends] > clock.exit[positions[ends]]) & known[ends] & (rule != "ignore")
    _refuse_people(
        timeline, rows[late], f"The time in {outcome.name} is after the follow-up", on_its_clock
    )
    if clock.order is not None:
        last = positions.searchsorted(clock.last[positions])
        lost = np.flatnonzero(outcome.any_event() & ~outcome.any_event()[last] & known)
        _refuse_people(
            timeline,
            lost,
            f"{outcome.name} has an event before the last interval",
            "End their follow-up at the first event.",
        )
    if outcome.clusters is not None:
        moved = (outcome.clusters.codes[rows] != outcome.clusters.codes[ends]) & known[ends]
        _refuse_people(
            timeline,
            rows[moved],
            f"The cluster {outcome.clusters.name!r} changes",
            "Give each person one.",
        )


def _tied_where_close(time: Floats, until: Floats) -> tuple[Floats, Floats]:
    """Give one value to lengths of time that differ only by the rounding of a subtraction."""
    lengths = np.r_[time, until[until < np.inf]]
    if not (lengths % 1).any():
        return time, until
    distinct = np.unique(lengths)
    firsts = distinct[np.r_[True, np.diff(distinct) > TIME_ROUNDING * np.abs(distinct[1:])]]
    firsts = np.r_[firsts, np.inf]
    return firsts[firsts.searchsorted(time, "right") - 1], firsts[
        firsts.searchsorted(until, "right") - 1
    ]


def from_time_zero(study: Study, outcome: TimeToEvent, rule: str | None) -> TimeToEvent:
    """Give each entry its person's end of follow-up, and the covariates of its time zero."""
    timeline, rule = study.timeline, rule or USUAL_CROSSOVER
    assert timeline is not None
    used = study.matching.has_weight()
    _check_clock(timeline, outcome, rule, used)
    at_end = replace(outcome, adjusters=None, censoring=None, entry=None).subset(
        timeline.last_rows()
    )
    time: Floats = at_end.time - timeline.time_zero
    if study.view is not None and (is_prior := ~used & (time <= 0)).any():
        # A subset has left these entries out. Any time will do, since they have no weight.
        at_end, time = at_end.counting(~is_prior), np.where(is_prior, time[used].min(), time)
    time, until = _tied_where_close(time, timeline.until_start())
    entries = replace(
        at_end,
        kept=study.cohort.kept,
        time=time,
        time_name="Time since time zero",
        adjusters=outcome.adjusters and outcome.adjusters.subset(timeline.rows),
        censoring=outcome.censoring and outcome.censoring.subset(timeline.rows),
    )
    if rule == "ignore":
        return replace(entries, crossover=Crossover(rule))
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
