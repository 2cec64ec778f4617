"""Delimited text: its encoding, its delimiter and its records."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.files.grid import (
    SAMPLE_ROWS,
    Header,
    Record,
    frame_from_records,
    is_note,
    is_total,
)
from calmatch._inputs.files.parse import Rectangle
from calmatch._inputs.files.r.unserialize import decode_as_windows
from calmatch._inputs.files.regular import regular_rows
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.files.unpack import Content
from calmatch._inputs.limits import check_shape

# A file is scanned in pieces of this size, which stay in cache.
_PIECE = 2**18
_OTHER_TEXT = {r'\s*(\[\s*)?\{\s*"': "JSON", r"\s*<(\?xml|!DOCTYPE|html|table)": "XML or HTML"}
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
        text = decode_as_windows(data.removeprefix(codecs.BOM_UTF8))
        if "\0" not in text:
            warn(
                DataWarning,
                f"Line {line} is not UTF-8, so the file was read as Windows-1252. Numbers are "
                f"unaffected; if names look wrong, pass {flag('encoding', 'cp1250')}.",
            )
    if "\0" in text:
        raise CalmatchError("It is not text, nor a format that calmatch reads. Save it as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _is_plain_utf8(content: Content) -> bool:
    """Tell whether the bytes can be parsed as they are: UTF-8 text without an escaped quote."""
    with content.open() as stream:
        while piece := stream.read(_PIECE) + stream.readline():
            if b"\0" in piece or b"\x1a" in piece or (b"\\" in piece and b'\\"' in piece):
                return False
            try:
                piece.isascii() or piece.decode()
            except UnicodeDecodeError:
                return False
    return True


def _with_doubled_quotes(text: str, delimiter: str) -> str:
    """Rewrite write.table's escaped quotes as write.csv's, and keep every other backslash."""
    edge = rf"{re.escape(delimiter)}\r\n"
    if not re.search(rf'\\"[^"{edge}]|\\""(?![^{edge}])', text):
        return text
    quoted_cell = rf'(?<![^{edge}])"((?:[^"\\]++|\\"|\\)*+)"(?![^{edge}])'
    return re.sub(quoted_cell, lambda cell: '"' + cell[1].replace('\\"', '""') + '"', text)


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell a stray quote from a real note of several lines: only the former holds whole rows."""
    for place, cell in enumerate(cells):
        later = [line.split(delimiter) for line in cell.rstrip("\n").split("\n")[1:]]
        rows = [row for row in later if len(row) >= max(len(cells), 2)]
        if later and len(later[-1]) == place + 1 > 1:
            rows.append(later[-1])
        has_number = any(re.fullmatch(r"-?[\d.]+", piece) for row in rows for piece in row)
        is_prose = delimiter == " " or any(piece[:1] == " " for row in rows for piece in row)
        if rows and not is_prose and (has_number or len(later) > 1):
            return True
    return False


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # One more line shows whether a quote is still open at the end.
    reader = csv.reader(
        itertools.chain(lines, ["\0\n"]), delimiter=delimiter, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if reader.line_num > line and ("\0" in cells[-1] or _swallows_rows(cells, delimiter)):
                raise csv.Error
            if line > 1 or not re.fullmatch("sep=.?", delimiter.join(cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise CalmatchError(
            f"Line {line:,} opens a quote that swallows later rows. Close or remove it."
        ) from None


def _records_of(content: Content, delimiter: str) -> Generator[Record, None, None]:
    with io.TextIOWrapper(content.open(), "utf-8-sig") as lines:
        yield from _records(lines, delimiter)


def _fit(text: str, delimiter: str) -> tuple[bool, float, bool, int]:
    """Rank a delimiter by how evenly it cuts the first rows."""
    widths: list[int] = []
    if delimiter not in text:
        return False, 0.0, False, 1
    lines = io.StringIO(_with_doubled_quotes(text, delimiter), newline=None)
    with suppress(CalmatchError):
        for _, cells in itertools.islice(_records(lines, delimiter), SAMPLE_ROWS):
            widths += [len(cells)] if any(cells) else []
    width, rows = Counter(widths[::-1] or [1]).most_common(1)[0]
    # R's write.table gives the header one cell fewer than the rows.
    first = widths.index(width) if widths else 0
    rows += first > 0 and widths[first - 1] == width - 1
    return width > 1, rows / max(len(widths), 1), delimiter != " ", width


def _delimiter(start: str, given: str | None) -> str:
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', start)
    chosen = given or (declared and declared[1]) or max(_DELIMITERS, key=partial(_fit, start))
    delimiter = _DELIMITER_NAMES.get(chosen, chosen)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise CalmatchError(
            f"The delimiter must be one character, tab or space, not {delimiter!r}."
        )
    return delimiter


def _as_it_is(content: Content, delimiter: str, header: Header) -> Rectangle | None:
    first_line, width = header.rows[0][0], len(header.names)
    with content.open() as stream:
        above = b"".join(stream.readline() for _ in range(first_line - 1))
        if header.is_short and delimiter in ",;" and stream.read(1) != b'"':
            warn(
                DataWarning,
                "The header has one cell fewer than the rows, so their first cells were read as "
                "row names, as R does. If a later column lacks its name, add it.",
            )
        stream.seek(len(above))
        rows = regular_rows(stream, delimiter, width)
        stream.seek(max(stream.tell() - _PIECE, 0))
        last_line = stream.read().rstrip(b"\r\n").rpartition(b"\n")[2].decode(errors="ignore")
    # pandas counts the lines above otherwise if one ends in a bare return or inside a quote.
    odd_quotes = any(line.count(b'"') % 2 for line in above.split(b"\n"))
    if not rows or odd_quotes or re.search(b"\r(?!\n)", above):
        return None
    last_row = next(csv.reader([last_line], delimiter=delimiter)) or [""]
    if is_note(last_row, width) or is_total(last_row):
        return None
    check_shape(rows, width)

    def lines() -> list[int]:
        return [
            line for line, cells in _records_of(content, delimiter) if line >= first_line and cells
        ]

    return Rectangle(
        content=content,
        skipped=first_line - 1,
        separator=delimiter,
        names=header.names,
        lines=lines,
    )


def read_text(content: Content, settings: Settings) -> pd.DataFrame:
    """Read delimited text, however it was saved."""
    text = None
    if (
        settings.encoding
        or _marked_encoding(content.read(400)) != "utf-8"
        or not _is_plain_utf8(content)
    ):
        text = _decode(content.read(), settings.encoding)
        content = Content(text.encode())
    with io.TextIOWrapper(content.open(), "utf-8-sig") as stream:
        start = "".join(itertools.islice(stream, SAMPLE_ROWS))
    check_shape(0, 1 + max(start.partition("\n")[0].count(mark) for mark in _DELIMITERS[:-1]))
    for pattern, kind in _OTHER_TEXT.items():
        if re.match(pattern, start):
            raise CalmatchError(f"It is {kind}, which calmatch does not read. Save it as CSV.")
    delimiter = _delimiter(start, settings.delimiter)
    if text is not None and '\\"' in text:
        content = Content(_with_doubled_quotes(text, delimiter).encode())
    del text
    with closing(_records_of(content, delimiter)) as records:
        return frame_from_records(
            records, settings, delimiter, partial(_as_it_is, content, delimiter)
        )
