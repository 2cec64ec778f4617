"""Adjusted models: their table, their sentence of results, and their methods."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.wording import count, joined
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.described import ArmFigures
from calmatch._pipeline.headcounts import Headcount, parts_behind_a_mean
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.rows.columns import arm_columns
from calmatch._presentation.documents import Paragraph
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.labels import Labels
from calmatch._presentation.manuscript.comparisons import has_small_groups, shows_outcomes
from calmatch._presentation.manuscript.contents import ModelReport
from calmatch._presentation.manuscript.outcomes import WITHHELD
from calmatch._presentation.manuscript.report_options import ReportOptions, scale_of
from calmatch._presentation.models import ratio_name
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell
from calmatch._presentation.term_words import factors_of
from calmatch._variance.intervals import Interval

_TRENDS = {".L": "linear trend", ".Q": "quadratic trend", ".C": "cubic trend"}


def _figures_of(fit: Regression, chosen: np.ndarray) -> ArmFigures:
    """Count the people and the events among some of a model's rows."""
    model, outcome = fit.model, fit.model.data.outcome
    cohort = model.sample.study.cohort
    if cohort.frequency is not None:
        # A model lists each of the people that a frequency stands for.
        cohort = replace(
            cohort, weights=None, people=None, kept=None, labels=pd.RangeIndex(len(model.rows))
        )
        rows = np.flatnonzero(chosen)
    else:
        rows = model.rows[chosen]
    values, people = outcome.values[chosen], Headcount.of_people(cohort, np.unique(rows))
    has_events = outcome.is_binary() or model.family.distribution != "Gaussian"
    parts = [values > 0] if has_events else parts_behind_a_mean(values, np.ones(len(values), bool))
    groups = [Headcount.of_people(cohort, np.unique(rows[part])) for part in parts]
    events = groups[0].value if outcome.is_binary() else math.nan
    return ArmFigures(people=people, entries=people, outcomes=groups, events=events)


def _halves(model: ModelReport, marks: Sequence[np.ndarray]) -> ByArm[ArmFigures]:
    """Count the rows that are not marked, and those that are, over any imputations."""
    pairs = list(zip(model.fits, marks, strict=True))
    return for_each_arm(
        lambda k: ArmFigures.over_imputations([_figures_of(fit, mark == k) for fit, mark in pairs])
    )


def _shows_column(model: ModelReport, column: int, privacy: Privacy) -> bool:
    """The coefficient of a 0/1 column stands on the counts of those that it marks."""
    columns = [fit.model.data.design.matrix[:, column] for fit in model.fits] if privacy else []
    if not columns or not all(np.isin(values, (0, 1)).all() for values in columns):
        return True
    return shows_outcomes(_halves(model, columns), privacy)


def _level_words(variable: str, level: str, column: str, fit: Regression, labels: Labels) -> str:
    """Name a factor's level and the level that it is compared with, or a trend over its levels."""
    factor = fit.model.data.design.factors.get(variable)
    if factor is None:
        return f": {labels.of_level(column, level)}"
    levels = {level_name(category): category for category in factor.categories}
    if level not in levels:
        return f", {_TRENDS.get(level, 'trend of degree ' + level[1:])}"
    if list(levels) == ["FALSE", "TRUE"] and level == "TRUE" and column not in labels.levels:
        return ""
    first = next(iter(levels))
    reference = f" against {labels.of_level(column, levels[first])}"
    return f": {labels.of_level(column, levels[level])}" + reference * (
        variable + first not in fit.names
    )


def _variable_words(variable: str, suffix: str, fit: Regression, options: ReportOptions) -> str:
    """Name one variable's column: the variable, and any level or part of a basis."""
    labels, names, design = options.labels, parse(variable).names(), fit.model.data.design
    # In factor(site), the labels of the levels are those of the column site.
    is_the_column = len(names) == 1 and labels.of_term(variable) == labels.of(names[0])
    column = names[0] if is_the_column else variable
    words = labels.as_heading(column)
    if isinstance(fit.model.variables.get(variable), pd.DataFrame):
        return f"{words}, part {suffix}"
    if suffix:
        return words + _level_words(variable, suffix, column, fit, labels)
    values, levels = design.variables.get(column), labels.levels.get(column, {})
    if isinstance(values, np.ndarray) and np.array_equal(values, fit.model.treated):
        return f"{options.arms.treated} against {options.arms.control}"
    return f"{words}: {levels['1']} against {levels['0']}" if set(levels) == {"0", "1"} else words


def _column_words(name: str, term: str, fit: Regression, options: ReportOptions) -> str:
    """Put a coefficient's name in words. R names it by each variable and its level, with colons."""
    variables, words = factors_of(term), []
    for variable, following in zip(variables, [*variables[1:], None], strict=True):
        name = name.removeprefix(variable)
        end = len(name) if following is None else name.index(f":{following}")
        words.append(_variable_words(variable, name[:end], fit, options))
        name = name[end + 1 :]
    return (
        words[0]
        if len(words) == 1
        else " \u00d7 ".join(f"({part})" if " " in part else part for part in words)
    )


class _Coefficient(NamedTuple):
    label: str
    # None if it is withheld.
    interval: Interval | None
    is_treatment: bool


class ShownModel(NamedTuple):
    """A model's counts and coefficients, as far as `min_count` lets them by."""

    model: ModelReport
    arms: ByArm[ArmFigures]
    shows_counts: bool
    coefficients: list[_Coefficient]


def _on_its_scale(interval: Interval, fit: Regression) -> Interval:
    return replace(interval, is_ratio=ratio_name(fit) is not None)


def shown_model(model: ModelReport, options: ReportOptions) -> ShownModel:
    """Name each coefficient but the intercept, and withhold those that stand on hidden counts."""
    first, privacy = model.fits[0], options.privacy
    design, arms = (
        first.model.data.design,
        _halves(model, [fit.model.treated for fit in model.fits]),
    )
    shows_counts = privacy.allows(*(arm.people for arm in arms)) and shows_outcomes(arms, privacy)
    intervals, coefficients = model.coefficients.intervals(), []
    for column, (name, term) in enumerate(zip(design.names, design.terms, strict=True)):
        is_shown = not has_small_groups(arms, privacy) and _shows_column(model, column, privacy)
        coefficients.append(
            _Coefficient(
                _column_words(name, term, first, options),
                _on_its_scale(intervals[name], first) if is_shown else None,
                np.array_equal(design.matrix[:, column], first.model.treated),
            )
        )
    return ShownModel(model, arms, shows_counts, coefficients)


def model_name(model: ModelReport, options: ReportOptions) -> str:
    """Name a model by its label, or by its kind and outcome."""
    usual = f"{model.fits[0].model.family.words} of {options.name_of(model.outcome)}"
    return capitalised(model.label or usual)


def _measure(fit: Regression) -> str:
    outcome, ratio = fit.model.data.outcome, ratio_name(fit)
    if ratio == "hazard ratio" and outcome.competes:
        return "cause-specific hazard ratio"
    if ratio == "ratio":
        kind = "rate" if fit.model.formula.offsets else "risk" if outcome.is_binary() else "mean"
        return f"{kind} ratio"
    return ratio or ("difference" if fit.link == "identity" else "coefficient")


def _cells(interval: Interval | None, options: ReportOptions, scale: float = 1) -> list[Cell]:
    if interval is None:
        return [HIDDEN, HIDDEN]
    if not math.isfinite(interval.linear):
        return [cell("not estimable"), BLANK]
    if math.isnan(interval.p_value):
        return [cell("{} (no interval)", options.figures(interval, scale)[0]), BLANK]
    text = "{} ({} to {})".format(*options.figures(interval, scale))
    return [cell("{}", text), cell("{:journal_p}", interval.p_value)]


def _standardised(shown: ShownModel, options: ReportOptions) -> list[Row]:
    answer, outcome = shown.model.standardised, shown.model.outcome
    if answer is None:
        return []
    unit = options.unit_of(outcome, shown.model.time_unit)
    measure = ", ".join(filter(None, options.measure_and_unit(answer, outcome, unit)))
    cells = _cells(
        answer.interval if shown.shows_counts else None, options, scale_of(answer, outcome)
    )
    return [Row(f"Standardised {measure}", cells, indented=True)]


def _counts(shown: ShownModel) -> str:
    if not shown.shows_counts:
        return ""
    people, events = (
        sum(arm.people.value for arm in shown.arms),
        sum(arm.events for arm in shown.arms),
    )
    if shown.model.fits[0].model.sample.study.cohort.people is not None:
        # A person can be in both arms.
        everyone = [np.ones(len(fit.model.rows), dtype=bool) for fit in shown.model.fits]
        figures = _halves(shown.model, everyone).treated
        people, events = figures.people.value, figures.events
    return f"{count(people)} people" + f", {count(events)} with the event" * (
        not math.isnan(events)
    )


def models_table(models: Sequence[ShownModel], options: ReportOptions) -> Table | None:
    """Tabulate each model's terms."""
    rows = []
    for shown in models:
        model = shown.model
        about = "; ".join(filter(None, [_measure(model.fits[0]), model.design, _counts(shown)]))
        rows.append(Row(f"{model_name(model, options)}: {about}", []))
        rows += [
            Row(term.label, _cells(term.interval, options), True) for term in shown.coefficients
        ]
        rows += _standardised(shown, options)
    if not rows:
        return None
    note = (
        "Each estimate is adjusted for its model's other terms, and that of a number is for one "
        "unit more. Only the treatment's is meant as an effect. Counts are unweighted."
    )
    if (imputations := len(models[0].model.fits)) > 1:
        note += f" They are means over {imputations} imputations, and estimates are pooled."
    return Table(
        rows=rows,
        columns=[Column(f"Estimate ({options.interval_name})"), Column("p")],
        corner="Term",
        caption="Adjusted models",
        note=note + options.privacy.note + WITHHELD * bool(options.privacy),
        kind="outcomes",
        name="models",
    ).without_blank_columns()


def model_paragraph(shown: ShownModel, options: ReportOptions) -> list[Paragraph]:
    """State the treatment's coefficient, if one coefficient is its effect."""
    fit = shown.model.fits[0]
    arms = arm_columns(fit.model.sample.study)
    terms = {term for term in fit.model.data.design.terms if arms & set(parse(term).names())}
    intervals = [term.interval for term in shown.coefficients if term.is_treatment]
    if len(terms) != 1 or not intervals or intervals[0] is None or math.isnan(intervals[0].p_value):
        return []
    estimate, low, high = options.figures(intervals[0])
    counts = f" ({counts})" if (counts := _counts(shown)) else ""
    text = (
        f"{model_name(shown.model, options)}{counts}. The {_measure(fit)} for the treatment was "
        f"{estimate} ({options.interval_name} {low} to {high})."
    )
    return [Paragraph(text, "headline")]


def _errors_sentence(fit: Regression, options: ReportOptions) -> str:
    if fit.sandwich is None:
        return "Standard errors were the model's own."
    if fit.sandwich.survey is not None:
        return "Standard errors came from the survey's design."
    names = [options.labels.of(str(clusters.name)) for clusters in fit.sandwich.clusterings]
    clustered = f", clustered by {' and by '.join(names)}" * bool(names)
    return f"Standard errors were robust{clustered}."


def model_sentences(model: ModelReport, options: ReportOptions) -> list[str]:
    """Say what was fitted, to whom, and how its errors were found."""
    fit, labels = model.fits[0], options.labels
    prepared, family, outcome = fit.model, fit.model.family, model.outcome
    link = f" with a {fit.link} link" * (
        family.distribution is not None
        and (fit.link != "identity" or family.distribution != "Gaussian")
    )
    terms = [labels.of_term(term) for term in dict.fromkeys(prepared.data.design.terms)]
    rows = f"the sample of \u201c{model.design}\u201d" if model.design else "the analysed sample"
    sentences = [
        f"We fitted a {family.words}{link} of {options.name_of(outcome)}"
        + f" on {joined(terms)}" * bool(terms)
        + f", in {rows}"
        + f" (\u201c{model.label}\u201d)" * bool(model.label)
        + "."
    ]
    if (subset := prepared.request.subset) is not None:
        who = (
            f"those with {labels.of_term(subset)}"
            if isinstance(subset, str)
            else "a chosen part of it"
        )
        sentences.append(f"It was restricted to {who}.")
    if prepared.data.strata is not None:
        strata = [labels.of_term(node.label()) for node in prepared.formula.strata]
        strata = ["matched set" if name == "subclass" else name for name in strata]
        sentences.append(f"It was stratified by {joined(strata) or 'matched set'}.")
    if offsets := [labels.of_term(node.label()) for node in prepared.formula.offsets]:
        sentences.append(f"The offset was {joined(offsets)}.")
    if prepared.is_weighted:
        sentences.append("People were weighted, and the design's weights were taken as fixed.")
    elif prepared.all_rows.weights_left_out:
        sentences.append("The design's weights were left out.")
    if isinstance(outcome, TimeToEvent):
        sentences.append(f"Ties were handled by {fit.options.ties.capitalize()}'s method.")
        if outcome.competes and family.ratio == "hazard ratio":
            sentences.append("Competing events ended follow-up, so the ratios are cause-specific.")
    sentences.append(_errors_sentence(fit, options))
    if model.standardised is not None:
        sentences.append(
            "The standardised effect contrasts the model's average predictions under each arm."
        )
    return sentences
