"""Surv(time, status), read as R reads it."""

import re
from collections.abc import Collection
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.options import as_amount
from calmatch._inputs.blanks import without_blanks
from calmatch._inputs.column_types import Kind, kind_of, text_as_dates, to_floats
from calmatch._inputs.columns import finite_numbers, lookup, where
from calmatch._inputs.digit_dates import refuse_digit_dates
from calmatch._inputs.duration_units import require_one_unit, unit_of
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.outcome import TimeToEvent

# Times that differ by less than this share are one time, which arithmetic has rounded two ways.
TIME_ROUNDING = 1e-9


class SurvCall(NamedTuple):
    """The expressions for the exit, the status unless every row has the event, and any entry."""

    time: Node
    status: Node | None
    entry: Node | None = None


def surv_call(outcome: object) -> SurvCall | None:
    """Return the arguments of an outcome such as "Surv(time, status == 2)"; None for any other."""
    if not isinstance(outcome, str) or not re.match(r"\s*(survival::)?Surv\s*\(", outcome):
        return None
    call = parse(outcome)
    named = dict(call.keywords)
    if "type" in named and named["type"].value in ("right", "mstate", "counting"):
        del named["type"]
    has_entry = len(call.arguments) + len(named) == 3
    parts = ("time", "time2", "event") if has_entry else ("time", "event")
    unnamed = [name for name in parts if name not in named]
    fits = call.kind == "call" and set(named) <= set(parts) and len(call.arguments) <= len(unnamed)
    named |= dict(zip(unnamed, call.arguments, strict=False))
    if not fits or "time" not in named:
        raise CalmatchError(
            f"{outcome} is not of the form Surv(time, status) or Surv(entry, exit, status). Left "
            "and interval censoring are not supported."
        )
    if has_entry:
        return SurvCall(named["time2"], named["event"], named["time"])
    return SurvCall(named["time"], named.get("event"))


def follow_up(column: pd.Series) -> Floats:
    """Return times that are 0 or more; durations are in days."""
    if kind_of(column) is Kind.DATE:
        raise CalmatchError(
            f"{column.name!r} holds dates, not lengths of follow-up. Subtract the start date."
        )
    refuse_digit_dates(column)
    times = finite_numbers(column)
    if (times < 0).any():
        raise CalmatchError(
            f"The time {column.name!r} is negative {where(times < 0, column.index)}. Correct or "
            "drop those rows."
        )
    return times.copy()


def as_dates_if_text(column: pd.Series) -> pd.Series:
    """Read dates that are held as text, and refuse those that are held as digits."""
    refuse_digit_dates(column)
    column = without_blanks(column)
    return column if (dates := text_as_dates(column)) is None else dates


def check_units(times: list[pd.Series]) -> None:
    """Refuse times of one clock in different units, and warn if days meet an unknown unit."""
    require_one_unit(*times)
    durations = [column for column in times if kind_of(column) is Kind.DURATION]
    if not durations:
        return
    numbers = [
        c
        for c in times
        if kind_of(c) is Kind.NUMBER and not unit_of(c) and np.nan_to_num(to_floats(c)).any()
    ]
    if numbers:
        warn(
            DataWarning,
            f"{durations[0].name!r} holds durations, which count in days, and {numbers[0].name!r} "
            "holds numbers. If those are not days, put both in one unit.",
        )


def entries_and_exits(
    entry: pd.Series, exit: pd.Series, all_entries: pd.Series
) -> tuple[Floats, Floats]:
    """Return the two ends of follow-up. Dates count in days from the first of `all_entries`."""
    entry, exit = as_dates_if_text(entry), as_dates_if_text(exit)
    are_dates = [kind_of(column) is Kind.DATE for column in (entry, exit)]
    if any(are_dates) and not all(are_dates):
        raise CalmatchError(
            f"Only one of {entry.name!r} and {exit.name!r} holds dates. Put both on one clock."
        )
    if all(are_dates):
        origin = finite_numbers(as_dates_if_text(all_entries)).min()
        first, last = finite_numbers(entry) - origin, finite_numbers(exit) - origin
    else:
        check_units([entry, exit])
        first, last = follow_up(entry), follow_up(exit)
    if (empty := last <= first).any():
        raise CalmatchError(
            f"{exit.name!r} is not after {entry.name!r} {where(empty, exit.index)}. Correct or "
            "drop those rows; for an event on the day of entry, add half a day."
        )
    return first, last


def baseline_names(time: Node) -> list[str]:
    """Name what a time counts from, like the start in (end - start) / 365. That is known early."""
    names = [name for part in time.arguments for name in baseline_names(part)]
    is_difference = time.value in ("-", "difftime") and len(time.arguments) == 2
    if is_difference and set(time.arguments[0].names()) - set(time.arguments[1].names()):
        names += time.arguments[1].names()
    return names


def counts_days(time: Node, data: pd.DataFrame) -> bool:
    """Tell whether a time is a duration, or the difference of two dates."""
    if time.kind == "name":
        return kind_of(lookup(data, time.value)) is Kind.DURATION
    if time.kind == "group" or (time.value in ("I", "as.numeric") and not time.keywords):
        return counts_days(time.arguments[0], data)
    units = dict(time.keywords).get("units")
    if time.value not in ("-", "difftime") or (units and units.value != "days"):
        return False
    columns = [data[name] for name in time.names() if name in data.columns]
    return all(kind_of(c) is Kind.DATE or text_as_dates(c) is not None for c in columns)


def as_time(name: str, value: object, outcome: TimeToEvent, *, zero: bool = False) -> float:
    """Accept a time on the outcome's scale, or a duration if that scale is days."""
    if isinstance(value, timedelta | np.timedelta64):
        if not outcome.in_days:
            raise CalmatchError(
                f"{name} is a duration, but the unit of the time in {outcome.name} is not known. "
                "Pass a number in that unit."
            )
        if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in "YM":
            raise CalmatchError(f"{name} is in months or years, whose lengths vary. Pass days.")
        value = pd.Timedelta(value) / pd.Timedelta(days=1)
    time = as_amount(name, value, zero=zero)
    # An event on that very day must count, however the subtraction that gave its time was rounded.
    is_same = (outcome.time > time) & (outcome.time <= time * (1 + TIME_ROUNDING))
    return float(outcome.time.max(where=is_same, initial=time))


def tied_to(times: Floats, anchors: Floats) -> Floats:
    """Give one value to times that differ only by rounding: that of an anchor, if one is near."""
    finite = np.isfinite(times)
    distinct = np.unique(np.r_[anchors, times[finite]])
    is_new = np.r_[True, np.diff(distinct) > TIME_ROUNDING * np.abs(distinct[1:])]
    tie, values = np.cumsum(is_new) - 1, distinct[is_new]
    values[tie[distinct.searchsorted(anchors)]] = anchors
    tied = times.copy()
    tied[finite] = values[tie[distinct.searchsorted(times[finite])]]
    return tied


def stored_surv(outcome: object, names: Collection[object]) -> str | None:
    """Return the call for a Surv column of an R file, which was read as two columns."""
    if not isinstance(outcome, str) or outcome in names or f"{outcome}.status" not in names:
        return None
    times = [part for part in ("start", "stop", "time") if f"{outcome}.{part}" in names]
    parts = [Node("name", f"{outcome}.{part}").label() for part in (*times, "status")]
    return f"Surv({', '.join(parts)})" if times else None
