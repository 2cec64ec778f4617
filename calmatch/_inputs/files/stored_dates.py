"""Stata, SPSS and SAS store dates as numbers, and only a display format says that they are."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from calmatch._inputs.column_types import SECONDS_IN_A_DAY, dates_from_seconds


class _Style(NamedTuple):
    """Some formats, what they show, and the seconds in one unit of the stored number."""

    pattern: str
    shows: Literal["date", "instant", "duration"]
    seconds: float


_STATA = (_Style(r"%-?t[cC]", "instant", 1e-3), _Style(r"%-?t?d", "date", SECONDS_IN_A_DAY))
_SPSS = (
    _Style(r"DATETIME|YMDHMS", "instant", 1),
    _Style(r"[AEJS]?DATE|[QW]K?YR|MOYR", "date", 1),
    _Style(r"[DM]?TIME", "duration", 1),
)
# SAS has some hundreds. A language's prefix, such as EUR or DEU, may stand before DF.
_SAS = (
    _Style(
        r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|\w\w?8601(D[NTXZ]|LX)|NLDATM|\w{3}DFDT", "instant", 1
    ),
    _Style(r"TIME|TOD|HHMM|HOUR|MMSS|\w\w?8601(T[MXZ]|LZ)|NLTIM", "duration", 1),
    _Style(
        r"DATE|DAY\d*\.?$|DDMMYY|DOWNAME|JUL(DAY|IAN)|MMDDYY|MMYY|MON(NAME|TH|YY)|NENGO|MINGUO|PDJUL"
        r"|QTR|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR\d*\.?$|YY(MM|MON|Q|WEEK)|\w\w?8601DA|NLDATE"
        r"|\w{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|H(EB)?DATE",
        "date",
        SECONDS_IN_A_DAY,
    ),
)
# Each program's first day and formats.
_PROGRAMS = {
    "dta": ("1960-01-01", _STATA),
    **dict.fromkeys(("sav", "por"), ("1582-10-14", _SPSS)),
    **dict.fromkeys(("sas7bdat", "xport"), ("1960-01-01", _SAS)),
}
_PYTHONS_DATES = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")


def as_its_format_shows(column: pd.Series, display: str | None, program: str) -> pd.Series:
    """Return a column as dates or durations if its format says so, and otherwise as it is."""
    first_day, styles = _PROGRAMS[program]
    display = (display or "") if program == "dta" else (display or "").upper()
    style = next((style for style in styles if re.match(style.pattern, display)), None)
    if style is None or column.dtype.kind not in "iuf":
        return column
    seconds = column.to_numpy(float) * style.seconds
    if style.shows == "duration":
        return pd.Series(dates_from_seconds(seconds) - np.datetime64(0, "us"), column.index)
    dates = dates_from_seconds(seconds + np.datetime64(first_day, "s").astype(float))
    is_far = ((dates < _PYTHONS_DATES[0]) | (dates > _PYTHONS_DATES[1])).any()
    if style.shows == "instant" or is_far:
        return pd.Series(dates, column.index)
    days = dates.astype("datetime64[D]").astype(object)
    return pd.Series(np.where(np.isnat(dates), np.nan, days), column.index, dtype=object)
