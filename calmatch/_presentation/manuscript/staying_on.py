"""Where people stop or switch: the effect of starting, beside that of staying on."""

from collections.abc import Sequence
from typing import NamedTuple

from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.flow import has_entries
from calmatch._presentation.documents import Paragraph
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.manuscript.comparisons import Comparison, Described
from calmatch._presentation.manuscript.contents import OutcomeReport
from calmatch._presentation.manuscript.limits import added_limits
from calmatch._presentation.manuscript.outcomes import WITHHELD, effect_cells, value_cell
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.tables import Column, Row, Table, cell


class Estimand(NamedTuple):
    """What is estimated, in a row's words and in a sentence, and what that assumes."""

    label: str
    meaning: str
    assumes: str


_STARTING = Estimand(
    "Starting (intention to treat)",
    "The effect of starting compares the arms as they began, whatever people did afterwards.",
    "It assumes no unmeasured confounding at time zero.",
)
_AGAINST_NEVER = Estimand(
    "Starting (against never starting)",
    "The effect of starting compares starting now with never starting, whether or not those who "
    "started later stopped.",
    "It assumes no unmeasured confounding at time zero. Follow-up was censored when a control "
    "started, so it also assumes that this censoring, after any weights for it, was unrelated to "
    "prognosis.",
)
_STAYING_ON = "The effect of staying on compares the arms had nobody stopped or switched."
_RATES_WHILE_ON = (
    "The effect of staying on compares the arms' rates over the time that each stayed on its "
    "treatment."
)
_CENSORED = Estimand(
    "Staying on (as treated)",
    _STAYING_ON,
    "The as-treated estimate, by censoring alone, also assumes that those who stopped or switched "
    "had the same prognosis as those of their arm who went on.",
)
_WEIGHTED = Estimand(
    "Staying on (per protocol)",
    _STAYING_ON,
    "The per-protocol estimate also assumes that the recorded covariates hold all the common "
    "causes of stopping or switching and the outcome, that the models for stopping or switching "
    "are right, and that people of every kind had some chance of staying on.",
)


def _of_starting(entry: OutcomeReport) -> Estimand:
    """Controls who start later may be censored then, which is no intention to treat."""
    crossover = entry.outcome.crossover if isinstance(entry.outcome, TimeToEvent) else None
    return _STARTING if crossover is None or crossover.rule == "ignore" else _AGAINST_NEVER


def _estimand(entry: OutcomeReport) -> Estimand | None:
    outcome = entry.outcome
    if not isinstance(outcome, TimeToEvent) or not entry.is_of_staying_on:
        return None
    estimand = _CENSORED if outcome.adherence is None else _WEIGHTED
    return estimand._replace(meaning=_RATES_WHILE_ON) if entry.is_of_rates else estimand


def estimand_sentences(entry: OutcomeReport) -> list[str]:
    """Name both estimands of an outcome that is censored at stopping, and their assumptions."""
    estimand = _estimand(entry)
    return [] if estimand is None else [*_of_starting(entry)[1:], *estimand[1:]]


def starting_paragraphs(
    outcomes: Sequence[Described], of_starting: Sequence[Comparison | None], options: ReportOptions
) -> list[Paragraph]:
    """State the effects of starting."""
    texts = []
    results: dict[tuple[str, str], set[str]] = {}
    for (entry, _, _), starting in zip(outcomes, of_starting, strict=True):
        if starting is not None and starting.answer is not None:
            key = options.plain_name(entry), options.measure_name(entry)
            results.setdefault(key, set()).add(options.effect_text(starting.answer, entry))
    for (entry, _, _), starting in zip(outcomes, of_starting, strict=True):
        if starting is not None and starting.answer is not None:
            # Analyses that differ only in how they treat stopping share their effect of starting.
            name = options.plain_name(entry)
            is_shared = len(results[name, options.measure_name(entry)]) == 1
            name = capitalised(name if is_shared else options.outcome_name(entry))
            clause = options.effect_clause(starting.answer, entry.outcome, options.time_unit(entry))
            scope = "whatever people did after starting"
            if _of_starting(entry) is _AGAINST_NEVER:
                scope = "for starting against never starting, whether or not starters stopped"
            sentences = [f"{name}, {scope}.", f"{capitalised(clause)}."]
            texts.append(" ".join([*sentences, *added_limits(starting.answer, entry)]))
    return [Paragraph(text, "headline") for text in dict.fromkeys(texts)]


def _row(label: str, comparison: Comparison, entry: OutcomeReport, options: ReportOptions) -> Row:
    events = [
        cell("{:count}", comparison.arms[k].events)
        if comparison.shows_events
        else options.privacy.instead_of(comparison.arms[k].events)
        for k in (TREATED, CONTROL)
    ]
    values = [value_cell(comparison, k, entry) for k in (TREATED, CONTROL)]
    return Row(label, [*events, *values, *effect_cells(comparison.answer, entry, options)], True)


def staying_on_table(
    outcomes: Sequence[Described], of_starting: Sequence[Comparison | None], options: ReportOptions
) -> Table | None:
    """Tabulate both effects, for each outcome that is censored at stopping or switching."""
    rows: list[Row] = []
    notes: list[str] = []
    for (entry, main, horizon), starting in zip(outcomes, of_starting, strict=True):
        if (estimand := _estimand(entry)) is None or starting is None or horizon is None:
            continue
        heading = f"{capitalised(options.outcome_name(entry))}: {options.measure_name(entry)}"
        rows += [
            Row(
                heading + f"; risks {options.when_of_risks(entry, horizon)}" * (entry.end is None),
                [],
            ),
            _row(_of_starting(entry).label, starting, entry, options),
            _row(estimand.label, main, entry, options),
        ]
        notes += estimand_sentences(entry)
    if not rows:
        return None
    if has_entries(outcomes[0].entry.fits[0].sample.study):
        notes.append("Events are those of entries, so one person's can count more than once.")
    groups = ("Events, unweighted", "Weighted risk or mean")
    columns = [
        Column(options.arms[k], group, f"{group}: {options.arms[k]}")
        for group in groups
        for k in (TREATED, CONTROL)
    ]
    return Table(
        rows=rows,
        columns=[*columns, Column(f"Effect ({options.interval_name})"), Column("p")],
        corner="Effect of",
        caption="The effects of starting and of staying on",
        note=" ".join(dict.fromkeys(notes)) + WITHHELD * bool(options.privacy),
        kind="outcomes",
        name="starting_and_staying_on",
    ).without_blank_columns()
