"""A manuscript's curves and forest plots."""

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ARMS, CONTROL, TREATED, ByArm
from calmatch._base.errors import CalmatchError, check_choice, recording
from calmatch._effects.survival import entry_cautions
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.curve_counts import at_risk, common_times, events_by
from calmatch._pipeline.curves import curve_table, timed_outcome
from calmatch._pipeline.described import horizon_of
from calmatch._pipeline.findings import Answer, Effect, Finding
from calmatch._pipeline.flow import has_entries
from calmatch._pipeline.imputed.effects import pooled_curves
from calmatch._pipeline.pooling import Pooled
from calmatch._presentation.curve_plot import CURVE_SIZE, CurveWords, curve_plot
from calmatch._presentation.documents import Figure
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.forest import Forest, Whisker, forest_plot, size_of
from calmatch._presentation.labels import PLAIN_ARMS
from calmatch._presentation.manuscript.comparisons import compared, shown_answer
from calmatch._presentation.manuscript.contents import OutcomeReport, Reported
from calmatch._presentation.manuscript.design_methods import treatment_in_words
from calmatch._presentation.manuscript.effect_lines import EffectLine, counted_in, subgroup_lines
from calmatch._presentation.manuscript.report_options import ReportOptions, scale_of
from calmatch._presentation.privacy import HIDDEN, Privacy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _safe_times(analyses: Sequence[Analysis], horizon: float, privacy: Privacy) -> Floats:
    """Choose times at which both arms' events so far may be shown, first that of the risks."""
    *earlier, last = common_times(analyses, privacy.least).tolist()
    times = [
        time
        for time in (min(horizon, last), last, *earlier)
        if privacy.allows(*(events_by(analyses, k, time) for k in ARMS))
    ]
    return np.unique([0, *times])


def _curve_table(entry: OutcomeReport, times: Floats | None, level: float) -> pd.DataFrame:
    with recording(quiet=True):
        if isinstance(entry.answer, Pooled):
            return pooled_curves(entry.answer, times, level)
        assert isinstance(entry.answer, Effect)
        return curve_table(entry.answer.analysis, times, level, to_draw=True)


def _time_axis(entry: OutcomeReport, analysis: Analysis, options: ReportOptions) -> str:
    unit = options.time_unit(entry)
    assert unit is not None
    if has_entries(analysis.study):
        return "Time since time zero" + f" ({unit.plural})" * unit.known
    if unit.known:
        return capitalised(unit.plural)
    return capitalised(options.labels.of_term(timed_outcome(analysis).time_name))


def _first_entry(analysis: Analysis) -> float:
    """Return the time from which anybody was followed."""
    arms = (curve.arm for curve in analysis.curves)
    return min(
        0.0 if arm.entry is None else float(arm.entry[arm.weights > 0].min()) for arm in arms
    )


def _curves(entry: OutcomeReport, options: ReportOptions, shown: str, ax: "Axes | None") -> "Axes":
    analyses = [fit.analysis for fit in entry.fits if isinstance(fit, Effect)]
    privacy, answer, times = options.privacy, entry.answer, None
    effect = options.effect_text(answer, entry)
    if privacy:
        comparison = compared(entry.reported, privacy)
        horizon = min(horizon_of(fit) or 0.0 for fit in entry.fits)
        effect = effect if comparison.answer else str(HIDDEN)
        times = _safe_times(analyses, horizon, privacy) if comparison.shows_events else np.zeros(1)

    def numbers_at_risk(k: int, ticks: Floats) -> list[str]:
        groups = [at_risk(analyses, k, time) for time in ticks.tolist()]
        return [
            f"{group.value:,.0f}"
            if privacy.allows(group)
            else (f"<{privacy.least}" if privacy.is_small(group.value) else "\u2013")
            for group in groups
        ]

    words = CurveWords(
        time=_time_axis(entry, analyses[0], options),
        arms=ByArm("Controls", "Treated") if options.arms is PLAIN_ARMS else options.arms,
        effect=f"{capitalised(options.measure_name(entry))}: {effect}",
        at_risk=f"{'Entries' if has_entries(analyses[0].study) else 'Number'} at risk (unweighted)",
    )
    table = _curve_table(entry, times, options.level)
    # Before a landmark, the people at risk are not those whom the curves describe.
    start = max(entry.period[0] if entry.period else 0, _first_entry(analyses[0]))
    return curve_plot(table, shown, words, numbers_at_risk, ax, as_steps=times is None, start=start)


def _start_sentences(entry: OutcomeReport, options: ReportOptions) -> str:
    """Say where the curves start from, if that is not everybody at time zero."""
    unit, first, sentences = options.time_unit(entry), entry.fits[0], ""
    assert unit is not None
    assert isinstance(first, Effect)
    if entry.period is not None and entry.enters_late:
        start = unit.after(f"{entry.period[0]:g}")
        sentences += f" They start at {start}, and hold for somebody with no event by then."
    elif entry.period is not None and entry.has_landmark:
        sentences += (
            f" They are of those who were still followed and free of the event at "
            f"{unit.after(f'{entry.period[0]:g}')}, and show no event until then."
        )
    if entry.enters_late:
        sentences += " People joined the curves when they entered."
    if entry_cautions(first.analysis.curves, np.inf):
        sentences += (
            " Few had entered when the first events occurred, which makes all the later parts of "
            "the curves uncertain."
        )
    return sentences


def curve_figure(entry: OutcomeReport, options: ReportOptions, kind: str | None = None) -> Figure:
    """Return each arm's curve, with the effect and the numbers at risk."""
    first, kind = entry.fits[0], entry.curve if kind is None else kind
    if not isinstance(first, Effect):
        raise CalmatchError("Curves need an outcome such as 'Surv(time, status)'.")
    competes = timed_outcome(first.analysis).competes
    if kind is not None:
        check_choice("kind", kind, ("survival", "incidence"))
    if kind == "survival" and competes:
        raise CalmatchError(
            'With competing events, one minus the risk is no survival. Pass kind="incidence".'
        )
    method = "Aalen-Johansen" if competes else "Kaplan-Meier"
    method = f"Weighted {method}" if entry.is_weighted else method
    caption = (
        f"{method} curves of {options.outcome_name(entry)}, with pointwise "
        f"{100 * options.level:g}% bands. The numbers at risk are unweighted."
    )
    if len(entry.fits) > 1:
        caption += f" Both are means over {len(entry.fits)} imputations."
    caption += _start_sentences(entry, options)
    if entry.is_of_staying_on:
        caption += f" People were censored {options.when_censored(entry)}."
    if entry.has_outcome_model:
        caption += " The curves are without the outcome model."
    if options.privacy:
        caption += (
            " To hide small counts, the curves are given only at the marked times, which are the "
            "same in both arms and can end before follow-up does."
        )
    shown = "risk" if kind == "incidence" or competes else "survival"
    return Figure(partial(_curves, entry, options, shown), CURVE_SIZE, caption, "curves")


def _whisker(line: EffectLine, entry: OutcomeReport, options: ReportOptions) -> Whisker:
    if line.answer is None:
        values, effect = [np.nan] * 3, str(HIDDEN) if line.is_withheld else "no estimate"
    else:
        interval, effect = line.answer.interval, options.effect_text(line.answer, entry)
        scale = 1 if interval.is_ratio else scale_of(line.answer, entry.outcome)
        values = [scale * value for value in (interval.estimate, *interval.limits(options.level))]
    texts = (line.counts.treated, line.counts.control, effect, line.p_interaction)
    return Whisker(line.label, values[0], values[1], values[2], texts)


def forest_figure(
    panels: Sequence[tuple[OutcomeReport, list[EffectLine]]], options: ReportOptions, subject: str
) -> Figure:
    """Return a panel for each outcome, with its lines' counts, effects and tests of interaction."""
    names = (
        *(
            textwrap.fill(options.arms[k], 12, max_lines=2, placeholder="\u2026")
            for k in (TREATED, CONTROL)
        ),
        f"Effect\n({options.interval_name})",
        "p for\ninteraction",
    )
    forests = [
        Forest(
            options.heading(entry),
            entry.answer.interval.is_ratio,
            [_whisker(line, entry, options) for line in lines],
            names,
        )
        for entry, lines in panels
    ]
    caption = f"{subject}, with {100 * options.level:g}% intervals."
    if any(line.counts.treated for _, lines in panels for line in lines):
        counted = counted_in(panels[0][0])
        caption += f" Counts are unweighted: events/{counted}, or {counted} alone."
    return Figure(partial(forest_plot, forests), size_of(forests), caption, "forest")


def subgroup_forest(outcomes: Sequence[OutcomeReport], options: ReportOptions) -> Figure:
    """Return the forest plot of the outcomes and their subgroups."""
    panels = [(entry, subgroup_lines(entry, options)) for entry in outcomes]
    subject = "The effects" + ", overall and in subgroups" * any(
        each.subgroups for each in outcomes
    )
    return forest_figure(panels, options, subject)


def _fits_of(answer: Answer) -> Sequence[Finding]:
    assert isinstance(answer, Pooled | Finding)
    return answer.fits if isinstance(answer, Pooled) else [answer]


def design_line(name: str, answer: Answer, privacy: Privacy | None = None) -> EffectLine:
    """Return a design's line of a forest plot."""
    fits = _fits_of(answer)
    shown = shown_answer(Reported(answer, fits), privacy or Privacy())
    label = f"{name} ({answer.estimand})" if fits[0].sample.study.kind.balances else name
    return EffectLine(label, shown, is_withheld=shown is None)


def designs_forest(
    panels: Sequence[tuple[OutcomeReport, Mapping[str, Answer]]], options: ReportOptions
) -> Figure:
    """Return the forest plot of each outcome's effects, by the names of their designs."""
    lines = [
        (entry, [design_line(name, answer, options.privacy) for name, answer in answers.items()])
        for entry, answers in panels
    ]
    subject = f"The effect{'s' * (len(panels) > 1)} under each design"
    treatments = {
        treatment_in_words(_fits_of(answer)[0].sample.study, options)
        for _, answers in panels
        for answer in answers.values()
    }
    subject += ", of the treatment that it defines" * (len(treatments) > 1)
    return forest_figure(lines, options, subject)
