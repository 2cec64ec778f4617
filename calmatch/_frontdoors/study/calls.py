"""A study file's entries as the arguments of Python's calls."""

import pandas as pd

from calmatch._base.types import Foreign
from calmatch._frontdoors.designs_by_name import design_by_method, options_of
from calmatch._frontdoors.study.eligibility import Population
from calmatch._frontdoors.study.plan import Options, PlannedDesign, PlannedModel, PlannedOutcome
from calmatch._inputs.clusters import Survey, SurveyDomain
from calmatch._inputs.model_formula import model_formula
from calmatch._results.sample import MatchedSample

# Python takes the values of these, and a study file the name of their column.
_BY_VALUE = ("split", "discard")
_WORDS = ("none", "treated", "control", "both")


def _whole_survey(value: Foreign, people: Population) -> Foreign:
    """Keep the PSUs and strata of the ineligible, as subset() does for R's svydesign."""
    if not isinstance(value, Survey) or people.left_out is None:
        return value
    return SurveyDomain(value.weights, value.psu, value.strata, left_out=people.left_out)


def make_design(
    design: PlannedDesign, people: Population, data: pd.DataFrame, seed: int
) -> MatchedSample:
    """Call a design's function on one of the population's tables."""
    options = {name: _whole_survey(value, people) for name, value in design.options.items()}
    if design.method != "exact" and "seed" in options_of(design.method):
        options.setdefault("seed", seed)
    for name in (name for name in _BY_VALUE if isinstance(options.get(name), str)):
        if options[name] in data.columns and options[name] not in _WORDS:
            options[name] = data[options[name]]
    return design_by_method(design.method, design.formula, data, options)


def uses_history(options: Options) -> bool:
    """Tell whether an outcome or a model has a use for covariates that change."""
    return any(options.get(name) for name in ("deviation", "adherence", "censoring"))


def _history(options: Options, people: Population) -> Options:
    return {"history": people.history} if people.history and uses_history(options) else {}


def outcome_options(outcome: PlannedOutcome, design: PlannedDesign, people: Population) -> Options:
    """Return the arguments of estimate()."""
    return design.for_estimates | outcome.options | _history(outcome.options, people)


def model_options(model: PlannedModel, design: PlannedDesign, people: Population) -> Options:
    """Return the arguments of regress(), apart from the formula."""
    options = {name: _whole_survey(value, people) for name, value in model.options.items()}
    options |= _history(options, people)
    chooses_errors = (
        "survey" in options
        or options.get("variance", "cluster") != "cluster"
        or model_formula(model.formula, ()).clusters
    )
    return options if chooses_errors else design.for_estimates | options
