"""One outcome model: its fit, its errors as R gives them, and what is wrong with it."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import (
    CalmatchError,
    ModelWarning,
    RedundantColumnWarning,
    VarianceWarning,
    check_choice,
    listing,
    recording,
    warn,
)
from calmatch._inputs import limits
from calmatch._models.fit import Fit
from calmatch._pipeline.models.arm_coefficient import warn_of_reversed_arms
from calmatch._pipeline.models.censoring_by_arm import check_censoring_by_arm
from calmatch._pipeline.models.families import FitOptions
from calmatch._pipeline.models.guarding import guard_fit, set_columns
from calmatch._pipeline.models.prepare import Prepared, prepare
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.rows.dependence import check_clusters
from calmatch._pipeline.rows.entries import is_nested
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.sample import Sample
from calmatch._variance.intervals import Interval
from calmatch._variance.sandwich import Sandwich

# With fewer events for each coefficient, Wald intervals are known to be rough.
_EVENTS_FOR_EACH = 5
_LARGEST_INFLATION = 1.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Coefficients:
    """A model's terms. A redundant one is NaN, and an infinite one has no error."""

    names: tuple[str, ...]
    estimates: Floats
    covariance: Floats
    df: Floats
    warnings: tuple[str, ...]

    def intervals(self) -> dict[str, Interval]:
        """Return each term's Wald interval."""
        variances = np.diag(self.covariance)
        errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
        return {
            name: Interval(linear=float(estimate), std_error=float(error), df=float(df))
            for name, estimate, error, df in zip(
                self.names, self.estimates, errors, self.df, strict=True
            )
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Regression(Coefficients):
    """A fitted model. `sandwich` is None for the model's own variance."""

    model: Prepared
    options: FitOptions
    fit: Fit
    sandwich: Sandwich | None
    whitened_covariance: Floats
    # Those of its warnings that are about the coefficients, and not about what is made of them.
    safeguard_warnings: tuple[str, ...]

    @property
    def link(self) -> str:
        """The name of the link."""
        return self.options.link

    @property
    def residual_df(self) -> float:
        """The degrees of freedom that complete data have, as mice counts them."""
        if self.df[0] < math.inf:
            return float(self.df[0])
        outcome = self.model.data.outcome
        size = len(outcome.values) if self.model.family.distribution else outcome.values.sum()
        return float(max(size - len(self.fit.whitened), 1))


def regressions_of(fitted: Coefficients, needed_by: str | None = None) -> list[Regression]:
    """Return the one fit, or each imputation's. Those of statsmodels give none, or a refusal."""
    parts = getattr(fitted, "parts", [fitted])
    ours = [part for part in parts if isinstance(part, Regression)]
    if needed_by is not None and not ours:
        raise CalmatchError(f"{needed_by} needs fits from regress(), not from statsmodels.")
    return ours


def _check_set_coefficients(model: Prepared, residual_df: int) -> None:
    """Warn where HC1's (n - 1) / (n - k) charges for a coefficient that each cluster absorbs."""
    sets = model.entries.sets
    inflation = math.sqrt(1 + np.count_nonzero(set_columns(model)) / residual_df)
    if sets is None or inflation <= _LARGEST_INFLATION:
        return
    if any(is_nested(sets, clusters.codes) for clusters in model.clusterings):
        warn(
            VarianceWarning,
            "The matched sets are both terms of the model and its clusters. The standard errors "
            f"are those of R's vcovCL, but about {inflation:.1f} times too large. Leave the sets "
            "out of the formula.",
        )


def _sandwich_and_df(model: Prepared, link: str, width: int) -> tuple[Sandwich | None, float]:
    family, rows = model.family, len(model.data.weights)
    is_linear = family.distribution == "Gaussian" and link == "identity"
    if model.request.variance == "model":
        return None, rows - width if family.free_dispersion else math.inf
    sandwich = Sandwich(
        clusterings=model.clusterings,
        through_weights=model.weight_influence,
        bessel=family.distribution is not None,
        factor=(rows - 1) / (rows - width) if is_linear else 1.0,
    )
    check_clusters(sandwich)
    if is_linear and sandwich.survey is None:
        _check_set_coefficients(model, rows - width)
    if sandwich.survey is None or family.distribution is None:
        return sandwich, rows - width if is_linear else math.inf
    if sandwich.survey_df < width:
        warn(
            VarianceWarning,
            f"The survey's {sandwich.survey_df} degrees of freedom are too few for {width} "
            "coefficients, so there are no p-values or intervals. Use fewer terms.",
            limit="The survey had too few clusters for the model to have intervals or p-values.",
        )
        return sandwich, math.nan
    return sandwich, sandwich.survey_df - width + 1


def _check_terms(model: Prepared, fit: Fit) -> None:
    if not len(fit.whitened):
        raise CalmatchError(
            f"No term of {model.formula.text} varies among the rows that are compared. Add the "
            "treatment, or leave out strata that fix it."
        )
    if fit.redundant:
        warn(
            RedundantColumnWarning,
            f"{listing(fit.names[k] for k in fit.redundant)} cannot be estimated: each is constant "
            "among the rows that are compared, or a combination of earlier terms. Leave it out.",
        )
    if fit.diverging.any():
        warn(
            ModelWarning,
            f"Separation: the coefficient of {listing(np.array(fit.names)[fit.diverging != 0])} "
            "is infinite, since some rows that it marks all have one outcome. Merge rare levels or "
            "leave the term out; for the treatment itself, estimate() gives a one-sided interval.",
            limit="A coefficient of the model is infinite, because some group had no events or "
            "only events.",
        )
    outcome, family = model.data.outcome, model.family
    if family.distribution != "Gaussian" and outcome.is_binary():
        events = int(outcome.values.sum())
        events = events if family.is_timed else min(events, len(outcome.values) - events)
        if events < _EVENTS_FOR_EACH * len(fit.whitened):
            warn(
                VarianceWarning,
                f"Only {events} events or non-events inform {len(fit.whitened)} coefficients, so "
                "the intervals are rough. Use fewer terms, or estimate().",
            )


def departures_from_likelihood(model: Prepared) -> list[str]:
    """Name what keeps the rows from being independent people who each count once."""
    request, design = model.request, model.all_rows.design
    is_clustered = design is not None and design.name is not None and not design.are_people
    causes = {
        "unequal weights": model.is_weighted,
        "people who are used more than once": model.all_rows.entries.shares_people,
        "clusters": is_clustered or model.formula.clusters or request.cluster is not None,
        # A Cox model's likelihood is the same however follow-up is cut into intervals.
        "several rows for each person": request.id is not None and not model.family.is_timed,
    }
    return [cause for cause, holds in causes.items() if holds]


def _check_variance(model: Prepared) -> None:
    if model.request.variance != "model":
        return
    if model.is_weighted or model.all_rows.entries.shares_people:
        cause = (
            "the weights as counts or precisions"
            if model.is_weighted
            else "a reused person as several"
        )
        warn(
            VarianceWarning,
            f"The model's own standard errors take {cause}, so they do not hold here. Report "
            'those of variance="cluster".',
        )


def _options(model: Prepared) -> FitOptions:
    family, request = model.family, model.request
    options = FitOptions(link=request.link or family.links[0], ties=request.ties)
    check_choice("link", options.link, family.links)
    check_choice("ties", options.ties, ("efron", "breslow"))
    if options.ties != "efron" and not family.is_timed:
        raise CalmatchError(f"ties= needs a model of Surv(), not a {family.words}. Leave it out.")
    return options


def _check_size(model: Prepared) -> None:
    design = model.data.design
    if (rows := len(design.matrix)) <= len(design.names) + 1:
        raise CalmatchError(
            f"{rows:,} rows are too few for {len(design.names):,} terms. Use fewer terms."
        )
    if not design.names and not (model.family.distribution and design.intercept):
        raise CalmatchError(f"{model.formula.text} has no term to estimate. Add the treatment.")
    limits.check_design_size(rows, Counter(design.terms), limits.BYTES_A_CELL_OF_A_REGRESSION)


def _with_unit_weights(model: Prepared) -> Prepared:
    """Make equal weights 1, so that their unit cannot pass for a number of people."""
    weights = model.data.weights
    if model.is_weighted or weights[0] == 1:
        return model
    return replace(model, data=replace(model.data, weights=weights / weights[0]))


def _on_model_scale(fit: Fit, whitened_covariance: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and their covariance, with the infinite and redundant marked."""
    covariance = fit.transform @ whitened_covariance @ fit.transform.T
    estimates = np.where(fit.diverging == 0, fit.coefficients, np.copysign(np.inf, fit.diverging))
    estimates[fit.redundant] = np.nan
    covariance[~np.isfinite(estimates)] = covariance[:, ~np.isfinite(estimates)] = np.nan
    if (negative := np.diag(covariance) < 0).any():
        warn(
            VarianceWarning,
            f"Clustered two ways, the variance of {listing(np.array(fit.names)[negative])} is "
            "negative. Cluster by one column.",
        )
    return estimates, covariance


def regress(sample: Sample, request: ModelRequest) -> Regression:
    """Fit a model to a sample's rows as they stand.

    The model's own covariance is its dispersion times I^-1. A robust one sums each row's influence,
    its score times I^-1, as `Sandwich` says.
    """
    with recording() as notes:
        model = _with_unit_weights(prepare(sample, request))
        options = _options(model)
        _check_size(model)
        fit = model.family.fit(model.family, model.data, options)
        _check_terms(model, fit)
        _check_variance(model)
        warn_of_reversed_arms(model)
        if request.check_model and request.family == "fine_gray":
            check_censoring_by_arm(model)
        sandwich, df = _sandwich_and_df(model, options.link, len(fit.whitened))
        if sandwich is None:
            whitened_covariance = fit.dispersion * fit.inverse_information
        else:
            whitened_covariance = sandwich.covariance(fit.influence)
        estimates, covariance = _on_model_scale(fit, whitened_covariance)
    checks = guard_fit(model, fit, Verb.REGRESS) if request.check_model else ()
    return Regression(
        names=fit.names,
        estimates=estimates,
        covariance=covariance,
        df=np.full(len(estimates), df),
        warnings=(*sample.warnings, *notes, *checks),
        safeguard_warnings=checks,
        model=model,
        options=options,
        fit=fit,
        sandwich=sandwich,
        whitened_covariance=whitened_covariance,
    )
