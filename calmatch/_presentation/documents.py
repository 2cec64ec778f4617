"""Documents as data: a title and a list of blocks, which each format's writer lays out."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from calmatch._base.errors import import_extra
from calmatch._base.wording import without_figures
from calmatch._presentation.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Heading(NamedTuple):
    """The title of a section, or at depth 2 of a part of one."""

    text: str
    depth: int = 1


class Paragraph(NamedTuple):
    """Prose, and the part that it plays."""

    text: str
    role: Literal["body", "headline", "warning", "note", "footer"] = "body"


class Figure(NamedTuple):
    """A drawing function, its size in inches, its caption, and a word for its file's name."""

    draw: Callable[["Axes | None"], "Axes"]
    size: tuple[float, float]
    caption: str
    name: str = "figure"

    def image(self, kind: str, dots_per_inch: int) -> bytes:
        """Draw it into a file's bytes, in one of matplotlib's formats."""
        canvas = import_extra("matplotlib.figure", "plot").Figure(self.size, layout="constrained")
        self.draw(canvas.subplots())
        image = io.BytesIO()
        # Without a date or a version inside, the same figure is the same file.
        plain = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
        canvas.savefig(image, format=kind, dpi=dots_per_inch, metadata=plain.get(kind))
        return image.getvalue()


class References(NamedTuple):
    """The works that the text cites by number."""

    works: Sequence[str]


Block = Heading | Paragraph | Table | Figure | References


@dataclass(frozen=True)
class Document:
    """A summary or a report."""

    title: str
    blocks: Sequence[Block]


def once_over_imputations(warnings: Iterable[str]) -> list[str]:
    """Keep the first of the warnings that differ only in their figures, and say so."""
    alike: dict[tuple[str, str], list[str]] = {}
    for text in dict.fromkeys(warnings):
        # Before a colon may stand the outcome or subgroup that a warning is about.
        subject, _, message = text.rpartition(": ")
        alike.setdefault((subject, without_figures(message)), []).append(text)
    note = " Other imputations warn alike, with other figures."
    return [first + note * bool(others) for first, *others in alike.values()]


def warning_paragraphs(warnings: Iterable[str]) -> list[Paragraph]:
    """Give each distinct warning a paragraph."""
    return [Paragraph(text, "warning") for text in dict.fromkeys(warnings)]
