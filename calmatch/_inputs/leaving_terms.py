"""Terms of a model for leaving that are no covariates, since they record how follow-up ended.

Such a term predicts leaving perfectly, so that everyone who stays gets a weight of 1. The estimate
is then the unweighted one, under the name of a corrected one.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.column_types import Kind, kind_of, level_name, to_floats
from calmatch._inputs.columns import has_numeric_values
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.roles import is_monotone_in

_FIRST_LOOK, _MOST_LEVELS = 1000, 30
# Fewer rows than these can follow the end of follow-up by chance.
_FEWEST_IN_A_GROUP, _FEWEST_IN_ORDER = 5, 20
# The chance of seeing none where so many are expected is 1 in 20,000, and 1 in 400.
_EXPECTED_TO_REFUSE, _EXPECTED_TO_WARN = 10, 6
_NAMED_FOR_LEAVING = re.compile(
    r"(?i)lost|loss|ltfu|drop|cens(?!us)|withdr|emigr|moved|disenrol|stop|switch|discont|deviat"
).search


@dataclass(frozen=True, kw_only=True)
class Endings:
    """How and when each person's follow-up ended."""

    # Each person's row of the caller's data.
    positions: Ints
    time: Floats
    events: Bools
    # Infinite for one who never deviated; None without deviation=.
    deviates: Floats | None

    def ways(self) -> dict[str, Bools]:
        """Flag the people of each way to end, under the words that a message has for it."""
        ways = {
            "who had an event": self.events,
            "who left early": ~self.events & (self.time < self.time.max()),
        }
        if self.deviates is not None:
            ways["who deviated"] = np.isfinite(self.deviates)
        return ways


def endings_of(outcome: TimeToEvent, positions: Ints, known: Bools, people: Ints | None) -> Endings:
    """Take the `known` rows of an outcome; of several for one person, the last."""
    rows = np.flatnonzero(known)
    if people is not None:
        rows = rows[np.lexsort((outcome.time[rows], people[rows]))]
        rows = rows[np.r_[np.diff(people[rows]) > 0, True]]
    deviates = None if outcome.plan is None else outcome.plan.deviates
    return Endings(
        positions=positions[rows],
        time=outcome.time[rows],
        events=outcome.any_event()[rows],
        deviates=None if deviates is None else deviates[rows],
    )


def _groups(column: pd.Series) -> Iterator[tuple[str, Bools]]:
    """Yield each value's rows. The commonest may be a code for "never", so also the rest."""
    counts = column.iloc[:_FIRST_LOOK].dropna().value_counts()
    counts = counts[counts > 0]
    is_missing = column.isna().to_numpy()
    yield "is missing", is_missing
    yield "is not missing", ~is_missing
    values = counts.index if len(counts) <= _MOST_LEVELS else counts.index[:1]
    for place, value in enumerate(values):
        rows = (column == value).to_numpy(bool, na_value=False)
        yield f"is {level_name(value)}", rows
        if place == 0 and len(counts) > 2:
            yield f"is not {level_name(value)}", ~rows


def _expected(happened: Bools, time: Floats, group: Bools) -> float:
    """Count how many of a group would end in some way, if they were like the others at risk."""
    at_risk, of_group = (
        len(times) - np.sort(times).searchsorted(time[happened]) for times in (time, time[group])
    )
    return float(np.sum(of_group / at_risk))


def _follows(column: pd.Series, times: Floats) -> bool:
    """Tell whether a column is some times in another unit, or cut into classes."""
    if not has_numeric_values(column) or column.count() < _FEWEST_IN_ORDER:
        return False
    for rows in (slice(_FIRST_LOOK), slice(None)):
        if not is_monotone_in(column.iloc[rows], pd.Series(times[rows])):
            return False
    return column.count() - column.value_counts().max() >= _FEWEST_IN_A_GROUP


def _is_date_of(column: pd.Series, times: Floats, data: pd.DataFrame, positions: Ints) -> bool:
    """Tell whether a date lies so many days after another date of the data."""
    if kind_of(column) is not Kind.DATE or len(np.unique(times)) < _FEWEST_IN_A_GROUP:
        return False
    starts = (other.iloc[positions] for _, other in data.items() if kind_of(other) is Kind.DATE)
    return any(
        (np.abs(to_floats(column) - to_floats(start) - times) <= 1).all() for start in starts
    )


def _time_recorded(column: pd.Series, endings: Endings, data: pd.DataFrame) -> str | None:
    """Name the time that a column merely records, if it does."""
    times = {"when follow-up ended": endings.time}
    if endings.deviates is not None:
        times["when people deviated"] = endings.deviates
    for words, time in times.items():
        rows = np.flatnonzero(np.isfinite(time) & column.notna().to_numpy())
        values, positions = column.iloc[rows], endings.positions[rows]
        if _follows(values, time[rows]) or _is_date_of(values, time[rows], data, positions):
            return words
    return None


def _lacking(endings: Endings, group: Bools) -> Iterator[tuple[str, float]]:
    """Say how a whole group ended alike, and how many of it would be expected not to."""
    if not endings.events[group].any():
        yield "were all censored", _expected(endings.events, endings.time, group)
    if endings.deviates is not None and np.isfinite(endings.deviates[group]).all():
        stayed, until = np.isinf(endings.deviates), np.minimum(endings.deviates, endings.time)
        yield "all deviated", max(_expected(stayed, until, group), group.sum() * stayed.mean())


def _refusal(name: object, option: str, finding: str) -> CalmatchError:
    return CalmatchError(
        f"{option}= names {name!r}, which records what happened during follow-up: {finding}. "
        f'{option}= takes the covariates that predict leaving, as in {option}="age + sex", or '
        f"{option}=True for those of the score. Who left, and when, is read from Surv() and "
        f"deviation=. If {name!r} was known at time zero, put it in the design's formula too."
    )


def _check_groups(column: pd.Series, option: str, endings: Endings) -> None:
    name, ways, doubts = column.name, endings.ways(), []
    for value, group in _groups(column):
        size = np.count_nonzero(group)
        if min(size, len(group) - size) < _FEWEST_IN_A_GROUP:
            continue
        for words, flags in ways.items():
            if (group == flags).all():
                raise _refusal(name, option, f"it {value} for just the {size:,} people {words}")
        for words, expected in _lacking(endings, group):
            finding = f"the {size:,} people for whom it {value} {words}"
            is_named = expected > 0 and _NAMED_FOR_LEAVING(str(name))
            if expected >= _EXPECTED_TO_REFUSE or is_named:
                raise _refusal(name, option, finding)
            doubts += [finding] * (expected >= _EXPECTED_TO_WARN)
        if endings.events[group].all() and size * np.mean(~endings.events) >= _EXPECTED_TO_REFUSE:
            doubts.append(f"the {size:,} people for whom it {value} all had an event")
    if doubts:
        warn(
            DataWarning,
            f"{option}= names {name!r}, and {doubts[0]}. If it records how follow-up ended, the "
            "weights correct nothing. Name only what was known before people left.",
            limit="A term of the model for leaving may record how follow-up ended.",
        )


def refuse_records_of_leaving(
    data: pd.DataFrame, options: Mapping[str, str], endings: Endings
) -> None:
    """Refuse a column that tells how or when people left. `options` has the one that named each."""
    for name, option in options.items():
        column = data[name].iloc[endings.positions]
        if kind_of(column) is Kind.ODD:
            continue
        _check_groups(column, option, endings)
        if words := _time_recorded(column, endings, data):
            raise _refusal(name, option, f"it tells {words}")
