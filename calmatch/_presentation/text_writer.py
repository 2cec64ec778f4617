"""Documents and tables as plain text."""

import itertools
import textwrap
from dataclasses import replace

import numpy as np

from calmatch._presentation.documents import Document, Heading, Paragraph
from calmatch._presentation.tables import Table

# Summaries fit a 100-column terminal, with room for an indent.
_WIDTH = 96
INDENT = "  "


def _hang(head: str, text: str) -> str:
    filled = textwrap.fill(
        text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False
    )
    return filled or head.rstrip()


def _grid(table: Table) -> list[list[str]]:
    head = [table.corner, *(column.label for column in table.columns)]
    return [
        head,
        *([INDENT * row.indented + row.label, *map(str, row.cells)] for row in table.rows),
    ]


def _numbers(table: Table, alike: list[Table]) -> str:
    """Lay out a table, with its columns as wide as in others of the same headings."""
    sized = [
        replace(own, rows=[row for row in own.rows if not own.is_heading(row)]) for own in alike
    ]
    widths = np.max([[len(text) for text in row] for own in sized for row in _grid(own)], axis=0)
    lines = [
        "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for label, *cells in _grid(table)
    ]
    if groups := table.groups():
        spans = np.split(widths[1:] + 2, np.cumsum([size for _, size in groups])[:-1])
        names = (name.center(own.sum()) for (name, _), own in zip(groups, spans, strict=True))
        lines.insert(0, " " * widths[0] + "".join(names))
    lines = [table.caption] * bool(table.caption) + lines
    return "\n".join([*map(str.rstrip, lines), *textwrap.wrap(table.note, _WIDTH)])


def table_as_text(table: Table) -> str:
    """Write a table of numbers in full."""
    return _numbers(table, [table])


def as_text(document: Document) -> str:
    """Write a document, with all its facts in the same two columns. Figures are left out."""
    tables = [block for block in document.blocks if isinstance(block, Table)]
    labels = [row.label for table in tables if table.kind == "facts" for row in table.rows]
    indent, text = max(map(len, labels), default=0) + 2, document.title
    for before, block in itertools.pairwise([None, *document.blocks]):
        gap = "\n" if isinstance(before, Heading) else "\n\n"
        if isinstance(block, Table) and block.kind == "facts":
            lines = [_hang(row.label.ljust(indent), str(row.cells[0])) for row in block.rows]
            text += (gap + "\n".join(lines)) * bool(lines)
        elif isinstance(block, Table):
            text += gap + _numbers(block, [own for own in tables if own.columns == block.columns])
        elif isinstance(block, Heading):
            text += gap + block.text
        elif isinstance(block, Paragraph):
            follows_its_like = isinstance(before, Paragraph) and before.role == block.role
            head = "Warning: " if block.role == "warning" else ""
            text += ("\n" if follows_its_like else gap) + _hang(head, block.text)
    return text
