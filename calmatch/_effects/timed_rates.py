"""Each arm's rate from a time to event: its weighted events over its weighted person-time.

With weights w, and factors f on them that may change over time, the rate is

    r = sum(w f d) / T,  where T = sum(w f t),

and d and t are the events and the time of each stretch of constant weight, within any period. A
unit's derivative is the sum over its stretches of f (d - r t) / T. No Poisson variance is assumed.
"""

import math
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, sum_by, weighted
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.linearised import Linearised, Tally
from calmatch._effects.means import arm_means
from calmatch._effects.reweighted import followed_arms
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import ratio_or_zero


class _Rate(NamedTuple):
    tally: Tally
    derivative: Floats
    # The same with each slot standing for the time since the last, which the checks work with.
    by_slot: Martingale


def _rate(arm: Followed, outcome: TimeToEvent) -> _Rate:
    start, end = outcome.period or (0.0, math.inf)
    spells, size = arm.spells(), len(arm.rows)
    entered = start if arm.entry is None else np.maximum(arm.entry[spells.places], start)
    times = np.maximum(np.minimum(spells.exit, end) - np.maximum(spells.entry, entered), 0)
    weights = arm.weights[spells.places] * spells.factors
    if not (person_time := float(weights @ times)) > 0:
        raise CalmatchError(
            f"The matched {arm.name} arm has no person-time in {outcome.name}. Check the times, "
            "and any period."
        )
    event = outcome.values[arm.rows]
    events = weighted(event, arm.at_exit)
    rate = float(arm.weights @ events) / person_time
    derivative = (events - rate * sum_by(spells.places, spells.factors * times, size)) / person_time
    if outcome.censoring is not None or outcome.adherence is not None:
        last = np.zeros(size, dtype=np.intp)
        last[spells.places] = np.arange(len(times))
        influence = -rate * weights * times
        influence[last] += arm.weights * events
        derivative += ratio_or_zero(arm.through_weights(influence / person_time), arm.weights)
    # One event weighs this much, on average.
    quantum = float(weights * times @ (arm.unit_weights[spells.places] * spells.factors))
    quantum /= person_time
    effective_time = person_time / quantum
    widths = np.diff(np.clip(arm.risk_sets.times, start, end), prepend=start)
    return _Rate(
        Tally(value=rate, size=effective_time, is_rate=True, events=rate * effective_time),
        derivative,
        Martingale(event / person_time, rate * widths / person_time),
    )


def of_timed_rates(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Return each arm's rate."""
    assert isinstance(outcome, TimeToEvent)
    arms, pseudo_values = followed_arms(matching, outcome, None), np.zeros(matching.rows)
    rates = [_rate(arm, outcome) for arm in arms]
    for arm, (tally, derivative, _) in zip(arms, rates, strict=True):
        centred = arm.weights.sum() * derivative - arm.weights @ derivative
        pseudo_values[arm.rows] = tally.value + centred
    return Linearised(
        means=arm_means(pseudo_values, matching),
        tallies=ByArm(*(rate.tally for rate in rates)),
        followed=arms,
        martingales=ByArm(*(rate.by_slot for rate in rates)),
    )
