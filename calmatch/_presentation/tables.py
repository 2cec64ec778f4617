"""Tables as data. A cell keeps its numbers, and becomes text only when it is written."""

import itertools
import math
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.types import Foreign
from calmatch._base.wording import Facts, count, journal_p, number, p_value_in_words


class _Formatter(string.Formatter):
    """Adds "count", three formats of p-values, "date", and "3s" for three significant digits."""

    def format_field(self, value: Foreign, format_spec: str) -> str:
        if format_spec == "count":
            return count(value)
        if format_spec == "p":
            return "" if math.isnan(value) else p_value_in_words(value)
        if format_spec == "p3":
            return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
        if format_spec == "journal_p":
            return journal_p(value)
        if format_spec == "date":
            return str(np.datetime64(math.floor(value), "D"))
        if format_spec[:-1].isdigit() and format_spec.endswith("s"):
            return number(value, int(format_spec[:-1]))
        # A journal has a minus sign, and no -0.00.
        text = format(value, format_spec)
        return text.replace("-", "\u2212") if format_spec.startswith("z") else text


class Cell(NamedTuple):
    """Values, and the template that shows them."""

    template: str
    values: tuple[float | str, ...] = ()

    def __str__(self) -> str:
        return _Formatter().format(self.template, *self.values)


def cell(template: str, *values: float | str) -> Cell:
    """Make a cell."""
    return Cell(template, values)


BLANK = Cell("")


class Column(NamedTuple):
    """A heading, the heading that it shares with its neighbours, and its name in a data frame."""

    label: str
    group: str = ""
    key: str = ""


class Row(NamedTuple):
    """A label and its cells. A factor's levels are indented."""

    label: str
    cells: Sequence[Cell]
    indented: bool = False


@dataclass(frozen=True, kw_only=True)
class Table:
    """Rows under columns. A table of facts has one column of prose, and no headings."""

    rows: Sequence[Row]
    columns: Sequence[Column] = ()
    corner: str = ""
    caption: str = ""
    note: str = ""
    kind: Literal["facts", "numbers", "balance", "effects", "outcomes"] = "numbers"
    # A word for its file's name, if it is one of a manuscript's.
    name: str = ""

    @property
    def title(self) -> str:
        """The caption without any number, for a report that numbers its tables itself."""
        return re.sub(r"^Table \d+\. ", "", self.caption)

    def without_blank_columns(self) -> "Table":
        """Drop the columns that no row fills, and fill the rows that only have a label."""
        used = [
            j
            for j in range(len(self.columns))
            if any(row.cells and row.cells[j] != BLANK for row in self.rows)
        ]
        rows = [
            row._replace(cells=[row.cells[j] if row.cells else BLANK for j in used])
            for row in self.rows
        ]
        return replace(self, rows=rows, columns=[self.columns[j] for j in used])

    def is_heading(self, row: Row) -> bool:
        """Tell whether a row only names the outcome of those below it, and may span the table."""
        return self.kind == "outcomes" and not row.indented

    def groups(self) -> list[tuple[str, int]]:
        """Return each shared heading with the number of its columns; nothing if there are none."""
        runs = itertools.groupby(column.group for column in self.columns)
        spans = [(group, len(list(columns))) for group, columns in runs]
        return spans if any(group for group, _ in spans) else []


def facts_table(facts: Facts) -> Table:
    """Set labelled facts in two columns."""
    return Table(rows=[Row(label, [cell("{}", text)]) for label, text in facts], kind="facts")


def frame_table(frame: pd.DataFrame, template: str, caption: str = "") -> Table:
    """Show a frame of numbers, all in one format."""
    return Table(
        rows=[
            Row(str(label), [BLANK if np.isnan(v) else cell(template, v) for v in values])
            for label, *values in frame.itertuples()
        ],
        columns=[Column(str(name)) for name in frame.columns],
        corner=str(frame.index.name or ""),
        caption=caption,
    )
