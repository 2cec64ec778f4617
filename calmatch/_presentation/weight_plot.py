"""The figure of a design's weights."""

from typing import TYPE_CHECKING

import numpy as np

from calmatch._base.by_arm import CONTROL, TREATED, for_each_arm
from calmatch._designs.study import Study
from calmatch._matching.weights import CappedMatching
from calmatch._pipeline.weight_summary import weights_of_arm
from calmatch._presentation.plots import BLUE, GREY, ORANGE, WIDE_SIZE, axes_for, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Weights below this share of the largest are drawn in the first bar, or they would fill the axis.
_SMALLEST_SHOWN = 1e-6


def draw_weights(study: Study, ax: "Axes | None") -> "Axes":
    """Draw mirrored histograms of the arms' weights on a log scale, and mark the heaviest."""
    arms = for_each_arm(lambda k: weights_of_arm(study, k))
    largest = max(weights.max() for weights, _ in arms)
    smallest = max(min(weights.min() for weights, _ in arms), _SMALLEST_SHOWN * largest)
    edges = np.geomspace(smallest / 1.05, largest * 1.05, 41)
    ax = axes_for(ax, WIDE_SIZE)
    from matplotlib.ticker import LogLocator

    for arm, sign, colour, who in (
        (TREATED, 1, ORANGE, "Treated"),
        (CONTROL, -1, BLUE, "Controls"),
    ):
        weights, counts = arms[arm]
        heights = np.histogram(weights.clip(smallest), edges, weights=counts)[0] / counts.sum()
        label = f"{who} (effective size {study.concentrations[arm].effective_size:,.0f})"
        ax.stairs(sign * 100 * heights, edges, fill=True, color=colour, alpha=0.6, label=label)
        # One heavy row is too few to show as a bar, and is what the reader is looking for.
        heaviest = np.sort(weights)[-5:]
        ax.plot(heaviest, 0 * heaviest, linestyle="", marker=2 if sign > 0 else 3, color=colour)
    ax.axhline(0, color="black", linewidth=0.8)
    label = "Weight (log scale; ticks mark each arm's five heaviest)"
    if isinstance(study.matching, CappedMatching):
        cut = study.matching.uncapped.row_weights() - study.matching.row_weights()
        for limit, is_reached in zip(study.matching.limits, (cut < 0, cut > 0), strict=True):
            if (is_reached & study.matching.capped).any():
                ax.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
        label = label.replace(")", "; dashed: the cap)")
    ax.set(xscale="log", xlabel=label, ylabel="Per cent of the arm")
    if largest < 1000 * smallest:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.xaxis.set_minor_formatter("")
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    legend_above(ax, 2)
    return ax
