"""The rows that a model sees: those of matched_data(), or of get_matches() if it needs sets."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, Selection, expand_ranges, take
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import TableLike
from calmatch._inputs import limits
from calmatch._inputs.columns import as_frame, label_codes, lookup, require_present
from calmatch._pipeline.balance import weights_to_show
from calmatch._pipeline.members import set_members
from calmatch._pipeline.sample import Sample


@dataclass(frozen=True, kw_only=True)
class ModelRows:
    """Each entry's row of the cohort, its weight, its person and any set, with named columns."""

    rows: Ints
    weights: Floats
    people: Ints
    sets: Ints | None
    # Whether a person who serves several sets has an entry in each.
    by_set: bool
    frame: pd.DataFrame

    def subset(self, kept: Selection) -> "ModelRows":
        """Keep some entries, or repeat them."""
        if kept is None:
            return self
        return replace(
            self,
            rows=self.rows[kept],
            weights=self.weights[kept],
            people=self.people[kept],
            sets=take(self.sets, kept),
            frame=self.frame.iloc[kept],
        )

    @property
    def shares_people(self) -> bool:
        """Whether some person is in two sets."""
        if self.sets is None:
            return False
        one_set = np.zeros(self.people.max() + 1, dtype=self.sets.dtype)
        one_set[self.people] = self.sets
        return bool((one_set[self.people] != self.sets).any())


def _repeated(found: ModelRows, frequency: Floats) -> ModelRows:
    """Make each unit that a frequency counts a row, and a person, of its own."""
    if found.by_set:
        raise CalmatchError(
            "A model within matched sets does not cover frequency weights. Repeat the rows."
        )
    counts = frequency[found.rows].astype(np.int64)
    if counts.sum() > limits.PAIRS:
        raise CalmatchError(
            f"The frequencies count {counts.sum():,} units, and regress() takes at most "
            f"{limits.PAIRS:,}. Use estimate()."
        )
    found = replace(found, weights=found.weights / counts)
    found = found.subset(np.repeat(np.arange(len(counts)), counts))
    return replace(found, people=np.arange(len(found.rows)))


def _with_own_columns(sample: Sample, found: ModelRows, names: Collection[str]) -> ModelRows:
    """Add those of the design's columns that the model names."""
    scores, frame = sample.study.scores(), sample.study.cohort.frame()
    ours = {
        "subclass": found.sets,
        "weights": found.weights,
        "id": found.people,
        "score": take(scores, found.rows) if "score" in names else None,
        "distance": take(scores, found.rows) if "distance" in names else None,
    }
    if "subclass" in names and "subclass" in frame.columns:
        warn(
            DataWarning,
            "The data have a column 'subclass', and the model uses that. The matched sets are "
            "'calmatch_subclass'.",
        )
    added: dict[str, Floats | Ints] = {}
    if sample.study.timeline is not None:
        cohort = sample.study.cohort
        ours |= {
            "treated": cohort.treated[found.rows] * 1,
            "time_zero": sample.study.timeline.time_zero[found.rows],
        }
        # The column of starting times stands for the entry's arm, and so does "treated".
        added[cohort.treatment_name] = cohort.treated[found.rows] * 1
        if "treated" in names and "treated" in frame.columns and cohort.treatment_name != "treated":
            raise CalmatchError(
                "The data have a column 'treated', which is not an entry's arm. For that, write "
                f"{cohort.treatment_name}."
            )
    for name in (name for name in names if name not in frame.columns):
        if (values := ours.get(name.removeprefix("calmatch_"))) is not None:
            added[name] = values
    return replace(found, frame=found.frame.assign(**added))


def model_rows(sample: Sample, names: Collection[str], within_sets: bool) -> ModelRows:
    """Collect the named columns for the rows that carry weight."""
    study, cohort = sample.study, sample.study.cohort
    frame, weights = cohort.frame(), weights_to_show(study)
    names_sets = "calmatch_subclass" in names or ("subclass" in names and "subclass" not in frame)
    needs_sets = within_sets or names_sets
    subclasses = study.subclasses if needs_sets else study.disjoint_sets
    sets: Ints | None
    if needs_sets and subclasses is None:
        if study.matching.source is None:
            raise CalmatchError(
                f"There are no matched sets in {study.kind.name}. Name a column in strata()."
            )
        rows, sets, weights = set_members(sample)
    else:
        rows = np.flatnonzero(weights > 0)
        sets, weights = take(subclasses, rows), weights[rows]
    known = {*frame.columns, "subclass", "weights", "id", "score", "distance"}
    known |= {"treated", "time_zero"} if study.timeline else set()
    # With a name that is not there, all columns stay, so that the error can suggest one.
    if all(name.removeprefix("calmatch_") in known for name in names):
        frame = frame[[name for name in names if name in frame.columns]]
    is_whole = np.array_equal(positions := cohort.positions(rows), np.arange(len(frame)))
    found = ModelRows(
        rows=rows,
        weights=weights,
        people=rows if cohort.people is None else cohort.people[rows],
        sets=sets,
        by_set=needs_sets and subclasses is None,
        frame=frame if is_whole else frame.iloc[positions],
    )
    if cohort.frequency is not None:
        found = _repeated(found, cohort.frequency)
    return _with_own_columns(sample, found, names)


def in_intervals(sample: Sample, found: ModelRows, data: TableLike, id: str) -> ModelRows:
    """Give each entry the rows that a longer table has for its person. Its columns come first."""
    long, cohort = as_frame(data, "data"), sample.study.cohort
    own, theirs = lookup(cohort.frame(), id).iloc[cohort.positions(found.rows)], lookup(long, id)
    for column in (own, theirs):
        require_present(column, "Every row needs its person.")
    codes = label_codes(pd.concat([own.astype(object), theirs.astype(object)], ignore_index=True))
    mine, others = codes[: len(own)], codes[len(own) :]
    counts = np.bincount(others, minlength=codes.max() + 1)
    if (absent := counts[mine] == 0).any():
        raise CalmatchError(
            f"data has no row for {absent.sum():,} of the sample's values of {id!r}: "
            f"{listing(own[absent])}. Add their rows."
        )
    first = (np.cumsum(counts) - counts)[mine]
    places = np.argsort(others, kind="stable")[expand_ranges(first, first + counts[mine])]
    found, frame = found.subset(np.repeat(np.arange(len(mine)), counts[mine])), long.iloc[places]
    earlier = {str(k): v.array for k, v in found.frame.items() if k not in frame.columns}
    return replace(found, frame=frame.assign(**earlier))
