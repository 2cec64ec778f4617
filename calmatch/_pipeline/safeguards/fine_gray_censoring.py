"""Whether a Fine-Gray model is misled by arms that are censored at different rates.

Someone with a competing event at s stays at risk at t with the weight G(t) / G(s), where G is the
chance of not being censored (Fine and Gray 1999). The model has one G for both arms. An arm's risk
set is then too large by some factor, and the log hazard ratio is off by the difference between the
logs of the arms' factors, averaged over the events.
"""

import numpy as np

from calmatch._base.arrays import Floats, sum_by
from calmatch._base.by_arm import ARMS
from calmatch._base.errors import ModelWarning, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.risk_sets import ratio_or_zero

_INTERVALS, _LARGE_SHIFT = 64, 0.5


def _kept_at_risk(competing: Floats, censored: Floats, followed: Floats) -> Floats:
    """Return the weight with which earlier competing events are at risk in each interval."""
    staying, kept = 1 - ratio_or_zero(censored, followed), np.zeros(len(followed))
    for j in range(1, len(kept)):
        kept[j] = (kept[j - 1] + competing[j - 1]) * staying[j - 1]
    return kept


def check_censoring_by_arm(outcome: TimeToEvent, treated: np.ndarray, weights: Floats) -> None:
    """Warn if a censoring curve for each arm would move the treatment's coefficient."""
    event = outcome.values > 0
    if outcome.competing is None or not event.any():
        return
    cuts = np.quantile(outcome.time[event], np.linspace(0, 1, _INTERVALS + 1)[1:])
    intervals = cuts.searchsorted(outcome.time)

    def by_arm(values: Floats) -> Floats:
        return np.array([sum_by(intervals, values * (treated == k), len(cuts) + 1) for k in ARMS])

    events, competing = by_arm(weights * event), by_arm(weights * outcome.competing)
    censored = by_arm(weights * ~outcome.any_event())
    followed = np.cumsum(by_arm(weights)[:, ::-1], axis=1)[:, ::-1]
    both = censored.sum(axis=0), followed.sum(axis=0)
    used = followed + [_kept_at_risk(competing[k], *both) for k in ARMS]
    right = followed + [_kept_at_risk(competing[k], censored[k], followed[k]) for k in ARMS]

    def expected_of_treated(at_risk: Floats) -> Floats:
        return ratio_or_zero(at_risk[1], at_risk.sum(axis=0))

    share = expected_of_treated(used)
    score_bias = events.sum(axis=0) @ (expected_of_treated(right) - share)
    variance = np.sum((weights * event * (treated - share[intervals])) ** 2)
    if abs(score_bias) > _LARGE_SHIFT * np.sqrt(variance) > 0:
        warn(
            ModelWarning,
            "The arms are censored at different rates, but a Fine-Gray model has one censoring "
            "curve for both, as in R's finegray. That biases the treatment's effect by about "
            f"{abs(score_bias) / np.sqrt(variance):.1f} standard errors. Use estimate() with at=, "
            "or standardise() after a cause-specific Cox model.",
            limit="The arms were censored at different rates, which the Fine-Gray model did not "
            "allow for, so its estimate may be biased.",
        )
