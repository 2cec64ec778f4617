"""Which unit an outcome's time is in."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from calmatch._base.errors import CalmatchError
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._inputs.surv import surv_call
from calmatch._presentation.labels import Labels
from calmatch._presentation.time_unit import TimeUnit

_LONGEST_LIFE = {"years": 130, "months": 12 * 130}


def time_as_written(outcome: TimeToEvent | Counts) -> str:
    """Return the expression of an outcome's time, if it has one."""
    if isinstance(outcome, Counts):
        return outcome.time_name
    with suppress(CalmatchError):
        surv = surv_call(outcome.name)
        return surv.time.label() if surv else ""
    return ""


def _outlasts_a_life(outcome: Outcome, unit: str) -> bool:
    """Tell whether somebody's follow-up is too long to be in this unit."""
    if not isinstance(outcome, TimeToEvent):
        return False
    lengths = outcome.time if outcome.entry is None else outcome.time - outcome.entry
    return bool(np.nanmax(lengths) > _LONGEST_LIFE.get(unit, math.inf))


def _spelt_out(time: str, definitions: Mapping[str, str]) -> str:
    """Put each defined variable's expression for its name. A definition can use earlier ones."""
    for name, expression in reversed(list(definitions.items())):
        parts = re.split(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", time)
        time = expression if time == name else f"({expression})".join(parts)
    return time


def _unit_told(
    given: TimeToEvent | Counts, labels: Labels, definitions: Mapping[str, str]
) -> TimeUnit | None:
    """Return what a time tells of its unit: None for nothing, and unknown if it was rescaled."""
    written = time_as_written(given)
    time = _spelt_out(written, definitions)
    if (converted := TimeUnit.of_expression(time)).known:
        return converted
    by_name = TimeUnit.of_column(given.time_name, labels.of_term(given.time_name))
    if re.search(r"[*/^]", time):
        # In years = "years * 12", the name is left from before.
        is_stale = given.time_name in re.findall(r"[\w.]+", definitions.get(given.time_name, ""))
        return converted if is_stale else by_name
    if by_name.known:
        return by_name
    # Sums, differences and limits keep the unit of their columns.
    units = {TimeUnit.of_column(name, labels.of(name)) for name in re.findall(r"[\w.]+", time)}
    known = [unit for unit in units if unit.known]
    return known[0] if len(known) == 1 else None


def unit_of_outcome(
    given: Outcome,
    followed: Outcome,
    named: str | None,
    usual: str | None,
    labels: Labels,
    definitions: Mapping[str, str],
) -> TimeUnit | None:
    """Return the unit of an outcome that was read as `given`, and `followed` from time zero.

    Dates always count in days. Next comes the unit that was `named` for this outcome, and then
    what its column tells. The report's `usual` one is last, since a study can mix days and years,
    and is never taken for a time that was multiplied or divided.
    """
    if not isinstance(given, TimeToEvent | Counts):
        return None
    if given.in_days if isinstance(given, TimeToEvent) else given.time_unit == "day":
        return TimeUnit("days")
    if named:
        return TimeUnit(named)
    if (told := _unit_told(given, labels, definitions)) is not None:
        return told
    if usual is None or _outlasts_a_life(followed, usual):
        return TimeUnit("time units", known=False)
    return TimeUnit(usual)
