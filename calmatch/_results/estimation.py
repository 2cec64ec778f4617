"""From a matched sample and the caller's words about an outcome to a result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._analysis.analysis import analyse
from calmatch._analysis.request import Request
from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, recording
from calmatch._base.pandas_versions import private_copy
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._inputs.clusters import Survey, SurveyColumns
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.columns import aligned_frames
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.missing import Gap, complete_rows, gaps_in, remedy_for
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._inputs.roles import same_values
from calmatch._matching.windows import Windows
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


def rematched(sample: MatchedSample, cohort: Cohort, keep_warnings: bool = True) -> MatchedSample:
    """Follow a sample's recipe on another cohort."""
    with recording() as notes:
        study = sample._matcher.match(cohort)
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
    given = aligned_frames(matched=pd.Series(0, cohort.labels), data=data)["data"]
    frame = private_copy(given).set_axis(cohort.labels)
    for name, column in cohort.frame().items():
        if name not in frame.columns:
            frame[name] = column.array
        elif cohort.data is not None and not same_values(frame[name], column):
            raise CalmatchError(f"data has another {name!r} than was matched. Rename it.")
    study = replace(sample._study, cohort=replace(cohort, data=frame))
    return type(sample)(study, sample._matcher, list(sample.warnings), sample._defaults)


def _in_proportion(first: Floats, second: Floats) -> bool:
    return np.allclose(first / first.mean(), second / second.mean())


def under_survey(sample: MatchedSample, survey: Survey | None, missing: str) -> MatchedSample:
    """Return the sample for a survey's population, which needs a score and matching of its own."""
    if survey is None:
        return sample
    cohort = sample._study.cohort
    if cohort.clusters is not None or cohort.frequency is not None:
        raise CalmatchError(
            "This sample has weights or clusters already. Match again with survey= alone."
        )
    columns = SurveyColumns(cohort.frame(), survey)
    with recording() as notes:
        cohort, weights = (
            without_gaps(cohort, gaps_in(*columns.columns), missing),
            columns.checked_weights(),
        )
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
    sample = rematched(sample, sampled)
    sample._warnings = (*notes, *sample.warnings)
    return sample


def outcome_columns(cohort: Cohort, arguments: OutcomeArguments) -> OutcomeColumns:
    """Find an outcome among the caller's rows."""
    counts = (
        None if cohort.frequency is None else cohort.series(cohort.frequency, "", 0.0).to_numpy()
    )
    return OutcomeColumns(Evaluator(cohort.frame(), counts), arguments, cohort.roles)


def _gaps_among_unused_rows(
    sample: MatchedSample, columns: OutcomeColumns, question: Question
) -> Bools | None:
    """Flag the gaps if disjoint sets use none of those rows, as when only pairs were followed."""
    study, request = sample._study, question.request
    own_rows_only = request.learners is None and request.variance != "influence"
    clustered = question.arguments.cluster is not None or study.cohort.clusters is not None
    if not columns.gaps or not own_rows_only or clustered or study.cohort.frequency is not None:
        return None
    gaps = np.any([gap.rows for gap in columns.gaps], axis=0)[study.cohort.positions()]
    return gaps if study.subclasses is not None and not study.subclasses[gaps].any() else None


def _outcome_on_matched_rows(
    sample: MatchedSample, columns: OutcomeColumns, gaps: Bools
) -> Outcome:
    """Read an outcome, with a matched row's values in the gaps, where they get no weight."""
    cohort = sample._study.cohort
    positions, stand_in = cohort.positions(), int(sample._study.matching.row_weights().argmax())
    filled = replace(cohort, kept=np.where(gaps, positions[stand_in], positions))
    return replace(columns.on(filled), kept=cohort.kept)


def outcome_of_pairs(sample: MatchedSample, outcome: ColumnLike, event: Level | None) -> Outcome:
    """Read an outcome that every matched row must have."""
    question, cohort = sample._question(outcome, event=event), sample._study.cohort
    columns = outcome_columns(cohort, question.arguments)
    if (unused := _gaps_among_unused_rows(sample, columns, question)) is not None:
        return _outcome_on_matched_rows(sample, columns, unused)
    inside = [Gap(gap.column, gap.rows[cohort.positions()]) for gap in columns.gaps]
    remedy = "Impute it, or match again on the rows that have it."
    complete_rows(
        [gap for gap in inside if gap.rows.any()], cohort.labels[cohort.positions()], remedy
    )
    return columns.on(cohort)


def answer(sample: MatchedSample, question: Question, whole: bool = False) -> EffectResult:
    """Read the outcome and analyse it, matching afresh only if it has gaps.

    If it is needed `whole`, as for subgroups, gaps count in the unmatched rows too.
    """
    cohort = sample._study.cohort
    with recording() as notes:
        columns = outcome_columns(cohort, question.arguments)
        unused = None if whole else _gaps_among_unused_rows(sample, columns, question)
        if unused is not None:
            complete, outcome = cohort, _outcome_on_matched_rows(sample, columns, unused)
        else:
            complete = without_gaps(cohort, columns.gaps, question.missing)
            outcome = columns.on(complete)
    if complete is not cohort:
        sample = rematched(sample, complete)
    return analysed(sample, outcome, question.request, notes)
