"""Branches of the variances and intervals that ordinary data do not reach."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._base.by_arm import ByArm
from calmatch._base.frozen import record_of
from calmatch._designs.radius import _random_half
from calmatch._variance.folds import between_folds
from tests.support.data import roll_out, simulate


def test_the_variance_between_folds_is_that_of_each_folds_adjustment():
    by_fold = np.array([[1.0, 0], [3, 0], [8, 3]])
    means = SimpleNamespace(
        adjustments=ByArm(SimpleNamespace(by_fold=by_fold), SimpleNamespace(by_fold=None)),
        imbalance_weights=lambda *_: np.array([2.0, -2]),
    )
    # The adjustments are 1, 3 and 5.
    found = between_folds(SimpleNamespace(target_size=2), means, ByArm(-3.0, 1.0))
    assert found == pytest.approx(9 * 8 / 3)


def test_tied_draws_still_give_exactly_a_half():
    draws = SimpleNamespace(runif=lambda _: np.array([0.5, 0.9, 0.1, 0.5, 0.5, 0.5]))
    half = _random_half(SimpleNamespace(frequency=None, size=6), draws)
    assert list(np.flatnonzero(half)) == [0, 2, 3]


def test_sensitivity_has_widths_around_a_radius_of_zero():
    data = simulate(400)
    exact = calmatch.Radius(0, scale="logit")
    widths = calmatch.estimate("d ~ b", data, "y", caliper=exact).sensitivity().width
    assert widths.min() >= 0
    assert widths.max() == pytest.approx(8 * 0.01)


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


def test_no_time_has_no_hazard_of_starting():
    timeline = record_of(calmatch.risk_set_match("began ~ x1", roll_out(), seed=1)).study.timeline
    assert not timeline.hazard_of_starting(0.0, np.arange(len(timeline.rows))).any()


def test_frequencies_make_the_tied_cells_that_repeated_rows_do():
    data = simulate(60).assign(count=3)
    # Each score is in both arms, and in one row of each.
    data = data.assign(d=data.index % 2, p=data.p[data.index // 2].to_numpy())
    repeated = data.loc[data.index.repeat(3)]
    errors = [
        calmatch.Match(own.y, own.d, own.p, caliper="adaptive", **options).std_error
        for own, options in ((data, {"weights": data["count"]}), (repeated, {}))
    ]
    assert errors[0] == pytest.approx(errors[1])


@pytest.mark.parametrize("name", ["bandwidth", "index_bandwidth"])
def test_a_bandwidth_must_be_positive(name):
    with pytest.raises(CalmatchError, match=f"^{name} must be"):
        calmatch.KernelVariance(**{name: -1})


def test_one_subgroup_with_an_estimate_has_no_test_of_heterogeneity():
    data = simulate(200).eval("part = d * (index < 40)")
    table = calmatch.radius_match("d ~ x1", data).estimate_many("y", by="part").tidy()
    assert table.estimate.notna().sum() == 2
    assert table.heterogeneity_statistic.isna().all()
