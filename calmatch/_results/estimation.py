"""From a matched sample and the caller's words about an outcome to a result."""

from dataclasses import replace

import numpy as np

from calmatch._analysis.analysis import Analysis, analyse
from calmatch._analysis.request import Request
from calmatch._base.errors import recording
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.missing import Gap, complete_rows, remedy_for
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._matching.windows import Windows
from calmatch._results.effect_result import EffectResult
from calmatch._results.radius import RadiusResult
from calmatch._results.sample import MatchedSample


def result_of(sample: MatchedSample, analysis: Analysis, warnings: list[str]) -> EffectResult:
    """Wrap an analysis in the class that suits its matching."""
    is_radius = isinstance(analysis.study.matching.source, Windows)
    return (RadiusResult if is_radius else EffectResult)(sample, analysis, warnings)


def rematched(sample: MatchedSample, cohort: Cohort) -> MatchedSample:
    """Follow a sample's recipe on another cohort."""
    with recording() as notes:
        study = sample._matcher.match(cohort)
    return type(sample)(study, sample._matcher, notes, sample._missing)


def _without_gaps(cohort: Cohort, gaps: list[Gap], missing: str) -> Cohort:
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


def estimate_on(
    sample: MatchedSample, arguments: OutcomeArguments, request: Request, missing: str
) -> EffectResult:
    """Read the outcome and analyse it, matching afresh only if it has gaps."""
    cohort, frequency = sample._study.cohort, sample._study.cohort.frequency
    counts = None if frequency is None else cohort.series(frequency, "", 0.0).to_numpy()
    with recording() as notes:
        columns = OutcomeColumns(Evaluator(cohort.frame(), counts), arguments, cohort.roles)
        complete = _without_gaps(cohort, columns.gaps, missing)
        outcome = columns.on(complete)
        if complete is not cohort:
            sample = rematched(sample, complete)
        analysis = analyse(sample._study, outcome.on(sample._study.cohort), request)
    return result_of(sample, analysis, [*sample.warnings, *notes])
