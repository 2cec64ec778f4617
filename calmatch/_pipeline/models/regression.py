"""One outcome model: its fit, its errors as R gives them, and what is wrong with it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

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
from calmatch._models.cox import CoxFit
from calmatch._models.fit import Fit
from calmatch._models.proportional import drift_tests, share_failed_before
from calmatch._pipeline.models.families import cause_specific_sets, with_events
from calmatch._pipeline.models.prepare import Prepared, prepare
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.rows.dependence import check_clusters
from calmatch._pipeline.sample import Sample
from calmatch._variance.intervals import Interval
from calmatch._variance.sandwich import Sandwich

# With fewer events for each coefficient, Wald intervals are known to be rough.
_EVENTS_FOR_EACH = 5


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
    link: str
    fit: Fit
    sandwich: Sandwich | None
    whitened_covariance: Floats

    @property
    def residual_df(self) -> float:
        """The degrees of freedom that complete data have, as mice counts them."""
        if self.df[0] < math.inf:
            return float(self.df[0])
        outcome = self.model.data.outcome
        size = len(outcome.values) if self.model.family.distribution else outcome.values.sum()
        return float(max(size - len(self.fit.whitened), 1))


def _sandwich_and_df(model: Prepared, link: str, width: int) -> tuple[Sandwich | None, float]:
    family, rows = model.family, len(model.data.weights)
    is_linear = family.distribution == "Gaussian" and link == "identity"
    if model.request.variance == "model":
        return None, rows - width if family.free_dispersion else math.inf
    sandwich = Sandwich(
        clusterings=model.clusterings,
        bessel=family.distribution is not None,
        factor=(rows - 1) / (rows - width) if is_linear else 1.0,
    )
    check_clusters(sandwich)
    if sandwich.survey is None or family.distribution is None:
        return sandwich, rows - width if is_linear else math.inf
    if sandwich.survey_df < width:
        warn(
            VarianceWarning,
            f"The survey's {sandwich.survey_df} degrees of freedom are too few for {width} "
            "coefficients, so there are no p-values or intervals. Use fewer terms.",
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


def regress(sample: Sample, request: ModelRequest) -> Regression:
    """Fit a model to a sample's rows as they stand."""
    with recording() as notes:
        model = prepare(sample, request)
        family, design = model.family, model.data.design
        link = request.link or family.links[0]
        check_choice("link", link, family.links)
        if (rows := len(design.matrix)) <= len(design.names) + 1:
            raise CalmatchError(
                f"{rows:,} rows are too few for {len(design.names):,} terms. Use fewer terms."
            )
        if not design.names and not (family.distribution and design.intercept):
            raise CalmatchError(f"{model.formula.text} has no term to estimate. Add the treatment.")
        fit = family.fit(family, model.data, link)
        _check_terms(model, fit)
        _check_variance(model)
        sandwich, df = _sandwich_and_df(model, link, len(fit.whitened))
        own = fit.dispersion * fit.inverse_information
        whitened = own if sandwich is None else sandwich.covariance(fit.influence)
        covariance = fit.transform @ whitened @ fit.transform.T
        estimates = np.where(
            fit.diverging == 0, fit.coefficients, np.copysign(np.inf, fit.diverging)
        )
        estimates[fit.redundant] = np.nan
        covariance[~np.isfinite(estimates)] = covariance[:, ~np.isfinite(estimates)] = np.nan
        if (negative := np.diag(covariance) < 0).any():
            warn(
                VarianceWarning,
                f"Clustered two ways, the variance of {listing(np.array(fit.names)[negative])} is "
                "negative. Cluster by one column.",
            )
    return Regression(
        names=fit.names,
        estimates=estimates,
        covariance=covariance,
        df=np.full(len(estimates), df),
        warnings=(*sample.warnings, *notes),
        model=model,
        link=link,
        fit=fit,
        sandwich=sandwich,
        whitened_covariance=whitened,
    )


def hazard_checks(regression: Regression) -> pd.DataFrame:
    """Return the table of R's cox.zph, on its default Kaplan-Meier scale of time."""
    from scipy.special import chdtrc

    fit, data = regression.fit, regression.model.data
    if not isinstance(fit, CoxFit):
        raise CalmatchError("check_hazards() needs a model of Surv(time, status).")
    if fit.diverging.any():
        raise CalmatchError("The model has an infinite coefficient. Mend that before testing it.")
    if regression.model.is_weighted:
        warn(
            VarianceWarning,
            "As in R's cox.zph, this test takes the weights as counts, so its p-values are only a "
            "guide. Look at the curves too.",
        )
    outcome, times = with_events(data.outcome), fit.at_maximum.follow_up.risk_sets.times
    clock = share_failed_before(cause_specific_sets(outcome, None), outcome.values, times)
    tests = drift_tests(fit, clock, data.design.terms)
    table = pd.DataFrame(
        tests.values(), pd.Index(tests, name="term"), pd.Index(["statistic", "df"])
    )
    return table.assign(p_value=chdtrc(table["df"], table["statistic"]))
