"""A manuscript's curves and forest plots."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, weighted
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED, ByArm
from calmatch._base.errors import CalmatchError, check_choice, recording
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.curves import curve_table, rows_at_risk, timed_outcome
from calmatch._pipeline.findings import Answer, Effect
from calmatch._pipeline.imputed.effects import pooled_curves
from calmatch._pipeline.pooling import Pooled
from calmatch._presentation.curve_plot import CURVE_SIZE, CurveWords, curve_plot
from calmatch._presentation.documents import Figure
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.forest import Forest, Whisker, forest_plot, size_of
from calmatch._presentation.manuscript.contents import OutcomeReport
from calmatch._presentation.manuscript.outcomes import EffectLine, effect_lines
from calmatch._presentation.manuscript.report_options import ReportOptions, scale_of
from calmatch._presentation.privacy import Privacy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _coarse(table: pd.DataFrame, analysis: Analysis, privacy: Privacy) -> pd.DataFrame:
    """Keep the times between which a curve has no small step, while enough are at risk."""
    parts = []
    for k, curve in enumerate(analysis.curves):
        arm, own = curve.arm, table[table["arm"] == ARM_NAMES[k]]
        units = weighted(arm.weights > 0, arm.frequency) * curve.event
        order = np.flatnonzero(units)[np.argsort(arm.time[units > 0])]
        steps = privacy.coarse_steps(arm.risk_sets.times[arm.slots[order]], units[order])
        # With no step at all, the end of the curve would show the few events.
        ends = [own["time"].max()] if len(steps) or not units.any() else []
        own = own[own["time"].isin([0, *steps, *ends])]
        parts.append(own[(own["at_risk"] >= privacy.least) | (own["time"] == 0)])
    return pd.concat(parts)


def _curves(
    found: OutcomeReport, manner: ReportOptions, kind: str | None, ax: "Axes | None"
) -> "Axes":
    analyses = [fit.analysis for fit in found.fits if isinstance(fit, Effect)]
    outcome, privacy = timed_outcome(analyses[0]), manner.privacy
    with recording(quiet=True):
        if isinstance(found.answer, Pooled):
            table = pooled_curves(found.answer, None, manner.level)
        else:
            table = curve_table(analyses[0], None, manner.level, to_draw=True)
    if kind == "survival" and outcome.competes:
        raise CalmatchError(
            'With competing events, one minus the risk is no survival. Pass kind="incidence".'
        )

    def at_risk(k: int, times: Floats) -> list[str]:
        counts = np.mean([rows_at_risk(own.curves[k].arm, times) for own in analyses], axis=0)
        return privacy.running_counts(counts.round().astype(int))

    words = CurveWords(
        time=capitalised(manner.labels.of_terms(outcome.time_name)) + " (days)" * outcome.in_days,
        arms=ByArm("Controls", "Treated") if manner.arms.control == "Control" else manner.arms,
        effect=(
            f"{capitalised(manner.measure_name(found))}: {manner.effect_text(found.answer, found)}"
        ),
    )
    shown = "risk" if kind == "incidence" or outcome.competes else "survival"
    return curve_plot(
        _coarse(table, analyses[0], privacy) if privacy else table, shown, words, at_risk, ax
    )


def curve_figure(found: OutcomeReport, manner: ReportOptions, kind: str | None = None) -> Figure:
    """Return each arm's curve, with the effect and the numbers at risk."""
    first = found.fits[0]
    if not isinstance(first, Effect):
        raise CalmatchError("Curves need an outcome such as 'Surv(time, status)'.")
    if kind is not None:
        check_choice("kind", kind, ("survival", "incidence"))
    method = "Aalen-Johansen" if timed_outcome(first.analysis).competes else "Kaplan-Meier"
    caption = (
        f"Weighted {method} curves of {manner.outcome_name(found.outcome)}, with pointwise "
        f"{100 * manner.level:g}% bands. The numbers at risk are unweighted."
    )
    caption += " The curves are without the outcome model." * bool(
        first.analysis.linear.means.adjustments
    )
    caption += f" Each step joins at least {manner.privacy.least} events." * bool(manner.privacy)
    return Figure(partial(_curves, found, manner, kind), CURVE_SIZE, caption, "curves")


def _whisker(line: EffectLine, found: OutcomeReport, manner: ReportOptions) -> Whisker:
    if line.answer is None:
        return Whisker(
            line.label, np.nan, np.nan, np.nan, ("", "", "no estimate", line.p_interaction)
        )
    interval = line.answer.interval
    scale = 1 if interval.is_ratio else scale_of(line.answer, found.outcome)
    low, high = interval.limits(manner.level)
    texts = (
        line.counts.treated,
        line.counts.control,
        manner.effect_text(line.answer, found),
        line.p_interaction,
    )
    return Whisker(line.label, scale * interval.estimate, scale * low, scale * high, texts)


def forest_figure(
    panels: Sequence[tuple[OutcomeReport, list[EffectLine]]], manner: ReportOptions, subject: str
) -> Figure:
    """Return a panel for each outcome, with its lines' counts, effects and tests of interaction."""
    names = (
        *(textwrap.fill(manner.arms[k], 12) for k in (TREATED, CONTROL)),
        f"Effect\n({manner.interval_name})",
        "Inter-\naction p",
    )
    forests = [
        Forest(
            f"{capitalised(manner.outcome_name(found.outcome))}: {manner.measure_name(found)}",
            found.answer.interval.is_ratio,
            [_whisker(line, found, manner) for line in lines],
            names,
        )
        for found, lines in panels
    ]
    has_counts = any(line.counts.treated for _, lines in panels for line in lines)
    caption = (
        f"{subject}, with {100 * manner.level:g}% intervals."
        + " Counts are events/people, or people, unweighted." * has_counts
    )
    return Figure(partial(forest_plot, forests), size_of(forests), caption, "forest")


def subgroup_forest(outcomes: Sequence[OutcomeReport], manner: ReportOptions) -> Figure:
    """Return the forest plot of the outcomes and their subgroups."""
    return forest_figure(
        [(own, effect_lines(own, manner)) for own in outcomes], manner, "The effects"
    )


def design_line(name: str, answer: Answer) -> EffectLine:
    """Return a design's line of a forest plot."""
    label = name if answer.estimand.startswith("crude") else f"{name} ({answer.estimand})"
    return EffectLine(label, answer, ByArm("", ""))
