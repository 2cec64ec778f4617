"""Table 2's figures for a few weighted people, worked out by hand."""

import math

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._pipeline import described
from calmatch._pipeline.described import Ending, arm_figures, horizon_of
from tests.support.thresholds import Stub, timed

# The first seven are the treated. A status of 2 competes.
DATA = pd.DataFrame({
    "d": [1] * 7 + [0] * 3, "x": range(10), "w": [1, 2, 0.5, 3, 1, 2, 0, 1, 1, 1],
    "s": [0, 0, 0, 3, 0, 6.5, 0, 0, 0, 0], "t": [1, 2.5, 4, 6, 6, 9, 5, 3, 7, 9],
    "e": [1, 2, 0, 1, 0, 0, 1, 1, 1, 0],
})  # fmt: skip


@pytest.fixture(scope="module")
def sample():
    return calmatch.weight("d ~ x", DATA, given="w")


@pytest.mark.parametrize(
    ("outcome", "options", "people", "events", "time", "rate"),
    [
        ("Surv(t, e)", {}, 6, 2, 28.5, 4 / (1 + 5 + 2 + 18 + 6 + 18)),
        ("Surv(s, t, e)", {}, 6, 2, 19, 4 / (1 + 5 + 2 + 9 + 6 + 5)),
        ("Surv(s, t, e)", {"at": 5}, 5, 1, 14.5, 1 / (1 + 5 + 2 + 6 + 5)),
        ("Surv(s, t, e)", {"period": (1, 6)}, 4, 1, 12.5, 3 / (3 + 1.5 + 9 + 5)),
    ],
)
def test_people_events_time_and_rate(sample, outcome, options, people, events, time, rate):
    result = sample.estimate(outcome, event=1, check_model=False, **options)
    arm = arm_figures([result._record], 5).treated
    assert (arm.people.value, arm.events, arm.time, arm.rate) == pytest.approx(
        (people, events, time, rate)
    )


def test_the_risk_its_events_and_the_median_follow_up(sample):
    found = [sample.estimate("Surv(t, e)", event=1, check_model=False)._record]
    early, late = (arm_figures(found, horizon).treated for horizon in (5, 6))
    assert (early.value, late.value) == pytest.approx((1 / 9.5, 1 / 9.5 + 6.5 / 9.5 * 3 / 6))
    assert (early.events_by_horizon.value, late.events_by_horizon.value) == (1, 2)
    # Censoring takes the reverse curve to 3/4 at 4, to 1/2 at 6, and to 0 at 9.
    assert late.median_follow_up == 7.5
    assert math.isnan(arm_figures(found, 9.5).treated.value)
    assert math.isnan(arm_figures(found, None).treated.time)


def test_follow_up_counts_from_entry_and_by_frequency():
    arm = Stub(time=np.array([5.0, 5, 9, 7]), entry=np.array([4.0, 0, 1, 0]))
    assert described._reverse_median(arm, np.array([1, 3, 1, 0]), np.ones(4, bool)) == 5
    assert described._reverse_median(arm, np.array([3, 1, 1, 0]), np.ones(4, bool)) == 1


def test_why_each_row_left():
    rows = np.arange(8)
    outcome = timed(
        [2, 2, 2, 2, 2, 5, 6, 5], [1, 0, 0, 0, 0, 0, 1, 1], competing=rows == 1, lost=rows == 4,
        deviation=Stub(ended=rows == 2), crossover=Stub(rule="weight"),
    )  # fmt: skip
    endings = described._endings(outcome, Stub(rows=rows, time=outcome.time, at_exit=None), 5)
    assert {ending: rows[flags].tolist() for ending, flags in endings.items()} == {
        Ending.COMPETING: [1], Ending.DEVIATED: [2], Ending.CROSSED_OVER: [3], Ending.LOST: [4],
        Ending.COMPLETED: [5, 6],
    }  # fmt: skip


@pytest.mark.parametrize(
    ("times", "period", "wanted"),
    [
        (np.arange(1, 31) * 1.1119, None, 23.3),
        (np.arange(1, 8) * 0.11119, None, 0.444),
        (np.arange(1, 31) * 100.0, (0, 1239), 1230),
        (np.full(3, 0.29), None, 0.29),
        (np.zeros(3), None, 0),
    ],
)
def test_the_horizon_is_where_ten_or_half_remain_to_three_digits(
    times, period, wanted, monkeypatch
):
    monkeypatch.setattr(described, "Effect", Stub)
    arms = [Stub(time=np.r_[k * times, 1e9], weights=np.r_[0.5 + 0 * times, 0]) for k in (2, 1)]
    analysis = Stub(linear=Stub(followed=arms), request=Stub(at=None, period=period))
    sample = Stub(study=Stub(cohort=Stub(people=None)))
    assert horizon_of(Stub(analysis=analysis, sample=sample)) == pytest.approx(wanted)


def test_counts_have_their_rate_and_a_number_its_mean(sample):
    arm = arm_figures([sample.estimate("e", person_time="t", check_model=False)._record], 1).treated
    assert (arm.events, arm.time, arm.rate) == pytest.approx((4, 28.5, 8 / 50))
    assert arm.outcomes[0].value == 3
    arm = arm_figures([sample.estimate("t", check_model=False)._record], 1).treated
    assert (arm.people.value, arm.value) == pytest.approx((6, 50 / 9.5))


@pytest.mark.parametrize(
    ("weights", "frequency", "wanted"),
    [
        ([0.2, 0.2, 0, 3, 3], None, False),
        ([1e-12, 2e-12, 0, 3, 3], None, True),
        ([1, 1, 1, 0.5, 0.2], None, True),
        ([1, 2, 0, 3, 6], np.array([1, 2, 1, 1, 2]), False),
    ],
)
def test_weights_matter_only_if_they_differ_within_an_arm(weights, frequency, wanted):
    cohort = Stub(treated=np.arange(5) < 3, frequency=frequency)
    study = Stub(matching=Stub(row_weights=lambda: np.array(weights)), cohort=cohort)
    assert described.is_weighted(study, None) == wanted
