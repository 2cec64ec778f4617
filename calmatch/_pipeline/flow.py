"""What became of each row, and the counts at each step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Ints
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._designs.kinds import GIVEN
from calmatch._designs.starters import FATES, fates_over_time, people_over_time
from calmatch._designs.study import Study
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.verbs import RowKind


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
ENTRIES, IN_THE_SUBSET = "Entries of matched sets", "In the subset"
_STEPS = {
    "no counterpart": "No counterpart",
    "fitted the score": "Set aside to fit the score",
    "trimmed": "Outside common support",
    "unmatched": "Without a match",
    "not needed": "Not used as a match",
}
_WITHOUT_SETS = {"unmatched": "In a stratum with one arm", "not needed": "Given no weight"}


def has_entries(study: Study) -> bool:
    """Tell whether a study's rows are entries of sets, of which a person can have several."""
    return RowKind.OWN_TIME_ZERO in kinds_of(study, None)


def _fates_at_baseline(study: Study) -> tuple[Ints, list[str]]:
    matching, code = study.matching, _FATES.index

    def fate(k: int) -> Ints:
        side = matching.arms[k]
        if k in FOCAL_ARMS[matching.estimand]:
            return np.where(side.focal, code("matched"), code("unmatched"))
        return np.where(side.usage > 0, code("matched"), code("not needed"))

    codes = matching.by_row(fate, code("trimmed"))
    if study.score is not None and study.score.fitting_rows is not None:
        codes[study.score.fitting_rows] = code("fitted the score")
    numbers = study.cohort.series(codes, "status", code("excluded")).to_numpy(copy=True)
    aside = np.concatenate(study.cohort.set_aside)
    numbers[aside] = code("no counterpart")
    return numbers, [study.kind.verb, *_FATES[1 : None if aside.size else -1]]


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
    if has_entries(study):
        codes, names = fates_over_time(study), FATES
    else:
        codes, names = _fates_at_baseline(study)
    fates = pd.Categorical.from_codes(codes, pd.Index(names))
    return pd.Series(fates, study.cohort.labels, name="status")


def steps_at_baseline(study: Study) -> dict[str, Bools]:
    """Flag each of the caller's rows that entered the design, each exclusion, and the analysed."""
    fates, verb = status(study), study.kind.verb
    labels = _STEPS | (_WITHOUT_SETS if study.matching.source is None else {})
    labels |= {"trimmed": "Trimmed or discarded"} if study.matching.kept else {}
    labels |= {"trimmed": "A given weight of 0"} if study.kind is GIVEN else {}
    steps = {"Complete rows" if study.cohort.incomplete_rows else "Rows": fates != "excluded"}
    steps |= {label: fates == fate for fate, label in labels.items() if (fates == fate).any()}
    steps[verb.capitalize()] = fates == verb
    return {label: rows.to_numpy() for label, rows in steps.items()}


def treated_rows(study: Study) -> Bools:
    """Flag those of the caller's rows that entered the design as treated."""
    cohort = study.cohort
    treated = np.zeros(len(cohort.labels), dtype=bool)
    treated[cohort.positions()[cohort.treated]] = treated[cohort.set_aside.treated] = True
    return treated


def steps_over_time(study: Study) -> dict[str, Bools]:
    """Flag the people of `people_over_time` in each of some groups, which can overlap."""
    _, started, matched, served = people_over_time(study)
    steps = {"People, by whether they started": np.ones(len(started), dtype=bool)}
    if (started & ~matched).any():
        steps["Without a match"] = started & ~matched
    return steps | {
        "Served as a control, and never started": served & ~started,
        "Served as a control, and then started": served & started,
    }


def flow(study: Study) -> list[FlowStep]:
    """Count the rows of each arm at each step; over time, the people and then their entries."""

    def counted(label: str, rows: Bools, treated: Bools) -> FlowStep:
        return FlowStep(label, int(np.sum(rows & treated)), int(np.sum(rows & ~treated)))

    if (view := study.view) is not None:
        inside = counted(IN_THE_SUBSET, view.chosen, study.cohort.treated)
        return flow(study.whole) + [inside] * bool(view.conditions)
    if not has_entries(study):
        treated = treated_rows(study)
        return [counted(*step, treated) for step in steps_at_baseline(study).items()]
    started = people_over_time(study).started
    return [
        *(counted(*step, started) for step in steps_over_time(study).items()),
        counted(ENTRIES, study.matching.has_weight(), study.cohort.treated),
    ]
