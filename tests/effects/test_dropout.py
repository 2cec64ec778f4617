"""Weights for drop-out, periods, late entry, and adjusted risks and rates."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import calmatch
from calmatch import CalmatchError
from tests.support import by_hand
from tests.support.data import roll_out, with_follow_up
from tests.support.reading import facts

SCORE, SURV = "d ~ x1 + x2", "Surv(time, died)"


def leaving(n, faster, seed=0):
    """No effect, but the sicker of the treated leave sooner."""
    rng = np.random.RandomState(seed)
    x1, x2 = rng.normal(size=(2, n))
    d = (rng.uniform(size=n) < expit(0.4 * x1 - 0.3)) * 1
    dies, lost = (
        rng.exponential(5 / np.exp(x1)),
        np.minimum(rng.exponential(5 / faster ** (d * x1)), 4),
    )
    return pd.DataFrame(
        {
            "x1": x1,
            "x2": x2,
            "d": d,
            "time": np.minimum(dies, lost),
            "died": (dies < lost) * 1,
            "true": dies,
        }
    )


def test_the_warning_names_the_remedy_and_the_remedy_works():
    data = leaving(12_000, 2)
    sample, truth = calmatch.radius_match(SCORE, data), (data.true[data.d == 1] <= 3).mean()
    with pytest.warns(calmatch.ModelWarning, match="censoring=True") as caught:
        plain = sample.estimate(SURV, at=3)
    fixed = sample.estimate(SURV, at=3, censoring=True)
    assert plain.arm_means().conf_high["treated"] < truth
    assert fixed.arm_means().estimate["treated"] == pytest.approx(truth, abs=0.01)
    said = float(re.search(r"about ([\d.]+) standard", str(caught[0].message))[1])
    assert said == pytest.approx((fixed.estimate - plain.estimate) / plain.std_error, rel=0.3)
    assert list(fixed.curves(3).risk) == pytest.approx(list(fixed.arm_means().estimate))
    assert (
        sample.estimate(SURV).conf_int()[1]
        < 1
        < sample.estimate(SURV, censoring="x1").conf_int()[1]
    )
    low, high = map(float, re.findall(r"[\d.]+", facts(fixed.summary())["Censoring weights"]))
    assert (low, high) == pytest.approx(
        tuple(fixed.tidy().loc[0, ["censoring_weight_min", "censoring_weight_max"]]), rel=6e-3
    )
    assert low < 1 < high
    unchecked = sample.estimate(SURV, at=3, check_model=False)
    assert (unchecked.warnings, unchecked.conf_int()) == ((), plain.conf_int())


def test_independent_censoring_raises_no_alarm_and_extreme_weights_do():
    assert calmatch.estimate(SCORE, leaving(4000, 1), SURV).warnings == ()
    with pytest.warns(calmatch.OverlapWarning, match="weights for censoring are extreme"):
        calmatch.estimate(
            SCORE, leaving(4000, 4).eval("died = died * (x2 > 1)"), SURV, at=3.9, censoring=True
        )


@pytest.mark.parametrize("options", [{}, {"at": 3}, {"at": 3, "effect": "rmst_difference"}])
@pytest.mark.parametrize("outcome", [SURV, "Surv(entry, time, died)"])
def test_the_influence_is_the_derivative_in_a_rows_weight(outcome, options, monkeypatch):
    monkeypatch.setattr("calmatch._effects.dropout.RIDGE", 0.0)
    data = leaving(200, 1.6).eval("entry = time * (x2 > 0.5) / 2")

    def fit(weights):
        crude = calmatch.radius_match(
            "d ~ 1", data.assign(w=weights), survey=calmatch.Survey("w")
        ).crude
        result = crude.estimate(outcome, censoring="x1", **options)
        return result, result.estimate if options else np.log(result.estimate)

    base, value = fit(1.0)
    slopes = [(fit(1 + 1e-5 * (data.index == k))[1] - value) / 1e-5 for k in range(6)]
    assert list(base.influence[:6]) == pytest.approx(slopes, abs=2e-5)


def test_frequencies_are_repeated_rows():
    data = leaving(400, 2).assign(count=np.arange(400) % 3 + 1)
    short = calmatch.estimate(SCORE, data, SURV, at=3, weights="count", censoring=True)
    long = calmatch.estimate(
        SCORE, data.loc[data.index.repeat(data["count"])], SURV, at=3, censoring=True
    )
    assert short.conf_int() == pytest.approx(long.conf_int())


def test_a_period_is_the_follow_up_of_those_who_reach_it():
    sample = calmatch.radius_match(SCORE, with_follow_up())
    rows = sample.matched_data().query("time > 1")
    ratio = sample.estimate(SURV, period=(1, 3))
    assert ratio.estimate == pytest.approx(
        by_hand.hazard_ratio(rows.time, rows.died * (rows.time <= 3), rows.d, rows.weights)
    )
    assert "Hazard ratio after 1 and up to 3" in ratio.summary()
    risks = [
        by_hand.risk(3, own.time, own.died, own.died, own.weights) for _, own in rows.groupby("d")
    ]
    assert sample.estimate(SURV, period=(1, 3), effect="risk_ratio").estimate == pytest.approx(
        risks[1] / risks[0]
    )
    assert ratio.curves().time.max() == 3
    for options in ({"period": (3, 1)}, {"period": (1, 3), "at": 4}, {"period": 2}):
        with pytest.raises(CalmatchError, match="period"):
            sample.estimate(SURV, **options)


def test_small_early_risk_sets_are_warned_of():
    data = with_follow_up().eval("entry = 1.0 * (index > 8)").query("time > entry")
    sample = calmatch.radius_match(
        SCORE,
        data.assign(
            time=data.time.mask(data.index == 0, 0.5), died=data.died.mask(data.index == 0, 1)
        ),
    )
    with pytest.warns(calmatch.VarianceWarning, match="early risk sets are too small.*period="):
        sample.estimate("Surv(entry, time, died)", at=3)
    assert (
        sample.estimate("Surv(entry, time, died)", at=3, period=(1, 3)).warnings == sample.warnings
    )


def test_without_censoring_an_adjusted_risk_is_that_of_the_event():
    data = leaving(600, 1).eval("early = true <= 3").assign(kept=lambda own: own.true.clip(upper=3))
    estimate = partial(calmatch.estimate, SCORE, data, bias_adjust=True)
    assert estimate("Surv(true)", at=3).conf_int() == pytest.approx(estimate("early").conf_int())
    mean = estimate("Surv(true)", at=3, effect="rmst_difference")
    assert mean.conf_int() == pytest.approx(estimate("kept").conf_int())
    with pytest.warns(calmatch.DataWarning, match="curves are without"):
        mean.curves(1)
    with pytest.raises(CalmatchError, match=r"bias adjustment.*at=.*rmst_difference"):
        estimate(SURV)


def test_an_adjusted_rate_is_predicted_events_over_predicted_time():
    sample = calmatch.radius_match(SCORE, with_follow_up())
    rows = sample.matched_data()
    controls, treated = rows[rows.d == 0], rows[rows.d == 1]
    events, time = (
        smf.wls(f"{y} ~ x1 + x2", controls, weights=controls.weights).fit().predict(treated).sum()
        for y in ("visits", "time")
    )
    found = sample.estimate("visits", person_time="time", bias_adjust=True)
    assert list(found.arm_means().estimate) == pytest.approx(
        [treated.visits.sum() / treated.time.sum(), events / time]
    )


def test_a_learner_mends_a_risk_under_a_wrong_score():
    rng = np.random.RandomState(0)
    x = rng.normal(size=4000)
    dies, lost = rng.exponential(5 / np.exp(0.6 * x**2)), rng.uniform(0, 9, 4000)
    data = pd.DataFrame(
        {
            "x": x,
            "d": rng.uniform(size=4000) < expit(0.6 * x**2 + 0.5 * x - 1),
            "time": np.minimum(dies, lost),
            "died": dies < lost,
        }
    )
    wrong = calmatch.weight("d ~ x", data, seed=1)
    assert wrong.estimate(SURV, at=2).conf_int()[0] > 0
    low, high = wrong.estimate(SURV, at=2, flexible=True).conf_int()
    assert low < 0 < high


@pytest.mark.parametrize("crossover", ["weight", "censor"])
def test_a_control_who_starts_has_not_dropped_out(crossover):
    data = roll_out()
    # Nobody leaves these data alive before every event is over.
    data["exit"] = data.exit.where(data.death == 1, 10 * data.exit.max())
    sample = calmatch.risk_set_match("began ~ x1 + x2", data, ratio=2)
    plain, weighted = (
        sample.estimate("Surv(exit, death)", at=12, crossover=crossover, censoring=terms)
        for terms in (False, "x1 + x2")
    )
    assert plain.follow_up().control["Started the treatment"] > 20
    assert weighted.estimate == pytest.approx(plain.estimate)
