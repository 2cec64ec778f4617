"""Every effect that was asked for as a row of numbers, for a program to read."""

import pandas as pd

from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.findings import Answer
from calmatch._presentation.manuscript.adjusted_models import model_name, shown_model
from calmatch._presentation.manuscript.comparisons import shown_answer, subgroup_comparisons
from calmatch._presentation.manuscript.contents import OutcomeReport, ReportContents
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.tidy import TidyRow, answer_row

# With `min_count`, further digits could be worked back to the counts behind a weighted figure.
_DIGITS_WITH_MIN_COUNT = 3


def _rounded(row: TidyRow, options: ReportOptions) -> TidyRow:
    if not options.privacy:
        return row
    return {
        name: float(f"{value:.{_DIGITS_WITH_MIN_COUNT}g}") if isinstance(value, float) else value
        for name, value in row.items()
    }


def _figures(answer: Answer | None, options: ReportOptions) -> TidyRow:
    return _rounded(answer_row(answer, options.level) if answer else {}, options)


def _given(**settings: str | float | None) -> TidyRow:
    return {name: value for name, value in settings.items() if value is not None}


def _deviation(outcome: Outcome) -> str | None:
    """Say what became of the follow-up after stopping or switching."""
    if not isinstance(outcome, TimeToEvent) or outcome.deviation is None:
        return None
    return "censored" if outcome.adherence is None else "censored and weighted"


def _follow_up(entry: OutcomeReport) -> TidyRow:
    """Return what tells apart two effects of one outcome, for a program that reads no labels."""
    start, end = entry.period or (None, None)
    return _given(
        at=entry.end,
        period_start=start,
        period_end=end,
        event=entry.outcome.event_level,
        deviation=_deviation(entry.outcome),
    )


def _rows(entry: OutcomeReport, main_name: str, options: ReportOptions) -> list[TidyRow]:
    privacy = options.privacy
    # Each line's design, subgroup, effect, and the effect as far as it may be shown.
    lines: list[tuple[str, str, Answer | None, Answer | None]]
    lines = [(main_name, "", entry.answer, shown_answer(entry.reported, privacy))]
    for column in subgroup_comparisons(entry, privacy):
        lines += [
            (
                main_name,
                f"{line.by} = {line.level}",
                line.reported.answer,
                level.answer if level else None,
            )
            for line, level in zip(column.lines, column.comparisons, strict=True)
        ]
    for name, other in entry.other_designs.items():
        lines.append((name, "", other.answer, shown_answer(other, privacy)))
    return [
        {"outcome": entry.outcome.name, "measure": entry.answer.title}
        | {"design": design, "subgroup": subgroup}
        | _figures(shown, options)
        | _follow_up(entry)
        | {"label": options.outcome_name(entry), "role": entry.role or ""}
        | ({"hidden": "yes" if answer and not shown else "no"} if privacy else {})
        for design, subgroup, answer, shown in lines
    ]


def _standardised_rows(contents: ReportContents, options: ReportOptions) -> list[TidyRow]:
    rows = []
    for model in contents.models:
        if (answer := model.standardised) is not None:
            is_shown = shown_model(model, options).shows_counts
            rows.append(
                {"outcome": model.outcome.name, "measure": answer.title}
                | {"design": model.design or contents.design_name, "subgroup": ""}
                | _figures(answer if is_shown else None, options)
                | _given(at=answer.at, event=model.outcome.event_level)
                | _given(deviation=_deviation(model.followed))
                | {"label": model_name(model, options), "role": ""}
                | ({"hidden": "no" if is_shown else "yes"} if options.privacy else {})
            )
    return rows


def estimates_table(contents: ReportContents, options: ReportOptions) -> pd.DataFrame:
    """List those effects without any count: to all its digits, unless small counts are hidden."""
    by_outcome = [_rows(entry, contents.design_name, options) for entry in contents.outcomes]
    # An adjusted p-value can be a multiple of another outcome's, which may be withheld.
    if all(overall.get("hidden") != "yes" for overall, *_ in by_outcome):
        for entry, (overall, *_) in zip(contents.outcomes, by_outcome, strict=True):
            overall.update(_rounded(_given(p_value_holm=entry.holm_p_value), options))
    rows = [row for of_outcome in by_outcome for row in of_outcome]
    table = pd.DataFrame([*rows, *_standardised_rows(contents, options)])
    return table[sorted(table.columns, key=lambda name: name in ("label", "role", "hidden"))]
