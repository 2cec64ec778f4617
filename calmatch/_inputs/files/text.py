"""Delimited text: its encoding, its delimiter and its records."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.files.grid import SAMPLE_ROWS, Record, frame_from_records
from calmatch._inputs.files.settings import Settings, flag

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference: a comma may be a decimal mark, and a space may be anything.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _marked_encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _decode(data: bytes, encoding: str | None) -> str:
    chosen = encoding or _marked_encoding(data)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise CalmatchError(f"The encoding {chosen!r} is unknown. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or chosen != "utf-8":
            raise CalmatchError(f"Line {line} is not {chosen}. Pass {flag('encoding')}.") from None
        # Each byte keeps a character of its own, so levels stay distinct in any code page.
        windows = {k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 160)}
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(windows)
        if "\0" not in text:
            warn(
                DataWarning,
                f"Line {line} is not UTF-8, so the file was read as Windows-1252. Numbers are "
                f"unaffected; if names look wrong, pass {flag('encoding', 'cp1250')}.",
            )
    if "\0" in text:
        raise CalmatchError("It is not text, nor a format that calmatch reads. Save it as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell a stray quote from a real cell of several lines, by a row's worth of delimiters."""
    return any("\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 2) for cell in cells)


def _records(text: str, delimiter: str) -> Iterator[Record]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # write.table puts a backslash before a quote, where write.csv doubles it.
    escape = "\\" if re.search(r'\\"[^"\r\n' + re.escape(delimiter) + "]", text) else None
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, escapechar=escape)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise CalmatchError(
            f"Line {line:,} opens a quote that swallows later rows. Close or remove it."
        ) from None


def _fit(text: str, delimiter: str) -> tuple[bool, float, bool, int]:
    """Rank a delimiter by how evenly it cuts the first rows."""
    widths = []
    with suppress(CalmatchError):
        for _, cells in itertools.islice(_records(text, delimiter), SAMPLE_ROWS):
            widths += [len(cells)] if any(cells) else []
    width, rows = Counter(widths[::-1] or [1]).most_common(1)[0]
    # R's write.table gives the header one cell fewer than the rows.
    rows += (
        width in widths and widths.index(width) > 0 and widths[widths.index(width) - 1] == width - 1
    )
    return width > 1, rows / max(len(widths), 1), delimiter != " ", width


def read_text(data: bytes, settings: Settings) -> pd.DataFrame:
    """Read delimited text, however it was saved."""
    text, delimiter = _decode(data, settings.encoding), settings.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        start = text[: 2**22]
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(start, candidate))
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise CalmatchError(
            f"The delimiter must be one character, tab or space, not {delimiter!r}."
        )
    return frame_from_records(_records(text, delimiter), settings, semicolons=delimiter == ";")
