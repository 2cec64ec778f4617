"""The drawing of a flow diagram."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from calmatch._base.errors import import_extra
from calmatch._presentation.documents import Figure
from calmatch._presentation.fonts import drawable, ink, plain_text
from calmatch._presentation.plots import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How many fit a box's line.
CHARACTERS = 52
# In inches: a line of text, the room around a box's lines, and the widths of the figure and a box.
_LINE, _PADDING, _WIDTH, _BOX = 0.165, 0.17, 7.0, 3.9
_MAIN_LEFT, _SIDE_LEFT, _MAIN_LINE = 0.05, 3.05, 2.0


class Box(NamedTuple):
    """Lines of text, in the main line of the diagram or to its right."""

    text: str
    is_main: bool

    @property
    def height(self) -> float:
        """In inches."""
        return _LINE * (self.text.count("\n") + 1) + _PADDING


def _draw(boxes: Sequence[Box], size: tuple[float, float], ax: "Axes | None") -> "Axes":
    ax = axes_for(ax, size)
    patches, top, last_bottom = import_extra("matplotlib.patches", "plot"), 0.05, None
    line = {"color": ink(), "linewidth": 0.8}
    arrow = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, **line}
    for box in boxes:
        left, middle = _MAIN_LEFT if box.is_main else _SIDE_LEFT, top + box.height / 2
        text = drawable(box.text, ax)
        ax.add_patch(patches.Rectangle((left, top), _BOX, box.height, fill=False, **line))
        ax.text(
            left + 0.12, middle, text, va="center", fontsize=9, linespacing=1.3, **plain_text(text)
        )
        if not box.is_main:
            ax.annotate("", (left, middle), (_MAIN_LINE, middle), arrowprops=arrow)
        else:
            if last_bottom is not None:
                ax.annotate("", (_MAIN_LINE, top), (_MAIN_LINE, last_bottom), arrowprops=arrow)
            last_bottom = top + box.height
        top += box.height + _PADDING
    ax.set(xlim=(0, _WIDTH), ylim=(size[1], 0))
    ax.set_axis_off()
    return ax


def flow_diagram(boxes: Sequence[Box], caption: str) -> Figure:
    """Return the boxes, one below another, joined by arrows."""
    size = _WIDTH, sum(box.height + _PADDING for box in boxes)
    return Figure(partial(_draw, boxes, size), size, caption, "flow")
