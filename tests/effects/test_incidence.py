"""Risks, restricted means and rates of weighted arms, against loops and numerical derivatives."""

import numpy as np
import pytest

from calmatch._effects import survival
from calmatch._effects.reweighted import followed_arms
from calmatch._effects.timed_rates import of_timed_rates
from calmatch._inputs.outcome import Crossover
from tests.effects.hand_made import close, followed_up, refused, slopes, with_weights

TREATED = np.arange(20) < 9
TIME = np.array([1.0, 2, 2, 3, 4, 4, 6, 7, 8, 0.5, 1, 2, 3, 3, 4, 5, 5, 6, 7, 9])
STATUS = np.array([1, 1, 2, 0, 1, 1, 1, 1, 0, 1, 0, 2, 1, 1, 0, 1, 2, 0, 1, 0])
ENTRY = np.array([0.0, 0, 1, 0, 2, 0, 0, 5.5, 0, 0, 0, 0, 2.5, 0, 0, 1, 0, 0, 0, 5])
UNIT = np.random.default_rng(0).uniform(0.3, 2, 20) * (np.arange(20) != 13)
COPIES = 1.0 + np.arange(20) % 3
WEIGHTS = UNIT * COPIES
MATCHING = with_weights(TREATED, UNIT, COPIES)
DAYS = np.arange(0, 8, 0.5)


def risks(weights, entry=None):
    """Return Aalen and Johansen's estimate on each of the days."""
    free, curve = 1, [0]
    for day in DAYS[1:]:
        at_risk = weights @ ((day <= TIME) & (entry is None or entry < day))
        curve.append(curve[-1] + free * (weights @ ((day == TIME) & (STATUS == 1))) / at_risk)
        free *= 1 - weights @ ((day == TIME) & (STATUS > 0)) / at_risk
    return np.array(curve)


def kish(among):
    return (WEIGHTS @ among) ** 2 / ((WEIGHTS * UNIT) @ among)


def greenwood(own, entry):
    squares = 0
    for day in DAYS[1:11]:
        leaving = own & (day == TIME)
        staying = WEIGHTS @ (own & (day <= TIME) & (entry < day) & ~(leaving & (STATUS > 0)))
        squares += (WEIGHTS * UNIT) @ (leaving & (STATUS == 1)) / staying**2
    return (1 - risks(WEIGHTS * own, entry)[10]) * np.sqrt(squares)


@pytest.mark.parametrize("entry", [None, ENTRY])
@pytest.mark.parametrize("k", [0, 1])
def test_the_risk_and_the_restricted_mean_at_day_five(entry, k):
    outcome, own = followed_up(TIME, STATUS, entry=entry), k == TREATED
    curve = risks(WEIGHTS * own, entry)
    derivatives = slopes(lambda w: risks(w * own, entry), WEIGHTS)[:, own]
    risk, lost, total = curve[10], curve[:10].sum() / 2, WEIGHTS @ own
    size = kish(own & ((TIME >= 5) | (STATUS > 0)) & (entry is None or entry < 5))
    if entry is not None:
        size = min(size, risk * (1 - risk) / greenwood(own, entry) ** 2)

    found = survival.of_risks(MATCHING, outcome, 5.0)
    assert found.means.values[k] == close(risk)
    assert found.means.outcome[own] == close(risk + total * derivatives[10], 1e-6)
    tally = found.tallies[k]
    assert [tally.value, tally.size, tally.events] == close(
        [risk, size, size * min(risk, 1 - risk)]
    )

    found = survival.of_restricted_means(MATCHING, outcome, 5.0)
    expected = 5 - lost - total * derivatives[:10].sum(axis=0) / 2
    assert found.means.outcome[own] == pytest.approx(expected, abs=1e-6)
    tally = found.tallies[k]
    assert [tally.value, tally.size, tally.events] == close([lost / 5, size, size * risk])
    assert found.multiplier == -5

    incidence = survival.incidences(found.followed, outcome)[k]
    errors = incidence.fixed_weight_errors()[incidence.risk_sets.slot_at(DAYS)]
    if entry is None:
        assert errors == close(np.sqrt(derivatives**2 @ (WEIGHTS * UNIT)[own]), 1e-6)
    else:
        assert errors[10] == close(greenwood(own, entry))


def curves_of(time, status, entry=None, weights=None):
    """Give both arms the same rows."""
    both = [None if v is None else np.tile(v, 2) * 1.0 for v in (time, status, entry, weights)]
    weights = np.ones(2 * len(time)) if weights is None else both[3]
    matching = with_weights(np.arange(2 * len(time)) >= len(time), weights)
    outcome = followed_up(both[0], both[1], entry=both[2])
    return survival.incidences(followed_arms(matching, outcome, None), outcome)


def test_a_curve_ends_with_its_follow_up_unless_everyone_had_the_event():
    survival.require_follow_up(curves_of([1, 2, 3], [1, 0, 1]), 99, "at")
    curves = curves_of([1, 2, 3, 7], [1, 1, 0, 0], weights=[1, 1, 0.5, 0])
    survival.require_follow_up(curves, 3, "at")
    with refused(
        "times=3.5 is beyond the follow-up of the matched control arm, which ends at 3. Pass an "
        "earlier time, in the unit of the data."
    ):
        survival.require_follow_up(curves, 3.5, "times")


def test_a_time_before_anyone_with_weight_has_entered_is_refused():
    curves = curves_of([5, 6, 7], [1, 0, 0], [2, 3, 0], [0.5, 1, 0])
    with refused("Nobody of the control arm has entered by at=2. Pass a later time."):
        survival._cautions(curves, 2)
    assert curves.control.tally(2).size == 1
    assert "then count as 1.0," in survival._cautions(curves, 2.5)[0]
    assert curves.control.tally(4).size == close(1.5**2 / 1.25)


@pytest.mark.parametrize("left", [9, 10])
def test_fewer_than_ten_at_risk_are_warned_of(left):
    curves = curves_of([1, 2, 3] + [4] * (left - 1), [1, 0, 0] + [0] * (left - 1))
    assert survival._cautions(curves, 3) == [
        f"Few remain at risk at 3: the {arm} units then count as 9.0, so the interval may be "
        "wrong. Choose an earlier time."
        for arm in ("control", "treated")
        if left == 9
    ]


@pytest.mark.parametrize(("until", "last"), [(0.5, None), (1, 1), (2, 2), (9, 2)])
def test_events_while_fewer_than_ten_had_entered_are_warned_of(until, last):
    # At the events, 4, 9, 10, 12 and 3 are at risk.
    time = [1, 2, 3, 4, *[4.5] * 8, 5, 6, 6]
    entry = np.repeat([0, 1.5, 2.5, 3.5], [4, 6, 2, 3])
    curves = curves_of(time, [1] * 4 + [0] * 8 + [1, 0, 0], entry, np.full(15, 0.5))
    assert survival.entry_cautions(curves, until) == [
        f"The early risk sets are too small to trust: until {last}, the {arm} units at risk count "
        "as few as 4.0, and an event among so few moves the whole curve. Start later, with "
        "period=, for the risk among those who are free of the event then."
        for arm in ("control", "treated")
        if last
    ]


def test_an_event_of_the_other_arm_shows_that_an_early_time_had_risk():
    time, entry = np.array([1.0, 3, 3, 3, 3]), np.array([0, 0, 0, 2, 2.0])
    outcome = followed_up(time, [1, 0, 0, 0, 1], entry=entry)
    for treated, name in [(np.arange(5) < 2, "control"), (np.arange(5) >= 2, "treated")]:
        arms = followed_arms(with_weights(treated, np.ones(5)), outcome, None)
        (caution,) = survival.entry_cautions(survival.incidences(arms, outcome), 3)
        assert f"until 1, the {name} units at risk count as few as 1.0," in caution


@pytest.mark.parametrize("entry", [None, ENTRY])
@pytest.mark.parametrize("period", [None, (1.5, 6.0)])
def test_a_rate_is_weighted_events_over_weighted_time(entry, period):
    outcome, (start, end) = followed_up(TIME, STATUS, entry=entry), period or (0, 99)
    found = of_timed_rates(MATCHING, outcome.within(period) if period else outcome, None)
    time = np.clip(TIME, start, end) - np.clip(0 if entry is None else entry, start, end)
    events = (STATUS == 1) & (start < TIME) & (end >= TIME)
    for k, own in enumerate([~TREATED, TREATED]):
        w, d, t = WEIGHTS[own], events[own], time[own]
        rate, size = w @ d / (w @ t), (w @ t) ** 2 / ((w * UNIT[own]) @ t)
        tally = found.tallies[k]
        assert [tally.value, tally.size, tally.events] == close([rate, size, rate * size])
        assert tally.is_rate
        assert found.means.outcome[own] == close(rate + w.sum() * (d - rate * t) / (w @ t))
        until = np.clip(found.followed[k].risk_sets.times, start, end)
        assert found.martingales[k].jumps == close(d / (w @ t))
        assert np.cumsum(found.martingales[k].expected) == close(rate * (until - start) / (w @ t))


def test_a_rate_needs_person_time_however_little():
    matching = with_weights(np.array([False, True]), np.ones(2))
    assert of_timed_rates(matching, followed_up([0.5, 0.25], [1, 1]), None).means.values == (2, 4)
    with refused(
        "The matched treated arm has no person-time in death. Check the times, and any period."
    ):
        of_timed_rates(matching, followed_up([3, 1], [1, 1]).within((2, 4)), None)


def test_a_treated_unit_loses_a_share_of_its_weight_with_each_control_who_starts():
    leaders, ends = np.array([0, 0, 1, 1, 1, 2]), np.array([2, np.inf, 1.5, 3, 3.5, 0.5])
    outcome = followed_up(
        [4, 5, 2, 1, 2, 3, 5],
        [1, 1, 1, 1, 1, 1, 0],
        crossover=Crossover("censor_pair", pairs=(leaders, ends)),
    )
    weights = np.array([2.0, 3, 5, 1, 1, 1, 1])
    arms = followed_arms(with_weights(np.arange(7) < 3, weights), outcome, None)
    # The share of each treated unit that is followed on days 1 to 5.
    shares = np.array([[1, 1, 1 / 2, 1 / 2, 0], [1, 2 / 3, 2 / 3, 0, 0], [0, 0, 0, 0, 0]])
    arm, values = arms.treated, np.arange(6.0)
    assert arms.control.is_plain
    assert not arm.is_plain
    assert arm.at_risk[1:] == close(weights[:3] @ shares)
    assert arm.exposure(values) == close(shares @ values[1:])
    assert arm.of_events(np.ones(3)) == close([0, 0, 0, 0, 1, 0])
    assert arm.time.tolist() == [4, 3.5, 0.5]
    assert arm.factors_at(2) == close(shares[:, 1])
    expected = [leaders, [0] * 6, [2, 4, 1.5, 3, 3.5, 0.5], [1 / 2] * 2 + [1 / 3] * 3 + [1]]
    assert np.array(arm.spells()) == close(expected)
    assert arms.control.factors_at(2).tolist() == [1] * 4
    assert arms.control.through_weights(np.ones(4)).tolist() == [0] * 4


def test_an_empty_risk_set_holds_no_rounding_error():
    curves = curves_of([1, 3, 4, 5], [1, 1, 1, 1], [0, 2, 2, 2], [0, 0.1, 0.2, 0.3])
    assert curves.control.arm.at_risk[:2].tolist() == [0, 0]
    assert curves.control.arm.at_risk[2:] == close([0.6, 0.5, 0.3])
    assert curves.control.arm.effective_size(np.arange(4) == 0) == 0
