"""The figures of samples and effects, with their captions."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import weighted
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.study import Study
from calmatch._pipeline.balance import Compared, weights_to_show
from calmatch._pipeline.findings import Finding, sensitivity
from calmatch._presentation import plots
from calmatch._presentation.documents import Figure
from calmatch._presentation.effect_words import capitalised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each width costs a matching and a variance, so a large study's report shows only so many.
_ROWS_FOR_FEWER_WIDTHS, _FEWER_WIDTHS = 100_000, 4
_ROWS_FOR_NO_WIDTHS = 500_000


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
            "balance",
        ),
        Figure(
            partial(draw_overlap, study),
            plots.WIDE_SIZE,
            f"Overlap{scope}. After good {study.kind.noun} the two outlines mirror each other.",
            "overlap",
        ),
    ]


def draw_sensitivity(finding: Finding, table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw the estimate against the caliper."""
    unit = finding.sample.recipe.calipers_around(finding.sample.study).unit
    measure = f"{capitalised(finding.title)} ({finding.estimand})"
    return plots.sensitivity_plot(table, unit, measure, finding.interval.is_ratio, ax)


def sensitivity_figures(finding: Finding) -> list[Figure]:
    """Return the figure of other calipers, if the design has any and the study is not huge."""
    study = finding.sample.study
    if study.cohort.size > _ROWS_FOR_NO_WIDTHS:
        return []
    widths = finding.sample.recipe.calipers_around(study).widths
    if study.cohort.size > _ROWS_FOR_FEWER_WIDTHS and len(widths):
        widths = widths[np.linspace(0, len(widths) - 1, _FEWER_WIDTHS).round().astype(int)]
    with recording(quiet=True):
        table = sensitivity(finding, widths)
    if len(table) == 1:
        return []
    caption = "The estimate at other calipers. Wider ones admit poorer matches. "
    caption = (caption + table.attrs.get("note", "")).strip()
    return [Figure(partial(draw_sensitivity, finding, table), plots.WIDE_SIZE, caption, "calipers")]
