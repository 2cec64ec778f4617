"""A model's view of the rows: its entries, weights and columns, before any are left out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, sum_by
from calmatch._base.errors import ArgumentWarning, BiasWarning, CalmatchError, warn
from calmatch._base.types import ColumnLike
from calmatch._designs.study import Study
from calmatch._inputs.blanks import blanks_as_missing
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.missing import Gap
from calmatch._inputs.model_formula import ModelFormula
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.outcome_columns import OutcomeColumns
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.request import Request
from calmatch._pipeline.rows import dependence
from calmatch._pipeline.rows.analysis_rows import analysis_rows, kinds_of
from calmatch._pipeline.rows.conditions import (
    passed_column,
    true_rows,
    warn_if_chosen_by_outcome,
)
from calmatch._pipeline.rows.entries import Entries, entries_of
from calmatch._pipeline.rows.intervals import check_intervals, entry_numbers
from calmatch._pipeline.rows.listed import ListedRows, listed_rows
from calmatch._pipeline.rows.model_terms import (
    refuse_starting_times,
    warn_of_later_starting,
    with_final_outcome,
    with_sets_as_factor,
)
from calmatch._pipeline.rows.named_columns import in_intervals, named_columns, names_the_sets
from calmatch._pipeline.rows.outcomes import gaps_of_rows, outcome_columns, read_for
from calmatch._pipeline.rows.time_zero import refuse_crossover
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.sample import Sample, in_proportion


@dataclass(frozen=True, kw_only=True)
class ModelRows:
    """The entries under the model's weights, with a row of `frame` for each."""

    entries: Entries
    frame: pd.DataFrame
    # Each entry's weight under the design and any survey, whether or not the model takes it.
    design_weights: Floats
    # The entries that have weight, and that any subset= holds.
    chosen: Bools
    # The design's own clusters or survey, or those of survey=.
    design: Clusters | None
    # The columns that cluster= names.
    cluster_columns: list[pd.Series]
    # Whether the design's weights are unequal, and the model does without them.
    weights_left_out: bool


def _cluster_arguments(given: ColumnLike) -> list[ColumnLike]:
    if isinstance(given, str) and given.strip().startswith("~"):
        return list(parse(given.strip()[1:]).names())
    is_several = isinstance(given, list | tuple) and len(given) < 10
    return as_list(given) if is_several or given is None else [given]


def _check_options(study: Study, request: ModelRequest, formula: ModelFormula) -> None:
    refuse_crossover(study, request.crossover)
    if request.crossover is not None and not formula.is_timed:
        raise CalmatchError("crossover= needs an outcome such as Surv(exit, status).")
    changes_rows = request.id is not None or request.survey is not None
    if RowKind.OWN_TIME_ZERO in kinds_of(study, None) and (
        changes_rows or request.variance == "robust"
    ):
        raise CalmatchError(
            'After risk_set_match(), regress() takes no id=, survey= or variance="robust". It uses '
            "the covariates of time zero, and clusters by person."
        )


def _warn_of_moved_estimate(
    study: Study, entries: Entries, request: ModelRequest, formula: ModelFormula
) -> None:
    """Say so if clustering by set, which is a choice of variance, changes the estimate too."""
    used = study.matching.has_weight()
    by_row = sum_by(entries.rows, entries.weights, len(used))[used]
    same_weights = request.weighted and in_proportion(by_row, study.matching.row_weights()[used])
    # Efron's rule for tied times counts rows, whatever their weights.
    if entries.shares_people and (formula.is_timed or not same_weights):
        warn(
            ArgumentWarning,
            "To cluster by matched set, a reused person gets a row in each of their sets, as in "
            "get_matches(). That changes the estimate, and not only its standard error. Pass "
            "by_set=True to choose these rows, or leave the clusters out for a row per person.",
        )


def _entries(
    sample: Sample,
    request: ModelRequest,
    formula: ModelFormula,
    names: list[str],
    within_sets: bool,
) -> Entries:
    """List the entries, with one for each set that a person serves if the model needs sets."""
    study, right = sample.study, (*formula.terms.expressions.values(), *formula.strata)
    compares_within = (within_sets and not formula.strata) or names_the_sets(
        study, [name for node in right for name in node.names()]
    )
    entries = entries_of(
        sample, bool(request.by_set or compares_within) or names_the_sets(study, names)
    )
    if entries.by_set and request.by_set is not None and not request.by_set:
        raise CalmatchError(
            "People serve in several sets here, so a model that names the sets needs a row for "
            "each. Leave by_set=False out, or do not name the sets."
        )
    if entries.by_set and request.by_set is None and not compares_within:
        _warn_of_moved_estimate(study, entries, request, formula)
    return entries


def model_rows(
    sample: Sample, request: ModelRequest, formula: ModelFormula, within_sets: bool
) -> ModelRows:
    """Collect the columns that a model names, for the rows that carry weight."""
    study, cohort = sample.study, sample.study.cohort
    _check_options(study, request, formula)
    conditions = [parse(request.subset)] if isinstance(request.subset, str) else []
    refuse_starting_times(
        study, [*formula.terms.expressions.values(), *formula.strata, *formula.offsets, *conditions]
    )
    warn_if_chosen_by_outcome(study, conditions, request.outcome_arguments(formula.outcome))
    clusters = _cluster_arguments(request.cluster)
    names = [*formula.names, *(name for node in conditions for name in node.names())]
    names = list(dict.fromkeys([*names, *(name for name in clusters if isinstance(name, str))]))
    entries = _entries(sample, request, formula, names, within_sets)
    frame = with_final_outcome(study, entries, formula, named_columns(study, entries, names))
    warn_of_later_starting(study, entries, frame.filter(names))
    frame = with_sets_as_factor(study, formula, frame)
    if request.id:
        entries, frame = in_intervals(study, entries, frame, request.data, request.id)

    design = cohort.clusters
    uses_weights = request.weighted and not within_sets
    left_out = not uses_weights and not np.allclose(entries.weights, entries.weights[0], atol=0)
    weights = entries.weights if uses_weights else np.ones(len(entries.rows))
    design_weights = entries.weights
    if left_out and not request.weighted and cohort.sampled and request.survey is None:
        warn(
            BiasWarning,
            "weighted=False leaves out the sampling weights too, so this model describes those "
            "who were sampled, and not their population. To keep those weights alone, pass "
            "survey= to regress() as well.",
            limit="The sampling weights were left out of this model, so it describes the sample "
            "and not its population.",
        )
    if request.survey is not None:
        sampling, design = dependence.surveyed(cohort, entries, request.survey)
        weights = weights if cohort.sampled and uses_weights else weights * sampling
        design_weights = design_weights if cohort.sampled else design_weights * sampling

    def column(given: ColumnLike, node: Node | None, option: str) -> pd.Series:
        if node is not None:
            return Evaluator(frame).one_column(node)
        return passed_column(cohort, entries, given, option).set_axis(frame.index)

    chosen = weights > 0
    if request.subset is not None:
        subset = column(request.subset, next(iter(conditions), None), "subset")
        chosen &= true_rows(subset, request.missing or sample.defaults.missing)
    return ModelRows(
        entries=replace(entries, weights=weights),
        frame=frame,
        design_weights=design_weights,
        chosen=chosen,
        design=design
        and dependence.among_matched(design, study.whole.matching.has_weight()).subset(
            entries.rows
        ),
        cluster_columns=[
            blanks_as_missing(
                column(given, Node("name", given) if isinstance(given, str) else None, "cluster")
            )
            for given in clusters
        ],
        weights_left_out=left_out,
    )


class ModelOutcome:
    """A model's left side.

    A time to event is read as every verb reads it. A plain outcome, and one that has a row for
    each interval, is computed from the model's own frame, as R does.
    """

    def __init__(
        self, study: Study, request: ModelRequest, formula: ModelFormula, rows: ModelRows
    ) -> None:
        self._study, self._request, self._rows = study, request, rows
        self._arguments = request.outcome_arguments(formula.outcome)
        self._is_followed = formula.is_timed and request.id is None
        if self._is_followed:
            self._columns = outcome_columns(study, self._arguments, any_column=True)
            gaps = gaps_of_rows(study, self._columns.gaps)
            self.gaps = [Gap(gap.column, gap.rows[rows.entries.rows]) for gap in gaps]
        else:
            self._columns = OutcomeColumns(Evaluator(rows.frame), self._arguments, {})
            self.gaps = self._columns.gaps

    def _followed(self, entries: Entries) -> tuple[ListedRows, frozenset[RowKind]]:
        study = self._study
        needed = np.zeros(study.cohort.size, dtype=bool)
        needed[entries.rows] = True
        if RowKind.OWN_TIME_ZERO in kinds_of(study, None) or self._arguments.changes_weights:
            # Weights that change over time are fitted and scaled on each whole arm.
            needed = study.matching.has_weight()
        outcome = read_for(study, self._columns, needed, "Match again on the people who have it.")
        rows = analysis_rows(study, outcome, Request(crossover=self._request.crossover))
        return listed_rows(rows, entries), rows.kinds

    def _from_frame(self, entries: Entries, chosen: Bools) -> tuple[ListedRows, frozenset[RowKind]]:
        if self._arguments.changes_weights or self._arguments.deviation is not None:
            raise CalmatchError(
                "deviation=, adherence= and censoring= need one row for each person. Leave id= out."
            )
        treated = self._study.cohort.treated[self._rows.entries.rows]
        all_rows = Cohort(labels=self._rows.frame.index, treated=treated, treatment_name="")
        kept = None if chosen.all() else np.flatnonzero(chosen)
        outcome = self._columns.on(all_rows, needed=None if kept is None else chosen)
        outcome = outcome if kept is None else replace(outcome.subset(kept), unknown=None)
        if self._request.id and isinstance(outcome, TimeToEvent):
            check_intervals(entry_numbers(entries), outcome)
        places = np.arange(len(entries.rows))
        listed = ListedRows(places=places, weights=entries.weights, outcome=outcome)
        return listed, kinds_of(self._study, outcome)

    def listed(self, chosen: Bools) -> tuple[ListedRows, frozenset[RowKind]]:
        """Return the rows of some entries, and their kinds under the model's options."""
        request, entries = self._request, self._rows.entries
        entries = entries if chosen.all() else entries.subset(np.flatnonzero(chosen))
        listed, kinds = (
            self._followed(entries) if self._is_followed else self._from_frame(entries, chosen)
        )
        if not request.weighted:
            kinds -= {RowKind.SAMPLING_WEIGHTS}
        if request.survey is not None:
            kinds |= {RowKind.SAMPLING_WEIGHTS, RowKind.CLUSTERS}
        return listed, kinds | {RowKind.INTERVALS} if request.id else kinds
