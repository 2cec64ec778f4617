import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError, VarianceWarning
from tests.support.data import with_follow_up
from tests.support.reading import facts

MODEL, SURV = "d ~ x1 + x2 + b", "Surv(time, died)"


@pytest.fixture(scope="module")
def data():
    return with_follow_up()


@pytest.fixture(scope="module")
def sample(data):
    codings = {
        "two": data.died + 1,
        "flag": data.died == 1,
        "word": data.died.map({0: "alive", 1: "dead"}),
        "negative": data.time - 0.05,
        "only_controls": data.died * (1 - data.d),
        "never": 0,
    }
    return calmatch.radius_match(MODEL, data.assign(**codings))


@pytest.mark.parametrize("status", ["two", "flag", "two == 2", "word == 'dead'", "event = died"])
def test_the_codings_that_r_reads(sample, status):
    assert sample.estimate(f"Surv(time, {status})").estimate == sample.estimate(SURV).estimate


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("Surv(negative, died)", {}, "negative"),
        (SURV, {"at": 50}, "beyond the follow-up"),
        ("Surv(time, cause)", {}, "event="),
        ("Surv(time, never)", {}, "event"),
        (SURV, {"effect": "rmst_difference"}, "needs a time"),
        (SURV, {"effect": "hazard_ratio", "at": 2}, "Leave at= out"),
        (SURV, {"flexible": True}, "does not cover flexible"),
        (SURV, {"bias_adjust": True}, "does not cover bias adjustment"),
        ("y", {"at": 2}, "at= needs"),
        ("y", {"person_time": "time"}, "'y'"),
        ("visits", {"person_time": "negative"}, "negative"),
        ("Surv(x1, died)", {}, "x1"),
    ],
)
def test_what_cannot_be_answered(sample, outcome, options, message):
    with pytest.raises(CalmatchError, match=message):
        sample.estimate(outcome, **options)


def test_an_arm_without_events_gets_a_one_sided_answer(sample):
    with pytest.warns(VarianceWarning, match="Few events"):
        result = sample.estimate("Surv(time, only_controls)")
    low, high = result.conf_int()
    assert (result.estimate, low) == (0, 0)
    assert 0 < high < 0.1


def test_few_at_risk_and_crossing_hazards_are_said(data, sample):
    with pytest.warns(VarianceWarning, match="Few remain at risk"):
        sample.estimate(SURV, at=7)
    assert not sample.estimate(SURV).warnings
    crossing = data.assign(time=np.where(data.d, 2 * (data.time / 2) ** 0.3, data.time), died=1)
    with pytest.warns(VarianceWarning, match="not proportional"):
        calmatch.estimate(MODEL, crossing, SURV)


def test_without_censoring_a_risk_is_that_of_a_0_1_outcome(data):
    data = data.assign(died=1, by_two=data.time <= 2)
    timed = calmatch.estimate(MODEL, data, SURV, at=2, effect="risk_ratio")
    plain = calmatch.estimate(MODEL, data, "by_two", effect="risk_ratio")
    assert timed.conf_int() == pytest.approx(plain.conf_int(), rel=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"at": 3}, {"at": 3, "effect": "rmst_difference"}], ids=str
)
def test_frequencies_equal_repeated_rows(data, options):
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    counted = calmatch.estimate(MODEL, data, "Surv(year, died)", weights="count", **options)
    listed = calmatch.estimate(MODEL, repeated, "Surv(year, died)", **options)
    assert counted.conf_int() == pytest.approx(listed.conf_int(), rel=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["time", "year"]), st.floats(0.1, 100))
def test_bands_hold_their_curve_and_the_unit_of_time_is_immaterial(seed, time, scale):
    data = with_follow_up(120, seed)
    result = calmatch.estimate("d ~ x1", data, f"Surv({time}, died)")
    for _, curve in result.curves().groupby("arm"):
        ordered = curve[["survival_low", "survival", "survival_high"]].to_numpy()
        assert (np.diff(np.c_[np.zeros(len(curve)), ordered, np.ones(len(curve))]) >= 0).all()
        assert curve["survival"].is_monotonic_decreasing
    rescaled = calmatch.estimate("d ~ x1", data, f"Surv({time} * {scale}, died)")
    assert rescaled.conf_int() == pytest.approx(result.conf_int())


def test_a_curve_and_the_risk_at_its_time_agree(data, sample):
    result = sample.estimate(SURV, at=3)
    curves, arms = result.curves(3), result.arm_means()
    np.testing.assert_allclose(curves[["risk", "std_error"]], arms[["estimate", "std_error"]])
    followed = data[(sample.weights > 0) & (data.time >= 3)]
    assert list(curves["at_risk"]) == [followed.d.sum(), (1 - followed.d).sum()]


def test_the_plot_shows_the_numbers_at_risk(data, sample):
    ax = sample.estimate(SURV).plot_curves()
    texts = [text.get_text() for text in ax.figure.findobj(lambda item: hasattr(item, "get_text"))]
    assert str(data.d.sum()) in texts
    assert str(((data.d == 1) & (data.time >= 4)).sum()) in texts


def test_the_summary_and_report_name_the_method(sample):
    result = sample.estimate("Surv(time, cause)", event=1)
    assert "Cause-specific hazard ratio" in facts(result.summary())
    assert "Aalen-Johansen" in result.report()
    assert "survival" not in result.curves()
    assert "Efron" in sample.estimate(SURV).report()


def test_e_values_of_hazard_and_rate_ratios(sample):
    hazard, rate = sample.estimate(SURV), sample.estimate("visits", person_time="time")
    root = np.sqrt(hazard.estimate)
    for result, ratio in (
        (hazard, (1 - 0.5**root) / (1 - 0.5 ** (1 / root))),
        (rate, rate.estimate),
    ):
        assert result.e_value == pytest.approx(1 / ratio + np.sqrt(1 / ratio * (1 / ratio - 1)))


@pytest.mark.parametrize("kind", ["nearest", "covariates", "pairs", "reused", "optimal"])
def test_every_kind_of_matching_gives_a_hazard_ratio(data, sample, kind):
    matched = {
        "nearest": lambda: calmatch.Match(Tr=data.d, X=data.p).matched_sample,
        "covariates": lambda: calmatch.Match(Tr=data.d, X=data[["x1", "x2"]]).matched_sample,
        "pairs": lambda: calmatch.matchit(MODEL, data, caliper=0.2),
        "reused": lambda: calmatch.matchit(MODEL, data, replace=True, ratio=2),
        "optimal": lambda: calmatch.matchit(MODEL, data, "optimal", caliper=0.2),
    }[kind]()
    result, radius = matched.estimate(SURV, data=data), sample.estimate(SURV)
    assert abs(np.log(result.estimate / radius.estimate)) < 2 * radius.std_error
    assert 0.7 < result.std_error / radius.std_error < 1.6


def test_pooling_with_barnard_and_rubins_degrees_of_freedom(data):
    rng = np.random.default_rng(0)
    copies = [data.assign(x2=data.x2 + rng.normal(0, 0.5, len(data))) for _ in range(4)]
    fits = [calmatch.estimate(MODEL, copy, SURV, cluster="ward") for copy in copies]
    logs = pd.Series([np.log(fit.estimate) for fit in fits])
    between = 1.25 * logs.var()
    total = np.mean([fit.std_error**2 for fit in fits]) + between
    rubin, observed = 3 / (between / total) ** 2, 40 / 42 * 39 * (1 - between / total)
    pooled = calmatch.pool(fits, df="barnard_rubin")
    assert (pooled.estimate, pooled.std_error**2) == pytest.approx((np.exp(logs.mean()), total))
    assert pooled.df == pytest.approx(1 / (1 / rubin + 1 / observed))
    assert calmatch.pool(fits, df="rubin").df == pytest.approx(rubin)


@pytest.mark.parametrize(("late_death", "median"), [(0, 4), (1, 32)])
def test_the_median_of_a_curve_that_rests_at_a_half_is_the_one_that_survfit_prints(
    late_death, median
):
    arm = pd.DataFrame({"t": [1, 2, 3, 4, 50, 60, 70, 100], "e": [1, 1, 1, 1, 0, late_death, 0, 0]})
    data = pd.concat([arm.assign(d=1), arm.assign(d=0)], ignore_index=True).assign(x=range(16))
    assert (
        list(calmatch.crude("d ~ x", data).estimate("Surv(t, e)").medians()["median"])
        == [median] * 2
    )
