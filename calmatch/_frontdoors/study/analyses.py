"""A study's designs, effects and models, and what the report is to say of them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from calmatch._base.cautions import as_caution, concerning
from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import record_of
from calmatch._base.progress import track
from calmatch._base.types import Foreign
from calmatch._base.wording import joined
from calmatch._frontdoors.outputs import AnySample, records_of
from calmatch._frontdoors.study.calls import make_design, model_options, outcome_options
from calmatch._frontdoors.study.eligibility import Population
from calmatch._frontdoors.study.mistakes import Mistakes
from calmatch._frontdoors.study.plan import (
    Criterion,
    Plan,
    PlannedDesign,
    PlannedModel,
    PlannedOutcome,
)
from calmatch._presentation.manuscript.adjusted_models import model_name
from calmatch._presentation.manuscript.contents import (
    DesignReport,
    ModelReport,
    OutcomeReport,
    ReportContents,
    Reported,
    of_model,
)
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._results.each_imputation import in_each
from calmatch._results.imputed import ImputedSample
from calmatch._results.pooled import PooledTable
from calmatch._results.regression import RegressionResult, StandardisedResult
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable
from calmatch._variance.multiplicity import holm


class Designed(NamedTuple):
    """A design as planned, its people, and its sample."""

    planned: PlannedDesign
    people: Population
    sample: AnySample


class Estimated(NamedTuple):
    """The effects of outcomes that share their rows and subgroups, under one design."""

    design: str
    outcomes: list[PlannedOutcome]
    table: EffectTable[MatchedSample] | PooledTable


class Fitted(NamedTuple):
    """A model, and any marginal effect from it."""

    planned: PlannedModel
    fit: RegressionResult
    standardised: StandardisedResult | None


@dataclass(frozen=True)
class Analyses:
    """Everything that a study file asks for. The first design is the main one."""

    designs: dict[str, Designed]
    estimates: list[Estimated]
    models: list[Fitted]

    def results(self) -> list[Foreign]:
        """List the public results, for a second program to check."""
        fits = [result for model in self.models for result in model[1:] if result is not None]
        return [*(estimated.table for estimated in self.estimates), *fits]


def _designed(design: PlannedDesign, people: Population, seed: int) -> Designed:
    make = partial(make_design, design, people, seed=seed)
    if len(people.frames) == 1:
        return Designed(design, people, make(people.first))
    return Designed(design, people, ImputedSample(in_each(make, people.frames)))


def _batches(outcomes: Iterable[PlannedOutcome], by_subgroup: bool) -> list[list[PlannedOutcome]]:
    """Group the outcomes that can share their matchings."""
    batches: dict[object, list[PlannedOutcome]] = {}
    for outcome in outcomes if by_subgroup else (replace(o, subgroups=()) for o in outcomes):
        batches.setdefault((outcome.restriction, outcome.subgroups), []).append(outcome)
    return list(batches.values())


def _estimated(design: Designed, outcomes: list[PlannedOutcome]) -> Estimated:
    planned, people, sample = design
    for criterion in outcomes[0].restriction:
        sample = sample.subset(criterion.condition.label())
    entries = [outcome_options(o, planned, people) | {"label": o.name} for o in outcomes]
    table = sample.estimate_many(entries, by=list(outcomes[0].subgroups))
    return Estimated(planned.name, outcomes, table)


def _blame(
    error: CalmatchError, design: Designed, outcomes: list[PlannedOutcome], failures: Mistakes
) -> None:
    """Find which of some outcomes fail, by trying each alone."""
    before = len(failures)
    for outcome in outcomes:
        with failures.at(f"{outcome.place}, under the design {design.planned.name!r}"):
            if len(outcomes) == 1:
                raise error
            _estimated(design, [outcome])
    if len(failures) == before:
        failures.add(f"{design.planned.place}: {error}")


def _fitted(design: Designed, model: PlannedModel) -> Fitted:
    fit = design.sample.regress(model.formula, **model_options(model, *design[:2]))
    if model.standardise is None:
        return Fitted(model, fit, None)
    return Fitted(model, fit, fit.standardise(**model.standardise))


def analyse(plan: Plan, populations: Mapping[str, Population]) -> Analyses:
    """Make every design, and then estimate every outcome under each, and fit the models.

    Only the main design has subgroups. One failure does not hide the others of its stage.
    """
    analyses, failures = Analyses({}, [], []), Mistakes()
    for planned in track(plan.designs, "designs", len(plan.designs)):
        with failures.at(planned.place):
            analyses.designs[planned.name] = _designed(
                planned, populations[planned.name], plan.seed
            )
    failures.raise_all(plan.path)
    for design in track(analyses.designs.values(), "effects", len(plan.designs)):
        for outcomes in _batches(plan.outcomes, design.planned is plan.designs[0]):
            try:
                analyses.estimates.append(_estimated(design, outcomes))
            except CalmatchError as error:
                _blame(error, design, outcomes, failures)
    for model in track(plan.models, "models", len(plan.models)):
        with failures.at(model.place):
            analyses.models.append(_fitted(analyses.designs[model.design], model))
    failures.raise_all(plan.path)
    return analyses


def _words(restriction: Sequence[Criterion]) -> str | None:
    return joined([criterion.label for criterion in restriction]) if restriction else None


def _outcome_reports(analyses: Analyses, main: str) -> list[OutcomeReport]:
    planned: dict[int, PlannedOutcome] = {}
    by_design: dict[int, dict[str, OutcomeReport]] = {}
    for design, outcomes, table in analyses.estimates:
        for outcome, report in zip(outcomes, table.__report_contents__().outcomes, strict=True):
            planned[outcome.number] = outcome
            by_design.setdefault(outcome.number, {})[design] = report
    return [
        replace(
            by_design[number][main],
            other_designs={
                name: Reported(other.answer, other.fits)
                for name, other in by_design[number].items()
                if name != main
            },
            label=outcome.label,
            role=outcome.role,
            curve=outcome.curve,
            time_unit=outcome.time_unit,
            restriction=_words(outcome.restriction),
        )
        for number, outcome in sorted(planned.items())
    ]


def _with_holm(outcomes: list[OutcomeReport]) -> list[OutcomeReport]:
    """Adjust over all the outcomes, which need not have been estimated in one call."""
    adjusted = holm(np.array([outcome.answer.interval.p_value for outcome in outcomes]))
    return [replace(o, holm_p_value=p) for o, p in zip(outcomes, adjusted.tolist(), strict=True)]


def _model_report(model: Fitted, main: str) -> ModelReport:
    planned, fit, standardised = model
    return replace(
        of_model(record_of(fit)).models[0],
        label=planned.label,
        time_unit=planned.time_unit,
        design=None if planned.design == main else planned.design,
        standardised=None if standardised is None else record_of(standardised),
    )


def _about(name: str | None, warnings: Iterable[str], said: Collection[str] = ()) -> list[str]:
    return [concerning(name, text) if name else text for text in warnings if text not in said]


def _warnings(analyses: Analyses, main: str, model_names: Mapping[int, str]) -> list[str]:
    """List each design's warnings once, and then those of its effects and models."""
    warnings = []
    for name, design in analyses.designs.items():
        of_design = design.sample.warnings
        of_results: list[str] = []
        for _, outcomes, table in (part for part in analyses.estimates if part.design == name):
            for text in _about(None, table.warnings, of_design):
                # What is said of a restriction concerns each outcome that has it.
                is_of_subset = outcomes[0].restriction and not as_caution(text).about
                of_results += (
                    [concerning(o.name, text) for o in outcomes] if is_of_subset else [text]
                )
        for planned, fit, marginal in (m for m in analyses.models if m.planned.design == name):
            raised = [*fit.warnings, *(marginal.warnings if marginal else ())]
            of_results += _about(model_names[planned.number], raised, of_design)
        warnings += _about(None if name == main else name, [*of_design, *of_results])
    return list(dict.fromkeys(warnings))


def report_contents(analyses: Analyses, plan: Plan, everyone: Population) -> ReportContents:
    """Put it all into the shape that the report takes."""
    (main, first), *others = analyses.designs.items()
    outcomes = _outcome_reports(analyses, main)
    unrestricted = (
        table
        for design, planned, table in analyses.estimates
        if design == main and not planned[0].restriction
    )
    contents = replace(
        next(unrestricted, first.sample).__report_contents__(),
        title=plan.title,
        design_name=main,
        ineligible=[*everyone.ineligible, *first.people.ineligible],
        own_criteria=len(first.people.ineligible) if others else 0,
        outcomes=_with_holm(outcomes) if "p_adjust" in plan.report else outcomes,
        models=[_model_report(model, main) for model in analyses.models],
        other_designs={
            name: DesignReport(records_of(design.sample), design.people.ineligible)
            for name, design in others
        },
    )
    options = ReportOptions.of(contents, plan.labels)
    model_names = {
        model.planned.number: model_name(shown, options)
        for model, shown in zip(analyses.models, contents.models, strict=True)
    }
    return replace(contents, warnings=_warnings(analyses, main, model_names))
