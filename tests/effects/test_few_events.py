import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import fisher_exact

import calmatch
from calmatch import BiasWarning, VarianceWarning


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
    assert (result.p_value < 0.05) == (not low <= (effect != "difference") <= high)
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
