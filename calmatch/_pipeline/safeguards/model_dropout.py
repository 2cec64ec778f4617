"""Whether weights for drop-out would move a Cox model, or a test that rests on one.

To first order, such weights multiply a row by 1 + H(t) x'b, where H is its arm's cumulative hazard
of dropping out and b are the slopes of a model for that. The treatment's score then moves by

    c'b,  with  c = sum(x * integral of H(t) (d - mean d) dM(t)),  b = I^-1 sum(w x (lost - H)),

where M is the martingale residual. Both factors must be clear. So a model that already adjusts for
what predicts drop-out is not warned: its residuals are unrelated to x, and c is noise.
"""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, sum_by
from calmatch._base.by_arm import ARMS
from calmatch._models.cox import PartialLikelihood
from calmatch._models.in_turn import slopes_in_turn
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.safeguards.working_model import WorkingModel

# The shift must be this many of its own standard errors (p < 0.02).
_CLEAR_SHIFT = 2.33
# H is a life table of so many equal intervals.
_INTERVALS = 32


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


def _life_table(leaving: Leaving, weights: Floats, lost: Bools, edges: Floats) -> Floats:
    """Return H at some equally spaced times. Who leaves in an interval was at risk for half."""

    def by_interval(times: Floats, values: Floats) -> Floats:
        places = np.clip((times - edges[0]) / (edges[1] - edges[0]), 0, _INTERVALS)
        return sum_by(places.astype(np.intp), values, _INTERVALS + 1)

    net_leaving = by_interval(leaving.exit, weights)
    if leaving.entry is not None:
        net_leaving -= by_interval(leaving.entry, weights * (leaving.entry > edges[0]))
    at_risk = np.cumsum(net_leaving[::-1])[::-1] - net_leaving / 2
    hazard = np.clip(ratio_or_zero(by_interval(leaving.exit, weights * lost), at_risk), 0, 2)
    return np.r_[0, np.cumsum(hazard[:-1])]


def _weighted_residuals(leaving: Leaving, by_slot: Floats) -> Floats:
    """Return each entry's integral of a function of time against its martingale residual."""
    likelihood, follow_up = leaving.likelihood, leaving.likelihood.follow_up
    values = -likelihood.weighted_risk * likelihood.exposure(by_slot)
    values[follow_up.cases] += follow_up.weights[follow_up.cases] * by_slot[follow_up.case_slots]
    return values if leaving.entries is None else sum_by(leaving.entries, values)


def dropout_shift(model: WorkingModel, leaving: Leaving, covariates: Floats) -> float:
    """Return the size of the shift in standard errors, or 0 if it is not clear."""
    times = leaving.likelihood.follow_up.risk_sets.times
    first, last = 0.0 if leaving.entry is None else leaving.entry.min(), times.max()
    # Who leaves after the last event has not dropped out.
    lost = leaving.lost & (leaving.exit < last)
    if not lost.any() or not covariates.shape[1]:
        return 0.0
    edges, count = np.linspace(first, last, _INTERVALS + 1), len(lost)
    if model.strata is None:
        contrast = leaving.treated - np.average(leaving.treated, weights=model.weights)
    else:
        treated, everyone = (sum_by(model.strata, model.weights * d) for d in (leaving.treated, 1))
        contrast = leaving.treated - ratio_or_zero(treated, everyone)[model.strata]

    # Each entry's part in the shift, through its leaving and through its outcome.
    through_leaving, through_outcome = np.zeros((2, count))
    for k in ARMS:
        arm = np.flatnonzero(leaving.treated == k)
        cumulative = _life_table(leaving, model.weights * (leaving.treated == k), lost, edges)
        exposure = np.interp(leaving.exit[arm], edges, cumulative)
        integrals = _weighted_residuals(leaving, np.interp(times, edges, cumulative))[arm]
        if leaving.entry is not None:
            at_entry = np.interp(leaving.entry[arm], edges, cumulative)
            exposure, integrals = exposure - at_entry, integrals - at_entry * model.residuals[arm]
        weights, integrals = model.weights[arm], integrals * contrast[arm]
        if not weights @ exposure > 0:
            continue
        exposure *= weights @ lost[arm] / (weights @ exposure)
        residuals = weights * (lost[arm] - exposure)
        x = covariates.T.take(model.rows[arm], axis=1)
        x -= (x @ (weights * exposure) / (weights @ exposure))[:, None]
        information = np.zeros((len(x), len(x)))
        for part in blocks(len(arm), len(x)):
            scaled = x[:, part] * np.sqrt(weights[part] * exposure[part])
            information += scaled @ scaled.T
        b, c = slopes_in_turn(information, np.c_[x @ residuals, x @ integrals]).T
        through_leaving[arm], through_outcome[arm] = residuals * (c @ x), integrals * (b @ x)

    def noise(terms: Floats) -> float:
        sums = [sum_by(codes, terms) for codes in model.clusterings] or [terms]
        return max(float(np.linalg.norm(each)) for each in sums)

    shift = abs(float(through_leaving.sum()))
    if not shift > _CLEAR_SHIFT * max(noise(through_leaving), noise(through_outcome)):
        return 0.0
    return shift / noise(contrast * model.residuals)
