"""One arm's model for leaving, by deviating or by dropping out, on covariates that change.

A row's chance of having stayed through time t is exp(-H(t)), where H(t) sums a(j) r over the times
j of leaving up to t, and r is the risk of the visit in force at j (Robins and Finkelstein 2000).
`_models/grouped_hazard.py` fits a and r.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints, first_true, sum_by, weighted
from calmatch._effects.cells import ArmRows, Cells, cells_of, cut_at, leaving_times
from calmatch._effects.dropout import RIDGE, Expected, HazardDerivative, period_starts
from calmatch._effects.updates import Updates, updates_of
from calmatch._inputs.leaving_plan import Cause, Departures, Visits
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._models.basis import orthonormal_basis
from calmatch._models.grouped_hazard import (
    GroupedLikelihood,
    GroupedRows,
    fit_grouped,
    leaver_score,
)
from calmatch._models.risk_sets import RiskSets

# With fewer leavers for each coefficient, a weak prior keeps the fit finite.
_LEAVERS_FOR_A_COEFFICIENT = 5
# With this hazard in one slot, the chance of staying is under one in a thousand.
_CERTAIN = 7.0


class ExitDerivative(NamedTuple):
    """An effect's derivative in the exact H of some of the arm's rows, at a time of each."""

    places: Ints
    times: Floats
    values: Floats


class _Period(NamedTuple):
    """A fit on some cells, and on the slots after `before`."""

    cells: Ints
    before: int
    fit: GroupedLikelihood


class LeavingModel:
    """The fit, and each row's cumulative hazard. Leaving at t ends the follow-up at t + `lag`.

    With `period_ends`, the coefficients differ between periods, as in `dropout.py`.
    """

    def __init__(
        self,
        arm: ArmRows,
        departures: Departures,
        visits: Visits,
        *,
        lag: float = 0.0,
        at: float | None = None,
        period_ends: Sequence[float] | None = None,
    ) -> None:
        self._arm, self._visits, self._lag = arm, visits, lag
        departures = departures.subset(arm.rows)
        end = np.inf if period_ends is None else max(period_ends)
        times = self._times = leaving_times(departures, arm, end)
        cells = cells_of(visits, arm, departures, times)
        units = weighted(arm.weights > 0, arm.copies)[cells.places[cells.leaves]]
        self._leavers = sum_by(cells.last[cells.leaves], units, len(times))
        starts = [-np.inf]
        if period_ends is not None:
            starts = period_starts(times, self._leavers, period_ends, len(visits.names))
        bounds = np.unique(np.r_[0, times.searchsorted(starts), len(times)])
        self._cells, periods = cut_at(cells, bounds)
        self._risk, self._baseline = np.zeros(len(periods)), np.zeros(len(times) + 1)
        self._periods = [
            self._fit(np.flatnonzero(periods == k), before, last)
            for k, (before, last) in enumerate(pairwise(bounds))
        ]
        self._cumulative = np.cumsum(self._baseline)
        counts = np.bincount(self._cells.places)
        self._begin = np.cumsum(counts) - counts
        whole = self._risk * self._spans()
        so_far = np.cumsum(whole) - whole
        # The hazard of the same row's earlier cells.
        self._earlier = so_far - so_far[self._begin][self._cells.places]
        self.updates: Updates = updates_of(times, self._leavers, lag, at)
        self._in_force = self._cells_in_force()

    def _fit(self, members: Ints, before: int, last: int) -> _Period:
        """Fit one period, and give its cells their risks."""
        cells = Cells._make(values[members] for values in self._cells)
        weights = self._arm.weights[cells.places]
        fitted = (weights > 0) & ((cells.last > cells.first) | cells.leaves)
        design = self._visits.design.matrix
        basis = orthonormal_basis(design.T.take(cells.visits[fitted], axis=1).T, weights[fitted])
        matrix = basis.matrix[:, 1:]
        rows = GroupedRows(
            staying=RiskSets(
                times=np.r_[0, self._times[before:last]],
                slots=cells.last[fitted] - before,
                entries=cells.first[fitted] - before,
            ),
            weights=weights[fitted],
            leavers=np.flatnonzero(cells.leaves[fitted]),
        )
        are_few = self._leavers[before:last].sum() < _LEAVERS_FOR_A_COEFFICIENT * matrix.shape[1]
        fit, directions = fit_grouped(rows, matrix, RIDGE * are_few, self._visits.names)
        self._baseline[before + 1 : last + 1] = fit.baseline
        self._risk[members[fitted]] = fit.risk
        # A row without weight must not leave the range of those who stayed.
        others = design[cells.visits[~fitted]] - basis.centre
        predictor = others @ basis.slopes(np.r_[0, directions @ fit.coefficients])
        highest = np.log(fit.risk[rows.staying_weights > 0].max())
        self._risk[members[~fitted]] = np.exp(np.minimum(predictor, highest))
        return _Period(members[fitted], before, fit)

    def _spans(self) -> Floats:
        """Return the baseline hazard that each cell stayed through."""
        return self._cumulative[self._cells.last] - self._cumulative[self._cells.first]

    def _cells_in_force(self) -> Ints:
        """Tabulate, for each update and row, how many of its cells come before the one in force."""
        cells, slots = self._cells, self.updates.slots
        number = np.arange(len(cells.places)) - self._begin[cells.places]
        table = np.zeros((len(slots) + 1, len(self._begin)), np.min_scalar_type(number.max()))
        table[slots.searchsorted(cells.first, "right"), cells.places] = number
        return np.maximum.accumulate(table, axis=0, out=table)

    def _exposed(self, cells: Ints, slots: Ints | int) -> Floats:
        """Return the baseline hazard of some cells, from their start up to a slot."""
        return np.maximum(self._cumulative[slots] - self._cumulative[self._cells.first[cells]], 0)

    def _hazard_through(self, cells: Ints, slots: Ints | int) -> Floats:
        return self._earlier[cells] + self._risk[cells] * self._exposed(cells, slots)

    def _behind(self, time: float, rows: slice) -> Iterator[tuple[Ints, int, float]]:
        """Yield the cells, slot and multiple of each update that makes up some rows' H."""
        for update, multiple in self.updates.behind(time):
            cells = self._begin[rows] + self._in_force[update, rows]
            yield cells, int(self.updates.slots[update]), multiple

    def hazard(self, time: float, rows: slice) -> Floats:
        """Return H for some rows at a time of the follow-up, as far as it is up to date."""
        hazard = np.zeros(len(self._begin[rows]))
        for cells, slot, multiple in self._behind(time, rows):
            hazard += multiple * self._hazard_through(cells, slot)
        return hazard

    @property
    def is_exact(self) -> bool:
        """Whether the weights are updated at every time of leaving."""
        return len(self.updates.slots) > len(self._times)

    def _slots_before(self, times: Floats) -> Ints:
        return (self._times + self._lag).searchsorted(times * (1 - TIME_ROUNDING))

    def last_change(self, times: Floats) -> Floats:
        """Return when the exact weights last changed before each of some times."""
        return np.r_[-np.inf, self._times + self._lag][self._slots_before(times)]

    def _cells_at(self, places: Ints, times: Floats) -> tuple[Ints, Ints]:
        """Return the last slot before each row's time, and the row's cell that holds it."""
        slots, first = self._slots_before(times), self._cells.first
        begin, end = self._begin[places], np.r_[self._begin[1:], len(first)][places]
        beyond = first_true(lambda which, cells: first[cells] >= slots[which], begin, end)
        return np.maximum(beyond - 1, begin), slots

    def exact_hazard(self, places: Ints, times: Floats) -> Floats:
        """Return H for some rows, each at a time of its own."""
        return self._hazard_through(*self._cells_at(places, times))

    def influence(self, derivatives: Iterable[HazardDerivative], at_exit: ExitDerivative) -> Floats:
        """Return how each row moves an effect through this fit, for its whole weight."""
        cells, risk, slots = self._cells, self._risk, len(self._baseline)
        # For each cell, the derivatives in H while it is in force, and those times its exposure.
        in_force, of_predictor = np.zeros((2, len(risk)))

        def add(current: Ints, reached: Ints | int, derivative: Floats) -> Floats:
            exposed = self._exposed(current, reached)
            in_force[current] += derivative * (exposed > 0)
            of_predictor[current] += derivative * exposed
            return derivative * (exposed > 0) * risk[current]

        current, reached = self._cells_at(at_exit.places, at_exit.times)
        ending = sum_by(reached, add(current, reached, at_exit.values), slots)
        for time, rows, derivative in derivatives:
            for current, slot, multiple in self._behind(time, rows):
                ending[slot] += add(current, slot, multiple * derivative).sum()
        # A cell is in every later H of its row, with its whole span.
        so_far = np.cumsum(in_force)
        later = so_far[np.r_[self._begin[1:], len(risk)] - 1][cells.places] - so_far
        later *= cells.last > cells.first
        of_predictor = risk * (of_predictor + later * self._spans())
        ending += sum_by(cells.last, later * risk, slots)
        ending -= sum_by(cells.first, (later + in_force) * risk, slots)
        of_baseline = np.cumsum(ending[::-1])[::-1] * self._baseline
        values = np.zeros(len(self._begin))
        for members, before, fit in self._periods:
            of_slots = of_baseline[before + 1 : before + 1 + len(fit.baseline)]
            by_cell = fit.influence(of_predictor[members] @ fit.matrix, of_slots)
            values += sum_by(cells.places[members], by_cell, len(values))
        return values

    def _leaver_hazards(self) -> Floats:
        cells = self._cells
        return self._risk[cells.leaves] * self._baseline[cells.last[cells.leaves] + 1]

    def certain_leavers(self) -> tuple[int, int]:
        """Count the leavers with weight whom the model gave no chance of staying, and all."""
        used = self._arm.weights[self._cells.places[self._cells.leaves]] > 0
        return int(np.sum(self._leaver_hazards()[used] > _CERTAIN)), int(used.sum())

    def expected(self, steps: Sequence[float]) -> Expected:
        """Return what the fit expects of each of the arm's visits, in spans that end at `steps`."""
        cells, rows = self._cells, self._arm.rows
        size = int(np.sum(self._visits.end[rows] - self._visits.begin[rows]))
        bounds = np.r_[0, self._times.searchsorted(steps, "right"), len(self._times)]
        # A leaver's score is g, which this makes 1 less the expected.
        on_leaving = np.zeros(len(self._risk))
        on_leaving[cells.leaves] = 1 - leaver_score(self._leaver_hazards())
        by_span = np.empty((len(steps) + 1, size))
        for span, (before, last) in enumerate(pairwise(bounds)):
            within = self._cumulative[np.clip(np.arange(len(self._cumulative)), before, last)]
            hazard = self._risk * (within[cells.last] - within[cells.first])
            hazard += on_leaving * ((cells.last >= before) & (cells.last < last))
            by_span[span] = sum_by(cells.number, hazard, size)
        left, stayed = (
            sum_by(cells.number, f, size) > 0 for f in (cells.leaves, cells.last > cells.first)
        )
        return Expected(left, stayed, by_span)


def leaving_model(
    arm: ArmRows,
    outcome: TimeToEvent,
    cause: Cause,
    visits: Visits,
    at: float | None,
    period_ends: list[float],
) -> LeavingModel:
    """Fit one arm's model for a cause of leaving."""
    if cause == "censoring":
        return LeavingModel(arm, outcome.departures(cause), visits, at=at, period_ends=period_ends)
    assert outcome.deviation is not None
    return LeavingModel(arm, outcome.departures(cause), visits, at=at, lag=outcome.deviation.lag)
