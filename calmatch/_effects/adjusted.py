"""Adjustment of risks, restricted means and rates, by that of the numbers which stand for them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._effects.adjustment import Adjustment
from calmatch._effects.linearised import SMALLEST_RISK, Linearised, Tally, risk_tally
from calmatch._effects.means import arm_means
from calmatch._inputs.outcome import Counts, Outcome
from calmatch._matching.matching import Matching

# Fits each arm's prediction of some values, by regression or by a learner.
Adjuster = Callable[[Floats], ByArm[Adjustment]]


def with_adjustments(
    matching: Matching, plain: Linearised, adjustments: ByArm[Adjustment]
) -> Linearised:
    """Average a number or a 0/1 event again, under other adjustments."""
    means, tallies = arm_means(plain.means.outcome, matching, adjustments), plain.tallies
    if tallies is not None:
        tallies = ByArm(*map(risk_tally, means.values, (tally.size for tally in tallies)))
    return replace(plain, means=means, tallies=tallies)


def by_pseudo_values(
    matching: Matching, outcome: Outcome, plain: Linearised, adjust: Adjuster
) -> Linearised:
    """Adjust the pseudo-values. Given the covariates, their mean is the risk or restricted mean.

    A pseudo-value is the arm's estimate plus a person's influence (Andersen and Perme 2010).
    """
    assert plain.tallies is not None
    means = arm_means(plain.means.outcome, matching, adjust(plain.means.outcome))

    def moved(tally: Tally, before: float, after: float) -> Tally:
        value = float(np.clip(tally.value + (after - before) / plain.multiplier, 0, 1))
        return replace(tally, value=value if tally.value else 0.0)

    tallies = ByArm(*map(moved, plain.tallies, plain.means.values, means.values))
    return replace(plain, means=means, tallies=tallies)


def by_events_and_time(
    matching: Matching, outcome: Outcome, plain: Linearised, adjust: Adjuster
) -> Linearised:
    """Adjust each arm's mean events and mean person-time, and divide the one by the other."""
    assert isinstance(outcome, Counts)
    assert plain.tallies is not None
    of_events, of_time = adjust(outcome.values), adjust(outcome.time)
    events = arm_means(outcome.values, matching, of_events).values
    time = arm_means(outcome.time, matching, of_time).values
    if min(time) <= 0 or min(events) < -SMALLEST_RISK:
        raise CalmatchError(
            "Adjustment makes an arm's events or person-time negative. Leave out bias_adjust and "
            "flexible, or adjust for fewer terms."
        )
    rates = for_each_arm(lambda k: events[k] / time[k] if events[k] > SMALLEST_RISK else 0.0)
    pseudo_values = np.zeros(matching.rows)

    def combined(k: int) -> Adjustment:
        def residual(first: Floats, second: Floats) -> Floats:
            return (first - rates[k] * second) / time[k]

        rows, first, second = matching.arms[k].arm.rows, of_events[k], of_time[k]
        pseudo_values[rows] = rates[k] + residual(outcome.values[rows], outcome.time[rows])
        by_fold = None
        if first.by_fold is not None and second.by_fold is not None:
            by_fold = residual(first.by_fold, second.by_fold)
        return replace(
            first, prediction=residual(first.prediction, second.prediction), by_fold=by_fold
        )

    adjustments = for_each_arm(combined)
    tallies = ByArm(
        *(replace(tally, value=rate) for tally, rate in zip(plain.tallies, rates, strict=True))
    )
    return replace(plain, means=arm_means(pseudo_values, matching, adjustments), tallies=tallies)
