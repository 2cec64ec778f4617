"""The columns of an outcome and of its adjustment, before it is known which rows are complete."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Level
from calmatch._inputs import binary
from calmatch._inputs.blanks import blanks_among_values, is_blank
from calmatch._inputs.clusters import read_clusters
from calmatch._inputs.cohort import Cohort, with_strata
from calmatch._inputs.column_types import Kind, kind_of
from calmatch._inputs.columns import finite_numbers, where
from calmatch._inputs.deviation import as_cap
from calmatch._inputs.formula.evaluate import Evaluated, Evaluator, select
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import Terms, expand
from calmatch._inputs.history import History
from calmatch._inputs.leaving_plan import Cause
from calmatch._inputs.leaving_terms import endings_of, refuse_records_of_leaving
from calmatch._inputs.missing import Gap, gaps_in, rows_with
from calmatch._inputs.model_matrix import Described, ModelMatrix
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._inputs.outcome_copies import warn_of_copies
from calmatch._inputs.plan_columns import PlanColumns, expanded, never_as_infinity, records_of
from calmatch._inputs.roles import (
    DESIGN_ROLE,
    column_argument,
    columns_holding,
    is_computed,
    refuse_reserved,
    refuse_sources,
    without_sources,
)
from calmatch._inputs.status import read_status, read_status_for
from calmatch._inputs.surv import (
    SurvCall,
    as_dates_if_text,
    baseline_names,
    counts_days,
    entries_and_exits,
    follow_up,
    stored_surv,
    surv_call,
)

BiasAdjust = bool | str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class OutcomeArguments:
    """What the caller said about one outcome."""

    outcome: ColumnLike
    event: Level | None = None
    censored: Level | Sequence[Level] | None = None
    person_time: ColumnLike = None
    bias_adjust: BiasAdjust = False
    censoring: BiasAdjust = False
    cluster: ColumnLike = None
    deviation: ColumnLike = None
    lag: float | timedelta | None = None
    adherence: BiasAdjust = False
    history: History | None = None
    cap: float | tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for option in ("bias_adjust", "censoring", "adherence"):
            if getattr(getattr(self, option), "ndim", 0):
                raise CalmatchError(
                    f'{option}= takes the names of covariates, as in {option}="age + sex", or '
                    "True for those of the score, and no column of values."
                )

    @property
    def changes_weights(self) -> bool:
        """Whether they ask for weights that change during follow-up, or for a check by some."""
        return bool(self.censoring or self.adherence) or any(
            given is not None for given in (self.deviation, self.history)
        )

    def about_follow_up(self) -> list[str]:
        """Name those that were passed and need a time to event."""
        given = ("censored", "deviation", "lag", "history", "cap")
        switches = [name for name in ("censoring", "adherence") if getattr(self, name)]
        return [*switches, *(name for name in given if getattr(self, name) is not None)]

    def refuse_lone_options(self) -> None:
        """Refuse an option that has no use without another."""
        for name in ("adherence", "lag"):
            if name in self.about_follow_up() and self.deviation is None:
                raise CalmatchError(
                    f"{name}= needs deviation=, the column of the time at which each person "
                    "stopped or switched."
                )
        if self.cap is not None and not (self.censoring or self.adherence):
            raise CalmatchError(
                "cap= here caps the weights of adherence= or censoring=, and neither was passed. "
                "To cap a design's weights, pass it to weight()."
            )

    def of_starting(self) -> "OutcomeArguments":
        """Ask for the effect of starting, whatever people did afterwards."""
        cap = self.cap if self.censoring else None
        return replace(self, deviation=None, lag=None, adherence=False, cap=cap)


def adjustment_terms(bias_adjust: BiasAdjust, option: str = "bias_adjust") -> Node | None:
    """Return the terms that `bias_adjust` spells out, if it is not a plain flag."""
    if isinstance(bias_adjust, str):
        return parse(bias_adjust.strip().removeprefix("~"))
    if isinstance(bias_adjust, list | tuple) and bias_adjust:
        return Node("operator", "+", tuple(Node("name", str(name)) for name in bias_adjust))
    as_flag(option, bias_adjust)
    return None


def expression_in(value: ColumnLike, columns: Collection[object]) -> Node | None:
    """Parse text that names no column, if it is an expression in the data's columns."""
    if not isinstance(value, str) or value in columns:
        return None
    with suppress(CalmatchError):
        node = parse(value)
        if node.kind != "name" and set(node.names()) & set(columns):
            return node
    return None


def _read_at(cohort: Cohort, unknown: Bools | None) -> Ints | None:
    """Return the caller's rows to read, with a complete one standing in for the unknown."""
    if unknown is None:
        return cohort.kept
    positions = cohort.positions()
    return np.where(unknown, positions[unknown.argmin()], positions)


class OutcomeColumns:
    """An outcome on all the caller's rows. `roles` says what the other columns are used for."""

    def __init__(
        self, evaluator: Evaluator, arguments: OutcomeArguments, roles: Mapping[str, str]
    ) -> None:
        self._evaluator, self._arguments = evaluator, arguments
        data, outcome = evaluator.data, arguments.outcome
        self._name = str(outcome).strip() if isinstance(outcome, str) else "Surv(time, status)"
        is_column = isinstance(outcome, str) and outcome in data.columns
        self._surv = None if is_column else surv_call(stored_surv(outcome, data.columns) or outcome)
        self.gaps: list[Gap] = []
        self.roles: dict[str, str] = {}
        # The columns that came as values, by their part. Their sources are no covariates.
        self.passed: dict[str, pd.Series] = {}
        self._read_columns()
        self._refuse_other_roles(roles)
        self._cluster = None
        if arguments.cluster is not None:
            self._cluster = column_argument(data, arguments.cluster, "cluster")
            self.gaps += gaps_in(self._cluster)
        self._terms: dict[str, Terms] = {}
        self._covariates: dict[str, Evaluated] = {}
        self._plan = self._read_plan(roles)
        for option in ("bias_adjust", "censoring"):
            side = adjustment_terms(getattr(arguments, option), option)
            if side is not None and not (self._plan and option in self._plan.terms):
                self._terms[option] = self._read_terms(side, roles)
        self._known_at_baseline = {name for name, role in roles.items() if role == "covariate"}

    def _check_leaving_terms(
        self, outcome: TimeToEvent, cohort: Cohort, unknown: Bools | None, on_clock: bool
    ) -> None:
        """Refuse a column that a model for leaving names, if it records how follow-up ended."""
        plan = self._plan
        models = plan.terms.items() if plan else [("censoring", self._terms.get("censoring"))]
        named = {name: option for option, terms in models if terms for name in terms.names()}
        if named:
            known = np.ones(cohort.size, dtype=bool) if unknown is None else ~unknown
            endings = endings_of(
                outcome, cohort.positions(), known, cohort.people if on_clock else None
            )
            refuse_records_of_leaving(self._evaluator.data, named, endings, self._known_at_baseline)

    def _reserved(self, roles: Mapping[str, str]) -> dict[str, str]:
        reserved = {name: role for name, role in roles.items() if role != "covariate"}
        reserved |= self.roles
        if self._cluster is not None:
            reserved.setdefault(str(self._cluster.name), DESIGN_ROLE)
        return reserved

    def _days_of_deviating(self, node: Node, days: pd.Series) -> pd.Series:
        """Mark a difference of dates as days, unless the outcome's own unit is unknown."""
        assert self._surv is not None
        if counts_days(self._surv.time, self._evaluator.data):
            return pd.to_timedelta(days, "D")
        if node.value != "as.numeric":
            warn(
                DataWarning,
                f"deviation= is {node.label()}, which counts in days. If {self._name} does not, "
                f"convert it. If it does, say so with as.numeric({node.label()}).",
            )
        return days

    def _read_deviation(self, roles: Mapping[str, str]) -> pd.Series | None:
        """Read the times of deviating. One that is missing is no gap: it means never."""
        data, given = self._evaluator.data, self._arguments.deviation
        if given is None:
            return None
        if (node := expression_in(given, data.columns)) is not None:
            column, names = self._evaluator.one_column(never_as_infinity(node)), node.names()
            if counts_days(node, data) and kind_of(column) is Kind.NUMBER:
                column = self._days_of_deviating(node, column)
            column = column.rename(node.label())
            names = [name for name in names if name not in baseline_names(node)]
        else:
            column = column_argument(data, given, "deviation")
            names = columns_holding(data, column)
        for name in (name for name in names if roles.get(name) == "covariate"):
            raise CalmatchError(
                f"{name!r} is the time of deviating, but the matching used it. Match again without "
                f"it; a formula with '.' needs '. - {name}'."
            )
        self.roles = dict.fromkeys(names, "time of deviating") | self.roles
        return column

    def _read_plan(self, roles: Mapping[str, str]) -> PlanColumns | None:
        """Read what concerns deviating, and any model for leaving that needs visits."""
        arguments, data = self._arguments, self._evaluator.data
        if self._surv is None:
            return None
        arguments.refuse_lone_options()
        history, deviation = records_of(arguments.history), self._read_deviation(roles)
        if history is not None and history.id not in roles:
            self.roles.setdefault(history.id, DESIGN_ROLE)
        given: dict[Cause, BiasAdjust] = {
            "adherence": arguments.adherence,
            "censoring": arguments.censoring,
        }
        sides = {cause: adjustment_terms(terms, cause) for cause, terms in given.items()}
        reserved = self._reserved(roles)
        asked = {cause: side for cause, side in sides.items() if given[cause]}
        plan = PlanColumns(
            evaluator=self._evaluator,
            surv=self._surv,
            deviation=deviation,
            lag=arguments.lag,
            history=history,
            terms=expanded(asked, data, history, reserved),
        )
        if not plan.is_needed:
            return None
        self.gaps += plan.gaps(reserved)
        return plan

    def _read_terms(self, side: Node, roles: Mapping[str, str]) -> Terms:
        data, reserved = self._evaluator.data, self._reserved(roles)
        others = [str(c) for c in data.columns if str(c) not in reserved]
        terms = expand(side, without_sources(data, self.passed, others, side))
        refuse_reserved(reserved, terms.names(), "one of the covariates")
        refuse_sources(data, self.passed, terms.names())
        self._covariates |= self._evaluator.evaluate_terms(terms)
        self.gaps += self._evaluator.gaps_of_terms(terms, self._covariates)
        return terms

    def _computed(self, node: Node) -> pd.Series:
        column = self._evaluator.one_column(node)
        self.gaps += self._evaluator.gaps(node, column)
        self.roles |= dict.fromkeys(node.names(), "outcome")
        return column

    def _status(self, status: pd.Series) -> pd.Series:
        """Count a blank status as missing, unless the caller has said what it means."""
        censored = self._arguments.censored
        listed = censored if isinstance(censored, list | tuple | set | np.ndarray) else [censored]
        if any(map(is_blank, listed)):
            return status
        status = blanks_among_values(status, 'If it means censored, list "" in censored=.')
        self.gaps += gaps_in(status) if status is not self._columns[1] else []
        return status

    def _given(self, value: ColumnLike, part: str) -> pd.Series:
        """Read a column's name, an expression such as "I(cause == 1)", or values."""
        data = self._evaluator.data
        if (node := expression_in(value, data.columns)) is not None:
            column = self._computed(node)
            self.roles |= dict.fromkeys(baseline_names(node), DESIGN_ROLE)
            return column
        column = blanks_among_values(column_argument(data, value, part))
        self.gaps += gaps_in(column)
        self.roles |= dict.fromkeys(columns_holding(data, column), "outcome")
        if not pd.api.types.is_scalar(value):
            self.passed[part] = column
        return column

    def _read_columns(self) -> None:
        """Set the outcome's own column and any second one."""
        arguments, surv = self._arguments, self._surv
        if surv is None:
            for name in arguments.about_follow_up():
                raise CalmatchError(f"{name}= needs an outcome such as 'Surv(time, status)'.")
            self._columns = [self._given(arguments.outcome, "outcome")]
            if arguments.person_time is not None:
                self._columns.append(self._given(arguments.person_time, "person_time"))
            return
        if arguments.person_time is not None:
            raise CalmatchError("Surv() has its own time. Leave person_time out.")
        if surv.status is None and (arguments.event, arguments.censored) != (None, None):
            raise CalmatchError(
                f"{self._name} has no status, so every row has the event, and event= and censored= "
                "have no values to choose from. Write Surv(time, status)."
            )
        self._columns = [self._computed(node) for node in surv if node is not None]
        if surv.status is not None:
            self._columns[1] = self._status(self._columns[1])
        # What is known at entry, such as the age then, may be a covariate too.
        known_early = [*baseline_names(surv.time), *(surv.entry.names() if surv.entry else ())]
        self.roles |= dict.fromkeys(known_early, DESIGN_ROLE)

    def _refuse_other_roles(self, roles: Mapping[str, str]) -> None:
        covariates = [name for name, role in roles.items() if role == "covariate"]
        for name in (name for name, role in self.roles.items() if role == "outcome"):
            if roles.get(name) == "covariate":
                raise CalmatchError(
                    f"{name!r} is the outcome, but the matching used it. Match again without it; "
                    f"a formula with '.' needs '. - {name}'."
                )
            if roles.get(name) == "treatment" and (
                self._surv or name == str(self._columns[0].name)
            ):
                raise CalmatchError(
                    f"{name!r} is both the outcome and the left side of the formula. "
                    "The formula models the treatment: 'treatment ~ covariates'."
                )
        refuse_sources(self._evaluator.data, self.passed, covariates)

    def _design(self, terms: Terms, cohort: Cohort) -> ModelMatrix:
        gaps = self._evaluator.gaps_of_terms(terms, self._covariates)
        unknown = rows_with(gaps, cohort.positions())
        design = self._evaluator.design(terms, self._covariates, _read_at(cohort, unknown))
        if unknown is None or len(terms.expressions) == 1:
            return design if unknown is None else design.with_gaps(unknown)
        # A table describes each variable wherever that one is known.
        variables: dict[str, Described] = {}
        for label, node in terms.expressions.items():
            variables |= self._design(Terms(((label,),), {label: node}, True), cohort).variables
        return replace(design, variables=variables)

    def _covariates_of(self, option: str, cohort: Cohort) -> ModelMatrix | None:
        if option in self._terms:
            return self._design(self._terms[option], cohort)
        if not getattr(self._arguments, option):
            return None
        if cohort.design is None:
            raise CalmatchError(f"{option}=True needs covariates, but a score alone was given.")
        return cohort.design if option == "bias_adjust" else with_strata(cohort)

    def _time_to_event(
        self,
        surv: SurvCall,
        on_clock: bool,
        complete: Ints | None,
        rows: Ints | None,
        needed: Bools | None,
    ) -> TimeToEvent:
        """Read the times at some `rows`, but the status and origin on all `complete` ones."""
        arguments, data = self._arguments, self._evaluator.data
        time, status, entry = [*self._columns, None, None][:3]
        assert time is not None
        time, causes = select(time, rows), None
        if status is not None and needed is None:
            causes = read_status(select(status, complete), arguments.event, arguments.censored)
        elif status is not None and needed is not None:
            causes = read_status_for(
                select(status, complete), needed, arguments.event, arguments.censored
            )
        time = as_dates_if_text(time) if on_clock or entry is not None else time
        entries: Floats | None = None
        if on_clock:
            exits = finite_numbers(time).copy()
            entries = (
                None if entry is None else finite_numbers(as_dates_if_text(select(entry, rows)))
            )
        elif entry is None:
            exits = follow_up(time)
        else:
            entries, exits = entries_and_exits(select(entry, rows), time, select(entry, complete))
        return TimeToEvent(
            name=self._name,
            values=causes.events * 1.0 if causes else np.ones(len(time)),
            event_level=causes.level if causes else None,
            time=exits,
            entry=entries,
            time_name=str(time.name) if time.name in data.columns else "Time",
            in_days=counts_days(surv.time, data) or kind_of(time) is Kind.DATE,
            competing=causes.competing if causes else None,
            reading=causes.reading if causes else None,
        )

    def _time_unit(self) -> str | None:
        column, data = self._columns[1], self._evaluator.data
        node = expression_in(self._arguments.person_time, data.columns)
        if kind_of(column) is Kind.DURATION or (node is not None and counts_days(node, data)):
            return "day"
        is_own = column.name in data.columns and not is_computed(data, column)
        return f"unit of {column.name}" if is_own else None

    def _counts(self, events: pd.Series, person_time: pd.Series) -> Counts:
        if (event := self._arguments.event) is not None and events.nunique() > 2:
            # One cause among several: the others end the person-time, and count as no event.
            status = read_status(events, event, censored=[])
            numbers = binary.Numbers(status.events * 1.0, status.level)
        else:
            numbers = binary.outcome(events, event)
        times, values = follow_up(person_time), numbers.values.copy()
        for wrong, problem in (
            ((values < 0) | (values % 1 != 0), "not a count of 0 or more"),
            ((values > 0) & (times == 0), f"above 0 while {person_time.name!r} is 0"),
        ):
            if wrong.any():
                raise CalmatchError(
                    f"{events.name!r} is {problem} {where(wrong, events.index)}. Correct those "
                    "rows."
                )
        return Counts(
            name=str(events.name),
            values=values,
            event_level=numbers.event_level,
            time=times,
            time_name=str(person_time.name),
            time_unit=self._time_unit(),
        )

    def on(self, cohort: Cohort, on_clock: bool = False, needed: Bools | None = None) -> Outcome:
        """Validate the outcome on a cohort's rows. Any with gaps, or not `needed`, are unknown.

        Times that are `on_clock` stay as the data have them, with dates as days from 1970.
        """
        unknown = rows_with(self.gaps, cohort.positions())
        rows = complete = _read_at(cohort, unknown)
        if needed is not None:
            unknown = ~needed if unknown is None else unknown | ~needed
            rows = _read_at(cohort, unknown)
        outcome: Outcome
        if self._surv is not None:
            timed = self._time_to_event(self._surv, on_clock, complete, rows, needed)
            plan = None
            if self._plan is not None:
                plan = self._plan.on(cohort, timed, on_clock=on_clock, complete=complete, rows=rows)
            has_visits = plan is not None and "censoring" in plan.terms
            outcome = replace(
                timed,
                plan=plan,
                censoring=None if has_visits else self._covariates_of("censoring", cohort),
                cap=None if self._arguments.cap is None else as_cap(self._arguments.cap),
            )
            self._check_leaving_terms(outcome, cohort, unknown, on_clock)
        elif len(self._columns) == 2:
            outcome = self._counts(*(select(column, rows) for column in self._columns))
        else:
            column = select(self._columns[0], rows)
            values, level = binary.outcome(column, self._arguments.event)
            outcome = Outcome(name=str(column.name), values=values.copy(), event_level=level)
        outcome, data = replace(outcome, unknown=unknown), self._evaluator.data
        covariates = [
            name
            for name, role in cohort.roles.items()
            if role == "covariate" and name in data.columns and name not in self.roles
        ]
        warn_of_copies(outcome, cohort, data, covariates, on_clock=on_clock)
        return replace(
            outcome,
            kept=cohort.kept,
            computed="outcome" in self.passed
            and is_computed(self._evaluator.data, self._columns[0]),
            adjusters=self._covariates_of("bias_adjust", cohort),
            clusters=None if self._cluster is None else read_clusters(self._cluster, rows),
        )
