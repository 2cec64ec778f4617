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

# What stands between codes that were written as one, such as "-99,-98" or "age=-99".
_BETWEEN_CODES = re.compile(r"""[,;=:|()\[\]{}"']|\s(?=-?\d)""")


def _words(values: Foreign) -> list[str]:
    given = list(values) if pd.api.types.is_list_like(values) else [values]
    if any(map(pd.api.types.is_list_like, given)):
        raise CalmatchError(
            "na_values holds a list inside a list. Pass the codes, as in [-99, -98], or the codes "
            'of each column, as in {"age": [-99]}.'
        )
    return [level_name(v) if isinstance(v, pd.Timestamp) else str(v) for v in given]


def as_codes(given: Foreign) -> Codes:
    """Accept a code, several, or a mapping from columns to theirs."""
    if isinstance(given, Mapping):
        return {str(name): _words(codes) for name, codes in given.items()}
    return [] if given is None else _words(given)


def _count(column: pd.Series, word: str) -> int:
    """Count the cells that hold a word, in any case, or the number that it spells."""
    kind = kind_of(column)
    if kind is Kind.NUMBER:
        with suppress(ValueError):
            return int((to_floats(column) == float(word)).sum())
    if kind not in (Kind.FACTOR, Kind.LABELLED):
        return 0
    same = [v for v in column.dropna().unique() if str(v).strip().casefold() == word.casefold()]
    return int(column.isin(same).sum()) if same else 0


def _check_what_is_left(column: pd.Series, codes: Collection[str]) -> None:
    """Object to cells that a code was surely meant for, but did not fit."""
    for code in codes:
        parts = [part.strip() for part in _BETWEEN_CODES.split(code) if part.strip()]
        # With a decimal comma, "-9,0" and "99,9" are single numbers.
        if parts != [code.strip()] and not re.fullmatch(r"-?\d+,\d", code):
            for part in (part for part in parts if _count(column, part)):
                raise CalmatchError(
                    f"{code!r} was read as one code for a missing value, and {column.name!r} still "
                    f"holds {part} in {_count(column, part):,} rows. Give each code by itself: "
                    f"repeat {flag('na_values')[:-1]} takes a list)."
                )
        elif re.search("[^\\W\\d]", code) and (left := _count(column, code.strip())):
            warn(
                DataWarning,
                f"{column.name!r} holds {code!r} with other capitals or spaces in {left:,} rows, "
                f"which were kept. If they are missing too, add them to {flag('na_values')}.",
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
            _check_what_is_left(column, codes)
    return frame.assign(**dates) if dates else frame
