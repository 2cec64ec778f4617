"""The number needed to treat."""

import math

import pytest

import calmatch
from tests.support.data import with_follow_up


def trial(treated_events, control_events, n=200):
    events = [k < count for count in (treated_events, control_events) for k in range(n)]
    data = {"d": [1] * n + [0] * n, "x": [0, 1] * n, "y": events}
    return calmatch.crude("d ~ x", data)


@pytest.mark.parametrize("effect", ["difference", "risk_ratio", "odds_ratio"])
def test_it_is_one_over_the_risk_difference_whatever_was_asked(effect):
    sample = trial(50, 90)
    low, high = sample.estimate("y").conf_int(0.9)
    needed = sample.estimate("y", effect=effect).number_needed_to_treat(0.9)
    assert needed == pytest.approx((5, "fewer", -1 / low, -1 / high, math.inf))


def test_an_interval_that_holds_no_effect_passes_through_infinity():
    result = trial(60, 50).estimate("y")
    low, high = result.conf_int()
    assert result.number_needed_to_treat() == pytest.approx(
        (20, "more", 1 / high, math.inf, -1 / low)
    )


@pytest.mark.parametrize("outcome", ["time", "Surv(time, died)"])
def test_it_needs_two_risks(outcome):
    with pytest.raises(calmatch.CalmatchError, match="needs two risks"):
        calmatch.estimate("d ~ x1", with_follow_up(100), outcome).number_needed_to_treat()
