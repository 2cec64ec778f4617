"""Entropy balancing, given weights, caps and refits. tests/reference has R's numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.special import expit

import calmatch
from calmatch import CalmatchError
from calmatch._designs.trimming import percentile
from tests.support import by_hand
from tests.support.data import simulate, with_follow_up
from tests.support.reading import facts

SCORE = "d ~ x1 + x2 + b"
DATA = with_follow_up(200)
CHANCE = smf.logit(SCORE, DATA).fit(disp=0).predict()
INVERSE = np.where(DATA.d == 1, 1 / CHANCE, 1 / (1 - CHANCE))


@settings(max_examples=10)
@given(seed=st.integers(0, 999), estimand=st.sampled_from(["ATT", "ATE", "ATC"]))
def test_entropy_weights_balance_exactly_and_are_log_linear(seed, estimand):
    data = simulate(200, seed).eval("dollars = 1e9 + 1e5 * x1")
    weights = calmatch.weight("d ~ dollars + I(x2^2) + b", data, estimand, method="entropy").weights
    columns = np.c_[np.ones(200), data.x1, data.x2**2, data.b]
    target = {"ATT": data.d == 1, "ATC": data.d == 0, "ATE": data.d >= 0}[estimand]
    for arm in (data.d == 0, data.d == 1):
        means = weights[arm] @ columns[arm] / arm.sum()
        np.testing.assert_allclose(means, columns[target].mean(axis=0), atol=1e-8)
        assert np.linalg.lstsq(columns[arm], np.log(weights[arm]), rcond=None)[1] < 1e-12


@pytest.mark.parametrize(
    ("outcome", "options"),
    [("y", {"bias_adjust": "I(x2^2)"}), ("Surv(time, died)", {"at": 3, "effect": "risk_ratio"})],
)
def test_entropys_influence_is_the_derivative_in_a_rows_weight(outcome, options):
    def fit(w):
        survey = calmatch.Survey("w")
        sample = calmatch.weight(SCORE, DATA.assign(w=w), "ATE", method="entropy", survey=survey)
        return sample.estimate(outcome, **options, check_model=False)

    result, scale = fit(1.0), np.log if "at" in options else float
    moved = [scale(fit(1 + 1e-6 * (DATA.index == k)).estimate) for k in range(3)]
    slopes = (np.array(moved) - scale(result.estimate)) / 1e-6
    assert list(result.influence[:3]) == pytest.approx(list(slopes), rel=1e-4)


def test_controls_of_a_level_that_no_treated_has_fade_out():
    level = np.where((DATA.d == 0) & (DATA.index < 30), "a", np.where(DATA.b, "b", "c"))
    weights = calmatch.weight("d ~ x1 + g", DATA.assign(g=level), method="entropy").weights
    alone = calmatch.weight("d ~ x1 + b", DATA[level != "a"], method="entropy")
    assert by_hand.mean_difference(DATA.y, DATA.d, weights) == pytest.approx(
        alone.estimate("y").estimate
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"z": DATA.x2 + 9 * DATA.d}, r"'z' would need a mean of \d"),
        ({"z": DATA.d * DATA.b}, "'z' would need a mean of 0.*run from 0"),
        ({"z": np.where(DATA.d * DATA.b, "a", DATA.site % 2)}, "none has 'z' = 'a'"),
        ({"z": DATA.x1 + 0.3 * DATA.d + 0.1 * DATA.b}, "means of '(x1|z)', '(x1|z)' at once"),
        ({"z": DATA.x1 + 0.3 * DATA.d}, "means of 'z' at once"),
    ],
)
def test_a_balance_that_no_weights_reach_names_its_cause(columns, message):
    with pytest.raises(CalmatchError, match=f"No weights can give the control rows.*{message}"):
        calmatch.weight("d ~ x1 + x2 + z", DATA.assign(**columns), method="entropy")


def test_entropy_balancing_is_told_of_a_missing_square():
    rng = np.random.RandomState(0)
    x = rng.normal(size=1500)
    d = rng.uniform(size=1500) < expit(-1 + 0.6 * x**2)
    data = pd.DataFrame({"x": x, "d": d, "y": x**2 + rng.normal(size=1500)})
    assert (
        "Add I(x^2)" in calmatch.weight("d ~ x", data, method="entropy").estimate("y").warnings[0]
    )


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.where(DATA.d == 1, 2, CHANCE / (1 - CHANCE)), "ATT, the average effect in the treated"),
        (np.where(DATA.d == 0, 1, 1 / CHANCE - 1), "ATC, the average effect in the controls"),
        (INVERSE, "ATE, the average effect in everyone as weighted by w"),
    ],
)
def test_given_weights_name_their_own_population(weights, words):
    sample = calmatch.weight("d ~ .", DATA[["d", "x1"]].assign(w=weights), given="w")
    np.testing.assert_allclose(sample.weights, weights)
    assert list(sample.balance().index) == ["x1"]
    shown = facts(sample.estimate(DATA.y).summary())
    assert shown["Estimand"] == words
    assert shown["Fit of the weights"].startswith("not allowed for")


def test_given_weights_of_another_estimand_or_that_do_not_balance():
    with pytest.warns(calmatch.DataWarning, match="Weights for the ATT are equal within"):
        calmatch.weight(SCORE, DATA, "ATT", given=INVERSE)
    with pytest.warns(calmatch.BiasWarning, match="The given weights leave an estimated bias"):
        calmatch.weight(SCORE, DATA, given="share").estimate("y")


def test_rows_of_weight_zero_are_counted_out_and_subgroups_keep_their_weights():
    data = DATA.assign(w=INVERSE * (DATA.index >= 10))
    sample = calmatch.weight(SCORE, data, "ATE", given="w")
    assert facts(sample.summary())["Estimand"].endswith("everyone with a positive weight")
    part = data[data.b == 1]
    assert sample.estimate_many("y", by="b").tidy().estimate[2] == pytest.approx(
        by_hand.mean_difference(part.y, part.d, part.w)
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "negative in 1 of 200"),
        (np.nan, "missing in 1 of 200"),
        (np.inf, "infinite in 1 of 200"),
    ],
)
def test_bad_given_weights(value, message):
    data = DATA.assign(w=np.where(DATA.index == 7, value, INVERSE))
    with pytest.raises(CalmatchError, match=f"'w' (is|are) {message} rows .first: row 7"):
        calmatch.weight(SCORE, data, given="w", missing="drop")


def test_a_cap_is_counted_drawn_and_shown_beside_the_estimate_without_it():
    sample, limit = calmatch.weight(SCORE, DATA, "ATE", cap=0.9), np.quantile(INVERSE, 0.9)
    shown = facts(sample.estimate("y").summary())
    assert (
        shown["Weights capped"] == f"at their 90th percentile ({limit:.2f}), which changed 20 rows"
    )
    assert float(shown["Without the cap"].split()[0]) == pytest.approx(
        by_hand.mean_difference(DATA.y, DATA.d, INVERSE), rel=1e-3
    )
    assert sample.weight_summary().capped["treated"] == np.sum((limit < INVERSE) & (DATA.d == 1))
    ax = sample.plot_weights(Figure().subplots())
    heights, edges, _ = ax.patches[1].get_data()
    controls = np.minimum(INVERSE, limit)[DATA.d == 0]
    np.testing.assert_allclose(-heights, 100 * np.histogram(controls, edges)[0] / len(controls))
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(limit)


def test_frequencies_count_in_every_quantile_and_share():
    options = {"stabilise": True, "cap": (0.1, 0.9), "trim_quantiles": 0.1, "refit": True}
    counted = calmatch.weight(SCORE, DATA, "ATE", weights="count", **options)
    repeated = calmatch.weight(SCORE, DATA.loc[DATA.index.repeat(DATA["count"])], "ATE", **options)
    pd.testing.assert_frame_equal(counted.weight_summary(), repeated.weight_summary())


@pytest.mark.parametrize("options", [{}, {"strata": 4}])
def test_a_refit_is_the_design_of_the_rows_that_are_left(options):
    kept = abs(CHANCE - 0.5) <= 0.25
    refitted = calmatch.weight(SCORE, DATA, "ATE", trim=0.25, refit=True, **options).estimate("y")
    alone = calmatch.weight(SCORE, DATA[kept], "ATE", **options).estimate("y")
    assert refitted.conf_int() == pytest.approx(alone.conf_int())
    assert f"the remaining {kept.sum()} rows" in facts(refitted.summary())["Score"]


def test_percentiles_in_words():
    shares = (0.01, 0.02, 0.025, 0.11, 0.93, 0.99)
    assert list(map(percentile, shares)) == ["1st", "2nd", "2.5th", "11th", "93rd", "99th"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cap": 10}, "cap must be an upper quantile"),
        ({"cap": 0.01}, "cap must be an upper quantile"),
        ({"cap": (1, 99)}, "cap must be an upper quantile"),
        ({"trim_quantiles": 0.99}, "trim_quantiles must be a quantile under 0.5"),
        ({"trim": 0.1, "trim_quantiles": 0.1}, "not both"),
        ({"refit": True}, "Pass trim="),
        ({"asymmetric": True, "trim": 0.1}, "needs trim_quantiles"),
        ({"stabilise": True}, 'stabilise= does not cover estimand="ATT"'),
        ({"cap": 0.99, "estimand": "ATM"}, 'cap= does not cover estimand="ATM"'),
        ({"cap": 0.99, "strata": 5}, "strata= does not cover cap="),
        ({"method": "entropy", "estimand": "ATO"}, 'does not cover estimand="ATO"'),
        ({"method": "entropy", "trim": 0.1}, 'method="entropy" does not cover trim='),
        ({"method": "ebal"}, "must be one of 'score', 'entropy'"),
        ({"given": "share", "link": "probit"}, "given= does not cover link="),
        ({"given": "x1"}, "'x1' is the weights"),
        ({"given": "count", "weights": "count"}, "cannot be the given weights too"),
        ({"given": 1.0 * DATA.d + 0 * DATA.y}, "is the treatment"),
        ({"given": DATA.d * DATA.share}, "is positive"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.weight(SCORE, DATA, **options)
