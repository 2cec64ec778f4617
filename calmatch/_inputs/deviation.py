"""When each person left their arm's strategy, read on the outcome's clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.options import as_amount
from calmatch._base.types import Foreign
from calmatch._inputs.column_types import Kind
from calmatch._inputs.history import read_times
from calmatch._inputs.history_records import some_people
from calmatch._inputs.surv import TIME_ROUNDING

# So many people can all deviate at one time by chance.
_FEW = 5
# So many times show their unit. The nearest units are days and weeks, or weeks and months.
_FEWEST_TO_JUDGE, _FEWEST_UNITS_IN_ANOTHER = 20, 4


@dataclass(frozen=True, kw_only=True)
class OutcomeClock:
    """How other times relate to those of an outcome, for each of its rows."""

    name: str
    who: pd.Series
    # The date of time 0, in days from 1970; None if the outcome has no dates.
    origin: Floats | None
    # Whether its own times are dates, so that a number could mean anything.
    needs_dates: bool
    # Whether its unit is known to be days, as that of a duration is.
    in_days: bool

    def zero_for(self, column: str, kind: Kind, known: Bools) -> Floats:
        """Return time 0 on the clock of a column, which the `known` rows have a value in."""
        are_dates = kind is Kind.DATE
        if are_dates and self.origin is not None:
            return self.origin
        if known.any() and (are_dates or self.needs_dates):
            theirs, ours = ("dates", "numbers") if are_dates else ("numbers", "dates")
            raise CalmatchError(
                f"{column} holds {theirs} for {some_people(known, self.who)}, but {self.name} "
                f"counts in {ours}. Put both on one clock: all numbers, or dates with an outcome "
                "such as Surv(end - start, status)."
            )
        if known.any() and kind is Kind.DURATION and not self.in_days:
            raise CalmatchError(
                f"{column} holds durations, which count in days, but the unit of the time in "
                f"{self.name} is not known. Pass numbers in that unit. If it is days, take "
                ".dt.days in pandas, or as.numeric() in R or in an expression."
            )
        if known.any() and self.origin is not None and kind is not Kind.DURATION:
            warn(
                DataWarning,
                f"{column} holds numbers for {some_people(known, self.who)}, but {self.name} is "
                "written in dates. The numbers are read as days since time zero. To leave no "
                "doubt, pass dates or durations.",
            )
        return np.zeros(len(self.who))


def _warn_of_codes(column: pd.Series, times: Floats, who: pd.Series) -> None:
    """Warn of numbers that may be codes for "yes" or "never", and no times."""
    known = times[np.isfinite(times)]
    if (known == 1).sum() > _FEW and np.isin(known, (0, 1)).all():
        warn(
            DataWarning,
            f"{column.name!r} is read as a time, so {some_people(times == 1, who)} deviated at "
            "time 1, and nobody later. If it is a flag, pass the time of deviating instead.",
        )
    if np.isfinite(times).all() and (at_once := times == 0).any():
        warn(
            DataWarning,
            f"{column.name!r} is never missing, and is 0 for {some_people(at_once, who)}, who are "
            "therefore censored at time zero. If 0 means never, make it missing.",
        )


def _person_ends(
    column: pd.Series, times: Floats, exit: Floats, people: Ints, who: pd.Series
) -> Floats:
    """Return where each row's person leaves, once the person's rows agree on the deviation."""
    latest, ends = np.full((2, people.max() + 1), -np.inf)
    np.maximum.at(latest, people, times)
    np.maximum.at(ends, people, exit)
    if (differs := times != latest[people]).any():
        raise CalmatchError(
            f"{column.name!r} differs between the rows of {some_people(differs, who)}. Put the "
            "time of deviating on every row of a person."
        )
    return ends[people]


def read_deviation(
    column: pd.Series, clock: OutcomeClock, exit: Floats, people: Ints | None
) -> Floats:
    """Return each row's time of deviating, or infinity for one who never did."""
    known = column.dropna()
    if pd.api.types.is_bool_dtype(known.infer_objects()) or (
        len(known) == len(column) and known.nunique() == 2 and known.isin([0, 1]).all()
    ):
        raise CalmatchError(
            f"{column.name!r} looks like a flag. deviation= needs the time at which each person "
            "stopped or switched, which is missing for those who never did."
        )
    times, kind = read_times(column, clock.who)
    zero = clock.zero_for(repr(column.name), kind, ~np.isnan(times))
    times = np.where(np.isnan(times), np.inf, times - zero)
    _warn_of_codes(column, times, clock.who)
    if people is not None:
        exit = _person_ends(column, times, exit, people, clock.who)
    if (late := np.isfinite(times) & (times > exit + TIME_ROUNDING * np.abs(exit))).any():
        warn(
            DataWarning,
            f"{column.name!r} is after the end of follow-up for {some_people(late, clock.who)}, "
            f"who therefore count as never deviating. Check that it is on the clock of "
            f"{clock.name}, and make it missing for them.",
        )
    return times


def warn_of_another_unit(column: str, times: Floats, clock: OutcomeClock, exit: Floats) -> None:
    """Warn if times of deviating or of visits look like another unit than the outcome's."""
    times = times[np.isfinite(times) & (times > 0)]
    if len(times) < _FEWEST_TO_JUDGE:
        return
    if (beyond := np.count_nonzero(times > exit.max())) > len(times) / 2:
        problem = f"is beyond everyone's follow-up in {beyond:,} of {len(times):,} rows after 0"
    elif times.max() * _FEWEST_UNITS_IN_ANOTHER < np.quantile(exit, 0.9):
        problem = f"is never above {times.max():g}"
    else:
        return
    warn(
        DataWarning,
        f"{column} {problem}, while {clock.name} reaches {exit.max():g}. Check that both are in "
        "one unit of time, and convert it if they are not.",
    )


def as_cap(cap: Foreign) -> tuple[float, float]:
    """Accept the quantile at which weights are capped from above, or a lower and an upper one."""
    pair = list(cap) if np.ndim(cap) == 1 else [0, cap]
    if len(pair) == 2:
        low, high = (as_amount("cap", quantile, zero=True) for quantile in pair)
        if low < 1 / 2 < high <= 1:
            return low, high
    raise CalmatchError(
        f"cap must be a quantile of the weights, such as 0.99, or two, such as (0.01, 0.99), not "
        f"{cap!r}."
    )
