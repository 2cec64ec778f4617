"""weight(), strata and compare()."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

import calmatch
from calmatch import CalmatchError
from tests.support import by_hand
from tests.support.data import NHEFS, simulate
from tests.support.reading import facts

SCORE = "d ~ x1 + x2 + b"
TILTS = {
    "ATE": lambda p: 1 + 0 * p,
    "ATT": lambda p: p,
    "ATC": lambda p: 1 - p,
    "ATO": lambda p: p * (1 - p),
}


def test_the_textbooks_effect_of_quitting(nhefs):
    sample = calmatch.weight(NHEFS, nhefs, "ATE")
    assert sample.estimate("wt82_71").estimate == pytest.approx(3.440535, abs=5e-7)
    assert sample.regress("wt82_71 ~ qsmk").tidy().std_error[1] == pytest.approx(
        0.5258294, abs=5e-8
    )
    assert sample.warnings == ()


@pytest.mark.parametrize("estimand", TILTS)
@pytest.mark.parametrize(("link", "trim"), [("logit", None), ("probit", None), ("logit", 0.3)])
def test_the_error_is_the_numerical_sandwich(estimand, link, trim):
    data = simulate(400)
    result = calmatch.weight(SCORE, data, estimand, trim=trim, link=link).estimate("y")
    x, d, y = np.c_[np.ones(400), data[["x1", "x2", "b"]]], data.d.to_numpy(), data.y.to_numpy()
    distribution, kept = (
        stats.norm if link == "probit" else stats.logistic,
        (abs(result.score - 0.5) <= 0.5 - (trim or 0)).to_numpy(),
    )

    def equations(theta):
        p = distribution.cdf(x @ theta[:4])
        h = TILTS[estimand](p) * kept
        slopes = (d - p) * distribution.pdf(x @ theta[:4]) / (p * (1 - p))
        return np.c_[
            x * slopes[:, None], h * d / p * (y - theta[4]), h * (1 - d) / (1 - p) * (y - theta[5])
        ]

    theta = np.r_[result.score_coefficients, result.arm_means().estimate]
    np.testing.assert_allclose(equations(theta).sum(axis=0), 0, atol=1e-7)
    bread = np.array(
        [(equations(theta + h) - equations(theta - h)).sum(axis=0) / 2e-6 for h in 1e-6 * np.eye(6)]
    ).T
    influence = np.linalg.solve(bread, equations(theta).T)
    assert result.std_error == pytest.approx(np.linalg.norm(influence[4] - influence[5]), rel=1e-6)


@pytest.mark.parametrize("estimand", TILTS)
def test_adjustment_is_weighted_regression_averaged_over_the_target(estimand):
    data = simulate(200)

    def fit(w):
        sample = calmatch.weight(SCORE, data.assign(w=w), estimand, survey=calmatch.Survey("w"))
        return sample.estimate("y", bias_adjust="x1 + I(x2^2)")

    result = fit(1.0)
    rows = result.matched_data()
    target = {"ATT": rows.d, "ATC": 1 - rows.d}.get(estimand, TILTS[estimand](rows.score))
    model = smf.wls("y ~ d * (x1 + I(x2**2))", rows, weights=rows.weights).fit()
    gaps = model.predict(rows.assign(d=1)) - model.predict(rows.assign(d=0))
    assert result.estimate == pytest.approx(np.average(gaps, weights=target))
    slopes = np.array(
        [(fit(1 + 1e-6 * (data.index == k)).estimate - result.estimate) / 1e-6 for k in range(5)]
    )
    assert list(result.influence[:5]) == pytest.approx(list(slopes), abs=1e-5)


@settings(max_examples=15)
@given(seed=st.integers(0, 999))
def test_overlap_weights_balance_every_column_exactly(seed):
    balance = calmatch.weight(
        "d ~ x1 + I(x2^2) + factor(site)", simulate(200, seed), "ATO"
    ).balance()
    assert balance.smd_after[1:].abs().max() < 1e-7


def test_fine_strata_are_cut_at_the_quantiles_of_the_treated():
    data = simulate(500)
    sample = calmatch.weight(SCORE, data, strata=10)
    cuts = sample.score[data.d == 1].quantile(np.linspace(0, 1, 11))
    stratum = pd.cut(sample.score, [*cuts.iloc[:-1], np.nextafter(cuts.max(), 1)], right=False)
    shares = pd.crosstab(stratum, data.d, normalize="columns")
    wanted = stratum.map(shares[1] / shares[0]).astype(float).fillna(0).mask(data.d == 1, 1)
    np.testing.assert_allclose(sample.weights, wanted)
    with pytest.warns(
        calmatch.UnmatchedWarning,
        match=r"\d+ of the 100 strata have one arm only.*describes the rest",
    ):
        many = calmatch.weight(SCORE, data, strata=100)
    assert (
        facts(many.summary())["In a stratum with one arm"]
        == f"{((many.weights == 0) & (data.d == 1)).sum()} treated, 0 control"
    )


def test_each_output_names_the_population():
    data = simulate()
    with pytest.warns(calmatch.UnmatchedWarning, match="Trimming removed"):
        sample = calmatch.weight(SCORE, data, "ATE", trim=(0.3, 0.6))
    assert list(sample.weights > 0) == list(sample.score.between(0.3, 0.6))
    result, words = sample.estimate("y"), "in everyone with a score of 0.3 to 0.6"
    assert all(
        words in text
        for text in (
            facts(result.summary())["Estimand"],
            result.tidy().population[0],
            result.report(),
        )
    )
    assert "overlap population" in facts(calmatch.weight(SCORE, data, "ATO").summary())["Estimand"]
    assert "before weighting" in sample.table_one().attrs["note"]


def test_extreme_weights_and_certain_scores():
    rng = np.random.RandomState(0)
    x = rng.normal(size=2000)
    data = pd.DataFrame({"x": x, "d": rng.uniform(size=2000) < expit(3 * x)})
    with pytest.warns(calmatch.OverlapWarning, match='Extreme weights.*estimand="ATO"'):
        calmatch.weight("d ~ x", data)
    assert calmatch.weight("d ~ x", data, "ATO").warnings == ()
    data.loc[0] = 99, True
    with pytest.raises(CalmatchError, match="0 or 1 in 1 of 2,000 rows"):
        calmatch.weight("d ~ x", data)
    assert calmatch.weight("d ~ x", data, "ATC", trim=0.05).weights[0] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: calmatch.weight(SCORE, d, trim=0.6), "trim must be"),
        (lambda d: calmatch.weight(SCORE, d, "ATO", 20), "strata= does not cover"),
        (lambda d: calmatch.weight(SCORE, d).pairs(), "no pairs"),
        (lambda d: calmatch.radius_match(SCORE, d, estimand="ATO"), r"Only weight\(\)"),
        (lambda d: calmatch.matchit(SCORE, d, "exact"), "No stratum has both arms"),
        (lambda d: calmatch.matchit(SCORE, d, "subclass", caliper=0.2), "caliper cannot apply"),
        (lambda d: calmatch.matchit(SCORE, d, "subclass", subclass=200), "Pass a smaller subclass"),
        (lambda d: calmatch.matchit(SCORE, d, discard=d.x1), "neither true nor false"),
        (
            lambda d: calmatch.compare(
                {"a": calmatch.weight(SCORE, d), "b": calmatch.weight(SCORE, d[1:])}, "y"
            ),
            "same data",
        ),
        (
            lambda d: calmatch.compare({"a": calmatch.weight(SCORE, d)}, "y", efect=1),
            "Did you mean 'effect'",
        ),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(CalmatchError, match=message):
        call(simulate())


def test_a_vector_to_discard_and_the_euclidean_distance():
    data = simulate()
    sample = calmatch.matchit(
        "d ~ x1 + I(9 * x2)", data, distance="euclidean", discard=data.half, replace=True
    )
    kept = data[~data.half]
    points = kept[["x1", "x2"]] * [1, 9]
    nearest = [
        ((points[kept.d == 0] - points.loc[row]) ** 2).sum(axis=1).idxmin()
        for row in kept.index[kept.d == 1]
    ]
    assert list(sample.pairs().control) == nearest
    assert list(sample.discarded) == list(data.half)


def test_compare_has_each_designs_own_figures():
    data = simulate()
    designs = {
        "1:1": calmatch.matchit(SCORE, data, caliper=0.2),
        "overlap": calmatch.weight(SCORE, data, "ATO"),
    }
    table = calmatch.compare(designs, "y", bias_adjust=True)
    rows, weights = table.tidy().set_index("design"), designs["overlap"].weights[data.d == 0]
    assert list(rows.estimate) == [
        pytest.approx(by_hand.mean_difference(data.y, data.d, np.ones(300))),
        *(each.estimate("y", bias_adjust=True).estimate for each in designs.values()),
    ]
    assert rows.ess_control["overlap"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    gaps = designs["1:1"].balance().smd_after[1:].abs()
    assert tuple(rows.loc["1:1", ["worst_smd", "worst_covariate"]]) == (gaps.max(), gaps.idxmax())
    assert "treated with a match" in rows.population["1:1"]
    assert facts(table.summary())["overlap"].split()[0::3][:2] == [
        "ATO",
        f"{rows.ess_control['overlap']:.0f}",
    ]
    ax = table.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "Crude",
        "1:1 (ATT)",
        "overlap (ATO)",
    ]
    assert table.results[1].matched_sample is designs["1:1"]


def test_trimmed_rows_are_no_stratum_with_one_arm():
    sample = calmatch.weight(SCORE, simulate(400), strata=4, trim=0.2)
    assert (sample.weights == 0).any()
    assert not [text for text in sample.warnings if "one arm only" in text]


def test_trimming_ends_the_warning_of_extreme_weights():
    rng = np.random.RandomState(0)
    x = rng.normal(size=3000)
    data = pd.DataFrame({"x": x, "d": rng.uniform(size=3000) < expit(3 * x)})
    assert "Extreme weights" in calmatch.weight("d ~ x", data, "ATE").warnings[0]
    trimmed = calmatch.weight("d ~ x", data, "ATE", trim=0.1)
    assert not [text for text in trimmed.warnings if "Extreme weights" in text]


def test_rows_without_sampling_weight_are_outside_a_later_survey():
    data = simulate(300).eval("w = share * (index % 5 > 0)")
    later = calmatch.weight(SCORE, data).estimate("y", survey=calmatch.Survey("w"))
    alone = calmatch.weight(SCORE, data.query("w > 0"), survey=calmatch.Survey("w")).estimate("y")
    assert (later.n, later.estimate) == pytest.approx((240, alone.estimate))
