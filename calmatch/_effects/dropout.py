"""Cox models for dropping out of one weighted arm, which give G, the chance of being followed.

The end of a study censors everyone alike, and late; people drop out early, and by their
covariates. So each of a few periods has coefficients of its own.

G(t) = exp(-H(t)), where a row's H is exp(x'b) times the baseline hazard that it has been exposed
to, summed over the periods (Robins and Finkelstein 2000).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, sum_by, take, weighted
from calmatch._models.cox import FollowUp, PartialLikelihood
from calmatch._models.newton import newton_raphson
from calmatch._models.risk_sets import RiskSets

# A period needs this many censored units for each coefficient, and there are at most so many.
_UNITS_FOR_A_COEFFICIENT, _MOST_PERIODS = 40, 3
# The precision of a prior on each whitened coefficient. It weighs about as much as one censored
# unit, and keeps the fit finite where few drop out.
RIDGE = 1.0


class HazardDerivative(NamedTuple):
    """An effect's derivative in the cumulative hazard H of some rows at a time."""

    time: float
    rows: slice
    values: Floats


class Expected(NamedTuple):
    """What a fit expects of each visit, for tests of the model. The residual is left - expected."""

    left: Bools
    # Whether the visit stayed through a time at which somebody left.
    stayed: Bools
    # The fitted hazard, with a row for each span of time.
    by_span: Floats


class _Penalised:
    def __init__(self, follow_up: FollowUp, matrix: Floats, coefficients: Floats) -> None:
        self.plain = PartialLikelihood(follow_up, matrix, coefficients)
        self.value = self.plain.value - RIDGE * float(coefficients @ coefficients) / 2
        self._coefficients = coefficients

    def gradient(self) -> Floats:
        return self.plain.gradient() - RIDGE * self._coefficients

    def information(self) -> Floats:
        return self.plain.information() + RIDGE * np.eye(len(self._coefficients))


@dataclass(frozen=True, kw_only=True)
class CensoringData:
    """An arm's rows in order of their exit. `matrix` is whitened, and the mean weight is 1."""

    time: Floats
    entry: Floats | None
    lost: Bools
    weights: Floats
    copies: Floats | None
    matrix: Floats


class Period:
    """The model for start <= t < stop. An event at t comes before a censoring at t."""

    def __init__(
        self, arm: CensoringData, start: float, stop: float, names: tuple[str, ...]
    ) -> None:
        cases = arm.lost & (arm.time >= start) & (arm.time < stop) & (arm.weights > 0)
        times = self._times = np.unique(arm.time[cases])
        rows = self._fitted = np.flatnonzero((arm.time >= start) & (arm.weights > 0))
        self._matrix, self._weights = arm.matrix, arm.weights[rows]
        self._entries = None if arm.entry is None else times.searchsorted(arm.entry, "right")
        exits = times.searchsorted(arm.time[rows], "left") + cases[rows]
        sets = RiskSets(times=np.r_[0, times], slots=exits, entries=take(self._entries, rows))
        follow_up = FollowUp(
            risk_sets=sets, event=cases[rows], weights=self._weights, copies=take(arm.copies, rows)
        )
        matrix = np.asfortranarray(arm.matrix.T.take(rows, axis=1).T)
        coefficients, at, self._inverse, _ = newton_raphson(
            partial(_Penalised, follow_up, matrix), np.zeros(matrix.shape[1]), 1.0, names
        )
        self._at = at.plain
        self._cumulative = np.cumsum(self._at.hazard)
        # A row without weight must not leave the range that the model was fitted on.
        self._risk = np.exp(np.minimum(arm.matrix @ coefficients, np.log(self._at.risk.max())))

    def _exposed(self, time: float, rows: slice) -> tuple[int, Floats]:
        """Return the last slot before a time, and some rows' baseline hazard until then."""
        slot = int(self._times.searchsorted(time, "left"))
        if self._entries is None:
            return slot, self._cumulative[slot : slot + 1]
        return slot, np.maximum(self._cumulative[slot] - self._cumulative[self._entries[rows]], 0)

    def hazard(self, time: float, rows: slice) -> Floats:
        """Return some rows' cumulative hazard of dropping out, until just before a time."""
        return self._risk[rows] * self._exposed(time, rows)[1]

    def add_expected(self, expected: Expected, steps: Sequence[float]) -> None:
        """Add this period's part, in the spans that end at some times."""
        rows, likelihood = self._fitted, self._at
        spans, follow_up = np.array(steps).searchsorted([0, *self._times]), likelihood.follow_up
        for span in np.unique(spans[1:]):
            exposure = likelihood.exposure((spans == span) * 1.0)
            expected.by_span[span, rows] += likelihood.risk * np.maximum(exposure, 0)
        expected.left[rows] |= follow_up.event
        expected.stayed[rows] |= follow_up.risk_sets.slots > follow_up.event

    @property
    def size(self) -> int:
        """The number of the arm's rows."""
        return len(self._risk)

    @cached_property
    def _scores(self) -> Floats:
        return self._at.scores()

    def influence(self, derivatives: Iterable[HazardDerivative]) -> Floats:
        """Return how each row moves an effect through this fit, for its whole weight."""
        of_predictor, steps = np.zeros(len(self._risk)), np.zeros(len(self._cumulative))
        for time, rows, derivative in derivatives:
            slot, exposed = self._exposed(time, rows)
            if not slot:
                continue
            scaled = derivative * self._risk[rows]
            of_predictor[rows] += scaled * exposed
            steps[slot] += scaled.sum()
            if self._entries is not None:
                steps -= sum_by(np.minimum(self._entries[rows], slot), scaled, len(steps))
        of_hazards = np.cumsum(steps[::-1])[::-1]
        of_coefficients = of_predictor @ self._matrix - of_hazards @ self._at.hazard_slopes
        values = np.zeros(len(self._risk))
        values[self._fitted] = self._at.hazard_influence(of_hazards)
        values[self._fitted] += self._scores @ (self._inverse @ of_coefficients)
        return values


def period_starts(times: Floats, lost: Floats, ends: Sequence[float], width: int) -> list[float]:
    """Start periods with as many lost each, up to each of some times, for `width` coefficients.

    `lost` units leave at each of the sorted `times`. A later loss changes no earlier period.
    """
    starts: list[float] = []
    for start, stop in pairwise([-np.inf, *ends]):
        if (inside := (times >= start) & (times < stop)).any():
            so_far = np.cumsum(lost[inside])
            affordable = so_far[-1] / (_UNITS_FOR_A_COEFFICIENT * max(width, 1))
            count = int(np.clip(affordable, 1, _MOST_PERIODS))
            firsts = so_far.searchsorted(so_far[-1] * np.arange(count) / count)
            starts += np.unique(times[inside][firsts]).tolist()
    return starts


def dropout_periods(
    arm: CensoringData, ends: Sequence[float], names: tuple[str, ...]
) -> list[Period]:
    """Fit the periods up to each of some times."""
    cases = arm.lost & (arm.weights > 0)
    lost = weighted(np.ones(cases.sum()), take(arm.copies, cases))
    starts = period_starts(arm.time[cases], lost, ends, arm.matrix.shape[1])
    return [Period(arm, start, stop, names) for start, stop in pairwise([*starts, max(ends)])]


def expected_in_periods(periods: Sequence[Period], steps: Sequence[float]) -> Expected:
    """Return what the periods together expect of each of the arm's rows."""
    size = periods[0].size
    expected = Expected(
        np.zeros(size, bool), np.zeros(size, bool), np.zeros((len(steps) + 1, size))
    )
    for period in periods:
        period.add_expected(expected, steps)
    return expected
