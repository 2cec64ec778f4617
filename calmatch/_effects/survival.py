"""Risks and restricted means, by Aalen-Johansen; without competing events that is Kaplan-Meier.

At slot j, n is the weight at risk, h the hazard of the event, a that of any cause, S the chance
of no event so far, and F the risk. A unit's derivative of F(t) is the sum over j up to t of

    S(j - 1) / n * (its event - h) - (F(t) - F(j)) / (n (1 - a)) * (its event of any cause - a)

while it is at risk. The estimator is F(t) = sum over j up to t of S(j - 1) h (Aalen and Johansen
1978), and the restricted mean up to t is t less the integral of F.
"""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._base.cautions import Caution
from calmatch._base.errors import CalmatchError
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.linearised import Linearised, Tally, risk_tally
from calmatch._effects.means import arm_means
from calmatch._effects.reweighted import followed_arms
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._models.kaplan_meier import discrete_hazard, just_before, kaplan_meier
from calmatch._models.risk_sets import ratio_or_zero

FEW_HAD_ENTERED = "Few people had entered early on, so risks counted from then are unreliable."
# With fewer effective units at risk, the end of a curve rests on single people.
_FEW_AT_RISK = 10


class Incidence:
    """One weighted arm's cumulative incidence."""

    def __init__(self, arm: Followed, outcome: TimeToEvent) -> None:
        self.arm, self.risk_sets = arm, arm.risk_sets
        self.event, self.any_event = outcome.values[arm.rows], outcome.any_event()[arm.rows]
        at_risk = arm.at_risk
        self.hazard = ratio_or_zero(arm.of_events(self.event), at_risk)
        of_any_cause = arm.of_events(self.any_event)
        self.any_hazard = discrete_hazard(of_any_cause, at_risk)
        self.event_free = kaplan_meier(of_any_cause, at_risk)
        before = just_before(self.event_free)
        self.risk = np.minimum(np.cumsum(before * self.hazard), 1)
        # The two fractions of the formula above, the second without F(t) - F(j).
        self._direct = ratio_or_zero(before, at_risk)
        self._through_survival = ratio_or_zero(
            np.ones(len(at_risk)), at_risk * (1 - self.any_hazard)
        )

    @property
    def last_time(self) -> float:
        """The end of what is known: of follow-up, unless nobody is left without an event."""
        return (
            np.inf if self.event_free[-1] == 0 else float(self.arm.time[self.arm.weights > 0].max())
        )

    def _parts(self, direct: Floats, through_survival: Floats) -> Martingale:
        """Join each unit's two martingale terms, with these factors at each slot."""
        slots = self.arm.slots
        return Martingale(
            jumps=self.event * direct[slots] - self.any_event * through_survival[slots],
            expected=direct * self.hazard - through_survival * self.any_hazard,
        )

    def of_risk(self, time: float) -> Martingale:
        """Return the derivative of F(time) in each unit's weight."""
        slot = self.risk_sets.slot_at(time)
        counts = np.arange(len(self.risk)) <= slot
        later_risk = (self.risk[slot] - self.risk) * counts
        return self._parts(self._direct * counts, self._through_survival * later_risk)

    def _area_after(self, time: float) -> Floats:
        """Return the integral of F from each slot to `time`."""
        widths = np.diff(np.minimum(np.r_[self.risk_sets.times, time], time))
        return np.cumsum((self.risk * widths)[::-1])[::-1]

    def time_lost(self, time: float) -> float:
        """Return the integral of F up to `time`."""
        return float(self._area_after(time)[0])

    def of_time_kept(self, time: float) -> Martingale:
        """Return the derivative of the time that is not lost, which integrates that of -F."""
        remaining = np.maximum(time - self.risk_sets.times, 0)
        later_risk = self._area_after(time) - self.risk * remaining
        return self._parts(-self._direct * remaining, -self._through_survival * later_risk)

    def fixed_weight_errors(self) -> Floats:
        """Return the standard error of F at every slot, for independent units and fixed weights.

        A unit's derivative at t is A - F(t) B, where A and B stop changing once it has left.
        """
        arm = self.arm
        if not arm.is_plain:
            return self._greenwood_errors()
        first = self._direct, -self._through_survival * self.risk
        second = np.zeros(len(self.risk)), -self._through_survival
        a, b = arm.derivative(self._parts(*first)), arm.derivative(self._parts(*second))
        squares = arm.weights * arm.unit_weights
        aa, ab, bb = (
            np.cumsum(self.risk_sets.sum_by_slot(arm.rows, squares * v))
            for v in (a * a, a * b, b * b)
        )
        of_those_who_left = aa - 2 * self.risk * ab + self.risk**2 * bb
        a_so_far, b_so_far = (
            np.cumsum(direct * self.hazard - through * self.any_hazard)
            for direct, through in (first, second)
        )
        still_followed = np.r_[self.risk_sets.at_risk(arm.rows, squares)[1:], 0]
        return np.sqrt(
            np.maximum(
                of_those_who_left + still_followed * (a_so_far - self.risk * b_so_far) ** 2, 0
            )
        )

    def pseudo_values(self, value: float, parts: Martingale) -> Floats:
        """Return numbers whose weighted mean is `value`, and has this derivative."""
        weights, derivative = self.arm.weights, self.arm.derivative(parts)
        # The prior of a drop-out model leaves the derivative's mean a little off 0.
        return value + weights.sum() * derivative - weights @ derivative

    def tally(self, time: float) -> Tally:
        """Tally the risk among the units whose state at that time is known."""
        arm, risk = self.arm, float(self.risk[self.risk_sets.slot_at(time)])
        known = (arm.time >= time) | self.any_event
        if arm.entry is None:
            return risk_tally(risk, arm.effective_size(known))
        # Those who entered late were not there to have an early event, so they count for less.
        error = float(self.fixed_weight_errors()[self.risk_sets.slot_at(time)])
        size = arm.effective_size(known & (arm.entry < time))
        return risk_tally(risk, max(min(size, risk * (1 - risk) / error**2) if error else size, 1))

    def _greenwood_errors(self) -> Floats:
        """Approximate the errors by Greenwood's (1926) formula, which any weights allow.

        The variance of F is (1 - F)^2 times the sum of w^2 / (n (1 - a))^2 over the events so far.
        """
        arm = self.arm
        squares = arm.of_events(weighted(self.event * arm.unit_weights, arm.at_exit))
        return (1 - self.risk) * np.sqrt(np.cumsum(squares * self._through_survival**2))


def incidences(arms: ByArm[Followed], outcome: Outcome) -> ByArm[Incidence]:
    """Return both arms' curves."""
    assert isinstance(outcome, TimeToEvent)
    return ByArm(*(Incidence(arm, outcome) for arm in arms))


def require_follow_up(arms: ByArm[Incidence], time: float, argument: str) -> None:
    """Refuse a time about which an arm says nothing."""
    shortest = min(arms, key=lambda arm: arm.last_time)
    if time > shortest.last_time:
        raise CalmatchError(
            f"{argument}={time:g} is beyond the follow-up of the matched {shortest.arm.name} arm, "
            f"which ends at {shortest.last_time:g}. Pass an earlier time, in the unit of the data."
        )


def entry_cautions(curves: ByArm[Incidence], until: float) -> list[str]:
    """Warn of an event while few had entered: it moves the whole later curve."""
    cautions: list[str] = []
    for curve in (curve for curve in curves if curve.arm.entry is not None):
        arm, times = curve.arm, curve.risk_sets.times
        squares = curve.risk_sets.at_risk(arm.rows, arm.weights * arm.unit_weights)
        sizes = ratio_or_zero(arm.at_risk**2, squares)
        # An event of the other arm counts too: it shows that the time was not free of risk.
        has_events = (curves.control.any_hazard + curves.treated.any_hazard > 0) & (times <= until)
        early = np.flatnonzero(
            has_events & (sizes < _FEW_AT_RISK) & (times < times[sizes.argmax()])
        )
        if len(early):
            message = (
                f"The early risk sets are too small to trust: until {times[early[-1]]:g}, the "
                f"{arm.name} units at risk count as few as {sizes[early].min():.1f}, and an event "
                "among so few moves the whole curve. Start later, with period=, for the risk "
                "among those who are free of the event then."
            )
            cautions.append(Caution(message, limit=FEW_HAD_ENTERED))
    return cautions


def _cautions(curves: ByArm[Incidence], at: float) -> list[str]:
    require_follow_up(curves, at, "at")
    cautions = entry_cautions(curves, at)
    for arm in (curve.arm for curve in curves):
        entered = True if arm.entry is None else arm.entry < at
        if not np.any(entered & (arm.weights > 0)):
            raise CalmatchError(
                f"Nobody of the {arm.name} arm has entered by at={at:g}. Pass a later time."
            )
        if (size := arm.effective_size((arm.time >= at) & entered)) < _FEW_AT_RISK:
            cautions.append(
                f"Few remain at risk at {at:g}: the {arm.name} units then count as {size:.1f}, so "
                "the interval may be wrong. Choose an earlier time."
            )
    return cautions


def risk_pseudo_values(
    curves: ByArm[Incidence], rows: int, at: float, which: tuple[int, ...] = ARMS
) -> Floats:
    """Return each row's pseudo-value of its arm's risk."""
    values = np.zeros(rows)
    for curve in (curves[k] for k in which):
        risk = float(curve.risk[curve.risk_sets.slot_at(at)])
        values[curve.arm.rows] = curve.pseudo_values(risk, curve.of_risk(at))
    return values


def of_risks(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Return each arm's risk at a time."""
    assert at is not None
    arms = followed_arms(matching, outcome, at)
    curves = incidences(arms, outcome)
    return Linearised(
        cautions=_cautions(curves, at),
        means=arm_means(risk_pseudo_values(curves, matching.rows, at), matching),
        tallies=for_each_arm(lambda k: curves[k].tally(at)),
        followed=arms,
        at=at,
        martingales=for_each_arm(lambda k: curves[k].of_risk(at)),
    )


def of_restricted_means(matching: Matching, outcome: Outcome, at: float | None) -> Linearised:
    """Return each arm's mean time without the event, up to a time, from the start of any period."""
    assert at is not None
    assert isinstance(outcome, TimeToEvent)
    window = at - (outcome.period[0] if outcome.period else 0)
    arms, values = followed_arms(matching, outcome, at), np.zeros(matching.rows)
    curves = incidences(arms, outcome)
    cautions, parts = _cautions(curves, at), for_each_arm(lambda k: curves[k].of_time_kept(at))
    for k in ARMS:
        values[arms[k].rows] = curves[k].pseudo_values(window - curves[k].time_lost(at), parts[k])

    def share_lost(k: int) -> Tally:
        risk = curves[k].tally(at)
        return replace(risk, value=curves[k].time_lost(at) / window, events=risk.value * risk.size)

    return Linearised(
        means=arm_means(values, matching),
        tallies=for_each_arm(share_lost),
        multiplier=-window,
        cautions=cautions,
        followed=arms,
        at=at,
        martingales=parts,
    )
