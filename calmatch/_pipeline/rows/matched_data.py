"""The rows that carry weight, as a table for further models."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import DataWarning, warn
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._inputs.column_types import SECONDS_IN_A_DAY, dates_from_seconds
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.roles import same_values
from calmatch._inputs.same_rows import rows_of

# Put before the name of a design's column, where the caller's data have that name too.
OURS = "calmatch_"
AddedColumns = dict[str, np.ndarray | ExtensionArray]


def _add(frame: pd.DataFrame, wanted: str, values: np.ndarray | ExtensionArray) -> None:
    """Add a column, and overwrite none."""
    name = wanted
    while name in frame.columns:
        name = f"{OURS}{name}"
    if name != wanted:
        warn(DataWarning, f"The data have a column {wanted!r}, so ours is named {name!r}.")
    frame[name] = values


def _callers_columns(study: Study, outcome: Outcome | None, rows: Ints) -> pd.DataFrame:
    cohort = study.cohort
    frame = cohort.frame().iloc[cohort.positions(rows)].copy()
    from_vectors = cohort.data is None and cohort.more_data is None
    if from_vectors:
        # Rows that the cohort left out had made a gap in this column.
        frame[cohort.treatment_name] = cohort.treated[rows].astype(int)
    if from_vectors and outcome is not None:
        if outcome.name not in frame.columns:
            frame.insert(0, outcome.name, outcome.values[rows])
        adjusters = outcome.adjusters.variables if outcome.adjusters else {}
        for name in (name for name in adjusters if name not in frame.columns):
            frame[name] = adjusters[name][rows]
    return frame


def _last_values(
    study: Study, timeline: Timeline, rows: Ints, names: Iterable[str]
) -> AddedColumns:
    """Return some columns as they are in each entry's last interval, as last_<name>."""
    data, last = study.cohort.frame(), timeline.clock.last[timeline.positions[rows]]
    return {f"last_{name}": data[name].iloc[last].array for name in names if name in data.columns}


def _changing_columns(study: Study, rows: Ints) -> list[str]:
    """Name the columns, other than covariates, that change between time zero and the end."""
    timeline, data = study.timeline, study.cohort.frame()
    if timeline is None or timeline.clock.order is None:
        return []
    positions = timeline.positions[rows]
    last = timeline.clock.last[positions]
    return [
        name
        for name in data.columns
        if study.cohort.roles.get(name) != "covariate"
        and name != timeline.clock.names[0]
        and not same_values(data[name].iloc[last], data[name].iloc[positions])
    ]


def columns_over_time(study: Study, rows: Ints, names: Iterable[str]) -> AddedColumns:
    """Return each entry's person, arm and times, and any of `names` such as last_<column>.

    There are none where everyone's time zero is 0.
    """
    timeline = study.timeline
    if timeline is None:
        return {}
    clock, cohort, zero = timeline.clock, study.cohort, timeline.time_zero[rows]
    positions, until = timeline.positions[rows], timeline.until_start()[rows]
    people = cohort.labels.to_flat_index() if clock.id is None else cohort.frame()[clock.id]
    at_the_end = [name.removeprefix("last_") for name in names if name.startswith("last_")]
    return _last_values(study, timeline, rows, at_the_end) | {
        "person": people.array[positions],
        "treated": cohort.treated[rows].astype(int),
        "time_zero": dates_from_seconds(zero * SECONDS_IN_A_DAY) if clock.are_dates else zero,
        "follow_up": clock.exit[clock.last[positions]] - zero,
        "until_start": np.where(until < np.inf, until, np.nan),
    }


def rows_with_columns(
    study: Study,
    outcome: Outcome | None,
    rows: Ints,
    added: dict[str, Floats | Ints | None],
    data: TableLike,
) -> pd.DataFrame:
    """Return some rows of the caller's columns, then of `data`, then the `added` values."""
    frame, cohort = _callers_columns(study, outcome, rows), study.cohort
    if data is not None:
        given = rows_of(cohort, data, "data")
        matched, frame = frame, given.iloc[cohort.positions(rows)].copy()
        for label, earlier in matched.items():
            if label not in frame.columns or not same_values(frame[label], earlier):
                _add(frame, str(label), earlier.array)
    last_names = [f"last_{name}" for name in _changing_columns(study, rows)]
    for name, column in columns_over_time(study, rows, last_names).items():
        # The caller's own column of people may have that name already.
        if not (
            name == "person"
            and name in frame.columns
            and same_values(frame[name], pd.Series(column, frame.index))
        ):
            _add(frame, name, column)
    for name, values in added.items():
        if values is not None:
            _add(frame, name, values)
    return frame


def matched_data(study: Study, outcome: Outcome | None, data: TableLike) -> pd.DataFrame:
    """Return the rows with weight, and their weights, scores and any subclasses."""
    weights = study.matching.row_weights()
    rows = np.flatnonzero(weights > 0)
    columns = {
        "weights": weights,
        "score": study.scores(),
        "subclass": study.subclasses,
    }
    added = {name: None if values is None else values[rows] for name, values in columns.items()}
    return rows_with_columns(study, outcome, rows, added, data)
