"""The marginal hazard ratio: a weighted Cox model on the treatment alone, with Efron's ties.

The likelihood is that of `_models/two_arms.py`. A unit's influence on the log ratio is its score
residual over the information (Lin and Wei 1989; Binder 1992, for weights).
"""

import math
from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats, in_threads, sum_by, weighted
from calmatch._base.by_arm import ARMS, CONTROL, TREATED, ByArm, for_each_arm
from calmatch._base.cautions import Caution
from calmatch._base.errors import CalmatchError
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.linearised import Linearised, Tally
from calmatch._effects.means import arm_means
from calmatch._effects.reweighted import followed_arms
from calmatch._inputs.outcome import Outcome
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._models.two_arms import timed_steps

# Hazards are clearly not proportional if the log ratio drifts by this much over the events,
# and by this many standard errors (p < 0.005).
_LARGE_DRIFT, _CLEAR_DRIFT = 0.4, 2.8


class _Model:
    """The risk sets of a matching. Only times at which both arms are at risk inform the ratio."""

    def __init__(self, arms: ByArm[Followed], outcome: Outcome) -> None:
        self.arms, self.risk_sets = arms, arms.control.risk_sets
        self.at_risk = for_each_arm(lambda k: arms[k].at_risk)
        shared = (self.at_risk.control > 0) & (self.at_risk.treated > 0)
        self.event = for_each_arm(lambda k: outcome.values[arms[k].rows] * shared[arms[k].slots])
        self.events = for_each_arm(lambda k: arms[k].of_events(self.event[k]))
        rows, tied = np.zeros((2, len(shared)))
        for arm, event in zip(arms, self.event, strict=True):
            counted = event * (weighted(arm.weights, arm.at_exit) > 0)
            rows += self.risk_sets.sum_by_slot(arm.rows, counted)
            tied += self.risk_sets.sum_by_slot(arm.rows, weighted(counted, arm.frequency))
        self.steps = timed_steps(self.at_risk, self.events, rows, tied)

    def _by_slot(self, values: Floats) -> Floats:
        return sum_by(self.steps.slots, values, len(self.risk_sets.times))

    def residuals(self, log_ratio: float, emphasis: Floats | None = None) -> ByArm[Martingale]:
        """Return each unit's score residual; `emphasis` weighs each slot's part in it."""
        steps, ratio = self.steps, math.exp(log_ratio)
        share = steps.treated_share(log_ratio)
        baseline = steps.weights / (steps.at_risk.control + ratio * steps.at_risk.treated)
        # A unit of weight 0 can have its event in a slot without steps.
        plain = ratio_or_zero(
            ratio * self.at_risk.treated, self.at_risk.control + ratio * self.at_risk.treated
        )
        step_counts = self._by_slot(np.ones(len(share)))
        mean_share = np.where(
            step_counts > 0, ratio_or_zero(self._by_slot(share), step_counts), plain
        )

        def of_arm(k: int) -> Martingale:
            expected = (k - share) * baseline * ratio**k
            whole = weighted(self._by_slot(expected), emphasis)
            # A unit with the event is only partly at risk in the steps of its own slot.
            jump = weighted(k - mean_share + self._by_slot(expected * steps.fractions), emphasis)
            return Martingale(self.event[k] * jump[self.arms[k].slots], whole)

        return for_each_arm(of_arm)

    def tallies(self, share: Floats) -> ByArm[Tally]:
        """Tally events against exposure to the baseline hazard, whose quotient is the ratio."""
        steps = self.steps
        chance = ByArm(1 - share, share)
        # With no event in an arm, the other arm alone sets the baseline.
        leading = TREATED if not self.events.control.any() else CONTROL
        baseline = steps.weights * chance[leading] / steps.at_risk[leading]
        by_slot = self._by_slot(baseline)

        def tally(k: int) -> Tally:
            arm, exposure = self.arms[k], float(baseline @ steps.at_risk[k])
            exposed = arm.weights * arm.exposure(by_slot)
            quantum, events = (
                float(exposed @ arm.unit_weights / exposed.sum()),
                float(self.events[k].sum()),
            )
            return Tally(
                value=events / exposure,
                size=exposure / quantum,
                is_rate=True,
                events=events / quantum,
            )

        return for_each_arm(tally)

    def drift_cautions(self, log_ratio: float) -> list[str]:
        """Test for a log ratio that changes in a straight line with the share of events so far."""
        steps, share = self.steps, self.steps.treated_share(log_ratio)
        information = steps.information(share)
        progress = np.cumsum(self.events.control + self.events.treated) / steps.weights.sum()
        progress -= information @ progress[steps.slots] / information.sum()
        spread = information @ progress[steps.slots] ** 2
        score = progress @ (self.events.treated - self._by_slot(steps.weights * share))
        if not abs(score) > _LARGE_DRIFT * spread > 0:
            return []
        variance = sum(
            arm.weights * arm.unit_weights @ arm.derivative(parts) ** 2
            for arm, parts in zip(self.arms, self.residuals(log_ratio, progress), strict=True)
        )
        if score**2 < _CLEAR_DRIFT**2 * variance:
            return []
        message = (
            f"The hazards are not proportional: the ratio {'rises' if score > 0 else 'falls'} over "
            f"time (z = {abs(score) / math.sqrt(variance):.1f}), so its value depends on the "
            "length of follow-up. Look at the curves, and report a risk difference with at= or "
            'effect="rmst_difference".'
        )
        limit = (
            "The hazard ratio changed over time, so it is an average that depends on the length "
            "of follow-up."
        )
        return [Caution(message, limit=limit)]


def of_hazards(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Return the log hazard ratio as the treated arm's quantity, and 0 as the controls'."""
    arms = followed_arms(matching, outcome, None)
    model, values = _Model(arms, outcome), np.zeros(matching.rows)
    events = for_each_arm(lambda k: float(model.events[k].sum()))
    if not any(events):
        raise CalmatchError(
            f"{outcome.name} has no event while both matched arms are at risk, so there is no "
            "hazard ratio. Check the status, or ask for a risk difference with at=."
        )
    if not all(events):
        share = np.full(len(model.steps.slots), float(events.treated > 0))
        return Linearised(
            means=arm_means(values, matching), tallies=model.tallies(share), followed=arms
        )
    log_ratio = model.steps.solve(events.treated)
    share, residuals = model.steps.treated_share(log_ratio), model.residuals(log_ratio)
    information, quantities = model.steps.information(share).sum(), ByArm(0.0, log_ratio)
    # The controls' quantity is subtracted, so their derivative changes its sign.
    scales = ByArm(-1 / information, 1 / information)
    parts = for_each_arm(lambda k: Martingale(*(scales[k] * part for part in residuals[k])))
    derivatives = in_threads(lambda k: arms[k].derivative(parts[k]), ARMS, matching.rows)
    for k in ARMS:
        values[arms[k].rows] = quantities[k] + arms[k].weights.sum() * derivatives[k]
    # An arm's derivatives need not average to 0, but the contrast is the same.
    means = replace(arm_means(values, matching), centre=0.0, centred=quantities)
    return Linearised(
        means=means,
        tallies=model.tallies(share),
        cautions=model.drift_cautions(log_ratio),
        followed=arms,
        martingales=parts,
    )
