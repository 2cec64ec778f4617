"""Effects on rare outcomes: at the edges, pooled, and adjusted."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from tests.support.data import simulate


def test_a_pooled_difference_with_few_events_is_the_mean_of_the_differences():
    data = simulate(300).eval("rare = index % 31 == 0")
    frames = [data.assign(x1=data.x1 + k * data.x2) for k in range(3)]
    fits = [calmatch.estimate("d ~ x1", own, "rare") for own in frames]
    assert all(any("Few events" in text for text in fit.warnings) for fit in fits)
    assert calmatch.pool(fits).estimate == pytest.approx(np.mean([own.estimate for own in fits]))


@pytest.mark.parametrize("flipped", [False, True])
def test_an_adjustment_that_removes_most_of_a_few_events_is_refused(flipped):
    # The controls' six events are all at x = 1, where almost no treated person is.
    x = np.r_[np.ones(2), np.zeros(198), np.ones(100), np.zeros(100)]
    events = np.isin(np.arange(400), [10, 11, 12, *range(200, 206)])
    data = pd.DataFrame({"d": np.arange(400) < 200, "x": x, "y": events != flipped})
    with pytest.raises(CalmatchError, match="Adjustment moves the control arm's risk"):
        calmatch.estimate("d ~ 1", data, "y", bias_adjust="x")


def test_a_ratio_is_infinite_only_when_the_other_arm_has_no_odds():
    data = simulate(200)
    every_control = data.assign(y=(data.d == 0) | (data.index % 2 == 0))
    assert calmatch.estimate("d ~ x1", every_control, "y", effect="odds_ratio").estimate == 0


def test_an_adjustment_that_few_events_cannot_support_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": np.arange(400) < 100, "z": rng.normal(size=400)})
    data["z"] -= 2 * data.d
    data["y"] = (data.index < 4) | (data.z > data.z.nlargest(6).iloc[-1])
    for effect in ("difference", "risk_ratio"):
        with pytest.raises(CalmatchError, match=r"control arm.s risk from 0\.0167 to -"):
            calmatch.estimate("d ~ 1", data, "y", effect=effect, bias_adjust="z")
