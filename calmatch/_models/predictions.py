"""A model's average prediction over some rows, with the derivatives that the delta method needs.

A row has whitened covariates x and a share s of the average. In a Cox model it has the relative
risk r = exp(x'b), and its stratum has the baseline hazard h(j) in slot j, which sums to H(t).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import BLOCK, Floats, Ints, blocks, sum_by
from calmatch._models.cox import CoxFit
from calmatch._models.glm import GlmFit

# A sum of survivals is smooth in the hazard and in the risk. Past this many, it is interpolated.
_MOST_POINTS = 512
_GRID_STEP = 0.1
# Past this many rows times slots, a cumulative incidence takes neighbouring slots together.
_MOST_CELLS, _FEWEST_PERIODS = 20_000_000, 128


class Covariates(NamedTuple):
    """Some rows, as one fit sees them."""

    whitened: Floats
    offset: Floats
    # All 0 in a model without strata.
    strata: Ints


class Derivative(NamedTuple):
    """Of a quantity: in one fit's whitened coefficients, and in any slots' baseline hazards.

    The first includes the way in which the coefficients move the baseline hazards.
    """

    in_coefficients: Floats
    in_hazards: Floats | None = None


class Average(NamedTuple):
    """The sum of s times each row's prediction, and its derivative for each fit behind it."""

    value: float
    # Each row's prediction, wherever s is above 0.
    by_row: Floats
    derivatives: tuple[Derivative, ...]


def average_mean(fit: GlmFit, rows: Covariates, shares: Floats) -> Average:
    """Average mu(x'b), whose derivative is mu'(x'b) x."""
    predictor = rows.whitened @ fit.whitened + rows.offset
    means = fit.link.mean(predictor)
    derivative = Derivative((shares * fit.link.slope(predictor)) @ rows.whitened)
    return Average(float(shares @ means), means, (derivative,))


def relative_risks(fit: CoxFit, rows: Covariates) -> Floats:
    """Return r."""
    return np.exp(rows.whitened @ fit.whitened + rows.offset)


def slots_until(fit: CoxFit, stratum: int, at: float) -> Ints:
    """Return a stratum's slots, up to and including a time."""
    times = fit.at_maximum.follow_up.risk_sets.times
    return np.flatnonzero((fit.slot_strata == stratum) & (times <= at))


def through_hazards(fit: CoxFit, direct: Floats, in_hazards: Floats) -> Derivative:
    """Add to the `direct` derivative in the coefficients their effect on the baseline hazards."""
    return Derivative(direct - fit.at_maximum.hazard_slope(in_hazards), in_hazards)


def _by_stratum(strata: Ints, shares: Floats) -> Iterator[tuple[int, Ints]]:
    for stratum in np.flatnonzero(np.bincount(strata, shares)).tolist():
        yield stratum, np.flatnonzero((strata == stratum) & (shares > 0))


def average_risk(fit: CoxFit, rows: Covariates, shares: Floats, at: float) -> Average:
    """Average the risk 1 - exp(-r H(t)) (Chen and Tsiatis 2001)."""
    risk, hazard = relative_risks(fit, rows), fit.at_maximum.hazard
    by_row, in_predictor, in_hazards = *np.zeros((2, len(risk))), np.zeros(len(hazard))
    for stratum, members in _by_stratum(rows.strata, shares):
        slots = slots_until(fit, stratum, at)
        cumulative = hazard[slots].sum()
        by_row[members] = -np.expm1(-cumulative * risk[members])
        in_cumulative = shares[members] * (1 - by_row[members]) * risk[members]
        in_predictor[members], in_hazards[slots] = cumulative * in_cumulative, in_cumulative.sum()
    derivative = through_hazards(fit, in_predictor @ rows.whitened, in_hazards)
    return Average(float(shares @ by_row), by_row, (derivative,))


def _exponential_sums(points: Floats, rates: Floats, factors: Floats) -> Floats:
    """Return the sum over k of exp(-point * rates[k]) * factors[k], at each point."""
    from scipy.interpolate import CubicSpline

    grid = (
        points
        if len(points) <= _MOST_POINTS
        else points.max() * np.linspace(0, 1, _MOST_POINTS) ** 2
    )
    sums = np.zeros((len(grid), *factors.shape[1:]))
    for part in blocks(len(rates), len(grid)):
        sums += np.exp(-np.outer(grid, rates[part])) @ factors[part]
    return sums if grid is points else np.asarray(CubicSpline(grid, sums)(points))


def _row_areas(risk: Floats, cumulative: Floats, spans: Floats) -> Floats:
    """Return each row's area under exp(-r H). For a variance, a spline in log r will do."""
    from scipy.interpolate import CubicSpline

    log_risk = np.log(np.maximum(risk, np.finfo(float).tiny))
    low, high = log_risk.min() - _GRID_STEP, log_risk.max() + _GRID_STEP
    grid = np.linspace(low, high, min(round((high - low) / _GRID_STEP) + 2, _MOST_POINTS))
    areas = _exponential_sums(np.exp(grid), cumulative, spans)
    return np.asarray(CubicSpline(grid, areas)(log_risk))


def average_restricted_mean(fit: CoxFit, rows: Covariates, shares: Floats, at: float) -> Average:
    """Average the area under exp(-r H(t)) from 0 to a time (Chen and Tsiatis 2001)."""
    risk, hazard = relative_risks(fit, rows), fit.at_maximum.hazard
    times = fit.at_maximum.follow_up.risk_sets.times
    value, direct = 0.0, np.zeros(len(fit.whitened))
    by_row, in_hazards = np.zeros(len(risk)), np.zeros(len(hazard))
    for stratum, members in _by_stratum(rows.strata, shares):
        slots, r, s = slots_until(fit, stratum, at), risk[members], shares[members]
        # The curve is flat over each span between two slots.
        cumulative, spans = np.r_[0, np.cumsum(hazard[slots])], np.diff(np.r_[0, times[slots], at])
        factors = s[:, None] * np.c_[np.ones(len(r)), r, r[:, None] * rows.whitened[members]]
        sums = spans[:, None] * _exponential_sums(cumulative, r, factors)
        value += sums[:, 0].sum()
        direct -= cumulative @ sums[:, 2:]
        # A slot's hazard is part of the cumulative hazard from then on.
        in_hazards[slots] = -np.cumsum(sums[::-1, 1])[::-1][1:]
        by_row[members] = _row_areas(r, cumulative, spans)
    return Average(value, by_row, (through_hazards(fit, direct, in_hazards),))


def _incidence(of_event: Floats, of_others: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each row's incidence, and its derivatives in its hazards a1 and a2 of each period.

    With a = a1 + a2, a period adds S a1 (1 - exp(-a)) / a, where S is the survival before it.
    """
    both = np.maximum(of_event + of_others, np.finfo(float).tiny)
    survival = np.exp(both - np.cumsum(both, axis=1))
    mean_survival = -np.expm1(-both) / both
    so_far = np.cumsum(survival * of_event * mean_survival, axis=1)
    incidence = so_far[:, -1]
    # Either hazard lowers the survival within its own period, and through all later ones.
    within = survival * (of_event / both) * (np.exp(-both) - mean_survival)
    in_others = within - (incidence[:, None] - so_far)
    return incidence, in_others + survival * mean_survival, in_others


def average_incidence(
    fits: tuple[CoxFit, CoxFit], rows: tuple[Covariates, Covariates], shares: Floats, at: float
) -> Average:
    """Average the cumulative incidence, from Cox models of the event and of its competitors.

    It is the integral of exp(-r1 H1 - r2 H2) r1 dH1 (Benichou and Gail 1990). As in R's survfit,
    the two hazards of one time act together, so that the risks can never sum to more than 1.
    """
    risks = [relative_risks(fit, seen) for fit, seen in zip(fits, rows, strict=True)]
    hazards = [fit.at_maximum.hazard for fit in fits]
    by_row, in_predictors = np.zeros(len(shares)), np.zeros((2, len(shares)))
    in_hazards = [np.zeros(len(hazard)) for hazard in hazards]
    most_periods = max(_MOST_CELLS // int(np.count_nonzero(shares)), _FEWEST_PERIODS)
    for stratum, members in _by_stratum(rows[0].strata, shares):
        slots = [slots_until(fit, stratum, at) for fit in fits]
        times = [fits[k].at_maximum.follow_up.risk_sets.times[slots[k]] for k in (0, 1)]
        distinct = np.union1d(*times)
        if not (count := min(len(distinct), most_periods)):
            continue
        periods = [distinct.searchsorted(times[k]) * count // len(distinct) for k in (0, 1)]
        baselines = [sum_by(periods[k], hazards[k][slots[k]], count) for k in (0, 1)]
        in_baselines = np.zeros((2, count))
        for part in np.array_split(members, min(len(members), len(members) * count // BLOCK + 1)):
            by_row[part], *slopes = _incidence(
                *(np.outer(risks[k][part], baselines[k]) for k in (0, 1))
            )
            for k in (0, 1):
                weighted_risk = shares[part] * risks[k][part]
                in_predictors[k, part] = weighted_risk * (slopes[k] @ baselines[k])
                in_baselines[k] += weighted_risk @ slopes[k]
        for k in (0, 1):
            in_hazards[k][slots[k]] = in_baselines[k, periods[k]]
    derivatives = tuple(
        through_hazards(fits[k], in_predictors[k] @ rows[k].whitened, in_hazards[k]) for k in (0, 1)
    )
    return Average(float(shares @ by_row), by_row, derivatives)
