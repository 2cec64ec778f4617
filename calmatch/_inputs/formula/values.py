"""The values that an expression can have, and their conversion to numbers or text."""

import re

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError
from calmatch._inputs.column_types import iso_dates, level_name, text_as_dates, to_floats
from calmatch._inputs.columns import has_numeric_values, refuse_odd, require_numbers

# A column, a basis of several, a short vector such as c(1, 2), or a constant.
Value = pd.Series | pd.DataFrame | np.ndarray | ExtensionArray | float | str | bool | None


def as_column(value: Value) -> pd.Series:
    """View a constant or a short vector as a column."""
    if isinstance(value, pd.DataFrame):
        raise CalmatchError("a basis of several columns cannot be used inside another term.")
    if isinstance(value, pd.Series):
        return value
    return pd.Series(value if isinstance(value, np.ndarray | ExtensionArray) else [value])


def is_text(value: Value) -> bool:
    """Tell whether a value is text or a factor without codes."""
    return not has_numeric_values(as_column(value))


def date_in(text: str) -> np.ndarray | None:
    """Read a constant in either form that R takes for a date: 2016-01-31 or 2016/1/31."""
    if parts := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)( .*)?", text):
        text = f"{parts[1]}-{parts[2]:0>2}-{parts[3]:0>2}{parts[4] or ''}"
    return iso_dates([text])


def numbers(value: Value) -> Floats:
    """Return a column or constant as floats: dates as days, and labelled values as their codes."""
    if isinstance(value, str) and (date := date_in(value)) is not None:
        return to_floats(pd.Series(date)).reshape(())
    if not isinstance(value, pd.Series):
        is_date = isinstance(value, np.ndarray) and value.dtype.kind == "M"
        return to_floats(as_column(value)) if is_date else np.asarray(value, dtype=float)
    column = value if (dates := text_as_dates(value)) is None else dates
    require_numbers(column)
    return to_floats(column)


def texts(value: Value) -> np.ndarray:
    """Return a column or constant as R would write it, with None for missing."""
    column = as_column(value)
    refuse_odd(column)
    positions, levels = pd.factorize(column)
    return np.array([*map(level_name, levels), None], dtype=object)[positions]


def is_missing(value: Value) -> Bools:
    """Flag the missing values."""
    return as_column(value).isna().to_numpy()


def logical(flags: Bools, unknown: Bools) -> pd.arrays.BooleanArray:
    """Return R's three-valued logical."""
    flags, unknown = np.broadcast_arrays(np.atleast_1d(flags), unknown)
    return pd.arrays.BooleanArray(flags, unknown, copy=True)
