"""predict(): each new row's mean or risk, with a Wald interval on a scale that suits it.

That scale is the linear predictor's for a generalised linear model, and the cumulative hazard's,
-log(1 - risk), for a time to event. Those are the choices of R's predict.glm and survfit.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, VarianceWarning, warn
from calmatch._base.options import as_level
from calmatch._base.types import Foreign
from calmatch._models.cox import CoxFit
from calmatch._models.fit import STILL_MOVING
from calmatch._models.glm import GlmFit
from calmatch._models.predictions import (
    Covariates,
    Derivative,
    average_incidence,
    relative_risks,
    slots_until,
    through_hazards,
)
from calmatch._pipeline.models.competing_fit import competing_fit
from calmatch._pipeline.models.delta_method import DeltaMethod
from calmatch._pipeline.models.new_rows import as_fitted, new_rows, seen_by
from calmatch._pipeline.models.prediction_checks import (
    check_follow_up,
    checked_time,
    warn_if_not_estimable,
)
from calmatch._pipeline.models.regression import Regression
from calmatch._variance.rubin import Variances, degrees_of_freedom

# The error of a cumulative incidence takes a pass over the fitted rows for each new one.
_MOST_ROWS_TIMES_ROWS, _ROWS_AT_ONCE = 500_000_000, 16


class Predictions(NamedTuple):
    """Some rows' predictions on the scale of their errors, and the way back to the outcome's."""

    linear: Floats
    std_error: Floats
    df: Floats | float
    to_outcome: Callable[[Floats], Floats]


def _quadratic_forms(rows: Floats, covariance: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows @ covariance, rows))


def _cumulative_hazards(
    regression: Regression, fit: CoxFit, rows: Covariates, at: float
) -> tuple[Floats, Floats]:
    """Return r H(t), and its variance from that of the coefficients and each stratum's H(t)."""
    hazard, width = fit.at_maximum.hazard, len(fit.whitened)
    strata, places = np.unique(rows.strata, return_inverse=True)
    derivatives, baselines = [Derivative(unit) for unit in np.eye(width)], np.zeros(len(strata))
    for k, stratum in enumerate(strata.tolist()):
        counted = np.zeros(len(hazard))
        counted[slots_until(fit, stratum, at)] = 1
        baselines[k] = counted @ hazard
        derivatives.append(through_hazards(fit, np.zeros(width), counted))
    covariance = DeltaMethod(regression.sandwich, [fit], [[d] for d in derivatives]).covariance()
    risk, baseline, x = relative_risks(fit, rows), baselines[places], rows.whitened
    variance = (
        baseline**2 * _quadratic_forms(x, covariance[:width, :width])
        + 2 * baseline * np.einsum("ij,ij->i", x, covariance[width + places, :width])
        + np.diag(covariance)[width + places]
    )
    return risk * baseline, risk**2 * variance


def _incidence_hazards(
    regression: Regression, fits: tuple[CoxFit, CoxFit], rows: Sequence[Covariates], at: float
) -> tuple[Floats, Floats]:
    """Return -log(1 - F) for the cumulative incidence F, and its variance."""
    count, fitted = len(rows[0].offset), len(regression.model.data.weights)
    if count * fitted > _MOST_ROWS_TIMES_ROWS:
        raise CalmatchError(
            f"With competing events, predict() takes at most {_MOST_ROWS_TIMES_ROWS // fitted:,} "
            f"rows for a model of this size, not {count:,}. Pass a few typical people, or fit "
            'family="fine_gray".'
        )
    risks, variances = np.zeros((2, count))
    for first in range(0, count, _ROWS_AT_ONCE):
        part, averages = range(first, min(first + _ROWS_AT_ONCE, count)), []
        for i in part:
            event, others = (
                Covariates._make(values[i : i + 1] for values in seen) for seen in rows
            )
            averages.append(average_incidence(fits, (event, others), np.ones(1), at))
        derivatives = [average.derivatives for average in averages]
        risks[part] = [average.value for average in averages]
        variances[part] = np.diag(DeltaMethod(regression.sandwich, fits, derivatives).covariance())
    return -np.log1p(-risks), variances / (1 - risks) ** 2


def _risk_from_hazard(cumulative: Floats) -> Floats:
    return -np.expm1(-np.maximum(cumulative, 0))


def _square_if_positive(root: Floats) -> Floats:
    return np.maximum(root, 0) ** 2


def predictions(regression: Regression, data: pd.DataFrame, at: Foreign) -> Predictions:
    """Predict for the rows of a table."""
    model, fit = regression.model, regression.fit
    time = checked_time(regression, at, "predict()")
    if not len(data):
        raise CalmatchError("data has no rows to predict for. Pass at least one.")
    rows, shares = new_rows(model, as_fitted(model, data)), np.ones(len(data))
    warn_if_not_estimable(fit, model, rows, shares)
    seen = seen_by(fit, model, rows)
    linear: Floats
    if isinstance(fit, GlmFit):
        linear, to_outcome = seen.whitened @ fit.whitened + seen.offset, fit.link.mean
        if regression.link == "sqrt":
            to_outcome = _square_if_positive
        variance = _quadratic_forms(seen.whitened, regression.whitened_covariance)
    else:
        assert isinstance(fit, CoxFit)
        assert time is not None
        check_follow_up(model, rows.strata, shares, time, "predict()")
        to_outcome, competing = _risk_from_hazard, competing_fit(regression)
        if competing is None:
            linear, variance = _cumulative_hazards(regression, fit, seen, time)
        else:
            both = [seen, seen_by(competing, model, rows)]
            linear, variance = _incidence_hazards(regression, (fit, competing), both, time)
    lacks_interval = ~(variance > 0)
    if fit.diverging.any():
        moves = seen.whitened @ fit.last_step
        if isinstance(fit, CoxFit):
            # The baseline hazard follows the rows that have the events.
            moves -= np.median(fit.basis.matrix[fit.at_maximum.follow_up.cases] @ fit.last_step)
        lacks_interval |= np.abs(moves) > STILL_MOVING
    if lacks_interval.any():
        warn(
            VarianceWarning,
            f"The predictions for {lacks_interval.sum():,} rows have no interval, since they rest "
            "on an infinite coefficient or on no event. Merge rare levels, or use fewer terms.",
            limit="Some predictions have no interval.",
        )
    errors = np.sqrt(np.where(lacks_interval, np.nan, variance))
    return Predictions(linear, errors, float(regression.df[0]), to_outcome)


def pool_predictions(
    parts: Sequence[Predictions], complete_df: float, rule: str | None
) -> Predictions:
    """Apply Rubin's rules to each row, on the scale of its error."""
    linear, errors = np.array([p.linear for p in parts]), np.array([p.std_error for p in parts])
    variances = [Variances.of(*of_row) for of_row in zip(linear.T, errors.T, strict=True)]
    return Predictions(
        linear.mean(axis=0),
        np.sqrt([of_row.total for of_row in variances]),
        np.array([degrees_of_freedom(of_row, complete_df, rule) for of_row in variances]),
        parts[0].to_outcome,
    )


def prediction_frame(predicted: Predictions, index: pd.Index, level: float) -> pd.DataFrame:
    """Return the estimates and their limits on the outcome's scale."""
    from scipy.special import ndtri, stdtrit

    upper, df = (1 + as_level(level)) / 2, np.asarray(predicted.df)
    multiple = np.where(df == np.inf, ndtri(upper), stdtrit(np.minimum(df, 1e10), upper))
    margin = multiple * predicted.std_error
    with np.errstate(over="ignore", divide="ignore"):
        ends = [predicted.to_outcome(predicted.linear + sign * margin) for sign in (-1, 1)]
    estimate, low, high = (
        predicted.to_outcome(predicted.linear),
        np.minimum(*ends),
        np.maximum(*ends),
    )
    # Under the inverse link, limits on both sides of 0 leave the mean without a bound.
    is_split = (estimate < low) | (estimate > high)
    low[is_split], high[is_split] = -np.inf, np.inf
    return pd.DataFrame({"estimate": estimate, "conf_low": low, "conf_high": high}, index)
