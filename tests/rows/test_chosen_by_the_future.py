"""A subset may rest on what is known at time zero, and is warned if it rests on more."""

import numpy as np
import pytest

import calmatch
from tests.rows.cohorts import FORMULA, baseline, rollout

LATER = "known only during follow-up"


def _is_warned(answer):
    return any(LATER in text for text in answer.warnings)


@pytest.mark.parametrize(
    ("condition", "warned"),
    [("t < 8", True), ("t >= 1 | a == 0", True), ("t > 0", False), ("!is.na(t) & age > 50", False)],
)
def test_the_outcomes_time(condition, warned):
    sample = calmatch.weight(FORMULA, baseline())
    assert _is_warned(sample.subset(condition).estimate("Surv(t, e)")) == warned
    assert _is_warned(sample.regress("Surv(t, e) ~ a", subset=condition)) == warned


def test_never_stopping():
    data = baseline().assign(stopped=lambda data: (data.t / 2).where(data.index % 3 == 0))
    stayers = calmatch.weight(FORMULA, data).subset("is.na(stopped)")
    assert _is_warned(stayers.estimate("Surv(t, e)", deviation="stopped"))


@pytest.mark.parametrize(
    ("condition", "warned"),
    [
        ("treated == 1 | is.na(until_start)", True),
        ("follow_up < 90", True),
        ("time_zero < 60", False),
    ],
)
def test_the_times_of_entries(condition, warned):
    sample = calmatch.risk_set_match("vax ~ age", rollout(), ratio=2, seed=1)
    assert _is_warned(sample.regress("Surv(exit, died) ~ vax", subset=condition)) == warned


def test_a_second_outcome_leaves_out_its_prior_cases():
    data = rollout()
    onset = data.entry + np.ceil(np.random.default_rng(2).exponential(90, len(data)))
    data = data.assign(until=np.minimum(onset, data.exit), stroke=(onset <= data.exit) * 1)
    sample = calmatch.risk_set_match("vax ~ age", data, ratio=2, seed=1)
    with pytest.raises(calmatch.CalmatchError, match="not after time zero"):
        sample.estimate("Surv(until, stroke)")
    result = sample.subset("until > time_zero").estimate(
        "Surv(until, stroke)", effect="rate_ratio", crossover="ignore"
    )
    entries = sample.matched_data().query("until > time_zero")
    assert len(entries) < len(sample.matched_data())
    events, time = (
        (entries.weights * values).groupby(entries.treated).sum()
        for values in (entries.stroke, entries.until - entries.time_zero)
    )
    assert result.estimate == pytest.approx((events / time)[1] / (events / time)[0])
    assert not _is_warned(result)
