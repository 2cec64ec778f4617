"""The three diagnostic plots. Each draws on the Axes that it is given, or on a new figure."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import import_extra
from calmatch._presentation.fonts import drawable, ink, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
# More rows, or longer labels, do not fit a page.
_MOST_COVARIATES = 40
_LONGEST_LABEL = 40
WIDE_SIZE, SCATTER_SIZE = (7.0, 3.8), (7.0, 4.6)


def love_size(rows: int) -> tuple[float, float]:
    """Return a figure size, in inches, with room for each covariate."""
    return 7.0, 1.6 + 0.24 * min(rows, _MOST_COVARIATES)


def axes_for(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """Return the Axes to draw on, in a new figure if none is given."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.figure(figsize=size, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: "Axes", columns: int) -> None:
    """Put the legend where it hides nothing."""
    legend = ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False, fontsize="small"
    )
    for text in legend.get_texts():
        text.set(**plain_text(text.get_text()))


def shortened(label: str, longest: int = _LONGEST_LABEL) -> str:
    """Cut the middle out of a long label, whose ends tell it from others."""
    half = longest // 2
    return label if len(label) <= longest else f"{label[: half - 1]}\u2026{label[-half:]}"


def _scatter_plot(table: pd.DataFrame, ax: "Axes | None", noun: str) -> "Axes":
    """Draw each covariate and code at its imbalance before and after, and name the worst."""
    ax = axes_for(ax, SCATTER_SIZE)
    before, after = table["smd_before"].abs(), table["smd_after"].abs()
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    ax.axhline(0.1, color=GREY, linewidth=0.8, linestyle="--")
    ax.scatter(before, after, s=9, color=BLUE, alpha=0.5, linewidths=0, rasterized=True)
    for name in after.nlargest(3).index:
        place, text = (before[name], after[name]), shortened(drawable(name, ax))
        ax.annotate(
            text, place, (3, 3), textcoords="offset points", fontsize="small", **plain_text(text)
        )
    ax.set(xlim=(0, None), ylim=(0, max(0.12, 1.1 * after.max())))
    ax.set(xlabel=f"|SMD| before {noun}", ylabel=f"|SMD| after {noun} (dashed: 0.1)")
    return ax


def balance_plot(table: pd.DataFrame, ax: "Axes | None", noun: str) -> "Axes":
    """Draw a love plot, or a scatter if there are codes."""
    return (_scatter_plot if table.attrs.get("codes") else _love_plot)(table, ax, noun)


def _love_plot(table: pd.DataFrame, ax: "Axes | None", noun: str) -> "Axes":
    """Draw standardised differences before and after matching."""
    ax = axes_for(ax, love_size(len(table)))
    label = "Standardised mean difference (dashed: ±0.1)"
    if len(table) > _MOST_COVARIATES:
        label += f"\nThe {_MOST_COVARIATES} of {len(table)} covariates least balanced after {noun}"
        table = table.iloc[np.argsort(-table["smd_after"].abs().to_numpy())[:_MOST_COVARIATES]]
    table = table.iloc[np.argsort(table["smd_before"].abs().to_numpy(), kind="stable")]
    heights = np.arange(len(table))
    ax.grid(axis="y", color=GREY, alpha=0.12)
    ax.axvline(0, color=ink(), linewidth=0.8)
    for edge in (-0.1, 0.1):
        ax.axvline(edge, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(table["smd_before"], heights, "o", color=ORANGE, mfc="white", label=f"Before {noun}")
    ax.plot(table["smd_after"], heights, "o", color=BLUE, label=f"After {noun}")
    if "smd_after_worst" in table:
        ax.plot(table["smd_after_worst"], heights, "x", color=ink(), label="Worst imputation")
    names = [shortened(drawable(name, ax)) for name in table.index]
    ax.set_yticks(heights, names, **plain_text(*names))
    ax.tick_params(axis="y", labelsize="small", length=0)
    ax.set(ylim=(-0.7, len(table) - 0.3), xlabel=label)
    legend_above(ax, 3)
    return ax


def overlap_plot(
    score: Floats,
    treated: Bools,
    before: Floats,
    after: Floats,
    name: str,
    ax: "Axes | None",
    arms: ByArm[str],
) -> "Axes":
    """Draw mirrored histograms of the score, before and after weighting."""
    ax = axes_for(ax, WIDE_SIZE)
    edges = np.histogram_bin_edges(score, 30)
    for arm, sign, colour, who in (
        (treated, 1, ORANGE, shortened(drawable(arms.treated, ax))),
        (~treated, -1, BLUE, shortened(drawable(arms.control, ax))),
    ):
        plain, matched = (
            sign * 100 * np.histogram(score[arm], edges, weights=w[arm])[0] / w[arm].sum()
            for w in (before, after)
        )
        ax.stairs(plain, edges, fill=True, color=colour, alpha=0.3, label=f"{who}, before")
        ax.stairs(matched, edges, color=colour, linewidth=1.6, label=f"{who}, after")
    ax.axhline(0, color=ink(), linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}%")
    ax.set_xlabel(drawable(name, ax), **plain_text(name))
    ax.set_ylabel("Share of the arm")
    legend_above(ax, 4 if max(map(len, arms)) < 12 else 2)
    return ax


def sensitivity_plot(
    table: pd.DataFrame, x_label: str, y_label: str, ratio: bool, ax: "Axes | None"
) -> "Axes":
    """Draw the estimate and its interval against the caliper."""
    ax = axes_for(ax, WIDE_SIZE)
    ticker = import_extra("matplotlib.ticker", "plot")
    shown = table[np.isfinite(table["width"])]
    width, estimate = shown["width"], shown["estimate"]
    ax.fill_between(
        width,
        shown["conf_low"],
        shown["conf_high"],
        color=BLUE,
        alpha=0.15,
        lw=0,
        label="95% interval",
    )
    ax.plot(width, estimate, "-o", color=BLUE, markersize=4, label="Estimate")
    if (lossy := shown["unmatched"] > 0).any():
        ax.plot(width[lossy], estimate[lossy], "o", color=BLUE, mfc="white", label="Some unmatched")
    for _, row in table[table["chosen"]].iterrows():
        if np.isfinite(row["width"]):
            ax.axvline(row["width"], color=ORANGE, linestyle="--", label="Chosen")
        else:
            ax.axhline(row["estimate"], color=ORANGE, linestyle="--", label="Chosen: no caliper")
    ax.axhline(float(ratio), color=GREY, linewidth=0.8)
    if len(width) and (width > 0).all():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlabel(x_label)
    ax.set_ylabel(drawable(y_label, ax), **plain_text(y_label))
    legend_above(ax, 4)
    return ax
