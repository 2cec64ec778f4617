"""From a sample and a request to the complete rows of a model, and the way to sum their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Ints, take
from calmatch._base.errors import CalmatchError, DataWarning, check_choice, warn
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Foreign, Level, TableLike
from calmatch._inputs.clusters import Clusters, Survey
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import finite_numbers, group_codes, where
from calmatch._inputs.formula.evaluate import Evaluated, Evaluator, select
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.missing import complete_rows, gaps_among, gaps_in, remedy_for
from calmatch._inputs.model_formula import ModelFormula, model_formula
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._inputs.roles import column_argument
from calmatch._options.validation import check_options
from calmatch._pipeline.models import clustering
from calmatch._pipeline.models.families import Family, ModelData, family_for
from calmatch._pipeline.models.rows import ModelRows, in_intervals, model_rows
from calmatch._pipeline.models.stretches import entries_outcome, in_stretches
from calmatch._pipeline.sample import Sample, with_data
from calmatch._pipeline.time_zero import USUAL_CROSSOVER, refuse_crossover


@dataclass(frozen=True, kw_only=True)
class ModelRequest:
    """The arguments of regress()."""

    formula: str
    family: str | None = None
    link: str | None = None
    variance: str = "cluster"
    weighted: bool = True
    subset: ColumnLike = None
    cluster: ColumnLike = None
    survey: Survey | None = None
    event: Level | None = None
    censored: Level | Sequence[Level] | None = None
    missing: str | None = None
    data: TableLike = None
    id: str | None = None
    crossover: str | None = None

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, ("cluster", "robust", "model"))
        check_options({"crossover": self.crossover})
        as_flag("weighted", self.weighted)
        for name in ("cluster", "survey"):
            if getattr(self, name) is not None and self.variance != "cluster":
                raise CalmatchError(f'{name}= needs variance="cluster". Leave one of them out.')
        if self.cluster is not None and self.survey is not None:
            raise CalmatchError("A survey has its own clusters. Pass them as Survey(weights, psu).")
        if self.id is not None and self.data is None:
            raise CalmatchError("id= ties the rows of data= to the sample's. Pass data too.")

    @classmethod
    def of(cls, given: Mapping[str, Foreign]) -> "ModelRequest":
        """Pick them out of a door's arguments."""
        return cls(**{own.name: given[own.name] for own in fields(cls) if own.name in given})


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """A model before its fit. `all_rows` are those before any subset, and `kept` selects."""

    sample: Sample
    request: ModelRequest
    formula: ModelFormula
    family: Family
    all_rows: ModelRows
    kept: Ints | None
    variables: dict[str, Evaluated]
    data: ModelData
    clusterings: tuple[Clusters, ...]
    # Whether the design's weights are unequal, and the model does without them.
    weights_left_out: bool
    # Where entries were cut into stretches of constant weight, those that begin at time zero.
    first_stretches: Bools | None = None

    @property
    def rows(self) -> Ints:
        """Each fitted entry's row of the cohort."""
        return take(self.all_rows.rows, self.kept)

    @property
    def is_weighted(self) -> bool:
        """Whether the fit's weights are unequal."""
        return not np.allclose(self.data.weights, self.data.weights[0], atol=0)


def _passed_column(cohort: Cohort, found: ModelRows, value: ColumnLike, name: str) -> pd.Series:
    column = column_argument(cohort.frame(), value, name)
    return column.iloc[cohort.positions(found.rows)].set_axis(found.frame.index)


def _chosen(subset: pd.Series, missing: str) -> Bools:
    if not (subset.dropna().isin([True, False])).all():
        raise CalmatchError(f'The subset {subset.name} must be true or false, as "age >= 70" is.')
    if (unknown := subset.isna().to_numpy()).any():
        problem = f"The subset {subset.name} is missing {where(unknown, subset.index)}."
        if remedy := remedy_for(missing):
            raise CalmatchError(f"{problem} {remedy}")
        warn(DataWarning, f"{problem} Those rows are left out.")
    chosen = subset.to_numpy(dtype=float, na_value=0.0) > 0
    if not chosen.any():
        raise CalmatchError(
            f"The subset {subset.name} holds none of the {len(subset):,} rows. Change it."
        )
    return chosen


def _cluster_arguments(given: ColumnLike) -> list[ColumnLike]:
    if isinstance(given, str) and given.strip().startswith("~"):
        return list(parse(given.strip()[1:]).names())
    is_several = isinstance(given, list | tuple) and len(given) < 10
    return as_list(given) if is_several or given is None else [given]


def _weighed(
    cohort: Cohort, found: ModelRows, request: ModelRequest, family: Family
) -> tuple[ModelRows, Clusters | None, bool]:
    """Return the rows under the model's weights, their design, and whether ours were left out."""
    design = cohort.clusters and cohort.clusters.subset(found.rows)
    if family.within_sets and (request.survey is not None or (cohort.sampled and request.weighted)):
        raise CalmatchError(
            "A conditional logistic model takes no sampling weights. Leave survey= out and pass "
            'weighted=False, or use family="quasibinomial".'
        )
    uses_ours = request.weighted and not family.within_sets
    left_out = not uses_ours and not np.allclose(found.weights, found.weights[0], atol=0)
    weights = found.weights if uses_ours else np.ones(len(found.rows))
    if request.survey is not None:
        sampling, design = clustering.surveyed(cohort, found, request.survey)
        weights = weights if cohort.sampled and uses_ours else weights * sampling
    return replace(found, weights=weights), design and clustering.among_matched(design), left_out


def _check_over_time(request: ModelRequest, formula: ModelFormula) -> None:
    """Refuse what the entries of risk sets cannot honour."""
    if request.id is not None or request.survey is not None or request.variance == "robust":
        raise CalmatchError(
            'After risk_set_match(), regress() takes no id=, survey= or variance="robust". It uses '
            "the covariates of time zero, and clusters by person."
        )
    if request.crossover is not None and not formula.is_timed:
        raise CalmatchError("crossover= needs an outcome such as Surv(exit, status).")
    changes_weights = (request.crossover or USUAL_CROSSOVER) in ("weight", "censor_pair")
    if request.family == "fine_gray" and changes_weights:
        raise CalmatchError(
            'A Fine-Gray model needs crossover="censor" or "ignore". For a weighted risk, use '
            "estimate() with at=."
        )


def prepare(sample: Sample, request: ModelRequest) -> Prepared:
    """Read a model's columns on the sample's rows."""
    sample = sample if request.id else with_data(sample, request.data)
    cohort, missing = sample.study.cohort, request.missing or sample.defaults.missing
    formula = model_formula(request.formula, [str(name) for name in cohort.frame().columns])
    family = family_for(request.family, formula.is_timed)
    refuse_crossover(sample.study, request.crossover)
    if sample.study.timeline is not None:
        _check_over_time(request, formula)
    if formula.strata and family.distribution is not None:
        raise CalmatchError(
            f'A {family.words} has no strata(). Use family="conditional_logistic", or factor().'
        )
    if formula.clusters and (request.cluster or request.survey or request.variance != "cluster"):
        raise CalmatchError("The model has cluster(). Leave cluster=, survey= and variance= out.")
    condition = parse(request.subset) if isinstance(request.subset, str) else None
    clusters = _cluster_arguments(request.cluster)
    names = [*formula.names, *(condition.names() if condition else ())]
    names += [own for own in clusters if isinstance(own, str)]
    found = model_rows(sample, dict.fromkeys(names), family.within_sets and not formula.strata)
    if request.id:
        found = in_intervals(sample, found, request.data, request.id)
    found, design, left_out = _weighed(cohort, found, request, family)

    evaluator = Evaluator(found.frame)
    arguments = OutcomeArguments(
        outcome=formula.outcome, event=request.event, censored=request.censored
    )
    outcome = OutcomeColumns(evaluator, arguments, {})
    variables = evaluator.evaluate_terms(formula.terms)
    strata, offsets, groups = (
        [evaluator.one_column(node) for node in nodes]
        for nodes in (formula.strata, formula.offsets, formula.clusters)
    )
    groups += [
        evaluator.one_column(Node("name", own))
        if isinstance(own, str)
        else _passed_column(cohort, found, own, "cluster")
        for own in clusters
    ]
    chosen = found.weights > 0
    if condition is not None:
        chosen &= _chosen(evaluator.one_column(condition), missing)
    elif request.subset is not None:
        chosen &= _chosen(_passed_column(cohort, found, request.subset, "subset"), missing)
    followed = None
    if sample.study.timeline is not None and formula.is_timed:
        followed = entries_outcome(sample.study, arguments, request.crossover)
    gaps = [*(() if followed else outcome.gaps), *evaluator.gaps_of_terms(formula.terms, variables)]
    gaps = gaps_among([*gaps, *gaps_in(*strata, *offsets, *groups)], chosen)
    chosen &= complete_rows(gaps, found.frame.index, remedy_for(missing)).complete
    if not chosen.any():
        raise CalmatchError("No row of the subset is complete. Impute, or change the subset.")
    kept: Ints | None = None if chosen.all() else np.flatnonzero(chosen)

    stretches = None
    if followed is not None:
        stretches = in_stretches(sample.study, followed, found.rows, chosen)
        kept = stretches.kept
    fitted = found.subset(kept)
    terms = formula.terms if family.distribution else replace(formula.terms, intercept=True)
    treated = cohort.treated[fitted.rows]
    rows = Cohort(labels=found.frame.index, kept=kept, treated=treated, treatment_name="")
    sets = group_codes([select(own, kept) for own in strata]) if strata else None
    data = ModelData(
        outcome=stretches.outcome if stretches else outcome.on(rows),
        design=evaluator.design(terms, variables, kept),
        weights=fitted.weights * stretches.factors if stretches else fitted.weights,
        offset=sum((finite_numbers(select(own, kept)) for own in offsets), np.zeros(len(treated))),
        strata=fitted.sets if family.within_sets and sets is None else sets,
    )
    clusterings = clustering.named_ways(
        [select(own, kept) for own in groups]
    ) or clustering.usual_ways(
        fitted, design and design.subset(kept), sample.study.disjoint_sets is not None
    )
    if family.within_sets and strata and not groups and sets is not None and not fitted.by_set:
        clusterings = (
            [Clusters(name="stratum", codes=sets)]
            if clusterings[0].name == "person"
            else clusterings
        )
    return Prepared(
        sample=sample,
        request=request,
        formula=formula,
        family=family,
        all_rows=found,
        kept=kept,
        variables=variables,
        data=data,
        clusterings=tuple(clusterings) if request.variance == "cluster" else (),
        weights_left_out=left_out,
        first_stretches=stretches.are_first if stretches else None,
    )
