"""The columns of an outcome and of its adjustment, before it is known which rows are complete."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Level
from calmatch._inputs import binary
from calmatch._inputs.clusters import read_clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import where
from calmatch._inputs.design import Design
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import expand
from calmatch._inputs.missing import gaps_in
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._inputs.roles import (
    DESIGN_ROLE,
    column_argument,
    columns_holding,
    refuse_reserved,
)
from calmatch._inputs.survival import Status, follow_up, read_status, surv_call

BiasAdjust = bool | str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class OutcomeArguments:
    """What the caller said about one outcome."""

    outcome: ColumnLike
    event: Level | None = None
    person_time: ColumnLike = None
    bias_adjust: BiasAdjust = False
    cluster: ColumnLike = None


def adjustment_terms(bias_adjust: BiasAdjust) -> Node | None:
    """Return the terms that `bias_adjust` spells out, if it is not a plain flag."""
    if isinstance(bias_adjust, str):
        return parse(bias_adjust.strip().removeprefix("~"))
    if isinstance(bias_adjust, list | tuple) and bias_adjust:
        return Node("operator", "+", tuple(Node("name", str(name)) for name in bias_adjust))
    as_flag("bias_adjust", bias_adjust)
    return None


class OutcomeColumns:
    """An outcome on all the caller's rows. `roles` says what the other columns are used for."""

    def __init__(
        self, evaluator: Evaluator, arguments: OutcomeArguments, roles: Mapping[str, str]
    ) -> None:
        self._evaluator, self._arguments = evaluator, arguments
        data, outcome = evaluator.data, arguments.outcome
        self._surv = (
            None if isinstance(outcome, str) and outcome in data.columns else surv_call(outcome)
        )
        self._read_columns()
        self._refuse_other_roles(roles)
        self._cluster = None
        if arguments.cluster is not None:
            self._cluster = column_argument(data, arguments.cluster, "cluster")
            self.gaps += gaps_in(self._cluster)
        self._terms = None
        if (side := adjustment_terms(arguments.bias_adjust)) is not None:
            reserved = {name: role for name, role in roles.items() if role != "covariate"}
            reserved |= self.roles
            if self._cluster is not None:
                reserved.setdefault(str(self._cluster.name), DESIGN_ROLE)
            self._terms = expand(side, [str(c) for c in data.columns if str(c) not in reserved])
            refuse_reserved(reserved, self._terms.names(), "one of the covariates")
            self._covariates = evaluator.evaluate_terms(self._terms)
            self.gaps += evaluator.gaps_of_terms(self._terms, self._covariates)

    def _read_columns(self) -> None:
        """Set the outcome's own column, any second one, their gaps, and the columns behind them."""
        evaluator, arguments, data = self._evaluator, self._arguments, self._evaluator.data
        if self._surv is None:
            self._columns = [column_argument(data, arguments.outcome, "outcome")]
            if arguments.person_time is not None:
                self._columns.append(column_argument(data, arguments.person_time, "person_time"))
            self.gaps = gaps_in(*self._columns)
            names = [name for column in self._columns for name in columns_holding(data, column)]
        else:
            if arguments.person_time is not None:
                raise CalmatchError("Surv() has its own time. Leave person_time out.")
            nodes = [node for node in self._surv if node is not None]
            self._columns = [evaluator.one_column(node) for node in nodes]
            pairs = zip(nodes, self._columns, strict=True)
            self.gaps = [gap for node, column in pairs for gap in evaluator.gaps(node, column)]
            names = [name for node in nodes for name in node.names()]
        self.roles = dict.fromkeys(names, "outcome")
        time = self._surv and self._surv.time
        if time and time.kind == "operator" and time.value == "-":
            # In Surv(end - start, status), the start is known at baseline.
            self.roles |= dict.fromkeys(time.arguments[-1].names(), DESIGN_ROLE)

    @property
    def passed_values(self) -> pd.Series | None:
        """The outcome, if it came as values and not by name."""
        return None if pd.api.types.is_scalar(self._arguments.outcome) else self._columns[0]

    def _refuse_other_roles(self, roles: Mapping[str, str]) -> None:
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

    def _adjusters(self, cohort: Cohort) -> Design | None:
        if self._terms is not None:
            return self._evaluator.design(self._terms, self._covariates, cohort.kept)
        if self._arguments.bias_adjust and cohort.design is None:
            raise CalmatchError("bias_adjust=True needs covariates, but a score alone was given.")
        return cohort.design if self._arguments.bias_adjust else None

    def _time_to_event(self, time: pd.Series, status: pd.Series | None = None) -> TimeToEvent:
        everyone = Status(np.ones(len(time), dtype=bool), None, None)
        found = everyone if status is None else read_status(status, self._arguments.event)
        return TimeToEvent(
            name=str(self._arguments.outcome).strip(),
            values=found.events * 1.0,
            event_level=found.level,
            time=follow_up(time),
            time_name=str(time.name) if time.name in self._evaluator.data.columns else "Time",
            competing=found.competing,
        )

    def _counts(self, events: pd.Series, person_time: pd.Series) -> Counts:
        numbers = binary.outcome(events, self._arguments.event)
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
        )

    def on(self, cohort: Cohort) -> Outcome:
        """Validate the outcome on a cohort's rows."""
        columns = [select(column, cohort.kept) for column in self._columns]
        outcome: Outcome
        if self._surv is not None:
            outcome = self._time_to_event(*columns)
        elif len(columns) == 2:
            outcome = self._counts(*columns)
        else:
            values, level = binary.outcome(columns[0], self._arguments.event)
            outcome = Outcome(name=str(columns[0].name), values=values.copy(), event_level=level)
        clusters = None if self._cluster is None else read_clusters(self._cluster, cohort.kept)
        return replace(
            outcome, kept=cohort.kept, adjusters=self._adjusters(cohort), clusters=clusters
        )
