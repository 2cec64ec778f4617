"""Score-type limits where they meet restricted means, late entry and imputations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from calmatch._base.frozen import record_of
from calmatch._variance.few_events import linear_variance
from tests.support import by_hand

Z = stats.norm.isf(0.025)


def everyone(events, size=100, **columns):
    """Two equal arms, with so many events in the controls and in the treated."""
    place = np.tile(np.arange(size), 2)
    d = np.repeat([0, 1], size)
    data = pd.DataFrame({"d": d, "y": place < np.array(events)[d], **columns})
    return calmatch.radius_match("d ~ 1", data).crude


def test_the_variance_of_a_log_odds_ratio_is_woolfs():
    interval = record_of(everyone((3, 7)).estimate("y", effect="odds_ratio")).interval
    assert linear_variance(interval) == pytest.approx(1 / 3 + 1 / 97 + 1 / 7 + 1 / 93)


def test_the_implied_error_rebuilds_the_width():
    result = everyone((3, 7)).estimate("y", effect="risk_ratio")
    width = np.log(result.conf_int()[1] / result.conf_int()[0])
    assert 2 * Z * record_of(result).interval.implied_error == pytest.approx(width)


def test_a_restricted_mean_with_few_events_scales_with_the_unit_of_time():
    def limits(unit):
        time = np.where(np.arange(200) % 100 < 7, 1 + np.arange(200) % 3, 10) * unit
        options = {"at": 5 * unit, "effect": "rmst_difference"}
        result = everyone((3, 7), time=time).estimate("Surv(time, y)", **options)
        assert any("Few events" in text for text in result.warnings)
        return np.array(result.conf_int())

    np.testing.assert_allclose(limits(12), 12 * limits(1))


def test_late_entrants_do_not_make_an_early_risk_precise():
    # In each arm 4 of the 20 early people die before the other 80 enter.
    place = np.arange(200) % 100
    sample = everyone((4, 4), entry=(place >= 20) * 2, time=np.where(place < 4, 1, 9))
    result = sample.estimate("Surv(entry, time, y)", at=5)
    for arm in record_of(result).interval.arms:
        assert arm.value == pytest.approx(0.2)
        assert 15 < arm.size <= 20
    assert list(result.curves([0, 1, 3]).at_risk) == [20, 20, 96] * 2


def test_a_pooled_band_is_wilsons_on_the_pooled_error(cohort):
    frames = [cohort.assign(age=cohort.age + k * cohort.wt71 / 9) for k in range(3)]
    samples = calmatch.radius_match("qsmk ~ age", frames)
    pooled = samples.estimate("Surv(months, death)")
    each = pd.concat([own.estimate("Surv(months, death)").curves(100) for own in samples.samples])
    each, row = each.query("arm == 'control'"), pooled.curves(100).iloc[1]
    df = 2 * (row.std_error**2 / (4 / 3 * each.risk.var())) ** 2
    size = row.risk * (1 - row.risk) / row.std_error**2
    wanted = [by_hand.wilson(row.risk, size, z) for z in stats.t.ppf([0.025, 0.975], df)]
    assert [row.risk_low, row.risk_high] == pytest.approx(wanted)
