"""Which unit an outcome's time is in."""

import math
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


def unit_of_outcome(
    given: Outcome, followed: Outcome, named: str | None, usual: str | None, labels: Labels
) -> TimeUnit | None:
    """Return the unit of an outcome that was read as `given`, and `followed` from time zero.

    Dates always count in days. Next comes the unit that was `named` for this outcome, and then
    what its column tells. The report's `usual` one is last, since a study can mix days and years.
    """
    if not isinstance(given, TimeToEvent | Counts):
        return None
    if given.in_days if isinstance(given, TimeToEvent) else given.time_unit == "day":
        return TimeUnit("days")
    if named:
        return TimeUnit(named)
    told = TimeUnit.of_column(given.time_name, labels.of_term(given.time_name))
    told = told if told.known else TimeUnit.of_expression(time_as_written(given))
    if told.known or usual is None or _outlasts_a_life(followed, usual):
        return told
    return TimeUnit(usual)
