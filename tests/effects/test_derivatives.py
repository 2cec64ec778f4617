"""Every unit's influence under fixed weights is its weight times a numerical derivative."""

import numpy as np
import pytest
from scipy.optimize import brentq

import calmatch
from tests.support.data import with_follow_up

AT, STEP = 3.5, 1e-5


def _incidence(time, cause, weights):
    """Aalen-Johansen by its textbook loop; returns the risk at AT and the time lost by then."""
    free, risk, lost = 1.0, 0.0, 0.0
    for t in np.unique(time[(cause > 0) & (time <= AT) & (weights > 0)]):
        at_risk = weights[time >= t].sum()
        rise = free * weights[(time == t) & (cause == 1)].sum() / at_risk
        risk, lost = risk + rise, lost + rise * (AT - t)
        free *= 1 - weights[(time == t) & (cause > 0)].sum() / at_risk
    return risk, lost


def _log_hazard_ratio(time, event, d, weights):
    def score(beta):
        total, risk = 0.0, weights * np.exp(beta * d)
        for t in np.unique(time[event & (weights > 0)]):
            tied = (time == t) & event & (weights > 0)
            gone = np.arange(tied.sum()) / tied.sum()
            top = (risk * d)[time >= t].sum() - gone * (risk * d)[tied].sum()
            bottom = risk[time >= t].sum() - gone * risk[tied].sum()
            total += (weights * d)[tied].sum() - weights[tied].mean() * np.sum(top / bottom)
        return total

    return brentq(score, -5, 5, xtol=1e-14)


def _by_hand(effect, data, weights):
    time, cause, d = (data[name].to_numpy() for name in ("year", "cause", "d"))
    if effect == "hazard_ratio":
        return _log_hazard_ratio(time, cause == 1, d, weights)
    if effect.startswith("rate"):
        control, treated = (
            (weights * (d == k)) @ data.visits / ((weights * (d == k)) @ data.time) for k in (0, 1)
        )
    else:
        control, treated = (
            _incidence(time, cause, weights * (d == k))[effect == "rmst_difference"] for k in (0, 1)
        )
    if effect == "rmst_difference":
        return control - treated
    return np.log(treated / control) if effect.endswith("ratio") else treated - control


@pytest.mark.parametrize("estimand", ["ATT", "ATE"])
@pytest.mark.parametrize(
    "effect",
    [
        "hazard_ratio",
        "difference",
        "risk_ratio",
        "rmst_difference",
        "rate_ratio",
        "rate_difference",
    ],
)
def test_each_units_derivative(effect, estimand):
    data = with_follow_up(90)
    sample = calmatch.radius_match("d ~ x1 + x2", data, estimand=estimand)
    if effect.startswith("rate"):
        result = sample.estimate("visits", person_time="time", effect=effect, variance="robust")
    else:
        at = None if effect == "hazard_ratio" else AT
        result = sample.estimate(
            "Surv(year, cause)", event=1, effect=effect, at=at, variance="robust"
        )
    weights = sample.weights.to_numpy()
    linear = np.log(result.estimate) if effect.endswith("ratio") else result.estimate
    assert linear == pytest.approx(_by_hand(effect, data, weights), abs=1e-9)
    numerical = [
        (_by_hand(effect, data, weights * (1 + e)) - _by_hand(effect, data, weights * (1 - e)))
        / (2 * STEP)
        for e in STEP * np.eye(len(data))
    ]
    used = np.count_nonzero(weights)
    bessel = np.sqrt(used / (used - 1)) if effect.startswith("rate") else 1
    np.testing.assert_allclose(result.influence / bessel, numerical, atol=1e-7)
