"""The plot of survival or cumulative incidence, with the numbers at risk."""

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED, ByArm
from calmatch._base.types import Foreign
from calmatch._presentation.fonts import drawable, plain_text
from calmatch._presentation.plots import BLUE, ORANGE, axes_for, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_SIZE = (7.0, 4.6)
# More steps than this cannot be told apart on a page.
_MOST_STEPS = 4000
# The dashes tell the arms apart in grey.
_ARMS = ((TREATED, ORANGE, "solid"), (CONTROL, BLUE, "dashed"))
# In points below the axis: the heading of the numbers at risk, and the height of each row.
_TABLE_TOP, _TABLE_ROW = 42, 13
# In characters. A longer name goes above its numbers at risk, lest it squeeze the plot.
_LONGEST_BESIDE, _LEGEND_WIDTH = 14, 48
_LEGEND_ROOM = 0.2


class CurveWords(NamedTuple):
    """The names of the time and the arms, the effect, and the heading of the numbers at risk."""

    time: str
    arms: ByArm[str]
    effect: str
    at_risk: str


def _legend(ax: "Axes", words: CurveWords, place: Literal["lower left", "upper left"]) -> None:
    def wrapped(text: str) -> str:
        return textwrap.fill(drawable(text, ax), _LEGEND_WIDTH, max_lines=3, placeholder="\u2026")

    # A legend would skip a label that starts with an underscore, so the names come afterwards.
    names = [wrapped(words.arms[k]) for k, *_ in _ARMS]
    legend = ax.legend(
        ax.lines[-2:],
        ["arm"] * len(names),
        loc=place,
        frameon=False,
        title=wrapped(words.effect),
        alignment="left",
    )
    legend.set_in_layout(False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
    for text in (*legend.get_texts(), legend.get_title()):
        text.set(**plain_text(text.get_text()))


def _numbers_at_risk(
    ax: "Axes",
    words: CurveWords,
    at_risk: Callable[[int, Floats], list[str]],
    start: float,
    end: float,
) -> None:
    def write(text: str, time: float, row: int, shift: float = 0, **style: Foreign) -> None:
        ax.annotate(
            text,
            (time, 0),
            (shift, -_TABLE_TOP - row * _TABLE_ROW),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            fontsize="small",
            annotation_clip=False,
            **style,
        )

    ticks = ax.get_xticks()
    ticks = ticks[(ticks >= start) & (ticks <= end)]
    write(words.at_risk, start, 0, -20, weight="bold")
    is_above, row = max(map(len, words.arms)) > _LONGEST_BESIDE, 1
    for k, _, _ in _ARMS:
        name = shortened(drawable(words.arms[k], ax), 80)
        write(
            name,
            start,
            row,
            -20 if is_above else -24,
            ha="left" if is_above else "right",
            **plain_text(name),
        )
        row += is_above
        for time, count in zip(ticks, at_risk(k, ticks), strict=True):
            write(count, time, row, ha="center")
        row += 1


def curve_plot(
    table: pd.DataFrame,
    shown: str,
    words: CurveWords,
    at_risk: Callable[[int, Floats], list[str]],
    ax: "Axes | None",
    *,
    as_steps: bool,
    start: float = 0,
) -> "Axes":
    """Draw the column "survival" or "risk". A curve known at some times only is joined by lines."""
    ax = axes_for(ax, CURVE_SIZE)
    style: dict[str, Foreign] = {"drawstyle": "steps-post"} if as_steps else {"marker": "."}
    for k, colour, dashes in _ARMS:
        arm = table[table["arm"] == ARM_NAMES[k]]
        if len(arm) > _MOST_STEPS:
            arm = pd.concat([arm.iloc[: -1 : len(arm) // _MOST_STEPS + 1], arm.iloc[-1:]])
        band = arm["time"], arm[f"{shown}_low"], arm[f"{shown}_high"]
        ax.fill_between(*band, step="post" if as_steps else None, color=colour, alpha=0.15, lw=0)
        ax.plot(arm["time"], arm[shown], color=colour, ls=dashes, label=words.arms[k], **style)
    end = float(table["time"].max())
    start = start if start < end else 0
    ax.set_xlim(start, end or 1)
    bottom, top = ax.get_ylim()
    # The legend has the corner that the curves leave free, and some room of its own.
    room = _LEGEND_ROOM * (top - bottom)
    bottom, top = (bottom - room, top) if shown == "survival" else (bottom, top + room)
    ax.set_ylim(max(bottom, 0), min(top, 1.001))
    ax.set_xlabel(drawable(words.time, ax), **plain_text(words.time))
    ax.set_ylabel("Survival" if shown == "survival" else "Cumulative incidence")
    _legend(ax, words, "lower left" if shown == "survival" else "upper left")
    _numbers_at_risk(ax, words, at_risk, start, end)
    return ax
