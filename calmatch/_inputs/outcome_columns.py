"""The columns of an outcome and of its adjustment, before it is known which rows are complete."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Level
from calmatch._inputs import binary
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.design import Design
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import expand
from calmatch._inputs.missing import gaps_in
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.roles import column_argument, columns_holding, refuse_reserved

BiasAdjust = bool | str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class OutcomeArguments:
    """What the caller said about one outcome."""

    outcome: ColumnLike
    event: Level | None = None
    bias_adjust: BiasAdjust = False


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
        data = evaluator.data
        self._column = column_argument(data, arguments.outcome, "outcome")
        self.gaps = gaps_in(self._column)
        self.roles = dict.fromkeys(columns_holding(data, self._column), "outcome")
        self._refuse_other_roles(roles)

        self._terms = None
        if (side := adjustment_terms(arguments.bias_adjust)) is not None:
            reserved = {name: role for name, role in roles.items() if role != "covariate"}
            reserved |= self.roles
            self._terms = expand(side, [str(c) for c in data.columns if str(c) not in reserved])
            refuse_reserved(reserved, self._terms.names(), "one of the covariates")
            self._covariates = evaluator.evaluate_terms(self._terms)
            self.gaps += evaluator.gaps_of_terms(self._terms, self._covariates)

    @property
    def passed_values(self) -> pd.Series | None:
        """The outcome, if it came as values and not by name."""
        return None if pd.api.types.is_scalar(self._arguments.outcome) else self._column

    def _refuse_other_roles(self, roles: Mapping[str, str]) -> None:
        for name in list(self.roles):
            if roles.get(name) == "covariate":
                raise CalmatchError(
                    f"{name!r} is the outcome, but the matching used it. Match again without it; "
                    f"a formula with '.' needs '. - {name}'."
                )
            if roles.get(name) == "treatment" and name == str(self._column.name):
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

    def on(self, cohort: Cohort) -> Outcome:
        """Validate the outcome on a cohort's rows."""
        numbers = binary.outcome(select(self._column, cohort.kept), self._arguments.event)
        return Outcome(
            name=str(self._column.name),
            values=numbers.values.copy(),
            kept=cohort.kept,
            event_level=numbers.event_level,
            adjusters=self._adjusters(cohort),
        )
