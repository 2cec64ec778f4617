"""Rates from a time to event, against the same events and person-time passed as counts."""

import numpy as np
import pytest

import calmatch
from tests.support.data import roll_out, with_follow_up


@pytest.mark.parametrize("effect", ["rate_ratio", "rate_difference"])
@pytest.mark.parametrize(("late", "period"), [(False, None), (False, (1, 3)), (True, (0.5, None))])
def test_rates_are_events_over_the_time_at_risk(effect, late, period):
    data = with_follow_up(600)
    start, end = (0, np.inf) if period is None else (period[0], period[1] or np.inf)
    data["entry"] = late * data.time * data.p1 * data.b
    data["events"] = data.died * (data.time > start) * (data.time <= end)
    data["at_risk"] = (data.time.clip(upper=end) - data.entry.clip(lower=start)).clip(lower=0)
    sample = calmatch.radius_match("d ~ x1 + x2", data)
    ours = sample.estimate(f"Surv({'entry, ' * late}time, died)", effect=effect, period=period)
    counted = sample.estimate("events", person_time="at_risk", effect=effect)
    weighted = data[["events", "at_risk"]].mul(sample.weights, axis=0).groupby(data.d).sum()
    assert list(ours.arm_means().estimate[::-1]) == pytest.approx(
        list(weighted.events / weighted.at_risk)
    )
    assert ours.conf_int() == pytest.approx(counted.conf_int())


@pytest.mark.parametrize("crossover", ["weight", "censor_pair"])
def test_after_risk_sets_the_time_counts_from_time_zero_under_the_crossover_rule(crossover):
    sample = calmatch.risk_set_match("began ~ x1 + x2", roll_out(), ratio=2)
    rows = sample.rows("Surv(exit, death)", crossover=crossover, period=(2, 12))
    events, time = (
        (rows.weights * values).groupby(rows.treated.to_numpy()).sum()
        for values in (rows.status, rows.exit - rows.entry)
    )
    result = sample.estimate(
        "Surv(exit, death)", effect="rate_ratio", crossover=crossover, period=(2, 12)
    )
    assert list(result.arm_means().estimate[::-1]) == pytest.approx(list(events / time))


def test_a_rate_takes_a_period_and_no_time():
    with pytest.raises(calmatch.CalmatchError, match="limit it with period="):
        calmatch.estimate(
            "d ~ x1", with_follow_up(100), "Surv(time, died)", effect="rate_ratio", at=2
        )
