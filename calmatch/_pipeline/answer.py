"""One outcome on one sample, matched afresh only where its gaps demand that."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.missing import complete_rows, gaps_among, rows_with
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._pipeline.findings import Effect, analysed
from calmatch._pipeline.request import Question, Request
from calmatch._pipeline.sample import Sample, rematched, without_gaps


def outcome_columns(cohort: Cohort, arguments: OutcomeArguments) -> OutcomeColumns:
    """Find an outcome among the caller's rows."""
    weights, counts = cohort.weights, None
    if weights is not None and cohort.weighting is not Weighting.FRACTIONAL:
        # Rows that the cohort left out for their weight of 0 get 0 here too.
        counts = cohort.series(
            np.ones(cohort.size) if cohort.sampled else weights, "", 0.0
        ).to_numpy()
    return OutcomeColumns(Evaluator(cohort.frame(), counts), arguments, cohort.roles)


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


def outcome_of_pairs(sample: Sample, question: Question) -> Outcome:
    """Read an outcome that every matched row must have."""
    if sample.study.timeline is not None:
        raise CalmatchError(
            "Tests of pairs do not cover risk-set matching. Use logrank(stratified=True)."
        )
    cohort, matched = sample.study.cohort, sample.study.matching.has_weight()
    columns = outcome_columns(cohort, question.arguments)
    needed = gaps_among(columns.gaps, cohort.series(matched, "", False).to_numpy())
    complete_rows(needed, cohort.labels, "Impute it, or match again on the rows that have it.")
    return columns.on(cohort).only_where(matched)


def answer(
    sample: Sample,
    question: Question,
    whole: bool = False,
    made: list[Sample] | None = None,
) -> Effect:
    """Read the outcome and analyse it, matching afresh only if it has gaps.

    If it is needed `whole`, as for subgroups, gaps count in the unmatched rows too. `made` keeps
    the fresh matchings, for other outcomes with the same gaps.
    """
    cohort, made = sample.study.source_cohort, [] if made is None else made
    on_clock = sample.study.timeline is not None
    with recording() as notes:
        columns = outcome_columns(cohort, question.arguments)
        kept = None if whole or on_clock else _with_gaps_kept(sample.study, columns, question)
        complete = cohort if kept else without_gaps(cohort, columns.gaps, question.missing)
        outcome, request = kept or (columns.on(complete, on_clock), question.request)
    if complete is not cohort:
        rows = complete.positions()
        same = [own for own in made if np.array_equal(own.study.source_cohort.positions(), rows)]
        reason = f"on the {complete.size:,} rows without gaps"
        sample = same[0] if same else rematched(sample, complete, reason)
        made.append(sample)
    return replace(analysed(sample, outcome, request, notes), question=question)
