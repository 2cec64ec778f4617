"""When each person was followed and when they started the treatment, on the data's own clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import Foreign
from calmatch._inputs.blanks import require_ids
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import (
    has_numeric_values,
    label_codes,
    lookup,
    require_numbers,
)
from calmatch._inputs.surv import as_dates_if_text, check_units


@dataclass(frozen=True, kw_only=True)
class Clock:
    """For each of the caller's rows: its interval, its person, and that person's start and end."""

    entry: Floats
    exit: Floats
    # Infinite for a person who never started, or did so only as their follow-up ended.
    began: Floats
    people: Ints
    # The row of the person's last interval.
    last: Ints
    # Whether the times are dates, which count in days from 1970.
    are_dates: bool
    names: tuple[str, str]
    id: str | None
    # The rows in order of person and then time; None if each person has one.
    order: Ints | None


def _person_error(flags: Bools, who: pd.Series, problem: str, remedy: str) -> None:
    if flags.any():
        people = who[flags].unique()
        raise CalmatchError(
            f"{problem} for {len(people):,} of the people ({who.name} {listing(people)}). {remedy}"
        )


def _times(columns: list[pd.Series], who: pd.Series) -> tuple[list[Floats], bool]:
    """Return the start, entry and exit as numbers, and whether they are dates."""
    columns = [as_dates_if_text(column) for column in columns]
    for column in columns:
        if not has_numeric_values(column):
            is_number = pd.to_numeric(column.astype(str), errors="coerce").notna()
            odd = (
                column.notna() & (is_number != (is_number[column.notna()].mean() > 1 / 2))
            ).to_numpy()
            _person_error(
                odd,
                who,
                f"{column.name!r} mixes dates or text with numbers",
                "Put all times on one clock.",
            )
            require_numbers(column)
    known = [column for column in columns if column.notna().any()]
    are_dates = [kind_of(column) is Kind.DATE for column in known]
    if any(are_dates) and not all(are_dates):
        dates, numbers = known[are_dates.index(True)], known[are_dates.index(False)]
        problem = f"{dates.name!r} holds a date but {numbers.name!r} a number"
        flags = (dates.notna() & numbers.notna()).to_numpy()
        _person_error(flags, who, problem, "Put all times on one clock.")
    check_units(known)
    return [to_floats(column) for column in columns], any(are_dates)


def _in_order(
    people: Ints, entry: Floats, exit: Floats, began: Floats, who: pd.Series, name: object
) -> Ints:
    """Sort the rows by person and time, and check that each person's fit together."""
    order = np.lexsort((entry, people))
    earlier, later = order[:-1], order[1:]
    same, whose = people[earlier] == people[later], who.iloc[later]
    remedy = "Let each interval begin where the last one ended."
    _person_error(same & (entry[later] < exit[earlier]), whose, "Intervals overlap", remedy)
    _person_error(same & (entry[later] > exit[earlier]), whose, "Intervals leave a gap", remedy)
    _person_error(
        same & (began[later] != began[earlier]),
        whose,
        f"{name!r} differs between the rows",
        "Put the time of starting on every row of a person.",
    )
    return order


def read_clock(data: pd.DataFrame, start: pd.Series, follow_up: Foreign, id: str | None) -> Clock:
    """Validate the times of starting, of entry and of exit."""
    if not (isinstance(follow_up, list | tuple) and len(follow_up) == 2):
        raise CalmatchError('follow_up must name two columns, as in ("entry", "exit").')
    ends = [lookup(data, name) for name in follow_up]
    who = (
        pd.Series(data.index.to_flat_index(), data.index, name="row")
        if id is None
        else lookup(data, id)
    )
    if id is not None:
        require_ids(who, "Every row needs its person.")
    if start.dtype.kind == "b" or (
        start.notna().all() and start.nunique() == 2 and start.isin([0, 1]).all()
    ):
        raise CalmatchError(
            f"{start.name!r} looks like a flag. It must be the time at which treatment started, "
            "and missing for those who never started."
        )
    (began, entry, exit), are_dates = _times([start, *ends], who)
    began = np.where(np.isnan(began), np.inf, began)
    for column, values in zip(ends, (entry, exit), strict=True):
        _person_error(
            ~np.isfinite(values),
            who,
            f"{column.name!r} is missing or infinite",
            "Correct or drop them.",
        )
    _person_error(
        exit <= entry,
        who,
        f"{ends[1].name!r} is not after {ends[0].name!r}",
        "Correct or drop them; for an event on the day of entry, add half a day.",
    )
    people: Ints = np.arange(len(data))
    first = last = people
    order = None
    if id is not None:
        people = label_codes(who)
        order, sizes = _in_order(people, entry, exit, began, who, start.name), np.bincount(people)
        first, last = order[np.cumsum(sizes) - sizes][people], order[np.cumsum(sizes) - 1][people]
    _person_error(
        (began < entry[first]) | ((began > exit[last]) & (began < np.inf)),
        who,
        f"{start.name!r} is outside the follow-up",
        "Leave out those who started before entry, and make a start after exit missing.",
    )
    if late := np.count_nonzero((began == exit) & (exit == exit[last])):
        warn(
            DataWarning,
            f"{late:,} of the people started at the very end of their follow-up. An event or exit "
            "comes before a start at the same time, so they count as never treated.",
        )
    return Clock(
        entry=entry.copy(),
        exit=exit.copy(),
        began=np.where(began == exit[last], np.inf, began),
        people=people,
        last=last,
        are_dates=are_dates,
        names=(str(ends[0].name), str(ends[1].name)),
        id=id,
        order=order,
    )
