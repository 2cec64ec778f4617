"""Cells of text become numbers, booleans or labels, and what is ambiguous is refused."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._inputs.files.settings import Settings, flag

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", ".", "NULL", "#N/A", "<NA>"})
# Missing only among numbers: other spellings, and Stata's and SAS's special codes.
_MISSING_NUMBER = re.compile(r"(?i)na|n/a|nan|null|#null!|\.[a-z_]")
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
_LARGEST_EXACT_INTEGER = 2**53


def clean(cell: str) -> str:
    """Trim a cell, and give its accents and odd spaces one spelling."""
    if not cell.isascii():
        cell = re.sub("[\u00a0\u2009\u202f]", " ", unicodedata.normalize("NFC", cell))
        cell = re.sub("[\u200b\ufeff]", "", cell)
    return cell.strip()


def _readings(cell: str) -> tuple[float, float]:
    """Read a cell with a decimal point and with a decimal comma; NaN where it is no number."""
    parts = _AFFIXES.fullmatch(cell.replace("\u2212", "-"))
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

    def __init__(self, name: str, cells: pd.Series, missing: Collection[str]) -> None:
        self.name = name
        self.codes, distinct = pd.factorize(cells)
        self.cells = np.array([clean(cell) for cell in distinct], dtype=object)
        self.counts = np.bincount(self.codes)
        self.missing = np.array([cell in missing for cell in self.cells])
        self.readings = np.array([_readings(cell) for cell in self.cells])
        self.readings[self.missing] = np.nan
        self.readable = ~np.isnan(self.readings)
        self.numbers = self.readable.any(axis=1)
        self.words = ~(self.numbers | self.missing)
        self.words[self.words] = [
            not _MISSING_NUMBER.fullmatch(cell) for cell in self.cells[self.words]
        ]

    @property
    def numeric(self) -> bool:
        numbers, words = (self.counts[which].sum() for which in (self.numbers, self.words))
        return bool(numbers >= words or self.numbers.sum() > max(10, self.words.sum()))

    @property
    def votes(self) -> Any:
        """Count the cells that only a decimal point explains, and only a comma."""
        return self.counts @ (self.readable & ~self.readable[:, ::-1])


class Interpreter:
    """Types the columns of one file. `lines` holds each row's line number."""

    def __init__(self, settings: Settings, lines: Sequence[int], semicolons: bool) -> None:
        self.settings, self.lines, self.semicolons = settings, lines, semicolons

    def doubtful(self, quick: pd.DataFrame, sample: list[list[str]]) -> list[str]:
        """Name the columns whose quick reading cannot be trusted."""
        settings = self.settings
        if unknown := set(settings.text_columns) - set(quick.columns):
            raise CalmatchError(f"It has no column {listing(unknown)} to keep as text.")
        words = [name for name, column in quick.items() if column.dtype.kind not in "if"]
        commas = any(
            quick[name].astype(str).str.contains(r"^[^a-zA-Z]*\d,\d").any() for name in words
        )
        if commas or self.semicolons or settings.decimal == "," or settings.na_values:
            return list(quick.columns)
        return [
            name
            for k, name in enumerate(quick.columns)
            if name in words
            or name in settings.text_columns
            or (quick[name].dtype.kind == "f" and quick[name].abs().max() >= _LARGEST_EXACT_INTEGER)
            or any(re.fullmatch(r"0\d+", cells[k]) for cells in sample if len(cells) > k)
        ]

    def convert(
        self, texts: pd.DataFrame, quick: pd.DataFrame, lenient: set[str]
    ) -> dict[str, Any]:
        """Type columns of text. One that is `lenient`, or not used, stays text if in doubt."""
        missing = MISSING | set(self.settings.na_values)
        columns = [_Column(str(name), cells, missing) for name, cells in texts.items()]
        votes = sum((column.votes for column in columns if column.numeric), np.zeros(2))
        converted = {}
        for column in columns:
            matters = self.settings.matters(column.name) and column.name not in lenient
            values = None
            if column.numeric and column.name not in self.settings.text_columns:
                try:
                    values = self._numbers(column, votes, matters, quick[column.name])
                except CalmatchError:
                    if matters:
                        raise
            converted[column.name] = _labels(column, matters) if values is None else values
        return converted

    def _first(self, column: _Column, which: Any) -> str:
        row = int(np.argmax(which[column.codes]))
        more = column.counts[which].sum() - 1
        return (
            f"Line {self.lines[row]:,} has {column.cells[column.codes[row]]!r} in the number "
            f"column {column.name!r}" + (f" (and {more:,} more like it)" if more else "")
        )

    def _notation(self, column: _Column, file_votes: Any) -> int:
        """Return 0 for a decimal point and 1 for a comma, on the nearest evidence."""
        if self.settings.decimal is not None:
            return ".,".index(self.settings.decimal)
        if column.votes.any():
            return int(column.votes.argmax())
        differ = column.numbers & (column.readings[:, 0] != column.readings[:, 1])
        if not differ.any():
            return 0
        if np.count_nonzero(file_votes) == 1:
            return int(file_votes.argmax())
        if not (self.semicolons or file_votes.any() or "," in "".join(column.cells[differ])):
            return 0
        raise CalmatchError(
            f"{self._first(column, differ)}, where the mark could be a decimal or group thousands. "
            f"Name the decimal mark with {flag('decimal')}."
        )

    def _numbers(self, column: _Column, file_votes: Any, matters: bool, quick: pd.Series) -> Any:
        if column.words.any():
            raise CalmatchError(
                f"{self._first(column, column.words)}. Correct it, mark it as missing with "
                f"{flag('na_values')}, or keep the column as text with {flag('text_columns')}."
            )
        notation = self._notation(column, file_votes)
        values = column.readings[:, notation]
        if (stray := column.numbers & np.isnan(values)).any():
            raise CalmatchError(
                f"{self._first(column, stray)}, but its decimal mark is {'.,'[notation]!r}. "
                f"Correct it, or pass {flag('decimal')}."
            )
        numbers = column.cells[column.numbers]
        percent = np.array([cell.endswith("%") for cell in column.cells])
        if 0 < percent.sum() < len(numbers):
            raise CalmatchError(
                f"{self._first(column, percent)}, among cells without %. Use one form."
            )
        if percent.any() and matters:
            warn(DataWarning, f"Read the percentages in {column.name!r} as fractions: 50% is 0.5.")
        # Identifiers must come out as they went in: keep leading zeros and long runs of digits.
        if quick.dtype.kind in "iu" and np.abs(values).max() >= _LARGEST_EXACT_INTEGER:
            return quick
        if not matters and any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in numbers):
            return None
        whole = np.all((values == np.floor(values)) & (np.abs(values) < _LARGEST_EXACT_INTEGER))
        return values[column.codes].astype(np.int64 if whole else float)


def _labels(column: _Column, matters: bool) -> Any:
    present = column.cells[~column.missing]
    spellings: dict[str, str] = {}
    for cell in sorted(present):
        spellings.setdefault(cell.casefold(), cell)
    cells = np.where(column.missing, None, column.cells)  # type: ignore[call-overload]
    if spellings.keys() <= _TRUTH.keys():
        truths = pd.array([cell and _TRUTH[cell.casefold()] for cell in cells], dtype="boolean")
        return truths[column.codes] if column.missing.any() else truths.to_numpy(bool)[column.codes]
    if spellings.keys() <= _SAME_IN_ANY_CASE:
        cells[~column.missing] = [spellings[cell.casefold()] for cell in present]
    elif matters and (odd := sorted(set(present) - set(spellings.values()))):
        warn(
            DataWarning,
            f"{column.name!r} has labels that differ only in case, such as {odd[0]!r} and "
            f"{spellings[odd[0].casefold()]!r}. As covariate levels they stay apart.",
        )
    if column.numeric:
        # Numbers kept as text are labels, and must not be taken for a mistyped number column.
        return pd.Categorical(cells[column.codes])
    return pd.Series(cells[column.codes])
