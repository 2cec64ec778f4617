"""Rows of cells, from text or a spreadsheet, become a frame: find the header, check each row."""

import csv
import io
import itertools
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.progress import track
from calmatch._inputs.column_types import distinct_names
from calmatch._inputs.files.cells import clean, looks_numeric
from calmatch._inputs.files.parse import ROW_NAMES, Rectangle, typed_frame
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.files.unpack import Content
from calmatch._inputs.limits import check_shape
from calmatch._inputs.totals import NAMES_A_TOTAL, summed_columns

# A line number and the cells that start on it.
Record = tuple[int, list[str]]
# Enough to find the header under any title, and the notation of nearly any column.
SAMPLE_ROWS = 200
# The size limits are checked after each so many rows.
_ROWS_BETWEEN_CHECKS = 4096


@dataclass(frozen=True, kw_only=True)
class Header:
    """The column names, and the first rows under them."""

    names: list[str]
    rows: list[Record]
    # Whether it has no cell for the row names, as R's write.table leaves it.
    is_short: bool


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _header_position(sample: list[Record], header_row: int | None) -> int:
    if header_row is not None:
        lines = [line for line, _ in sample]
        if lines[0] != header_row:
            raise CalmatchError(f"Line {header_row} is empty, so it cannot be the header.")
        return 0
    width = Counter(len(cells) for _, cells in reversed(sample)).most_common(1)[0][0]
    fullest = max(_filled(cells) for _, cells in sample)
    for k, (_, cells) in enumerate(sample):
        full = len(cells) >= width - 1 and _filled(cells) > fullest / 2
        # A shorter row above a row of words above numbers is a title, not R's header.
        numeric = [any(map(looks_numeric, below)) for _, below in sample[k + 1 : k + 3]]
        above_header = _filled(cells) < fullest and numeric == [False, True]
        if full and not (above_header and _filled(sample[k + 1][1]) > _filled(cells)):
            return k
    return 0


def _names(header: Record, rows: list[Record], settings: Settings) -> list[str]:
    line, cells = header
    names = [clean(cell) for cell in cells]
    if settings.header_row is None and rows and sum(map(looks_numeric, names)) > _filled(names) / 2:
        raise CalmatchError(
            f"Line {line} holds numbers, not column names. Add a header or, if these are the "
            f"names, pass {flag('header_row', str(line))}."
        )
    longer = [cells for _, cells in rows if len(cells) == len(names) + 1]
    # An empty last cell is a trailing delimiter, and not the end of a row that R has named.
    if len(longer) > len(rows) / 2 and all(cells[-1].strip() for cells in longer):
        names.insert(0, "")
    while names and not names[-1] and not any(_filled(row[len(names) - 1 :]) for _, row in rows):
        names.pop()
    names = [name or (f"column {k + 1}" if k else ROW_NAMES) for k, name in enumerate(names)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if any(map(settings.matters, repeated)):
        warn(
            DataWarning,
            f"Line {line} names more than one column {listing(repeated)}, so each copy has its "
            f"position added, as in '{repeated[0]}...{names.index(repeated[0]) + 1}'.",
        )
    return [str(name) for name in distinct_names(names)]


def is_note(cells: list[str], width: int) -> bool:
    """Tell whether a row is a lone remark, which is skipped if no data follow it."""
    return width > 2 and not "".join(cells[1:]).strip() and not looks_numeric(cells[0])


def is_total(cells: list[str]) -> bool:
    """Tell whether a row starts with a word such as Total, and has only numbers after it."""
    first, *rest = [cell for cell in cells if cell.strip()] or [""]
    return bool(NAMES_A_TOTAL(first)) and all(map(looks_numeric, rest))


def _data_rows(records: Iterable[Record], width: int, lines: "array[int]") -> Iterator[list[str]]:
    """Yield the rows, checking their width; notes below the last one are skipped and reported."""
    notes: list[Record] = []
    # A word that also starts a row among the data is a label, such as a total hip replacement.
    total_is_a_label = False
    for record in track(records, "reading rows"):
        if is_note(record[1], width) or (not total_is_a_label and is_total(record[1])):
            notes.append(record)
            continue
        total_is_a_label = total_is_a_label or any(is_total(cells) for _, cells in notes)
        for line, row in (*notes, record):
            if len(row) < width or (len(row) > width and _filled(row[width:])):
                raise CalmatchError(
                    f"Line {line:,} has {len(row)} cell(s), but the header has {width}. Mend that "
                    f"line, or pass {flag('delimiter')} or {flag('header_row')}."
                )
            lines.append(line)
            yield row[:width]
        notes.clear()
        if len(lines) % _ROWS_BETWEEN_CHECKS == 1:
            check_shape(len(lines), width)
    _report_skipped(notes, "below the table", "")


def _report_skipped(records: list[Record], place: str, remedy: str) -> None:
    if records:
        first = " ".join(records[0][1]).strip()[:40]
        warn(DataWarning, f"Skipped {len(records)} line(s) {place}, starting {first!r}.{remedy}")


def _read_header(filled: Iterator[Record], settings: Settings) -> Header:
    sample = []
    for record in itertools.islice(filled, SAMPLE_ROWS):
        check_shape(0, len(record[1]))
        sample.append(record)
    if not sample:
        raise CalmatchError("It holds no table. Check the file.")
    at = _header_position(sample, settings.header_row)
    _report_skipped(
        sample[:at], "above the header", f" If that is wrong, pass {flag('header_row')}."
    )
    rows = sample[at + 1 :]
    names = _names(sample[at], rows, settings)
    if not rows:
        raise CalmatchError("It has a header but no rows. Check the file.")
    return Header(names=names, rows=rows, is_short=len(sample[at][1]) < len(names))


def _made_regular(header: Header, rest: Iterable[Record]) -> Rectangle:
    """Check each row, and write them all out as plain CSV."""
    lines, regular = array("q"), io.BytesIO()
    stream = io.TextIOWrapper(regular, "utf-8", newline="")
    rows = _data_rows(itertools.chain(header.rows, rest), len(header.names), lines)
    csv.writer(stream, delimiter="\t").writerows(rows)
    stream.flush()
    if not lines:
        raise CalmatchError("It has a header but no rows. Check the file.")
    content = Content(regular.getvalue())
    return Rectangle(
        content=content, skipped=0, separator="\t", names=header.names, lines=lambda: lines
    )


def _with_row_names(frame: pd.DataFrame, header: Header) -> pd.DataFrame:
    labels = frame.pop(ROW_NAMES)
    if labels.is_unique and labels.notna().all():
        frame.index = pd.Index(labels.array)
    elif header.is_short:
        raise CalmatchError(
            "The header has one cell fewer than the rows, whose first cells are not row "
            "names. Add the missing name."
        )
    elif labels.notna().any():
        frame.insert(0, "column 1", labels)
    return frame


def frame_from_records(
    records: Iterable[Record],
    settings: Settings,
    delimiter: str,
    as_it_is: Callable[[Header], Rectangle | None] = lambda _: None,
) -> pd.DataFrame:
    """Build a typed frame. Empty rows are ignored, and R's row names become the index.

    `as_it_is` offers the file itself to pandas, if its rows need no mending.
    """
    first_line = settings.header_row or 1
    filled = (r for r in records if r[0] >= first_line and "".join(r[1]).strip())
    header = _read_header(filled, settings)
    if header.names[0] == ROW_NAMES and settings.used is not None:
        settings = replace(settings, used={*settings.used, ROW_NAMES})
    rectangle = as_it_is(header) or _made_regular(header, filled)
    width = len(header.names)
    sample = [cells for _, cells in header.rows if not (is_note(cells, width) or is_total(cells))]
    frame = typed_frame(rectangle, sample, settings, delimiter)
    if summed := summed_columns(frame):
        warn(DataWarning, f"Skipped the last row, which holds the totals of {listing(summed)}.")
        frame = frame.iloc[:-1]
    return _with_row_names(frame, header) if header.names[0] == ROW_NAMES else frame
