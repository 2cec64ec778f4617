"""A sample: a design on its rows, and the same design on other rows or with more columns."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, recording
from calmatch._base.pandas_versions import private_copy
from calmatch._base.types import Foreign, TableLike
from calmatch._designs.everyone import Everyone
from calmatch._designs.recipe import Recipe
from calmatch._designs.study import Study, View
from calmatch._designs.view import AsTheyStand, viewed
from calmatch._inputs import limits
from calmatch._inputs.clusters import Survey, SurveyColumns
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.column_types import to_floats
from calmatch._inputs.missing import Gap, complete_rows, gaps_among, gaps_in, remedy_for
from calmatch._inputs.same_rows import rows_of
from calmatch._matching.sets import Pairs
from calmatch._options.option import refuse
from calmatch._pipeline.request import Question
from calmatch._score.learners import Learners


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """What a sample's estimates take over from the call that made it."""

    missing: str = "raise"
    learners: Learners | None = None
    # The warnings about the data, which still hold for a fresh matching of them.
    data_warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """A study, with the recipe that made it and what was said meanwhile."""

    study: Study
    recipe: Recipe
    warnings: tuple[str, ...]
    defaults: Defaults = Defaults()
    _pairs: list[Pairs] = field(default_factory=list, init=False)

    def listed_pairs(self, limit: float | None = None) -> Pairs:
        """List the pairs once. With no `limit`, a list that the caller allowed earlier serves."""
        if not self._pairs or len(self._pairs[0].focal) > (limit or np.inf):
            self._pairs[:] = [self.study.pairs(limit or limits.PAIRS)]
        return self._pairs[0]

    def question(self, given: Mapping[str, Foreign]) -> Question:
        """Read a door's arguments about one outcome."""
        return Question.of(given, self.defaults.learners, self.defaults.missing)


_rehearsal: ContextVar[bool] = ContextVar("rehearsal", default=False)


@contextmanager
def rehearsing() -> Iterator[None]:
    """Within it a door checks its options and reads its data, but returns everyone, unadjusted."""
    token = _rehearsal.set(True)
    try:
        yield
    finally:
        _rehearsal.reset(token)


def designed(recipe: Recipe, cohort: Cohort, defaults: Defaults) -> Sample:
    """Follow a recipe."""
    if _rehearsal.get():
        recipe = recipe.crude() or Everyone()
    with recording() as notes:
        study = recipe.match(cohort)
    warnings = (*defaults.data_warnings, *notes)
    return Sample(study=study, recipe=recipe, warnings=warnings, defaults=defaults)


def through(sample: Sample, view: View) -> Sample:
    """Return a view of a sample's rows. Learners need the whole design, so it has none."""
    recipe = sample.recipe if isinstance(sample.recipe, AsTheyStand) else AsTheyStand(sample.recipe)
    defaults = replace(sample.defaults, learners=None)
    return Sample(study=viewed(view), recipe=recipe, warnings=sample.warnings, defaults=defaults)


def crude_of(sample: Sample) -> Sample:
    """Return all the rows that a sample started from, unadjusted; of a subset, those within it."""
    recipe = sample.recipe.whole if isinstance(sample.recipe, AsTheyStand) else sample.recipe
    defaults, view = replace(sample.defaults, learners=None), sample.study.view
    crude = designed(recipe.crude() or Everyone(), sample.study.whole.source_cohort, defaults)
    if view is None:
        return crude
    if view.among is None:
        raise CalmatchError(
            f"The subset {view.condition} depends on the design, so it has no crude counterpart. "
            "Ask the whole sample for crude, and take a subset of that."
        )
    chosen = crude.study.matching.has_weight() & view.among[crude.study.cohort.positions()]
    return through(crude, replace(view, whole=crude.study, chosen=chosen, gaps=()))


def rematched(sample: Sample, cohort: Cohort, reason: str, keep_warnings: bool = True) -> Sample:
    """Follow a sample's recipe on another cohort."""
    if cohort.model is not None:
        cohort = replace(cohort, model=replace(cohort.model, stale=True))
    with recording() as notes:
        study = replace(sample.recipe.match(cohort), afresh=(*sample.study.afresh, reason))
    # What was said about the data still holds; what was said about the old matching does not.
    earlier = sample.defaults.data_warnings if keep_warnings else ()
    return replace(sample, study=study, warnings=(*earlier, *notes))


def without_gaps(cohort: Cohort, gaps: list[Gap], missing: str) -> Cohort:
    """Return the cohort itself if it is complete, and otherwise its complete rows."""
    remedy, positions = remedy_for(missing), cohort.positions()
    inside = [Gap(gap.column, gap.rows[positions]) for gap in gaps if gap.rows[positions].any()]
    if not inside:
        return cohort
    completeness = complete_rows(inside, cohort.labels[positions], remedy)
    return replace(
        cohort.subset(np.flatnonzero(completeness.complete)),
        missing_counts=cohort.missing_counts | completeness.counts,
        incomplete_rows=cohort.incomplete_rows + completeness.dropped,
    )


def with_data(sample: Sample, data: TableLike) -> Sample:
    """Return the same matching with more of the study's columns to draw on."""
    if data is None:
        return sample
    cohort = sample.study.source_cohort
    given = rows_of(cohort, data, "data", strict=True)
    frame = private_copy(given).set_axis(cohort.labels)
    for name, column in cohort.frame().items():
        if name not in frame.columns:
            frame[name] = column.array
    return replace(sample, study=sample.study.with_frame(frame))


def in_proportion(first: Floats, second: Floats) -> bool:
    """Tell whether two sets of weights differ by their scale alone."""
    return np.allclose(first / first.mean(), second / second.mean())


def under_survey(sample: Sample, survey: Survey | None, missing: str) -> Sample:
    """Return the sample for a survey's population, which needs a score and matching of its own."""
    if survey is None:
        return sample
    refuse(sample.study.kind.refusals(), ["sampling"])
    cohort = sample.study.cohort.with_set_aside()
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
    if cohort.weights is not None and not in_proportion(
        cohort.weights, weights[cohort.positions()]
    ):
        raise CalmatchError(
            "The survey's weights differ from the s_weights of the matching. Pass the same."
        )
    sample = rematched(sample, sampled, "for the survey, whose weights enter the score")
    return replace(sample, warnings=(*notes, *sample.warnings))
