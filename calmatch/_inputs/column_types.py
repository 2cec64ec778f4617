"""The one model of a column, whatever library or file it came from, and its one conversion."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from datetime import tzinfo
from enum import Enum
from typing import Self

import numpy as np
import pandas as pd
from pandas.api import types

from calmatch._base.arrays import Floats
from calmatch._inputs.written_dates import date_readings

# The key in DataFrame.attrs under which read_table also keeps the codes behind value labels.
VALUE_CODES = "value_codes"
ISO_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"
SECONDS_IN_A_DAY = 86_400
_INFERRED_NUMBERS = {"floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty"}


# The key of a frame's attrs under which a file's own labels of its variables are kept.
VARIABLE_LABELS = "variable_labels"
# And the key for the units of the columns that were a difftime in R.
DURATION_UNITS = "duration_units"
# And for a completed data set, the labels of the rows in which each column was imputed.
IMPUTED_ROWS = "calmatch_imputed_rows"


class Kind(Enum):
    """What a column holds. Any kind can have missing values."""

    NUMBER = "numbers"
    DATE = "dates"
    DURATION = "durations"
    FACTOR = "text"
    LABELLED = "labelled codes"
    ODD = "lists or other objects"


class Label(str):
    """A value label that carries its code through renaming, merging and filtering."""

    code: float | str

    @classmethod
    def of(cls, text: str, code: float | str) -> Self:
        """Attach a code to its label."""
        label = cls(text)
        label.code = code
        return label

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        # A stored table must open without calmatch; its attrs still hold the codes.
        return str, (str(self),)


def level_name(level: object) -> str:
    """Write a factor level as R does."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    if isinstance(level, pd.Timestamp):
        return str(level).removesuffix(" 00:00:00")
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def with_labels(codes: pd.Series, meanings: Mapping[float | str, str]) -> pd.Categorical | None:
    """Return codes as a factor in their own order, or None unless every one has a label."""
    positions, present = pd.factorize(codes, sort=True)
    if not len(present) or not all(code in meanings for code in present):
        return None
    uses = Counter(meanings[code] for code in present)
    labels = [
        Label.of(text if uses[text] == 1 else f"{text} ({level_name(code)})", code)
        for code, text in ((code, meanings[code]) for code in present.tolist())
    ]
    return pd.Categorical.from_codes(positions, pd.Index(labels, dtype=object))


def codes_of(column: pd.Series) -> list[float | str] | None:
    """Return the code behind each level of a labelled column; None for any other."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    levels = column.dtype.categories
    if len(levels) and all(isinstance(level, Label) for level in levels):
        return [level.code for level in levels]
    stored = column.attrs.get(VALUE_CODES, {}).get(column.name)
    if not stored or not all(level in stored for level in levels):
        return None
    codes = pd.Series([stored[level] for level in levels])
    numbers = pd.to_numeric(codes, errors="coerce")
    return (codes if numbers.isna().any() else numbers).tolist()


def kind_of(column: pd.Series) -> Kind:
    """Classify a column by what it holds, whatever its dtype."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = codes_of(column)
        return Kind.LABELLED if codes and not isinstance(codes[0], str) else Kind.FACTOR
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return Kind.DATE
    if dtype.kind == "m":
        return Kind.DURATION
    if types.is_numeric_dtype(dtype):
        return Kind.ODD if types.is_complex_dtype(dtype) else Kind.NUMBER
    if dtype != np.dtype(object) and types.is_string_dtype(dtype):
        return Kind.FACTOR
    values = column.dropna().astype(object)
    inferred = types.infer_dtype(values)
    if inferred in _INFERRED_NUMBERS:
        return Kind.NUMBER
    if inferred.startswith("date"):
        return Kind.DATE
    if inferred.startswith("timedelta"):
        return Kind.DURATION
    odd = inferred in ("time", "complex") or (
        inferred.startswith(("mixed", "unknown")) and values.map(types.is_list_like).any()
    )
    return Kind.ODD if odd else Kind.FACTOR


def _days(values: np.ndarray) -> Floats:
    """Count days, from 1970 for dates. NumPy turns NaT into NaN here."""
    spans = values - np.datetime64("1970-01-01") if values.dtype.kind == "M" else values
    return spans / np.timedelta64(1, "D")


def _days_of_objects(column: pd.Series, kind: Kind) -> Floats:
    """Convert each distinct value by itself, since pandas' nanoseconds end in the year 2262."""
    positions, distinct = pd.factorize(column.astype(object))
    if kind is Kind.DURATION:
        days = _days(np.array(list(distinct), dtype="timedelta64[us]"))
    else:
        naive = [
            value.replace(tzinfo=None) - value.utcoffset()
            if getattr(value, "tzinfo", None)
            else value
            for value in distinct
        ]
        days = _days(np.array(naive, dtype="datetime64[us]"))
    return np.append(days, np.nan)[positions]


def to_floats(column: pd.Series) -> Floats:
    """Return numbers, days or codes, with NaN for missing. Never write to it: it may be a view."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _days(column.to_numpy()) if dtype.kind in "mM" else column.to_numpy(dtype=float)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return to_floats(column.dt.tz_convert(None))
    if isinstance(dtype, pd.PeriodDtype):
        return to_floats(column.dt.to_timestamp())
    kind = kind_of(column)
    if kind is Kind.LABELLED:
        return np.array([*(codes_of(column) or ()), np.nan], dtype=float)[column.cat.codes]
    if kind in (Kind.DATE, Kind.DURATION):
        return _days_of_objects(column, kind)
    return column.to_numpy(dtype=float, na_value=np.nan)


def on_clock(column: pd.Series) -> pd.Series:
    """Return times that have a zone as that zone's own clock shows them."""
    return column.dt.tz_localize(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column


def with_zone(instants: pd.Series, zone: str | tzinfo) -> pd.Series:
    """Put UTC times in their zone. If all are midnight there, they are dates and need none."""
    local = instants.dt.tz_localize("UTC").dt.tz_convert(zone)
    clock = on_clock(local)
    return clock if (clock.dropna() == clock.dropna().dt.normalize()).all() else local


def dates_from_seconds(seconds: Floats) -> np.ndarray:
    """Return the dates that lie so many seconds after 1970; NaT where there is none."""
    # Microseconds in 64 bits reach 290,000 years either way.
    known = np.abs(seconds) < 9e12
    whole = np.rint(np.where(known, seconds, 0) * 1e6).astype("datetime64[us]")
    return np.where(known, whole, np.datetime64("NaT", "us"))


def iso_dates(texts: Sequence[str] | np.ndarray) -> np.ndarray | None:
    """Return texts such as 2020-01-31 as dates, or None unless all are.

    Times with a zone become UTC, unless all are midnight there and so stand for dates.
    """
    pattern = re.compile(ISO_DATE)
    if not len(texts) or not all(isinstance(t, str) and pattern.fullmatch(t) for t in texts):
        return None
    try:
        if re.search(r":\d\d(\.\d+)?[Z+-]", "\n".join(texts)):
            clock = np.array(
                [re.sub(r"(Z|[+-]\d\d:?\d\d)$", "", t) if len(t) > 10 else t for t in texts],
                dtype="datetime64[us]",
            )
            if (clock == clock.astype("datetime64[D]")).all():
                return clock
            return (
                pd.to_datetime(list(texts), format="ISO8601", utc=True).tz_convert(None).to_numpy()
            )
        return np.array(texts, dtype="datetime64[us]")
    except ValueError:
        return None


def text_as_dates(column: pd.Series) -> pd.Series | None:
    """Return dates held as text as dates, if they can be read one way only; otherwise None."""
    if kind_of(column) is not Kind.FACTOR:
        return None
    positions, distinct = pd.factorize(column)
    dates = iso_dates(list(distinct))
    if dates is None and len(readings := date_readings(list(distinct))) == 1:
        (dates,) = readings.values()
    if dates is None:
        return None
    values = np.append(dates, np.datetime64("NaT", "us"))[positions]
    return pd.Series(values, column.index, name=column.name)


def distinct_names(names: Sequence[Hashable]) -> list[Hashable]:
    """Add its position from 1 to every copy of a repeated name, so that none wins in silence."""
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name}...{k}" for k, name in enumerate(names, 1)]


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column holds real numbers or booleans, whatever its dtype."""
    return kind_of(column) is Kind.NUMBER
