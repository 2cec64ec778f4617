"""Reading an outcome. Every verb does it here, on the whole cohort, before any rows are chosen."""

import numpy as np

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.missing import Gap, complete_rows
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import OutcomeArguments, OutcomeColumns
from calmatch._inputs.surv import surv_call

_TIMES_OF_ENTRIES = {"follow_up", "time_zero", "until_start"}


def _frequencies(cohort: Cohort) -> np.ndarray | None:
    """Return how often each of the caller's rows counts in a summary such as mean(x)."""
    if cohort.weights is None or cohort.weighting is Weighting.FRACTIONAL:
        return None
    # Rows that the cohort left out for their weight of 0 get 0 here too.
    counts = np.ones(cohort.size) if cohort.sampled else cohort.weights
    return cohort.series(counts, "", 0.0).to_numpy()


def _refuse_times_of_entries(study: Study, outcome: object) -> None:
    call, theirs = surv_call(outcome), study.source_cohort.frame().columns
    if study.timeline is None or call is None:
        return
    for name in _TIMES_OF_ENTRIES.intersection(call.time.names()).difference(theirs):
        raise CalmatchError(
            f"Surv() takes the time on the data's own clock, and not {name!r}: each entry is then "
            f"followed from its time zero. Write Surv({study.timeline.clock.names[1]}, status)."
        )


def outcome_columns(
    study: Study, arguments: OutcomeArguments, *, any_column: bool = False
) -> OutcomeColumns:
    """Find an outcome among the caller's rows. With `any_column`, it may be a covariate too."""
    _refuse_times_of_entries(study, arguments.outcome)
    cohort = study.source_cohort
    evaluator = Evaluator(cohort.frame(), _frequencies(cohort))
    return OutcomeColumns(evaluator, arguments, {} if any_column else cohort.roles)


def read_on(
    study: Study, columns: OutcomeColumns, cohort: Cohort, needed: Bools | None = None
) -> Outcome:
    """Validate an outcome on the caller's rows. Times stay on their clock if time zero varies."""
    return columns.on(cohort, study.timeline is not None, needed)


def source_rows(study: Study, used: Bools) -> Bools:
    """Flag the rows of the source cohort that hold the outcomes of some of the study's rows."""
    if study.timeline is None:
        return used
    people, source_people = study.cohort.people, study.source_cohort.people
    assert people is not None
    assert source_people is not None
    return np.isin(source_people, people[used])


def gaps_of_rows(study: Study, gaps: list[Gap]) -> list[Gap]:
    """Turn gaps in the caller's rows into gaps in the study's. An entry has all its person's."""
    source = study.source_cohort
    inside = [Gap(gap.column, gap.rows[source.positions()]) for gap in gaps]
    if study.timeline is None:
        return inside
    assert source.people is not None
    assert study.cohort.people is not None
    people, entry_people = source.people, study.cohort.people
    return [Gap(gap.column, np.isin(entry_people, people[gap.rows])) for gap in inside]


def read_for(study: Study, columns: OutcomeColumns, used: Bools, remedy: str) -> Outcome:
    """Read an outcome that all the `used` rows must have. What the others hold is not checked."""
    source, needed = study.source_cohort, source_rows(study, used)
    positions = source.positions()
    gaps = [Gap(gap.column, gap.rows[positions] & needed) for gap in columns.gaps]
    complete_rows([gap for gap in gaps if gap.rows.any()], source.labels[positions], remedy)
    return read_on(study, columns, source, None if needed.all() else needed)
