"""The forms in which users get tables and documents: text, data frames and files."""

import copy
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import ClassVar, Self

import pandas as pd

from calmatch._base.errors import CalmatchError, import_extra
from calmatch._base.files import write_atomically
from calmatch._base.types import FilePath, Foreign
from calmatch._presentation.documents import Block, Document
from calmatch._presentation.export import as_csv
from calmatch._presentation.html_writer import as_fragment, as_page, table_as_page
from calmatch._presentation.tables import Table
from calmatch._presentation.text_writer import INDENT, as_prose, as_text, table_as_text
from calmatch._presentation.word_writer import as_word

_OTHER_FORMATS = "pdf doc rtf odt md tex txt csv xls xlsx json ppt pptx png jpg jpeg svg"


class Summary(str):
    """Text that shows without quotes at a prompt, and as tables in a notebook."""

    _markup: str | None = None

    @classmethod
    def of(cls, document: Document) -> Self:
        """Write a document."""
        summary = cls(as_text(document))
        summary._markup = as_fragment(document)
        return summary

    @classmethod
    def of_prose(cls, blocks: Sequence[Block]) -> Self:
        """Write paragraphs without breaking their lines, to be pasted into a manuscript."""
        summary = cls(as_prose(blocks))
        summary._markup = as_fragment(Document("", blocks))
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._markup or f"<pre>{escape(self)}</pre>"


def _plain_frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame(
        [[str(value) for value in row.cells] for row in table.rows],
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


_TABLE_WRITERS: dict[str, Callable[[Table], str | bytes]] = {
    ".csv": table_as_csv,
    ".html": table_as_page,
    ".htm": table_as_page,
    ".docx": lambda table: as_word(Document("", [table])),
}


def table_file(table: Table, path: FilePath) -> str | bytes:
    """Return the content of a table's file, by the path's ending."""
    if (writer := _TABLE_WRITERS.get(Path(path).suffix.lower())) is None:
        raise CalmatchError(
            f"A table is saved as .csv, .html or .docx, so {path} would be misnamed."
        )
    return writer(table)


def is_word(path: FilePath | None) -> bool:
    """Tell whether a path asks for a Word file."""
    return path is not None and Path(path).suffix.lower() == ".docx"


def check_report_path(path: FilePath | None) -> None:
    """Refuse, before any work, a format that we cannot write."""
    if path is not None and Path(path).suffix.lower().lstrip(".") in _OTHER_FORMATS.split():
        raise CalmatchError(
            f"The report is HTML or Word, so {path} would be misnamed. End it in .html or .docx."
        )
    if is_word(path):
        import_extra("docx", "word")


def report_file(document: Document, path: FilePath | None) -> str | bytes:
    """Return the content of a report's file, by the path's ending."""
    return as_word(document) if is_word(path) else as_page(document)


def saved_table(table: Table, path: FilePath | None) -> pd.DataFrame:
    """Return a table's text, and save it if there is a path."""
    if path is not None:
        write_atomically({path: table_file(table, path)})
    return table_frame(table)
