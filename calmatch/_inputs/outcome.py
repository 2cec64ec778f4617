"""The validated outcome, with one value for each row of a cohort."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, take
from calmatch._base.by_arm import ByArm
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.history_records import Records
from calmatch._inputs.leaving_plan import Cause, Departures, Deviation, Plan, Visits
from calmatch._inputs.model_matrix import ModelMatrix

_FIRST_LOOK = 100


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A number, or a 0/1 event. `kept` is that of the cohort for which it was read."""

    # How a message asks for an outcome of this kind.
    KIND: ClassVar[str] = "a number or a 0/1 event"

    name: str
    values: Floats
    kept: Ints | None = None
    # The value that counts as the event, unless that is plainly 1 or True.
    event_level: str | None = None
    # Whether the values were passed under the name of a column that holds others.
    computed: bool = False
    # The covariates of regression adjustment.
    adjusters: ModelMatrix | None = None
    # In its place, cross-fitted predictions of the outcome under each arm.
    predictions: ByArm[Floats] | None = None
    # And those of each fold's learner, one fold to a row, where their spread is to be counted.
    fold_predictions: ByArm[Floats | None] | None = None
    # Clusters that were named with the outcome, and not with the cohort.
    clusters: Clusters | None = None

    # The rows without a value of their own. They hold a stand-in, and must never get weight.
    unknown: Bools | None = None

    def known_values(self) -> Floats:
        """Return the values, with NaN for those that are unknown."""
        return self.values if self.unknown is None else np.where(self.unknown, np.nan, self.values)

    def only_where(self, weighted: Bools) -> Self:
        """Forget the rows without weight, so that nothing of theirs can reach a result."""
        stand_ins = np.where(weighted, np.arange(len(weighted)), weighted.argmax())
        blank = replace(self, adjusters=None).subset(stand_ins)
        return replace(blank, adjusters=self.adjusters, unknown=~weighted)

    @property
    def competes(self) -> bool:
        """Whether other events compete with this one."""
        return False

    def events_until(self, at: float | None) -> dict[str, Floats]:
        """Return each row's count of each kind of event that a summary tallies."""
        return {}

    def is_binary(self) -> bool:
        """Tell whether every value is 0 or 1, without a full pass over most numbers."""
        return set(self.values[:_FIRST_LOOK].tolist()) <= {0, 1} and not self.non_binary_rows()

    def non_binary_rows(self) -> int:
        """Count the values that are neither 0 nor 1."""
        return int(np.count_nonzero((self.values != 0) & (self.values != 1)))

    def on(self, cohort: Cohort) -> Self:
        """Keep the rows of a cohort that has lost some since the outcome was read."""
        if cohort.size == len(self.values):
            return self
        positions = cohort.positions()
        rows = positions if self.kept is None else self.kept.searchsorted(positions)
        return replace(self.subset(rows), kept=positions)

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        adjusters = self.adjusters and self.adjusters.subset(rows)
        clusters = self.clusters and self.clusters.subset(rows)
        return replace(
            self,
            values=self.values[rows],
            adjusters=adjusters,
            predictions=None,
            fold_predictions=None,
            clusters=clusters,
            unknown=take(self.unknown, rows),
        )


@dataclass(frozen=True, kw_only=True)
class Counts(Outcome):
    """Numbers of events, each in some person-time."""

    KIND = "events with person_time="

    time: Floats
    time_name: str
    # What one unit of the time is, such as "unit of months"; None for a computed column.
    time_unit: str | None

    def events_until(self, at: float | None) -> dict[str, Floats]:
        """Return each row's count."""
        return {"Events": self.values}

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        return replace(super().subset(rows), time=self.time[rows])


class StatusReading(NamedTuple):
    """Which values of a status column were read as what."""

    column: str
    event: str
    competing: tuple[str, ...]
    censored: tuple[str, ...]


class Crossover(NamedTuple):
    """What is done about controls who start the treatment, in entries that count from time zero."""

    rule: str
    # For "weight": some entries' cumulative hazard of starting, until just before a time.
    hazard: Callable[[float, Ints], Floats] | None = None
    # For "censor_pair": each pair's treated entry, and when its control started.
    pairs: tuple[Ints, Floats] | None = None


@dataclass(frozen=True, kw_only=True)
class TimeToEvent(Outcome):
    """Follow-up that ends in the event (a value of 1), a competing event, or censoring."""

    KIND = "Surv(time, status)"

    time: Floats
    time_name: str
    competing: Bools | None
    # None without a status, when every row has the event.
    reading: StatusReading | None
    # Whether the times come from dates or durations, which count in days.
    in_days: bool
    # When each row came under observation; None if all did at time 0.
    entry: Floats | None = None
    # The covariates of a model for dropping out: at baseline, or as they change.
    censoring: ModelMatrix | Visits | None = None
    # The rows that dropped out, if some were censored by a rule of ours instead.
    lost: Bools | None = None
    crossover: Crossover | None = None
    # What was asked about deviating and about covariates that change. The next three follow.
    plan: Plan | None = None
    deviation: Deviation | None = None
    adherence: Visits | None = None
    # The rows that were censored for deviating or for crossing over.
    interrupted: Bools | None = None
    # The quantiles at which weights that change over time are capped.
    cap: tuple[float, float] | None = None
    # The span of time in which events count.
    period: tuple[float, float] | None = None

    @property
    def has_changing_weights(self) -> bool:
        """Whether a row's weight changes during its follow-up."""
        reweighs = self.crossover is not None and self.crossover.rule in ("weight", "censor_pair")
        return reweighs or self.censoring is not None or self.adherence is not None

    @property
    def history(self) -> Records | None:
        """The covariates that change, if any were passed."""
        return None if self.plan is None else self.plan.sources.history

    def departures(self, cause: Cause) -> Departures:
        """Return who left for a cause, and when. At one time, drop-out comes before deviating."""
        if cause == "adherence":
            assert self.deviation is not None
            return self.deviation.departures
        stayed = np.zeros(len(self.time), bool) if self.interrupted is None else self.interrupted
        return Departures(time=self.time, left=self.dropped_out(), stayed=stayed)

    def models_over_time(self) -> dict[Cause, Visits]:
        """Return the covariates of each model for leaving that is fitted on visits."""
        models: dict[Cause, object] = {"adherence": self.adherence, "censoring": self.censoring}
        return {cause: visits for cause, visits in models.items() if isinstance(visits, Visits)}

    def without_models(self) -> Self:
        """Let go of what gave the weights, once they have been applied."""
        return replace(self, censoring=None, plan=None, adherence=None)

    def without_weights(self) -> Self:
        """Ask for no weights for leaving, in an outcome as it was read. Any deviation censors."""
        plan = self.plan and replace(self.plan, terms={})
        return replace(self, censoring=None, plan=plan, cap=None)

    def within(self, period: tuple[float, float]) -> Self:
        """Count only the events after the first time and up to the second."""
        start, end = period
        counted = self.counting((self.time > start) & (self.time <= end))
        # Afterwards, an event outside the period could not be told from a control's start.
        interrupted = ~self.any_event() & ~self.dropped_out()
        return replace(counted, period=period, interrupted=interrupted)

    def with_model(self, cause: Cause, visits: Visits) -> Self:
        """Give the model for one cause of leaving its covariates."""
        if cause == "adherence":
            return replace(self, adherence=visits)
        return replace(self, censoring=visits)

    def dropped_out(self) -> Bools:
        """Flag the rows that were censored in the caller's data."""
        return ~self.any_event() if self.lost is None else self.lost

    def counting(self, counted: Bools) -> Self:
        """Keep the events of some rows. The others' end their follow-up, as censoring does."""
        competing = None if self.competing is None else self.competing & counted
        return replace(
            self, values=self.values * counted, competing=competing, lost=self.dropped_out()
        )

    def only_where(self, weighted: Bools) -> Self:
        """Forget the rows without weight, so that nothing of theirs can reach a result."""
        if not isinstance(self.censoring, ModelMatrix):
            return super().only_where(weighted)
        blank = super(TimeToEvent, replace(self, censoring=None)).only_where(weighted)
        return replace(blank, censoring=self.censoring, crossover=self.crossover)

    @property
    def competes(self) -> bool:
        """Whether other events compete with this one."""
        return self.competing is not None

    def events_until(self, at: float | None) -> dict[str, Floats]:
        """Flag the events, and any competing ones, up to a time."""
        kinds = {"Events": self.values, "Competing events": self.competing}
        in_time = 1.0 * (self.time <= (at or np.inf))
        return {name: flags * in_time for name, flags in kinds.items() if flags is not None}

    def any_event(self) -> Bools:
        """Flag the rows that were not censored."""
        return self.values > 0 if self.competing is None else (self.values > 0) | self.competing

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        return replace(
            super().subset(rows),
            time=self.time[rows],
            competing=take(self.competing, rows),
            entry=take(self.entry, rows),
            censoring=self.censoring and self.censoring.subset(rows),
            lost=take(self.lost, rows),
            plan=self.plan and self.plan.subset(rows),
            deviation=self.deviation and self.deviation.subset(rows),
            adherence=self.adherence and self.adherence.subset(rows),
            interrupted=take(self.interrupted, rows),
        )
