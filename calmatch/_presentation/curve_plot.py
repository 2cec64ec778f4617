"""The plot of survival or cumulative incidence, with the numbers at risk."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED
from calmatch._base.types import Foreign
from calmatch._presentation.fonts import plain_text
from calmatch._presentation.plots import BLUE, ORANGE, axes_for, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (7.0, 4.6)
# More steps than this cannot be told apart on a page.
_MOST_STEPS = 4000
_ARMS = ((TREATED, ORANGE, "Treated"), (CONTROL, BLUE, "Controls"))
# In points below the axis: the heading of the numbers at risk, and the height of each row.
_TABLE_TOP, _TABLE_ROW = 42, 13


def curve_plot(
    table: pd.DataFrame, time_name: str, at_risk: Callable[[int, Floats], Ints], ax: "Axes | None"
) -> "Axes":
    """Draw survival or, with competing events, the risk of the event."""
    ax = axes_for(ax, SIZE)
    shown = "survival" if "survival" in table else "risk"
    for k, colour, name in _ARMS:
        own = table[table["arm"] == ARM_NAMES[k]]
        own = pd.concat([own.iloc[: -1 : len(own) // _MOST_STEPS + 1], own.iloc[-1:]])
        low, high = own[f"{shown}_low"], own[f"{shown}_high"]
        ax.fill_between(own["time"], low, high, step="post", color=colour, alpha=0.15, lw=0)
        ax.step(own["time"], own[shown], where="post", color=colour, label=name)
    end = float(table["time"].max())
    ax.set_xlim(0, end or 1)
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, 0), min(top, 1.001))
    ax.set_xlabel(time_name, **plain_text(time_name))
    ax.set_ylabel("Survival" if shown == "survival" else "Cumulative incidence")
    legend_above(ax, 2)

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
    write("Matched rows at risk (unweighted)", 0, 0, -20, weight="bold")
    for row, (k, colour, name) in enumerate(_ARMS, 1):
        write(name, 0, row, -24, ha="right", color=colour)
        for time, count in zip(ticks, at_risk(k, ticks), strict=True):
            write(f"{count:,}", time, row, ha="center")
    return ax
