"""Whether covariates predict drop-out, and correcting for that would move the estimate.

To first order, weights for drop-out multiply a unit by 1 + H(t) x'b, where H is the cumulative
hazard of dropping out and b the coefficients of a Cox model for it. That needs no fit.
"""

import numpy as np

from calmatch._base.arrays import Bools, Floats, cross_product, in_threads, sum_by, weighted
from calmatch._base.by_arm import ARMS, ByArm
from calmatch._base.errors import ModelWarning, OverlapWarning, warn
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.linearised import Linearised
from calmatch._effects.reweighted import WeightRange
from calmatch._inputs.cohort import with_strata
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.spread import Variance

# The shift must be this many of the estimate's standard errors, and of its own (p < 0.02).
_LARGE_SHIFT, _CLEAR_SHIFT = 0.4, 2.33
# A heavy unit matters from this share of the weight at risk on; a chance, below this.
_LARGE_SHARE, _SMALL_CHANCE = 0.01, 0.02


def _shift_terms(arm: Followed, parts: Martingale, lost: Bools, covariates: Floats) -> Floats:
    """Return each row's part in the shift of its arm's quantity; without drop-out it is noise."""
    sets, weights = arm.risk_sets, arm.weights
    # Who leaves after the last slot that matters has not dropped out.
    matters = np.arange(len(sets.times)) < np.flatnonzero(parts.expected).max(initial=0)
    lost = lost & matters[arm.slots]
    staying = sets.at_risk(arm.rows, weights) - sets.sum_by_slot(arm.rows, weights * ~lost)
    hazard = np.minimum(ratio_or_zero(sets.sum_by_slot(arm.rows, weights * lost), staying), 1)
    so_far = np.cumsum(hazard) - hazard
    at_entry = 0.0 if sets.entries is None else so_far[sets.entries[arm.rows]]
    exposed = np.maximum(so_far[arm.slots] + lost * hazard[arm.slots] - at_entry, 0)
    if not weights @ exposed > 0:
        return np.zeros(len(weights))
    pull = arm.derivative(Martingale(parts.jumps * so_far[arm.slots], parts.expected * so_far))
    if sets.entries is not None:
        pull -= at_entry * arm.derivative(parts)
    centred = covariates.T.take(arm.rows, axis=1).T
    centred -= (weights * exposed) @ centred / (weights @ exposed)
    information = cross_product(centred, weights * exposed)
    scale = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), np.inf))
    inverse = np.linalg.pinv(information / np.outer(scale, scale), 1e-10, hermitian=True)
    direction = inverse @ ((weights * pull) @ centred / scale) / scale
    return weights * (lost - exposed) * (centred @ direction)


def check_dropout(
    variance: Variance,
    outcome: TimeToEvent,
    linear: Linearised,
    gradient: ByArm[float],
    std_error: float,
) -> None:
    """Warn if weights for drop-out would clearly move the estimate."""
    study, arms, parts = variance.study, linear.followed, linear.martingales
    if arms is None or parts is None or outcome.censoring is not None or not study.kind.balances:
        return
    design = study.cohort.design
    covariates = study.matched_on() if design is None else with_strata(study.cohort).matrix
    if not covariates.shape[1]:
        return
    size, lost = study.cohort.size, outcome.dropped_out()
    by_arm = in_threads(
        lambda k: _shift_terms(arms[k], parts[k], lost[arms[k].rows], covariates), ARMS, size
    )
    terms = np.zeros(size)
    for k in ARMS:
        terms[arms[k].rows] = gradient[k] * by_arm[k]
    if variance.clusters is not None:
        noise = np.linalg.norm(sum_by(variance.clusters.codes, terms - terms.mean()))
    else:
        copies = weighted(np.ones(size), study.cohort.frequency)
        noise = np.sqrt(ratio_or_zero(terms**2, copies).sum())
    shift = abs(terms.sum())
    if shift > _CLEAR_SHIFT * noise and shift > _LARGE_SHIFT * std_error > 0:
        warn(
            ModelWarning,
            "The covariates predict who drops out, and correcting for that would move the "
            f"estimate by about {shift / std_error:.1f} standard errors. Pass censoring=True, or "
            "the terms that predict drop-out.",
        )


def check_weights(found: WeightRange | None, at: float | None) -> None:
    """Warn when a few units stand for those who were censored."""
    if found is None:
        return
    if found.largest_share > _LARGE_SHARE or (at and found.smallest_chance < _SMALL_CHANCE):
        warn(
            OverlapWarning,
            f"The weights for censoring are extreme: they reach {found.largest:.3g} times the "
            f"mean, and some units had a chance of {found.smallest_chance:.2g} of still being "
            "followed. A few people then stand for many, and the interval may be wrong. Choose an "
            "earlier time with at= or period=.",
        )
