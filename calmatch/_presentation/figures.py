"""The figures of samples and effects, with their captions."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import weighted
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.study import Study
from calmatch._pipeline.balance import Compared
from calmatch._pipeline.findings import Finding, sensitivity
from calmatch._pipeline.flow import has_entries
from calmatch._presentation import plots
from calmatch._presentation.documents import Figure
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.labels import PLAIN_ARMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each width costs a matching and a variance, so a large study's report shows only so many.
_ROWS_FOR_FEWER_WIDTHS, _FEWER_WIDTHS = 100_000, 4
_ROWS_FOR_NO_WIDTHS = 500_000


def score_name(study: Study) -> str:
    """Name the score for what it is, which need not be a probability."""
    score = study.score
    if has_entries(study):
        return "Score of starting (log hazard ratio)"
    if score is None or not score.shown_as_is or score.link == "identity":
        return "Propensity score"
    if study.cohort.given_score is not None:
        return "Given distance"
    return f"Propensity score, on the {score.link} scale"


def _process(study: Study) -> str:
    """Name what lies between before and after. A crude comparison matches nobody."""
    return study.kind.noun if study.whole.kind.balances else "the design"


def draw_balance(study: Study, balance: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw a love plot, in which a score of starting is not called a propensity."""
    if has_entries(study) and study.score is not None:
        balance = balance.rename(index={balance.index[0]: score_name(study)})
    return plots.balance_plot(balance, ax, _process(study))


def draw_overlap(study: Study, ax: "Axes | None", arms: ByArm[str] = PLAIN_ARMS) -> "Axes":
    """Draw each arm's scores, before and after the design."""
    compared, name, values = Compared.of(study), score_name(study), study.scores_of_everyone()
    cohort = compared.cohort
    if values is None:
        # Without a score, by R's convention the first column leads.
        if cohort.design is None or not cohort.design.names:
            raise CalmatchError("There is no score and no covariate to draw.")
        name, values = cohort.design.names[0], cohort.design.matrix[:, 0]
    # Those who were set aside have no score.
    known, before = ~np.isnan(values), weighted(np.ones(cohort.size), cohort.weights)
    weights = before[known], compared.weights[known]
    names = ByArm("Controls", "Treated") if arms is PLAIN_ARMS else arms
    return plots.overlap_plot(values[known], cohort.treated[known], *weights, name, ax, names)


def design_figures(
    study: Study, balance: pd.DataFrame, scope: str, arms: ByArm[str]
) -> list[Figure]:
    """Return the figure of balance and that of overlap."""
    if balance.empty:
        return []
    noun = _process(study)
    love_plot = Figure(
        partial(plots.balance_plot, balance, noun=noun),
        plots.SCATTER_SIZE if balance.attrs.get("codes") else plots.love_size(len(balance)),
        f"Covariate balance before and after {noun}{scope}. Points near zero show balance.",
        "balance",
    )
    overlap = Figure(
        partial(draw_overlap, study, arms=arms),
        plots.WIDE_SIZE,
        f"Overlap of the arms before {noun} (shaded) and after it (outlined){scope}.",
        "overlap",
    )
    return [love_plot, overlap]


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
    caption = (
        "The estimate at other calipers, with 95% intervals. Wider ones admit poorer matches. "
    )
    caption = (caption + table.attrs.get("note", "")).strip()
    return [Figure(partial(draw_sensitivity, finding, table), plots.WIDE_SIZE, caption, "calipers")]
