"""Conditions that choose some of the entries."""

import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.types import ColumnLike
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import where
from calmatch._inputs.missing import remedy_for
from calmatch._inputs.roles import column_argument
from calmatch._pipeline.rows.entries import Entries


def passed_column(cohort: Cohort, entries: Entries, values: ColumnLike, option: str) -> pd.Series:
    """Give each entry its value of a column that has the caller's rows."""
    column = column_argument(cohort.frame(), values, option)
    return column.iloc[cohort.positions(entries.rows)]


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
