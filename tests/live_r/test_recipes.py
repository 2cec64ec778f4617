"""The manual's recipes, against metafor and survival's frailty models."""

import numpy as np
import pytest

from tests.support.r_bridge import from_r, r, to_r
from tests.support.recipes import matched_in_hospitals, recipe

pytestmark = pytest.mark.r

ERRORS = np.array([0.1, 0.25, 0.15, 0.3, 0.08, 0.2])
SCATTERED = np.array([-0.5, 0.3, -0.1, -0.9, 0.05, 0.4])
_rma = r("""function(y, se, method, test) {
    fit <- metafor::rma(y, sei = se, method = method, test = test,
                        control = list(tol = 1e-10, threshold = 1e-10))
    c(fit$b, fit$ci.lb, fit$ci.ub, sqrt(fit$tau2))
}""")


def rma(log_ratios, method, test="z"):
    return from_r(_rma(to_r(log_ratios), to_r(ERRORS), method, test))


@pytest.mark.parametrize("log_ratios", [SCATTERED, SCATTERED / 10])
def test_the_meta_analysis_is_metafors(log_ratios):
    ours = np.log(recipe("meta_analysis").meta_analysis(log_ratios, ERRORS))
    wanted = [rma(log_ratios, "FE")[:3], rma(log_ratios, "PM", "knha")[:3]]
    np.testing.assert_allclose(ours, wanted, atol=1e-5)


@pytest.mark.parametrize("log_ratios", [SCATTERED, SCATTERED / 10])
def test_the_systematic_error_is_a_random_effects_model_by_maximum_likelihood(log_ratios):
    ours = recipe("systematic_error").systematic_error(log_ratios, ERRORS)
    np.testing.assert_allclose(ours, rma(log_ratios, "ML")[[0, 3]], atol=1e-5)


@pytest.mark.parametrize(("cluster", "hospital_sd"), [("subclass", 0), ("hospital", 1)])
def test_the_advised_model_is_the_nearer_to_rs_frailty_model(cluster, hospital_sd):
    frailty = r("""function(data) {
        library(survival)
        coef(suppressWarnings(coxph(Surv(t, e) ~ d + frailty(group), data)))[["d"]]
    }""")
    around, gaps = recipe("around_a_frailty").around_a_frailty, []
    for seed in range(10):
        sample = matched_in_hospitals(1500, hospital_sd, seed)
        rows = sample.matched_data()
        (in_r,) = frailty(to_r(rows[["t", "e", "d"]].assign(group=rows[cluster]).astype(float)))
        fits = around(sample, "Surv(t, e) ~ d", cluster)
        gaps.append([abs(fit.coefficients["d"] - in_r) for fit in fits])
    marginal, within = np.mean(gaps, axis=0)
    advised, other = (marginal, within) if cluster == "subclass" else (within, marginal)
    assert advised < min(other / 2, 0.05)
