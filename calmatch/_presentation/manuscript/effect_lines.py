"""Effects in subgroups and under other designs, as the lines of a table or a forest plot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calmatch._base.by_arm import CONTROL, TREATED, ByArm, for_each_arm
from calmatch._base.wording import journal_p
from calmatch._designs.study import Study
from calmatch._pipeline.findings import Answer
from calmatch._pipeline.flow import has_entries
from calmatch._presentation.manuscript.balance import worst_smd
from calmatch._presentation.manuscript.comparisons import (
    Comparison,
    compared,
    shown_answer,
    subgroup_comparisons,
)
from calmatch._presentation.manuscript.contents import OutcomeReport, ReportContents, Reported
from calmatch._presentation.manuscript.design_methods import among, treatment_in_words
from calmatch._presentation.manuscript.outcomes import (
    WITHHELD,
    effect_cells,
    landmark_note,
    means_note,
    number_cell,
    without_cap_text,
)
from calmatch._presentation.manuscript.populations import population_of
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell
from calmatch._presentation.words import done_again


class EffectLine(NamedTuple):
    """An effect, which is None if there is no estimate or if it is withheld."""

    label: str
    answer: Answer | None
    is_withheld: bool = False
    counts: ByArm[str] = ByArm("", "")
    p_interaction: str = ""


def _counts(parts: Sequence[Comparison | None], k: int, privacy: Privacy) -> list[str]:
    """Write one arm's events over its entries, for the parts of one whole."""
    present = [part for part in parts if part is not None]
    arms = [part.arms[k] for part in present]
    sizes = privacy.cells(
        [arm.entries.value for arm in arms], [part.shows_people[k] for part in present]
    )
    events = privacy.cells([arm.events for arm in arms], [part.shows_events for part in present])
    texts = iter(
        str(size) if math.isnan(arm.events) else f"{cases}/{size}"
        for arm, cases, size in zip(arms, events, sizes, strict=True)
    )
    return ["" if part is None else next(texts) for part in parts]


def _lines(
    names: Sequence[str], parts: Sequence[Comparison | None], privacy: Privacy
) -> list[EffectLine]:
    control, treated = for_each_arm(lambda k: _counts(parts, k, privacy))
    return [
        EffectLine(
            name, part.answer if part else None, bool(part and not part.answer), ByArm(*counts)
        )
        for name, part, *counts in zip(names, parts, control, treated, strict=True)
    ]


def subgroup_lines(entry: OutcomeReport, options: ReportOptions) -> list[EffectLine]:
    """List the overall effect, and each subgroup's."""
    privacy = options.privacy
    lines = _lines(["All"], [compared(entry.reported, privacy)], privacy)
    for column in subgroup_comparisons(entry, privacy):
        names = [options.subgroup_name(line.by, line.level) for line in column.lines]
        first, *rest = _lines(names, column.comparisons, privacy)
        tested = journal_p(column.lines[0].p_value) if column.shows_interaction else str(HIDDEN)
        lines += [first._replace(p_interaction=tested), *rest]
    return lines


def _cells(line: EffectLine, entry: OutcomeReport, options: ReportOptions) -> list[Cell]:
    if line.answer is None and not line.is_withheld:
        return [cell("no estimate"), BLANK]
    return effect_cells(line.answer, entry, options)


def counted_in(entry: OutcomeReport) -> str:
    """Name what the lines' denominators count."""
    return "entries" if has_entries(entry.fits[0].sample.study) else "people"


def _balance_cell(reported: Reported, privacy: Privacy) -> Cell:
    samples = [fit.sample for fit in reported.fits]
    if privacy or not samples or not samples[0].study.kind.balances:
        return BLANK
    return number_cell("{:.3f}", worst_smd(samples))


def subgroup_table(outcomes: Sequence[OutcomeReport], options: ReportOptions) -> Table | None:
    """Tabulate each outcome in its subgroups."""
    rows = []
    for entry in (entry for entry in outcomes if entry.subgroups):
        rows.append(Row(options.heading(entry), []))
        parts = [entry.reported, *(line.reported for line in entry.subgroups)]
        for line, reported in zip(subgroup_lines(entry, options), parts, strict=True):
            counts = [cell("{}", line.counts[k]) for k in (TREATED, CONTROL)]
            cells = [*counts, *_cells(line, entry, options), cell("{}", line.p_interaction)]
            cells.append(_balance_cell(reported, options.privacy))
            rows.append(Row(line.label, cells, indented=True))
    if not rows:
        return None
    group = f"Events/{counted_in(outcomes[0])}, unweighted"
    names = (f"Effect ({options.interval_name})", "p", "p for interaction", "Worst SMD")
    study = outcomes[0].fits[0].sample.study
    note = f"In each subgroup people were {done_again(study)}"
    note += ", so the counts need not add up." if done_again(study).endswith("afresh") else "."
    if study.kind.balances and not options.privacy:
        note += " Worst SMD: the largest absolute standardised mean difference that was left."
    cohort = study.source_cohort
    data = cohort.frame().iloc[cohort.positions()]
    for by in dict.fromkeys(line.by for entry in outcomes for line in entry.subgroups):
        if by in data.columns and data[by].isna().any():
            note += (
                f" People with no value of {options.labels.of(by)} are in none of its subgroups."
            )
    if not all(entry.outcome.is_binary() for entry in outcomes if entry.subgroups):
        note += " For an outcome without events, the counts are of people."
    note += landmark_note(entry for entry in outcomes if entry.subgroups)
    note += means_note(outcomes[0])
    return Table(
        rows=rows,
        columns=[
            *(Column(options.arms[k], group) for k in (TREATED, CONTROL)),
            *map(Column, names),
        ],
        corner="Subgroup",
        caption="Effects in subgroups",
        note=note + options.privacy.note + WITHHELD * bool(options.privacy),
        kind="outcomes",
        name="subgroups",
    ).without_blank_columns()


def _population(study: Study, entry: OutcomeReport, options: ReportOptions) -> str:
    """Name a design's estimand, and its treatment if that is not the main design's."""
    treatment, usual = (
        treatment_in_words(each, options) for each in (study, entry.fits[0].sample.study)
    )
    return population_of(study.whole, options) + f"; the treatment is {treatment}" * (
        treatment != usual
    )


def other_designs_table(contents: ReportContents, options: ReportOptions) -> Table | None:
    """Tabulate each outcome under every design."""
    rows, privacy, uncapped = [], options.privacy, ""
    populations: dict[str, str] = {}
    for entry in (entry for entry in contents.outcomes if entry.other_designs):
        rows.append(Row(options.heading(entry), []))
        for name, reported in entry.by_design(contents.design_name).items():
            studies = [fit.sample.study for fit in reported.fits]
            populations.setdefault(
                name,
                _population(studies[0], entry, options)
                + among(contents.further_designs().get(name)),
            )
            control, treated = np.mean(
                [[arm.effective_size for arm in study.concentrations] for study in studies], axis=0
            )
            cells = [
                cell("{}", studies[0].matching.estimand),
                BLANK if privacy else cell("{:,.0f} / {:,.0f}", treated, control),
                BLANK
                if privacy
                else number_cell("{:.3f}", worst_smd([fit.sample for fit in reported.fits])),
                *effect_cells(shown_answer(reported, privacy), entry, options),
            ]
            rows.append(Row(name, cells, indented=True))
            if name != contents.design_name and (
                text := without_cap_text(reported, entry, options)
            ):
                effect = f"the {options.measure_name(entry)} for {options.outcome_name(entry)}"
                uncapped += f" {name}, without its cap: {effect} is {text}."
    if not rows:
        return None
    names = ("Estimand", "Effective sizes", "Worst SMD", f"Effect ({options.interval_name})", "p")
    note = f"Effective sizes are weighted, {options.arms.treated} / {options.arms.control}."
    designs = [contents.samples, *(each.samples for each in contents.further_designs().values())]
    if len({treatment_in_words(samples[0].study, options) for samples in designs}) > 1:
        note = "Effective sizes are weighted, treated / control, as each design defines them."
    if has_entries(contents.samples[0].study):
        note += " They count entries, and so overstate a design that reuses people."
    if privacy:
        note = "Effective sizes and balance are left out, since they could reveal small counts."
    note += "".join(f" {name}: {words}." for name, words in populations.items())
    note += "".join(
        f" For {options.outcome_name(entry)}, each is among those who met "
        f"\u201c{entry.restriction}\u201d."
        for entry in contents.outcomes
        if entry.other_designs and entry.restriction
    )
    return Table(
        rows=rows,
        columns=[*map(Column, names)],
        corner="Design",
        caption="Effects under other designs",
        note=note + landmark_note(contents.outcomes) + uncapped + WITHHELD * bool(privacy),
        kind="outcomes",
        name="designs",
    ).without_blank_columns()
