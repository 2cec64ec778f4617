"""An outcome in the form of two weighted means, with a tally of its events."""

from dataclasses import dataclass, field

import numpy as np

from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._effects.adjustment import Adjustment, linear_adjustments
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.means import Means, arm_means, safe_centre
from calmatch._inputs.outcome import Counts, Outcome
from calmatch._matching.matching import Matching

# Below this, a risk is rounding error around zero.
SMALLEST_RISK = 1e-12


@dataclass(frozen=True, kw_only=True)
class Tally:
    """An arm's risk or rate, as if from `size` unweighted trials or units of person-time."""

    value: float
    size: float
    is_rate: bool
    # The effective number of units with the event, or of those without it if they are fewer.
    events: float


@dataclass(frozen=True, kw_only=True)
class Linearised:
    """The arms' quantities. A number has no `tallies`."""

    means: Means
    tallies: ByArm[Tally] | None = None
    # A difference of the quantities is this multiple of that of the tallies.
    multiplier: float = 1.0
    # What the user should know about this outcome before trusting the interval.
    cautions: list[str] = field(default_factory=list)
    # For a time to event: each arm, and the parts of the derivative of its quantity.
    followed: ByArm[Followed] | None = None
    martingales: ByArm[Martingale] | None = None
    # The time for which any weights that change were fitted.
    at: float | None = None


def risk_tally(risk: float, size: float) -> Tally:
    """Tally a risk, which adjustment or rounding may have taken outside 0 to 1."""
    value = 0.0 if risk < SMALLEST_RISK else 1.0 if risk > 1 - SMALLEST_RISK else risk
    return Tally(value=value, size=size, is_rate=False, events=size * min(value, 1 - value))


def adjustments_of(matching: Matching, outcome: Outcome) -> ByArm[Adjustment] | None:
    """Return the outcome's learned predictions, or else its regressions on any adjusters."""
    if (learned := outcome.predictions) is not None:
        centre = safe_centre(outcome.values, matching)
        by_fold = outcome.fold_predictions
        return for_each_arm(
            lambda k: Adjustment(
                prediction=learned[k] - centre, by_fold=by_fold[k] if by_fold else None
            )
        )
    if outcome.adjusters is None:
        return None
    return linear_adjustments(outcome.adjusters, matching, outcome.values)


def of_numbers(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Average a number or a 0/1 event, with any adjustment."""
    means = arm_means(outcome.values, matching, adjustments_of(matching, outcome))
    if not outcome.is_binary():
        return Linearised(means=means)
    sizes = for_each_arm(lambda k: matching.concentration(k).effective_size)
    return Linearised(
        means=means, tallies=for_each_arm(lambda k: risk_tally(means.values[k], sizes[k]))
    )


def of_rates(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Divide each arm's weighted events by its weighted person-time: r = sum(w d) / sum(w t).

    By the delta method, a unit's pseudo-value is r + (d - r t) over the arm's mean time.
    """
    assert isinstance(outcome, Counts)
    pseudo_values = np.zeros(matching.rows)

    def tally(k: int) -> Tally:
        side = matching.arms[k]
        events, time = outcome.values[side.arm.rows], outcome.time[side.arm.rows]
        weights, total = side.unit_weights(), side.arm.sum_over_units
        if not (person_time := total(weights * time)) > 0:
            raise CalmatchError(
                f"A matched arm has no person-time in {outcome.time_name!r}. Check it."
            )
        rate = total(weights * events) / person_time
        mean_time = person_time / total(weights)
        pseudo_values[side.arm.rows] = rate + (events - rate * time) / mean_time
        # One event weighs this much, on average.
        quantum = total(weights**2 * time) / person_time
        with_events = total(weights * (events > 0)) / quantum
        return Tally(value=rate, size=person_time / quantum, is_rate=True, events=with_events)

    tallies = for_each_arm(tally)
    return Linearised(means=arm_means(pseudo_values, matching), tallies=tallies)
