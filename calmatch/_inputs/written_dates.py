"""Dates as people write them: 2018/10/24, 24Oct2018, 24.10.2018 or Oct 24, 2018."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._base.errors import DataWarning, warn

ORDERS = ("dmy", "mdy", "ymd")
FULL_WIDTH = str.maketrans({chr(0xFEE0 + ord(c)): c for c in "0123456789.,+-/:%"})
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_MONTH_NUMBERS = {name[:size]: k for k, name in enumerate(_MONTHS, 1) for size in (3, 4, 9)}
_TIME = r"(?:[ T:](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])?)?"
_NUMERIC = re.compile(rf"(\d{{4}}|\d\d?)[-./] ?(\d\d?)[-./] ?(\d{{4}}|\d\d?){_TIME}").fullmatch
_DAY_FIRST = re.compile(rf"(\d\d?)\.?[-/ ]?([A-Za-z]{{3,9}})[-/ ]?(\d{{4}}|\d\d){_TIME}").fullmatch
_MONTH_FIRST = re.compile(rf"([A-Za-z]{{3,9}})\.? (\d\d?),? (\d{{4}}){_TIME}").fullmatch
# As in R and POSIX, two-digit years from this one on are of the last century.
_PIVOT = 69
_DATES_THAT_VOTE = 12


def _parts(text: object) -> tuple[str | None, ...] | None:
    if not isinstance(text, str):
        return None
    text = text.strip() if text.isascii() else text.translate(FULL_WIDTH).strip()
    match = _NUMERIC(text) or _DAY_FIRST(text) or _MONTH_FIRST(text)
    return match.groups() if match else None


def looks_like_a_date(text: object) -> bool:
    """Tell whether text has the shape of a date, in any order."""
    return _parts(text) is not None


def _read(table: pd.DataFrame, order: str, short_years: bool) -> np.ndarray | None:
    year, month, day = (table[order.index(part)] for part in "ymd")
    is_short = (year.str.len() <= 2).to_numpy()
    if (is_short.any() and not short_years) or (day.str.len() > 2).any():
        return None
    named = month.str.lower().map(_MONTH_NUMBERS)
    years, months, days, hours, minutes, seconds = (
        pd.to_numeric(part, errors="coerce").to_numpy(float)
        for part in (
            year,
            month.where(named.isna(), named.astype(str)),
            day,
            table[3],
            table[4],
            table[5],
        )
    )
    if np.isnan(years + months + days).any() or not ((months >= 1) & (months <= 12)).all():
        return None
    years = years + is_short * np.where(years < _PIVOT, 2000, 1900)
    first = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    half = table[6].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    clock = np.nan_to_num(3600 * hours + 60 * minutes) + np.nan_to_num(seconds)
    if (dates.astype("datetime64[M]") != first).any() or (clock > 86_400).any():
        return None
    return dates.astype("datetime64[us]") + np.rint(1e6 * clock).astype("timedelta64[us]")


def date_readings(texts: Sequence[object], order: str | None = None) -> dict[str, np.ndarray]:
    """Return the texts as dates, in each order of day, month and year that fits them all.

    A year of two digits leaves its century open, so it is read only in a given `order`.
    """
    rows = []
    for text in texts:
        if (parts := _parts(text)) is None:
            return {}
        rows.append(parts)
    if not rows:
        return {}
    table = pd.DataFrame(rows, dtype=object)
    attempts = {tried: _read(table, tried, short_years=tried == order) for tried in ORDERS}
    readings = {tried: dates for tried, dates in attempts.items() if dates is not None}
    if order in readings:
        return {order: readings[order]}
    # The other order of day and month would contradict the caller, unless a month is named.
    numeric = table[0].str.isdigit() & table[1].str.isdigit()
    contradicts = order in ("dmy", "mdy") and numeric.any() and "ymd" not in readings
    return {} if contradicts else readings


def first_that_is_no_date(texts: Sequence[object], order: str | None = None) -> object:
    """Return a text, such as 0000-00-00, that keeps the others from being dates; or None."""

    def unread(part: Sequence[object], tried: str) -> list[object]:
        if tried in date_readings(part, tried):
            return []
        if len(part) == 1:
            return list(part)
        # Halving finds the first quickly.
        return unread(part[: len(part) // 2], tried) or unread(part[len(part) // 2 :], tried)

    shaped = [text for text in texts if looks_like_a_date(text)][:_DATES_THAT_VOTE]
    if order is None:
        fits = {o: sum(o in date_readings([text], o) for text in shaped) for o in ORDERS}
        order = max(fits, key=fits.__getitem__)
    return next(iter(unread(texts, order)), None) if shaped else None


def warn_of_next_century(name: object, texts: Sequence[object], dates: np.ndarray) -> None:
    """Warn of two-digit years that were put in the future, as a date of birth in 45 is."""
    future = np.flatnonzero(dates > np.datetime64("today") + np.timedelta64(1, "D"))
    short = [k for k in future.tolist() if str(dates[k])[:4] not in str(texts[k])]
    if short:
        warn(
            DataWarning,
            f"{name!r} has years of two digits, which are read as 1969 to 2068, as in R. That puts "
            f"{len(short):,} of its dates in the future: {texts[short[0]]!r} became "
            f"{str(dates[short[0]])[:10]}. If they are of the last century, as dates of birth "
            "are, write the years with four digits, or take 100 years off those dates.",
            limit="Some dates with years of two digits may have been read a century too late.",
        )
