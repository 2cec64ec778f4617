"""The forest plot."""

import textwrap
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import import_extra
from calmatch._presentation.fonts import drawable, plain_text
from calmatch._presentation.plots import BLUE, GREY, axes_for, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A panel's title and axis take the room of this many lines.
_LINES_AROUND_A_PANEL = 3.4
# In points: the width of a character of the columns of text, and the gap before each column.
_CHARACTER, _GAP, _LABEL_CHARACTER = 4.7, 9, 5
# In inches, and as a share of the axis: room enough that the ticks' labels do not touch.
_NARROWEST_PANEL, _LEAST_GAP = 2.2, 0.22
# In characters.
_TITLE_WIDTH = 65


class Whisker(NamedTuple):
    """One estimate and its interval."""

    label: str
    estimate: float
    low: float
    high: float
    texts: tuple[str, ...]


class Forest(NamedTuple):
    """One outcome's panel, with the overall effect first."""

    title: str
    is_ratio: bool
    lines: list[Whisker]
    # The headings of the lines' texts.
    columns: tuple[str, ...]


def _title(text: str) -> str:
    return textwrap.fill(text, _TITLE_WIDTH, max_lines=3, placeholder="\u2026")


def size_of(forests: list[Forest]) -> tuple[float, float]:
    """Return a figure size, in inches, with room for each line and for the panels between texts."""
    longest = max(len(shortened(line.label)) for forest in forests for line in forest.lines)
    texts = (_LABEL_CHARACTER * longest + sum(_column_widths(forests))) / 72
    height = 0.27 * sum(len(forest.lines) + _LINES_AROUND_A_PANEL for forest in forests)
    height += 0.17 * sum(_title(forest.title).count("\n") for forest in forests)
    return max(7.5, texts + _NARROWEST_PANEL), height


def _ticks(limits: Floats, is_ratio: bool) -> list[float]:
    """Choose round values, from no effect outwards, that lie well apart on the axis."""
    ticker = import_extra("matplotlib.ticker", "plot")
    is_wide = is_ratio and limits[1] / limits[0] > 3
    locator = (
        ticker.LogLocator(subs=(1, 2, 5), numticks=99)
        if is_wide
        else ticker.MaxNLocator(5, steps=[1, 2, 5])
    )
    scale, null = np.log if is_ratio else np.asarray, float(is_ratio)
    inside = [tick for tick in locator.tick_values(*limits) if limits[0] <= tick <= limits[1]]
    ticks, least_gap = [null], _LEAST_GAP * np.ptp(scale(limits))
    for tick in sorted(inside, key=lambda tick: abs(scale(tick))):
        if np.abs(scale(ticks) - scale(tick)).min() >= least_gap:
            ticks.append(float(f"{tick:.6g}"))
    return sorted(ticks)


def _column_widths(forests: list[Forest]) -> list[float]:
    """Return each column's width in points, which is 0 if no line has a text in it."""
    widths = []
    for j, heading in enumerate(forests[0].columns):
        longest = max(len(line.texts[j]) for forest in forests for line in forest.lines)
        widths.append(
            _GAP + _CHARACTER * max(longest, *map(len, heading.split("\n"))) if longest else 0
        )
    return widths


def _panel(forest: Forest, widths: list[float], ax: "Axes") -> None:
    values = np.array([line[1:4] for line in forest.lines])
    null, heights = float(forest.is_ratio), -np.arange(len(values))
    scale, unscale = (np.log, np.exp) if forest.is_ratio else (np.asarray, np.asarray)
    ends = scale(np.r_[null, values[np.isfinite(values) & ((values > 0) | (not forest.is_ratio))]])
    margin = 0.08 * (np.ptp(ends) or 1)
    limits = unscale([ends.min() - margin, ends.max() + margin])
    # A limit of 0 or infinity runs to the edge.
    estimates, lows, highs = np.clip(values, *limits).T
    ax.axvline(null, color=GREY, linewidth=0.8)
    ax.hlines(heights, lows, highs, color=BLUE)
    ax.plot(estimates[:1], heights[:1], "D", color=BLUE, label="All")
    ax.plot(estimates[1:], heights[1:], "s", color=BLUE, markersize=5, label="Subgroups")
    if forest.is_ratio:
        ax.set_xscale("log")
        ax.minorticks_off()
    ticks = _ticks(limits, forest.is_ratio)
    ax.set_xticks(ticks, [f"{tick:g}".replace("-", "\u2212") for tick in ticks])
    labels = [shortened(drawable(line.label, ax)) for line in forest.lines]
    ax.set_yticks(heights, labels, **plain_text(*labels))
    ax.set(xlim=limits, ylim=(heights[-1] - 0.6, 0.6))
    title = _title(drawable(forest.title, ax))
    ax.set_title(title, loc="left", fontsize="medium", pad=28, **plain_text(title))
    ax.tick_params(labelsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    rows = [
        (0.6, "bottom", forest.columns),
        *(
            (h, "center", line.texts)
            for h, line in zip(heights.tolist(), forest.lines, strict=True)
        ),
    ]
    for height, alignment, texts in rows:
        for text, width, right in zip(texts, widths, np.cumsum(widths).tolist(), strict=True):
            if width:
                ax.annotate(
                    drawable(text, ax),
                    (1, height),
                    (right, 0),
                    ha="right",
                    va=alignment,
                    fontsize=8,
                    annotation_clip=False,
                    xycoords=ax.get_yaxis_transform(),
                    textcoords="offset points",
                    **plain_text(text),
                )


def forest_plot(forests: list[Forest], ax: "Axes | None") -> "Axes":
    """Draw each outcome in a panel of its own, where `ax` was."""
    panels = [axes_for(ax, size_of(forests))]
    figure, place = panels[0].figure, panels[0].get_subplotspec()
    if len(forests) > 1:
        place = place or figure.add_gridspec(1, 1)[0]
        grid = place.subgridspec(
            len(forests), 1, height_ratios=[len(f.lines) + 0.2 for f in forests], hspace=0.15
        )
        panels[0].set_subplotspec(grid[0])
        panels += [figure.add_subplot(grid[k]) for k in range(1, len(forests))]
    for forest, panel in zip(forests, panels, strict=True):
        _panel(forest, _column_widths(forests), panel)
    return panels[0]
