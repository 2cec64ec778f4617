"""Surv(time, status), read as R reads it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import Level
from calmatch._inputs import binary
from calmatch._inputs.columns import as_factor, finite_numbers, where
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.kinds import Kind, codes_of, kind_of, level_name

_MEANS_CENSORED = {
    "0",
    "censored",
    "censor",
    "cens",
    "censoring",
    "none",
    "no event",
    "alive",
    "no",
}


class SurvCall(NamedTuple):
    """The expressions for the time and, unless every row has the event, the status."""

    time: Node
    status: Node | None


class Status(NamedTuple):
    """Who had the event, who had a competing one, and the event's value unless that is 1."""

    events: Bools
    competing: Bools | None
    level: str | None


def surv_call(outcome: object) -> SurvCall | None:
    """Return the arguments of an outcome such as "Surv(time, status == 2)"; None for any other."""
    if not isinstance(outcome, str) or not re.match(r"\s*(survival::)?Surv\s*\(", outcome):
        return None
    call = parse(outcome)
    named = dict(call.keywords)
    unnamed = [name for name in ("time", "event") if name not in named]
    fits = (
        call.kind == "call"
        and set(named) <= {"time", "event"}
        and len(call.arguments) <= len(unnamed)
    )
    named |= dict(zip(unnamed, call.arguments, strict=False))
    if not fits or "time" not in named:
        raise CalmatchError(
            f"{outcome} is not of the form Surv(time, status). Delayed entry, and left or interval "
            "censoring, are not supported: count time from the start of follow-up."
        )
    return SurvCall(named["time"], named.get("event"))


def follow_up(column: pd.Series) -> Floats:
    """Return times that are 0 or more; durations are in days."""
    if kind_of(column) is Kind.DATE:
        raise CalmatchError(
            f"{column.name!r} holds dates, not lengths of follow-up. Subtract the start date."
        )
    times = finite_numbers(column)
    if (times < 0).any():
        raise CalmatchError(
            f"The time {column.name!r} is negative {where(times < 0, column.index)}. Correct or "
            "drop those rows."
        )
    return times.copy()


def _usual_status(column: pd.Series) -> Status:
    factor = as_factor(column)
    present = [level_name(level) for level in factor.remove_unused_categories().categories]
    if kind_of(column) is not Kind.FACTOR and not binary.says_yes_or_no(present):
        values = finite_numbers(column)
        for censored, event in ((0, 1), (1, 2)):
            if ((values == censored) | (values == event)).all():
                levels = [level_name(level) for level in column[values == event][:1]]
                plain = not levels or levels[0] in ("1", "TRUE")
                return Status(values == event, None, None if plain else levels[0])
    elif len(present) <= 2 and binary.says_yes_or_no(present):
        numbers = binary.outcome(column)
        return Status(numbers.values == 1, None, numbers.event_level)
    elif (
        len(factor.categories) == 2
        and level_name(factor.categories[0]).casefold() in _MEANS_CENSORED
    ):
        return Status(factor.codes == 1, None, level_name(factor.categories[1]))
    raise CalmatchError(
        f"The status {column.name!r} holds {listing(present)}, and not 0/1, 1/2 or true/false. "
        "Name the event with event=; other causes then compete with it. To censor them instead, "
        f"write Surv(time, {column.name} == ...)."
    )


def read_status(column: pd.Series, event: Level | None) -> Status:
    """Read the status. With `event`, 0 or the first level is censored, and other causes compete."""
    if event is None:
        return _usual_status(column)
    factor = as_factor(column)
    names = [level_name(level) for level in factor.categories]
    codes = [level_name(code) for code in codes_of(column) or names]
    spelt = "TRUE" if names[-1:] == ["TRUE"] and event == 1 else level_name(event)
    if spelt not in names and spelt not in codes:
        raise CalmatchError(
            f"event={event!r} is not a value of {column.name!r}, which holds {listing(names)}. "
            "Name one of these."
        )
    chosen = (names if spelt in names else codes).index(spelt)
    others = [k for k in range(len(names)) if k != chosen]
    named = [k for k in others if {names[k].casefold(), codes[k]} & _MEANS_CENSORED]
    censored = named or (others[:1] if chosen > 0 or len(others) == 1 else [])
    is_ordered_factor = isinstance(column.dtype, pd.CategoricalDtype) and chosen > 0
    if (
        not named
        and not is_ordered_factor
        and others
        and names not in (["FALSE", "TRUE"], ["0", "1"])
    ):
        reading = f"{names[censored[0]]!r} was" if censored else "no value was"
        warn(
            DataWarning,
            f"The status {column.name!r} has no 0, so {reading} read as censored. If that is "
            "wrong, code censored rows as 0, and each cause as a number of its own.",
        )
    competing = np.isin(factor.codes, [k for k in others if k not in censored])
    return Status(factor.codes == chosen, competing if competing.any() else None, names[chosen])
