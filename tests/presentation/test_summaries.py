"""Summaries and tidy rows, against values from the data and the weights."""

import math

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch import Radius
from tests.support.data import simulate
from tests.support.reading import facts

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@pytest.fixture(scope="module")
def pairs(data):
    return calmatch.matchit(MODEL, data, caliper=0.2)


@pytest.fixture
def result(sim):
    return calmatch.estimate("d ~ x1 + x2 + b", sim, "y", caliper=Radius(0.003))


def _means(data, column, weights):
    return [np.average(data[column][data.d == k], weights=weights[data.d == k]) for k in (1, 0)]


def test_a_conditional_summary_points_on_only_where_it_can(pairs):
    def text(family):
        return " ".join(str(pairs.regress("event ~ d + x1", family).summary()).split())

    assert "standardise() gives a marginal effect" in text("binomial")
    assert "standardise()" not in text("conditional_logistic")


def test_a_redundant_term_has_no_coefficient(pairs):
    lines = str(pairs.regress("y ~ d + x1 + I(2 * x1)").summary()).splitlines()
    assert [line.split()[-1] for line in lines if line.startswith("I(2")] == ["none"]


def test_tidy_and_the_summary_put_each_arm_in_its_place(sim, result):
    weights, row, read = result.weights, result.tidy().iloc[0], facts(result.summary(0.9))
    treated, control = _means(sim, "y", weights)
    kish = [weights[sim.d == k].sum() ** 2 / (weights[sim.d == k] ** 2).sum() for k in (1, 0)]
    sizes, used = (
        [(sim.d == k).sum() for k in (1, 0)],
        [(weights[sim.d == k] > 0).sum() for k in (1, 0)],
    )
    assert [row.mean_treated, row.mean_control] == pytest.approx([treated, control])
    assert list(result.arm_means().estimate) == pytest.approx([treated, control])
    assert [row.ess_treated, row.ess_control] == pytest.approx(kish)
    assert [row.n_treated, row.n_control, row.n_unmatched] == [*sizes, sizes[0] - used[0]]
    assert row.statistic == pytest.approx((treated - control) / row.std_error)
    low, high = stats.norm.interval(0.9, treated - control, row.std_error)
    assert read["90% interval"] == f"{low:#.4g} to {high:#.4g}"
    assert read["Arm means"] == f"{treated:.3f} treated, {control:.3f} control"
    assert read["Effective size"] == f"{kish[0]:.0f} treated, {kish[1]:.1f} control"
    assert read["Matched"] == f"{used[0]} treated, {used[1]} control"
    assert read["Without a match"] == f"{sizes[0] - used[0]} treated, 0 control"
    assert read["Estimand"].endswith("the treated with a match")
    counts = (
        np.abs(result.score.to_numpy()[sim.d == 1, None] - result.score.to_numpy()[sim.d == 0])
        <= 0.003
    ).sum(1)
    assert read["Matches per unit"] == f"min 0, median {np.median(counts):g}, max {counts.max()}"


def test_the_remaining_counts_and_words(sim):
    sim.loc[:4, "x1"] = np.nan
    options = {"estimand": "ATC", "unmatched": "zero", "common_support": True, "missing": "drop"}
    result = calmatch.estimate(
        "d ~ x1", sim, "event", effect="risk_ratio", caliper=Radius(0.005), **options
    )
    row, read, page = result.tidy().iloc[0], facts(result.summary()), result.report()
    scores = result.score.groupby(sim.d)
    inside = result.score.between(scores.min().max(), scores.max().min())
    assert (row.n_missing, row.n_trimmed, row.std_error_scale) == (5, 295 - inside.sum(), "log")
    p_value = 2 * stats.norm.sf(abs(math.log(row.estimate)) / row.std_error)
    assert float(read["p-value"]) == pytest.approx(p_value, rel=0.05)
    assert float(read["Leftover bias"]) == pytest.approx(row.leftover_bias, rel=0.05)
    assert read["Estimand"] == (
        "ATC, the average effect in the controls, except those removed for lack of common support"
    )
    assert "counted as having no effect" in page
    assert "were counted as zero effects" in page
    assert f"as much as {row.ess_treated:.0f} and {row.ess_control:.0f} equally" in page
    for arm in result.arm_means(0.8).itertuples():
        limits = stats.norm.interval(0.8, arm.estimate, arm.std_error)
        assert (arm.conf_low, arm.conf_high) == pytest.approx(limits)
