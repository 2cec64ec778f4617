"""The likelihood of a generalised linear model (McCullagh and Nelder 1989), row by row.

A term whose count is 0 is left out, so the likelihood of a row with the event goes on smoothly
past a risk of 1. Newton's method then cannot get stuck against that edge on its way to a maximum
within the range. Whether the maximum is within the range is checked afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, blocks, take, total, weighted
from calmatch._models.link_functions import link_named


class RowTerms(NamedTuple):
    """Each row's log-likelihood, its derivative, and minus its second derivative."""

    value: Floats
    score: Floats
    curvature: Floats


def logit_terms(y: Floats, eta: Floats) -> RowTerms:
    """Return y eta - log(1 + exp(eta)) and its derivatives, exact however large eta is."""
    odds = np.exp(-np.abs(eta))
    smaller_chance = odds / (1 + odds)
    from_nearer_end = y - ~np.signbit(eta)
    return RowTerms(
        value=from_nearer_end * eta - np.log1p(odds),
        score=from_nearer_end + np.copysign(smaller_chance, eta),
        curvature=smaller_chance * (1 - smaller_chance),
    )


def probit_terms(y: Floats, eta: Floats) -> RowTerms:
    """Return log Phi(+-eta) for a 0/1 outcome, and its derivatives, by the inverse Mills ratio."""
    from scipy.special import log_ndtr

    sign = 2 * y - 1
    margin = sign * eta
    value = log_ndtr(margin)
    mills = np.exp(-(margin**2 + np.log(2 * np.pi)) / 2 - value)
    return RowTerms(value, sign * mills, np.clip(mills * (mills + margin), 0, 1))


def _count_times_log(count: Floats, x: Floats) -> RowTerms:
    """Return count * log(x) and its derivatives in x, which are 0 wherever the count is."""
    x = np.where(count > 0, x, 1.0)
    return RowTerms(count * np.log(x), count / x, count / x / x)


@dataclass(frozen=True)
class Distribution:
    """A distribution, "Gaussian", "Binomial", "Poisson" or "NegativeBinomial", with its link."""

    name: str
    link: str
    # The negative binomial's variance is mu + mu^2 / theta.
    theta: float = np.inf

    def variance(self, mu: Floats) -> Floats:
        """Return V(mu), the variance of an outcome up to its dispersion."""
        if self.name == "Gaussian":
            return np.ones_like(mu)
        return mu * (1 - mu) if self.name == "Binomial" else mu + mu**2 / self.theta

    def _terms_in_mean(self, y: Floats, mu: Floats) -> RowTerms:
        """Return the log-likelihood, without what is free of mu, and its derivatives in mu."""
        if self.name == "Gaussian":
            return RowTerms(-((y - mu) ** 2) / 2, y - mu, np.ones_like(mu))
        events = _count_times_log(y, mu)
        if self.name == "Binomial":
            others = _count_times_log(1 - y, 1 - mu)
            rest = RowTerms(others.value, -others.score, others.curvature)
        elif self.theta == np.inf:
            rest = RowTerms(-mu, -np.ones_like(mu), np.zeros_like(mu))
        else:
            ratio = (y + self.theta) / (mu + self.theta)
            value = -(y + self.theta) * np.log1p(mu / self.theta)
            rest = RowTerms(value, -ratio, -ratio / (mu + self.theta))
        return RowTerms(*map(np.add, events, rest))

    def terms(self, y: Floats, eta: Floats) -> RowTerms:
        """Return the log-likelihood and its derivatives in eta, by the chain rule."""
        if self.link == "logit":
            return logit_terms(y, eta)
        if self.link == "probit" and not (y % 1).any():
            return probit_terms(y, eta)
        link = link_named(self.link)
        value, score, curvature = self._terms_in_mean(y, link.mean(eta))
        if self.link == "sqrt":
            # A long step must not leap to the mirror image of the likelihood, where eta < 0.
            value[(eta < 0) & (y > 0)] = -np.inf
        slope = link.slope(eta)
        return RowTerms(
            value, score * slope, curvature * slope**2 - score * link.second_derivative(eta)
        )

    def fisher_weights(self, eta: Floats) -> Floats:
        """Return each row's expected curvature, (d mu / d eta)^2 / V(mu)."""
        if self.link == "logit":
            return logit_terms(np.zeros_like(eta), eta).curvature
        link = link_named(self.link)
        variance = self.variance(link.mean(eta))
        return np.divide(link.slope(eta) ** 2, variance, np.zeros_like(eta), where=variance > 0)


@dataclass(frozen=True, kw_only=True)
class GlmRows:
    """The rows of a model. None stands for weights of 1, or for no offset."""

    matrix: Floats
    response: Floats
    weights: Floats | None
    offset: Floats | None

    def predictor(self, coefficients: Floats, part: slice = slice(None)) -> Floats:
        """Return eta."""
        predictor = self.matrix[part] @ coefficients
        return predictor if self.offset is None else predictor + self.offset[part]


class GlmLikelihood:
    """The sum over the rows, with U = X' (w score) and the observed I = X' (w curvature) X.

    All three are summed in one pass, over blocks of rows that stay in the processor's cache.
    """

    def __init__(
        self, rows: GlmRows, terms_of: Callable[[Floats, Floats], RowTerms], coefficients: Floats
    ) -> None:
        width = len(coefficients)
        self.predictor = np.empty(len(rows.response))
        self.value = 0.0
        self._gradient = np.zeros(width)
        self._information: Floats = np.zeros((width, width))
        for part in blocks(*rows.matrix.shape):
            x, weights = rows.matrix[part], take(rows.weights, part)
            self.predictor[part] = rows.predictor(coefficients, part)
            terms = terms_of(rows.response[part], self.predictor[part])
            self.value += total(terms.value, weights)
            self._gradient += weighted(terms.score, weights) @ x
            self._information += _weighted_square(x, weighted(terms.curvature, weights))

    def gradient(self) -> Floats:
        """Return U."""
        return self._gradient

    def information(self) -> Floats:
        """Return I."""
        return self._information


def _weighted_square(x: Floats, weights: Floats) -> Floats:
    """Return X'WX, for weights of either sign."""
    if weights.min() < 0:
        return (x.T * weights) @ x
    # BLAS halves the work when both factors are one array.
    scaled = x.T * np.sqrt(weights)
    return scaled @ scaled.T
