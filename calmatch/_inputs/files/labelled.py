"""The last step for a table that came typed: missing codes, value labels and plain dtypes."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from calmatch._base.errors import DataWarning, listing, warn
from calmatch._inputs.column_types import (
    VALUE_CODES,
    Kind,
    kind_of,
    level_name,
    to_floats,
    with_labels,
)
from calmatch._inputs.files.settings import Settings

ValueLabels = Mapping[float | str, str]
# Doubles hold every whole number below this.
LARGEST_EXACT_INTEGER = 2**53
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def _as_numbers(words: Iterable[object]) -> list[float]:
    numbers = []
    for word in words:
        with suppress(ValueError):
            numbers.append(float(str(word)))
    return numbers


def without_missing_codes(
    column: pd.Series, meanings: ValueLabels, settings: Settings
) -> pd.Series:
    """Apply na_values, which are compared as numbers, and may also name a value label."""
    codes = settings.codes_for(column.name)
    if not codes or (kind := kind_of(column)) is Kind.ODD:
        return column
    words = [*codes, *(code for code, text in meanings.items() if text in codes)]
    numbers = set(_as_numbers(words))
    if kind in (Kind.NUMBER, Kind.DURATION):
        values, missing = to_floats(column), np.zeros(len(column), dtype=bool)
        # Stata and SPSS may have stored 99.9 in single precision.
        for code in numbers | {float(np.float32(n)) for n in numbers if abs(n) < _LARGEST_SINGLE}:
            missing |= values == code
    else:
        positions, distinct = pd.factorize(column)
        names = map(level_name, distinct)
        listed = [name in words or not numbers.isdisjoint(_as_numbers([name])) for name in names]
        missing = np.array([*listed, False])[positions]
    return column.mask(missing) if missing.any() else column


def _plain(column: pd.Series) -> pd.Series:
    """Leave pandas' nullable dtypes where NumPy's lose nothing: statsmodels needs the latter."""
    dtype = getattr(column.dtype, "numpy_dtype", None)
    if dtype is None or dtype.kind not in "biuf":
        if column.dtype == "string" and getattr(column.dtype, "na_value", None) is pd.NA:
            return column.astype(object).mask(column.isna(), np.nan)
        return column
    if not column.hasnans:
        return column.astype(dtype)
    exact = dtype.kind == "f" or (
        dtype.kind != "b" and not (column.abs() >= LARGEST_EXACT_INTEGER).any()
    )
    return column.astype(float) if exact else column


def _labelled(column: pd.Series, meanings: ValueLabels, settings: Settings) -> pd.Series:
    factor = with_labels(column, meanings)
    if factor is not None:
        return pd.Series(factor, column.index)
    present = [code for code in column.dropna().unique() if code in meanings]
    if present and settings.matters(str(column.name)):
        examples = listing(
            (f"{level_name(code)} = {meanings[code]}" for code in sorted(present)), 3
        )
        warn(
            DataWarning,
            f"Only some values of {column.name!r} have labels ({examples}), so its codes were "
            "kept. If those mean missing, list them in na_values; for a factor, use factor().",
        )
    return column


def finish_typed_table(
    frame: pd.DataFrame, labels: Mapping[str, ValueLabels], settings: Settings
) -> pd.DataFrame:
    """Apply na_values, then the value labels, then text_columns."""
    settings.require_text_columns(frame.columns)
    columns, codes = {}, frame.attrs.get(VALUE_CODES, {})
    for name, column in frame.items():
        meanings = labels.get(str(name), {})
        column = _plain(without_missing_codes(column, meanings, settings)).rename(str(name))
        column = _labelled(column, meanings, settings) if meanings else column
        if meanings and isinstance(column.dtype, pd.CategoricalDtype):
            codes[name] = {str(label): level_name(label.code) for label in column.cat.categories}
        columns[name] = column.astype("category") if name in settings.text_columns else column
    table = pd.DataFrame({name: column.array for name, column in columns.items()}, frame.index)
    table.attrs = {**frame.attrs, VALUE_CODES: codes} if codes else frame.attrs
    return table
