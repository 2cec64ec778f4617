"""Values passed beside imputed data serve every imputation, so they must not be one's own."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign

_NAME_IT = "Put it in each imputation's table, and pass the name of that column."


def _is_column(value: object, rows: int) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == rows and pd.api.types.is_scalar(value[0])
    return getattr(value, "shape", None) == (rows,)


def _columns_in(value: Foreign, rows: int) -> Iterator[Foreign]:
    """Yield the columns in an argument, which may be a list of outcomes or a dict of options."""
    if _is_column(value, rows):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _columns_in(part, rows)


def _are_equal(first: Foreign, second: Foreign) -> bool:
    """Compare by position, with a gap equal to a gap."""
    left, right = (pd.Series(np.asarray(column, dtype=object)) for column in (first, second))
    known = left.notna()
    return known.equals(right.notna()) and bool((left[known] == right[known]).all())


def _refuse_imputed(name: str, values: Foreign, frames: Sequence[pd.DataFrame]) -> None:
    for label in frames[0].columns:
        columns = [frame[label] for frame in frames if label in frame.columns]
        if all(column.equals(columns[0]) for column in columns[1:]):
            continue
        matches = [_are_equal(values, column) for column in columns]
        if any(matches) and not all(matches):
            raise CalmatchError(
                f"{name} holds the values of {label!r} in imputation {matches.index(True) + 1}, "
                "which differ in the others. They would be used for all, and the interval would "
                f"be too narrow. Pass the column's name, {label!r}."
            )


def refuse_values_of_one(arguments: Mapping[str, Foreign], frames: Sequence[pd.DataFrame]) -> None:
    """Refuse an outcome for each imputation, and any column that is one imputation's alone."""
    rows, outcome = len(frames[0]), arguments.get("outcome")
    if isinstance(outcome, list | tuple) and outcome and all(_is_column(v, rows) for v in outcome):
        raise CalmatchError(f"outcome is a list of {len(outcome)} columns, and not one. {_NAME_IT}")
    for name, value in arguments.items():
        if name not in ("data", "covariates"):
            for values in _columns_in(value, rows):
                _refuse_imputed(name, values, frames)
            if getattr(value, "shape", None) == (rows * len(frames),):
                raise CalmatchError(
                    f"{name} has a value for each row of the {len(frames)} stacked imputations, "
                    "but each imputation is analysed by itself. Pass the name of a column of the "
                    'table, or for a subset a condition in text, as in "age > 65".'
                )
