"""Cells of text become numbers, booleans or labels, and what is ambiguous is refused."""

import itertools
import math
import re
import string
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.column_types import iso_dates
from calmatch._inputs.files.labelled import LARGEST_EXACT_INTEGER
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.written_dates import (
    FULL_WIDTH,
    date_readings,
    first_that_is_no_date,
    looks_like_a_date,
    warn_of_next_century,
)

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", ".", "NULL", "#N/A", "<NA>"})
# Missing only among numbers: other spellings, and Stata's and SAS's special codes.
MISSING_NUMBERS = frozenset(
    {"na", "Na", "N/a", "NAN", "Nan", "null", "Null", "#NULL!", "#null!"}
    | {f".{letter}" for letter in string.ascii_letters + "_"}
)
_POINT, _COMMA = 0, 1
# Most words fail this at their first letter, which spares them the full reading.
_MAY_BE_A_NUMBER = re.compile(r"[^a-zA-Z]*(\d|[iI]nf$)").match
_PLAIN_NUMBER = {
    mark: re.compile(rf"[+-]?(?!0\d)\d*\{mark}?\d+([eE][+-]?\d+)?", re.ASCII).fullmatch
    for mark in ".,"
}
_AFFIXES = re.compile(r"([+-]?)[$€£¥]?\s*(.*?)\s*([$€£¥%]?)", re.DOTALL)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NOTATIONS = {
    mark: re.compile(
        rf"(?:(?:[1-9]\d{{0,2}}(?:\{other}\d{{3}})+|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?|[iI]nf",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TRUTH = {"true": True, "false": False}
_SAME_IN_ANY_CASE = {"yes", "no", "y", "n"}
# So many distinct numbers make a number column, however many rows hold some word.
_MANY_NUMBERS = 10
# The first cells of a column nearly always show its decimal mark.
_CELLS_THAT_VOTE = 12
# A factor of any use repeats a level within this many rows.
_MOST_LEVELS_IN_A_SAMPLE = 150


def clean(cell: str) -> str:
    """Trim a cell, and give its accents and odd spaces one spelling."""
    if not cell.isascii():
        cell = re.sub("[\u00a0\u2009\u202f]", " ", unicodedata.normalize("NFC", cell))
        cell = re.sub("[\u200b\ufeff]", "", cell)
    return cell.strip()


def _readings(cell: str) -> tuple[float, float]:
    """Read a cell with a decimal point and with a decimal comma; NaN where it is no number."""
    if not _MAY_BE_A_NUMBER(cell):
        return np.nan, np.nan
    plain = cell if cell.isascii() else cell.translate(FULL_WIDTH).replace("\u2212", "-")
    parts = _AFFIXES.fullmatch(plain)
    assert parts is not None
    digits, scale = _GROUP_SPACE.sub("", parts[2]), 100 if parts[3] == "%" else 1
    point, comma = (
        float(parts[1] + digits.replace(other, "").replace(mark, ".")) / scale
        if _NOTATIONS[mark].fullmatch(digits)
        else np.nan
        for mark, other in (".,", ",.")
    )
    return point, comma


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number in either notation."""
    return not np.isnan(_readings(clean(cell))).all()


class _Column:
    """One column's distinct cells, with both readings of each."""

    def __init__(self, name: str, cells: pd.Series, settings: Settings) -> None:
        self.name = name
        self.codes, spellings = pd.factorize(cells)
        distinct = [clean(cell) for cell in spellings.tolist()]
        if self.codes.min() < 0:
            self.codes[self.codes < 0] = len(distinct)
            distinct.append("")
        self.cells = np.array(distinct, dtype=object)
        self.counts = np.bincount(self.codes)

        def among(words: Collection[str]) -> Bools:
            return np.array([cell in words for cell in distinct])

        declared = among({*settings.codes_for(name), ""})
        self.missing = declared | among(MISSING)
        kept_as_text = name in settings.text_columns
        self.dates = None if kept_as_text else iso_dates(self.cells[~self.missing])

        # Dates in other forms, by each order of day, month and year that fits.
        self.written: dict[str, np.ndarray] = {}
        if self.dates is None and not kept_as_text:
            self.written = date_readings(list(self.cells[~self.missing]), settings.date_order)
        self.readings = np.full((len(distinct), 2), np.nan)
        if self.dates is None and not self.written:
            maybe = [k for k, cell in enumerate(self.cells) if _MAY_BE_A_NUMBER(cell)]
            self.readings[maybe] = np.reshape([_readings(self.cells[k]) for k in maybe], (-1, 2))
        self.readings[self.missing] = np.nan
        self.readable = ~np.isnan(self.readings)
        self.numbers = self.readable.any(axis=1)
        self.words = ~(self.numbers | self.missing | among(MISSING_NUMBERS))
        if kept_as_text and not (self.numeric and self.numbers.any()):
            # Among labels, NA may be Namibia.
            self.missing = declared

    @property
    def shows_order(self) -> bool:
        """Whether its dates are in digits, and fit only one order of day and month."""
        one_way = list(self.written) in (["dmy"], ["mdy"])
        return one_way and not re.search("[a-zA-Z]{3}", self.cells[~self.missing][0])

    @property
    def numeric(self) -> bool:
        numbers, words = (self.counts[which].sum() for which in (self.numbers, self.words))
        return bool(numbers >= words or self.numbers.sum() > max(_MANY_NUMBERS, self.words.sum()))

    @property
    def votes(self) -> Ints:
        """Count the cells that only a decimal point explains, and only a comma."""
        return self.counts @ (self.readable & ~self.readable[:, ::-1]) * self.numeric


def _votes(cells: Sequence[str]) -> Ints:
    """Count a few of the cells that only a decimal point explains, and only a comma."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    votes = np.zeros(2, dtype=np.int64)
    for cell in itertools.islice(marked, _CELLS_THAT_VOTE):
        point, comma = map(math.isnan, _readings(clean(cell)))
        if point != comma:
            votes[_COMMA if point else _POINT] += 1
    mostly_numbers = votes.any() and 2 * sum(
        not _MAY_BE_A_NUMBER(c) for c in cells if c not in MISSING
    ) <= len(cells)
    return votes * mostly_numbers


class Notation:
    """What a sample of rows says about the decimal mark, and about who can read each column."""

    def __init__(
        self, sample: Mapping[str, Sequence[str]], settings: Settings, delimiter: str
    ) -> None:
        self._sample, self._settings, self.delimiter = sample, settings, delimiter
        self._votes = {name: _votes(cells) for name, cells in sample.items()}
        self.votes = sum(self._votes.values(), np.zeros(2, dtype=np.int64))
        commas = delimiter != "," and self.votes[_COMMA] > self.votes[_POINT]
        self.mark = settings.decimal or ("," if commas else ".")
        # Between commas, an unquoted 1.025 is a decimal: whoever groups by points must quote.
        self.uses_points = delimiter == "," and any(
            "." in cell and _PLAIN_NUMBER["."](cell) for cells in sample.values() for cell in cells
        )

    def _distinct(self, name: str) -> set[str]:
        return (
            set(map(str.strip, self._sample[name])) - MISSING - set(self._settings.codes_for(name))
        )

    def is_plain(self, name: str) -> bool:
        """Tell whether a column starts with plain numbers, which pandas reads fastest."""
        cells = self._distinct(name) - MISSING_NUMBERS
        return name not in self._settings.text_columns and all(map(_PLAIN_NUMBER[self.mark], cells))

    def has_special_codes(self, name: str) -> bool:
        """Tell whether a column starts with a code that is missing only among numbers."""
        return not MISSING_NUMBERS.isdisjoint(self._sample[name])

    def is_identifier(self, name: str) -> bool:
        """Tell whether a column starts with many words that all differ, and so are no levels."""
        cells = self._distinct(name)
        all_differ = len(cells) == len(self._sample[name]) > _MOST_LEVELS_IN_A_SAMPLE
        return all_differ and not any(_MAY_BE_A_NUMBER(c) or looks_like_a_date(c) for c in cells)

    def is_sure(self, name: str) -> bool:
        """Tell whether the mark in a column of plain numbers cannot be grouping thousands."""
        chosen = ".,".index(self.mark)
        if self._settings.decimal or self.delimiter == "," or self._votes[name][chosen]:
            return True
        return not self.votes[1 - chosen] and (self.votes[chosen] > 0 or self.delimiter != ";")


class Interpreter:
    """Types the columns that pandas could not. `lines` lists each row's line number."""

    def __init__(
        self,
        settings: Settings,
        notation: Notation,
        lines: Callable[[], Sequence[int]],
        lenient: str,
    ) -> None:
        self.settings, self.notation, self.lines, self.lenient = settings, notation, lines, lenient

    def convert(self, texts: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
        """Type columns of text. One that is not used stays text if in doubt."""
        columns = [_Column(name, cells, self.settings) for name, cells in texts.items()]
        votes = sum((column.votes for column in columns), self.notation.votes)
        converted = {}
        # A column whose days pass 12 shows the order of the file's other dates too.
        orders = {next(iter(c.written)) for c in columns if c.shows_order}
        for column in columns:
            matters = self.settings.matters(column.name) and column.name != self.lenient
            values = None
            if (dates := _dates(column, orders, self.settings.date_order, matters)) is not None:
                values = np.full(len(column.cells), "NaT", dtype=dates.dtype)
                values[~column.missing] = dates
            elif column.numeric and column.name not in self.settings.text_columns:
                try:
                    values = self._numbers(column, votes, matters)
                except _Doubt as doubt:
                    if matters:
                        raise CalmatchError(self._explain(column, doubt)) from None
            converted[column.name] = (
                _labels(column, matters) if values is None else pd.Series(values[column.codes])
            )
        return converted

    def _explain(self, column: _Column, doubt: "_Doubt") -> str:
        row = int(np.argmax(doubt.cells[column.codes]))
        more = column.counts[doubt.cells].sum() - 1
        return (
            f"Line {self.lines()[row]:,} has {column.cells[column.codes[row]]!r} in the number "
            f"column {column.name!r}{f' (and {more:,} more like it)' if more else ''}{doubt.advice}"
        )

    def _mark(self, column: _Column, file_votes: Ints, matters: bool) -> int:
        """Return _POINT or _COMMA, on the nearest evidence."""
        if self.settings.decimal is not None:
            return ".,".index(self.settings.decimal)
        if column.votes.any():
            return int(column.votes.argmax())
        differ = column.numbers & (column.readings[:, _POINT] != column.readings[:, _COMMA])
        marks = "".join(column.cells[differ])
        if not marks or ("," not in marks and self.notation.delimiter in (",", "")):
            return _POINT
        if np.count_nonzero(file_votes) == 1:
            if matters and file_votes[_COMMA] and "." in marks:
                warn(
                    DataWarning,
                    f"Other columns have decimal commas, so the point in {column.name!r} was taken "
                    f"to group thousands, as in {column.cells[differ][0]!r}. If it is a decimal "
                    f"point, pass {flag('decimal')}.",
                )
            return int(file_votes.argmax())
        if not (self.notation.delimiter == ";" or file_votes.any() or "," in marks):
            return _POINT
        raise _Doubt(
            differ,
            ", where the mark could be a decimal or group thousands. Name the decimal mark with "
            f"{flag('decimal')}.",
        )

    def _kept_as_text(self, column: _Column, matters: bool) -> bool:
        """Tell whether cells such as "1,2" stand among numbers that have decimal points."""
        listed = self.notation.uses_points or self.settings.decimal == "."
        if matters:
            reading = "text, since other columns have decimal points" if listed else "decimals"
            warn(
                DataWarning,
                f"Read the cells of {column.name!r} that hold a comma as {reading}. To change "
                f"that, pass {flag('decimal' if listed else 'text_columns')}.",
            )
        return listed

    def _numbers(self, column: _Column, file_votes: Ints, matters: bool) -> Floats | Ints | None:
        """Return the number in each distinct cell, or None if the column is better kept as text."""
        lists = column.votes[_COMMA] > column.votes[_POINT] or (
            column.words.any()
            and any(re.fullmatch(r"\d+(, ?\d+)+", cell) for cell in column.cells[column.words])
        )
        in_doubt = lists and self.notation.delimiter == "," and self.settings.decimal != ","
        if in_doubt and self._kept_as_text(column, matters):
            return None
        if column.words.any():
            raise _Doubt(
                column.words,
                f". Correct it, mark it as missing with {flag('na_values')}, or keep the column "
                f"as text with {flag('text_columns')}.",
            )
        mark = self._mark(column, file_votes, matters)
        values = column.readings[:, mark]
        if (stray := column.numbers & np.isnan(values)).any():
            advice = f"Correct it, or pass {flag('decimal')}."
            raise _Doubt(stray, f", but its decimal mark is {'.,'[mark]!r}. {advice}")
        numbers = column.cells[column.numbers]
        percent = np.array([cell.endswith("%") for cell in column.cells]) & column.numbers
        if 0 < percent.sum() < len(numbers):
            raise _Doubt(percent, ", among cells without %. Use one form.")
        if percent.any() and matters:
            warn(DataWarning, f"Read the percentages in {column.name!r} as fractions: 50% is 0.5.")
        # Identifiers must come out as they went in: keep leading zeros and long runs of digits.
        if not matters and any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in numbers):
            return None
        codes = [_readings(clean(word)) for word in self.settings.codes_for(column.name)]
        listed = [both[1 - mark] if np.isnan(both[mark]) else both[mark] for both in codes]
        values = np.where(np.isin(values, listed), np.nan, values)
        whole = np.all((values == np.floor(values)) & (np.abs(values) < LARGEST_EXACT_INTEGER))
        return values.astype(np.int64) if whole else values


class _Doubt(Exception):
    """Some distinct cells of a number column that cannot be read, and what to do."""

    def __init__(self, cells: Bools, advice: str) -> None:
        self.cells, self.advice = cells, advice


def _dates(
    column: _Column, orders: set[str], order: str | None, matters: bool
) -> np.ndarray | None:
    """Return a column's dates. Where day and month could swap, it stays text with a warning."""
    if column.dates is not None:
        return column.dates
    fitting = list(column.written)
    if len(fitting) > 1 and len(orders) == 1:
        fitting = [order for order in fitting if order in orders]
    present = column.cells[~column.missing]
    if len(fitting) == 1:
        if matters:
            warn_of_next_century(column.name, list(present), column.written[fitting[0]])
        return column.written[fitting[0]]
    if matters and len(present) and all(map(looks_like_a_date, present)):
        if not fitting and (odd := first_that_is_no_date(list(present), order)) is not None:
            warn(
                DataWarning,
                f"{column.name!r} was kept as text, since {odd!r} is no date in the order of its "
                f"other cells. Correct it, mark it as missing with {flag('na_values')}, or give "
                f"the order as dmy, mdy or ymd with {flag('date_order')}.",
            )
            return None
        doubt = "day and month could swap" if fitting else "a century is left out"
        warn(
            DataWarning,
            f"{column.name!r} has dates such as {present[0]!r}, but {doubt}, so it was kept as "
            f"text. Give their order as dmy, mdy or ymd with {flag('date_order')}.",
        )
    return None


def _labels(column: _Column, matters: bool) -> pd.Series:
    present = column.cells[~column.missing]
    cells = np.where(column.missing, None, column.cells)  # type: ignore[call-overload]
    folded = set("\0".join(present).casefold().split("\0")) if len(present) else set()
    if folded <= _TRUTH.keys():
        truths = pd.array([cell and _TRUTH[cell.casefold()] for cell in cells], dtype="boolean")
        return pd.Series(truths[column.codes], dtype="boolean" if column.missing.any() else bool)
    if len(folded) < len(set(present)):
        spellings: dict[str, str] = {}
        for cell in sorted(present):
            spellings.setdefault(cell.casefold(), cell)
        if folded <= _SAME_IN_ANY_CASE:
            cells[~column.missing] = [spellings[cell.casefold()] for cell in present]
        elif matters:
            odd = min(set(present) - set(spellings.values()))
            warn(
                DataWarning,
                f"{column.name!r} has labels that differ only in case, such as {odd!r} and "
                f"{spellings[odd.casefold()]!r}. As covariate levels they stay apart.",
            )
    # Numbers kept as text are labels, and must not be taken for a mistyped number column.
    distinct = pd.Series(cells, dtype="category" if column.numeric else None)
    return pd.Series(distinct.array.take(column.codes))
