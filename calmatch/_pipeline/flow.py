"""What became of each row, and the counts at each step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Ints, take
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline


class FlowStep(NamedTuple):
    """A step on the way to the analysed sample, with its count in each arm."""

    label: str
    treated: float
    control: float


_FATES = [
    "matched",
    "not needed",
    "unmatched",
    "trimmed",
    "fitted the score",
    "excluded",
    "no counterpart",
]
_OUTSIDE = "outside the subset"
_STEPS = {
    "fitted the score": "Set aside to fit the score",
    "trimmed": "Outside common support",
    "unmatched": "Without a match",
    "not needed": "Not used as a match",
}


_WITHOUT_SETS = {"unmatched": "In a stratum with one arm", "not needed": "Given no weight"}


def _status_over_time(study: Study, timeline: Timeline) -> pd.Series:
    """Give each row the first of the fates that any of its entries had."""
    names = ["started, matched", "started, unmatched", "control", "not needed", "excluded"]
    numbers = timeline.source.series(np.full(timeline.source.size, 3), "status", 4).to_numpy(
        copy=True
    )
    found = study.matching.has_weight()
    np.minimum.at(numbers, timeline.positions, np.where(timeline.treated, ~found, 2))
    return pd.Series(
        pd.Categorical.from_codes(numbers, pd.Index(names)), study.cohort.labels, name="status"
    )


def _flow_over_time(study: Study, timeline: Timeline) -> list[FlowStep]:
    """Count people, by whether they ever start; and at the end, the entries of the sets."""
    source, people, found = timeline.source, study.cohort.people, study.matching.has_weight()
    assert source.people is not None
    assert people is not None
    starters, controls = int(timeline.treated.sum()), np.unique(people[~timeline.treated])
    crossing = int(np.isin(controls, people[timeline.treated]).sum())
    matched = int(np.sum(timeline.treated & found))
    return [
        FlowStep(
            "People, by whether they started", starters, len(np.unique(source.people)) - starters
        ),
        *[FlowStep("Without a match", starters - matched, 0)] * (matched < starters),
        FlowStep("Served as a control, and never started", 0, len(controls) - crossing),
        FlowStep("Served as a control, and then started", crossing, 0),
        FlowStep("Entries of matched sets", matched, int(np.sum(~timeline.treated))),
    ]


def _status_in_view(study: Study) -> pd.Series:
    """Mark the rows that the design used, and a subset does not."""
    fates = status(study.whole)
    used, kept = (
        study.cohort.series(part.matching.has_weight() * 1.0, "", 0.0) > 0
        for part in (study.whole, study)
    )
    if not (outside := (used & ~kept).to_numpy()).any():
        return fates
    return fates.cat.add_categories(_OUTSIDE).mask(outside, _OUTSIDE)


def status(study: Study) -> pd.Series:
    """Return what became of each of the caller's rows."""
    if study.view is not None:
        return _status_in_view(study)
    if study.timeline is not None:
        return _status_over_time(study, study.timeline)
    matching, code = study.matching, _FATES.index

    def fate(k: int) -> Ints:
        side = matching.arms[k]
        if k in FOCAL_ARMS[matching.estimand]:
            return np.where(side.focal, code("matched"), code("unmatched"))
        return np.where(side.usage > 0, code("matched"), code("not needed"))

    codes = matching.by_row(fate, code("trimmed"))
    if study.score is not None and study.score.fitting_rows is not None:
        codes[study.score.fitting_rows] = code("fitted the score")
    everyone = study.cohort.series(codes, "status", code("excluded"))
    numbers, aside = everyone.to_numpy(copy=True), np.concatenate(study.cohort.set_aside)
    numbers[aside] = code("no counterpart")
    names = [study.kind.verb, *_FATES[1 : None if aside.size else -1]]
    fates = pd.Categorical.from_codes(numbers, pd.Index(names))
    return pd.Series(fates, everyone.index, name="status")


def flow(study: Study) -> list[FlowStep]:
    """Count the rows of each arm at each step."""
    if study.view is not None:
        treated = study.cohort.treated[study.view.chosen]
        inside = FlowStep("In the subset", int(treated.sum()), int(np.sum(~treated)))
        return flow(study.whole) + [inside] * bool(study.view.conditions)
    if study.timeline is not None:
        return _flow_over_time(study, study.timeline)
    cohort = study.cohort
    fates = status(study).iloc[cohort.positions()]

    def step(label: str, rows: Bools | None) -> FlowStep:
        treated = take(cohort.treated, rows)
        return FlowStep(label, int(np.count_nonzero(treated)), int(np.count_nonzero(~treated)))

    first = step("Complete rows" if cohort.incomplete_rows else "Rows", None)
    aside = FlowStep("No counterpart", len(cohort.set_aside.treated), len(cohort.set_aside.control))
    steps = [FlowStep(first.label, first.treated + aside.treated, first.control + aside.control)]
    steps += [aside] if aside.treated or aside.control else []
    labels = _STEPS | (_WITHOUT_SETS if study.matching.source is None else {})
    labels |= {"trimmed": "Trimmed or discarded"} if study.matching.kept else {}
    for fate, label in (labels | {study.kind.verb: study.kind.verb.capitalize()}).items():
        if (rows := (fates == fate).to_numpy()).any():
            steps.append(step(label, rows))
    return steps
