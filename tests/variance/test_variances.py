import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError, KernelVariance, VarianceWarning
from calmatch._variance import gaussian_sums, kernel
from tests.support import data as studies
from tests.support.data import simulate


@pytest.mark.parametrize(
    "settings", [KernelVariance(), KernelVariance(0.002, 0.004), KernelVariance(0.05, 0.3, 0.02)]
)
@pytest.mark.parametrize("shape", ["smooth", "heavy tails", "tied", "gap"])
def test_the_fast_kernel_sums_agree_with_the_exact_ones(monkeypatch, shape, settings):
    data = simulate(3000)
    data["x"] = {"smooth": data.x1, "heavy tails": data.x1**3, "tied": data.k1, "gap": data.x1}[
        shape
    ]
    if shape == "gap":
        data = data[(data.d == 0) | (data.x1 < -1) | (data.x1 > 0.8)]

    def components():
        options = {"split": data.half, "variance": settings, "estimand": "ATE"}
        return calmatch.estimate("d ~ x + b", data, "y", **options).variance_components

    exact = components()
    monkeypatch.setattr(gaussian_sums, "EXACT_ROWS", 0)
    assert np.isfinite(list(exact.values())).all()
    assert components() == pytest.approx(exact, rel=1e-6)


@given(st.integers(0, 999), st.floats(0.1, 300))
def test_kernel_sums_keep_their_relative_accuracy_far_from_the_data(seed, spread):
    rng = np.random.default_rng(seed)
    sources, targets = np.sort(rng.normal(size=200) * 3), np.sort(rng.normal(size=100) * spread)
    sums, _, scale = gaussian_sums.kernel_sums(sources, targets, np.ones((1, 200)), exact=False)
    expected = np.logaddexp.reduce(-((sources - targets[:, None]) ** 2) / 2, axis=1)
    np.testing.assert_allclose(np.log(sums[0]) + scale, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("estimand", ["ATT", "ATE"])
def test_the_kernel_variance_in_parts_equals_the_whole(monkeypatch, estimand):
    data = simulate(3000)

    def components():
        options = {"split": data.half, "variance": KernelVariance(0.004, 0.02)}
        result = calmatch.estimate("d ~ x1 + b", data, "y", estimand=estimand, **options)
        return result.variance_components

    whole = components()
    monkeypatch.setattr(kernel, "_SMALLEST_PART", 100)
    assert components() == pytest.approx(whole, rel=1e-9)


def test_a_negative_kernel_variance_is_never_silent(sim):
    outcome = np.where(sim.p > 0.7, 1000.0 * sim.d, 0)
    with pytest.warns(
        VarianceWarning, match="negative, so the standard error and interval are NaN"
    ):
        result = calmatch.Match(
            outcome, sim.d, sim.p, caliper="auto", variance=KernelVariance(0.01, trim=0.3)
        )
    assert np.isnan(result.se)
    assert "NaN" in result.summary()


def test_a_negative_v_tau_is_reported(sim):
    # Loose matches on a steep outcome put the estimate above the regressions' contrast.
    outcome = sim.d + 20 * sim.p + 10 * sim.b
    with pytest.warns(VarianceWarning, match="V_tau is negative"):
        result = calmatch.Match(
            outcome, sim.d, sim.p, caliper=calmatch.Radius(1), variance="kernel"
        )
    assert result.variance_components["tau"] < 0 < result.se


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": False}, "fitted on the matched rows"),
        ({"exact": "b"}, "does not cover exact strata"),
        ({"bias_adjust": True}, "does not cover bias adjustment"),
        ({"effect": "risk_ratio"}, "does not cover ratios"),
        ({"variance": KernelVariance(trim=0.5)}, "leaves no focal unit"),
    ],
)
def test_the_kernel_variance_is_refused_outside_its_theory(sim, options, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.estimate(
            "d ~ x1", sim, "event", **{"variance": "kernel", "split": sim.half} | options
        )


def test_both_variances_approach_the_theorem():
    rng = np.random.default_rng(0)
    p = rng.uniform(0.2, 0.8, 200_000)
    d = rng.random(len(p)) < p
    y = d * 4 * p + rng.normal(size=len(p))
    theory = {"tau": np.var(4 * p), "sigma": np.mean(1 / p + 1 / (1 - p)), "score": 0}
    for variance in ("influence", "kernel"):
        result = calmatch.Match(
            y, d, p, caliper=calmatch.LogRate(20), estimand="ATE", variance=variance
        )
        assert result.variance_components == pytest.approx(theory, rel=0.1)


def test_with_one_score_the_error_is_that_of_two_means(sim):
    arms = sim.groupby("d").y
    result = calmatch.estimate("d ~ 1", sim, "y", estimand="ATE")
    assert result.std_error == pytest.approx(np.sqrt((arms.var() / arms.size()).sum()), rel=0.01)


def test_bias_adjustment_recovers_a_linear_outcome_exactly(sim):
    data = sim.assign(y=3 * sim.d + 2 * sim.x1 - sim.x2)
    result = calmatch.estimate("d ~ b", data, "y", estimand="ATE", bias_adjust=["x1", "x2"])
    assert (result.estimate, result.std_error) == pytest.approx((3, 0), abs=1e-9)


def test_a_constant_outcome_is_reported(sim):
    with pytest.warns(VarianceWarning, match="standard error is 0"):
        assert calmatch.estimate("d ~ x1", sim.assign(y=7.1), "y").conf_int() == (0, 0)


def test_the_papers_rule_warns_of_its_bias_on_nsw_and_cps():
    data = studies.load("cps")
    with pytest.warns(
        calmatch.BiasWarning, match=r'bias of -9\d\d.*caliper="adaptive" or bias adjust'
    ):
        calmatch.estimate(studies.CPS, data, "re78", caliper="auto")
    assert calmatch.estimate(studies.CPS, data, "re78").warnings == ()


@pytest.mark.parametrize("caliper", ["auto", "adaptive"])
def test_poor_overlap_is_flagged_and_good_overlap_is_not(nhefs, caliper):
    options = {"estimand": "ATE", "caliper": caliper}
    with pytest.warns(calmatch.OverlapWarning, match="a few treated units") as caught:
        calmatch.estimate(studies.CPS, studies.load("cps"), "re78", **options)
    assert caught[0].filename.endswith("conftest.py"), "the warning points at the caller"
    assert calmatch.estimate(studies.NHEFS, nhefs, "wt82_71", **options).warnings == ()


def test_extrapolating_from_a_large_tied_group_is_flagged():
    p = np.repeat([0.2, 0.4, 0.2, 0.4, 0.9], 300)
    y = 10 * p + np.random.default_rng(0).normal(size=len(p))
    with pytest.warns(calmatch.BiasWarning):
        calmatch.Match(y, np.arange(len(p)) >= 600, p, caliper="adaptive")


def test_distant_matches_in_tiny_strata_are_flagged():
    data = simulate(3000)
    with pytest.warns(calmatch.BiasWarning):
        calmatch.estimate(
            "d ~ x1 + x2 + b", data.assign(y=data.y + 3 * data.x1), "y", exact="family"
        )


@pytest.mark.unchecked
@pytest.mark.parametrize(
    "options", [{"caliper": "auto", "variance": "kernel"}, {"caliper": "adaptive"}, {}]
)
def test_no_step_holds_all_pairs(options):
    data = simulate(100_000)
    tracemalloc.start()
    calmatch.Match(data.y, data.d, data.p2, estimand="ATE", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(data)


@pytest.mark.parametrize("name", ["bandwidth", "index_bandwidth"])
def test_a_bandwidth_must_be_positive(name):
    with pytest.raises(CalmatchError, match=f"^{name} must be"):
        calmatch.KernelVariance(**{name: -1})
