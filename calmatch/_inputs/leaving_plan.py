"""What an outcome holds about leaving: by deviating from a strategy, or by dropping out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, expand_ranges, first_true, take
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.history_records import Records
from calmatch._inputs.model_matrix import Described, ModelMatrix

# A cause of leaving, by the option that holds the terms of its model.
Cause = Literal["adherence", "censoring"]
# In a term, after(t) is 0 up to time t of the follow-up, and 1 from then on.
AFTER = "after"


@dataclass(frozen=True, kw_only=True, eq=False)
class Visits:
    """A model matrix with a row for each visit. Row i of the outcome has begin[i] to end[i]."""

    design: ModelMatrix
    # From when each visit's values are known. A row's first visit has minus infinity.
    start: Floats
    # Each visit's row of the history, if there is one.
    records: Ints | None
    begin: Ints
    end: Ints

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the model's columns."""
        return self.design.names

    @property
    def variables(self) -> dict[str, Described]:
        """The variables behind them, without the steps in time."""
        variables = self.design.variables.items()
        return {name: values for name, values in variables if not name.startswith(f"{AFTER}(")}

    def subset(self, rows: Ints) -> Self:
        """Keep some rows of the outcome, or repeat them."""
        return replace(self, begin=self.begin[rows], end=self.end[rows])

    def of_rows(self, rows: Ints) -> tuple[Ints, Ints]:
        """List some rows' visits in order, and the place of each one's row among those."""
        begin, end = self.begin[rows], self.end[rows]
        return expand_ranges(begin, end), np.repeat(np.arange(len(rows)), end - begin)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sources:
    """Where the rows of an outcome find their covariates."""

    data: pd.DataFrame
    # Each row's place in the data, and what messages call the person at each place.
    positions: Ints
    who: pd.Series
    history: Records | None
    # Each row's person in the history, or -1, and the history's time at the row's time 0.
    person: Ints
    origin: Floats

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        return replace(
            self,
            positions=self.positions[rows],
            person=self.person[rows],
            origin=self.origin[rows],
        )

    def changing(self, terms: Terms) -> list[str]:
        """Name the history's columns that some terms read."""
        columns = () if self.history is None else self.history.values.columns
        return [name for name in dict.fromkeys(terms.names()) if name in columns]

    def recorded_by(self, times: Floats) -> Ints:
        """Return each row's last record at or before a time of its own; -1 if it has none."""
        assert self.history is not None
        history, limit = self.history, self.origin + times
        first = history.bounds[np.maximum(self.person, 0)]
        last = np.where(self.person < 0, first, history.bounds[self.person + 1])
        beyond = first_true(lambda rows, at: history.times[at] > limit[rows], first, last)
        return np.where(beyond > first, beyond - 1, -1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What was asked about leaving. It takes effect once each row's time zero is known."""

    sources: Sources
    terms: Mapping[Cause, Terms]
    deviation_name: str | None
    # When each row deviated; infinite for one that never did.
    deviates: Floats | None
    lag: float

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        return replace(self, sources=self.sources.subset(rows), deviates=take(self.deviates, rows))


@dataclass(frozen=True, kw_only=True, eq=False)
class Departures:
    """For one cause: until when each row could have left, and whether it did."""

    time: Floats
    left: Bools
    # Whether it is known to have stayed at that very time, and was censored only afterwards.
    stayed: Bools

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        return replace(self, time=self.time[rows], left=self.left[rows], stayed=self.stayed[rows])


@dataclass(frozen=True, kw_only=True, eq=False)
class Deviation:
    """Who stopped or switched, in an outcome that has been censored for it."""

    name: str
    lag: float
    departures: Departures
    # The rows whose follow-up this ended. Others had an event or dropped out within the lag.
    ended: Bools

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, or repeat them."""
        return replace(self, departures=self.departures.subset(rows), ended=self.ended[rows])
