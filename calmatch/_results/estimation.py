"""From a matched sample and the caller's words about an outcome to a result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError, recording
from calmatch._base.pandas_versions import private_copy
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._inputs.clusters import Survey, SurveyColumns
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.kinds import to_floats
from calmatch._inputs.missing import Gap, complete_rows, gaps_among, gaps_in, remedy_for, rows_with
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._inputs.same_rows import rows_of
from calmatch._matching.windows import Windows
from calmatch._pipeline.analysis import analyse
from calmatch._pipeline.request import Request
from calmatch._results.effect_result import EffectResult
from calmatch._results.radius import RadiusResult
from calmatch._results.sample import MatchedSample


@dataclass(frozen=True, kw_only=True)
class Question:
    """All that the caller asks about one outcome."""

    arguments: OutcomeArguments
    request: Request
    missing: str


def analysed(
    sample: MatchedSample, outcome: Outcome, request: Request, earlier: list[str]
) -> EffectResult:
    """Analyse an outcome, and wrap it in the class that suits its matching."""
    study = sample._study
    with recording() as notes:
        analysis = analyse(study, outcome.on(study.cohort), request)
    kind = RadiusResult if isinstance(study.matching.source, Windows) else EffectResult
    return kind(sample, analysis, [*sample.warnings, *earlier, *notes])


def rematched(
    sample: MatchedSample, cohort: Cohort, reason: str, keep_warnings: bool = True
) -> MatchedSample:
    """Follow a sample's recipe on another cohort."""
    if cohort.model is not None:
        cohort = replace(cohort, model=replace(cohort.model, stale=True))
    with recording() as notes:
        study = replace(sample._matcher.match(cohort), afresh=(*sample._study.afresh, reason))
    # What was said about the data still holds; what was said about the old matching does not.
    earlier = sample._defaults.data_warnings if keep_warnings else ()
    return type(sample)(study, sample._matcher, [*earlier, *notes], sample._defaults)


def without_gaps(cohort: Cohort, gaps: list[Gap], missing: str) -> Cohort:
    """Return the cohort itself if it is complete, and otherwise its complete rows."""
    remedy, positions = remedy_for(missing), cohort.positions()
    inside = [Gap(gap.column, gap.rows[positions]) for gap in gaps if gap.rows[positions].any()]
    if not inside:
        return cohort
    found = complete_rows(inside, cohort.labels[positions], remedy)
    return replace(
        cohort.subset(np.flatnonzero(found.complete)),
        missing_counts=cohort.missing_counts | found.counts,
        incomplete_rows=cohort.incomplete_rows + found.dropped,
    )


def with_data(sample: MatchedSample, data: TableLike) -> MatchedSample:
    """Return the same matching with more of the study's columns to draw on."""
    if data is None:
        return sample
    cohort = sample._study.cohort
    given = rows_of(cohort, data, "data", strict=True)
    frame = private_copy(given).set_axis(cohort.labels)
    for name, column in cohort.frame().items():
        if name not in frame.columns:
            frame[name] = column.array
    study = replace(sample._study, cohort=replace(cohort, more_data=frame))
    return type(sample)(study, sample._matcher, list(sample.warnings), sample._defaults)


def _in_proportion(first: Floats, second: Floats) -> bool:
    return np.allclose(first / first.mean(), second / second.mean())


def under_survey(sample: MatchedSample, survey: Survey | None, missing: str) -> MatchedSample:
    """Return the sample for a survey's population, which needs a score and matching of its own."""
    if survey is None:
        return sample
    cohort = sample._study.cohort.with_set_aside()
    if cohort.clusters is not None or cohort.frequency is not None:
        raise CalmatchError(
            "This sample has weights or clusters already. Match again with survey= alone."
        )
    columns = SurveyColumns(cohort.frame(), survey)
    with recording() as notes:
        gaps = gaps_among(gaps_in(*columns.columns), to_floats(columns.weights) != 0)
        cohort, weights = without_gaps(cohort, gaps, missing), columns.checked_weights()
    if not (positive := weights[cohort.positions()] > 0).all():
        cohort = cohort.subset(np.flatnonzero(positive))
    sampled = replace(
        cohort,
        weights=weights[cohort.positions()],
        weighting=Weighting.SURVEY,
        weights_name=str(columns.weights.name),
        clusters=columns.design(cohort.kept),
    )
    if cohort.weights is not None and not _in_proportion(
        cohort.weights, weights[cohort.positions()]
    ):
        raise CalmatchError(
            "The survey's weights differ from the s_weights of the matching. Pass the same."
        )
    sample = rematched(sample, sampled, "for the survey, whose weights enter the score")
    sample._warnings = (*notes, *sample.warnings)
    return sample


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
    gaps, sets = rows_with(columns.gaps, study.cohort.positions()), study.subclasses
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


def outcome_of_pairs(sample: MatchedSample, question: Question) -> Outcome:
    """Read an outcome that every matched row must have."""
    cohort, matched = sample._study.cohort, sample._study.matching.has_weight()
    columns = outcome_columns(cohort, question.arguments)
    needed = gaps_among(columns.gaps, cohort.series(matched, "", False).to_numpy())
    complete_rows(needed, cohort.labels, "Impute it, or match again on the rows that have it.")
    return columns.on(cohort).only_where(matched)


def answer(
    sample: MatchedSample,
    question: Question,
    whole: bool = False,
    made: list[MatchedSample] | None = None,
) -> EffectResult:
    """Read the outcome and analyse it, matching afresh only if it has gaps.

    If it is needed `whole`, as for subgroups, gaps count in the unmatched rows too. `made` keeps
    the fresh matchings, for other outcomes with the same gaps.
    """
    cohort, made = sample._study.cohort, [] if made is None else made
    with recording() as notes:
        columns = outcome_columns(cohort, question.arguments)
        kept = None if whole else _with_gaps_kept(sample._study, columns, question)
        complete = cohort if kept else without_gaps(cohort, columns.gaps, question.missing)
        outcome, request = kept or (columns.on(complete), question.request)
    if complete is not cohort:
        rows = complete.positions()
        same = [own for own in made if np.array_equal(own._study.cohort.positions(), rows)]
        reason = f"on the {complete.size:,} rows without gaps"
        sample = same[0] if same else rematched(sample, complete, reason)
        made.append(sample)
    return analysed(sample, outcome, request, notes)
