"""Dates held as plain digits, such as 20201101, whose differences are no numbers of days."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.column_types import holds_numbers, to_floats

# For each format, the powers of ten at which its year, month and day end.
_PLACES: dict[str, tuple[int, int, int | None]] = {
    "%Y%m%d": (10_000, 100, 1),
    "%d%m%Y": (1, 10_000, 1_000_000),
    "%m%d%Y": (1, 1_000_000, 10_000),
    "%Y%m": (100, 1, None),
    "%y%m%d": (10_000, 100, 1),
}
_ORDERS = {"ymd": "%Y%m%d", "dmy": "%d%m%Y", "mdy": "%m%d%Y"}
_FIRST_YEAR, _LAST_YEAR = 1850, 2100
# Of other numbers as large, at most one in eight reads as a date.
_LEAST_SHARE = 0.9
# So few distinct values could have the shape of the rarer formats by chance.
_FEWEST_VALUES = 5
_FIRST_LOOK = 1000
_SIX_DIGITS = 100_000


def _fits(values: Floats, pattern: str) -> Bools:
    year_place, month_place, day_place = _PLACES[pattern]
    year, month = values // year_place % 10_000, values // month_place % 100
    day = np.ones(len(values)) if day_place is None else values // day_place % 100
    is_whole_of_it = values == year * year_place + month * month_place + day * (day_place or 0)
    first, last = (1, 99) if "%y" in pattern else (_FIRST_YEAR, _LAST_YEAR)
    in_range = (year >= first) & (year <= last) & (month >= 1) & (month <= 12)
    return is_whole_of_it & in_range & (day >= 1) & (day <= 31)


def digit_format(column: pd.Series) -> str | None:
    """Return the format in which a column's numbers are dates; None if they are no dates."""
    if not holds_numbers(column):
        return None
    values = to_floats(column)
    if not np.fmax.reduce(values, initial=0) >= _SIX_DIGITS:
        return None
    # A code for "never", such as 0 or 99999999, may fill most rows but is only one of the values.
    distinct = pd.unique(values[np.isfinite(values) & (values > 0)])[:_FIRST_LOOK]
    distinct = distinct[~np.isin(distinct, (999_999, 99_991_231, 99_999_999, 31_129_999))]
    for pattern in _PLACES:
        least = 1 if pattern == "%Y%m%d" else _FEWEST_VALUES
        if len(distinct) >= least and _fits(distinct, pattern).mean() >= _LEAST_SHARE:
            return pattern
    return None


def refuse_digit_dates(*columns: pd.Series) -> None:
    """Refuse to count time in such digits: 20201201 - 20201130 is 71, and not one day."""
    for column in columns:
        if (pattern := digit_format(column)) is not None:
            values = to_floats(column)
            dates = values[np.isfinite(values)]
            dates = dates[_fits(dates, pattern)]
            on_reading = "; or read the file with --date-columns (date_columns= in Python)"
            raise CalmatchError(
                f"{column.name!r} holds dates written as digits, such as {dates[0]:.0f}, in "
                f"{len(dates):,} rows. Their differences are not days. In a formula, write "
                f'as.Date({column.name}, "{pattern}"); or convert the column with '
                f'pd.to_datetime(..., format="{pattern}")'
                f"{on_reading if pattern in _ORDERS.values() else ''}."
            )


def warn_of_digit_dates(column: pd.Series) -> None:
    """Warn of such digits in a covariate, where R would take them for numbers too."""
    if (pattern := digit_format(column)) is not None:
        warn(
            DataWarning,
            f"{column.name!r} seems to hold dates written as digits. As in R, they were used as "
            "numbers, which leap at the end of each month and year. For days, write "
            f'as.Date({column.name}, "{pattern}").',
        )


def as_padded_text(column: pd.Series, pattern: str) -> pd.Series:
    """Write numbers as digits, with the leading zero that a first day or month has lost."""
    width = len(pattern.replace("%Y", "YYYY"))
    positions, distinct = pd.factorize(to_floats(column))
    digits = np.array([*(f"{value:0{width}.15g}" for value in distinct), None], dtype=object)
    return pd.Series(digits[positions], column.index, name=column.name)


def dates_from_digits(column: pd.Series, order: str | None = None) -> pd.Series:
    """Read numbers or text of eight digits as dates. `order` is "ymd" by default."""
    pattern = _ORDERS[order or "ymd"]
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    dates = pd.to_datetime(as_padded_text(numbers, pattern), format=pattern, errors="coerce")
    unread = (dates.isna() | (dates.dt.year < _FIRST_YEAR)) & column.notna()
    if unread.any():
        raise CalmatchError(
            f"{unread.sum():,} values of {column.name!r}, such as {column[unread].iloc[0]}, are no "
            f'dates in the order {order or "ymd"}. Give their order, or make a code for "never" '
            "missing."
        )
    return dates
