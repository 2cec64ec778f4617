"""The whole way from all rows to the analysed sample, by arm, as a flow diagram shows it."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ARMS
from calmatch._base.errors import recording
from calmatch._base.wording import named
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._inputs.binary import spelling
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._pipeline.flow import flow


class Counted(NamedTuple):
    """Some rows or people, in each arm and with no known arm."""

    label: str
    treated: float
    control: float
    unknown: float = 0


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


def _by_arm(label: str, values: pd.Series, study: Study, column: pd.Series) -> Counted:
    """Count values of the treatment by the arm that they stand for in the study."""
    cohort = study.source_cohort.with_set_aside()
    if study.timeline is not None:
        return Counted(label, int(values.count()), int(values.isna().sum()))
    spelt, known = values.dropna().astype(object).map(spelling), column.iloc[cohort.positions()]
    control, treated = (
        int(spelt.isin([*map(spelling, known[cohort.treated == k].unique())]).sum()) for k in ARMS
    )
    return Counted(label, treated, control, len(values) - treated - control)


def _before_the_design(study: Study, ineligible: Sequence[Ineligible]) -> list[list[Counted]]:
    """Return the exclusions by criteria, and those for gaps and the like."""
    cohort, timeline = study.source_cohort.with_set_aside(), study.timeline
    if cohort.kept is None and not ineligible:
        return []
    frame, dropped = cohort.frame(), np.ones(len(cohort.labels), dtype=bool)
    dropped[cohort.positions()] = False
    left = (
        parse(cohort.formula).arguments[0]
        if cohort.formula
        else Node("name", cohort.treatment_name)
    )
    with recording(quiet=True):
        column = Evaluator(frame).one_column(left)
    groups = [
        [_by_arm(f"Did not meet: {label}", values, study, column) for label, values in ineligible]
    ]
    if dropped.any():
        reasons = [f"missing {named(*cohort.missing_counts)}"] * bool(cohort.incomplete_rows)
        if dropped.sum() > cohort.incomplete_rows:
            reasons.append(
                "outside the subgroup"
                if any("subgroup" in own for own in study.afresh)
                else "a weight of 0"
            )
        if timeline is not None:
            dropped &= timeline.clock.last == np.arange(len(dropped))
        label = " or ".join(reasons)
        groups.append([_by_arm(label[0].upper() + label[1:], column[dropped], study, column)])
    return [group for group in groups if group]


def _of_people(study: Study, timeline: Timeline) -> Flow:
    steps, people = [Counted(*step) for step in flow(study)], study.cohort.people
    assert people is not None
    in_sets = np.unique(people[study.matching.has_weight()])
    started = int(np.isin(in_sets, people[timeline.treated]).sum())
    analysed = Counted("People in the matched sets", started, len(in_sets) - started)
    idle = Counted(
        "In no set", steps[0].treated - analysed.treated, steps[0].control - analysed.control
    )
    return Flow([Stage([], steps[0]), Stage([idle] * any(idle[1:]), analysed)], steps[1:])


def whole_flow(study: Study, ineligible: Sequence[Ineligible] = ()) -> Flow:
    """Count all who were there, each exclusion, and who was analysed."""
    if study.timeline is not None:
        stages, further = _of_people(study, study.timeline)
    else:
        first, *exclusions, last = (Counted(*step) for step in flow(study))
        stages, further = [Stage([], first), Stage(exclusions, last)], []
    groups = _before_the_design(study, ineligible)
    labels = ["All rows" if study.timeline is None else "All people", "Eligible"]
    if len(groups) == 1 and ineligible and study.timeline is None:
        stages[0] = stages[0]._replace(total=stages[0].total._replace(label="Eligible"))
    for label, group in reversed(list(zip(labels, groups, strict=False))):
        total = np.sum([own[1:] for own in (stages[0].total, *group)], axis=0).tolist()
        stages = [
            Stage([], Counted(label, *total)),
            stages[0]._replace(exclusions=group),
            *stages[1:],
        ]
    return Flow(stages, further)


def mean_of_flows(flows: Sequence[Flow]) -> Flow:
    """Average the counts over imputations. One that lacks an exclusion has nobody in it."""

    def averaged(lists: Iterable[Sequence[Counted]]) -> list[Counted]:
        sums: dict[str, Floats] = {}
        for own in itertools.chain(*lists):
            sums[own.label] = sums.get(own.label, 0) + np.array(own[1:]) / len(flows)
        return [Counted(label, *counts.round(6).tolist()) for label, counts in sums.items()]

    shortest = min(len(own.stages) for own in flows)
    stages = [
        Stage(
            averaged(own.exclusions for own in alike),
            averaged([own.total._replace(label=alike[0].total.label)] for own in alike)[0],
        )
        for alike in zip(*(own.stages[-shortest:] for own in flows), strict=True)
    ]
    return Flow(stages, averaged(own.further for own in flows))
