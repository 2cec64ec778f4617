"""Each effect says whether its follow-up was cut short, and an option that did nothing says so."""

import numpy as np
import pytest

import calmatch
from tests.rows.cohorts import FORMULA, baseline


def _says(answer, words):
    return words in " ".join(answer.warnings)


def _stopping():
    data = baseline().assign(stop=lambda data: (data.t / 2).where(data.index % 3 == 0))
    return calmatch.weight(FORMULA, data)


@pytest.mark.parametrize("option", [{"deviation": "stop"}, {"period": (0, 4)}, {"censoring": True}])
def test_an_outcome_without_times_says_that_it_covers_all_the_follow_up(option):
    outcomes, sample = ["Surv(t, e)", {"outcome": "e", "person_time": "t"}], _stopping()
    warned = [
        text for text in sample.estimate_many(outcomes, **option).warnings if "no Surv" in text
    ]
    assert [text.split(" cannot")[0] for text in warned] == [f"e: {next(iter(option))}="]
    assert not _says(sample.estimate_many(outcomes), "no Surv")


def test_effects_of_starting_and_of_staying_on_are_told_apart():
    asked = [{}, {"deviation": "stop"}, {"deviation": "stop", "lag": 1}]
    table = _stopping().estimate_many([{"outcome": "Surv(t, e)"} | options for options in asked])
    assert "hazard ratio, censored at stop\n" in str(table.summary())
    assert "hazard ratio, censored 1 after stop\n" in str(table.summary())
    assert table.tidy().lag.tolist() == pytest.approx([np.nan, 0, 1], nan_ok=True)


@pytest.mark.parametrize(("lag", "warned"), [(30, True), (1, False)])
def test_a_lag_that_outlasts_all_follow_up(lag, warned):
    result = _stopping().estimate("Surv(t, e)", deviation="stop", lag=lag)
    assert _says(result, "nobody is censored") == warned
