"""One sheet of an Excel or OpenDocument workbook, read by the rules for text."""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from calmatch._base.errors import CalmatchError, import_extra
from calmatch._inputs import limits
from calmatch._inputs.files.grid import frame_from_records
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.files.unpack import Content

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>')
# The reader lays out a sheet's whole rectangle, so a large one must be this well filled.
_LARGEST_SPARSE_AREA, _LEAST_FILLED = 5_000_000, 0.01


class _Extent(NamedTuple):
    rows: int
    columns: int
    filled: int


def _column_number(letters: bytes) -> int:
    return sum(26**k * (letter - ord("A") + 1) for k, letter in enumerate(reversed(letters)))


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    return next((v for key, v in element.items() if key.rpartition("}")[2] == name), default)


def _xlsx_extents(archive: zipfile.ZipFile) -> Iterator[tuple[str, _Extent]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets[_attribute(sheet, "id")]
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        letters, last_row, filled = set(), b"0", 0
        for cell in _FILLED_CELL.finditer(xml):
            letters.add(cell[1])
            last_row, filled = cell[2], filled + 1
        yield (
            sheet.get("name", ""),
            _Extent(int(last_row), max(map(_column_number, letters), default=0), filled),
        )


def _ods_extents(archive: zipfile.ZipFile) -> Iterator[tuple[str, _Extent]]:
    for table in ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table"):
        line = rows = columns = filled = 0
        for row in table.iterfind(".//{*}table-row"):
            line, place = line + int(_attribute(row, "number-rows-repeated", "1")), 0
            for cell in row:
                place += int(_attribute(cell, "number-columns-repeated", "1"))
                if _attribute(cell, "value-type"):
                    rows, columns, filled = line, max(columns, place), filled + 1
        yield _attribute(table, "name"), _Extent(rows, columns, filled)


def _stray_cells(content: Content) -> dict[str, CalmatchError]:
    """Find the sheets that are too large to lay out. An .xls sheet cannot be."""
    if content.suffix == ".xls":
        return {}
    with content.open() as stream, zipfile.ZipFile(stream) as archive:
        extents = dict((_xlsx_extents if content.suffix == ".xlsx" else _ods_extents)(archive))
    return {
        name: CalmatchError(
            f"Sheet {name!r} has only {filled:,} filled cells, but they reach row {rows:,} and "
            f"column {columns:,}, past the limit for so empty a sheet. Delete the stray cells."
        )
        for name, (rows, columns, filled) in extents.items()
        if rows * columns > max(_LARGEST_SPARSE_AREA, filled / _LEAST_FILLED)
    }


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    if not isinstance(value, float):
        return str(value)
    text = repr(value).removesuffix(".0")
    # With a fourth decimal, the mark cannot be mistaken for a thousands separator.
    padding = "0" * (text[-4:-3] == "." and "e" not in text)
    return text.replace(".", decimal) + padding


def read_workbook(content: Content, settings: Settings) -> pd.DataFrame:
    """Read the one sheet that holds something, or the one that the caller named."""
    calamine, too_large = import_extra("python_calamine", "io"), _stray_cells(content)
    if too_large and content.suffix == ".ods":
        # Every sheet of this format is laid out on opening.
        raise next(iter(too_large.values()))
    try:
        with content.open() as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
    except calamine.PasswordError:
        raise CalmatchError("It is password-protected. Save a copy without one.") from None
    worksheets = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    if settings.table not in worksheets:
        worksheets = [n for n in worksheets if n in too_large or book.get_sheet_by_name(n).height]
    name = settings.choose(worksheets, "sheet")
    if name in too_large:
        raise too_large[name]
    sheet, decimal = book.get_sheet_by_name(name), settings.decimal or "."
    limits.check_shape(sheet.height, sheet.width)
    rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
    records = ((line, [_as_text(value, decimal) for value in row]) for line, row in rows)
    return frame_from_records(records, settings, delimiter="")
