"""What standardise() and predict() share: the fits behind a prediction, and where they hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, sum_by
from calmatch._base.errors import CalmatchError, ModelWarning, VarianceWarning, listing, warn
from calmatch._base.types import Foreign
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import as_time
from calmatch._models.cox import CoxFit
from calmatch._models.fit import Fit
from calmatch._models.glm import GlmFit
from calmatch._models.predictions import Covariates, Derivative
from calmatch._models.risk_sets import followed_at
from calmatch._pipeline.models.families import with_events
from calmatch._pipeline.models.new_rows import NewRows
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._variance.sandwich import Sandwich

_MOST_STRATA, _FEW_AT_RISK = 200, 10
# Thin strata that hold less than this share of the rows to predict for can do little harm.
_MATERIAL_SHARE = 0.1


def checked_time(regression: Regression, at: Foreign, verb: str) -> float | None:
    """Return the time of a prediction, which a model of Surv() needs and no other takes."""
    if isinstance(regression.fit, GlmFit):
        if at is not None:
            raise CalmatchError("at= needs a model of Surv(time, status).")
        return None
    if not isinstance(regression.fit, CoxFit):
        raise CalmatchError('A conditional model predicts no risk. Fit family="binomial".')
    if at is None:
        raise CalmatchError(f"{verb} needs a time for a model of Surv(). Pass at=.")
    return as_time("at", at, with_events(regression.model.data.outcome))


def competing_fit(regression: Regression) -> CoxFit | None:
    """Fit the same terms to the competing events, all together, if a risk needs their hazard."""
    model, outcome = regression.model, regression.model.data.outcome
    if not isinstance(outcome, TimeToEvent) or model.request.family == "fine_gray":
        return None
    if outcome.competing is None or not outcome.competing.any():
        return None
    swapped = replace(outcome, values=outcome.competing * 1.0, competing=outcome.values > 0)
    fit = model.family.fit(model.family, replace(model.data, outcome=swapped), regression.options)
    assert isinstance(fit, CoxFit)
    if fit.diverging.any():
        warn(
            VarianceWarning,
            f"The risk also needs a model of the {outcome.competing.sum():,} competing events, in "
            f"which the coefficient of {listing(np.array(fit.names)[fit.diverging != 0])} is "
            'infinite. The interval may be too narrow. Use fewer terms, or family="fine_gray".',
        )
    return fit


def seen_by(fit: Fit, model: Prepared, rows: NewRows) -> Covariates:
    """Put some rows on the scale of a fit."""
    offset = rows.offset - model.data.offset.mean() * isinstance(fit, CoxFit)
    return Covariates(fit.whiten(rows.matrix, rows.strata), offset, rows.strata)


def warn_if_not_estimable(fit: Fit, model: Prepared, rows: NewRows, shares: Floats) -> None:
    """Warn of rows whose prediction would change with a coefficient that the fit had to leave out.

    Such a column is a combination of the others in the fitted rows. It must be so in these too.
    """
    if not (places := list(fit.basis.redundant)):
        return
    fitted, strata = model.data.design.matrix[:, places], model.data.strata
    centred = fitted - fit.centres(strata)[..., places]
    combination = np.linalg.lstsq(fit.basis.matrix, centred, rcond=None)[0]
    departures = rows.matrix[:, places] - fit.centres(rows.strata)[..., places]
    departures -= fit.whiten(rows.matrix, rows.strata) @ combination
    departs = (np.abs(departures) > 1e-6 * np.abs(fitted).max(axis=0) + 1e-12)[shares > 0]
    if departs.any():
        names = np.array(model.data.design.names)[places][departs.any(axis=0)]
        warn(
            ModelWarning,
            f"The predictions for {departs.any(axis=1).sum():,} rows need the coefficient of "
            f"{listing(names)}, which could not be estimated and was taken as 0. Merge rare "
            "levels, or leave the term out.",
            limit="Some predictions rest on a coefficient that the data could not estimate.",
        )


def _warn_of_thin_start(outcome: TimeToEvent, strata: Ints, shares: Floats, at: float) -> None:
    """Warn if events were happening while few of some stratum had entered."""
    assert outcome.entry is not None
    times = np.unique(outcome.time[outcome.any_event()])
    ends, thin_share = [], 0.0
    for stratum in np.flatnonzero(shares):
        members = strata == stratum
        at_risk = followed_at(
            outcome.time[members], members[members], times, outcome.entry[members]
        )
        is_thin = (at_risk < _FEW_AT_RISK) & (times < times[at_risk.argmax()]) & (times <= at)
        if is_thin.any():
            ends.append(times[is_thin][-1])
            thin_share += shares[stratum]
    if thin_share > _MATERIAL_SHARE:
        warn(
            VarianceWarning,
            f"The early risk sets are too small to trust: until {max(ends):g}, fewer than "
            f"{_FEW_AT_RISK} rows{' of some stratum' * (len(shares) > 1)} had entered, so the "
            "hazard of that time is poorly known or left out. Count time from entry, or use "
            "estimate() with period=.",
        )


def check_follow_up(model: Prepared, wanted: Ints, shares: Floats, at: float, verb: str) -> None:
    """Refuse a time at which the baseline hazard of one of the `wanted` strata is unknown."""
    outcome, strata = with_events(model.data.outcome), model.data.strata
    if strata is None:
        strata = np.zeros(len(outcome.time), dtype=np.intp)
    count = int(strata.max()) + 1
    if count > _MOST_STRATA or (count > 1 and len(strata) < _FEW_AT_RISK * count):
        raise CalmatchError(
            f"{verb} needs a baseline hazard that both arms share and many rows inform, but the "
            f"{len(strata):,} rows are in {count:,} strata. Fit the model without strata of "
            "matched sets, or with fewer strata."
        )
    shares = sum_by(wanted, shares / shares.sum(), count)
    ends = pd.Series(outcome.time).groupby(strata).max().to_numpy()[shares > 0]
    if at > ends.min():
        whose = f" of {np.sum(at > ends):,} of the {count:,} strata, the shortest of" * (count > 1)
        remedy = " Or make the strata a term, so that all share one baseline hazard." * (count > 1)
        raise CalmatchError(
            f"at={at:g} is beyond the follow-up{whose or ','} which ends at {ends.min():g}. Pass "
            f"an earlier time, in the unit of the data.{remedy}"
        )
    has_entered = np.ones(len(strata), dtype=bool) if outcome.entry is None else outcome.entry < at
    if not sum_by(strata, has_entered, count)[shares > 0].all():
        raise CalmatchError(
            f"Nobody{' of some stratum' * (count > 1)} has entered by at={at:g}. Pass a later "
            f"time, on the clock of {outcome.name}."
        )
    if RowKind.LATE_ENTRY in model.kinds and outcome.entry is not None:
        _warn_of_thin_start(outcome, strata, shares, at)
    at_risk = sum_by(strata, has_entered & (outcome.time >= at), count)
    if shares[at_risk < _FEW_AT_RISK].sum() > _MATERIAL_SHARE:
        warn(
            VarianceWarning,
            f"Few remain at risk at {at:g}: only {at_risk[shares > 0].min():.0f} rows"
            f"{' in one stratum' * (count > 1)}, so the interval may be wrong. Choose an earlier "
            "time.",
        )


class DeltaMethod:
    """The covariance of some functions of the fits, summed as the regression's own is.

    `derivatives` has, for each quantity, its derivative in each fit. A row's influence on one is
    its influence on the coefficients, and on the baseline hazards, times those derivatives.
    """

    def __init__(
        self,
        sandwich: Sandwich | None,
        fits: Sequence[Fit],
        derivatives: Sequence[Sequence[Derivative]],
    ) -> None:
        self._sandwich = sandwich
        parts = [
            self._of_fit(fit, [of_quantity[k] for of_quantity in derivatives])
            for k, fit in enumerate(fits)
        ]
        # Under a sandwich, the rows' influence. Otherwise the covariance, since the partial
        # likelihoods of two causes are independent.
        self._sum = sum(parts[1:], parts[0])

    def _of_fit(self, fit: Fit, derivatives: list[Derivative]) -> Floats:
        slopes = np.array([derivative.in_coefficients for derivative in derivatives])
        on_hazards = {
            k: derivative.in_hazards
            for k, derivative in enumerate(derivatives)
            if derivative.in_hazards is not None
        }
        if self._sandwich is None:
            covariance = fit.dispersion * slopes @ fit.inverse_information @ slopes.T
            if isinstance(fit, CoxFit):
                places, emphasis = list(on_hazards), np.array(list(on_hazards.values()))
                variances = fit.at_maximum.step_sums(0, 2)
                covariance[np.ix_(places, places)] += (emphasis * variances) @ emphasis.T
            return np.asarray(covariance)
        influence = fit.scores() @ (fit.inverse_information @ slopes.T)
        if isinstance(fit, CoxFit):
            for k, emphasis in on_hazards.items():
                influence[:, k] += fit.at_maximum.hazard_influence(emphasis)
        return influence

    def covariance(self, more_influence: Floats | None = None) -> Floats:
        """Return it, with any further influence that the rows have other than through the fits."""
        if self._sandwich is None:
            return self._sum + (0 if more_influence is None else more_influence.T @ more_influence)
        return self._sandwich.covariance(self._sum, more_influence)
