"""Whether a Fine-Gray model is misled by its one curve of censoring for both arms."""

import numpy as np

from calmatch._base.arrays import Bools, Floats
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import ModelWarning, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.risk_sets import RiskSets, build_risk_sets, ratio_or_zero
from calmatch._models.subdistribution import subdistribution_sets, uncensored_before_exit
from calmatch._pipeline.interval_checks import LARGEST_BIAS
from calmatch._pipeline.models.prepare import Prepared

# The arms' censoring must differ at the 1% level.
_CLEAR = 2.58


def _log_rank_z(sets: RiskSets, cases: Floats, treated: Bools, at_risk: ByArm[Floats]) -> float:
    """Return sum of w (d - p) over the root of sum of w^2 p (1 - p), over the weighted `cases`.

    d is a case's arm, and p the treated's share of the weight at risk at its time.
    """
    share = ratio_or_zero(at_risk.treated, at_risk.treated + at_risk.control)[sets.slots]
    variance = cases**2 @ (share * (1 - share))
    return float(cases @ (treated - share) / np.sqrt(variance)) if variance > 0 else 0.0


def _censoring_differs(outcome: TimeToEvent, treated: Bools) -> bool:
    censored = ~outcome.any_event()
    sets = build_risk_sets(outcome.time, censored, np.ones(len(treated), dtype=bool))
    at_risk = for_each_arm(lambda k: sets.at_risk(None, treated == k))
    return abs(_log_rank_z(sets, censored * 1.0, treated, at_risk)) > _CLEAR


def _shift(outcome: TimeToEvent, treated: Bools, weights: Floats) -> float:
    """Return how far a curve G for each arm would move Gray's test, in standard errors."""
    assert outcome.competing is not None
    time, competing = outcome.time, outcome.competing
    sets = subdistribution_sets(time, outcome.values > 0, competing, None)
    uncensored = uncensored_before_exit(time, ~outcome.any_event(), treated * 1)

    def with_its_own_curve(k: int) -> Floats:
        rows = np.flatnonzero(treated == k)
        rows = rows[np.argsort(time[rows])]
        curve = np.r_[uncensored[rows], 0][time[rows].searchsorted(sets.times)]
        in_arm = weights * (treated == k)
        staying = sets.later.at_risk(None, in_arm * competing / uncensored)
        return RiskSets.at_risk(sets, None, in_arm) + curve * staying

    shared = for_each_arm(lambda k: sets.at_risk(None, weights * (treated == k)))
    cases, by_arm = weights * outcome.values, for_each_arm(with_its_own_curve)
    return abs(
        _log_rank_z(sets, cases, treated, by_arm) - _log_rank_z(sets, cases, treated, shared)
    )


def check_censoring_by_arm(model: Prepared) -> None:
    """Warn if the arms are clearly censored at different rates, and that moves the comparison."""
    outcome, treated = model.data.outcome, model.treated
    assert isinstance(outcome, TimeToEvent)
    if not _censoring_differs(outcome, treated):
        return
    if (shift := _shift(outcome, treated, model.data.weights)) > LARGEST_BIAS:
        warn(
            ModelWarning,
            "The arms are censored at different rates, but a Fine-Gray model has one curve of "
            f"censoring for both, as R's has. That moves their comparison by about {shift:.1f} "
            "standard errors. Use estimate() with at=, or a cause-specific Cox model.",
            limit="The Fine-Gray model assumes equal censoring in the arms, which did not hold.",
        )
