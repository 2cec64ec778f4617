import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import fisher_exact, norm

import calmatch
from calmatch import BiasWarning, VarianceWarning
from tests.support import by_hand
from tests.support.reading import facts


def _trial(treated_events, treated, control_events, controls):
    events = [np.arange(treated) < treated_events, np.arange(controls) < control_events]
    return pd.DataFrame({"d": np.repeat([1, 0], [treated, controls]), "y": np.concatenate(events)})


@pytest.mark.parametrize("effect", ["difference", "risk_ratio", "odds_ratio"])
def test_no_events_in_213_against_20_in_3787_is_no_finding(effect):
    with pytest.warns(VarianceWarning, match="Few events"):
        result = calmatch.estimate("d ~ 1", _trial(0, 213, 20, 3787), "y", effect=effect)
    low, high = result.conf_int()
    assert fisher_exact([[0, 213], [20, 3767]]).pvalue > result.p_value > 0.2
    assert low < (effect != "difference") < high
    # Wilson's upper limit for no events is z^2 / (n + z^2).
    limits = result.arm_means().loc["treated", ["conf_low", "conf_high"]]
    assert list(limits) == pytest.approx([0, 3.841459 / (213 + 3.841459)])


@settings(max_examples=40)
@given(
    st.integers(0, 14),
    st.integers(1, 39),
    st.sampled_from(["difference", "risk_ratio", "odds_ratio"]),
    st.booleans(),
)
def test_the_p_value_is_where_the_interval_meets_no_effect(own, others, effect, flipped):
    data = _trial(own, 60, others, 200)
    result = calmatch.estimate("d ~ 1", data.assign(y=data.y ^ flipped), "y", effect=effect)
    low, high = result.conf_int()
    assert low <= result.estimate <= high
    if result.p_value > 1e-6 and result.p_value < 0.999:
        at_p = result.conf_int(1 - result.p_value)
        assert min(abs(limit - (effect != "difference")) for limit in at_p) < 1e-6
    risks = result.arm_means()[["conf_low", "conf_high"]].to_numpy()
    assert 0 <= risks.min() <= risks.max() <= 1


def test_pairs_from_arms_of_equal_size_are_said_to_be_poor():
    rng = np.random.default_rng(0)
    d = np.repeat([1, 0], 500)
    x = rng.normal(0.6 * d)
    y = d + x + rng.normal(size=1000)
    with pytest.warns(BiasWarning, match="Poor matches"):
        result = calmatch.Match(y, d, x, replace=False, distance_tolerance=0)
    assert result.est == pytest.approx(y[d == 1].mean() - y[d == 0].mean())
    assert not calmatch.Match(y, d, x).warnings


def test_one_treated_unit_has_no_valid_interval(sim):
    with pytest.warns(VarianceWarning, match="rests on 1 matched"):
        calmatch.Match(sim.y, sim.index == 0, sim.x1)


def _wilson(events, size, z):
    """The risk and its limits. The one nearer the edge moves out by half an event."""
    low, high = (events - 0.5, events) if 2 * events <= size else (events, events + 0.5)
    return events / size, by_hand.wilson(low / size, size, -z), by_hand.wilson(high / size, size, z)


def _poisson(events, time, z):
    limits = [
        c + z**2 / 2 + s * z * np.sqrt(c + z**2 / 4) for c, s in ((events - 0.5, -1), (events, 1))
    ]
    return events / time, limits[0] / time, limits[1] / time


def _recovered(treated, control, is_ratio):
    """Solve for the effects at which treated - effect * control just reaches 0."""
    (a, a_low, a_high), (b, b_low, b_high) = treated, control
    if not is_ratio:
        return a - b - np.hypot(a - a_low, b_high - b), a - b + np.hypot(a_high - a, b - b_low)
    return (
        brentq(lambda r: a - r * b - np.hypot(a - a_low, r * (b_high - b)), 0, a / b, xtol=1e-14),
        brentq(lambda r: a - r * b + np.hypot(a_high - a, r * (b - b_low)), a / b, 1e4, xtol=1e-14),
    )


@pytest.mark.parametrize("effect", ["difference", "risk_ratio", "odds_ratio"])
@pytest.mark.parametrize("counts", [(3, 60, 20, 200), (55, 60, 150, 200), (14, 100, 40, 100)])
def test_the_interval_is_newcombes_or_donner_and_zous(effect, counts):
    result = calmatch.estimate("d ~ 1", _trial(*counts), "y", effect=effect, variance="robust")
    # The robust error is the binomial one times the root of n / (n - 1).
    rows = counts[1] + counts[3]
    z = norm.ppf(0.95) * np.sqrt(rows / (rows - 1))
    arms = np.array([_wilson(*counts[:2], z), _wilson(*counts[2:], z)])
    assert list(result.arm_means(0.9).loc["treated", ["conf_low", "conf_high"]]) == pytest.approx(
        arms[0, 1:]
    )
    arms = arms / (1 - arms) if effect == "odds_ratio" else arms
    assert result.conf_int(0.9) == pytest.approx(_recovered(*arms, effect != "difference"))


@pytest.mark.parametrize("effect", ["rate_ratio", "rate_difference"])
def test_few_events_in_person_time_get_poisson_score_limits(effect):
    data = _trial(4, 80, 12, 120).assign(time=2.5)
    result = calmatch.estimate(
        "d ~ 1", data, "y", effect=effect, person_time="time", variance="robust"
    )
    # The robust error is below the Poisson one, and is trusted by events / (events + 10).
    robust = (4 * (1 - 4 / 80) / 200**2 + 12 * (1 - 12 / 120) / 300**2) * 200 / 199
    shortfall = np.sqrt(robust / (4 / 200**2 + 12 / 300**2)) - 1
    z = norm.ppf(0.975) * (1 + shortfall * 4 / 14)
    wanted = _recovered(_poisson(4, 200, z), _poisson(12, 300, z), effect == "rate_ratio")
    assert result.conf_int() == pytest.approx(wanted)
    assert "they count as 4.0 among the treated and 12.0 among the controls" in result.warnings[0]


def test_a_hazard_ratio_with_few_events_is_near_the_rate_ratio():
    data = _trial(4, 800, 12, 1200)
    data["time"] = np.where(data.y, np.random.default_rng(0).random(2000), 1.0)
    hazard = calmatch.estimate("d ~ 1", data, "Surv(time, y)")
    rate = calmatch.estimate("d ~ 1", data, "y", person_time="time")
    assert hazard.conf_int() == pytest.approx(rate.conf_int(), rel=0.01)


def test_fifteen_events_are_enough_for_the_usual_interval():
    for events, is_few in ((14, True), (16, False)):
        result = calmatch.estimate("d ~ 1", _trial(events, 100, 40, 100), "y")
        assert ("Interval" in facts(result.summary())) == is_few
