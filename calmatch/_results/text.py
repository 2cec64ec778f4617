"""Summaries as plain text and as HTML."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from calmatch._base.citations import Citations
from calmatch._base.wording import Facts, count

# Summaries fit a 100-column terminal, with room for an indent.
_WIDTH = 96
CAUSAL_READING = "A causal reading assumes no unmeasured confounding."


class Summary(str):
    """Text that shows without quotes at a prompt or in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self)}</pre>"


class FlowStep(NamedTuple):
    """A step on the way to the matched sample, with its count in each arm."""

    label: str
    treated: float
    control: float


@dataclass(frozen=True, kw_only=True)
class Description:
    """A matching or a result in words. `sentences` make up the methods paragraph."""

    title: str
    findings: Facts
    settings: Facts
    flow: list[FlowStep]
    sentences: list[str]
    citations: Citations

    def as_text(self, warnings: Sequence[str]) -> Summary:
        """Lay it out as a summary."""
        flow = [
            (step.label, f"{count(step.treated)} treated, {count(step.control)} control")
            for step in self.flow
        ]
        return as_text(self.title, [self.findings, self.settings, flow], warnings)

    def as_html(self, warnings: Sequence[str]) -> str:
        """Lay it out for a notebook."""
        table = html_table(self.findings + self.settings)
        return f"<div><b>{escape(self.title)}</b>{table}{html_warnings(warnings)}</div>"


def as_text(title: str, sections: Iterable[Facts], warnings: Sequence[str] = ()) -> Summary:
    """Lay out labelled facts in two columns, with warnings below."""
    sections = [facts for facts in sections if facts]
    indent = max((len(label) for facts in sections for label, _ in facts), default=0) + 2
    paragraphs = [title]
    for facts in sections:
        paragraphs.append("\n".join(_hang(label.ljust(indent), text) for label, text in facts))
    if warnings:
        paragraphs.append("\n".join(_hang("Warning: ", text) for text in warnings))
    return Summary("\n\n".join(paragraphs))


def _hang(head: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False
    )


def html_table(rows: Iterable[Sequence[str]], head: str = "", style: str = "facts") -> str:
    """Write a table whose first cells are headings. Cells are escaped; `head` is markup."""
    body = "".join(
        f'<tr><th scope="row">{escape(label)}</th>'
        + "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        + "</tr>"
        for label, *cells in rows
    )
    return f'<table class="{style}"><thead>{head}</thead><tbody>{body}</tbody></table>'


def html_warnings(warnings: Sequence[str]) -> str:
    """Write each warning as a paragraph."""
    return "".join(f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in warnings)
