"""What became of each row, and the counts at each step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Ints, take
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._designs.study import Study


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
_STEPS = {
    "fitted the score": "Set aside to fit the score",
    "trimmed": "Outside common support",
    "unmatched": "Without a match",
    "not needed": "Not used as a match",
}


def status(study: Study) -> pd.Series:
    """Return what became of each of the caller's rows."""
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
    cohort = study.cohort
    fates = status(study).iloc[cohort.positions()]

    def step(label: str, rows: Bools | None) -> FlowStep:
        treated = take(cohort.treated, rows)
        return FlowStep(label, int(np.count_nonzero(treated)), int(np.count_nonzero(~treated)))

    first = step("Complete rows" if cohort.incomplete_rows else "Rows", None)
    aside = FlowStep("No counterpart", len(cohort.set_aside.treated), len(cohort.set_aside.control))
    steps = [FlowStep(first.label, first.treated + aside.treated, first.control + aside.control)]
    steps += [aside] if aside.treated or aside.control else []
    for fate, label in (_STEPS | {study.kind.verb: study.kind.verb.capitalize()}).items():
        if (rows := (fates == fate).to_numpy()).any():
            steps.append(step(label, rows))
    return steps
