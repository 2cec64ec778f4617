"""The arguments about deviating and dropping out that go beyond covariates at baseline."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, take
from calmatch._base.errors import CalmatchError, suggestion
from calmatch._base.frozen import record_of
from calmatch._base.types import Foreign
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.deviation import OutcomeClock, read_deviation, warn_of_another_unit
from calmatch._inputs.duration_units import r_unit_of, refuse_mixed_units
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import Terms, expand, split_formula
from calmatch._inputs.history import History
from calmatch._inputs.history_records import Records, some_people
from calmatch._inputs.leaving_plan import Cause, Plan, Sources
from calmatch._inputs.missing import Gap, gaps_in
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.roles import refuse_reserved
from calmatch._inputs.surv import SurvCall, as_dates_if_text, as_time, baseline_names, counts_days
from calmatch._inputs.visits import steps_in

_CONSTANTS = ("T", "F", "pi")


def records_of(history: Foreign) -> Records | None:
    """Accept a History."""
    if history is None or isinstance(history, History):
        return None if history is None else record_of(history)
    raise CalmatchError(
        f"history must be a History, not a {type(history).__name__}. Name its columns, as in "
        'calmatch.History(visits, id="pid", time="day").'
    )


def never_as_infinity(node: Node) -> Node:
    """Read the NA of ifelse(stopped, day, NA) as never, and not as a value that is undefined."""
    if node.kind == "literal" and isinstance(node.value, float) and np.isnan(node.value):
        return Node("literal", np.inf)
    if node.kind == "call" and node.value == "ifelse":
        return replace(node, arguments=tuple(map(never_as_infinity, node.arguments)))
    return node


def expanded(
    sides: Mapping[Cause, Node | None],
    data: pd.DataFrame,
    history: Records | None,
    reserved: Mapping[str, str],
) -> dict[Cause, Terms | None]:
    """Expand each model's terms, in which '.' stands for the history's columns too."""
    others = [name for name in map(str, data.columns) if name not in reserved]
    others = list(dict.fromkeys([*others, *(() if history is None else history.values.columns)]))
    return {
        cause: None if side is None else replace(expand(side, others), intercept=True)
        for cause, side in sides.items()
    }


def score_terms(cohort: Cohort, option: str) -> Terms:
    """Return the terms of the score, and the exact columns, in a form that visits can take."""
    design, columns = cohort.design, {str(name) for name in cohort.frame().columns}
    if design is None:
        raise CalmatchError(f"{option}=True needs covariates, but a score alone was given.")
    if cohort.formula is not None and cohort.data is not None:
        sides = [split_formula(cohort.formula).right]
    else:
        sides = [Node("name", name) for name in design.variables if name in columns]
    listed = cohort.variables().keys() & cohort.stratum_variables.keys() & columns
    exact = [Node("name", name) for name in sorted(listed)]
    sides += [Node("call", "factor", (name,)) for name in exact]
    covariates = [name for name, role in cohort.roles.items() if role == "covariate"]
    groups = [Node("group", "(", (side,)) for side in sides]
    return replace(expand(Node("operator", "+", (parse("1"), *groups)), covariates), intercept=True)


@dataclass(frozen=True, kw_only=True)
class PlanColumns:
    """Those arguments on all the caller's rows. `terms` has None for the score's own."""

    evaluator: Evaluator
    surv: SurvCall
    deviation: pd.Series | None
    lag: float | timedelta | None
    history: Records | None
    terms: Mapping[Cause, Terms | None]

    @property
    def is_needed(self) -> bool:
        """Whether there is more to them than a model for drop-out on covariates at baseline."""
        has_steps = any(steps_in(terms) for terms in self.terms.values() if terms)
        return has_steps or self.deviation is not None or self.history is not None

    def gaps(self, reserved: Mapping[str, str]) -> list[Gap]:
        """Check the names in the terms, and return the gaps in those that are the data's."""
        data = self.evaluator.data
        changing = [] if self.history is None else list(self.history.values.columns)
        columns = {str(name): name for name in data.columns}
        gaps = []
        for option, terms in self.terms.items():
            fixed = [name for name in terms.names() if name not in changing] if terms else []
            refuse_reserved(reserved, fixed, "one of the covariates")
            for name in (name for name in fixed if name not in (*columns, *_CONSTANTS)):
                hint = suggestion(name, [*columns, *changing])
                hint += "" if changing else " For a covariate that changes, pass history=."
                tables = "the data nor the history" if changing else "the data nor any history"
                raise CalmatchError(f"{option}= names {name!r}, which neither {tables} has.{hint}")
            gaps += gaps_in(*(data[columns[name]] for name in fixed if name in columns))
        return gaps

    def _who(self) -> pd.Series:
        data = self.evaluator.data
        if self.history is not None:
            return self.history.ids_in(data)
        return pd.Series(data.index.to_flat_index(), data.index, name="row")

    def _origin(self, on_clock: bool, complete: Ints | None, rows: Ints) -> Floats | None:
        """Return the date of each row's time 0, if the outcome is written in dates."""
        surv, evaluator = self.surv, self.evaluator
        if on_clock or surv.entry is not None:
            first = as_dates_if_text(
                select(evaluator.one_column(surv.entry or surv.time), complete)
            )
            if kind_of(first) is not Kind.DATE:
                return None
            return np.full(len(rows), 0.0 if on_clock else to_floats(first).min())
        starts = set(baseline_names(surv.time))
        if len(starts) != 1 or not counts_days(surv.time, evaluator.data):
            return None
        return to_floats(as_dates_if_text(evaluator.data[starts.pop()]))[rows]

    def _unit(self, outcome: TimeToEvent) -> str | None:
        """Return the outcome's unit of time, if it is known, once the other times agree."""
        time, history = self.surv.time, self.history
        unit = "days" if outcome.in_days else None
        if time.kind == "name":
            unit = unit or r_unit_of(self.evaluator.data[str(time.value)])
        units = [(outcome.name, unit)]
        if self.deviation is not None:
            units.append((str(self.deviation.name), r_unit_of(self.deviation)))
        if history is not None:
            units.append((history.time_name, history.time_unit))
        refuse_mixed_units(units)
        return unit

    def _sources(self, clock: OutcomeClock, cohort: Cohort, rows: Ints, shared: bool) -> Sources:
        """Join the history. A person's rows can share it only if they are on one clock."""
        who, history = self._who(), self.history
        person: Ints = np.full(len(rows), -1)
        origin: Floats = np.zeros(len(rows))
        if history is not None:
            person = history.people_of(who)[rows]
            name = f"The history's {history.time_name!r}"
            origin = clock.zero_for(name, history.time_kind, person >= 0)
            ids = who.iloc[cohort.positions()]
            shared = shared or history.time_kind is Kind.DATE
            if not shared and (twice := ids.duplicated().to_numpy()).any():
                raise CalmatchError(
                    f"The data have several rows for {some_people(twice, ids)}, so it is not clear "
                    "from which of them the history's times count. Give each row an id of its own, "
                    "or use dates."
                )
        data = self.evaluator.data
        return Sources(
            data=data, positions=rows, who=who, history=history, person=person, origin=origin
        )

    def on(
        self,
        cohort: Cohort,
        outcome: TimeToEvent,
        *,
        on_clock: bool,
        complete: Ints | None,
        rows: Ints | None,
    ) -> Plan:
        """Read them at the same `rows` as the outcome's times."""
        rows = np.arange(cohort.size) if rows is None else rows
        origin, has_own_clock = self._origin(on_clock, complete, rows), self.surv.entry is not None
        clock = OutcomeClock(
            name=outcome.name,
            who=self._who().iloc[rows],
            origin=origin,
            needs_dates=origin is not None and (on_clock or has_own_clock),
            in_days=self._unit(outcome) == "days",
        )
        deviates = None
        if self.deviation is not None:
            people = (
                take(cohort.people, cohort.positions().searchsorted(rows)) if on_clock else None
            )
            deviates = read_deviation(self.deviation.iloc[rows], clock, outcome.time, people)
        terms = {cause: given or score_terms(cohort, cause) for cause, given in self.terms.items()}
        sources = self._sources(clock, cohort, rows, on_clock or has_own_clock)
        if origin is None and not on_clock:
            if self.deviation is not None and deviates is not None:
                in_time = deviates[deviates <= outcome.time]
                warn_of_another_unit(repr(self.deviation.name), in_time, clock, outcome.time)
            if self.history is not None:
                name = f"The history's {self.history.time_name!r}"
                warn_of_another_unit(name, self.history.times, clock, outcome.time)
        return Plan(
            sources=sources,
            terms=terms,
            deviation_name=None if self.deviation is None else str(self.deviation.name),
            deviates=deviates,
            lag=0.0 if self.lag is None else as_time("lag", self.lag, outcome, zero=True),
        )
