"""Table 2, and the table of absolute and relative effects."""

import math
from collections.abc import Iterable, Sequence

from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import recording
from calmatch._inputs.outcome import Counts, TimeToEvent
from calmatch._pipeline.findings import Answer, Effect
from calmatch._pipeline.flow import has_entries
from calmatch._pipeline.pooling import Pooled
from calmatch._pipeline.weight_summary import pooled_without_the_cap, without_the_cap
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.manuscript.comparisons import Comparison, Described
from calmatch._presentation.manuscript.contents import OutcomeReport, Reported
from calmatch._presentation.manuscript.limits import added_limits
from calmatch._presentation.manuscript.outcome_units import time_as_written
from calmatch._presentation.manuscript.populations import population_of
from calmatch._presentation.manuscript.report_options import ReportOptions, scale_of
from calmatch._presentation.manuscript.rounding import mean_text, percent
from calmatch._presentation.privacy import HIDDEN
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell
from calmatch._variance.few_events import ScoreInterval

WITHHELD = " An effect from which a hidden count could be worked out is hidden too."
AFTER_COMPETING = "Time after a competing event, even a death, counts as time without the event."


def number_cell(template: str, value: float, shown: bool = True) -> Cell:
    """Write a number that may not apply, or may be hidden."""
    return BLANK if math.isnan(value) else cell(template, value) if shown else HIDDEN


def effect_cells(answer: Answer | None, entry: OutcomeReport, options: ReportOptions) -> list[Cell]:
    """Write an effect and its p-value, or that they are withheld."""
    if answer is None:
        return [HIDDEN, HIDDEN]
    text = options.effect_text(answer, entry)
    return [cell("{}", text), cell("{:journal_p}", answer.interval.p_value)]


def without_cap_text(reported: Reported, entry: OutcomeReport, options: ReportOptions) -> str:
    """Write an effect as it is without a design's cap, which trades bias for precision."""
    answer = reported.answer
    if options.privacy or not isinstance(answer, Pooled | Effect):
        return ""
    with recording(quiet=True):
        if isinstance(answer, Pooled):
            interval = pooled_without_the_cap(answer)
        else:
            interval = without_the_cap(answer.analysis)
    if interval is None:
        return ""
    figures = options.figures(interval, scale_of(answer, entry.outcome), entry.answer.interval)
    text = "{} ({} to {})".format(*figures)
    if isinstance(interval, ScoreInterval):
        text += ", with a score interval for few events, since it rests on few people"
    return text


def landmark_note(entries: Iterable[OutcomeReport]) -> str:
    """Say that a design's figures are not those of the people who reached a period."""
    return (
        " For an effect within a period, the flow, the characteristics, the effective sizes and "
        "the balance are those at time zero, and not of the people who were followed in the period."
    ) * any(entry.has_landmark for entry in entries)


def means_note(entry: OutcomeReport) -> str:
    """Say why a table's counts can be fractions, if they can."""
    return f" Counts are means over {len(entry.fits)} imputations." * (len(entry.fits) > 1)


def has_risks(entry: OutcomeReport) -> bool:
    """Tell whether the arms' values are risks, and not means."""
    return entry.outcome.is_binary() and entry.answer.effect != "rmst_difference"


def value_cell(comparison: Comparison, k: int, entry: OutcomeReport) -> Cell:
    """Write an arm's risk or mean."""
    value = comparison.arms[k].value
    if has_risks(entry) and comparison.shows_risks and not math.isnan(value):
        return cell("{}", percent(value))
    if math.isnan(value) or not comparison.shows_risks:
        return number_cell("{:3s}", value, comparison.shows_risks)
    return cell("{}", mean_text(value, entry.answer.interval))


def _holm_cell(comparison: Comparison, entry: OutcomeReport, shows_all: bool) -> Cell:
    """An adjusted p-value can be a multiple of another outcome's, which may be withheld."""
    if entry.holm_p_value is None or comparison.answer is not entry.answer:
        return BLANK
    return cell("{:journal_p}", entry.holm_p_value) if shows_all else HIDDEN


def _arm_cells(
    comparison: Comparison, k: int, entry: OutcomeReport, options: ReportOptions
) -> list[Cell]:
    arm, shows_events = comparison.arms[k], comparison.shows_events

    def count(value: float, shown: bool) -> Cell:
        is_hidden = not shown and not math.isnan(value)
        return options.privacy.instead_of(value) if is_hidden else number_cell("{:count}", value)

    of_entries = [BLANK, BLANK]
    if has_entries(entry.fits[0].sample.study):
        of_entries = [
            count(arm.outcomes[1].value, shows_events),
            count(arm.entries.value, comparison.shows_people[k]),
        ]
    return [
        count(arm.people.value, comparison.shows_people[k]),
        *of_entries,
        count(arm.events, shows_events),
        number_cell("{:,.0f}" if arm.time >= 100 else "{:3s}", arm.time, shows_events),
        number_cell("{:3s}", 1000 * arm.rate, shows_events),
        value_cell(comparison, k, entry),
    ]


def _outcome_note(outcome: Described, names: list[str], options: ReportOptions) -> str:
    entry, first, notes = outcome.entry, outcome.entry.fits[0], []
    if (unit := options.time_unit(entry)) is not None:
        source = first.analysis.given if isinstance(first, Effect) else entry.outcome
        assert isinstance(source, TimeToEvent | Counts)
        is_a_column = source.time_name in options.labels.columns
        time = source.time_name if is_a_column else time_as_written(source) or source.time_name
        column = f"the units of {options.labels.of_term(time)}"
        notes.append(f"time is in {unit.plural if unit.known else column}")
        if outcome.horizon is not None:
            what = "risks are" if has_risks(entry) else "the mean time without the event is taken"
            notes.append(f"{what} {options.when_of_risks(entry, outcome.horizon)}")
        if entry.answer.effect == "rmst_difference" and entry.enters_late and not entry.period:
            notes.append("it counts from 0, as if nobody had the event before the first entry")
        if isinstance(entry.outcome, TimeToEvent) and entry.outcome.has_changing_weights:
            notes.append(
                "rates are over the time that each arm was followed, and are not those had nobody "
                "been censored"
            )
        if outcome.has_doubtful_risks:
            notes.append("what is said to limit the risk difference holds for those risks too")
        if entry.counts_time_after_competing:
            notes.append("it includes the time after a competing event, even a death")
    if isinstance(first, Effect):
        analysis = first.analysis
        notes += ["counts and time end there too"] * bool(analysis.request.at)
        if entry.has_outcome_model:
            notes.append("the weighted risks or means are adjusted by the outcome model")
        if entry.is_conditional:
            notes.append("the adjusted effect is within matched sets, and so no average effect")
        if uncapped := without_cap_text(entry.reported, entry, options):
            notes.append(f"without the cap on the design's weights, the effect is {uncapped}")
        estimate = entry.answer if isinstance(entry.answer, Pooled) else analysis
        values = estimate.e_values(options.level) if outcome.main.answer else None
        if values and math.isfinite(values.estimate):
            notes.append(
                f"the E-value is {values.estimate:.2f}, and {values.limit:.2f} for the interval"
            )
    name = options.outcome_name(entry)
    if names.count(name) > 1:
        name += f", {options.measure_name(entry)}" + ", staying on" * entry.is_of_staying_on
    return f" {capitalised(name)}: {'; '.join(notes)}." * bool(notes)


def _note(outcomes: Sequence[Described], options: ReportOptions) -> str:
    first = outcomes[0].entry
    study = first.fits[0].sample.study
    populations = {
        options.outcome_name(entry): population_of(
            entry.fits[0].sample.study, options, entry.restriction
        )
        for entry, _, _ in outcomes
    }
    usual = next(iter(populations.values()))
    note = f"Estimand: {usual}." + "".join(
        f" For {name}: {words}." for name, words in populations.items() if words != usual
    )
    if has_entries(study):
        note += (
            " A person has an entry for each matched set that they are in, followed from that "
            "set's time zero. So one person's event can count more than once among the entries'."
        )
        note += (
            " Crude rows compare those who started with people drawn at random from those who had "
            "not yet, on the same day."
        ) * study.kind.balances
        crossovers = (getattr(entry.outcome, "crossover", None) for entry, _, _ in outcomes)
        if study.kind.balances and any(each and each.rule != "ignore" for each in crossovers):
            note += (
                " The rule for controls who start applies within those crude sets too. It can "
                "change weights over time, so their rates and risks need not follow from their "
                "counts."
            )
    elif study.kind.balances:
        note += (
            " Crude rows are all who were eligible and had complete data, without the design's "
            "weights or any adjustment."
        )
        views = (entry.fits[0].sample.study.view for entry, _, _ in outcomes)
        if any(view and view.conditions for view in views):
            note += " Where an analysis is restricted, so are its crude rows."
        note += " They keep the sampling weights." * study.cohort.sampled
    if study.kind.balances and any(
        isinstance(entry.outcome, TimeToEvent) and entry.outcome.adherence is not None
        for entry, _, _ in outcomes
    ):
        # Their heading may say "had nobody stopped or switched", which takes the weights.
        note += (
            " For an effect of staying on, crude rows come from censoring alone, without weights "
            "for stopping or switching."
        )
    note += landmark_note(outcome.entry for outcome in outcomes)
    names = [options.outcome_name(outcome.entry) for outcome in outcomes]
    note += "".join(dict.fromkeys(_outcome_note(outcome, names, options) for outcome in outcomes))
    if len(first.fits) > 1:
        note += f" Figures are means over {len(first.fits)} imputations, and effects are pooled."
    return note + options.privacy.note + WITHHELD * bool(options.privacy)


def _columns(outcomes: Sequence[Described], options: ReportOptions) -> list[Column]:
    units = {unit for outcome in outcomes if (unit := options.time_unit(outcome.entry))}
    person_time = units.pop().person_time if len(units) == 1 else "units of person-time"
    time = "Person-time" if person_time.startswith("units") else capitalised(person_time)
    over_time = has_entries(outcomes[0].entry.fits[0].sample.study)
    people, entries = ("People", "Entries, unweighted") if over_time else ("Unweighted",) * 2
    return [
        Column("All" if over_time else "People", people, "People"),
        Column("With the event", people, "People with the event"),
        Column("All", entries, "Entries"),
        Column("Events", entries),
        Column(time, entries, "Person-time"),
        Column(f"Rate per 1,000 {person_time}", "Weighted", "Rate per 1,000"),
        Column("Risk or mean", "Weighted"),
        Column(f"Effect ({options.interval_name})"),
        Column("p"),
        Column("p, by Holm's rule"),
    ]


def table_two(outcomes: Sequence[Described], options: ReportOptions) -> Table:
    """Tabulate each outcome and arm, crudely and under the design."""
    rows, shows_all = [], all(outcome.main.answer for outcome in outcomes)
    for outcome in outcomes:
        entry, unit = outcome.entry, options.time_unit(outcome.entry)
        # The heading gives the unit of time, unless the measure already does.
        heading = options.heading(entry)
        rows.append(
            Row(
                heading
                + (
                    f"; time in {unit.plural}"
                    if unit and unit.known and unit.plural not in heading
                    else ""
                ),
                [],
            )
        )
        verb = entry.fits[0].sample.study.kind.verb.capitalize()
        # Crude rows have no sets to compare within, whatever the heading says.
        crude = "Crude, not conditional" if entry.is_conditional else "Crude"
        for name, comparison in ((crude, outcome.crude(options.privacy)), (verb, outcome.main)):
            if comparison is None:
                continue
            effects = {
                TREATED: [
                    *effect_cells(comparison.answer, entry, options),
                    _holm_cell(comparison, entry, shows_all),
                ],
                CONTROL: [cell("Reference"), BLANK, BLANK],
            }
            for k, effect in effects.items():
                cells = [*_arm_cells(comparison, k, entry, options), *effect]
                rows.append(Row(f"{name}: {options.arms[k]}", cells, indented=True))
    adjusts = outcomes[0].entry.fits[0].sample.study.kind.balances
    return Table(
        rows=rows,
        columns=_columns(outcomes, options),
        corner="Outcome",
        caption="Table 2. Outcomes" + ", with crude and adjusted effects" * adjusts,
        note=_note(outcomes, options),
        kind="outcomes",
        name="outcomes",
    ).without_blank_columns()


def both_scales_table(
    outcomes: Sequence[Described], others: Sequence[Answer | None], options: ReportOptions
) -> Table | None:
    """Tabulate each outcome's absolute and relative effects, where it has both."""
    rows, note = [], f"Each compares {options.arms.treated} with {options.arms.control}."
    for (entry, main, _), other in zip(outcomes, others, strict=True):
        if other is not None:
            if limits := added_limits(other, entry):
                measure = options.measure_name(entry, other)
                note += f" {options.subject(entry)}, {measure}: {' '.join(limits)}"
            rows.append(Row(options.subject(entry), []))
            for answer in sorted(
                (entry.answer, other), key=lambda effect: effect.interval.is_ratio
            ):
                label = capitalised(options.measure_name(entry, answer))
                rows.append(Row(label, effect_cells(main.answer and answer, entry, options), True))
    if not rows:
        return None
    if any(outcome.entry.answer.effect == "rmst_difference" for outcome in outcomes):
        note += " A risk is that of having the event, and a restricted mean is time without it."
    return Table(
        rows=rows,
        columns=[Column(f"Effect ({options.interval_name})"), Column("p")],
        corner="Outcome",
        caption="Absolute and relative effects",
        note=note,
        kind="outcomes",
        name="absolute_and_relative",
    ).without_blank_columns()
