"""The plot of survival or cumulative incidence, with the numbers at risk."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED, ByArm
from calmatch._base.types import Foreign
from calmatch._presentation.fonts import plain_text
from calmatch._presentation.plots import BLUE, ORANGE, axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_SIZE = (7.0, 4.6)
# More steps than this cannot be told apart on a page.
_MOST_STEPS = 4000
# The dashes tell the arms apart in grey.
_ARMS = ((TREATED, ORANGE, "solid"), (CONTROL, BLUE, "dashed"))
# In points below the axis: the heading of the numbers at risk, and the height of each row.
_TABLE_TOP, _TABLE_ROW = 42, 13


class CurveWords(NamedTuple):
    """The names of the time and the arms, and the effect to write on the curves."""

    time: str
    arms: ByArm[str]
    effect: str


def curve_plot(
    table: pd.DataFrame,
    shown: str,
    words: CurveWords,
    at_risk: Callable[[int, Floats], list[str]],
    ax: "Axes | None",
) -> "Axes":
    """Draw the column "survival" or "risk" of a table of curves."""
    ax = axes_for(ax, CURVE_SIZE)
    for k, colour, dashes in _ARMS:
        own = table[table["arm"] == ARM_NAMES[k]]
        own = pd.concat([own.iloc[: -1 : len(own) // _MOST_STEPS + 1], own.iloc[-1:]])
        low, high = own[f"{shown}_low"], own[f"{shown}_high"]
        ax.fill_between(own["time"], low, high, step="post", color=colour, alpha=0.15, lw=0)
        ax.step(
            own["time"],
            own[shown],
            where="post",
            color=colour,
            linestyle=dashes,
            label=words.arms[k],
        )
    end = float(table["time"].max())
    ax.set_xlim(0, end or 1)
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, 0), min(top, 1.001))
    ax.set_xlabel(words.time, **plain_text(words.time))
    ax.set_ylabel("Survival" if shown == "survival" else "Cumulative incidence")
    # A legend would skip a label that starts with an underscore, unless it is given them.
    names = [words.arms[k] for k, *_ in _ARMS]
    place: Literal["lower left", "upper left"] = (
        "lower left" if shown == "survival" else "upper left"
    )
    legend = ax.legend(
        ax.lines[-2:], names, loc=place, frameon=False, title=words.effect, alignment="left"
    )
    for text in (*legend.get_texts(), legend.get_title()):
        text.set(**plain_text(text.get_text()))

    def write(text: str, time: float, row: int, shift: float = 0, **style: Foreign) -> None:
        offset = (shift, -_TABLE_TOP - row * _TABLE_ROW)
        place = ax.get_xaxis_transform()
        ax.annotate(
            text,
            (time, 0),
            offset,
            xycoords=place,
            textcoords="offset points",
            fontsize="small",
            annotation_clip=False,
            **style,
        )

    ticks = ax.get_xticks()
    ticks = ticks[(ticks >= 0) & (ticks <= end)]
    write("Number at risk (unweighted)", 0, 0, -20, weight="bold")
    for row, (k, _, _) in enumerate(_ARMS, 1):
        write(words.arms[k], 0, row, -24, ha="right", **plain_text(words.arms[k]))
        for time, count in zip(ticks, at_risk(k, ticks), strict=True):
            write(count, time, row, ha="center")
    return ax
