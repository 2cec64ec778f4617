"""The part that each column plays, so that no outcome or weight is taken for a covariate."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import ColumnLike
from calmatch._inputs.as_frames import aligned_frames
from calmatch._inputs.blanks import blanks_as_missing, warn_of_blanks
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import has_numeric_values, lookup, only_column
from calmatch._inputs.formula.syntax import Node

# Different columns nearly always differ this early, which spares a pass over all rows.
_FIRST_LOOK = 200
# A column that '.' leaves out, but that a formula may name, such as the cluster.
DESIGN_ROLE = "design"
# Among fewer rows, one column can order another by chance.
_FEWEST_ROWS_TO_JUDGE = 50
# So can the one or two rows with a rare event, by being the oldest.
_FEWEST_ROWS_APART = 5
# A list this short, beside longer data, names columns and holds no values.
_FEW_NAMES = 10


def column_argument(data: pd.DataFrame, value: ColumnLike, name: str) -> pd.Series:
    """Return the column that an argument names, or the values that it holds."""
    column = _named_or_passed(data, value, name)
    if name in ("exact", "by"):
        warn_of_blanks(column, f"As in R, {name}= takes those rows for a group of their own.")
    # People whose cluster is unknown are no cluster.
    return blanks_as_missing(column) if name in ("cluster", "psu", "strata") else column


def _named_or_passed(data: pd.DataFrame, value: ColumnLike, name: str) -> pd.Series:
    if pd.api.types.is_scalar(value):
        return lookup(data, value)
    if isinstance(value, list | tuple) and len(value) != len(data) and 0 < len(value) <= _FEW_NAMES:
        if len(value) == 1 and pd.api.types.is_scalar(value[0]):
            return lookup(data, value[0])
        raise CalmatchError(
            f"{name} takes one column, but was given {listing(value)}. Name one; to cross "
            "several, combine them into a new column."
        )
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
    """Return the positions of the columns that agree with `column` in two unlike rows."""
    if kind_of(column) is Kind.ODD or not (known := column.notna().to_numpy()).any():
        return []
    first = int(known.argmax())
    differs = (column != column.iloc[first]).to_numpy(bool, na_value=False) & known
    positions = list(range(data.shape[1]))
    for row in (first, int(differs.argmax()) if differs.any() else first):
        value, cells = column.iloc[row], data.iloc[row : row + 1].to_numpy(dtype=object)[0]
        positions = [
            k
            for k in positions
            if pd.api.types.is_scalar(cells[k])
            and cells[k] is not pd.NA
            and value in (cells[k], getattr(cells[k], "code", cells[k]))
        ]
    return positions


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


def is_monotone_in(values: pd.Series, source: pd.Series) -> bool:
    """Tell whether values only rise, or only fall, with a column."""
    y, x = to_floats(values), to_floats(source)
    present = ~np.isnan(x + y)
    y, x = y[present], x[present]
    order = np.argsort(x)
    steps, tied = np.diff(y[order]), np.diff(x[order]) == 0
    return not steps[tied].any() and bool((steps >= 0).all() or (steps <= 0).all())


def columns_behind(data: pd.DataFrame, column: pd.Series, among: Iterable[str]) -> list[str]:
    """Name the columns of which passed values are a mere transform, such as a log or a cut-off."""
    if not has_numeric_values(column) or column.count() < _FEWEST_ROWS_TO_JUDGE:
        return []
    values = to_floats(column)
    known = np.flatnonzero(~np.isnan(values))
    apart = values[known] != values[known[0]]
    at_an_end = max(np.sum(values == end) for end in (values[known].min(), values[known].max()))
    if len(known) - at_an_end < _FEWEST_ROWS_APART:
        return []
    few = np.r_[known[~apart][:_FIRST_LOOK], known[apart][:_FIRST_LOOK]]
    wanted = set(among)
    return [
        str(name)
        for name, source in ((name, data[name]) for name in data.columns if str(name) in wanted)
        if has_numeric_values(source)
        and is_monotone_in(column.iloc[few], source.iloc[few])
        and source.iloc[known].count() >= max(_FEWEST_ROWS_TO_JUDGE, len(known) / 2)
        and is_monotone_in(column, source)
    ]


def is_computed(data: pd.DataFrame, column: pd.Series) -> bool:
    """Tell whether values bear the name of a column that holds others, as pandas' x / 12 does."""
    return column.name in data.columns and not same_values(column, data[column.name])


def refuse_reserved(reserved: Mapping[str, str], used: Iterable[str], use: str) -> None:
    """Refuse a column that already plays another part."""
    for name in used:
        if reserved.get(name, DESIGN_ROLE) != DESIGN_ROLE:
            raise CalmatchError(
                f"{name!r} is the {reserved[name]}, so it cannot be {use}. Take it out of those."
            )


def without_sources(
    data: pd.DataFrame, passed: Mapping[str, pd.Series], others: list[str], side: Node
) -> list[str]:
    """Take out of what '.' stands for the columns from which passed values were computed."""
    if "." not in side.names():
        return others
    for part, column in passed.items():
        for name in columns_behind(data, column, others):
            warn(DataWarning, f"The {part} is a transform of {name!r}, so '.' leaves that out.")
            others = [other for other in others if other != name]
    return others


def refuse_sources(
    data: pd.DataFrame, passed: Mapping[str, pd.Series], covariates: Iterable[str]
) -> None:
    """Refuse a covariate from which the outcome's values were computed."""
    names = list(covariates)
    for part, column in passed.items():
        for name in columns_behind(data, column, names):
            raise CalmatchError(
                f"The {part} is a transform of {name!r}, so that cannot be a covariate. Take it "
                f"out of the formula; one with '.' needs '. - {name}'."
            )
