"""From a sample and a request to the complete rows of a model, and the way to sum their errors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, take
from calmatch._base.errors import CalmatchError
from calmatch._inputs.blanks import blanks_as_missing
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.columns import finite_numbers, group_codes
from calmatch._inputs.formula.evaluate import Evaluated, Evaluator, select
from calmatch._inputs.missing import complete_rows, gaps_among, gaps_in, remedy_for
from calmatch._inputs.model_formula import ModelFormula, model_formula
from calmatch._pipeline.models.families import Family, ModelData, family_for
from calmatch._pipeline.models.model_rows import ModelOutcome, ModelRows, model_rows
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.rows import dependence
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.rows.entries import Entries
from calmatch._pipeline.rows.frame import rows_frame
from calmatch._pipeline.rows.intervals import entry_numbers
from calmatch._pipeline.rows.model_terms import check_outcome_names, check_plain_outcome
from calmatch._pipeline.rows.verbs import CONDITIONAL_LOGIT, FINE_GRAY, REGRESS, RowKind
from calmatch._pipeline.sample import Sample, with_data
from calmatch._pipeline.weight_influence import WeightInfluence, refuse_small_strata

_USE_THE_DEFAULT = "Leave cluster= and variance= out: the default sums by all that is needed."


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
    kinds: frozenset[RowKind]
    # Where entries were cut into stretches of constant weight, those with which they begin.
    first_stretches: Bools | None = None
    weight_influence: WeightInfluence | None = None
    # A time to event, as it was followed before any subset or cutting.
    followed: AnalysisRows | None = None

    @property
    def entries(self) -> Entries:
        """The entry of each fitted row, under the fit's weights."""
        return replace(self.all_rows.entries.subset(self.kept), weights=self.data.weights)

    @property
    def rows(self) -> Ints:
        """Each fitted row's row of the cohort."""
        return take(self.all_rows.entries.rows, self.kept)

    @property
    def treated(self) -> Bools:
        """Whether each fitted row is in the treated arm."""
        return self.sample.study.cohort.treated[self.rows]

    @property
    def baseline_weights(self) -> Floats:
        """Each fitted row's weight under the design at time zero, even if the fit takes none.

        An entry that was cut into stretches has it in one of them, and 0 in the others.
        """
        weights = take(self.all_rows.design_weights, self.kept)
        if self.first_stretches is None or self.kept is None:
            return weights
        is_first = np.zeros(len(weights), dtype=bool)
        is_first[np.unique(self.kept, return_index=True)[1]] = True
        return weights * is_first

    @property
    def is_weighted(self) -> bool:
        """Whether the fit's weights are unequal."""
        return not np.allclose(self.data.weights, self.data.weights[0], atol=0)

    def as_frame(self) -> pd.DataFrame:
        """Return the rows that the model sees, and then the columns behind its right side."""
        formula, data = self.formula, self.data
        frame = rows_frame(self.sample.study, self.entries, data.outcome, self.clusterings)
        if data.strata is not None:
            frame["stratum"] = pd.factorize(data.strata)[0] + 1
        if formula.offsets:
            frame["offset"] = data.offset
        right = (*formula.terms.expressions.values(), *formula.strata, *formula.offsets)
        columns = select(self.all_rows.frame, self.kept)
        for name in dict.fromkeys(name for node in right for name in node.names()):
            if name in columns.columns and not (
                name in frame.columns and np.array_equal(frame[name], columns[name])
            ):
                frame[f"data_{name}" if name in frame.columns else name] = columns[name].array
        return frame


def _check_formula(formula: ModelFormula, family: Family, request: ModelRequest) -> None:
    if formula.strata and family.distribution is not None:
        raise CalmatchError(
            f'A {family.words} has no strata(). Use family="conditional_logistic", or factor().'
        )
    has_options = request.cluster is not None or request.survey or request.variance != "cluster"
    if formula.clusters and has_options:
        raise CalmatchError("The model has cluster(). Leave cluster=, survey= and variance= out.")


def _clusterings(model: Prepared, named: list[pd.Series]) -> tuple[Clusters, ...]:
    """Return what the errors are summed by, and warn if the caller's choice leaves too much out."""
    entries, study, strata = model.entries, model.sample.study, model.data.strata
    design = model.all_rows.design and model.all_rows.design.subset(model.kept)
    usual = dependence.usual_clusterings(entries, design, study.disjoint_sets is not None)
    is_conditional = model.family.within_sets and usual[0].are_people
    within = dependence.dependent_strata(
        entries, strata, model.first_stretches, always=is_conditional
    )
    first_rows = model.first_stretches
    if RowKind.INTERVALS in model.kinds:
        first_rows = np.diff(entry_numbers(entries), prepend=-1) > 0
    refuse_small_strata(model.weight_influence, within)
    clusters = None if design is None or design.are_people else design
    chosen = dependence.named_clusterings(named)
    groups = [*chosen, *filter(None, [clusters])]
    crossed = within and dependence.cuts_across(within, groups, entries.people)
    if within is not None and crossed is not None:
        dependence.warn_of_crossed_clusters(within, crossed)
    elif within is not None and entries.shares_people:
        # In simulations, large sets failed for the ATE with clusters. Either may be the cause.
        dependence.warn_of_shared_members(
            take(entries.people, first_rows),
            take(within.codes, first_rows),
            always=study.matching.estimand == "ATE" or clusters is not None,
        )
    if model.request.variance == "model":
        dependence.warn_of_split([], clusters, _USE_THE_DEFAULT)
        return ()
    if named or model.request.variance == "robust":
        # Where the sets cut across the caller's clusters, the default would do no better.
        for dependent in (dependence.people_of(entries), None if crossed else within, clusters):
            dependence.warn_of_split(chosen, dependent, _USE_THE_DEFAULT)
        return tuple(chosen)
    if usual[0].strata is not None:
        dependence.warn_of_split(usual, within, "For a survey, fit the model without strata.")
    return tuple(dependence.also_by(usual, within))


def prepare(sample: Sample, request: ModelRequest) -> Prepared:
    """Read a model's columns on the sample's rows."""
    sample = sample if request.id else with_data(sample, request.data)
    study, missing = sample.study, request.missing or sample.defaults.missing
    formula = model_formula(request.formula, [str(name) for name in study.cohort.frame().columns])
    family = family_for(request.family, formula.is_timed)
    _check_formula(formula, family, request)
    rows = model_rows(sample, request, formula, family.within_sets)
    check_plain_outcome(study, rows.entries, formula)

    evaluator = Evaluator(rows.frame)
    outcome = ModelOutcome(study, request, formula, rows)
    variables = evaluator.evaluate_terms(formula.terms)
    strata, offsets, groups = (
        [evaluator.one_column(node) for node in nodes]
        for nodes in (formula.strata, formula.offsets, formula.clusters)
    )
    groups = [*map(blanks_as_missing, groups), *rows.cluster_columns]
    check_outcome_names(study, formula, rows.frame)

    gaps = [*outcome.gaps, *evaluator.gaps_of_terms(formula.terms, variables)]
    gaps = gaps_among([*gaps, *gaps_in(*strata, *offsets, *groups)], rows.chosen)
    chosen = rows.chosen & complete_rows(gaps, rows.frame.index, remedy_for(missing)).complete
    if not chosen.any():
        raise CalmatchError("No row of the subset is complete. Impute, or change the subset.")
    listed, kinds = outcome.listed(chosen)
    verb = FINE_GRAY if request.family == "fine_gray" else REGRESS
    (CONDITIONAL_LOGIT if family.within_sets else verb).require(kinds)

    is_whole = listed.first_stretches is None and chosen.all()
    kept = None if is_whole else np.flatnonzero(chosen)[listed.places]
    terms = formula.terms if family.distribution else replace(formula.terms, intercept=True)
    stratum_codes = group_codes([select(column, kept) for column in strata]) if strata else None
    if family.within_sets and stratum_codes is None:
        stratum_codes = rows.entries.subset(kept).sets
    offset = np.zeros(len(listed.weights))
    for column in offsets:
        offset += finite_numbers(select(column, kept))
    model = Prepared(
        sample=sample,
        request=request,
        formula=formula,
        family=family,
        all_rows=rows,
        kept=kept,
        variables=variables,
        data=ModelData(
            outcome=listed.outcome,
            design=evaluator.design(terms, variables, kept),
            weights=listed.weights,
            offset=offset,
            strata=stratum_codes,
        ),
        clusterings=(),
        kinds=kinds,
        first_stretches=listed.first_stretches,
        weight_influence=listed.weight_influence,
        followed=listed.source,
    )
    named = [select(column, kept) for column in groups]
    return replace(model, clusterings=_clusterings(model, named))
