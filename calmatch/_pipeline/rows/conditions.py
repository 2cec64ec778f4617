"""Conditions that choose some of the entries."""

import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import BiasWarning, CalmatchError, DataWarning, warn
from calmatch._base.types import ColumnLike
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import where
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.missing import remedy_for
from calmatch._inputs.outcome_columns import OutcomeArguments
from calmatch._inputs.roles import column_argument
from calmatch._inputs.surv import baseline_names, surv_call
from calmatch._pipeline.rows.entries import Entries
from calmatch._pipeline.rows.matched_data import OURS

_ORIGINS = (Node("literal", 0), Node("name", "time_zero"), Node("name", f"{OURS}time_zero"))


def passed_column(cohort: Cohort, entries: Entries, values: ColumnLike, option: str) -> pd.Series:
    """Give each entry its value of a column that has the caller's rows."""
    column = column_argument(cohort.frame(), values, option)
    return column.iloc[cohort.positions(entries.rows)]


def _names_compared(condition: Node) -> set[str]:
    """Name the columns whose values a condition reads. Asking only for a gap reads none."""
    if condition.kind == "name":
        return {condition.value}
    if condition.kind == "call" and condition.value == "is.na":
        return set()
    return {name for part in condition.arguments for name in _names_compared(part)}


def _times_compared(condition: Node) -> set[str]:
    """Name those columns, but for any that must merely lie after 0 or after time zero."""
    sides = condition.arguments
    if condition.value in (">", ">=", "<", "<=") and any(side in _ORIGINS for side in sides):
        return set()
    if condition.kind == "name" or condition.value == "is.na":
        return _names_compared(condition)
    return {name for part in sides for name in _times_compared(part)}


def _known_later(study: Study, conditions: list[Node], arguments: OutcomeArguments) -> set[str]:
    """Name the times in some conditions that are known only during follow-up."""
    call = surv_call(arguments.outcome)
    ends = set() if call is None else set(call.time.names()) - set(baseline_names(call.time))
    # Here a gap is itself news of the future: the person never stopped, or never started.
    events = {arguments.deviation} if isinstance(arguments.deviation, str) else set()
    if study.timeline is not None:
        theirs = study.cohort.frame().columns
        ends |= {f"{OURS}follow_up", *{"follow_up"}.difference(theirs)}
        events |= {f"{OURS}until_start", *{"until_start"}.difference(theirs)}
    return {
        name
        for condition in conditions
        for name in (ends & _times_compared(condition)) | events.intersection(condition.names())
    }


def warn_if_chosen_by_outcome(
    study: Study, further: list[Node], arguments: OutcomeArguments
) -> None:
    """Warn if a study's subset, or a further condition, depends on what came after time zero."""
    conditions, outcome = (
        [*(study.view.expressions if study.view else ()), *further],
        arguments.outcome,
    )
    if not conditions or not isinstance(outcome, str):
        return
    call = surv_call(outcome)
    names = [outcome] if call is None else call.status.names() if call.status else []
    compared = {name for condition in conditions for name in _names_compared(condition)}
    for name in sorted(compared.intersection(names)):
        warn(
            BiasWarning,
            f"The subset is chosen by {name!r}, which is the outcome. Unless that only removes "
            "unknown values, it makes the arms incomparable. Choose by what is known at time zero.",
            limit="People were selected by their outcome, which biases the estimate.",
        )
    for name in sorted(_known_later(study, conditions, arguments).difference(names)):
        warn(
            BiasWarning,
            f"The subset is chosen by {name!r}, which is known only during follow-up. That picks "
            "people by how long they lasted, and biases the comparison. Choose by what is known "
            "at time zero. For a landmark, keep everyone and pass period= to estimate().",
            limit="People were selected by what happened during follow-up, which can bias the "
            "estimate.",
        )


def true_rows(subset: pd.Series, missing: str) -> Bools:
    """Flag the rows for which a condition holds."""
    if not (subset.dropna().isin([True, False])).all():
        raise CalmatchError(f'The subset {subset.name} must be true or false, as "age >= 70" is.')
    if (unknown := subset.isna().to_numpy()).any():
        problem = f"The subset {subset.name} is missing {where(unknown, subset.index)}."
        if remedy := remedy_for(missing):
            raise CalmatchError(f"{problem} {remedy}")
        warn(DataWarning, f"{problem} Those rows are left out.")
    chosen = subset.to_numpy(dtype=float, na_value=0.0) > 0
    if not chosen.any():
        raise CalmatchError(
            f"The subset {subset.name} holds none of the {len(subset):,} rows. Change it."
        )
    return chosen
