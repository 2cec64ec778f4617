"""A model's coefficients in words: "Sex: Female against Male" for R's "factor(sex)1"."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.syntax import parse
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.labels import Labels
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.term_words import factors_of

_TRENDS = {".L": "linear trend", ".Q": "quadratic trend", ".C": "cubic trend"}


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


def arms_in_words(fit: Regression, options: ReportOptions, *, reverse: bool = False) -> str:
    """Name the contrast of the arms of the design that a model was fitted on."""
    arms = options.labels.of_arms(fit.model.sample.study)
    return " against ".join(arms if reverse else arms[::-1])


def _step_between_arms(values: Floats, fit: Regression) -> float:
    """Return the treated's value less the controls', if a number only codes the arms; else 0."""
    treated, control = (np.unique(values[fit.model.treated == k]) for k in (TREATED, CONTROL))
    return float(treated[0] - control[0]) if len(treated) == len(control) == 1 else 0.0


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
    if isinstance(values, np.ndarray) and (step := _step_between_arms(values, fit)):
        contrast = arms_in_words(fit, options, reverse=step < 0)
        return contrast if abs(step) == 1 else f"{contrast}, divided by {abs(step):g}"
    return f"{words}: {levels['1']} against {levels['0']}" if set(levels) == {"0", "1"} else words


def coefficient_name(name: str, term: str, fit: Regression, options: ReportOptions) -> str:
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
