"""Whether weights for drop-out would move a Cox model, or a test that rests on one.

To first order, such weights multiply a row by 1 + H(t) x'b, where H is its arm's cumulative hazard
of dropping out and b are the slopes of a model for that. The treatment's score then moves by

    c'b,  with  c = sum(x * integral of H(t) (d - mean d) dM(t)),  b = I^-1 sum(w x (lost - H)),

where M is the martingale residual. Both factors must be clear. So a model that already adjusts for
what predicts drop-out is not warned: its residuals are unrelated to x, and c is noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, cross_product, sum_by, take
from calmatch._base.by_arm import ARMS
from calmatch._models.cox import PartialLikelihood
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._models.sequential_least_squares import slopes_in_turn
from calmatch._pipeline.safeguards.working_model import WorkingModel

# The shift must be this many of the answer's standard errors, and of its own (p < 0.02).
_LARGE_SHIFT, _CLEAR_SHIFT = 0.4, 2.33
# H is a life table of so many equal intervals.
_INTERVALS = 32
# So many rows give I closely enough.
_ROWS_FOR_INFORMATION = 50_000


@dataclass(frozen=True, kw_only=True)
class Leaving:
    """A Cox likelihood, and how each entry's follow-up began and ended."""

    likelihood: PartialLikelihood
    # Each of the likelihood's rows' entry; None if they are the same.
    entries: Ints | None
    treated: Bools
    entry: Floats | None
    exit: Floats
    lost: Bools


class _Grid(NamedTuple):
    """Equal intervals of time, numbered from 0."""

    start: float
    width: float

    def intervals(self, times: Floats) -> Ints:
        return np.clip((times - self.start) / self.width, 0, _INTERVALS).astype(np.intp)


def _life_table(
    exits: Ints, entries: Ints | None, weights: Floats, weights_lost: Floats
) -> tuple[Floats, Floats]:
    """Return each arm's H at the start of each interval, and at its middle.

    The treated arm's intervals come after the controls'. Who leaves in one was at risk for half.
    """

    def by_interval(intervals: Ints, values: Floats) -> Floats:
        return sum_by(intervals, values, 2 * (_INTERVALS + 1)).reshape(2, -1)

    net_leaving = by_interval(exits, weights)
    if entries is not None:
        net_leaving -= by_interval(entries, weights * (entries % (_INTERVALS + 1) > 0))
    at_risk = np.cumsum(net_leaving[:, ::-1], axis=1)[:, ::-1] - net_leaving / 2
    hazard = ratio_or_zero(by_interval(exits, weights_lost).ravel(), at_risk.ravel())
    hazard = np.clip(hazard, 0, 2).reshape(2, -1)
    before = np.cumsum(hazard, axis=1) - hazard
    return before, before + hazard / 2


def _integrals(leaving: Leaving, by_slot: Floats) -> Floats:
    """Return each entry's integral of a function of time against its martingale residual."""
    likelihood, follow_up = leaving.likelihood, leaving.likelihood.follow_up
    values = -likelihood.weighted_risk * likelihood.exposure(by_slot)
    values[follow_up.cases] += follow_up.weights[follow_up.cases] * by_slot[follow_up.case_slots]
    return values if leaving.entries is None else sum_by(leaving.entries, values)


def _treatment_contrast(model: WorkingModel, treated: Bools) -> Floats:
    """Return d - mean d, within any strata."""
    if model.strata is None:
        return treated - model.weights @ treated / model.weights.sum()
    in_arm, in_all = (sum_by(model.strata, model.weights * d) for d in (treated, 1))
    return treated - ratio_or_zero(in_arm, in_all)[model.strata]


def _std_error(model: WorkingModel, terms: Floats) -> float:
    sums = [sum_by(codes, terms) for codes in model.clusterings] or [terms]
    return max(float(np.linalg.norm(each)) for each in sums)


def dropout_shift(model: WorkingModel, leaving: Leaving, covariates: Floats) -> float | None:
    """Return the size of the shift in standard errors, if it is large and clear."""
    times, treated = leaving.likelihood.follow_up.risk_sets.times, leaving.treated
    first, last = 0.0 if leaving.entry is None else leaving.entry.min(), times.max()
    # Who leaves after the last event has not dropped out.
    lost = leaving.lost & (leaving.exit < last)
    if not lost.any() or not covariates.shape[1]:
        return None
    grid, of_arm = _Grid(first, (last - first) / _INTERVALS), treated * (_INTERVALS + 1)
    exits = of_arm + grid.intervals(leaving.exit)
    entries = None if leaving.entry is None else of_arm + grid.intervals(leaving.entry)
    weights_lost = model.weights * lost
    before, midway = _life_table(exits, entries, model.weights, weights_lost)
    slots, exposures = grid.intervals(times), midway.ravel()[exits]
    integrals = np.where(treated, *(_integrals(leaving, midway[k].take(slots)) for k in (1, 0)))
    if entries is not None:
        at_entry = before.ravel()[entries]
        exposures, integrals = exposures - at_entry, integrals - at_entry * model.residuals
    contrast = _treatment_contrast(model, treated)
    exposures, integrals = model.weights * exposures, contrast * integrals

    arms, shift = [], 0.0
    for k in ARMS:
        arm = np.flatnonzero(treated == k)
        rows, expected, observed = model.rows[arm], exposures[arm], weights_lost[arm]
        if not expected.sum() > 0:
            continue
        expected *= observed.sum() / expected.sum()
        residuals, of_outcome = observed - expected, integrals[arm]
        # This stands for the centring of x, and spares a copy of it.
        centred = of_outcome - expected * (of_outcome.sum() / expected.sum())
        sums = np.array([sum_by(rows, v, len(covariates)) for v in (residuals, centred)])
        sums = sums @ covariates
        some = slice(None, None, -(-len(arm) // _ROWS_FOR_INFORMATION))
        x, shares = take(covariates, rows[some]), expected[some] / (expected[some].sum() or 1)
        # Measured from one of its own rows, a column that is constant in the arm is exactly 0.
        origin = x[shares.argmax()].copy()
        x -= origin
        centre = shares @ x
        information = cross_product(x - centre, shares) * expected.sum()
        b, c = slopes_in_turn(information, sums.T).T
        shift += b @ sums[1]
        arms.append((arm, origin + centre, b, c, residuals, of_outcome))

    size = abs(shift) / (_std_error(model, contrast * model.residuals) or np.inf)
    if not size > _LARGE_SHIFT:
        return None
    # Each entry's part in the shift, through its leaving and through its outcome.
    parts = np.zeros((2, len(lost)))
    for arm, centre, b, c, residuals, of_outcome in arms:
        parts[0, arm] = residuals * ((covariates @ c)[model.rows[arm]] - centre @ c)
        parts[1, arm] = of_outcome * ((covariates @ b)[model.rows[arm]] - centre @ b)
    return size if abs(shift) > _CLEAR_SHIFT * max(_std_error(model, p) for p in parts) else None
