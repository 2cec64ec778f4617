"""One outcome on one sample, matched afresh only where its gaps demand that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.study import Study
from calmatch._inputs.missing import rows_with
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._pipeline.findings import Effect, analysed
from calmatch._pipeline.request import Question, Request, measure_for
from calmatch._pipeline.rows.analysis_rows import AnalysisRows, analysis_rows, kinds_of
from calmatch._pipeline.rows.conditions import warn_if_chosen_by_outcome
from calmatch._pipeline.rows.frame import sample_frame
from calmatch._pipeline.rows.outcomes import outcome_columns, read_for, read_on
from calmatch._pipeline.rows.verbs import PAIR_TESTS, RowKind
from calmatch._pipeline.sample import Sample, rematched, without_gaps
from calmatch._pipeline.views import without_gaps_in_view


def _needs_matched_rows_only(study: Study, outcome: Outcome, question: Question) -> bool:
    """Tell whether the gaps can stay, as when only the pairs were followed."""
    request = question.request
    if request.learners is not None or request.variance == "influence":
        return False
    clustered = (outcome.clusters or study.cohort.clusters) is not None
    return study.cohort.frequency is None and not (clustered and question.missing == "drop")


def _clusters_are_the_sets(sets: Ints, outcome: Outcome) -> bool:
    if outcome.clusters is None:
        return False
    codes, numbers = outcome.clusters.codes[sets > 0], sets[sets > 0]
    return np.array_equal(pd.factorize(codes)[0], pd.factorize(numbers)[0])


def _with_gaps_kept(
    study: Study, columns: OutcomeColumns, question: Question
) -> tuple[Outcome, Request] | None:
    """Return the outcome and request if the matched rows are complete, and no others are needed."""
    gaps, sets = rows_with(columns.gaps, study.cohort.positions()), study.disjoint_sets
    if gaps is None or sets is None or sets[gaps].any():
        return None
    outcome, request = columns.on(study.cohort), question.request
    if _clusters_are_the_sets(sets, outcome):
        outcome = replace(outcome, clusters=None)
    if not _needs_matched_rows_only(study, outcome, question):
        return None
    if (outcome.clusters or study.cohort.clusters) is not None and not request.conditional:
        # The influence function would need the unmatched rows too.
        request = replace(request, variance=request.variance or "robust")
    return outcome, request


def rows_of_pairs(sample: Sample, question: Question) -> AnalysisRows:
    """Read an outcome that every matched row must have."""
    study, matched = sample.study, sample.study.matching.has_weight()
    PAIR_TESTS.require(kinds_of(study, None))
    columns = outcome_columns(study, question.arguments)
    outcome = read_for(
        study, columns, matched, "Impute it, or match again on the rows that have it."
    )
    rows = analysis_rows(study, outcome.only_where(matched), question.request)
    PAIR_TESTS.require(rows.kinds)
    return rows


class WithOutcome(NamedTuple):
    """An outcome as it was read, the sample that has it whole, and what was said meanwhile."""

    sample: Sample
    outcome: Outcome
    request: Request
    warnings: list[str]


def with_outcome(
    sample: Sample, question: Question, whole: bool = False, made: list[Sample] | None = None
) -> WithOutcome:
    """Read the outcome, matching afresh only if it has gaps.

    If it is needed `whole`, as for subgroups, gaps count in the unmatched rows too. `made` keeps
    the fresh matchings, for other outcomes with the same gaps.
    """
    study, made = sample.study, [] if made is None else made
    cohort = study.source_cohort
    with recording() as notes:
        columns = outcome_columns(study, question.arguments)
        if study.view is not None:
            warn_if_chosen_by_outcome(study, [], question.arguments)
            sample = without_gaps_in_view(sample, columns.gaps, question.missing)
            outcome = read_for(study, columns, sample.study.matching.has_weight(), "Impute it.")
            return WithOutcome(sample, outcome, question.request, notes)
        may_keep_gaps = not whole and RowKind.OWN_TIME_ZERO not in kinds_of(study, None)
        kept = _with_gaps_kept(study, columns, question) if may_keep_gaps else None
        complete = cohort if kept else without_gaps(cohort, columns.gaps, question.missing)
        outcome, request = kept or (read_on(study, columns, complete), question.request)
    if complete is not cohort:
        rows = complete.positions()
        same = [
            earlier
            for earlier in made
            if np.array_equal(earlier.study.source_cohort.positions(), rows)
        ]
        reason = f"on the {complete.size:,} rows without gaps"
        sample = same[0] if same else rematched(sample, complete, reason)
        made.append(sample)
    return WithOutcome(sample, outcome, request, notes)


def answer(
    sample: Sample, question: Question, whole: bool = False, made: list[Sample] | None = None
) -> Effect:
    """Read the outcome and analyse it."""
    return replace(analysed(*with_outcome(sample, question, whole, made)), question=question)


def rows_asked(sample: Sample, question: Question, by_set: bool) -> pd.DataFrame:
    """Return the rows that `answer` would analyse, or without an outcome the design's entries."""
    if question.arguments.outcome is None:
        if question.arguments != OutcomeArguments(outcome=None) or question.request != Request(
            learners=question.request.learners
        ):
            raise CalmatchError("Those options describe an outcome. Pass one, or leave them out.")
        return sample_frame(sample, None, by_set)
    sample, outcome, request, _ = with_outcome(sample, question)
    rows = analysis_rows(sample.study, outcome.on(sample.study.source_cohort), request)
    if request.period is not None or request.at is not None:
        measure_for(rows.outcome, replace(rows.request, effect=None))
    return sample_frame(sample, rows, by_set)
