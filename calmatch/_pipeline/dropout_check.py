"""Whether covariates predict drop-out, and correcting for that would move the estimate.

`leaving_check.py` checks deviating, histories and fitted models. Here is the check that runs by
default, and must be quick. To first order, weights for drop-out multiply a unit by 1 + H(t) x'b,
where H is the cumulative hazard of dropping out and b the coefficients of a Cox model for it. That
needs no fit.
"""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, cross_product, in_threads, sum_by, weighted
from calmatch._base.by_arm import ARMS, ByArm
from calmatch._base.errors import CalmatchError, ModelWarning, OverlapWarning, warn
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.hazard_ratio import of_hazards
from calmatch._effects.linearised import Linearised
from calmatch._effects.reweighted import WeightRange, weight_range
from calmatch._inputs.cohort import with_strata
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.leaving_check import LeavingCheck, check_positivity
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.spread import Variance

# The shift must be this many of the estimate's standard errors, and of its own (p < 0.02).
_LARGE_SHIFT, _CLEAR_SHIFT = 0.4, 2.33
# A heavy unit matters from this share of the weight at risk on; a chance, below this.
_LARGE_SHARE, _SMALL_CHANCE = 0.01, 0.02
# So many rows give the covariance of the covariates well enough.
_ROWS_FOR_INFORMATION = 50_000


class _Shift(NamedTuple):
    """An arm's shift is the sum over all rows of residual * (x - centre)'direction."""

    residuals: Floats
    centre: Floats
    direction: Floats


def _shift(arm: Followed, parts: Martingale, lost: Bools, covariates: Floats) -> _Shift | None:
    """Work out the shift of an arm's quantity; None if nobody drops out."""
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
        return None
    derivative = arm.derivative(
        Martingale(parts.jumps * so_far[arm.slots], parts.expected * so_far)
    )
    if sets.entries is not None:
        derivative -= at_entry * arm.derivative(parts)
    by_row = np.zeros((3, len(covariates)))
    by_row[:, arm.rows] = weights * exposed, weights * derivative, weights * (lost - exposed)
    totals = by_row[:2] @ covariates
    centre = totals[0] / by_row[0].sum()
    some = arm.rows[exposed * weights > 0]
    some = some[:: -(-len(some) // _ROWS_FOR_INFORMATION)]
    information = cross_product(covariates[some] - centre, by_row[0, some])
    information *= by_row[0].sum() / by_row[0, some].sum()
    scale = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), np.inf))
    inverse = np.linalg.pinv(information / np.outer(scale, scale), 1e-10, hermitian=True)
    direction = inverse @ ((totals[1] - by_row[1].sum() * centre) / scale) / scale
    return _Shift(by_row[2], centre, direction)


def _root_sum_of_squares(terms: Floats, clusters: Ints | None, copies: Floats | None) -> float:
    """Return the standard error of a sum with a term for each row."""
    if clusters is not None:
        return float(np.linalg.norm(sum_by(clusters, terms - terms.mean())))
    return float(np.sqrt(ratio_or_zero(terms**2, weighted(np.ones(len(terms)), copies)).sum()))


def _check_baseline_covariates(check: LeavingCheck) -> None:
    """Warn if weights for drop-out, on the design's covariates, would clearly move the estimate."""
    study, outcome, arms, parts = check.study, check.outcome, check.arms, check.martingales
    gradient, std_error = check.gradient, check.std_error
    design = study.cohort.design
    if design is None and study.score is None:
        return
    covariates = study.matched_on() if design is None else with_strata(study.cohort).matrix
    if not covariates.shape[1]:
        return
    size, lost = study.cohort.size, outcome.dropped_out()
    by_arm = in_threads(
        lambda k: _shift(arms[k], parts[k], lost[arms[k].rows], covariates), ARMS, size
    )
    terms = np.zeros(size)
    for of_arm, slope in zip(by_arm, gradient, strict=True):
        if of_arm is not None:
            residuals, centre, direction = of_arm
            terms += slope * residuals * (covariates @ direction - centre @ direction)
    noise = _root_sum_of_squares(terms, check.clusters, study.cohort.frequency)
    shift = abs(terms.sum())
    if shift > _CLEAR_SHIFT * noise and shift > _LARGE_SHIFT * std_error > 0:
        warn(
            ModelWarning,
            "The covariates predict who drops out, and correcting for that would move the "
            f"estimate by about {shift / std_error:.1f} standard errors. Pass censoring=True, or "
            "the terms that predict drop-out.",
            limit="The covariates predicted drop-out, which was not corrected for, so the estimate "
            "may be biased.",
        )


def _check_leaving(check: LeavingCheck) -> None:
    """Check each model for leaving, and whether a cause that has none needs one."""
    outcome = check.outcome
    check_positivity(check.arms)
    if outcome.adherence is not None:
        check.model("adherence", outcome.adherence)
    elif outcome.deviation is not None:
        check.without_weights("adherence")
    if outcome.censoring is not None:
        check.model("censoring", outcome.censoring)
    elif _can_use_history(outcome):
        check.without_weights("censoring")
    if outcome.cap is not None:
        check.cap()


def _can_use_history(outcome: TimeToEvent) -> bool:
    in_pairs = outcome.crossover is not None and outcome.crossover.pairs is not None
    return outcome.history is not None and not in_pairs


def check_dropout(
    variance: Variance,
    outcome: TimeToEvent,
    linear: Linearised,
    gradient: ByArm[float],
    std_error: float,
) -> None:
    """Warn if other weights for drop-out or for deviating would clearly move the estimate."""
    if linear.followed is None or linear.martingales is None or not std_error > 0:
        return
    check = LeavingCheck(
        study=variance.study,
        matching=variance.matching,
        outcome=outcome,
        at=linear.at,
        arms=linear.followed,
        martingales=linear.martingales,
        gradient=gradient,
        std_error=std_error,
        clusters=None if variance.clusters is None else variance.clusters.codes,
    )
    _check_leaving(check)
    if outcome.censoring is None and not _can_use_history(outcome):
        _check_baseline_covariates(check)


def check_leaving_of_model(rows: AnalysisRows) -> None:
    """Run the checks of the weights for a Cox model or a log-rank test, on the marginal ratio."""
    outcome, matching = rows.outcome, rows.study.matching
    if not isinstance(outcome, TimeToEvent) or (outcome.plan is None and outcome.censoring is None):
        return
    try:
        linear = of_hazards(matching, outcome, None)
    except CalmatchError:
        # Without a finite ratio there is nothing to move, and the model has said so itself.
        return
    arms, parts = linear.followed, linear.martingales
    if arms is None or parts is None:
        return
    check_weights(weight_range(arms, None), None)
    influence, copies = np.zeros(matching.rows), rows.study.cohort.frequency
    for k, sign in zip(ARMS, (-1, 1), strict=True):
        influence[arms[k].rows] = sign * arms[k].weights * arms[k].direct_derivative(parts[k])
    clusters = None if rows.clusters is None else rows.clusters.codes
    _check_leaving(
        LeavingCheck(
            study=rows.study,
            matching=matching,
            outcome=outcome,
            at=None,
            arms=arms,
            martingales=parts,
            gradient=ByArm(-1.0, 1.0),
            std_error=_root_sum_of_squares(influence, clusters, copies),
            clusters=clusters,
            subject="the hazard ratio",
        )
    )


def check_weights(weights: WeightRange | None, at: float | None) -> None:
    """Warn when a few units stand for those who were censored."""
    if weights is None:
        return
    # Under covariates that change, a large cohort always has somebody with a small chance.
    matters = not weights.on_visits or weights.largest_share > _LARGE_SHARE / 10
    is_unlikely = at and weights.smallest_chance < _SMALL_CHANCE and matters
    if weights.largest_share > _LARGE_SHARE or is_unlikely:
        warn(
            OverlapWarning,
            f"The weights for censoring are extreme: they reach {weights.largest:.3g} times the "
            f"mean, and some units had a chance of {weights.smallest_chance:.2g} of still being "
            "followed. A few people then stand for many, and the interval may be wrong. End "
            "follow-up earlier, or see whether the result holds with cap=0.99.",
            limit="A few people stood for many who were censored, so the interval may be wrong.",
        )
