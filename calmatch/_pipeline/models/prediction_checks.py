"""Where a model's predictions hold: the checks that standardise() and predict() share."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, sum_by
from calmatch._base.errors import CalmatchError, ModelWarning, VarianceWarning, listing, warn
from calmatch._base.types import Foreign
from calmatch._effects.survival import FEW_HAD_ENTERED
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import as_time
from calmatch._models.cox import CoxFit
from calmatch._models.fit import Fit
from calmatch._models.glm import GlmFit
from calmatch._models.risk_sets import followed_at
from calmatch._pipeline.models.families import with_events
from calmatch._pipeline.models.new_rows import NewRows
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.rows.verbs import RowKind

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
            limit=FEW_HAD_ENTERED,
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
