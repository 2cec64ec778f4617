"""Arms that are observed over different spans of time. The treatment does nothing here."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import calmatch
from tests.rows.cohorts import FORMULA, baseline


def _says(answer, words):
    return words in " ".join(answer.warnings)


def _people(rng, n):
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "a": (rng.random(n) < expit(0.4 * x)) * 1})


@pytest.mark.parametrize("effect", ["rate_ratio", "rate_difference"])
@pytest.mark.parametrize(
    ("power", "treated_stay", "warned"), [(2, 8, True), (1, 8, False), (2, 60, False)]
)
def test_rates_need_a_steady_hazard_or_equal_follow_up(effect, power, treated_stay, warned):
    data = _people(rng := np.random.default_rng(1), 3000)
    dies = 40 * rng.exponential(size=3000) ** power
    leaves = np.minimum(rng.exponential(np.where(data.a, treated_stay, 60)), 24)
    data = data.assign(time=np.minimum(dies, leaves), died=dies <= leaves)
    result = calmatch.weight("a ~ x", data).estimate("Surv(time, died)", effect=effect)
    assert _says(result, "One arm was followed for longer") == warned


def test_the_shift_of_rates_by_hand():
    # Of 400 in each arm, 200 die at time 1. The other treated leave then; one control dies at 4.
    data = pd.DataFrame({"a": np.repeat([1, 0], 400), "time": [1] * 600 + [4] * 200})
    data["died"] = ([1] * 200 + [0] * 200) + ([1] * 201 + [0] * 199)
    result = calmatch.crude("a ~ 1", data).estimate("Surv(time, died)", effect="rate_difference")
    # Up to time 1, the controls' rate is 200 / 400; over all their follow-up, 201 / 1,000.
    assert _says(result, f"about {(200 / 400 - 201 / 1000) / result.std_error:.1f} standard errors")


@pytest.mark.parametrize(
    ("treated_late", "prognosis", "warned"),
    [(0.85, 0.9, True), (0.15, 0.9, False), (0.85, 0, False)],
)
def test_late_entry_that_differs_by_arm(treated_late, prognosis, warned):
    data = _people(rng := np.random.default_rng(1), 2000)
    dies = rng.exponential(30 * np.exp(-prognosis * data.x))
    entry = rng.uniform(0, 30, 2000) * (rng.random(2000) < np.where(data.a, treated_late, 0.15))
    data = data.assign(entry=entry, exit=np.minimum(dies, 48), died=dies < 48).query("entry < exit")
    sample, outcome = calmatch.weight("a ~ x", data), "Surv(entry, exit, died)"
    words = "The arms enter at different times"
    for answer in (
        sample.estimate(outcome),
        sample.logrank(outcome),
        sample.regress(f"{outcome} ~ a"),
    ):
        assert _says(answer, words) == warned
    # Both remedies end the warning.
    assert not _says(sample.regress(f"{outcome} ~ a + x"), words)
    assert not _says(calmatch.weight("a ~ x + entry", data, "ATO").estimate(outcome), words)


def _halves():
    people = baseline().assign(pid=range(400), start=0.0)
    first, second = people.assign(t=people.t / 2, e=0), people.assign(start=people.t / 2)
    return people, pd.concat([first, second], ignore_index=True)


def test_intervals_that_overlap_or_repeat_their_event():
    people, halves = _halves()
    sample = calmatch.weight(FORMULA, people)

    def warnings(outcome, rows):
        return " ".join(sample.regress(f"{outcome} ~ a", data=rows, id="pid").warnings)

    right = warnings("Surv(start, t, e)", halves)
    assert "overlap in time" not in right
    assert "in every row" not in right
    assert "The rows of 400 people overlap" in warnings("Surv(t, e)", halves)
    repeated = pd.concat([halves, halves[:7]], ignore_index=True)
    assert "The rows of 7 people overlap" in warnings("Surv(start, t, e)", repeated)
    carried = halves.assign(e=np.tile(people.e, 2))
    assert f"All {people.e.sum()} people" in warnings("Surv(start, t, e)", carried)


def test_intervals_keep_the_warning_of_shared_sets():
    people, halves = _halves()
    sample = calmatch.matchit(FORMULA, people, replace=True)
    fit = sample.regress("Surv(start, t, e) ~ a + strata(subclass)", data=halves, id="pid")
    assert _says(fit, "ties those sets together")
    assert not _says(fit, "overlap in time")
