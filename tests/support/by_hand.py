"""Estimators written as their textbook formulas, with nothing from calmatch."""

import numpy as np
from scipy.optimize import brentq


def mean_difference(y, d, w):
    y, d, w = (np.asarray(values, float) for values in (y, d, w))
    return np.average(y, weights=w * d) - np.average(y, weights=w * (1 - d))


def hazard_ratio(time, event, d, w):
    """Solve the weighted Cox score equation, with Efron's ties over rows."""
    time, event, d, w = (np.asarray(values, float) for values in (time, event, d, w))
    steps = []
    for t in np.unique(time[event == 1]):
        dying, at_risk = (time == t) & (event == 1), time >= t
        for k in range(dying.sum()):
            left = w * (at_risk - dying * k / dying.sum())
            steps.append((w[dying].mean(), left @ d, left @ (1 - d)))
    weight, treated, control = np.array(steps).T

    def score(b):
        return w @ (event * d) - weight @ (treated / (treated + control * np.exp(-b)))

    return np.exp(brentq(score, -10, 10, xtol=1e-14))


def risk_steps(time, event, any_event, w):
    """Return the Aalen-Johansen risk after each distinct time."""
    time, event, any_event, w = (np.asarray(v, float) for v in (time, event, any_event, w))
    free, risk, steps = 1.0, 0.0, {}
    for t in np.unique(time):
        at_risk, now = w[time >= t].sum(), w * (time == t)
        risk += free * (now @ event) / at_risk
        free *= 1 - (now @ any_event) / at_risk
        steps[t] = risk
    return steps


def risk(at, *follow_up):
    return max((value for t, value in risk_steps(*follow_up).items() if t <= at), default=0.0)


def restricted_mean(at, *follow_up):
    steps = {t: value for t, value in risk_steps(*follow_up).items() if t <= at}
    return at - np.diff([*steps, at]) @ np.array(list(steps.values()))


def wilson(p, n, z):
    return (p + z * z / (2 * n) + z * np.sqrt(p * (1 - p) / n + z * z / (4 * n * n))) / (
        1 + z * z / n
    )
