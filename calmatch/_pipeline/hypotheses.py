"""Joint tests of a model's terms, and contrasts of its coefficients, alone or over imputations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import (
    CalmatchError,
    VarianceWarning,
    check_choice,
    listing,
    recording,
    warn,
)
from calmatch._inputs.contrasts import read_contrast, read_terms
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.glm import GlmFit
from calmatch._pipeline.findings import Answer
from calmatch._pipeline.imputed.models import PooledCoefficients, in_one_order
from calmatch._pipeline.models.regression import (
    Coefficients,
    Regression,
    departures_from_likelihood,
    regressions_of,
)
from calmatch._variance.intervals import Interval
from calmatch._variance.rubin import Variances, degrees_of_freedom, pooled_chi_squared, pooled_wald

# A covariance of estimates that is this near to singular, as correlations, is singular.
_SINGULAR = 1e-11
# Counts that vary this much more than a Poisson's inflate a likelihood ratio as much.
_OVERDISPERSED = 1.2


@dataclass(frozen=True, kw_only=True, eq=False)
class JointTest:
    """A test that the coefficients at some `places` are all 0. `title` says which test it is."""

    fitted: Coefficients
    places: list[int]
    method: str
    title: str
    statistic: float
    p_value: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Contrast(Answer):
    """The sum of each coefficient times its multiple."""

    fitted: Coefficients
    multiples: Floats


def _require_finite(fitted: Coefficients, places: Sequence[int], remedy: str) -> None:
    if lacking := [fitted.names[k] for k in places if not np.isfinite(fitted.estimates[k])]:
        raise CalmatchError(
            f"The coefficient of {listing(lacking)} is infinite or could not be estimated, so it "
            f"has no standard error. {remedy}"
        )


def _combination(fitted: Coefficients, multiples: Floats) -> Interval:
    """Return c'b, whose variance is c'Vc. Over imputations, Rubin's rules pool it."""
    places = np.flatnonzero(multiples).tolist()
    _require_finite(fitted, places, "Merge rare levels, or leave it out of the contrast.")
    c, block = multiples[places], np.ix_(places, places)
    variance, df = float(c @ fitted.covariance[block] @ c), float(fitted.df[0])
    if isinstance(fitted, PooledCoefficients):
        estimates, covariances = in_one_order(fitted.parts)
        variances = Variances(
            imputations=len(estimates),
            within=float(c @ covariances.mean(axis=0)[block] @ c),
            between=Variances.of(estimates[:, places] @ c, np.zeros(1)).between,
        )
        df = degrees_of_freedom(variances, fitted.complete_df, fitted.rule)
    if not variance > 0:
        raise CalmatchError(
            "The contrast's variance is not above 0. Cluster by one column, or use fewer terms."
        )
    return Interval(linear=float(c @ fitted.estimates[places]), std_error=variance**0.5, df=df)


def contrast(fitted: Coefficients, given: object, exponentiate: bool) -> Contrast:
    """Estimate the sum of coefficients that the caller wrote."""
    multiples = read_contrast(given, fitted.names)
    title = given
    if not isinstance(title, str):
        title = " + ".join(
            f"{multiples[k]:g} * {fitted.names[k]}" for k in np.flatnonzero(multiples)
        )
    return Contrast(
        interval=replace(_combination(fitted, multiples), is_ratio=exponentiate),
        estimand="contrast of coefficients",
        effect="ratio" if exponentiate else "difference",
        title=title,
        warnings=fitted.warnings,
        fitted=fitted,
        multiples=multiples,
    )


def _tested_places(fitted: Coefficients, given: object) -> list[int]:
    """Return the places of the coefficients of some terms, without the redundant ones."""
    terms = fitted.names
    if ours := regressions_of(fitted):
        of_columns = ours[0].model.data.design.terms
        terms = (*fitted.names[: len(fitted.names) - len(of_columns)], *of_columns)
    names = read_terms(given, fitted.names, terms)
    places = [fitted.names.index(name) for name in names]
    parts = fitted.parts if isinstance(fitted, PooledCoefficients) else [fitted]
    is_redundant = np.asarray(np.isnan(in_one_order(parts)[0]).all(axis=0))
    if is_redundant[places].all():
        raise CalmatchError(
            f"{listing(names)} could not be estimated, so there is nothing to test. Leave out the "
            "terms that it repeats."
        )
    return [k for k in places if not is_redundant[k]]


def _tail(
    chi_squared: float, df: int, denominator_df: float, name: str
) -> tuple[float, float, str]:
    """Return the statistic, its p-value and the test's name. A model that uses t gets F."""
    from scipy.special import chdtrc, fdtrc

    if denominator_df == math.inf:
        return chi_squared, float(chdtrc(df, chi_squared)), f"{name}, chi-squared"
    p_value = float(fdtrc(df, denominator_df, chi_squared / df))
    return (
        chi_squared / df,
        p_value,
        f"{name}, F on {df} and {denominator_df:.6g} degrees of freedom",
    )


def _warn_if_thinly_based(regression: Regression, places: list[int]) -> None:
    """A robust covariance of k estimates that rests on G clusters makes the test reject too often.

    The statistic then behaves as Hotelling's: k (G - 1) / (G - k) times F(k, G - k).
    """
    from scipy.special import chdtri, fdtrc

    sandwich, k = regression.sandwich, len(places)
    if sandwich is None or sandwich.survey is not None or k < 2:
        return
    clusters = min([*sandwich.counts, len(regression.model.data.weights)])
    critical = chdtri(k, 0.05) * (clusters - k) / (k * (clusters - 1))
    if not fdtrc(k, clusters - k, critical) < 0.07:
        warn(
            VarianceWarning,
            f"{clusters:,} clusters or rows are few for a robust test of {k} coefficients, so the "
            "p-value may be too small. Test fewer coefficients, or merge levels.",
        )


def _wald(fitted: Coefficients, places: list[int]) -> tuple[float, float, str]:
    """Test by b' V^-1 b. Over imputations it is Li, Raghunathan and Rubin's (1991) form, D1."""
    _require_finite(fitted, places, 'Merge rare levels, or use method="likelihood_ratio".')
    pooled = fitted if isinstance(fitted, PooledCoefficients) else None
    estimates, covariances = in_one_order(pooled.parts if pooled else [fitted])
    estimates, covariances = estimates[:, places], covariances[:, places][:, :, places]
    within = covariances.mean(axis=0)
    errors = np.sqrt(np.abs(np.diag(within)))
    if not errors.all() or np.linalg.eigvalsh(within / np.outer(errors, errors))[0] < _SINGULAR:
        raise CalmatchError(
            f"The covariance of these {len(places)} coefficients is singular, as it is when the "
            "clusters are too few for them. Test fewer coefficients."
        )
    if ours := regressions_of(fitted):
        _warn_if_thinly_based(ours[0], places)
    z = fitted.estimates[places] / errors
    if pooled is None or not np.ptp(estimates, axis=0).any():
        chi_squared = float(z @ np.linalg.solve(within / np.outer(errors, errors), z))
        return _tail(chi_squared, len(places), float(fitted.df[places[0]]), "Wald test")
    method = f"Wald test, F, over {len(estimates)} imputations"
    if len(places) == 1:
        interval = fitted.intervals()[fitted.names[places[0]]]
        return interval.statistic**2, interval.p_value, method
    return *pooled_wald(estimates, covariances, pooled.complete_df), method


def _require_likelihood(regression: Regression) -> None:
    model, fit = regression.model, regression.fit
    causes = departures_from_likelihood(model)
    is_quasi = model.family.free_dispersion and model.family.distribution != "Gaussian"
    if is_quasi or model.request.family == "fine_gray":
        causes.append(f"a {model.family.words}, which has no true likelihood")
    if causes:
        raise CalmatchError(
            f"A likelihood-ratio test does not hold with {' or '.join(causes)}. Leave method= out, "
            "for the Wald test."
        )
    if model.family.distribution == "Poisson" and isinstance(fit, GlmFit):
        noise = math.sqrt(2 / len(model.data.weights))
        if fit.pearson_dispersion > max(_OVERDISPERSED, 1 + 2 * noise):
            warn(
                VarianceWarning,
                f"{model.data.outcome.name!r} varies {fit.pearson_dispersion:.1f} times as much as "
                "a Poisson count, so this p-value is too small. Use the Wald test with the default "
                'variance, or family="negative_binomial".',
            )


def _deviance_gained(regression: Regression, tested: Sequence[str]) -> float:
    """Return twice the log-likelihood that some coefficients add, over the dispersion."""
    model, fit, design = regression.model, regression.fit, regression.model.data.design
    left_out = {*tested, *(fit.names[k] for k in fit.redundant)}
    kept = [k for k, name in enumerate(design.names) if name not in left_out]
    smaller = ModelMatrix(
        np.asfortranarray(design.matrix[:, kept]),
        tuple(design.names[k] for k in kept),
        design.intercept and "(Intercept)" not in left_out,
    )
    with recording(quiet=True):
        without = model.family.fit(
            model.family, replace(model.data, design=smaller), regression.options
        )
    return max(2 * (fit.log_likelihood - without.log_likelihood) / fit.dispersion, 0.0)


def _likelihood_ratio(fitted: Coefficients, places: list[int]) -> tuple[float, float, str]:
    """Fit the model again without the terms, on the same rows. Over imputations, pool by D2."""
    regressions = regressions_of(fitted, "A likelihood-ratio test")
    tested, k = [fitted.names[place] for place in places], len(places)
    for regression in regressions:
        _require_likelihood(regression)
    statistics = np.array([_deviance_gained(regression, tested) for regression in regressions])
    name, model = "likelihood-ratio test", regressions[0].model
    if np.ptp(statistics):
        return *pooled_chi_squared(statistics, k), f"{name}, F, over {len(statistics)} imputations"
    residual_df = len(model.data.weights) - len(regressions[0].fit.whitened)
    df = residual_df if model.family.free_dispersion else math.inf
    return _tail(float(statistics[0]), k, df, name)


def joint_test(fitted: Coefficients, terms: object, method: str) -> JointTest:
    """Test that all the coefficients of some terms are 0."""
    check_choice("method", method, ("wald", "likelihood_ratio"))
    places = _tested_places(fitted, terms)
    with recording() as notes:
        statistic, p_value, name = (_wald if method == "wald" else _likelihood_ratio)(
            fitted, places
        )
    return JointTest(
        fitted=fitted,
        places=places,
        method=method,
        title=name,
        statistic=statistic,
        p_value=p_value,
        warnings=(*fitted.warnings, *notes),
    )
