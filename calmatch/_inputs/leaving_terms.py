"""Terms of a model for leaving that are no covariates, since they record how follow-up ended.

Such a term predicts leaving perfectly, so that everyone who stays gets a weight of 1. The estimate
is then the unweighted one, under the name of a corrected one.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.column_types import Kind, kind_of, level_name, to_floats
from calmatch._inputs.columns import has_numeric_values
from calmatch._inputs.leaving_plan import Sources
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.roles import is_monotone_in

_FIRST_LOOK, _MOST_LEVELS = 1000, 30
# Fewer rows than these can follow the end of follow-up by chance.
_FEWEST_IN_A_GROUP, _FEWEST_IN_ORDER = 5, 20
# The chance of seeing none where so many are expected is 1 in 400, and 1 in 20.
_EXPECTED, _EXPECTED_IF_NAMED = 6, 3
_NAMED_FOR_LEAVING = re.compile(
    r"(?i)(is_?|ever_?)?(lost(_?to_?)?(f\w*up?)?|ltfu?|drop(ped)?_?out|cens(or(ed|ing)?)?"
    r"|withdr[ae]wn?|emigrated|disenroll?ed|switched|stopped|discontinued|deviated)(_?(flag|ind))?"
).fullmatch


@dataclass(frozen=True, kw_only=True)
class Endings:
    """How and when each person's follow-up ended."""

    # Each person's row of the caller's data.
    positions: Ints
    time: Floats
    events: Bools
    # Infinite for one who never deviated; None without deviation=.
    deviates: Floats | None
    # The values of each person's first visit, if there is a history.
    first_visits: pd.DataFrame | None

    def ways(self) -> dict[str, Bools]:
        """Flag the people of each way to end, under the words that a message has for it."""
        ways = {
            "who had an event": self.events,
            "who left early": ~self.events & (self.time < self.time.max()),
        }
        if self.deviates is not None:
            ways["who deviated"] = np.isfinite(self.deviates)
        return ways


def _first_visits(sources: Sources, rows: Ints) -> pd.DataFrame | None:
    if (history := sources.history) is None:
        return None
    person = sources.person[rows]
    return history.values.reindex(np.where(person < 0, -1, history.bounds[person]))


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
        first_visits=None if outcome.plan is None else _first_visits(outcome.plan.sources, rows),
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


def _large_groups(column: pd.Series) -> Iterator[tuple[str, Bools]]:
    for value, group in _groups(column):
        if _FEWEST_IN_A_GROUP <= np.count_nonzero(group) <= len(group) - _FEWEST_IN_A_GROUP:
            yield value, group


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


def _tells(column: pd.Series, times: Floats, endings: Endings, data: pd.DataFrame) -> bool:
    """Tell whether a column merely records some times, wherever both are known."""
    rows = np.flatnonzero(np.isfinite(times) & column.notna().to_numpy())
    values, positions = column.iloc[rows], endings.positions[rows]
    return _follows(values, times[rows]) or _is_date_of(values, times[rows], data, positions)


def _lacking(endings: Endings, group: Bools) -> Iterator[tuple[str, float]]:
    """Say how a whole group ended alike, and how many of it would be expected not to."""
    if not endings.events[group].any():
        yield "were all censored", _expected(endings.events, endings.time, group)
    if endings.deviates is not None and np.isfinite(endings.deviates[group]).all():
        stayed, until = np.isinf(endings.deviates), np.minimum(endings.deviates, endings.time)
        yield "all deviated", max(_expected(stayed, until, group), group.sum() * stayed.mean())


def _certain(column: pd.Series, endings: Endings) -> Iterator[str]:
    """Yield what shows, beyond doubt, that a column flags one way to end."""
    ways, is_named = endings.ways(), _NAMED_FOR_LEAVING(str(column.name))
    for value, group in _large_groups(column):
        for words in (words for words, flags in ways.items() if (group == flags).all()):
            yield f"it {value} for just the {group.sum():,} people {words}"
        for words, expected in _lacking(endings, group) if is_named else ():
            if expected >= _EXPECTED_IF_NAMED:
                yield f"the {group.sum():,} people for whom it {value} {words}"


def _certain_times(column: pd.Series, endings: Endings, data: pd.DataFrame) -> Iterator[str]:
    if _tells(column, endings.time, endings, data):
        yield "it tells when follow-up ended"
    deviates = endings.deviates
    if deviates is not None and _tells(column, np.minimum(deviates, endings.time), endings, data):
        yield "it tells how long people kept to their strategy"


def _doubtful(column: pd.Series, endings: Endings, data: pd.DataFrame) -> Iterator[str]:
    """Yield what a record of leaving would show, but a strong covariate could show too."""
    for value, group in _large_groups(column):
        people = f"the {group.sum():,} people for whom it {value}"
        for words, expected in _lacking(endings, group):
            if expected >= _EXPECTED:
                yield f"{people} {words}"
        if endings.events[group].all() and group.sum() * np.mean(~endings.events) >= _EXPECTED:
            yield f"{people} all had an event"
    if endings.deviates is not None and _tells(column, endings.deviates, endings, data):
        yield "it tells when people deviated"


def _check(
    column: pd.Series, option: str, endings: Endings, data: pd.DataFrame, *, in_design: bool
) -> None:
    advice = (
        f'{option}= takes the covariates that predict leaving, as in {option}="age + sex", or '
        f"{option}=True for those of the score. Who left, and when, is read from Surv() and "
        "deviation=."
    )
    times = () if in_design else _certain_times(column, endings, data)
    if finding := next(chain(_certain(column, endings), times), None):
        raise CalmatchError(
            f"{option}= names {column.name!r}, which records what happened during follow-up: "
            f"{finding}. {advice}"
        )
    if not in_design and (finding := next(_doubtful(column, endings, data), None)):
        warn(
            DataWarning,
            f"{option}= names {column.name!r}, and {finding}. If it records what happened during "
            f"follow-up, the estimate is wrong: take it out. {advice}",
            limit="A term of the model for leaving may record how follow-up ended.",
        )


def refuse_records_of_leaving(
    data: pd.DataFrame, options: Mapping[str, str], endings: Endings, baseline: Collection[str]
) -> None:
    """Refuse a column that tells how or when people left. `options` has the one that named each.

    The design's covariates, the `baseline`, are trusted unless they are plain flags of leaving.
    """
    visits = endings.first_visits
    for name, option in options.items():
        if visits is not None and name in visits.columns:
            column = visits[name]
        elif name in data.columns:
            column = data[name].iloc[endings.positions]
        else:
            continue
        if kind_of(column) is not Kind.ODD:
            _check(column, option, endings, data, in_design=name in baseline)
