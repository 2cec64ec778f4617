"""Generalised linear models, by statsmodels, on whitened columns."""

import warnings
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, cross_product
from calmatch._base.types import Foreign
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import orthonormal_basis
from calmatch._models.fit import Fit, diverging_terms, no_convergence

LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "sqrt": "Sqrt",
    "inverse": "InversePower",
}
_ITERATIONS, _ROUNDS = 200, 50
# Of the deviance. R stops at 1e-8, which can leave a standard error wrong in its fifth digit.
_TOLERANCE = 1e-14
# Beyond this, the negative binomial's theta cannot be told from the Poisson's infinity.
LARGEST_THETA = 1e7
_OUT_OF_RANGE = (
    "Its fitted values leave their range under this link. For a risk ratio or difference, use "
    'family="poisson" with the default variance, or standardise() after the default link.'
)


@dataclass(frozen=True, kw_only=True)
class GlmFit(Fit):
    """A fit, with statsmodels' link function."""

    link: Foreign
    # The negative binomial's variance is mean + mean^2 / theta.
    theta: float | None = None


def _family(distribution: str, link: str, theta: float | None) -> Foreign:
    from statsmodels.genmod import families

    shape = {} if theta is None else {"alpha": 1 / theta}
    return getattr(families, distribution)(getattr(families.links, LINKS[link])(), **shape)


@dataclass(frozen=True, kw_only=True)
class _Problem:
    matrix: Floats
    response: Floats
    weights: Floats
    offset: Floats
    names: tuple[str, ...]

    def mean(self, family: Foreign, coefficients: Floats) -> Floats:
        return np.asarray(family.link.inverse(self.matrix @ coefficients + self.offset))

    def solve(self, family: Foreign, start: Floats | None) -> Floats:
        from statsmodels.genmod.generalized_linear_model import GLM

        weights = self.weights / self.weights.mean()
        model = GLM(self.response, self.matrix, family, self.offset, var_weights=weights)
        try:
            found = model.fit(start, _ITERATIONS, scale=1.0, atol=1e-12, rtol=_TOLERANCE)
        except (ValueError, np.linalg.LinAlgError):
            raise no_convergence(self.names) from None
        return np.asarray(found.params)

    def theta(self, mean: Floats) -> float:
        """Return the root of the negative binomial's score for theta."""
        from scipy.optimize import brentq
        from scipy.special import digamma

        def score(log_theta: float) -> float:
            theta, y = np.exp(log_theta), self.response
            terms = digamma(y + theta) - digamma(theta) - np.log1p(mean / theta)
            return float(self.weights @ (terms + (mean - y) / (theta + mean)))

        if self.weights @ ((self.response - mean) ** 2 - self.response) <= 0:
            return LARGEST_THETA
        for upper in np.arange(0.0, np.log(LARGEST_THETA)):
            if score(upper) < 0:
                return float(np.exp(brentq(score, -30, upper, xtol=1e-13)))
        return LARGEST_THETA

    def with_theta(self, link: str, start: Floats | None) -> tuple[Floats, float]:
        """Alternate between the coefficients and theta, from the Poisson fit."""
        family, theta = _family("Poisson", link, None), np.inf
        for _ in range(_ROUNDS):
            start, before = self.solve(family, start), theta
            theta = self.theta(self.mean(family, start))
            if abs(theta / before - 1) < 1e-9:
                return start, theta
            family = _family("NegativeBinomial", link, theta)
        raise no_convergence(self.names, 'Use family="quasipoisson".')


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
    """Fit by maximum likelihood. `distribution` is the name of a family in statsmodels."""
    basis = orthonormal_basis(design.matrix, weights, design.intercept)
    names = ("(Intercept)",) * design.intercept + design.names
    problem = _Problem(
        matrix=basis.matrix, response=response, weights=weights, offset=offset, names=names
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # What statsmodels would warn of is checked below, where the term can be named.
        warnings.simplefilter("ignore")
        family = _family(
            "Poisson" if distribution == "NegativeBinomial" else distribution, link, None
        )
        start, theta = None, None
        if (
            distribution != "Gaussian"
            and link in ("log", "identity")
            and design.intercept
            and not offset.any()
        ):
            start = np.zeros(basis.matrix.shape[1])
            start[0] = family.link(np.average(response, weights=weights))
        if distribution == "NegativeBinomial":
            coefficients, theta = problem.with_theta(link, start)
            family = _family(distribution, link, theta)
        else:
            coefficients = problem.solve(family, start)
        mean = problem.mean(family, coefficients)
        slope = family.link.inverse_deriv(basis.matrix @ coefficients + offset)
        variance = np.maximum(family.variance(mean), np.finfo(float).tiny)
    if distribution != "Gaussian" and (
        mean.min() < 0 or (distribution == "Binomial" and mean.max() > 1)
    ):
        raise no_convergence(names, _OUT_OF_RANGE)
    if not np.isfinite(mean * slope).all():
        raise no_convergence(names)
    residuals = weights * (response - mean) * slope / variance
    information = cross_product(basis.matrix, weights * slope**2 / variance)
    inverse = np.linalg.pinv(information, 1e-17, hermitian=True)
    step = inverse @ (residuals @ basis.matrix)
    freedom = len(response) - len(coefficients)
    pearson = weights @ ((response - mean) ** 2 / variance) / freedom if freedom else np.nan
    dispersion = float(pearson) if free_dispersion else 1.0
    # The step left, in standard errors, is tiny at a maximum and on the way to infinity alike.
    if step @ information @ step > 1e-6 * max(dispersion, weights.mean()):
        raise no_convergence(names, _OUT_OF_RANGE if link in ("log", "identity") else "")
    return GlmFit(
        names=names,
        basis=basis,
        whitened=coefficients,
        inverse_information=inverse,
        scores=lambda: residuals[:, None] * basis.matrix,
        diverging=diverging_terms(basis, design.matrix, step * (link != "identity")),
        dispersion=dispersion,
        link=family.link,
        theta=theta,
    )
