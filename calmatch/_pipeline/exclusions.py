"""The whole way from all rows to the analysed sample, by arm, as a flow diagram shows it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import recording
from calmatch._base.wording import named
from calmatch._designs.starters import PeopleOverTime, people_over_time, people_with
from calmatch._designs.study import KNOWN_OUTCOME, Study
from calmatch._inputs.binary import spelling
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._pipeline.flow import (
    ENTRIES,
    IN_THE_SUBSET,
    has_entries,
    steps_at_baseline,
    steps_over_time,
    treated_rows,
)
from calmatch._pipeline.headcounts import NOBODY, Headcount


class Counted(NamedTuple):
    """Some rows or people: the treated, the controls, and those of no known arm."""

    label: str
    arms: tuple[Headcount, Headcount, Headcount]
    # Whether it counts entries of sets, by their arm there, and not people.
    of_entries: bool = False

    def plus(self, other: "Counted") -> "Counted":
        """Add others to these."""
        treated, control, unknown = (a + b for a, b in zip(self.arms, other.arms, strict=True))
        return self._replace(arms=(treated, control, unknown))

    @property
    def is_empty(self) -> bool:
        """Whether nobody is counted."""
        return not any(arm.value for arm in self.arms)


class Stage(NamedTuple):
    """A total, and the exclusions that led to it from the one before."""

    exclusions: list[Counted]
    total: Counted


class Flow(NamedTuple):
    """The stages, and further counts that are parts of the last."""

    stages: list[Stage]
    further: list[Counted]


class Ineligible(NamedTuple):
    """A criterion, and the treatment's values for those whom it left out before any design."""

    label: str
    treatment: pd.Series


def _counted(label: str, labels: pd.Index, rows: Bools, treated: Bools, control: Bools) -> Counted:
    def among(arm: Bools) -> Headcount:
        return Headcount.of_rows(labels, np.flatnonzero(rows & arm))

    return Counted(label, (among(treated), among(control), among(~treated & ~control)))


def treatment_column(study: Study) -> pd.Series:
    """Return the treatment of each of the caller's rows, as they wrote it."""
    cohort = study.source_cohort
    name = Node("name", cohort.treatment_name)
    with recording(quiet=True):
        left = parse(cohort.formula).arguments[0] if cohort.formula else name
        return Evaluator(cohort.frame()).one_column(left)


def _by_arm(label: str, values: pd.Series, rows: Bools, study: Study) -> Counted:
    """Count some values of the treatment by the arm that they stand for in the study."""
    known = values.notna().to_numpy()
    if has_entries(study):
        return _counted(label, values.index, rows, known, ~known)
    cohort = study.source_cohort.with_set_aside()
    analysed = treatment_column(study).iloc[cohort.positions()]

    def in_arm(members: Bools) -> Bools:
        flags, spellings = known & rows, [*map(spelling, analysed[members].unique())]
        flags[flags] = values[flags].astype(object).map(spelling).isin(spellings).to_numpy()
        return flags

    return _counted(label, values.index, rows, in_arm(cohort.treated), in_arm(~cohort.treated))


def _left_before_the_design(study: Study) -> Counted:
    """Count the rows that were passed, but dropped for gaps and the like."""
    cohort, dropped = study.source_cohort.with_set_aside(), _dropped_rows(study)
    if not dropped.any():
        return Counted("", (NOBODY, NOBODY, NOBODY))
    reasons = [f"missing {named(*cohort.missing_counts)}"] * bool(cohort.incomplete_rows)
    if dropped.sum() > cohort.incomplete_rows:
        reasons += ["outside the rows analysed"] * bool(study.afresh)
        reasons += ["a weight of 0"] * (cohort.weights is not None or not study.afresh)
    if has_entries(study):
        dropped = people_with(study, dropped)
    label = " or ".join(reasons)
    return _by_arm(label[0].upper() + label[1:], treatment_column(study), dropped, study)


def _people_counted(label: str, study: Study, people: PeopleOverTime, chosen: Bools) -> Counted:
    starters, others = (
        Headcount.of_entries(study.source_cohort, people.rows[chosen & arm])
        for arm in (people.started, ~people.started)
    )
    return Counted(label, (starters, others, NOBODY))


def _rows_counted(label: str, study: Study, chosen: Bools) -> Counted:
    """Count some of a study's rows or entries, whatever their frequencies."""
    cohort = replace(study.cohort, weights=None)
    treated, control = (
        Headcount.of_entries(cohort, np.flatnonzero(chosen & arm))
        for arm in (cohort.treated, ~cohort.treated)
    )
    return Counted(label, (treated, control, NOBODY), of_entries=has_entries(study))


def _design_over_time(study: Study) -> Flow:
    people = people_over_time(study)
    everyone, *further = (
        _people_counted(label, study, people, chosen)
        for label, chosen in steps_over_time(study).items()
    )
    idle = _people_counted("In no set", study, people, ~people.in_a_set)
    analysed = _people_counted("People in the matched sets", study, people, people.in_a_set)
    entries = _rows_counted(ENTRIES, study, study.matching.has_weight())
    return Flow([Stage([], everyone), Stage([idle], analysed)], [*further, entries])


def _design_at_baseline(study: Study) -> Flow:
    treated = treated_rows(study)
    first, *exclusions, last = (
        _counted(label, study.cohort.labels, rows, treated, ~treated)
        for label, rows in steps_at_baseline(study).items()
    )
    return Flow([Stage([], first), Stage(exclusions, last)], [])


def _whole_flow(study: Study, ineligible: Sequence[Ineligible]) -> Flow:
    """Work back from the design. Each criterion names those who met it, never those who did not."""
    stages, further = (_design_over_time if has_entries(study) else _design_at_baseline)(study)
    everyone = "All people" if has_entries(study) else "All rows"
    totals = [everyone, *(criterion.label for criterion in ineligible)]
    exclusions = [
        _by_arm("Excluded", values, np.ones(len(values), dtype=bool), study)
        for _, values in ineligible
    ]
    exclusions.append(_left_before_the_design(study))
    for label, excluded in reversed(list(zip(totals, exclusions, strict=True))):
        earlier = Stage([], stages[0].total.plus(excluded)._replace(label=label))
        stages = [earlier, stages[0]._replace(exclusions=[excluded]), *stages[1:]]
    return Flow(stages, further)


def _over_imputations(lists: Sequence[Sequence[Counted]]) -> list[Counted]:
    """Gather the counts of one name. An imputation that lacks it has nobody there."""
    by_label = [{counted.label: counted for counted in counts} for counts in lists]
    gathered = []
    for label, first in {k: v for counts in by_label for k, v in counts.items()}.items():
        arms = [counts[label].arms if label in counts else (NOBODY,) * 3 for counts in by_label]
        treated, control, unknown = map(Headcount.over_imputations, zip(*arms, strict=True))
        gathered.append(first._replace(arms=(treated, control, unknown)))
    return gathered


def _with_subset(flow: Flow, study: Study) -> Flow:
    """Go on to the rows that a subset keeps of the design's."""
    if study.view is None or not study.view.conditions:
        return flow
    view, whole = study.view, study.whole
    incomplete = np.any([np.zeros(study.cohort.size, bool), *(gap.rows for gap in view.gaps)], 0)
    lacking = f"Missing {named(*dict.fromkeys(gap.column for gap in view.gaps))}"
    # A crude counterpart has the conditions, but not which of them each row failed.
    is_mixed = KNOWN_OUTCOME in view.conditions and not view.gaps
    outside = "Outside the subset" + ", or missing the outcome" * is_mixed
    inside = IN_THE_SUBSET + ", with a known outcome" * bool(view.gaps)
    if not has_entries(study):
        left = [
            _rows_counted(outside, study, whole.matching.has_weight() & ~view.chosen & ~incomplete),
            _rows_counted(lacking, study, incomplete),
        ]
        return Flow([*flow.stages, Stage(left, _rows_counted(inside, study, view.chosen))], [])
    people, kept = people_over_time(whole), people_over_time(study).in_a_set
    assert study.cohort.people is not None
    assert study.source_cohort.people is not None
    lack = np.isin(study.source_cohort.people[people.rows], study.cohort.people[incomplete]) & ~kept
    left = [
        _people_counted(outside, study, people, people.in_a_set & ~kept & ~lack),
        _people_counted(lacking, study, people, lack),
    ]
    last = Stage(left, _people_counted(inside, study, people, kept))
    return Flow([*flow.stages, last], [_rows_counted(ENTRIES, study, view.chosen)])


def whole_flow(studies: Sequence[Study], ineligible: Sequence[Ineligible] = ()) -> Flow:
    """Count all who were there, each exclusion, and who was analysed, over any imputations."""
    flows = [_with_subset(_whole_flow(study.whole, ineligible), study) for study in studies]
    stages = []
    for alike in zip(*(flow.stages for flow in flows), strict=True):
        totals = [[stage.total._replace(label=alike[0].total.label)] for stage in alike]
        exclusions = _over_imputations([stage.exclusions for stage in alike])
        occurring = [counted for counted in exclusions if not counted.is_empty]
        stages.append(Stage(occurring, _over_imputations(totals)[0]))
    entering = len(ineligible) + 1
    if not stages[entering].exclusions:
        # Nobody was dropped on entering the design, so two totals are the same.
        del stages[entering if ineligible else 0]
    return Flow(stages, _over_imputations([flow.further for flow in flows]))


def people_behind_rows(studies: Sequence[Study]) -> Counted:
    """Count the people whom the analysed rows stand for, by their frequencies."""

    def of_arm(study: Study, k: int) -> Headcount:
        rows = np.flatnonzero(study.matching.has_weight() & (study.cohort.treated == k))
        return Headcount.of_entries(study.cohort, rows)

    treated, control = (
        Headcount.over_imputations(of_arm(study, k) for study in studies)
        for k in (TREATED, CONTROL)
    )
    return Counted("People whom the analysed rows stand for", (treated, control, NOBODY))


def _dropped_rows(study: Study) -> Bools:
    """Flag the caller's rows that never entered the design."""
    cohort = study.source_cohort.with_set_aside()
    dropped = np.ones(len(cohort.labels), dtype=bool)
    dropped[cohort.positions()] = False
    return dropped


def incomplete_people(study: Study) -> int:
    """Count those who were dropped for gaps, where a person can have several rows."""
    return int(np.sum(people_with(study, _dropped_rows(study))))


def missing_values(study: Study) -> dict[str, Headcount]:
    """Count, for each variable that had gaps, the rows that were dropped with one.

    Where a person can have several rows, all of them go, and people are counted.
    """
    cohort = study.source_cohort.with_set_aside()
    frame, dropped = cohort.frame(), _dropped_rows(study)
    lacking = {
        name: dropped & frame[name].isna().to_numpy()
        for name in cohort.missing_counts
        if name in frame.columns
    }
    for gap in study.view.gaps if study.view else ():
        rows = lacking.setdefault(gap.column, np.zeros(len(dropped), dtype=bool))
        rows[study.cohort.positions()[gap.rows]] = True
    return {
        name: Headcount.of_rows(
            cohort.labels, np.flatnonzero(people_with(study, rows) if has_entries(study) else rows)
        )
        for name, rows in lacking.items()
    }
