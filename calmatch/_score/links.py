"""Links between a model's index and the score. A given score is its own index."""

import numpy as np

from calmatch._base.arrays import Floats

LINK_NAMES = ("logit", "probit")


def probability(link: str | None, index: Floats) -> Floats:
    """Return the score g(t)."""
    if link is None:
        return index
    from scipy.special import expit, ndtr

    return expit(index) if link == "logit" else ndtr(index)


def logit(link: str | None, index: Floats) -> Floats:
    """Return the logit of the score, finite even where the score rounds to 0 or 1."""
    if link is None:
        odds = 1 - index
        return np.log(np.divide(index, odds, out=odds), out=odds)
    if link == "logit":
        return index
    from scipy.special import log_ndtr

    return log_ndtr(index) - log_ndtr(-index)


def log_slope(link: str | None, index: Floats) -> Floats:
    """Return log g'(t)."""
    if link == "logit":
        return -np.abs(index) - 2 * np.log1p(np.exp(-np.abs(index)))
    return -(index**2 + np.log(2 * np.pi)) / 2


def logit_slope(link: str | None, index: Floats) -> Floats | float:
    """Return kappa = g'(t) / (p (1 - p))."""
    if link == "logit":
        return 1.0
    from scipy.special import log_ndtr

    return np.exp(log_slope(link, index) - log_ndtr(index) - log_ndtr(-index))


def information_weight(link: str | None, index: Floats) -> Floats:
    """Return each row's factor in the Fisher information, g'(t)^2 / (p (1 - p))."""
    return np.exp(log_slope(link, index)) * logit_slope(link, index)
