"""The rows that carry weight, as a table for further models."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import DataWarning, warn
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._inputs.column_types import SECONDS_IN_A_DAY, dates_from_seconds
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.roles import same_values
from calmatch._inputs.same_rows import rows_of


def _add(frame: pd.DataFrame, wanted: str, values: Floats | Ints | pd.Series) -> None:
    """Add a column, and overwrite none."""
    name = wanted
    while name in frame.columns:
        name = f"calmatch_{name}"
    if name != wanted:
        warn(DataWarning, f"The data have a column {wanted!r}, so ours is named {name!r}.")
    frame[name] = values.array if isinstance(values, pd.Series) else values


def _own_columns(study: Study, outcome: Outcome | None, rows: Ints) -> pd.DataFrame:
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


def _add_times(frame: pd.DataFrame, study: Study, timeline: Timeline, rows: Ints) -> None:
    """Add each entry's person, arm and times, and the last values of what changes over time."""
    clock, cohort, zero = timeline.clock, study.cohort, timeline.time_zero[rows]
    data, last = cohort.frame(), clock.last[timeline.positions[rows]]
    for name in data.columns if clock.order is not None else ():
        is_known_early = cohort.roles.get(name) == "covariate" or name == clock.names[0]
        if not (is_known_early or same_values(data[name].iloc[last], frame[name])):
            _add(frame, f"last_{name}", data[name].iloc[last])
    until = timeline.until_start()[rows]
    if clock.id != "person":
        _add(
            frame,
            "person",
            pd.Series(frame.index.to_flat_index()) if clock.id is None else frame[clock.id],
        )
    _add(frame, "treated", cohort.treated[rows].astype(int))
    _add(
        frame, "time_zero", dates_from_seconds(zero * SECONDS_IN_A_DAY) if clock.are_dates else zero
    )
    _add(frame, "follow_up", clock.exit[last] - zero)
    _add(frame, "until_start", np.where(until < np.inf, until, np.nan))


def rows_with_columns(
    study: Study,
    outcome: Outcome | None,
    rows: Ints,
    added: dict[str, Floats | Ints | None],
    data: TableLike,
) -> pd.DataFrame:
    """Return some rows of the caller's columns, then of `data`, then the `added` values."""
    frame, cohort = _own_columns(study, outcome, rows), study.cohort
    if data is not None:
        given = rows_of(cohort, data, "data")
        own, frame = frame, given.iloc[cohort.positions(rows)].copy()
        for name, column in own.items():
            if name not in frame.columns or not same_values(frame[name], column):
                _add(frame, str(name), column)
    if study.timeline is not None:
        _add_times(frame, study, study.timeline, rows)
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
