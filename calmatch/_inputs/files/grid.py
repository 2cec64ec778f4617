"""Rows of cells, from text or a spreadsheet, become a frame: find the header, check each row."""

import csv
import io
import itertools
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.pandas_versions import EXACT_FLOATS
from calmatch._base.progress import track
from calmatch._inputs.files.cells import MISSING, Interpreter, clean, looks_numeric
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.files.unpack import check_shape

# A line number and the cells that start on it.
Record = tuple[int, list[str]]
SAMPLE_ROWS = 200
_ROW_NAMES = "\0row names"


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _header_position(sample: list[Record], header_row: int | None) -> int:
    if header_row is not None:
        lines = [line for line, _ in sample]
        if lines[0] != header_row:
            raise CalmatchError(f"Line {header_row} is empty, so it cannot be the header.")
        return 0
    width = Counter(len(cells) for _, cells in reversed(sample)).most_common(1)[0][0]
    fullest = max(_filled(cells) for _, cells in sample)
    numeric = [any(map(looks_numeric, cells)) for _, cells in sample]
    for k, (_, cells) in enumerate(sample):
        full = len(cells) >= width - 1 and _filled(cells) > fullest / 2
        # A shorter row above a row of words above numbers is a title, not R's header.
        above_header = _filled(cells) < fullest and numeric[k + 1 : k + 3] == [False, True]
        if full and not (above_header and _filled(sample[k + 1][1]) > _filled(cells)):
            return k
    return 0


def _names(header: Record, rows: list[Record]) -> list[str]:
    line, cells = header
    names = [clean(cell) for cell in cells]
    if sum(map(looks_numeric, names)) > _filled(names) / 2 and rows:
        raise CalmatchError(
            f"Line {line} holds numbers, not column names. Add a header, or pass "
            f"{flag('header_row')}."
        )
    longer = [cells for _, cells in rows if len(cells) == len(names) + 1]
    if len(longer) > len(rows) / 2 and any(cells[-1].strip() for cells in longer):
        names.insert(0, "")
    while (
        names and not names[-1] and not any(_filled(cells[len(names) - 1 :]) for _, cells in rows)
    ):
        names.pop()
    names = [name or (f"column {k + 1}" if k else _ROW_NAMES) for k, name in enumerate(names)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise CalmatchError(
            f"Line {line} names more than one column {listing(repeated)}. Rename the copies."
        )
    return names


def _data_rows(records: Iterable[Record], width: int, lines: "array[int]") -> Iterator[list[str]]:
    """Yield the rows, checking their width; notes below the last one are skipped and reported."""
    notes: list[Record] = []
    for record in track(records, "reading rows"):
        cells = record[1]
        if width > 2 and not "".join(cells[1:]).strip() and not looks_numeric(cells[0]):
            notes.append(record)
            continue
        for line, row in (*notes, record):
            if len(row) < width or (len(row) > width and _filled(row[width:])):
                raise CalmatchError(
                    f"Line {line:,} has {len(row)} cell(s), but the header has {width}. Mend that "
                    f"line, or pass {flag('delimiter')} or {flag('header_row')}."
                )
            lines.append(line)
            yield row[:width]
        notes.clear()
        if len(lines) % 4096 == 1:
            check_shape(len(lines), width)
    _report_skipped(notes, "below the table", "")


def _report_skipped(records: list[Record], place: str, remedy: str) -> None:
    if records:
        first = " ".join(records[0][1]).strip()[:40]
        warn(DataWarning, f"Skipped {len(records)} line(s) {place}, starting {first!r}.{remedy}")


def frame_from_records(
    records: Iterable[Record], settings: Settings, *, semicolons: bool = False
) -> pd.DataFrame:
    """Build a typed frame. Empty rows are ignored, and R's row names become the index."""
    first_line = settings.header_row or 1
    filled = (r for r in records if r[0] >= first_line and "".join(r[1]).strip())
    sample = list(itertools.islice(filled, SAMPLE_ROWS))
    if not sample:
        raise CalmatchError("It holds no table. Check the file.")
    at = _header_position(sample, settings.header_row)
    _report_skipped(
        sample[:at], "above the header", f" If that is wrong, pass {flag('header_row')}."
    )
    rows = sample[at + 1 :]
    names = _names(sample[at], rows)
    check_shape(0, len(names))
    lines, regular = array("q"), io.BytesIO()
    stream = io.TextIOWrapper(regular, "utf-8", newline="")
    csv.writer(stream).writerows(_data_rows(itertools.chain(rows, filled), len(names), lines))
    stream.flush()
    if not lines:
        raise CalmatchError("It has a header but no rows. Check the file.")

    def parse(**options: object) -> pd.DataFrame:
        regular.seek(0)
        return pd.read_csv(regular, names=names, index_col=False, keep_default_na=False, **options)  # type: ignore[call-overload]

    # pandas' parser is much faster, and is right wherever the file holds no other notation.
    quick = parse(na_values=list(MISSING), low_memory=False, **EXACT_FLOATS)
    interpreter = Interpreter(settings, lines, semicolons)
    doubtful = interpreter.doubtful(quick, [cells for _, cells in rows])
    texts = parse(usecols=doubtful, dtype=object, na_filter=False) if doubtful else pd.DataFrame()
    row_names = names[0] == _ROW_NAMES
    frame = pd.DataFrame(
        dict(quick.items()) | interpreter.convert(texts, quick, lenient={_ROW_NAMES})
    )
    if row_names:
        labels = frame.pop(_ROW_NAMES)
        if labels.is_unique and labels.notna().all():
            frame.index = pd.Index(labels.array)
        elif len(sample[at][1]) < len(names):
            raise CalmatchError(
                "The header has one cell fewer than the rows, whose first cells are not row "
                "names. Add the missing name."
            )
        elif labels.notna().any():
            frame.insert(0, "column 1", labels)
    return frame
