"""Generalised linear models, fitted by maximum likelihood on whitened columns.

The coefficients solve sum w x (y - mu) (d mu / d eta) / V(mu) = 0 (McCullagh and Nelder 1989).
As in R's glm, their errors rest on the expected information, and a free dispersion is Pearson's.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calmatch._base.arrays import Floats, cross_product, total, weighted
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import orthonormal_basis
from calmatch._models.fit import Fit, diverging_terms
from calmatch._models.glm_likelihood import Distribution, GlmLikelihood, GlmRows
from calmatch._models.link_functions import Link, link_named
from calmatch._models.newton import (
    NoConvergenceError,
    inverse_of,
    newton_raphson,
    no_convergence,
)

_MOST_ROUNDS = 50
# Beyond this, the negative binomial's theta cannot be told from the Poisson's infinity.
LARGEST_THETA = 1e7
# A fitted value this near the end of its range, against the mean outcome, lies on it.
_ON_THE_EDGE = 1e-10
_OUT_OF_RANGE = (
    "Its fitted values leave their range under this link. For a risk ratio or difference, use "
    'family="poisson" with the default variance, or standardise() after the default link.'
)


@dataclass(frozen=True, kw_only=True)
class GlmFit(Fit):
    """A fit, with its link function."""

    link: Link
    # Pearson's statistic over the residual degrees of freedom, whether or not the family uses it.
    pearson_dispersion: float
    # The negative binomial's variance is mu + mu^2 / theta.
    theta: float | None = None


class _SafeLikelihood(GlmLikelihood):
    """Where the likelihood is not concave, Fisher's expected information still leads uphill."""

    def __init__(self, rows: GlmRows, distribution: Distribution, coefficients: Floats) -> None:
        super().__init__(rows, distribution.terms, coefficients)
        if np.isfinite(self.value) and np.isfinite(self._information).all():
            sizes = np.linalg.eigvalsh(self._information)
            if len(sizes) and not sizes[0] > 1e-15 * sizes[-1]:
                self._information = _expected_information(rows, distribution, self.predictor)


def _expected_information(rows: GlmRows, distribution: Distribution, predictor: Floats) -> Floats:
    return cross_product(
        rows.matrix, weighted(distribution.fisher_weights(predictor), rows.weights)
    )


def _projection(rows: GlmRows, values: Floats) -> Floats:
    """Return the least-squares coefficients of some values. The columns are orthonormal."""
    return weighted(values, rows.weights) @ rows.matrix / total(np.ones(len(values)), rows.weights)


def _least_squares(rows: GlmRows) -> Floats:
    """Fit a linear model. Newton's first step is exact here, and needs no pass for X'WX."""
    coefficients = np.zeros(rows.matrix.shape[1])
    # The second round makes up for the rounding in the whitening.
    for _ in range(2):
        coefficients += _projection(rows, rows.response - rows.predictor(coefficients))
    return coefficients


def _start(rows: GlmRows, distribution: Distribution, names: tuple[str, ...]) -> Floats:
    """Return coefficients that give every row about the mean outcome, within its range."""
    link, y = link_named(distribution.link), rows.response
    # A linear model's outcome can have a mean that its link cannot take.
    levels = link.predictor(np.average([y, np.abs(y)], axis=1, weights=rows.weights))
    level = levels[0] if np.isfinite(levels[0]) else levels[1]
    offset = np.zeros(len(y)) if rows.offset is None else rows.offset
    for shift in (offset, offset.max(), offset.min()):
        start = _projection(rows, np.full(len(y), level) - shift)
        if np.isfinite(distribution.terms(y, rows.predictor(start)).value.sum()):
            return start
    raise no_convergence(names, _OUT_OF_RANGE)


def _likelihood_unit(rows: GlmRows, distribution: Distribution) -> float:
    """Return the scale of one row's likelihood, so that no unit changes when the fit stops."""
    y, mean_weight = rows.response, 1.0 if rows.weights is None else rows.weights.mean()
    if distribution.name == "Gaussian":
        return float(mean_weight * (y.var() + 1e-12 * y.mean() ** 2))
    return float(mean_weight * min(y.mean(), distribution.theta))


def _maximise(
    rows: GlmRows, distribution: Distribution, names: tuple[str, ...], start: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients, and the last step that led to them."""
    try:
        coefficients, _, _, step = newton_raphson(
            partial(_SafeLikelihood, rows, distribution),
            start,
            _likelihood_unit(rows, distribution),
            names,
        )
    except NoConvergenceError:
        raise no_convergence(names, _OUT_OF_RANGE * _can_leave_range(distribution)) from None
    return coefficients + step, step


def _can_leave_range(distribution: Distribution) -> bool:
    if distribution.name == "Binomial":
        return distribution.link in ("log", "identity")
    return distribution.name != "Gaussian" and distribution.link == "identity"


def _require_in_range(mu: Floats, distribution: Distribution, names: tuple[str, ...]) -> None:
    too_low = distribution.link == "identity" and mu.min() < _ON_THE_EDGE * mu.mean()
    too_high = distribution.name == "Binomial" and mu.max() > 1 - _ON_THE_EDGE
    if _can_leave_range(distribution) and (too_low or too_high):
        raise no_convergence(names, _OUT_OF_RANGE)


def _best_theta(rows: GlmRows, mu: Floats) -> float:
    """Return the root of the negative binomial's score for theta (Lawless 1987)."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    y = rows.response

    def score(log_theta: float) -> float:
        theta = np.exp(log_theta)
        terms = digamma(y + theta) - digamma(theta) - np.log1p(mu / theta)
        return total(terms + (mu - y) / (theta + mu), rows.weights)

    if total((y - mu) ** 2 - y, rows.weights) <= 0:
        return LARGEST_THETA
    for upper in np.arange(0.0, np.log(LARGEST_THETA)):
        if score(upper) < 0:
            return float(np.exp(brentq(score, -30, upper, xtol=1e-13)))
    return LARGEST_THETA


def _maximise_with_theta(
    rows: GlmRows, distribution: Distribution, names: tuple[str, ...], start: Floats
) -> tuple[Floats, Floats, Distribution]:
    """Alternate between the coefficients and theta, from the Poisson fit."""
    for _ in range(_MOST_ROUNDS):
        # Starting afresh keeps an infinite coefficient from running further in every round.
        coefficients, step = _maximise(rows, distribution, names, start)
        mu = link_named(distribution.link).mean(rows.predictor(coefficients))
        previous = distribution.theta
        distribution = replace(distribution, theta=_best_theta(rows, np.maximum(mu, 0)))
        if abs(distribution.theta / previous - 1) < 1e-9:
            return coefficients, step, distribution
    raise no_convergence(names, 'Use family="quasipoisson".')


def _part_of_theta(rows: GlmRows, theta: float) -> float:
    """Return the part of the negative binomial's likelihood that is free of the means."""
    from scipy.special import gammaln

    y = rows.response
    return total(gammaln(y + theta) - gammaln(theta) - y * np.log(theta), rows.weights)


def fit_glm(
    design: ModelMatrix,
    response: Floats,
    weights: Floats,
    offset: Floats,
    *,
    distribution: str,
    link: str,
    free_dispersion: bool,
) -> GlmFit:
    """Fit by maximum likelihood. `distribution` is the name of a `Distribution`."""
    basis = orthonormal_basis(design.matrix, weights, design.intercept)
    names = ("(Intercept)",) * design.intercept + design.names
    rows = GlmRows(
        matrix=basis.matrix,
        response=np.asarray(response, dtype=float),
        weights=None if (weights == 1).all() else weights,
        offset=offset if offset.any() else None,
    )
    model, theta = Distribution(distribution, link), None
    is_linear = (distribution, link) == ("Gaussian", "identity")
    step: Floats
    with np.errstate(all="ignore"):
        if is_linear:
            coefficients, step = _least_squares(rows), np.zeros(basis.matrix.shape[1])
        elif distribution == "NegativeBinomial":
            start = _start(rows, model, names)
            coefficients, step, model = _maximise_with_theta(rows, model, names, start)
            theta = model.theta
        else:
            coefficients, step = _maximise(rows, model, names, _start(rows, model, names))
        predictor = rows.predictor(coefficients)
        mu = link_named(link).mean(predictor)
        _require_in_range(mu, model, names)
        terms = model.terms(rows.response, predictor)
        information = _expected_information(rows, model, predictor)
    weighted_scores = weighted(terms.score, rows.weights)
    if not np.isfinite(information).all() or not np.isfinite(weighted_scores).all():
        raise no_convergence(names)
    inverse, gradient = inverse_of(information), weighted_scores @ basis.matrix
    # The last step was taken on trust, so see that it left nothing to gain.
    if not is_linear and gradient @ inverse @ gradient > 1e-6 * _likelihood_unit(rows, model):
        raise no_convergence(names, _OUT_OF_RANGE * _can_leave_range(model))
    residual_df = len(response) - len(coefficients)
    variance = np.maximum(model.variance(mu), np.finfo(float).tiny)
    pearson = total((response - mu) ** 2 / variance, rows.weights) / (residual_df or np.nan)
    # Only under these links can a finite fitted value need an infinite predictor.
    last_step = step * (link in ("log", "logit", "probit", "cloglog"))
    return GlmFit(
        names=names,
        basis=basis,
        whitened=coefficients,
        log_likelihood=total(terms.value, rows.weights)
        + (0 if theta is None else _part_of_theta(rows, theta)),
        inverse_information=inverse,
        residuals=lambda: weighted_scores,
        scores=lambda: weighted_scores[:, None] * basis.matrix,
        last_step=last_step,
        diverging=diverging_terms(basis, design.matrix, last_step),
        dispersion=pearson if free_dispersion else 1.0,
        pearson_dispersion=pearson,
        link=link_named(link),
        theta=theta,
    )
