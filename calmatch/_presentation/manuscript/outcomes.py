"""Table 2, and the tables of follow-up, of subgroups and of other designs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calmatch._base.by_arm import ARMS, CONTROL, TREATED, ByArm, for_each_arm
from calmatch._base.errors import recording
from calmatch._base.wording import count, journal_p
from calmatch._inputs.outcome import Counts, TimeToEvent
from calmatch._pipeline.code_balance import worst_imbalance
from calmatch._pipeline.described import ArmFigures, arm_figures, crude_finding, horizon_of
from calmatch._pipeline.findings import Answer, Effect, Finding
from calmatch._pipeline.pooling import Pooled, pool_findings
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.manuscript.contents import OutcomeReport, Reported
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell
from calmatch._presentation.words import estimand_of


def _mean_figures(
    fits: Sequence[Finding], horizon: float | None, brief: bool = False
) -> ByArm[ArmFigures]:
    each = [arm_figures(fit, horizon, brief=brief) for fit in fits]
    return for_each_arm(lambda k: ArmFigures(*np.mean([own[k] for own in each], axis=0).tolist()))


class Half(NamedTuple):
    """An outcome in everyone, or in the analysed sample; and which of its counts are hidden."""

    name: str
    answer: Answer
    arms: ByArm[ArmFigures]
    hides_people: ByArm[bool]
    hides_events: bool


def _has_small_events(arms: ByArm[ArmFigures], privacy: Privacy) -> bool:
    """One arm's events and the effect would give the other's, so both go together."""
    return any(privacy.is_small(arm.people, arm.events, arm.people - arm.events) for arm in arms)


class Described(NamedTuple):
    """One outcome's halves, the crude one first, and the time of its risks."""

    found: OutcomeReport
    halves: list[Half]
    horizon: float | None


def described(found: OutcomeReport, privacy: Privacy) -> Described:
    """Work out an outcome's figures, with the crude ones unless it is crude itself."""
    horizons = [time for fit in found.fits if (time := horizon_of(fit)) is not None]
    horizon, kind = min(horizons, default=None), found.fits[0].sample.study.kind
    arms = _mean_figures(found.fits, horizon)
    small = for_each_arm(lambda k: privacy.is_small(arms[k].people))
    halves = [
        Half(kind.verb.capitalize(), found.answer, arms, small, _has_small_events(arms, privacy))
    ]
    crude = [own for fit in found.fits if kind.balances and (own := crude_finding(fit)) is not None]
    if len(crude) == len(found.fits):
        with recording(quiet=True):
            answer = crude[0] if len(crude) == 1 else pool_findings([*crude], None, check=False)
        everyone = _mean_figures(crude, horizon)
        left_out = ByArm(
            *(
                ArmFigures(a.people - b.people, a.events - b.events)
                for a, b in zip(everyone, arms, strict=True)
            )
        )
        few_left = for_each_arm(lambda k: privacy.is_small(everyone[k].people, left_out[k].people))
        hides = (
            halves[0].hides_events
            or _has_small_events(everyone, privacy)
            or _has_small_events(left_out, privacy)
        )
        halves.insert(0, Half("Crude", answer, everyone, few_left, hides))
    return Described(found, halves, horizon)


def _number(template: str, value: float, hidden: bool = False) -> Cell:
    return BLANK if math.isnan(value) else HIDDEN if hidden else cell(template, value)


def _value_cell(own: Described, arm: ArmFigures, hidden: bool) -> Cell:
    is_risk = own.found.outcome.is_binary() and own.found.answer.effect != "rmst_difference"
    if not is_risk:
        return _number("{:3s}", arm.value, hidden and not math.isnan(arm.events))
    return _number(
        "{:.1f}%" if arm.value >= 0.01 or not arm.value else "{:2s}%", 100 * arm.value, hidden
    )


def _heading(own: Described, manner: ReportOptions) -> Row:
    found = own.found
    text = f"{capitalised(manner.outcome_name(found.outcome))}: {manner.measure_name(found)}"
    return Row(text, [])


def _notes(own: Described, manner: ReportOptions) -> str:
    outcome, first, notes = own.found.outcome, own.found.fits[0], []
    if isinstance(outcome, TimeToEvent | Counts):
        notes.append(f"time is in {manner.time_unit(outcome)}")
    if own.horizon is not None:
        what = (
            "the mean is the time without the event up to"
            if first.effect == "rmst_difference"
            else "risks are at"
        )
        notes.append(f"{what} {own.horizon:g}")
    if isinstance(first, Effect):
        notes += (
            [f"counts and time end at {first.analysis.request.at:g}"]
            if first.analysis.request.at
            else []
        )
        notes += ["the weighted figures are adjusted by the outcome model"] * bool(
            first.analysis.linear.means.adjustments
        )
        answer = own.found.answer
        values = (
            answer.e_values(manner.level)
            if isinstance(answer, Pooled)
            else first.analysis.e_values(manner.level)
        )
        if values and math.isfinite(values.estimate):
            notes.append(
                f"the E-value is {values.estimate:.2f}, and {values.limit:.2f} for the interval"
            )
    return f" {capitalised(manner.outcome_name(outcome))}: {'; '.join(notes)}." * bool(notes)


def _without_blank_columns(table: Table) -> Table:
    used = [
        j
        for j in range(len(table.columns))
        if any(row.cells and row.cells[j] != BLANK for row in table.rows)
    ]
    rows = [
        row._replace(cells=[row.cells[j] if row.cells else BLANK for j in used])
        for row in table.rows
    ]
    return replace(table, rows=rows, columns=[table.columns[j] for j in used])


def _scope_note(first: OutcomeReport) -> str:
    over_time = first.fits[0].sample.study.timeline is not None
    return (
        " People are entries of sets, so a person can count several times." * over_time
        + f" Figures are means over {len(first.fits)} imputations, and effects are pooled."
        * (len(first.fits) > 1)
    )


def table_two(outcomes: Sequence[Described], manner: ReportOptions) -> Table:
    """Tabulate each outcome and arm, crudely and under the design."""
    rows, privacy = [], manner.privacy
    for own in outcomes:
        rows.append(_heading(own, manner))
        for half in own.halves:
            # A crude effect and the counts beside it are one another's function.
            hides_effect = half.hides_events and half.name in ("Crude", "Included")
            effect = [
                cell("{}", manner.effect_text(half.answer, own.found)),
                cell("{:journal_p}", half.answer.interval.p_value),
            ]
            for k in (TREATED, CONTROL):
                arm, hidden = half.arms[k], half.hides_events
                cells = [
                    privacy.instead_of(arm.people)
                    if half.hides_people[k]
                    else cell("{:count}", arm.people),
                    privacy.instead_of(arm.events)
                    if hidden and not math.isnan(arm.events)
                    else _number("{:count}", arm.events),
                    _number("{:,.0f}" if arm.time >= 100 else "{:3s}", arm.time, hidden),
                    _number("{:3s}", 1000 * arm.rate, hidden),
                    _value_cell(own, arm, hidden),
                    *(
                        [cell("Reference"), BLANK]
                        if k == CONTROL
                        else [HIDDEN, HIDDEN]
                        if hides_effect
                        else effect
                    ),
                ]
                rows.append(Row(f"{half.name}: {manner.arms[k]}", cells, indented=True))
    columns = [Column(name, "Unweighted") for name in ("People", "Events", "Person-time")]
    columns += [Column(name, "Weighted") for name in ("Rate per 1,000", "Risk or mean")]
    study = outcomes[0].found.fits[0].sample.study
    note = (
        f"Estimand: {estimand_of(study)}."
        + " Crude rows are everyone, without the design's weights or any adjustment."
        * study.kind.balances
    )
    note += (
        "".join(dict.fromkeys(_notes(own, manner) for own in outcomes))
        + _scope_note(outcomes[0].found)
        + privacy.note
    )
    return _without_blank_columns(
        Table(
            rows=rows,
            columns=[*columns, Column(f"Effect ({manner.interval_name})"), Column("p")],
            corner="Outcome",
            caption="Table 2. Outcomes, with crude and adjusted effects"
            if study.kind.balances
            else "Table 2. Outcomes",
            note=note,
            kind="outcomes",
            name="outcomes",
        )
    )


def follow_up_table(outcomes: Sequence[Described], manner: ReportOptions) -> Table | None:
    """Tabulate the length and the end of follow-up in the analysed sample."""
    rows, privacy = [], manner.privacy
    # Several measures of one outcome share its follow-up; one without a time covers the most.
    timed = sorted(
        (own for own in outcomes if own.horizon is not None),
        key=lambda own: -own.halves[-1].arms.treated.time,
    )
    for name, own in {
        manner.outcome_name(own.found.outcome): own for own in reversed(timed)
    }.items():
        half, first = own.halves[-1], own.found.fits[0]
        until = (
            f", until {first.analysis.request.at:g}"
            if isinstance(first, Effect) and first.analysis.request.at
            else ""
        )
        rows.append(Row(f"{capitalised(name)} ({manner.time_unit(own.found.outcome)}{until})", []))
        for k in (TREATED, CONTROL):
            arm = half.arms[k]
            hidden = half.hides_events or privacy.is_small(arm.competing, arm.censored)
            censored = (
                HIDDEN
                if hidden
                else cell(
                    "{:count} ({:.1f})", arm.censored, 100 * arm.censored / max(arm.people, 1)
                )
            )
            median = (
                cell("not reached")
                if math.isnan(arm.median_follow_up)
                else cell("{:3s}", arm.median_follow_up)
            )
            rows.append(
                Row(
                    manner.arms[k],
                    [median, censored, _number("{:count}", arm.competing, hidden)],
                    indented=True,
                )
            )
    if not rows:
        return None
    names = ("Median follow-up", "Censored, n (%)", "Competing events")
    note = (
        "The analysed sample, unweighted. The median is by reverse Kaplan-Meier, and the "
        "censored include those followed to the end."
    )
    return _without_blank_columns(
        Table(
            rows=rows,
            columns=[Column(own) for own in names],
            corner="Outcome",
            caption="Follow-up and censoring",
            note=note + privacy.note,
            kind="outcomes",
            name="follow_up",
        )
    )


class EffectLine(NamedTuple):
    """A line of a table of effects, and of its forest plot."""

    label: str
    answer: Answer | None
    counts: ByArm[str]
    p_interaction: str = ""


def _counts(
    arms: Sequence[ByArm[ArmFigures] | None], privacy: Privacy, hide_all: bool = False
) -> list[ByArm[str]]:
    """Write events over people for parts of one whole, which are hidden together."""
    texts: list[list[str]] = []
    for k in ARMS:
        people, events = np.array([own[k][:2] if own else (0, 0) for own in arms], dtype=float).T
        no_people = privacy.parts_to_hide(people[None])
        no_events = (
            privacy.parts_to_hide(np.nan_to_num([events, people - events])) | no_people | hide_all
        )
        texts.append([])
        for j, own in enumerate(arms):
            size = str(privacy.instead_of(people[j])) if no_people[j] else count(people[j])
            cases = str(privacy.instead_of(events[j])) if no_events[j] else count(events[j])
            texts[k].append(
                "" if own is None else size if np.isnan(events[j]) else f"{cases}/{size}"
            )
    return [ByArm(*own) for own in zip(*texts, strict=True)]


def _brief(found: Reported) -> ByArm[ArmFigures] | None:
    return _mean_figures(found.fits, None, brief=True) if found.fits else None


def effect_lines(found: OutcomeReport, manner: ReportOptions) -> list[EffectLine]:
    """List the overall effect, and each subgroup's."""
    whole, privacy, labels = (
        _mean_figures(found.fits, None, brief=True),
        manner.privacy,
        manner.labels,
    )
    hidden = _has_small_events(whole, privacy)
    lines = [EffectLine("All", found.answer, _counts([whole], privacy, hidden)[0])]
    for by, alike in itertools.groupby(found.subgroups, lambda own: own.by):
        levels = list(alike)
        counts = _counts([_brief(own.found) for own in levels], privacy, hidden)
        for place, own in enumerate(levels):
            mark = ": " if by in labels.variables or by in labels.levels else " = "
            label = f"{labels.of(by)}{mark}{labels.of_level(by, own.level)}"
            lines.append(
                EffectLine(
                    label, own.found.answer, counts[place], journal_p(own.p_value) * (place == 0)
                )
            )
    return lines


def _effect_cells(answer: Answer | None, found: OutcomeReport, manner: ReportOptions) -> list[Cell]:
    if answer is None:
        return [cell("no estimate"), BLANK]
    return [
        cell("{}", manner.effect_text(answer, found)),
        cell("{:journal_p}", answer.interval.p_value),
    ]


def subgroup_table(outcomes: Sequence[Described], manner: ReportOptions) -> Table | None:
    """Tabulate each outcome in its subgroups."""
    rows = []
    for own in (own for own in outcomes if own.found.subgroups):
        rows.append(_heading(own, manner))
        for line in effect_lines(own.found, manner):
            counts = [cell("{}", line.counts[k]) for k in (TREATED, CONTROL)]
            cells = [
                *counts,
                *_effect_cells(line.answer, own.found, manner),
                cell("{}", line.p_interaction),
            ]
            rows.append(Row(line.label, cells, indented=True))
    if not rows:
        return None
    columns = [Column(manner.arms[k], "Events/people, unweighted") for k in (TREATED, CONTROL)]
    columns += [
        Column(name) for name in (f"Effect ({manner.interval_name})", "p", "p for interaction")
    ]
    note = (
        "Each subgroup had a design of its own, so the counts need not add up. An outcome "
        "that is a number has people alone."
    )
    return _without_blank_columns(
        Table(
            rows=rows,
            columns=columns,
            corner="Subgroup",
            caption="Effects in subgroups",
            note=note + manner.privacy.note,
            kind="outcomes",
            name="subgroups",
        )
    )


def design_lines(own: Described, main_name: str) -> dict[str, Reported]:
    """Return an outcome's main design and its others, by name."""
    return {main_name: Reported(own.found.answer, own.found.fits), **own.found.other_designs}


def other_designs_table(
    outcomes: Sequence[Described], main_name: str, manner: ReportOptions
) -> Table | None:
    """Tabulate each outcome under every design."""
    rows = []
    populations: dict[str, None] = {}
    for own in (own for own in outcomes if own.found.other_designs):
        rows.append(_heading(own, manner))
        for name, (answer, fits) in design_lines(own, main_name).items():
            studies = [fit.sample.study for fit in fits]
            populations[f"{name}: {estimand_of(studies[0])}."] = None
            control, treated = np.mean(
                [[arm.effective_size for arm in study.concentrations] for study in studies], axis=0
            )
            worst = max(worst_imbalance(study)[1] for study in studies)
            sizes = HIDDEN if manner.privacy else cell("{:,.0f} / {:,.0f}", treated, control)
            cells = [
                cell("{}", studies[0].matching.estimand),
                sizes,
                _number("{:.3f}", worst),
                *_effect_cells(answer, own.found, manner),
            ]
            rows.append(Row(name, cells, indented=True))
    if not rows:
        return None
    names = ("Estimand", "Effective sizes", "Worst SMD", f"Effect ({manner.interval_name})", "p")
    note = (
        f"Effective sizes are weighted, {manner.arms.treated} / {manner.arms.control}. "
        f"{' '.join(populations)}"
    )
    return _without_blank_columns(
        Table(
            rows=rows,
            columns=[Column(own) for own in names],
            corner="Design",
            caption="Effects under other designs",
            note=note,
            kind="outcomes",
            name="designs",
        )
    )
