"""The figures of samples and effects, with their captions."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import weighted
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.study import Study
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.balance import Compared, weights_to_show
from calmatch._pipeline.curves import curve_table, rows_at_risk, timed_outcome
from calmatch._pipeline.findings import Finding, sensitivity
from calmatch._pipeline.many import Effects, Line
from calmatch._presentation import curve_plot, plots
from calmatch._presentation.across_designs import designs_forest
from calmatch._presentation.descriptions import heading_of, label_of
from calmatch._presentation.documents import Figure
from calmatch._presentation.effect_words import capitalised, outcome_in_words
from calmatch._presentation.forest import Forest, Whisker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each width costs a matching and a variance, so a large study's report shows only so many.
_ROWS_FOR_FEWER_WIDTHS, _FEWER_WIDTHS = 100_000, 4


def draw_overlap(study: Study, ax: "Axes | None") -> "Axes":
    """Draw each arm's scores, before and after the design."""
    cohort, name, values = study.cohort, "Propensity score", study.scores()
    if values is None:
        # Without a score, by R's convention the first column leads.
        if cohort.design is None or not cohort.design.names:
            raise CalmatchError("There is no score and no covariate to draw.")
        name, values = cohort.design.names[0], cohort.design.matrix[:, 0]
    if study.timeline is not None and study.score is not None:
        cohort, scores = study.timeline.before, study.timeline.scores_before
        shares = weighted(np.ones(cohort.size), cohort.weights)
        return plots.overlap_plot(
            scores, cohort.treated, shares, Compared.of(study).weights, "Score of starting", ax
        )
    before = np.ones(len(values)) if cohort.weights is None else cohort.weights
    return plots.overlap_plot(values, cohort.treated, before, weights_to_show(study), name, ax)


def design_figures(study: Study, balance: pd.DataFrame, scope: str = "") -> list[Figure]:
    """Return the figures of balance and overlap."""
    if balance.empty:
        return []
    return [
        Figure(
            partial(plots.balance_plot, balance, noun=study.kind.noun),
            plots.SCATTER_SIZE if balance.attrs.get("codes") else plots.love_size(len(balance)),
            f"Covariate balance{scope}. After good {study.kind.noun} the filled points lie near "
            "zero.",
        ),
        Figure(
            partial(draw_overlap, study),
            plots.WIDE_SIZE,
            f"Overlap{scope}. After good {study.kind.noun} the two outlines mirror each other.",
        ),
    ]


def draw_sensitivity(finding: Finding, table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw the estimate against the caliper."""
    unit = finding.sample.recipe.calipers_around(finding.sample.study).unit
    measure = f"{capitalised(finding.title)} ({finding.estimand})"
    return plots.sensitivity_plot(table, unit, measure, finding.interval.is_ratio, ax)


def sensitivity_figures(finding: Finding) -> list[Figure]:
    """Return the figure of other calipers, if the design has any."""
    study = finding.sample.study
    widths = finding.sample.recipe.calipers_around(study).widths
    if study.cohort.size > _ROWS_FOR_FEWER_WIDTHS and len(widths):
        widths = widths[np.linspace(0, len(widths) - 1, _FEWER_WIDTHS).round().astype(int)]
    with recording(quiet=True):
        table = sensitivity(finding, widths)
    if len(table) == 1:
        return []
    caption = "The estimate at other calipers. Wider ones admit poorer matches. "
    caption = (caption + table.attrs.get("note", "")).strip()
    return [Figure(partial(draw_sensitivity, finding, table), plots.WIDE_SIZE, caption)]


def draw_curves(analysis: Analysis, level: float, ax: "Axes | None") -> "Axes":
    """Draw each arm's curve, with the numbers at risk."""
    outcome = timed_outcome(analysis)
    arms = analysis.curves
    return curve_plot.curve_plot(
        curve_table(analysis, None, level, to_draw=True),
        outcome.time_name + " (days)" * outcome.in_days,
        lambda k, times: rows_at_risk(arms[k].arm, times),
        ax,
    )


def curve_figures(analysis: Analysis, level: float) -> list[Figure]:
    """Return the figure of the curves, if the outcome has any."""
    if not isinstance(analysis.outcome, TimeToEvent):
        return []
    kind = "Aalen-Johansen" if analysis.outcome.competes else "Kaplan-Meier"
    caption = (
        f"Weighted {kind} curves of {outcome_in_words(analysis)}, with pointwise "
        f"{100 * level:g}% bands. The numbers at risk are unweighted."
    )
    caption += " The curves are without the outcome model." * bool(
        analysis.linear.means.adjustments
    )
    return [Figure(partial(draw_curves, analysis, level), curve_plot.SIZE, caption)]


def forests_of(effects: Effects, level: float) -> list[Forest]:
    """Return one panel for each outcome."""
    if effects.designs:
        return [designs_forest(effects, level)]

    def whisker(line: Line) -> Whisker:
        if line.effect is None:
            return Whisker(label_of(line), np.nan, np.nan, np.nan)
        interval = line.effect.interval
        return Whisker(label_of(line), interval.estimate, *interval.limits(level))

    return [
        Forest(
            title=heading_of(entry.overall),
            is_ratio=entry.overall.interval.is_ratio,
            level=level,
            lines=[whisker(line) for line in entry.lines()],
        )
        for entry in effects.entries
    ]
