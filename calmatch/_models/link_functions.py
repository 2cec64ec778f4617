"""The links of generalised linear models, between a mean mu and a linear predictor eta."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats


class Link(NamedTuple):
    """`predictor` gives eta from mu. The others give mu, and its two derivatives, from eta."""

    predictor: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    second_derivative: Callable[[Floats], Floats]


def _normal_density(eta: Floats) -> Floats:
    return np.asarray(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi))


def _gumbel_density(eta: Floats) -> Floats:
    return np.exp(eta - np.exp(eta))


def link_named(name: str) -> Link:
    """Return one of R's links."""
    from scipy.special import expit, logit, ndtr, ndtri

    return {
        "identity": Link(lambda mu: mu, lambda eta: eta, np.ones_like, np.zeros_like),
        "log": Link(np.log, np.exp, np.exp, np.exp),
        "logit": Link(
            logit,
            expit,
            lambda eta: expit(eta) * expit(-eta),
            lambda eta: expit(eta) * expit(-eta) * (1 - 2 * expit(eta)),
        ),
        "probit": Link(ndtri, ndtr, _normal_density, lambda eta: -eta * _normal_density(eta)),
        "cloglog": Link(
            lambda mu: np.log(-np.log1p(-mu)),
            lambda eta: -np.expm1(-np.exp(eta)),
            _gumbel_density,
            lambda eta: _gumbel_density(eta) * (1 - np.exp(eta)),
        ),
        "sqrt": Link(np.sqrt, np.square, lambda eta: 2 * eta, lambda eta: np.full_like(eta, 2)),
        "inverse": Link(
            np.reciprocal, np.reciprocal, lambda eta: -1 / eta**2, lambda eta: 2 / eta**3
        ),
    }[name]
