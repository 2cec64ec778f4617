"""The number needed to treat."""

import math

import numpy as np
import pandas as pd
import pytest

import calmatch


def _trial(treated_events, control_events, size=200):
    events = np.r_[np.arange(size) < treated_events, np.arange(size) < control_events] * 1
    return pd.DataFrame({"d": np.repeat([1, 0], size), "event": events, "time": 2 - events})


def _limits(treated, control, size=200):
    error = math.sqrt((treated * (1 - treated) + control * (1 - control)) / size * 400 / 399)
    return treated - control - 1.959964 * error, treated - control + 1.959964 * error


def test_a_clear_benefit():
    row = calmatch.crude("d ~ 1", _trial(40, 80)).estimate("event").number_needed_to_treat()
    low, high = _limits(0.2, 0.4)
    assert row.direction == "fewer"
    assert [row.estimate, row.conf_low, row.conf_high] == pytest.approx([5, -1 / low, -1 / high])
    assert row.opposite == math.inf


def test_an_interval_that_allows_benefit_and_harm():
    row = calmatch.crude("d ~ 1", _trial(64, 60)).estimate("event").number_needed_to_treat()
    low, high = _limits(0.32, 0.3)
    assert (row.direction, row.conf_high) == ("more", math.inf)
    assert [row.estimate, row.conf_low, row.opposite] == pytest.approx([50, 1 / high, -1 / low])


def test_any_difference_in_risks_has_one_and_nothing_else():
    data = _trial(40, 80)
    sample = calmatch.crude("d ~ 1", data)
    for result in (
        sample.estimate("Surv(time, event)", at=1.5),
        sample.regress("event ~ d", "binomial").standardise(),
        sample.estimate("event", effect="risk_ratio"),
    ):
        assert result.number_needed_to_treat().estimate == pytest.approx(5)
    for result in (
        sample.estimate("I(time * 3)"),
        sample.estimate("Surv(time, event)", at=1.5, effect="rmst_difference"),
        sample.regress("event ~ d + offset(log(time))", "poisson").standardise(),
    ):
        with pytest.raises(calmatch.CalmatchError, match="needs two risks"):
            result.number_needed_to_treat()
