"""Documents as data: a title and a list of blocks, which each format's writer lays out."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

from calmatch._base.errors import import_extra
from calmatch._base.types import Foreign
from calmatch._base.wording import without_figures
from calmatch._presentation.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Journals refuse matplotlib's usual Type 3 fonts.
_FOR_JOURNALS = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "calmatch"}
# Without a date or a version inside, the same figure is the same file.
_NO_METADATA = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Heading(NamedTuple):
    """The title of a section, or at depth 2 of a part of one."""

    text: str
    depth: int = 1


class Paragraph(NamedTuple):
    """Prose, and the part that it plays."""

    text: str
    role: Literal["body", "headline", "limit", "warning", "note", "footer"] = "body"


@dataclass(frozen=True)
class Figure:
    """A drawing function, its size in inches, its caption, and a word for its file's name."""

    draw: Callable[["Axes | None"], "Axes"]
    size: tuple[float, float]
    caption: str
    name: str = "figure"
    _images: dict[tuple[str, int], bytes] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def _canvas(self) -> Foreign:
        """The figure, drawn and laid out once for all its formats."""
        canvas = import_extra("matplotlib.figure", "plot").Figure(self.size, layout="constrained")
        self.draw(canvas.subplots())
        canvas.get_layout_engine().execute(canvas)
        canvas.set_layout_engine("none")
        return canvas

    def image(self, kind: str, dots_per_inch: int) -> bytes:
        """Draw it in one of matplotlib's formats, whatever the user's style."""
        if (kind, dots_per_inch) not in self._images:
            image = io.BytesIO()
            with import_extra("matplotlib.style", "plot").context(["default", _FOR_JOURNALS]):
                self._canvas.savefig(
                    image, format=kind, dpi=dots_per_inch, metadata=_NO_METADATA.get(kind)
                )
            self._images[kind, dots_per_inch] = image.getvalue()
        return self._images[kind, dots_per_inch]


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
