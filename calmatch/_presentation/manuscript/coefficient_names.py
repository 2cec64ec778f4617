"""A model's coefficients in words: "Sex: Female against Male" for R's "factor(sex)1".

In each term, R gives a factor either contrasts or a column for every level. With contrasts, a
coefficient compares two levels. Otherwise it holds within a level, as the effect of `drug` does in
`stage / drug`; and if nothing is left to compare, as in `0 + drug`, it is no contrast at all.
"""

from typing import NamedTuple

import pandas as pd

from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import recording
from calmatch._base.wording import joined
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.model_matrix import as_variable
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.labels import Labels
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.term_words import factors_of

_TRENDS = {".L": "linear trend", ".Q": "quadratic trend", ".C": "cubic trend"}


class _Part(NamedTuple):
    """One variable of a term, with the endings that it gives the names of the term's columns."""

    variable: str
    suffixes: list[str]
    # A factor's levels by their names; nothing for a number.
    levels: dict[str, object]

    @property
    def has_every_level(self) -> bool:
        return bool(self.levels) and set(self.levels) <= set(self.suffixes)


def _levels(variable: str, fit: Regression) -> dict[str, object]:
    column = fit.model.variables.get(variable)
    if not isinstance(column, pd.Series):
        return {}
    if pd.api.types.is_bool_dtype(column):
        return {level_name(level): level for level in (False, True)}
    with recording(quiet=True):
        values = as_variable(select(column, fit.model.kept))
    if not isinstance(values, pd.Categorical):
        return {}
    return {level_name(level): level for level in values.categories}


def _suffixes(name: str, variables: list[str]) -> list[str]:
    """Split a column's name. R writes each variable and its level, with colons between."""
    suffixes = []
    for variable, following in zip(variables, [*variables[1:], None], strict=True):
        name = name.removeprefix(variable)
        end = len(name) if following is None else name.index(f":{following}")
        suffixes.append(name[:end])
        name = name[end + 1 :]
    return suffixes


def _parts(term: str, fit: Regression) -> list[_Part]:
    design, variables = fit.model.data.design, factors_of(term)
    names = [
        name for name, its_term in zip(design.names, design.terms, strict=True) if its_term == term
    ]
    by_variable = zip(*(_suffixes(name, variables) for name in names), strict=True)
    return [
        _Part(variable, list(suffixes), _levels(variable, fit))
        for variable, suffixes in zip(variables, by_variable, strict=True)
    ]


def _column_behind(variable: str, labels: Labels) -> str:
    """In factor(site), the labels of the levels are those of the column site."""
    names = parse(variable).names()
    is_the_column = len(names) == 1 and labels.of_term(variable) == labels.of(names[0])
    return names[0] if is_the_column else variable


def _contrast_words(part: _Part, level: str, column: str, labels: Labels) -> str:
    """Name a factor's level and the level that it is compared with, or a trend over its levels."""
    levels = part.levels
    if level not in levels:
        return f", {_TRENDS.get(level, 'trend of degree ' + level[1:])}"
    if list(levels) == ["FALSE", "TRUE"] and column not in labels.levels:
        return ""
    first, this = (labels.of_level(column, levels[name]) for name in (next(iter(levels)), level))
    return f": {this} against {first}"


def arms_in_words(fit: Regression, options: ReportOptions) -> str:
    """Name the contrast of the arms of the design that a model was fitted on."""
    return " against ".join(options.labels.of_arms(fit.model.sample.study)[::-1])


def _step_between_arms(part: _Part, suffix: str, fit: Regression) -> float:
    """Return the treated's value less the controls', if a variable only codes the arms; else 0."""
    column = fit.model.variables.get(part.variable)
    if not isinstance(column, pd.Series) or not has_a_baseline(fit):
        return 0.0
    column = select(column, fit.model.kept)
    treated, control = (column[fit.model.treated == k].unique() for k in (TREATED, CONTROL))
    if len(treated) != 1 or len(control) != 1:
        return 0.0
    if part.levels:
        return float((level_name(treated[0]) == suffix) - (level_name(control[0]) == suffix))
    is_number = pd.api.types.is_numeric_dtype(column)
    return float(treated[0]) - float(control[0]) if is_number else 0.0


def _compared_words(part: _Part, suffix: str, fit: Regression, options: ReportOptions) -> str:
    """Name what one variable compares: two levels, one unit more, or a part of a basis."""
    labels = options.labels
    column = _column_behind(part.variable, labels)
    words = labels.as_heading(column)
    if isinstance(fit.model.variables.get(part.variable), pd.DataFrame):
        return f"{words}, part {suffix}"
    if part.levels:
        return words + _contrast_words(part, suffix, column, labels)
    levels = labels.levels.get(column, {})
    is_a_contrast = set(levels) == {"0", "1"} and has_a_baseline(fit)
    return f"{words}: {levels['1']} against {levels['0']}" if is_a_contrast else words


def _level_words(part: _Part, level: str, labels: Labels) -> str:
    column = _column_behind(part.variable, labels)
    return f"{labels.of_term(column)} is {labels.of_level(column, part.levels[level])}"


def _has_a_term_of_levels(fit: Regression) -> bool:
    """Tell whether some term has a coefficient for each level, or each cell, of its factors."""
    terms = dict.fromkeys(fit.model.data.design.terms)
    return any(all(part.has_every_level for part in _parts(term, fit)) for term in terms)


def _has_a_constant(fit: Regression) -> bool:
    """A baseline hazard, or each set's own odds, does the work of an intercept."""
    return fit.model.data.design.intercept or fit.model.family.distribution is None


def has_a_baseline(fit: Regression) -> bool:
    """Tell whether those at 0 of a number get a fitted value, to compare the others with."""
    return _has_a_constant(fit) or _has_a_term_of_levels(fit)


def has_only_contrasts(fit: Regression) -> bool:
    """Tell whether every coefficient, but the intercept, compares some people with others."""
    return _has_a_constant(fit) and not _has_a_term_of_levels(fit)


def named_coefficient(
    name: str, term: str, fit: Regression, options: ReportOptions
) -> tuple[str, float]:
    """Put a multiple of a coefficient in words, and return both.

    However the treatment is coded, that multiple sets the treated against the controls.
    """
    compared, within, multiple = [], [], 1.0
    for part, suffix in zip(_parts(term, fit), _suffixes(name, factors_of(term)), strict=True):
        if part.has_every_level:
            within.append(_level_words(part, suffix, options.labels))
        elif step := _step_between_arms(part, suffix, fit):
            compared.append(arms_in_words(fit, options))
            multiple *= step
        else:
            compared.append(_compared_words(part, suffix, fit, options))
    if len(compared) > 1:
        compared = [" \u00d7 ".join(f"({words})" if " " in words else words for words in compared)]
    if not compared:
        return f"Where {joined(within)}", multiple
    return compared[0] + f", where {joined(within)}" * bool(within), multiple
