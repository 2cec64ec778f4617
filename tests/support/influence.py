"""Estimators and their robust errors from textbook formulas, with nothing from calmatch.

Each takes a table of rows, and returns an estimate and every row's influence on it: the derivative
of the estimate in the row's weight, times that weight. Closed forms get it by a complex step.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import comb, digamma, expit

STEP = 1e-20


class Fitted(NamedTuple):
    estimate: float
    influence: np.ndarray


def steps_by_person(rows):
    """Return a matrix with a row for each person, which marks that person's rows."""
    people = pd.factorize(rows.person)[0]
    return (np.arange(people.max() + 1)[:, None] == people) * STEP


def by_complex_step(statistic, rows):
    """`statistic` takes a set of weights in each row. A person's first row gets their influence."""
    values = statistic(rows.weights.to_numpy() * (1 + 1j * steps_by_person(rows)))
    influence = np.zeros(len(rows))
    influence[~rows.person.duplicated()] = values.imag / STEP
    return Fitted(values[0].real, influence)


def times_real(weights, matrix):
    """Multiply complex weights by a real matrix, which NumPy does slowly as it stands."""
    matrix = np.asarray(matrix, float)
    return weights.real.copy() @ matrix + 1j * (weights.imag.copy() @ matrix)


def at_risk(rows, times):
    return (rows.entry.to_numpy()[:, None] < times) & (times <= rows.exit.to_numpy()[:, None])


def risk_steps(rows, weights, arm, until):
    """Return one arm's event times and Aalen-Johansen risks, for each set of weights."""
    weights, rows = weights[:, rows.d == arm], rows[rows.d == arm]
    status = rows.status.to_numpy()[:, None]
    times = np.unique(rows.exit[(rows.status > 0) & (rows.exit <= until)])
    leaves = rows.exit.to_numpy()[:, None] == times
    size = times_real(weights, at_risk(rows, times))
    free = np.cumprod(1 - times_real(weights, leaves & (status > 0)) / size, axis=1)
    free_before = np.c_[np.ones(len(weights)), free[:, :-1]]
    return times, np.cumsum(
        free_before * times_real(weights, leaves & (status == 1)) / size, axis=1
    )


def newton(gradient_and_information, start):
    for _ in range(50):
        gradient, information = gradient_and_information(start)
        step = np.linalg.solve(information, gradient)
        start = start + step
        if np.abs(step).max() < 1e-11:
            return start
    raise AssertionError("The reference did not converge.")


def glm(x, y, weights, family, offset=0.0):
    """Return the coefficients under the family's usual link, and each row's influence on them."""
    mean_of = {"gaussian": lambda eta: eta, "binomial": expit}.get(family, np.exp)
    theta = np.inf

    def parts(beta):
        mean = mean_of(x @ beta + offset)
        variance = {"gaussian": 1 + 0 * mean, "binomial": mean * (1 - mean)}.get(family, mean)
        shrunk = weights / (1 + mean / theta)
        return x * (shrunk * (y - mean))[:, None], x.T @ (x * (shrunk * variance)[:, None])

    def fit(start):
        return newton(lambda beta: ((p := parts(beta))[0].sum(axis=0), p[1]), start)

    def slope_in_theta(t, mean):
        terms = digamma(y + t) - digamma(t) + np.log(t / (t + mean)) + (mean - y) / (t + mean)
        return weights @ terms

    beta = fit(np.zeros(x.shape[1]))
    for _ in range(12 * (family == "negative_binomial")):
        theta = brentq(slope_in_theta, 0.05, 500, args=(np.exp(x @ beta + offset),), xtol=1e-12)
        beta = fit(beta)
    scores, information = parts(beta)
    return beta, scores @ np.linalg.inv(information)


class Cox:
    """The partial likelihood, with a column for each event. Tied events leave by Efron's rule."""

    def __init__(self, rows, x, strata=None, efron=True, staying=None):
        self.x, self.weights = x, rows.weights.to_numpy()
        strata = np.zeros(len(rows)) if strata is None else np.asarray(strata)
        self.cases = np.flatnonzero(rows.status == 1)
        self.times = rows.exit.to_numpy()[self.cases]
        same = strata[:, None] == strata[self.cases]
        tied = same & (rows.status == 1).to_numpy()[:, None]
        tied &= rows.exit.to_numpy()[:, None] == self.times
        self.shares = tied / tied.sum(axis=0)
        earlier = np.triu(tied[self.cases], 1).sum(axis=0)
        risk = at_risk(rows, self.times) if staying is None else staying(self.times)
        self.risk = risk * same - efron * earlier * self.shares

    def parts(self, beta):
        """Return each row's weighted score residual, and the information."""
        x, deaths = self.x, self.weights @ self.shares
        chances = (self.weights * np.exp(x @ beta))[:, None] * self.risk
        chances /= chances.sum(axis=0)
        means, expected = chances.T @ x, chances * deaths
        surplus = self.weights[:, None] * self.shares - expected
        scores = x * surplus.sum(axis=1)[:, None] - surplus @ means
        return scores, x.T @ (x * expected.sum(axis=1)[:, None]) - means.T @ (
            means * deaths[:, None]
        )

    def fit(self):
        start = np.zeros(self.x.shape[1])
        beta = newton(lambda b: ((p := self.parts(b))[0].sum(axis=0), p[1]), start)
        scores, information = self.parts(beta)
        return beta, scores @ np.linalg.inv(information)


def subdistribution_risk(rows):
    """Keep those with a competing event at risk, by their chance of not having been censored."""
    ends, censored = rows.exit.to_numpy(), (rows.status == 0).to_numpy()
    times = np.unique(ends[censored])
    left = (ends[:, None] > times) | ((ends[:, None] == times) & censored[:, None])
    curve = np.r_[1, np.cumprod(1 - (ends[censored, None] == times).sum(axis=0) / left.sum(axis=0))]

    def staying(event_times):
        chance = curve[times.searchsorted(event_times)] / curve[times.searchsorted(ends)][:, None]
        return np.where(
            ends[:, None] >= event_times, 1, chance * (rows.status == 2).to_numpy()[:, None]
        )

    return staying


def conditional_logit(rows):
    """Fit `event ~ d` within sets, in each of which the treated events are hypergeometric."""
    sets = pd.factorize(rows.subclass)[0]
    d, event = rows.d.to_numpy(), rows.event.to_numpy()
    treated, size, events = (np.bincount(sets, v)[:, None] for v in (d, d * 0 + 1, event))
    k = np.arange(treated.max() + 1)
    ways = comb(treated, k) * comb(size - treated, events - k)

    def moments(beta):
        chances = ways * np.exp(k * beta)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances @ k, chances @ k**2 - (chances @ k) ** 2

    beta = brentq(lambda b: d @ event - moments(b)[0].sum(), -5, 5, xtol=1e-13)
    mean, variance = moments(beta)
    treated, size, events = treated.ravel(), size.ravel(), events.ravel()
    chance = np.where(
        d, (mean / treated.clip(1))[sets], ((events - mean) / (size - treated).clip(1))[sets]
    )
    informs = ((events > 0) & (events < size))[sets]
    scores = informs * (event - chance) * (d - (mean / events.clip(1))[sets])
    return Fitted(beta, scores / variance.sum())


def summed(influence, groups, bessel):
    """Return the variance, summed within one grouping or two, with or without G / (G - 1)."""
    if len(groups) == 2:
        both = pd.factorize(pd.MultiIndex.from_arrays(groups))[0]
        first, second, shared = (summed(influence, [g], bessel) for g in (*groups, both))
        return first + second - shared
    totals = np.bincount(pd.factorize(np.asarray(groups[0]))[0], influence)
    return totals @ totals * (len(totals) / (len(totals) - 1) if bessel else 1)


def of_survey(influence, psu, stratum_of_psu):
    """Return the variance between a survey's PSUs, of which some may have no row."""
    totals = pd.Series(influence).groupby(np.asarray(psu)).sum()
    totals = totals.reindex(stratum_of_psu.index, fill_value=0)
    return sum(len(part) * part.var() for _, part in totals.groupby(stratum_of_psu))
