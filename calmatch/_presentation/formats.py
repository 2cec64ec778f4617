"""The forms in which users get tables and documents: text, data frames and files."""

import copy
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import ClassVar, Self

import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.files import write_atomically
from calmatch._base.types import FilePath, Foreign
from calmatch._presentation.documents import Document
from calmatch._presentation.export import as_csv
from calmatch._presentation.html_writer import as_fragment, as_page, table_as_page
from calmatch._presentation.tables import Table
from calmatch._presentation.text_writer import INDENT, as_text, table_as_text

_OTHER_FORMATS = "pdf doc docx rtf odt md tex txt csv xls xlsx json ppt pptx png jpg jpeg svg"


class Summary(str):
    """Text that shows without quotes at a prompt, and as tables in a notebook."""

    _markup: str | None = None

    @classmethod
    def of(cls, document: Document) -> Self:
        """Write a document."""
        summary = cls(as_text(document))
        summary._markup = as_fragment(document)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._markup or f"<pre>{escape(self)}</pre>"


def _plain_frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame(
        [[str(own) for own in row.cells] for row in table.rows],
        pd.Index([INDENT * row.indented + row.label for row in table.rows], name=table.corner),
        pd.Index([column.key or column.label for column in table.columns]),
    )
    frame.attrs["note"] = table.note
    return frame


class _WholeFrame(pd.DataFrame):
    """A table's text, which prints in full. Whatever is made from it is a plain data frame."""

    _metadata: ClassVar[list[str]] = ["_table"]
    _table: Table

    @classmethod
    def of(cls, table: Table) -> "_WholeFrame":
        frame = cls(_plain_frame(table))
        frame._table, frame.attrs["note"] = table, table.note
        return frame

    def __reduce_ex__(self, protocol: Foreign) -> Foreign:
        plain = pd.DataFrame(self)
        plain.attrs = self.attrs
        return copy.copy, (plain,)

    def __repr__(self) -> str:
        is_unchanged = self.equals(_plain_frame(self._table))
        return table_as_text(self._table) if is_unchanged else self.to_string()

    def _repr_html_(self) -> str:
        is_unchanged = self.equals(_plain_frame(self._table))
        return as_fragment(Document("", [self._table])) if is_unchanged else self.to_html()


def table_frame(table: Table) -> pd.DataFrame:
    """Return a table's text as a data frame, with its note in ``attrs``."""
    return _WholeFrame.of(table)


def table_as_csv(table: Table) -> str:
    """Write a table's text for a spreadsheet."""
    text = as_csv(_plain_frame(table).reset_index(), row_labels=False)
    # Without this mark, Excel reads accents in its own code page.
    return text if text.isascii() else f"\ufeff{text}"


_TABLE_WRITERS = {".csv": table_as_csv, ".html": table_as_page, ".htm": table_as_page}


def table_file(table: Table, path: FilePath) -> str:
    """Return the content of a table's file, by the path's ending."""
    if (writer := _TABLE_WRITERS.get(Path(path).suffix.lower())) is None:
        raise CalmatchError(f"Table 1 is saved as .csv or .html, so {path} would be misnamed.")
    return writer(table)


def check_report_path(path: FilePath | None) -> None:
    """Refuse to write a page under the name of another format."""
    if path is not None and Path(path).suffix.lower().lstrip(".") in _OTHER_FORMATS.split():
        raise CalmatchError(
            f"The report is HTML, so {path} would be misnamed. End it in .html; a browser can "
            "print it as PDF."
        )


def write_report(build: Callable[[], Document], path: FilePath | None) -> str:
    """Return a report's page, and save it if there is a path, which is checked before the work."""
    check_report_path(path)
    page = as_page(build())
    if path is not None:
        write_atomically({path: page})
    return page
