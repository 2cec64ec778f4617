"""A study file checked against its data, before anyone is matched or anything estimated.

Each entry goes through the checks of the call that will run it, on everyone and unadjusted.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from calmatch._base.errors import CalmatchError, recording
from calmatch._base.frozen import record_of
from calmatch._frontdoors.study.calls import (
    make_design,
    model_options,
    outcome_options,
    uses_history,
)
from calmatch._frontdoors.study.eligibility import Population, eligible
from calmatch._frontdoors.study.mistakes import Mistakes
from calmatch._frontdoors.study.plan import Plan, PlannedDesign, PlannedModel, PlannedOutcome
from calmatch._inputs.columns import lookup
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.model_formula import model_formula
from calmatch._inputs.surv import surv_call
from calmatch._pipeline.answer import with_outcome
from calmatch._pipeline.many import Grouping
from calmatch._pipeline.models.prepare import prepare
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.request import measure_for
from calmatch._pipeline.rows.matched_data import OURS
from calmatch._pipeline.sample import Sample, rehearsing
from calmatch._pipeline.views import subset_of
from calmatch._presentation.labels import read_labels
from calmatch._presentation.manuscript.balance import characteristics
from calmatch._presentation.manuscript.contents import of_samples
from calmatch._presentation.manuscript.report_options import ReportOptions

# What a design adds to the columns that a model or a subset can name.
_OF_A_DESIGN = {
    *("subclass", "id", "weights", "score", "distance"),
    *("treated", "time_zero", "follow_up", "until_start"),
}
_NEEDED_METHODS = {
    "conditional": ["nearest", "optimal", "exact", "subclass", "risk-set"],
    "crossover": ["risk-set"],
}


def _all_known(names: Iterable[str], data: pd.DataFrame, place: str, mistakes: Mistakes) -> bool:
    """Note every name that is no column, since a call stops at the first."""
    before = len(mistakes)
    for name in (name for name in names if name not in data.columns):
        with mistakes.at(place):
            Evaluator(data).one_column(Node("name", name))
    return len(mistakes) == before


def _from_design(names: Iterable[str], data: pd.DataFrame) -> set[str]:
    return {name for name in names if name.removeprefix(OURS) in _OF_A_DESIGN and name not in data}


def _design(
    design: PlannedDesign, people: Population, seed: int, mistakes: Mistakes
) -> Sample | None:
    """Check a design, and return its people. If it fails, try them without its covariates."""

    def everyone(design: PlannedDesign) -> Sample:
        with rehearsing():
            return record_of(make_design(design, people, people.first, seed))

    formula = parse(design.formula)
    bare = replace(design, formula=f"{formula.arguments[0].label()} ~ 1")
    is_known = _all_known(formula.names(), people.first, design.place, mistakes)
    if is_known or set(formula.arguments[0].names()) <= set(people.first.columns):
        with mistakes.at(design.place):
            return everyone(design if is_known else bare)
    needed = {k: v for k, v in design.options.items() if k in ("treated", "follow_up", "id")}
    with suppress(CalmatchError):
        return everyone(replace(bare, options=needed | {"missing": "drop"}))
    return None


def _restricted(sample: Sample, outcome: PlannedOutcome) -> Sample | None:
    """Keep an outcome's own people, since others may have anything in its columns.

    None if only the design can tell who they are.
    """
    for _, condition in outcome.restriction:
        if _from_design(condition.names(), sample.study.cohort.frame()):
            return None
        try:
            sample = subset_of(sample, condition.label(), "drop")
        except CalmatchError:
            # The criterion's own mistake has been noted, or will stop the run later.
            return None
    return sample


def _outcome(
    outcome: PlannedOutcome,
    design: PlannedDesign,
    people: Population,
    sample: Sample | None,
    mistakes: Mistakes,
) -> None:
    data, text = people.first, outcome.options["outcome"]
    # Unlike eligibility, a subset may differ between imputations.
    people = replace(people, frames=[data])
    for criterion in outcome.restriction:
        if not _from_design(criterion.condition.names(), data):
            people = eligible(people, [criterion], design, mistakes)
    for column in outcome.subgroups:
        with mistakes.at("subgroups"):
            lookup(data, column)
            if sample is not None:
                Grouping(sample.study.source_cohort, column, "drop")
    names = parse(text).names() if surv_call(text) and text not in data else []
    if not _all_known(names, data, outcome.place, mistakes) or sample is None:
        return
    if (sample := _restricted(sample, outcome)) is None:
        return
    with mistakes.at(outcome.place):
        # Gaps among those whom the design will leave unmatched may do no harm.
        question = sample.question(outcome_options(outcome, design, people) | {"missing": "drop"})
        with rehearsing():
            _, values, request, _ = with_outcome(sample, question, whole=True)
        measure_for(values, request.on(values))


def _suits(outcome: PlannedOutcome, design: PlannedDesign, mistakes: Mistakes) -> None:
    """Every design estimates every outcome, but some options need a certain kind."""
    for option, methods in _NEEDED_METHODS.items():
        if outcome.options.get(option) and design.method not in methods:
            mistakes.add(
                f"{outcome.place} has {option}, which needs the method {' or '.join(methods)}, "
                f"but every design estimates it, and {design.name!r} has another."
            )


def _model(
    model: PlannedModel,
    design: PlannedDesign,
    people: Population,
    sample: Sample | None,
    mistakes: Mistakes,
) -> None:
    options, data = model_options(model, design, people), people.first
    names = [*parse(model.formula).names()]
    with mistakes.at(model.place):
        names += parse(options["subset"]).names() if isinstance(options.get("subset"), str) else []
    clusters = options.get("cluster", [])
    names += map(str, clusters if isinstance(clusters, list) else [clusters])
    needs_design = _from_design(names, data)
    is_known = _all_known(set(names) - needs_design, data, model.place, mistakes)
    within_sets = options.get("family") == "conditional_logistic" or options.get("by_set")
    if (
        sample is not None
        and is_known
        and not (needs_design or within_sets or uses_history(options))
    ):
        with mistakes.at(model.place):
            prepare(
                sample, ModelRequest.of(options | {"formula": model.formula, "missing": "drop"})
            )


def _table_one(plan: Plan, data: pd.DataFrame, sample: Sample | None, mistakes: Mistakes) -> None:
    options = dict(plan.table_one)
    for name in options.get("variables", ()):
        with mistakes.at("[table_one]"):
            lookup(data, name)
    if sample is None or not options:
        return
    covariates = parse(plan.designs[0].formula).arguments[1].names()
    # A faulty design was tried without its covariates.
    if "variables" in options or not sample.study.cohort.variables():
        named = options.get("variables", [*covariates, *options.get("median", ())])
        options["variables"] = [name for name in named if name in data.columns]
    with mistakes.at("Table 1"):
        characteristics(
            [sample], replace(ReportOptions.of(of_samples([sample])), table_one=options)
        )


def _labels(plan: Plan, sample: Sample, mistakes: Mistakes) -> None:
    outcomes = [outcome.options["outcome"].strip() for outcome in plan.outcomes]
    outcomes += [model_formula(model.formula, ()).outcome for model in plan.models]
    for name, label in plan.labels.items():
        with mistakes.at("[labels]"):
            read_labels({name: label}, sample.study.cohort, outcomes)


def rehearse(plan: Plan, populations: Mapping[str, Population], mistakes: Mistakes) -> None:
    """Note whatever would stop the study later, as far as that shows without its designs."""
    designs, samples = {design.name: design for design in plan.designs}, {}
    with recording(quiet=True):
        for name, design in designs.items():
            samples[name] = _design(design, populations[name], plan.seed, mistakes)
        main = plan.designs[0]
        for outcome in plan.outcomes:
            _outcome(outcome, main, populations[main.name], samples[main.name], mistakes)
            for design in plan.designs:
                _suits(outcome, design, mistakes)
        for model in plan.models:
            name = model.design if model.design in designs else main.name
            _model(model, designs[name], populations[name], samples[name], mistakes)
        _table_one(plan, populations[main.name].first, samples[main.name], mistakes)
        if (sample := samples[main.name]) is not None:
            _labels(plan, sample, mistakes)
