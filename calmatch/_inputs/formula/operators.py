"""R's operators inside a call such as I()."""

import operator
from functools import reduce

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._inputs.column_types import (
    Kind,
    codes_of,
    kind_of,
    level_name,
    on_clock,
    text_as_dates,
)
from calmatch._inputs.columns import as_factor
from calmatch._inputs.digit_dates import refuse_digit_dates
from calmatch._inputs.formula.values import (
    Value,
    as_column,
    date_in,
    is_missing,
    is_text,
    logical,
    numbers,
    texts,
)

_ARITHMETIC: dict[str, np.ufunc] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%": np.mod, "%/%": np.floor_divide, "//": np.floor_divide},
}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, **_ORDERINGS}
# A range such as 30:39 lists levels, so a far longer one is a mistake.
LONGEST_RANGE = 100_000
# A number in this range, beside a date, is more likely a year than a count of days.
_FIRST_YEAR, _LAST_YEAR = 1800, 2200


def _is_date(value: Value) -> bool:
    if isinstance(value, str):
        return date_in(value) is not None
    column = as_column(value)
    return kind_of(column) is Kind.DATE or text_as_dates(column) is not None


def _require_levels(column: pd.Series, levels: list[str], wanted: Value) -> None:
    """Refuse a comparison that is false in every row because it names no level."""
    names = [name for name in texts(wanted) if name is not None]
    unknown = [name for name in names if name not in levels]
    message = (
        f"{listing(unknown)} is not among the values of {column.name!r}: {listing(levels, 12)}"
    )
    if unknown and len(unknown) == len(texts(wanted)):
        raise CalmatchError(f"{message}. Name one of these.")
    if unknown and is_text(wanted):
        warn(DataWarning, f"{message}. Check its spelling.")


def _check_constant(column: Value, constant: Value, as_text: bool) -> None:
    if not isinstance(column, pd.Series) or isinstance(constant, pd.Series):
        return
    if as_text:
        _require_levels(column, [level_name(v) for v in as_factor(column).categories], constant)
    elif codes := codes_of(column):
        _require_levels(column, [level_name(code) for code in codes], numbers(constant).ravel())


def _ranks(value: Value, levels: pd.Index) -> Floats:
    names = pd.Index([level_name(level) for level in levels])
    ranks = names.get_indexer(pd.Index(texts(value)))
    if (unknown := (ranks < 0) & ~is_missing(value)).any():
        raise CalmatchError(
            f"{texts(value)[unknown][0]!r} is not among the levels {listing(names)}."
        )
    return np.where(ranks < 0, np.nan, ranks)


def _text_codes(value: Value, other: Value) -> Value:
    """Use the codes of labelled text, where they and not the labels are what is asked for."""
    codes = codes_of(value) if isinstance(value, pd.Series) else None
    if not isinstance(value, pd.Series) or not codes or isinstance(other, pd.Series):
        return value
    is_code = isinstance(codes[0], str) and set(texts(other)) & set(codes)
    return value.cat.rename_categories(codes) if is_code else value


def _check_date_against_number(dates: Value, number: Value) -> None:
    """Warn of a year, or of a date without its quotes, which would count as days since 1970."""
    if not isinstance(dates, pd.Series) or not isinstance(number, int | float | np.number):
        return
    if not _is_date(dates) or dates.isna().all():
        return
    days = numbers(dates)
    if _FIRST_YEAR <= number <= _LAST_YEAR or not np.nanmin(days) <= number <= np.nanmax(days):
        warn(
            DataWarning,
            f"{dates.name!r} holds dates, and is compared with the number {number:g}. As in R, "
            "that means so many days after 1 January 1970. For a date, write it in quotes, as in "
            f'{dates.name} >= "2020-01-01".',
        )


def _compare(symbol: str, left: Value, right: Value) -> Value:
    left, right = _text_codes(left, right), _text_codes(right, left)
    as_text = (is_text(left) or is_text(right)) and not (_is_date(left) and _is_date(right))
    unknown = is_missing(left), is_missing(right)
    if as_text and symbol in _ORDERINGS:
        ordered = [v for v in map(as_column, (left, right)) if getattr(v.dtype, "ordered", False)]
        if not ordered:
            raise CalmatchError("text and factors can be compared with ==, != and %in% only.")
        first, second = (_ranks(value, ordered[0].cat.categories) for value in (left, right))
        return logical(_ORDERINGS[symbol](first, second), unknown[0] | unknown[1])
    if symbol not in _ORDERINGS:
        _check_constant(left, right, as_text)
        _check_constant(right, left, as_text)
    if not as_text:
        _check_date_against_number(left, right)
        _check_date_against_number(right, left)
    convert = texts if as_text else numbers
    if symbol == "%in%":
        listed = pd.Series(np.ravel(convert(left))).isin(np.ravel(convert(right))[~unknown[1]])
        return np.where(unknown[0], unknown[1].any(), listed)
    return logical(_COMPARISONS[symbol](convert(left), convert(right)), unknown[0] | unknown[1])


def _on_one_clock(operands: list[Value]) -> list[Value]:
    """Read times that have a zone by its own clock, if they meet a date that has none."""
    zoned = [isinstance(getattr(v, "dtype", None), pd.DatetimeTZDtype) for v in operands]
    if not any(zoned) or not any(
        _is_date(v) for v, z in zip(operands, zoned, strict=True) if not z
    ):
        return operands
    return [on_clock(v) if isinstance(v, pd.Series) else v for v in operands]


def operate(symbol: str, operands: list[Value]) -> Value:
    """Apply a prefix operator to one operand, or an infix operator to several."""
    if symbol == "~" and len(operands) > 1:
        raise CalmatchError(
            "it is a model's formula, and a column or a condition is needed here. Give the outcome "
            "alone, or pass the formula to regress()."
        )
    operands = _on_one_clock(operands)
    if symbol in _COMPARISONS or symbol == "%in%":
        return _compare(symbol, *operands)
    if symbol in ("+", "-") and len(operands) > 1:
        refuse_digit_dates(*(operand for operand in operands if isinstance(operand, pd.Series)))
    values = [numbers(operand) for operand in operands]
    if symbol in ("!", "~", "&", "|"):
        flags = [logical(value != 0, np.isnan(value)) for value in np.broadcast_arrays(*values)]
        if len(flags) == 1:
            return operator.invert(flags[0])
        return operator.or_(*flags) if symbol == "|" else operator.and_(*flags)
    if symbol == ":":
        first, last = (value.item() for value in values)
        if not abs(last - first) <= LONGEST_RANGE:
            raise CalmatchError(f"a range must rise or fall by at most {LONGEST_RANGE:,}.")
        return first + np.sign(last - first) * np.arange(np.floor(abs(last - first) + 1e-10) + 1)
    if len(values) == 1:
        return -values[0] if symbol == "-" else values[0]
    return reduce(_ARITHMETIC[symbol], values)
