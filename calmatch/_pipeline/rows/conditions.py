"""Conditions that choose some of the entries."""

from collections.abc import Collection

import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import BiasWarning, CalmatchError, DataWarning, warn
from calmatch._base.types import ColumnLike
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import where
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.missing import remedy_for
from calmatch._inputs.roles import column_argument
from calmatch._inputs.surv import surv_call
from calmatch._pipeline.rows.entries import Entries


def passed_column(cohort: Cohort, entries: Entries, values: ColumnLike, option: str) -> pd.Series:
    """Give each entry its value of a column that has the caller's rows."""
    column = column_argument(cohort.frame(), values, option)
    return column.iloc[cohort.positions(entries.rows)]


def names_compared(condition: Node) -> set[str]:
    """Name the columns whose values a condition reads. Asking only for a gap reads none."""
    if condition.kind == "name":
        return {condition.value}
    if condition.kind == "call" and condition.value == "is.na":
        return set()
    return {name for part in condition.arguments for name in names_compared(part)}


def warn_if_chosen_by_outcome(compared: Collection[str], outcome: object) -> None:
    """Warn if a subset depends on the outcome or, for a time to event, on its status."""
    if not compared or not isinstance(outcome, str):
        return
    call = surv_call(outcome)
    names = [outcome] if call is None else call.status.names() if call.status else []
    for name in sorted(set(compared).intersection(names)):
        warn(
            BiasWarning,
            f"The subset is chosen by {name!r}, which is the outcome. Unless that only removes "
            "unknown values, it makes the arms incomparable. Choose by what is known at time zero.",
            limit="People were selected by their outcome, which biases the estimate.",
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
