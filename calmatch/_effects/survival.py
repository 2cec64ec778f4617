"""Risks and restricted means, by Aalen-Johansen; without competing events that is Kaplan-Meier.

At slot j, n is the weight at risk, h the hazard of the event, a that of any cause, S the chance
of no event so far, and F the risk. A unit's derivative of F(t) is the sum over j up to t of

    S(j - 1) / n * (its event - h) - (F(t) - F(j)) / (n (1 - a)) * (its event of any cause - a)

while it is at risk.
"""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats, weighted
from calmatch._base.by_arm import ARM_NAMES, ARMS, ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._effects.linearised import Linearised, Tally, risk_tally
from calmatch._effects.means import arm_means
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import RiskSets, ratio_or_zero, risk_sets_of

# With fewer effective units at risk, the end of a curve rests on single people.
_FEW_AT_RISK = 10
# A hazard this close to 1 is 1 but for rounding.
_ALL = 1 - 1e-12


class Incidence:
    """One weighted arm's cumulative incidence."""

    def __init__(
        self, matching: Matching, k: int, outcome: TimeToEvent, risk_sets: RiskSets
    ) -> None:
        self.side, self.risk_sets, self.name = matching.arms[k], risk_sets, ARM_NAMES[k]
        rows = self.rows = self.side.arm.rows
        self.weights = weighted(self.side.weights(), self.side.arm.weights)
        self.time, self.slots = outcome.time[rows], risk_sets.slots[rows]
        self.event, self.any_event = outcome.values[rows], outcome.any_event()[rows]
        at_risk = risk_sets.at_risk(rows, self.weights)
        self.hazard = ratio_or_zero(risk_sets.sum_by_slot(rows, self.weights * self.event), at_risk)
        any_cause = ratio_or_zero(
            risk_sets.sum_by_slot(rows, self.weights * self.any_event), at_risk
        )
        self.any_hazard = np.where(any_cause > _ALL, 1.0, any_cause)
        self.event_free = np.cumprod(1 - self.any_hazard)
        before = np.r_[1, self.event_free[:-1]]
        self.risk = np.minimum(np.cumsum(before * self.hazard), 1)
        # The two fractions of the formula above, the second without F(t) - F(j).
        self._direct = ratio_or_zero(before, at_risk)
        self._through_survival = ratio_or_zero(
            np.ones(len(at_risk)), at_risk * (1 - self.any_hazard)
        )

    @property
    def last_time(self) -> float:
        """The end of what is known: of follow-up, unless nobody is left without an event."""
        return np.inf if self.event_free[-1] == 0 else float(self.time[self.weights > 0].max())

    def _derivative(self, direct: Floats, through_survival: Floats) -> Floats:
        """Sum each unit's two martingale terms, with these factors at each slot."""
        expected = direct * self.hazard - through_survival * self.any_hazard
        jumps = self.event * direct[self.slots] - self.any_event * through_survival[self.slots]
        return jumps - self.risk_sets.while_at_risk(self.rows, expected)

    def risk_derivative(self, time: float) -> Floats:
        """Return the derivative of F(time) in each unit's weight."""
        slot = self.risk_sets.slot_at(time)
        counts = np.arange(len(self.risk)) <= slot
        later_risk = (self.risk[slot] - self.risk) * counts
        return self._derivative(self._direct * counts, self._through_survival * later_risk)

    def _area_after(self, time: float) -> Floats:
        """Return the integral of F from each slot to `time`."""
        widths = np.diff(np.minimum(np.r_[self.risk_sets.times, time], time))
        return np.cumsum((self.risk * widths)[::-1])[::-1]

    def time_lost(self, time: float) -> float:
        """Return the integral of F up to `time`."""
        return float(self._area_after(time)[0])

    def time_lost_derivative(self, time: float) -> Floats:
        """Return its derivative in each unit's weight, which integrates that of F."""
        remaining = np.maximum(time - self.risk_sets.times, 0)
        later_risk = self._area_after(time) - self.risk * remaining
        return self._derivative(self._direct * remaining, self._through_survival * later_risk)

    def fixed_weight_errors(self) -> Floats:
        """Return the standard error of F at every slot, for independent units and fixed weights.

        A unit's derivative at t is A - F(t) B, where A and B stop changing once it has left.
        """
        first = self._direct, -self._through_survival * self.risk
        second = np.zeros(len(self.risk)), -self._through_survival
        a, b = self._derivative(*first), self._derivative(*second)
        squares = weighted(self.side.unit_weights() ** 2, self.side.arm.frequency)
        aa, ab, bb = (
            np.cumsum(self.risk_sets.sum_by_slot(self.rows, squares * v))
            for v in (a * a, a * b, b * b)
        )
        of_those_gone = aa - 2 * self.risk * ab + self.risk**2 * bb
        a_so_far, b_so_far = (
            np.cumsum(direct * self.hazard - through * self.any_hazard)
            for direct, through in (first, second)
        )
        still_followed = np.r_[self.risk_sets.at_risk(self.rows, squares)[1:], 0]
        return np.sqrt(
            np.maximum(of_those_gone + still_followed * (a_so_far - self.risk * b_so_far) ** 2, 0)
        )

    def pseudo_values(self, value: float, derivative: Floats) -> Floats:
        """Return numbers whose weighted mean is `value`, and has this derivative."""
        return value + self.weights.sum() * derivative

    def effective_size(self, among: np.ndarray) -> float:
        """Return Kish's size of some of the arm's units."""
        weights, total = self.side.unit_weights() * among, self.side.arm.sum_over_units
        return total(weights) ** 2 / total(weights**2) if weights.any() else 0.0

    def tally(self, time: float) -> Tally:
        """Tally the risk among the units whose state at that time is known."""
        known = (self.time >= time) | self.any_event
        return risk_tally(
            float(self.risk[self.risk_sets.slot_at(time)]), self.effective_size(known)
        )


def incidences(matching: Matching, outcome: Outcome) -> ByArm[Incidence]:
    """Return both arms' curves."""
    assert isinstance(outcome, TimeToEvent)
    risk_sets = risk_sets_of(outcome, matching.has_weight())
    return for_each_arm(lambda k: Incidence(matching, k, outcome, risk_sets))


def require_follow_up(arms: ByArm[Incidence], time: float, argument: str) -> None:
    """Refuse a time about which an arm says nothing."""
    shortest = min(arms, key=lambda arm: arm.last_time)
    if time > shortest.last_time:
        raise CalmatchError(
            f"{argument}={time:g} is beyond the follow-up of the matched {shortest.name} arm, "
            f"which ends at {shortest.last_time:g}. Pass an earlier time, in the unit of the data."
        )


def _cautions(arms: ByArm[Incidence], at: float) -> list[str]:
    require_follow_up(arms, at, "at")
    left = [(arm, arm.effective_size(arm.time >= at)) for arm in arms]
    return [
        f"Few remain at risk at {at:g}: the {arm.name} units then count as {size:.1f}, so the "
        "interval may be wrong. Choose an earlier time."
        for arm, size in left
        if size < _FEW_AT_RISK
    ]


def risk_pseudo_values(
    arms: ByArm[Incidence], rows: int, at: float, which: tuple[int, ...] = ARMS
) -> Floats:
    """Return each row's pseudo-value of its arm's risk."""
    values = np.zeros(rows)
    for arm in (arms[k] for k in which):
        risk = float(arm.risk[arm.risk_sets.slot_at(at)])
        values[arm.rows] = arm.pseudo_values(risk, arm.risk_derivative(at))
    return values


def of_risks(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Return each arm's risk at a time."""
    assert at is not None
    arms = incidences(matching, outcome)
    return Linearised(
        cautions=_cautions(arms, at),
        means=arm_means(risk_pseudo_values(arms, matching.rows, at), matching),
        tallies=for_each_arm(lambda k: arms[k].tally(at)),
    )


def of_restricted_means(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Return each arm's mean time without the event, up to a time."""
    assert at is not None
    arms, values = incidences(matching, outcome), np.zeros(matching.rows)
    cautions = _cautions(arms, at)
    for arm in arms:
        values[arm.rows] = arm.pseudo_values(at - arm.time_lost(at), -arm.time_lost_derivative(at))

    def share_lost(k: int) -> Tally:
        risk = arms[k].tally(at)
        return replace(risk, value=arms[k].time_lost(at) / at, events=risk.value * risk.size)

    return Linearised(
        means=arm_means(values, matching),
        tallies=for_each_arm(share_lost),
        multiplier=-at,
        cautions=cautions,
    )
