"""Single columns: finding them, and checking their values."""

import numpy as np
import pandas as pd
from pandas.api import types

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, listing, suggestion, warn
from calmatch._inputs.column_types import DURATION_UNITS, Kind, kind_of, to_floats
from calmatch._inputs.duration_units import warn_unless_days
from calmatch._inputs.written_dates import first_that_is_no_date, looks_like_a_date

# Larger numbers overflow when squared, and are usually a missing-value code gone astray.
_LARGEST = 1e100
# Counts of repeated rows are mostly small. Larger ones on so many rows are sampling weights.
_LARGEST_USUAL_COUNT, _FEWEST_ROWS_OF_A_SURVEY = 20, 50


def only_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return a frame's one column."""
    if frame.shape[1] != 1:
        raise CalmatchError(f"{name} must be one column, but has {frame.shape[1]}. Pass just one.")
    return frame.iloc[:, 0]


def lookup(data: pd.DataFrame, name: object) -> pd.Series:
    """Return a column by name, with a suggestion for a near miss."""
    if not types.is_hashable(name):
        raise CalmatchError(f"Expected a column name, not a {type(name).__name__}.")
    for column in (name, *(c for c in data.columns if not isinstance(c, str) and str(c) == name)):
        if column in data.columns:
            if units := data.attrs.get(DURATION_UNITS):
                warn_unless_days(repr(column), units.get(column))
            return data[column]
    if copies := [c for c in data.columns if str(c).startswith(f"{name}...")]:
        raise CalmatchError(
            f"The data have more than one column named {name!r}. Use one of {listing(copies)}."
        )
    hint = suggestion(name, data.columns) or f" The columns are {listing(data.columns, 12)}."
    raise CalmatchError(f"The data have no column {name!r}.{hint}")


def where(flags: Bools, index: pd.Index) -> str:
    """Say how many rows are flagged, and which is first."""
    first = index[int(np.argmax(flags))]
    return f"in {np.count_nonzero(flags):,} of {len(flags):,} rows (first: row {first})"


def require_present(column: pd.Series, remedy: str = "Impute it, or drop those rows.") -> None:
    """Refuse missing values."""
    missing = column.isna().to_numpy()
    if missing.any():
        raise CalmatchError(f"{column.name!r} is missing {where(missing, column.index)}. {remedy}")


def has_numeric_values(column: pd.Series) -> bool:
    """Tell whether `to_floats` applies: to numbers, dates, durations and labelled codes."""
    return kind_of(column) not in (Kind.FACTOR, Kind.ODD)


def refuse_odd(column: pd.Series) -> None:
    """Refuse a column that an analysis uses, if its cells are not single values."""
    if kind_of(column) is Kind.ODD:
        raise CalmatchError(
            f"{column.name!r} must be numeric, a date or text, but holds {Kind.ODD.value}. Take "
            "the values that you need out of it, into a column of their own."
        )


def require_numbers(column: pd.Series) -> None:
    """Refuse a column that is not numeric, naming its first word."""
    if has_numeric_values(column):
        return
    refuse_odd(column)
    words = (pd.to_numeric(column.astype(str), errors="coerce").isna() & column.notna()).to_numpy()
    problem = f"holds {column.dtype} values"
    if words.any():
        problem = f"holds text such as {str(column[words].iloc[0])!r} {where(words, column.index)}"
    remedy = "Convert it to numbers."
    texts = list(column[words].unique()) if words.sum() == column.count() else []
    are_mostly_dates = 2 * sum(map(looks_like_a_date, texts)) > len(texts) > 1
    if are_mostly_dates and (odd := first_that_is_no_date(texts)) is not None:
        rows = where((column == odd).to_numpy(bool, na_value=False), column.index)
        raise CalmatchError(
            f"{column.name!r} holds dates as text, but also {odd!r} {rows}, which is no date in "
            "their order. Correct it, or make it missing."
        )
    if words.any() and looks_like_a_date(column[words].iloc[0]):
        remedy = (
            "If these are dates, their order of day, month and year is in doubt, or one is no "
            f'date. Write as.Date({column.name}, format = "%d/%m/%Y"), or read the file with '
            "--date-order (date_order= in Python)."
        )
    raise CalmatchError(f"{column.name!r} must be numeric, but {problem}. {remedy}")


def finite_numbers(column: pd.Series) -> Floats:
    """Return a complete numeric column as floats."""
    require_numbers(column)
    values = to_floats(column)
    if not -_LARGEST <= values.min(initial=0) <= values.max(initial=0) <= _LARGEST:
        require_present(column)
        wrong = ~(np.abs(values) <= _LARGEST)
        first = values[wrong][0]
        kind = "missing" if np.isnan(first) else "infinite" if np.isinf(first) else f"{first:.3g}"
        raise CalmatchError(
            f"{column.name!r} is {kind} {where(wrong, column.index)}. Correct or drop those rows."
        )
    return values


def frequencies(column: pd.Series) -> Floats:
    """Return whole-number frequency weights."""
    values = finite_numbers(column)
    wrong = (values < 0) | (values != np.floor(values))
    if wrong.any():
        raise CalmatchError(
            f"The weights {column.name!r} are negative or fractional {where(wrong, column.index)}. "
            "They count repeated rows, so pass whole numbers. For sampling weights, use survey=."
        )
    if not values.any():
        raise CalmatchError(f"The weights {column.name!r} are all 0. Check that column.")
    return values.copy()


def warn_if_sampling_weights(values: Floats | None) -> None:
    """Warn when frequencies look like a survey's weights, which would shrink the interval."""
    if values is None or len(values) < _FEWEST_ROWS_OF_A_SURVEY:
        return
    if values.mean() > _LARGEST_USUAL_COUNT:
        warn(
            DataWarning,
            f"The weights make {len(values):,} rows count as {values.sum():,.0f} observed people. "
            "If they are sampling weights, the interval is far too narrow: pass "
            "survey=Survey(weights=...) to estimate() instead.",
        )


def _as_label(value: object) -> str:
    """Write a value that stands among text, so that 7, 7.0 and "7" are one label."""
    is_whole = isinstance(value, float | np.floating) and value % 1 == 0
    return f"{value:.0f}" if is_whole else str(value)


def as_factor(column: pd.Series) -> pd.Categorical:
    """Return a column as a factor with its levels in R's order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        factor = pd.Categorical(column).copy()
        if not types.infer_dtype(factor.categories).startswith("mixed"):
            return factor
        merged, names = pd.factorize(pd.Index(map(_as_label, factor.categories)))
        return pd.Categorical.from_codes(np.r_[merged, -1][factor.codes], names, factor.ordered)
    refuse_odd(column)
    if column.dtype == object and kind_of(column) is Kind.FACTOR:
        positions, distinct = pd.factorize(column)
        ranks, texts = pd.factorize(np.array([*map(_as_label, distinct)], dtype=object), sort=True)
        return pd.Categorical.from_codes(np.r_[ranks, -1][positions], pd.Index(texts))
    codes, levels = pd.factorize(column, sort=True)
    return pd.Categorical.from_codes(codes, pd.Index(np.asarray(levels)))


def label_codes(column: pd.Series) -> Ints:
    """Number labels in order of appearance, by the rule of `as_factor`; -1 is missing."""
    refuse_odd(column)
    if column.dtype.kind != "O":
        return pd.factorize(column)[0]
    return pd.factorize(as_factor(column))[0]


def group_codes(columns: list[pd.Series]) -> Ints:
    """Number the combinations of values that occur, with the first column varying fastest."""
    codes = np.empty(0, dtype=np.int64)
    for column in reversed(columns):
        require_present(column)
        factor = as_factor(column).remove_unused_categories()
        if not codes.size:
            codes = factor.codes.astype(np.int64)
        else:
            codes = pd.factorize(codes * len(factor.categories) + factor.codes, sort=True)[0]
    return codes
