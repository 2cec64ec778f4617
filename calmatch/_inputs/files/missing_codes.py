"""na_values: the caller's codes for missing values, for all columns or for some by name."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import Foreign
from calmatch._inputs.column_types import Kind, iso_dates, kind_of, level_name, to_floats
from calmatch._inputs.columns import lookup
from calmatch._inputs.files.settings import Codes, Settings, flag
from calmatch._inputs.written_dates import date_readings

_NUMBER = r"-?\d+(?:\.\d+)?"
# Numbers that were written as one code, such as "-99,-98", "age=-99" or "c(-99, -98)".
_SEVERAL_NUMBERS = re.compile(
    rf"(?:\w+=)?(?:c?\(|\[)?{_NUMBER}(?:[,;: ] ?{_NUMBER})*[)\]]?"
).fullmatch
# These may be one code after all: a number with a decimal comma or a space, a time, or a phrase.
_MAY_BE_ONE = re.compile(r"-?\d+[,: ]\d+|\d+:\d\d:\d\d|\(\d+\)|[^\W\d]+(,[^\W\d]+)+").fullmatch


def _words(values: Foreign) -> list[str]:
    given = list(values) if pd.api.types.is_list_like(values) else [values]
    if any(pd.api.types.is_list_like(value) or callable(value) for value in given):
        raise CalmatchError(
            "na_values holds a list inside a list, or a function. Pass the codes, as in "
            '[-99, -98], or those of each column, as in {"age": [-99]}.'
        )
    words = [level_name(v) if isinstance(v, pd.Timestamp) else str(v) for v in given]
    # A code that was copied from a codebook may have a typeset minus.
    return words + [word.replace("\u2212", "-") for word in words if "\u2212" in word]


def as_codes(given: Foreign) -> Codes:
    """Accept a code, several, or a mapping from columns to theirs."""
    if isinstance(given, Mapping):
        return {str(name): _words(codes) for name, codes in given.items()}
    return [] if given is None else _words(given)


def _count(column: pd.Series, word: str) -> int:
    """Count the cells that hold a word, in any case, or a number, with any zeros after a point."""
    kind = kind_of(column)
    if kind is Kind.NUMBER:
        with suppress(ValueError):
            return int((to_floats(column) == float(word)).sum())
    if kind not in (Kind.FACTOR, Kind.LABELLED):
        return 0
    is_same = re.compile(rf"(?i)\s*{re.escape(word)}(\.0+)?\s*").fullmatch
    same = [value for value in column.dropna().unique() if is_same(str(value))]
    return int(column.isin(same).sum()) if same else 0


def _check_several_in_one(column: pd.Series, code: str) -> None:
    """Object to codes that were written as one, if any of them is left in a column."""
    is_doubtful = _MAY_BE_ONE(code)
    if not (is_doubtful or _SEVERAL_NUMBERS(code)) or re.fullmatch(_NUMBER, code):
        return
    for part in re.findall(rf"{_NUMBER}|[^\W\d]+", code.rpartition("=")[2].removeprefix("c(")):
        if left := _count(column, part):
            message = (
                f"{code!r} was read as one code for a missing value, and {column.name!r} still "
                f"holds {part} in {left:,} rows. For several codes, repeat --na-values, or pass a "
                "list as na_values= in Python."
            )
            if not is_doubtful:
                raise CalmatchError(message)
            warn(DataWarning, message)


def _check_what_is_left(column: pd.Series, codes: Collection[str], *, is_named: bool) -> None:
    """Object to cells that a code was surely meant for, but did not fit."""
    for code in map(str.strip, codes):
        _check_several_in_one(column, code)
        if kind_of(column) is not Kind.NUMBER and (left := _count(column, code)):
            warn(
                DataWarning,
                f"{column.name!r} holds {code!r} in another spelling in {left:,} rows, which were "
                f"kept. If they are missing too, add that spelling to {flag('na_values')}.",
            )
    if is_named and not column.hasnans:
        warn(
            DataWarning,
            f"na_values lists {listing(codes)} for {column.name!r}, but no cell of that column "
            "holds such a value. Check the column and its codes.",
        )


def _without_coded_dates(column: pd.Series, codes: Collection[str], order: str | None) -> pd.Series:
    """Apply a code such as 1900-01-01 to dates, however the file wrote them."""
    for code in codes:
        iso = iso_dates([code])
        readings = [iso] if iso is not None else list(date_readings([code], order).values())
        if len(days := {to_floats(pd.Series(dates))[0] for dates in readings}) == 1:
            coded = to_floats(column) == days.pop()
            column = column.mask(coded) if coded.any() else column
    return column


def with_codes_checked(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """See to it that no code was passed over, once a reader has applied them."""
    if not settings.na_values:
        return frame
    if isinstance(settings.na_values, Mapping):
        known = [*map(str, frame.columns), *map(str, frame.index.names)]
        for name in (name for name in settings.na_values if name not in known):
            try:
                lookup(frame, name)
            except CalmatchError as error:
                raise CalmatchError(f"na_values names {listing([name])}. {error}") from None
    dates = {}
    for name in map(str, frame.columns):
        column, codes = lookup(frame, name), settings.codes_for(name)
        if codes and kind_of(column) is Kind.DATE:
            dates[name] = _without_coded_dates(column, codes, settings.date_order)
        elif codes and settings.matters(name):
            _check_what_is_left(column, codes, is_named=isinstance(settings.na_values, Mapping))
    return frame.assign(**dates) if dates else frame
