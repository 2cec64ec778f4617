"""Whether two rates differ merely because the arms were followed for different spans of time.

A rate averages the hazard over the time at risk. At slot j an arm has the weight n at risk, of
which a share G = n / S is still observed, where S is its chance of no event so far. Multiplying
its events d and its person-time by r = (the smaller G of both arms) / G gives both the same
follow-up. Under a constant hazard, that moves the log of a rate by chance alone, with the variance

    sum(squared weights of the events * (r / sum(r d) - 1 / sum(d))^2).
"""

import math

import numpy as np

from calmatch._base.arrays import Floats, weighted
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import BiasWarning, warn
from calmatch._effects.followed import Followed
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.kaplan_meier import just_before, kaplan_meier
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.interval_checks import LARGEST_BIAS

# In the shift's own standard errors (p < 0.01).
_CLEAR_SHIFT = 2.58


def _share_observed(arm: Followed, outcome: TimeToEvent) -> Floats:
    any_events = arm.of_events(outcome.any_event()[arm.rows])
    observed = ratio_or_zero(arm.at_risk, just_before(kaplan_meier(any_events, arm.at_risk)))
    return observed / observed.max()


def _shift(arm: Followed, outcome: TimeToEvent, factors: Floats) -> tuple[float, float]:
    """Return how far some factors on the slots move an arm's rate, and the variance of that."""
    start, end = outcome.period or (0.0, math.inf)
    time = arm.at_risk * np.diff(np.clip(arm.risk_sets.times, start, end), prepend=start)
    event = outcome.values[arm.rows]
    events = arm.of_events(event)
    if not (factors @ events > 0 and factors @ time > 0):
        return 0.0, 0.0
    rate = events.sum() / time.sum()
    squares = arm.of_events(weighted(event * arm.unit_weights, arm.at_exit))
    variance = rate**2 * squares @ (factors / (factors @ events) - 1 / events.sum()) ** 2
    return float(factors @ events / (factors @ time) - rate), float(variance)


def check_follow_up_of_rates(
    arms: ByArm[Followed], outcome: TimeToEvent, gradient: ByArm[float], std_error: float
) -> None:
    """Warn if giving both arms the same follow-up would clearly move a contrast of rates."""
    observed = [_share_observed(arm, outcome) for arm in arms]
    in_both = np.minimum(*observed)
    shift, variance = 0.0, 0.0
    for arm, share, slope in zip(arms, observed, gradient, strict=True):
        of_arm, variance_of_arm = _shift(arm, outcome, ratio_or_zero(in_both, share))
        shift, variance = shift + slope * of_arm, variance + slope**2 * variance_of_arm
    if abs(shift) > max(LARGEST_BIAS * std_error, _CLEAR_SHIFT * math.sqrt(variance)):
        warn(
            BiasWarning,
            "One arm was followed for longer, and the hazard changes over time, so these rates "
            "are averages over different spans. Weights for censoring do not undo that. Equal "
            f"follow-up would move the estimate by about {abs(shift) / std_error:.1f} standard "
            "errors. Report a risk with at=, a hazard ratio, or the rates in each period=.",
            limit="The arms were followed for different lengths of time while the hazard changed, "
            "so their rates are not comparable.",
        )
