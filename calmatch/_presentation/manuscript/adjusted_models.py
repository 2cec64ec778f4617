"""Adjusted models: their table, and their sentence of results."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.wording import count
from calmatch._designs.study import Study
from calmatch._pipeline.described import ArmFigures
from calmatch._pipeline.headcounts import Headcount, parts_behind_a_mean
from calmatch._pipeline.models.arm_coefficient import treatment_coefficient
from calmatch._pipeline.models.confounding import model_e_values
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.documents import Paragraph
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.manuscript.coefficient_names import (
    arms_in_words,
    has_a_baseline,
    has_only_contrasts,
    named_coefficient,
)
from calmatch._presentation.manuscript.comparisons import has_small_groups, shows_outcomes
from calmatch._presentation.manuscript.contents import ModelReport
from calmatch._presentation.manuscript.design_methods import treatment_in_words
from calmatch._presentation.manuscript.outcomes import WITHHELD
from calmatch._presentation.manuscript.report_options import (
    ReportOptions,
    scale_of,
)
from calmatch._presentation.models import ratio_name
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell
from calmatch._presentation.term_words import factors_of
from calmatch._variance.intervals import Interval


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
    """The coefficient of a column with two values stands on the counts at each."""
    columns = [fit.model.data.design.matrix[:, column] for fit in model.fits] if privacy else []
    if not columns or any(len(np.unique(values)) > 2 for values in columns):
        return True
    halves = _halves(model, [values == values.max() for values in columns])
    return privacy.allows(*(half.people for half in halves)) and shows_outcomes(halves, privacy)


def _withheld_variables(model: ModelReport, privacy: Privacy) -> set[str]:
    """Name the variables of terms with a hidden count, which their other coefficients share."""
    terms = model.fits[0].model.data.design.terms
    return {
        variable
        for column, term in enumerate(terms)
        if not _shows_column(model, column, privacy)
        for variable in factors_of(term)
    }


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
    contrast = treatment_coefficient(first.model) if has_a_baseline(first) else None
    withheld = _withheld_variables(model, privacy)
    intervals, coefficients = model.coefficients.intervals(), []
    for name, term in zip(design.names, design.terms, strict=True):
        is_shown = not has_small_groups(arms, privacy) and withheld.isdisjoint(factors_of(term))
        (label, multiple), interval = named_coefficient(name, term, first, options), intervals[name]
        is_treatment = contrast is not None and name == contrast[0]
        if contrast is not None and is_treatment:
            # However the treatment is coded, the whole report sets the treated against controls.
            label, multiple = arms_in_words(first, options), contrast[1]
        std_error = abs(multiple) * interval.std_error
        interval = replace(interval, linear=multiple * interval.linear, std_error=std_error)
        shown = _on_its_scale(interval, first) if is_shown else None
        coefficients.append(_Coefficient(label, shown, is_treatment))
    return ShownModel(model, arms, shows_counts, coefficients)


def _e_value_note(shown: ShownModel, options: ReportOptions) -> str:
    values = model_e_values(shown.model.coefficients, options.level)
    intervals = [term.interval for term in shown.coefficients if term.is_treatment]
    if values is None or not intervals or not all(intervals):
        return ""
    return (
        f" {_name_and_design(shown.model, options)}: the treatment's E-value is "
        f"{values.estimate:.2f}, and {values.limit:.2f} for the interval."
    )


def model_name(model: ModelReport, options: ReportOptions) -> str:
    """Name a model, with its number if another has the same name."""
    name, number = options.plain_model_name(model), options.model_numbers.get(model)
    return name if number is None else f"{name} (model {number})"


def _name_and_design(model: ModelReport, options: ReportOptions) -> str:
    design = f", under \u201c{model.design}\u201d" * (model.design is not None)
    return model_name(model, options) + design


def _measure(fit: Regression) -> str:
    outcome, ratio = fit.model.data.outcome, ratio_name(fit)
    if ratio == "hazard ratio" and outcome.competes:
        return "cause-specific hazard ratio"
    if ratio == "rate ratio" and outcome.is_binary() and not fit.model.formula.offsets:
        return "risk ratio"
    if ratio == "ratio":
        kind = "rate" if fit.model.formula.offsets else "risk" if outcome.is_binary() else "mean"
        return f"{kind} ratio"
    return ratio or ("difference" if fit.link == "identity" else "coefficient")


def _what_the_rows_are(fit: Regression) -> str:
    """Name the measure, or where some rows compare nothing, say what is true in any coding."""
    if has_only_contrasts(fit):
        return _measure(fit)
    return "exponentiated coefficient" if ratio_name(fit) else "coefficient"


def _products_note(fits: Sequence[Regression]) -> str:
    crossed = [
        fit.model.variables.get(variable)
        for fit in fits
        for term in fit.model.data.design.terms
        if len(factors_of(term)) > 1
        for variable in factors_of(term)
    ]
    if not crossed:
        return ""
    # The columns of a basis or of ordered levels are not 0 at any one plain value.
    is_plain = all(
        isinstance(column, pd.Series) and not getattr(column.dtype, "ordered", False)
        for column in crossed
    )
    reference = (
        "at 0, or the first level, of the other" if is_plain else "at 0 of the other's columns"
    )
    return (
        f" A term that is also in a product is for those {reference}. A row with \u00d7 tells how "
        "much one term's ratio is multiplied, or its difference changed, by the other."
    )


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
    return [Row(capitalised(measure), cells, indented=True)]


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
        about = "; ".join(
            filter(None, [_what_the_rows_are(model.fits[0]), model.design, _counts(shown)])
        )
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
    note += _products_note([shown.model.fits[0] for shown in models])
    note += "".join(_e_value_note(shown, options) for shown in models)
    if (imputations := len(models[0].model.fits)) > 1:
        note += f" Counts are means over {imputations} imputations, and estimates are pooled."
    return Table(
        rows=rows,
        columns=[Column(f"Estimate ({options.interval_name})"), Column("p")],
        corner="Term",
        caption="Adjusted models",
        note=note + options.privacy.note + WITHHELD * bool(options.privacy),
        kind="outcomes",
        name="models",
    ).without_blank_columns()


def _treatment_sentence(shown: ShownModel, options: ReportOptions) -> list[str]:
    """State the treatment's coefficient, if one coefficient is its effect."""
    fit = shown.model.fits[0]
    intervals = [term.interval for term in shown.coefficients if term.is_treatment]
    if not intervals or intervals[0] is None or math.isnan(intervals[0].p_value):
        return []
    estimate, low, high = options.figures(intervals[0])
    limits = f"{options.interval_name} {low} to {high}"
    return [f"The {_measure(fit)} for the treatment was {estimate} ({limits})."]


def model_paragraph(
    shown: ShownModel, options: ReportOptions, main: Study | None = None
) -> list[Paragraph]:
    """State what a model says of the treatment, if that fits a sentence or two."""
    model, sentences = shown.model, _treatment_sentence(shown, options)
    if model.standardised is not None and shown.shows_counts:
        unit = options.unit_of(model.outcome, model.time_unit)
        clause = options.effect_clause(model.standardised, model.outcome, unit)
        sentences.append(f"{capitalised(clause)}.")
    counts = f" ({counts})" if (counts := _counts(shown)) else ""
    treatment = treatment_in_words(model.fits[0].model.sample.study, options)
    is_usual = main is None or treatment == treatment_in_words(main, options)
    other = [f"Its treatment is {treatment}."] * (not is_usual)
    text = " ".join([f"{_name_and_design(model, options)}{counts}.", *other, *sentences])
    return [Paragraph(text, "headline")] if sentences else []
