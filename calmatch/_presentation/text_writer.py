"""Documents and tables as plain text."""

import itertools
import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calmatch._presentation.documents import Block, Document, Heading, Paragraph, References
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
        replace(each, rows=[row for row in each.rows if not each.is_heading(row)]) for each in alike
    ]
    widths = np.max([[len(text) for text in row] for each in sized for row in _grid(each)], axis=0)
    lines = [
        "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for label, *cells in _grid(table)
    ]
    if groups := table.groups():
        spans = np.split(widths[1:] + 2, np.cumsum([size for _, size in groups])[:-1])
        names = (name.center(span.sum()) for (name, _), span in zip(groups, spans, strict=True))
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
            text += gap + _numbers(
                block, [each for each in tables if each.columns == block.columns]
            )
        elif isinstance(block, Heading):
            text += gap + block.text
        elif isinstance(block, Paragraph):
            follows_its_like = isinstance(before, Paragraph) and before.role == block.role
            head = "Warning: " if block.role == "warning" else ""
            is_listed = follows_its_like and block.role != "body"
            text += ("\n" if is_listed else gap) + _hang(head, block.text)
        elif isinstance(block, References):
            works = (_hang(f"[{k}] ", work) for k, work in enumerate(block.works, 1))
            text += gap + "\n".join(works)
    return text


def as_prose(blocks: Sequence[Block]) -> str:
    """Write headings, paragraphs and references, each on one line."""
    parts = []
    for block in blocks:
        if isinstance(block, References):
            parts.append("\n".join(f"[{k}] {work}" for k, work in enumerate(block.works, 1)))
        elif isinstance(block, Heading | Paragraph):
            parts.append(block.text)
    return "\n\n".join(parts)
