"""The manual's recipes find a known truth. tests/live_r/test_recipes.py compares them with R."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from tests.support.recipes import LOG_RATIO_WITHIN, matched_in_hospitals, recipe


def is_near(fit, truth):
    return abs(fit.estimate - truth) < 3 * fit.std_error


@pytest.mark.parametrize("learner", ["boosted", "tree"])
def test_a_learned_score_removes_confounding_that_a_plain_logit_misses(learner):
    rng, page = np.random.RandomState(0), recipe("learned_score")
    data = pd.DataFrame({"x": rng.normal(size=2000), "site": rng.choice(["a", "b"], 2000)})
    extreme = data.x.abs() > 1
    data["d"] = (rng.logistic(size=2000) < 2 * extreme - 1.5) * 1
    data["y"] = data.d + 2 * extreme + rng.normal(size=2000)
    data["score"] = page.learned_score(getattr(page, learner), data[["x", "site"]], data.d)
    learned = calmatch.matchit("d ~ x", data, distance="score", caliper="adaptive")
    assert is_near(learned.estimate("y"), 1)
    assert not is_near(calmatch.estimate("d ~ x + site", data, "y"), 1)


def test_three_arms_are_all_compared_in_the_people_of_the_reference_arm():
    rng = np.random.RandomState(0)
    arm = rng.choice(["usual", "new", "old"], 4500)
    x = rng.normal(size=4500) + 0.5 * (arm == "new") - 0.5 * (arm == "old")
    # The usual arm's x averages 0, so its effects are 1 and -1. The other arms' own are 2 and -2.
    y = x + (arm == "new") * (1 + 2 * x) + (arm == "old") * (2 * x - 1) + rng.normal(size=4500)
    data = pd.DataFrame({"arm": arm, "x": x, "y": y})
    samples = recipe("against_reference").against_reference(data, "arm", "usual", "x")
    assert list(samples) == ["new", "old"]
    for sample, truth in zip(samples.values(), (1, -1), strict=True):
        fit = sample.estimate("y")
        assert is_near(fit, truth)
        assert not is_near(fit, 2 * truth)


def test_calibration_restores_the_coverage_that_a_systematic_error_takes():
    rng, page = np.random.RandomState(0), recipe("systematic_error")
    errors = rng.uniform(0.05, 0.3, (2, 2000))
    controls, real = rng.normal(0.3, 0.2, errors.shape) + errors * rng.normal(size=errors.shape)
    mean, sd = page.systematic_error(controls, errors[0])
    assert (mean, sd) == pytest.approx((0.3, 0.2), abs=0.02)
    _, low, high, _ = page.calibrated(np.log(2) + real, errors[1], mean, sd)
    assert np.mean((low < 2) & (high > 2)) == pytest.approx(0.95, abs=0.015)
    assert np.mean(page.calibrated(real, errors[1], mean, sd)[3] < 0.05) == pytest.approx(
        0.05, abs=0.015
    )
    assert np.mean(np.abs(real) > 1.96 * errors[1]) > 0.3


@pytest.mark.parametrize("log_ratios", [[-0.9, 0.1, -0.3, 0.4], [-0.21, -0.2, -0.18, -0.23]])
def test_a_meta_analysis_of_equal_databases_is_a_t_interval(log_ratios):
    table = np.log(recipe("meta_analysis").meta_analysis(log_ratios, [0.1] * 4))
    mean = np.mean(log_ratios)
    assert list(table.iloc[0]) == pytest.approx([mean, *stats.norm.interval(0.95, mean, 0.05)])
    limits = stats.ttest_1samp(log_ratios, 0).confidence_interval()
    assert list(table.iloc[1]) == pytest.approx([mean, *limits])


def test_the_bootstrap_keeps_each_persons_rows_together():
    rng = np.random.RandomState(0)
    people = pd.DataFrame({"id": np.arange(200) * 7, "y": rng.normal(size=200)})
    visits = pd.concat([people] * 4, ignore_index=True)

    def analysis(drawn):
        assert drawn.id.value_counts().tolist() == [4] * 200
        return drawn.y.mean()

    spread = recipe("bootstrap_people").bootstrap_people(visits, "id", analysis, draws=300)
    # Drawing rows would give half of this. Three Monte Carlo errors are 12%.
    assert spread.standard_error == pytest.approx(people.y.sem(), rel=0.12)


@pytest.mark.parametrize(("cluster", "hospital_sd"), [("subclass", 0), ("hospital", 1.5)])
def test_what_stands_in_for_a_frailty(cluster, hospital_sd):
    sample = matched_in_hospitals(6000, hospital_sd)
    fits = recipe("around_a_frailty").around_a_frailty(sample, "Surv(t, e) ~ d", cluster)
    marginal, within = (fit.coefficients["d"] - LOG_RATIO_WITHIN for fit in fits)
    marginal_error, within_error = (fit.tidy().std_error.item() for fit in fits)
    assert abs(within) < 3 * within_error
    if cluster == "subclass":
        assert abs(marginal) < 3 * marginal_error
        assert marginal_error < within_error
    else:
        assert marginal > 3 * marginal_error
