"""Generalised linear models, against scipy's densities and numerical derivatives."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln

from calmatch import CalmatchError
from calmatch._models import glm, newton
from calmatch._models.glm_likelihood import Distribution, GlmLikelihood, GlmRows, logit_terms
from calmatch._models.link_functions import link_named
from tests.effects.hand_made import close, design_of, refused, slopes

MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "sqrt": lambda eta: eta**2,
    "inverse": lambda eta: 1 / eta,
}
MODELS = [
    *(("Binomial", link) for link in ("logit", "probit", "cloglog", "log", "identity")),
    *(("Poisson", link) for link in ("log", "sqrt", "identity")),
    *(("Gaussian", link) for link in ("identity", "log", "inverse")),
    ("NegativeBinomial", "log"),
]
OUT_OF_RANGE = (
    "The model with '(Intercept)', 'a' did not converge. Its fitted values leave their range under "
    'this link. For a risk ratio or difference, use family="poisson" with the default variance, or '
    "standardise() after the default link."
)


def log_density(name, y, mu, theta):
    """Leave out the terms that hold no parameter."""
    if name == "Gaussian":
        return -((y - mu) ** 2) / 2
    if name == "Binomial":
        return y * np.log(mu) + (1 - y) * np.log(1 - mu)
    if name == "Poisson":
        return y * np.log(mu) - mu
    return stats.nbinom.logpmf(y, theta, theta / (theta + mu)) + gammaln(y + 1)


def variance(name, mu, theta):
    if name == "NegativeBinomial":
        return stats.nbinom.var(theta, theta / (theta + mu))
    return {"Gaussian": 1 + 0 * mu, "Binomial": mu * (1 - mu), "Poisson": mu}[name]


def derivatives(function, at, step=1e-4):
    low, middle, high = function(at - step), function(at), function(at + step)
    return (high - low) / (2 * step), (high - 2 * middle + low) / step**2


def fit(x, y, name, link, weights=None, offset=None, free=False, **more):
    y = np.asarray(y, dtype=float)
    return glm.fit_glm(
        design_of(np.reshape(x, (len(y), -1)) * 1.0, **more),
        y,
        np.ones(len(y)) if weights is None else weights,
        np.zeros(len(y)) if offset is None else offset,
        distribution=name,
        link=link,
        free_dispersion=free,
    )


@pytest.mark.parametrize("name", MEANS)
def test_a_link_its_inverse_and_its_derivatives(name):
    link, eta = link_named(name), np.array([0.3, 0.8, 1.7])
    first, second = derivatives(MEANS[name], eta)
    assert link.mean(eta) == close(MEANS[name](eta))
    assert link.predictor(MEANS[name](eta)) == close(eta)
    assert link.slope(eta) == close(first, 1e-6)
    assert link.second_derivative(eta) == pytest.approx(second, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("name", "link"), MODELS)
@pytest.mark.parametrize("whole", [True, False])
def test_each_rows_terms_are_derivatives_of_its_density(name, link, whole):
    y = np.array([0.0, 1, 0, 1] if name == "Binomial" else [0.0, 1, 4, 2])
    y[3] /= 1 if whole or name == "NegativeBinomial" else 3
    eta = link_named(link).predictor(np.array([0.1, 0.35, 0.8, 0.6]))
    theta = 1.7 if name == "NegativeBinomial" else np.inf

    def density(eta):
        return log_density(name, y, MEANS[link](eta), theta)

    model, (first, second) = Distribution(name, link, theta), derivatives(density, eta)
    terms = model.terms(y, eta)
    free_of_mu = 0 if theta == np.inf else gammaln(y + 1.7) - gammaln(1.7) - y * np.log(1.7)
    assert terms.value + free_of_mu == close(density(eta))
    assert terms.score == close(first, 1e-6)
    assert terms.curvature == pytest.approx(-second, rel=1e-5, abs=1e-6)
    expected = derivatives(MEANS[link], eta)[0] ** 2 / variance(name, MEANS[link](eta), theta)
    assert model.fisher_weights(eta) == close(expected, 1e-6)

    x, weights = np.c_[np.ones(4), [1, -2, 0.5, 3]], np.array([1, 2, 0.5, 3])
    beta = np.array([0.2, -0.1])
    rows = GlmRows(matrix=x, response=y, weights=weights, offset=eta - x @ beta)
    summed = GlmLikelihood(rows, model.terms, beta)
    assert summed.value == close(weights @ terms.value)
    assert summed.gradient() == close((weights * terms.score) @ x)
    assert summed.information() == close(x.T * (weights * terms.curvature) @ x)


def test_the_far_tails_keep_their_digits():
    terms = logit_terms(np.array([1.0, 0, 1]), np.array([50.0, 800, -800]))
    assert terms.value == pytest.approx([-np.exp(-50), -800, -800], abs=0)
    assert terms.score == pytest.approx([np.exp(-50), -1, 1], abs=0)
    terms = Distribution("Binomial", "probit").terms(np.array([1.0, 0]), np.array([-45.0, 45]))
    assert terms.value == close([stats.norm.logcdf(-45)] * 2)
    at_the_edge = Distribution("Poisson", "identity").fisher_weights(np.array([-0.5, 0, 0.5]))
    assert at_the_edge.tolist() == [0, 0, 2]


def test_a_root_must_be_positive_where_there_are_events():
    terms = Distribution("Poisson", "sqrt").terms(
        np.array([1.0, 0, 1]), np.array([-0.5, -0.5, 0.5])
    )
    assert terms.value == close([-np.inf, -0.25, np.log(0.25) - 0.25])


@pytest.mark.parametrize(("name", "link"), MODELS)
def test_the_fit_has_the_maximum_the_expected_information_and_pearsons_dispersion(name, link):
    rng = np.random.default_rng(5)
    x, weights = rng.uniform(-1, 1, (50, 2)), rng.uniform(0.5, 2, 50)
    y = rng.random(50) < 0.4 if name == "Binomial" else rng.negative_binomial(2, 0.3, 50)
    offset, columns = rng.uniform(-0.02, 0.02, 50), np.c_[np.ones(50), x]
    found = fit(x, y, name, link, weights, offset, free=name == "Gaussian")

    def likelihood(beta, theta=found.theta):
        return weights @ log_density(name, y, MEANS[link](columns @ beta + offset), theta)

    beta = found.coefficients
    assert found.names == ("(Intercept)", "a", "b")
    assert slopes(likelihood, beta, 1e-7) == pytest.approx(0, abs=2e-5)
    assert found.log_likelihood == close(likelihood(beta))
    if name == "NegativeBinomial":
        assert abs(slopes(lambda theta: likelihood(beta, theta[0]), [found.theta])) < 1e-6
    eta = columns @ beta + offset
    mu, slope = MEANS[link](eta), derivatives(MEANS[link], eta, 1e-6)[0]
    v = variance(name, mu, found.theta)
    inverse = np.linalg.inv(columns.T * (weights * slope**2 / v) @ columns)
    assert found.transform @ found.inverse_information @ found.transform.T == close(inverse, 1e-6)
    residuals = weights * (y - mu) * slope / v
    assert found.residuals() == close(residuals, 1e-6)
    assert found.influence @ found.transform.T == close(
        residuals[:, None] * columns @ inverse, 1e-5
    )
    pearson = weights @ ((y - mu) ** 2 / v) / 47
    assert found.pearson_dispersion == close(pearson)
    assert found.dispersion == close(pearson if name == "Gaussian" else 1)
    assert found.whiten(x, None) == close(found.basis.matrix)
    assert not found.diverging.any()


@pytest.mark.parametrize("weight", [1.0, 2.0, 1e-15])
def test_equal_weights_scale_the_likelihood_and_move_no_coefficient(weight):
    found = fit([0, 0, 1, 1], [1, 3, 5, 11], "Poisson", "log", np.full(4, weight))
    assert found.coefficients == close(np.log([2, 4]))
    assert found.log_likelihood / weight == close(4 * np.log(2) + 16 * np.log(8) - 20)


def test_a_model_without_intercept_or_without_residual_freedom():
    found = fit([1, 2], [1, 7], "Gaussian", "identity", intercept=False)
    assert found.names == ("a",)
    assert [*found.coefficients, found.pearson_dispersion] == close([3, 5])
    assert np.isnan(fit([1, 2], [1, 7], "Gaussian", "identity").pearson_dispersion)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "log"])
def test_a_group_without_events_has_an_infinite_coefficient(link):
    found = fit([0, 0, 0, 0, 1, 1], [1, 0, 0, 0, 0, 0], "Binomial", link)
    assert found.diverging.tolist() == [0, -1]
    assert MEANS[link](found.coefficients[0]) == close(0.25, 1e-6)


@pytest.mark.parametrize(
    ("name", "link", "y"),
    [
        ("Binomial", "log", [1, 0, 0, 1, 1, 1]),
        ("Binomial", "identity", [1, 0, 0, 1, 1, 1]),
        ("Binomial", "identity", [1, 0, 0, 0, 0, 0]),
        ("Poisson", "identity", [1, 4, 2, 0, 0, 0]),
    ],
)
def test_a_fitted_value_on_the_edge_of_its_range_is_refused(name, link, y):
    with refused(OUT_OF_RANGE):
        fit([0, 0, 0, 1, 1, 1], y, name, link)


@pytest.mark.parametrize(
    ("name", "link", "mu", "is_refused"),
    [
        ("Poisson", "identity", [0.9e-8, 200], True),
        ("Poisson", "identity", [1.1e-8, 200], False),
        ("Binomial", "log", [0.5, 1 - 0.9e-10], True),
        ("Binomial", "log", [0, 1 - 1.1e-10], False),
        ("Binomial", "logit", [0, 1], False),
        ("Poisson", "log", [0, 1], False),
        ("Gaussian", "identity", [-1, 3], False),
    ],
)
def test_where_the_edge_lies(name, link, mu, is_refused):
    with refused(OUT_OF_RANGE) if is_refused else nullcontext():
        glm._require_in_range(np.array(mu), Distribution(name, link), ("(Intercept)", "a"))


def test_the_start_is_the_mean_outcome_within_the_range():
    def start(name, link, y, offset=None):
        rows = GlmRows(matrix=np.ones((2, 1)), response=np.array(y), weights=None, offset=offset)
        with np.errstate(all="ignore"):
            return glm._start(rows, Distribution(name, link), ("(Intercept)", "a"))

    assert start("Gaussian", "log", [5.0, -1]) == close([np.log(2)])
    assert start("Gaussian", "log", [-5.0, 1]) == close([np.log(3)])
    assert start("Poisson", "log", [5.0, 1], np.array([1.0, 3])) == close([np.log(3) - 2])
    assert start("Binomial", "log", [1.0, 0], np.array([1.0, 5])) == close([np.log(0.5) - 5])
    assert start("Poisson", "identity", [1.0, 1], np.array([1.0, 9])) == close([0])
    with refused(OUT_OF_RANGE):
        start("Binomial", "identity", [1.0, 0], np.array([1.0, 5]))


def test_where_the_likelihood_is_not_concave_the_expected_information_is_used():
    x = np.array([[1.0, 0], [0, 1]])
    for y, expected in [([9.0, 0.5], [1, 1]), ([1.5, 0.5], [0.5, 1.5]), ([2.0, 0.5], [1, 1])]:
        rows = GlmRows(matrix=x, response=np.array(y), weights=None, offset=None)
        found = glm._SafeLikelihood(rows, Distribution("Gaussian", "log"), np.zeros(2))
        assert found.information() == close(np.diag(expected))


def test_the_unit_of_a_likelihood_is_that_of_one_row():
    y, weights = np.array([1.0, 7]), np.array([2.0, 8])
    rows = GlmRows(matrix=np.ones((2, 1)), response=y, weights=weights, offset=None)
    assert glm._likelihood_unit(rows, Distribution("Gaussian", "log")) == close(5 * 9)
    assert glm._likelihood_unit(rows, Distribution("Poisson", "log")) == close(5 * 4)
    assert glm._likelihood_unit(rows, Distribution("NegativeBinomial", "log", 3)) == close(5 * 3)
    constant = GlmRows(matrix=rows.matrix, response=np.full(2, 3e6), weights=None, offset=None)
    assert glm._likelihood_unit(constant, Distribution("Gaussian", "log")) == close(9)


def test_counts_without_extra_spread_get_the_poisson_fit():
    found = fit([0, 0, 0, 1, 1, 1], [2, 3, 4, 5, 6, 7], "NegativeBinomial", "log")
    assert found.theta > 1e6
    assert found.coefficients == close(np.log([3, 2]))


@pytest.mark.parametrize("y", [[0, 0, 0, 0, 0, 40], [0, 0, 1, 3, 0, 1], [90, 110, 89, 111]])
def test_theta_is_found_when_it_is_small_or_large(y):
    y = np.array(y, dtype=float)
    rows = GlmRows(matrix=np.ones((len(y), 1)), response=y, weights=None, offset=None)
    theta = glm._best_theta(rows, np.full(len(y), y.mean()))
    low, best, high = (
        log_density("NegativeBinomial", y, y.mean(), theta * factor).sum()
        for factor in (0.99, 1, 1.01)
    )
    assert low < best > high


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("step", [0.0, 1e3])
def test_a_fit_that_stopped_short_is_refused(link, step, monkeypatch):
    monkeypatch.setattr(glm, "newton_raphson", lambda _, start, *__: (start, None, None, step))
    with pytest.raises(CalmatchError, match="did not converge") as caught:
        fit([0, 0, 1, 1], [1, 3, 5, 11], "Poisson", link)
    assert ("leave their range" in str(caught.value)) == (link == "identity")


@pytest.mark.parametrize("link", ["identity", "log"])
def test_only_a_link_that_can_leave_the_range_is_blamed(link, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 1)
    with pytest.raises(CalmatchError, match="did not converge") as caught:
        fit([0, 0, 1, 1], [1, 3, 5, 11], "Poisson", link)
    assert ("leave their range" in str(caught.value)) == (link == "identity")


def test_a_theta_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(glm, "_MOST_ROUNDS", 1)
    with refused(
        """The model with '(Intercept)', 'a' did not converge. Use family="quasipoisson"."""
    ):
        fit([0, 0, 1, 1], [0, 9, 1, 30], "NegativeBinomial", "log")


@pytest.mark.parametrize(("scale", "expected"), [(3e-8, 1), (5e-8, 0.5)])
def test_a_curvature_that_is_lost_in_rounding_counts_as_none(scale, expected):
    # The observed information is diag(scale^2 / 2, 1).
    y = np.array([1.5, 1])
    rows = GlmRows(matrix=np.diag([scale, 1]), response=y, weights=None, offset=None)
    found = glm._SafeLikelihood(rows, Distribution("Gaussian", "log"), np.zeros(2))
    assert found.information()[0, 0] / scale**2 == close(expected)
