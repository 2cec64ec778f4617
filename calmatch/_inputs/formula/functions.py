"""The functions that a formula may call. Columns are Series; missing values pass through."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, DataWarning, check_choice, warn
from calmatch._base.options import as_count
from calmatch._inputs.blanks import without_blanks
from calmatch._inputs.column_types import (
    SECONDS_IN_A_DAY,
    Kind,
    dates_from_seconds,
    kind_of,
    on_clock,
    text_as_dates,
    with_zone,
)
from calmatch._inputs.digit_dates import as_padded_text, refuse_digit_dates
from calmatch._inputs.duration_units import DAYS_IN, r_unit_of
from calmatch._inputs.formula import factors
from calmatch._inputs.formula.operators import LONGEST_RANGE, operate
from calmatch._inputs.formula.values import (
    Value,
    as_column,
    is_missing,
    is_text,
    logical,
    numbers,
    texts,
)
from calmatch._inputs.formula.whole_column import Statistics, poly
from calmatch._inputs.written_dates import warn_of_next_century

# A double has this many sure digits, beyond which R leaves a number unrounded.
_SURE_DIGITS = 15


def _as_numeric(x: Value) -> Floats:
    if not isinstance(x, pd.Series):
        return numbers(x)
    if kind_of(x) is Kind.FACTOR and isinstance(x.dtype, pd.CategoricalDtype):
        return np.where(x.isna(), np.nan, x.cat.codes + 1.0)
    dates = x if kind_of(x) is Kind.DATE else text_as_dates(x)
    if dates is None:
        return numbers(pd.to_numeric(x) if kind_of(x) is Kind.FACTOR else x)
    days = numbers(dates)
    if not (np.nan_to_num(days) % 1).any():
        return days
    warn(
        DataWarning,
        f"{x.name!r} has times of day, so as.numeric gives seconds since 1970, as in R. For "
        f"days, write as.numeric(as.Date({x.name})).",
    )
    return np.round(days * SECONDS_IN_A_DAY, 6)


def _written_as(x: Value, pattern: str) -> np.ndarray:
    """Read text by a format such as "%d/%m/%Y". As in R, anything after it is ignored."""
    column = pd.Series(texts(x))
    full = pattern.replace("%F", "%Y-%m-%d").replace("%B", "%b").replace("%e", "%d")
    # R reads a month's name whether it is written out or not.
    short = column.str.replace(r"(?<![A-Za-z])([A-Za-z]{3})[a-z]+", r"\1", regex=True)
    dates = pd.to_datetime("\1" + short, format=f"\1{full}", exact=False, errors="coerce")
    if (unread := dates.isna() & without_blanks(column).notna()).any():
        raise CalmatchError(
            f"{unread.sum():,} values, such as {column[unread].iloc[0]!r}, do not fit the format."
        )
    if "%y" in full:
        warn_of_next_century(as_column(x).name, column.tolist(), dates.to_numpy())
    return dates.dt.normalize().to_numpy()


def _as_date(
    x: Value, format: str | None = None, origin: str = "1970-01-01", tz: str | None = None
) -> np.ndarray:
    column = as_column(x)
    is_count = kind_of(column) is Kind.NUMBER
    if is_count and format is not None and "%" in format:
        return _written_as(as_padded_text(column, format), format)
    if kind_of(column) is Kind.FACTOR and format is not None:
        return _written_as(x, format)
    refuse_digit_dates(column)
    if tz is not None and kind_of(column) is Kind.DATE:
        instants = pd.Series(dates_from_seconds(numbers(x) * SECONDS_IN_A_DAY))
        x = with_zone(instants, tz)
    # For a number, R's second argument is the origin.
    start = numbers(format or origin) if is_count else 0
    days = np.floor(numbers(on_clock(x) if isinstance(x, pd.Series) else x)) + start
    return dates_from_seconds(np.atleast_1d(days) * SECONDS_IN_A_DAY)


def _in_units(x: Value, units: str | None = None) -> Floats:
    """Return R's as.numeric(), which can also convert a duration."""
    if units is None:
        return _as_numeric(x)
    check_choice("units", units, list(DAYS_IN))
    own_unit = r_unit_of(as_column(x)) or "days"
    return numbers(x) if own_unit == units else numbers(x) * DAYS_IN[own_unit] / DAYS_IN[units]


def _sequence(
    *ends: float, by: float | None = None, length_out: float | None = None, **named: float
) -> Floats:
    """Return R's seq(from, to, by) or seq(from, to, length.out)."""
    free = [name for name in ("from", "to", "by") if name not in named]
    given = named | dict(zip(free, ends, strict=False))
    if set(given) - {"from", "to", "by"} or len(ends) > len(free):
        raise CalmatchError("it takes from, to, by and length.out.")
    if len(ends) == 1 and not named and by is None and length_out is None:
        given = {"to": ends[0]}
    first, last, by = float(given.get("from", 1)), given.get("to"), given.get("by", by)
    if length_out is not None:
        count = as_count("length.out", length_out, 1)
        by = by or (1 if last is None else (float(last) - first) / max(count - 1, 1))
    else:
        by = by or math.copysign(1, given["to"] - first)
        count = math.floor((given["to"] - first) / by + 1e-10) + 1
    if not 0 < count <= LONGEST_RANGE:
        raise CalmatchError(f"it must have 1 to {LONGEST_RANGE:,} values.")
    values = first + by * np.arange(count)
    # Rounding must neither miss the end nor pass it, or cut() at these breaks would lose a row.
    if last is not None and count > 1:
        reaches_the_end = length_out is not None and math.isclose(values[-1], last, abs_tol=1e-12)
        if reaches_the_end or (length_out is None and (values[-1] - last) * by > 0):
            values[-1] = last
    return values


def _difftime(time1: Value, time2: Value, *, units: str = "days") -> Floats:
    check_choice("units", units, list(DAYS_IN))
    return numbers(operate("-", [time1, time2])) / DAYS_IN[units]


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    if not isinstance(test, pd.Series):
        raise CalmatchError("its test must have one value for each row.")
    flags, sides = numbers(test), [as_column(yes), as_column(no)]
    for side in sides:
        if kind_of(side) is Kind.FACTOR and isinstance(side.dtype, pd.CategoricalDtype):
            raise CalmatchError(
                f"R would turn the factor {side.name!r} into its level numbers. Write "
                f"as.character({side.name}) for its labels, or as.numeric({side.name})."
            )
    if any(map(is_text, sides)):
        chosen = np.where(flags != 0, texts(yes), texts(no))
        chosen[np.isnan(flags)] = None
        return chosen
    values = np.where(np.isnan(flags), np.nan, np.where(flags != 0, numbers(yes), numbers(no)))
    if all(pd.api.types.is_bool_dtype(side) or side.isna().all() for side in sides):
        return logical(values == 1, np.isnan(values))
    return values


def _round(x: Value, digits: float = 0) -> Floats:
    """Pick the nearer of the two candidates as doubles, and the even one in a tie, as R does."""
    values, scale = numbers(x), 10.0 ** round(digits)
    size = np.abs(values)
    steps = np.floor(size * scale)
    down, up = steps / scale, np.ceil(size * scale) / scale
    tie = size - down == up - size
    rounded = np.where(np.where(tie, steps % 2 == 0, size - down < up - size), down, up)
    return np.where(size * scale >= 10.0**_SURE_DIGITS, values, np.copysign(rounded, values))


def _combine(*values: Value) -> np.ndarray:
    convert = texts if any(map(is_text, values)) else numbers
    return np.hstack([convert(value) for value in values])


def _elementwise(function: np.ufunc) -> Callable[[Value], Floats]:
    return lambda x: function(numbers(x))


def _folded(plain: np.ufunc, skipping: np.ufunc) -> Callable[..., Floats]:
    return lambda *values, na_rm=False: reduce(skipping if na_rm else plain, map(numbers, values))


def allowed_functions(frequency: Floats | None = None) -> dict[str, Callable[..., Value]]:
    """Return every function that a formula may call, by name."""
    whole = Statistics(frequency)
    simple = ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "square", "abs", "sign", "floor")
    return {
        **{name: _elementwise(getattr(np, name)) for name in (*simple, "sin", "cos", "tanh")},
        **dict.fromkeys(("ceiling", "ceil"), _elementwise(np.ceil)),
        **dict.fromkeys(("pmin", "minimum"), _folded(np.minimum, np.fmin)),
        **dict.fromkeys(("pmax", "maximum"), _folded(np.maximum, np.fmax)),
        **dict.fromkeys(("ifelse", "where"), _ifelse),
        **dict.fromkeys(("is.na", "isnan"), is_missing),
        "factor": factors.make_factor,
        "as.factor": factors.as_plain_factor,
        "as_factor": factors.as_plain_factor,
        "addNA": factors.add_missing_level,
        "droplevels": lambda x: factors.as_plain_factor(x).remove_unused_categories(),
        "seq": _sequence,
        "as.character": texts,
        "as.Date": _as_date,
        "difftime": _difftime,
        **{name: getattr(whole, name) for name in ("mean", "sd", "quantile", "scale", "ns", "bs")},
        "I": lambda x: x,
        "c": _combine,
        "C": factors.python_factor,
        "Treatment": lambda reference=None: reference,
        "ordered": partial(factors.make_factor, ordered=True),
        "relevel": factors.relevel,
        "interaction": factors.interaction,
        "as.numeric": _in_units,
        "as.integer": lambda x: np.trunc(_as_numeric(x)),
        "log": lambda x, base=np.e: np.log(numbers(x)) / np.log(numbers(base)),
        "power": lambda x, exponent: numbers(x) ** numbers(exponent),
        "round": _round,
        "cut": factors.cut,
        "poly": poly,
        "median": lambda x, na_rm=True: whole.quantile(x, 0.5, na_rm),
        "min": lambda x, *, na_rm=True: whole.quantile(x, 0.0, na_rm),
        "max": lambda x, *, na_rm=True: whole.quantile(x, 1.0, na_rm),
        "center": lambda x: whole.scale(x, scale=False),
        "standardize": whole.scale,
    }
