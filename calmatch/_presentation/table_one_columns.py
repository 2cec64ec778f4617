"""Which columns Table 1 describes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from calmatch._base.types import TableLike
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import SECONDS_IN_A_DAY, Kind, dates_from_seconds, kind_of
from calmatch._inputs.columns import lookup
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.same_rows import rows_of
from calmatch._pipeline.balance import plain_covariates

# A term that groups more levels than this says more than the list of them would.
_MOST_LEVELS_BEHIND_A_TERM = 20


def covariate_columns(cohort: Cohort) -> list[pd.Series]:
    """Return the variables of the formula as it writes them, and those matched exactly."""
    dates = cohort.design.dates if cohort.design else frozenset()
    return [
        pd.Series(
            dates_from_seconds(np.asarray(values) * SECONDS_IN_A_DAY) if name in dates else values,
            name=name,
        )
        for name, values in plain_covariates(cohort).items()
    ]


def _can_be_described(column: pd.Series, cohort: Cohort) -> bool:
    if column[cohort.treated].isna().all() or column[~cohort.treated].isna().all():
        return False
    if kind_of(column) is Kind.NUMBER:
        return not column.isin([np.inf, -np.inf]).any()
    is_time = kind_of(column) in (Kind.DATE, Kind.DURATION)
    return is_time or column.nunique() <= _MOST_LEVELS_BEHIND_A_TERM


def columns_behind_terms(cohort: Cohort, also: Collection[str] = ()) -> list[pd.Series]:
    """Return the data's columns that the terms read: pgr for log1p(pgr). Terms in `also` stay."""
    terms = {str(column.name): column for column in covariate_columns(cohort)}
    expressions = cohort.design.expressions if cohort.design else {}
    frame = cohort.frame()
    columns: dict[str, pd.Series] = {}
    for label, term in terms.items():
        sources = {}
        if label in expressions and label not in frame.columns:
            sources = {
                name: terms[name] if name in terms else select(lookup(frame, name), cohort.kept)
                for name in parse(expressions[label]).names()
                if name in frame.columns
            }
        is_replaced = sources and all(
            name in terms or _can_be_described(column, cohort) for name, column in sources.items()
        )
        columns |= sources if is_replaced else {}
        if not is_replaced or label in also:
            columns[label] = term
    return list(columns.values())


def chosen_columns(cohort: Cohort, variables: TableLike) -> list[pd.Series]:
    """Return the columns that the caller names or passes; by default, the covariates."""
    if variables is None:
        return covariate_columns(cohort)
    if isinstance(variables, str | list | tuple):
        return [select(lookup(cohort.frame(), name), cohort.kept) for name in as_list(variables)]
    given = rows_of(cohort, variables, "variables")
    return [column for _, column in select(given, cohort.kept).items()]
