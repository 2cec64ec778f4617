"""The part that each column plays, so that no outcome or weight is taken for a covariate."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.types import ColumnLike
from calmatch._inputs.columns import (
    aligned_frames,
    has_numeric_values,
    holds_numbers,
    lookup,
    only_column,
)
from calmatch._inputs.kinds import Kind, kind_of, to_floats

# Different columns nearly always differ this early, which spares a pass over all rows.
_FIRST_LOOK = 200
# A column that '.' leaves out, but that a formula may name, such as the cluster.
DESIGN_ROLE = "design"
# Among fewer rows, one column can order another by chance.
_FEWEST_ROWS_TO_JUDGE = 50


def column_argument(data: pd.DataFrame, value: ColumnLike, name: str) -> pd.Series:
    """Return the column that an argument names, or the values that it holds."""
    if pd.api.types.is_scalar(value):
        return lookup(data, value)
    rows = data if isinstance(value, pd.Series | pd.DataFrame) else np.empty(len(data))
    frame = aligned_frames(data=rows, **{name: value})[name]
    return only_column(frame, name).set_axis(data.index)


def _equal(first: pd.Series, second: pd.Series) -> bool:
    if has_numeric_values(first) and has_numeric_values(second):
        return np.array_equal(to_floats(first), to_floats(second), equal_nan=True)
    if Kind.ODD in (kind_of(first), kind_of(second)):
        return first.equals(second)
    present = first.notna().to_numpy()
    return np.array_equal(present, second.notna()) and (
        first[present].tolist() == second[present].tolist()
    )


def _candidates(data: pd.DataFrame, column: pd.Series) -> list[int]:
    """Return the positions of the columns that agree with `column` in one row."""
    row = int(column.notna().to_numpy().argmax())
    value, cells = column.iloc[row], data.iloc[row : row + 1].to_numpy(dtype=object)[0]
    if pd.api.types.is_list_like(value) or pd.isna(value):
        return []
    return [
        k
        for k, cell in enumerate(cells)
        if pd.api.types.is_scalar(cell)
        and cell is not pd.NA
        and value in (cell, getattr(cell, "code", cell))
    ]


def same_values(first: pd.Series, second: pd.Series) -> bool:
    """Tell whether two columns agree in every row, whatever their names and dtypes."""
    return _equal(first.iloc[:_FIRST_LOOK], second.iloc[:_FIRST_LOOK]) and _equal(first, second)


def columns_holding(data: pd.DataFrame, column: pd.Series) -> list[str]:
    """Name the columns of `data` that are `column`: by its name, or by its values."""
    names = [str(name) for name in data.columns if str(name) == str(column.name)]
    copies = [
        str(data.columns[k])
        for k in _candidates(data, column)
        if str(data.columns[k]) not in names and same_values(column, data.iloc[:, k])
    ]
    # Two constant columns say nothing about each other.
    return names + copies if copies and column.nunique() > 1 else names


def _is_monotone_in(values: pd.Series, source: pd.Series) -> bool:
    y, x = to_floats(values), to_floats(source)
    present = ~np.isnan(x + y)
    y, x = y[present], x[present]
    order = np.argsort(x)
    steps, tied = np.diff(y[order]), np.diff(x[order]) == 0
    return not steps[tied].any() and bool((steps >= 0).all() or (steps <= 0).all())


def columns_behind(data: pd.DataFrame, column: pd.Series, role: str) -> list[str]:
    """Name the columns of which passed values are a mere transform, such as a log or a cut-off."""
    if not holds_numbers(column) or column.count() < _FEWEST_ROWS_TO_JUDGE or column.nunique() < 2:
        return []
    found = []
    for name, source in data.items():
        if not holds_numbers(source) or source.count() < _FEWEST_ROWS_TO_JUDGE:
            continue
        first_look = column.iloc[:_FIRST_LOOK], source.iloc[:_FIRST_LOOK]
        if _is_monotone_in(*first_look) and _is_monotone_in(column, source):
            found.append(str(name))
            warn(DataWarning, f"The {role} is a transform of {name!r}, so '.' leaves that out.")
    return found


def refuse_reserved(reserved: Mapping[str, str], used: Iterable[str], use: str) -> None:
    """Refuse a column that already plays another part."""
    for name in used:
        if reserved.get(name, DESIGN_ROLE) != DESIGN_ROLE:
            raise CalmatchError(
                f"{name!r} is the {reserved[name]}, so it cannot be {use}. Take it out of those."
            )
