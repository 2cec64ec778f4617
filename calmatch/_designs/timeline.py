"""What a study knows about time, when its rows are the entries of sets made on different days."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, prefix_sums
from calmatch._inputs.clock import Clock
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._score.omissions import Omissions, of_starting
from calmatch._score.starting import StartModel

# A time at which this share of those who are followed leave at once is an end of the study.
_LEAVING_AT_ONCE = 0.4
# exp() of a larger cumulative hazard would only overflow.
_LARGEST_HAZARD = 50.0


class StudyEnd(NamedTuple):
    """When the study ends on the data's clock, and how long that is after each time zero."""

    time: float
    are_dates: bool
    time_left: Floats


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """`source` has the caller's intervals; its treated are those who ever start."""

    source: Cohort
    clock: Clock
    model: StartModel
    # For each entry: its row of the source, the day of its set's time zero, and whether it starts.
    rows: Ints
    days: Ints
    treated: Bools
    # The source's columns that have a caliper.
    in_calipers: dict[str, Floats]

    @cached_property
    def positions(self) -> Ints:
        """Each entry's row of the caller's data."""
        return self.source.positions(self.rows)

    @cached_property
    def time_zero(self) -> Floats:
        """Each entry's time zero, on the data's clock."""
        return self.model.days.times[self.days]

    def omissions(self, clusters: Clusters | None) -> Omissions | None:
        """Test the model for starting. `clusters` are those of the entries."""
        # A person starts once at most, so only larger clusters need allowing for.
        groups = self.source.clusters
        codes = None if groups is None or groups.are_people else groups.codes
        if clusters is not None and not clusters.are_people and codes is None:
            assert self.source.people is not None
            people = self.source.people
            # Somebody who is in no set has no known cluster, and is one of their own.
            of_person = clusters.codes.max() + 1 + np.arange(people.max() + 1)
            of_person[people[self.rows]] = clusters.codes
            codes = of_person[people]
        return of_starting(self.source, self.model, self.rows, self.days, codes, self.in_calipers)

    @cached_property
    def study_end(self) -> StudyEnd:
        """The last exit, or an earlier time at which much of the cohort leaves at once."""
        clock = self.clock
        exits = clock.exit[clock.last == np.arange(len(clock.last))]
        times, leaving = np.unique(exits, return_counts=True)
        followed = np.cumsum(leaving[::-1])[::-1]
        is_an_end = (leaving >= _LEAVING_AT_ONCE * followed) & (times > np.median(self.time_zero))
        end = float(times[is_an_end.argmax()])
        return StudyEnd(end, clock.are_dates, end - self.time_zero)

    def until_start(self) -> Floats:
        """Return how long after time zero each control starts; infinity for the others."""
        return np.where(self.treated, np.inf, self.clock.began[self.positions] - self.time_zero)

    def last_rows(self) -> Ints:
        """Return the source's row in which each entry's follow-up ends."""
        last = self.clock.last[self.positions]
        return last if self.source.kept is None else self.source.kept.searchsorted(last)

    @cached_property
    def _history(self) -> tuple[Ints, Ints, Floats]:
        """The rows by person and time, a key to search them by, and the hazard before each."""
        model, days, people = self.model, self.model.days, self.source.people
        assert people is not None
        rows = np.flatnonzero(days.stop > days.first)
        keys = people[rows].astype(np.int64) * (len(days.times) + 1) + days.first[rows]
        order = np.argsort(keys)
        rows, strata = rows[order], model.strata[rows[order]]
        in_row = model.baseline(strata, days.stop[rows]) - model.baseline(strata, days.first[rows])
        return rows, keys[order], prefix_sums(model.risk[rows] * in_row)

    def _hazard_before(self, days: Ints, entries: Ints) -> Floats:
        """Sum people's hazard of starting until just before some days, from any origin."""
        model, rows = self.model, self.rows[entries]
        if self.clock.order is None:
            return model.risk[rows] * model.baseline(model.strata[rows], days)
        (ordered, keys, earlier), people = self._history, self.source.people
        assert people is not None
        wanted = people[rows].astype(np.int64) * (len(model.days.times) + 1) + days
        places = keys.searchsorted(wanted, "left") - 1
        rows, strata = ordered[places], model.strata[ordered[places]]
        in_row = model.baseline(strata, days) - model.baseline(strata, model.days.first[rows])
        return earlier[places] + model.risk[rows] * in_row

    @cached_property
    def _hazard_at_zero(self) -> Floats:
        return self._hazard_before(self.days + 1, np.arange(len(self.rows)))

    def hazard_of_starting(self, time: float, entries: Ints) -> Floats:
        """Sum some entries' hazard of starting, after their time zero and before a time since."""
        times = self.model.days.times
        # A start at that very time is not before it, however the sum may round.
        ends = times.searchsorted(times + time - 1e-12 * (np.abs(times) + time), "left")
        ends = np.maximum(ends, np.arange(len(times)) + 1)
        return (
            self._hazard_before(ends[self.days[entries]], entries) - self._hazard_at_zero[entries]
        )

    def crossover_factors(self, time: float) -> Floats:
        """Return each entry's weight for crossover at a time since time zero; 0 once it started.

        If the model for starting is right, these leave the controls' covariates as they were.
        """
        controls, times = np.flatnonzero(~self.treated), self.model.days.times
        exits = self.clock.exit[self.clock.last[self.positions[controls]]]
        ends = times.searchsorted(np.minimum(self.time_zero[controls] + time, exits), "left")
        ends = np.maximum(ends, self.days[controls] + 1)
        hazard = self._hazard_before(ends, controls) - self._hazard_at_zero[controls]
        factors = np.ones(len(self.rows))
        factors[controls] = np.exp(np.minimum(hazard, _LARGEST_HAZARD))
        return factors * (self.until_start() >= time)

    @cached_property
    def _starters_and_waiting(self) -> tuple[Ints, Ints]:
        """The rows in which somebody starts, and those that could be a control on some day."""
        days = self.model.days
        return np.flatnonzero(days.starts), np.flatnonzero(days.stop - days.starts > days.first)

    def weights_before(self, first: int, stop: int) -> Floats:
        """Weigh the starters of some days by 1, and share that among all who were then waiting."""
        days, (starters, waiting) = self.model.days, self._starters_and_waiting
        sets, slots = days.risk_sets, np.arange(len(days.times) + 1)
        pools, counted = (
            replace(sets, slots=days.stop - days.starts),
            (first < slots) & (slots <= stop),
        )
        shares = ratio_or_zero(
            counted * sets.sum_by_slot(None, days.starts),
            pools.at_risk(None, np.ones(len(days.stop))),
        )
        return np.r_[counted[days.stop[starters]], pools.while_at_risk(waiting, shares)]

    @cached_property
    def before(self) -> Cohort:
        """The starters, and all who could have been their controls, sharing each one's weight."""
        rows = np.concatenate(self._starters_and_waiting)
        return replace(
            self.source.subset(rows),
            treated=np.arange(len(rows)) < self.model.days.starts.sum(),
            weights=self.weights_before(0, len(self.model.days.times)),
            weighting=Weighting.FRACTIONAL,
            repeats_rows=True,
        )

    @cached_property
    def places(self) -> Ints:
        """Each entry's row of `before`."""
        starters, waiting = self._starters_and_waiting
        return np.where(
            self.treated,
            starters.searchsorted(self.rows),
            len(starters) + waiting.searchsorted(self.rows),
        )

    @property
    def scores_before(self) -> Floats:
        """The score of each row of `before`."""
        return self.model.predictor[np.concatenate(self._starters_and_waiting)]
