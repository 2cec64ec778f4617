"""Links between a linear predictor t and the score g(t). A given score has the identity link."""

import numpy as np

from calmatch._base.arrays import Floats

LINK_NAMES = ("logit", "probit")


def probability(link: str, predictor: Floats) -> Floats:
    """Return the score g(t)."""
    if link == "identity":
        return predictor
    from scipy.special import expit, ndtr

    return expit(predictor) if link == "logit" else ndtr(predictor)


def logit(link: str, predictor: Floats) -> Floats:
    """Return the logit of the score, finite even where the score rounds to 0 or 1."""
    if link == "identity":
        odds = 1 - predictor
        return np.log(np.divide(predictor, odds, out=odds), out=odds)
    if link == "logit":
        return predictor
    from scipy.special import log_ndtr

    return log_ndtr(predictor) - log_ndtr(-predictor)


def log_slope(link: str, predictor: Floats) -> Floats:
    """Return log g'(t)."""
    if link == "logit":
        return -np.abs(predictor) - 2 * np.log1p(np.exp(-np.abs(predictor)))
    return -(predictor**2 + np.log(2 * np.pi)) / 2


def logit_slope(link: str, predictor: Floats) -> Floats | float:
    """Return kappa = g'(t) / (p (1 - p))."""
    if link == "logit":
        return 1.0
    from scipy.special import log_ndtr

    return np.exp(log_slope(link, predictor) - log_ndtr(predictor) - log_ndtr(-predictor))


def information_weight(link: str, predictor: Floats) -> Floats:
    """Return each row's factor in the Fisher information, g'(t)^2 / (p (1 - p))."""
    return np.exp(log_slope(link, predictor)) * logit_slope(link, predictor)
