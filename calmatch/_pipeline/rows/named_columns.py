"""The columns that a formula or a condition can name: the caller's, and the design's."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints, expand_ranges, take
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.columns import label_codes, lookup, require_present
from calmatch._pipeline.rows.entries import Entries
from calmatch._pipeline.rows.matched_data import OURS, AddedColumns, columns_over_time

_SCORE_NAMES = ("score", "distance")


def names_the_sets(study: Study, names: Collection[str]) -> bool:
    """Tell whether one of some names means the matched sets, and not a column of the caller's."""
    is_ours = "subclass" not in study.cohort.frame().columns
    return f"{OURS}subclass" in names or ("subclass" in names and is_ours)


def arm_columns(study: Study) -> set[str]:
    """Name the columns that say which arm an entry is in."""
    cohort = study.cohort
    names = {name for name, role in cohort.roles.items() if role == "treatment"}
    names.add(cohort.treatment_name)
    return names if study.timeline is None else names | {"treated", f"{OURS}treated"}


def _design_columns(study: Study, entries: Entries, names: Collection[str]) -> AddedColumns:
    """Return the design's columns, as far as some names may need them."""
    wanted = {name.removeprefix(OURS) for name in names}
    columns: AddedColumns = {"weights": entries.weights, "id": entries.people}
    if entries.sets is not None:
        columns["subclass"] = entries.sets
    if wanted & set(_SCORE_NAMES) and (scores := study.scores()) is not None:
        columns |= dict.fromkeys(_SCORE_NAMES, scores[entries.rows])
    return columns | columns_over_time(study, entries.rows, wanted)


def _check_names(study: Study, names: Collection[str], ours: Collection[str]) -> None:
    """Speak up where a name could mean a column of the caller's or one of the design's."""
    cohort, theirs = study.cohort, study.cohort.frame().columns
    for name in names:
        if name not in theirs and name.removeprefix(OURS) in _SCORE_NAMES and study.score is None:
            raise CalmatchError(
                f"There is no propensity score in {study.kind.name}, so {name!r} names nothing. "
                "Leave it out, or use a sample that has a score."
            )
        if name not in theirs or name == cohort.treatment_name:
            continue
        if name == "treated" and name in ours:
            raise CalmatchError(
                "The data have a column 'treated', which is not an entry's arm. For that, write "
                f"{cohort.treatment_name}."
            )
        if name == "subclass" or (name in ("time_zero", "follow_up") and name in ours):
            meaning = "The matched sets are" if name == "subclass" else "The design's is"
            warn(
                DataWarning,
                f"The data have a column {name!r}, and the model uses that. {meaning} "
                f"'{OURS}{name}'.",
            )


def named_columns(study: Study, entries: Entries, names: Collection[str]) -> pd.DataFrame:
    """Return a row for each entry, with the columns that are named."""
    cohort, frame = study.cohort, study.cohort.frame()
    ours = _design_columns(study, entries, names)
    _check_names(study, names, ours)
    added = {
        name: ours[name.removeprefix(OURS)]
        for name in names
        if name not in frame.columns and name.removeprefix(OURS) in ours
    }
    # With a name that is not there, all columns stay, so that the error can suggest one.
    if all(name in frame.columns or name in added for name in names):
        frame = frame[[name for name in names if name in frame.columns]]
    if study.timeline is not None:
        # The column of starting times stands for the entry's arm.
        added[cohort.treatment_name] = ours["treated"]
    positions = cohort.positions(entries.rows)
    if not np.array_equal(positions, np.arange(len(frame))):
        frame = frame.iloc[positions]
    return frame.assign(**added)


def in_intervals(
    study: Study, entries: Entries, frame: pd.DataFrame, data: TableLike, id: str
) -> tuple[Entries, pd.DataFrame]:
    """Give each entry the rows that a longer table has for its person. Its columns come first."""
    long, cohort = as_frame(data, "data"), study.cohort
    entry_ids = lookup(cohort.frame(), id).iloc[cohort.positions(entries.rows)]
    interval_ids = lookup(long, id)
    for column in (entry_ids, interval_ids):
        require_present(column, "Every row needs its person.")
    both = pd.concat([entry_ids.astype(object), interval_ids.astype(object)], ignore_index=True)
    entry_people, interval_people = np.split(label_codes(both), [len(entry_ids)])
    repeats, intervals = joined(entry_people, interval_people)
    if (absent := np.bincount(repeats, minlength=len(entry_ids)) == 0).any():
        raise CalmatchError(
            f"data has no row for {absent.sum():,} of the sample's values of {id!r}: "
            f"{listing(entry_ids[absent])}. Add their rows."
        )
    at_baseline = {
        str(name): take(column.array, repeats)
        for name, column in frame.items()
        if name not in long.columns
    }
    return entries.subset(repeats), long.iloc[intervals].assign(**at_baseline)


def joined(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Return the places, on the left and on the right, of every two keys that are equal."""
    counts = np.bincount(right, minlength=left.max() + 1)
    first = (np.cumsum(counts) - counts)[left]
    places = np.argsort(right, kind="stable")[expand_ranges(first, first + counts[left])]
    return np.repeat(np.arange(len(left)), counts[left]), places
