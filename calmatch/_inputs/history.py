"""Covariates that change: a long table of visits, as the user passes it."""

import os

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.frozen import Frozen, Holder
from calmatch._base.types import FilePath, TableLike
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.blanks import require_ids, without_blanks
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import (
    has_numeric_values,
    label_codes,
    lookup,
    refuse_odd,
    require_numbers,
)
from calmatch._inputs.duration_units import r_unit_of
from calmatch._inputs.files.read import read_file
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.history_records import Records, some_people
from calmatch._inputs.surv import as_dates_if_text


def read_times(column: pd.Series, who: pd.Series) -> tuple[Floats, Kind]:
    """Return times as numbers, with NaN for the missing, and what kind of column held them."""
    column = as_dates_if_text(column)
    if column.isna().all():
        return np.full(len(column), np.nan), Kind.NUMBER
    if not has_numeric_values(column):
        known = column.notna().to_numpy()
        is_number = pd.to_numeric(column.astype(str), errors="coerce").notna().to_numpy()
        if (odd := known & (is_number != (is_number[known].mean() > 1 / 2))).any():
            raise CalmatchError(
                f"{column.name!r} mixes dates or text with numbers for {some_people(odd, who)}. "
                "Put all times on one clock."
            )
        require_numbers(column)
    return to_floats(column), kind_of(column)


def _in_order(people: Ints, times: Floats) -> Ints | slice:
    """Sort by person and time, unless the table is in that order already, as most are."""
    next_person, later = np.diff(people), np.diff(times) >= 0
    if ((next_person > 0) | ((next_person == 0) & later)).all():
        return slice(None)
    return np.lexsort((times, people))


def _carry_forward(values: pd.DataFrame, people: Ints) -> pd.DataFrame:
    """Fill each empty cell with the person's last value before it, and never with a later one."""
    filled = {}
    for name in [name for name, column in values.items() if kind_of(column) is Kind.FACTOR]:
        values[name] = without_blanks(values[name])
    for name in [name for name, column in values.items() if column.hasnans]:
        column = values[name].groupby(people).ffill()
        if count := column.count() - values[name].count():
            values[name], filled[name] = column, count
    if filled:
        counts = ", ".join(f"{name!r}: {count:,}" for name, count in filled.items())
        warn(
            DataWarning,
            f"The history has empty cells ({counts}). Each is read as not measured at that visit, "
            "so the person's last value still holds. If it means something else, fill it in.",
        )
    return values


def read_records(visits: pd.DataFrame, id: str, time: str) -> Records:
    """Validate a table of visits, and sort it."""
    who, when = lookup(visits, id), lookup(visits, time)
    others = visits.drop(columns=list({who.name, when.name})).rename(columns=str)
    if others.empty or who.name == when.name:
        raise CalmatchError(
            f"The history has {len(visits):,} rows and the columns {listing(visits.columns)}. It "
            "needs a row for each visit, with the person, the time and at least one value."
        )
    refuse_odd(who)
    require_ids(who, "Every row of a history needs its person.")
    times, kind = read_times(when, who)
    if (unknown := ~np.isfinite(times)).any():
        raise CalmatchError(
            f"The history's {time!r} is missing or infinite for {some_people(unknown, who)}. "
            "Correct or drop those rows."
        )
    people = label_codes(who)
    order = _in_order(people, times)
    who, people, times = who.iloc[order], people[order], times[order].copy()
    if (twice := (np.diff(people) == 0) & (np.diff(times) == 0)).any():
        raise CalmatchError(
            f"The history has two rows at one {time!r} for {some_people(twice, who.iloc[1:])}. "
            "Keep one row for each person and time, such as their mean."
        )
    bounds = np.r_[0, np.cumsum(np.bincount(people))]
    return Records(
        id=str(id),
        time_name=str(time),
        people=pd.Index(who.iloc[bounds[:-1]]),
        bounds=bounds,
        times=times,
        time_kind=kind,
        time_unit=r_unit_of(when),
        values=_carry_forward(others.iloc[order].reset_index(drop=True).copy(), people),
    )


class History(Holder[Records], Frozen):
    """Covariates that change during follow-up, for ``adherence=`` and ``censoring=``.

    Each value holds from its time until the person's next row. A value recorded at time t is
    known to a deviation or drop-out at t, and no later value is. Everyone needs a value at or
    before time zero, since none is ever carried backwards.

    Parameters
    ----------
    visits : DataFrame or path
        A row for each person and visit, in any order. An empty cell means that the value was not
        measured then. A path is read as `read_table` reads it.
    id : str
        The column that names the person. The study's data need a column of the same name.
    time : str
        The column of the visit's time: a number on the outcome's clock, or a date.

    Examples
    --------
    >>> visits = {"pid": [1, 1, 2], "day": [0, 90, 0], "egfr": [71, 64, 88]}
    >>> calmatch.History(visits, id="pid", time="day")
    <History of 'egfr': 3 visits of 2 people>
    """

    def __init__(self, visits: TableLike | FilePath, id: str, time: str) -> None:
        if isinstance(visits, str | os.PathLike):
            visits = read_file(visits, Settings())
        super().__init__(read_records(as_frame(visits, "visits"), id, time))

    def __repr__(self) -> str:
        records = self._record
        counts = f"{len(records.times):,} visits of {len(records.people):,} people"
        return f"<History of {listing(records.values.columns)}: {counts}>"
