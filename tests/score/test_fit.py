import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, logit

import calmatch
from calmatch import CalmatchError
from calmatch._score import likelihood
from tests.support.data import load, simulate

FITS = {
    "logit": lambda d, x: sm.Logit(d, x).fit(disp=0),
    "probit": lambda d, x: sm.Probit(d, x).fit(disp=0),
    "logit glm": lambda d, x: sm.GLM(d, x, sm.families.Binomial()).fit(),
    "probit glm": lambda d, x: sm.GLM(d, x, sm.families.Binomial(sm.families.links.Probit())).fit(
        tol=1e-13
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_fitted_model_gives_what_its_covariates_give(sim, kind):
    x = sim[["x1", "x2", "b"]]
    model = FITS[kind](sim.d, sm.add_constant(x))
    ours = calmatch.Match(sim.y, sim.d, x, caliper="auto", link=kind.split()[0])
    theirs = calmatch.Match(sim.y, sim.d, model, caliper="auto")
    assert (theirs.est, theirs.se) == pytest.approx((ours.est, ours.se), rel=1e-6)
    np.testing.assert_allclose(ours.score_coefficients, model.params, rtol=1e-6)
    assert "fitted in statsmodels" in theirs.summary()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda d, x: sm.Logit(d, x), "not been fitted"),
        (lambda d, x: sm.OLS(d, x).fit(), "logit or probit"),
        (lambda d, x: sm.GLM(d, x, sm.families.Poisson()).fit(), "logit or probit"),
        (lambda d, x: sm.Logit(1 - d, x).fit(disp=0), "differs from Tr in 300"),
        (lambda d, x: sm.Logit(d[1:], x[1:]).fit(disp=0), "X has 299"),
        (lambda d, x: sm.Logit(d, x).fit(disp=0, maxiter=1), "did not converge"),
        (lambda d, x: sm.Logit(d, x).fit_regularized(alpha=5, disp=0), "penalised"),
        (
            lambda d, x: sm.GLM(d, x, sm.families.Binomial(), freq_weights=d + 1).fit(),
            "other weights",
        ),
    ],
)
def test_an_unsuitable_model_is_refused(sim, fit, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.Match(sim.y, sim.d, fit(sim.d, sm.add_constant(sim[["x1", "x2"]])), caliper="auto")


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize(
    ("culprit", "message"),
    [
        (lambda s: s.d + s.p, "'z' predicts the treatment perfectly in 300"),
        (lambda s: np.where(s.site == 0, "mixed", s.d), "'z' has only one arm at '0', '1' in 2"),
        (lambda s: s.d - 5 * s.x1, "'(z|x1)', '(z|x1)' together"),
    ],
)
def test_separation_names_the_column(sim, culprit, message, link):
    with pytest.raises(CalmatchError, match=f"Separation: {message}"):
        calmatch.estimate("d ~ x1 + x2 + z", sim.assign(z=culprit(sim)), "y", link=link)


def test_a_missing_value_code_is_fitted_and_named(sim):
    row = sim.d.idxmax()
    coded = sim.assign(x1=sim.x1.mask(sim.index == row, 99999999))
    with pytest.warns(calmatch.DataWarning, match="'x1' is extreme in 1 of the 300 rows"):
        result = calmatch.estimate("d ~ x1 + x2", coded, "y")
    rest = sim.drop(row)
    expected = FITS["logit"](rest.d, sm.add_constant(rest[["x1", "x2"]])).params
    np.testing.assert_allclose(result.score_coefficients, expected, rtol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("seed", range(6))
def test_a_very_skewed_covariate_reaches_the_maximum(seed, link):
    rng = np.random.default_rng(seed)
    x, cost = rng.normal(size=2000), rng.lognormal(0, 4, 2000)
    d = rng.random(2000) < expit(-0.3 + 0.8 * x - 0.3 * cost)
    result = calmatch.Match(x + d, d, np.c_[x, cost], caliper="adaptive", link=link)
    model = (sm.Logit if link == "logit" else sm.Probit)(d, np.c_[np.ones(2000), x, cost])
    with np.errstate(over="ignore"):
        assert np.abs(model.score(result.score_coefficients.to_numpy())).max() < 1e-6
    logits = result.score_coefficients.to_numpy() @ model.exog.T
    if link == "logit":
        rate = np.log(d.sum()) / (d.sum() + 1)
        assert result.radius == pytest.approx(4 * 2 * stats.iqr(logits) / 1.349 * rate)


def test_a_score_in_clusters_keeps_its_radius(sim):
    for score in (
        np.where(sim.index % 5, 0.3, 0.6) + sim.p / 1000,
        np.where(sim.index % 40, 0.3, 0.6),
    ):
        rate = np.log(sim.d.sum()) / (sim.d.sum() + 1)
        radius = calmatch.Match(sim.y, sim.d, score, caliper="adaptive").radius
        assert radius == pytest.approx(4 * np.std(logit(score), ddof=1) * rate)


def test_a_fit_that_does_not_converge_is_refused(sim, monkeypatch):
    monkeypatch.setattr(likelihood, "_ITERATIONS", 1)
    with pytest.raises(CalmatchError, match="did not converge"):
        calmatch.estimate("d ~ x1 + x2", sim, "y")


def test_redundant_columns_are_dropped_with_a_warning(sim):
    data = sim.assign(one=0.1, far=sim.x1 + 1e3)
    with pytest.warns(calmatch.RedundantColumnWarning, match=r"'one', 'x1', 'I\(x1 - x2\)'"):
        result = calmatch.estimate("d ~ one + far + x2 + x1 + I(x1 - x2)", data, "y")
    assert result.score_coefficients.isna().sum() == 3
    assert result.estimate == pytest.approx(calmatch.estimate("d ~ x1 + x2", sim, "y").estimate)


def test_raw_powers_of_dollars_and_years_fit():
    data = load("nsw").assign(year=lambda frame: 1978 - frame.age)
    raw = "treat ~ re75 + I(re75^2) + I(re75^3) + year + I(year^2) + I(year^3)"
    scores = [
        calmatch.estimate(f, data, "re78").score
        for f in (raw, "treat ~ poly(re75, 3) + poly(age, 3)")
    ]
    np.testing.assert_allclose(*scores, rtol=1e-7)


def test_equal_rows_get_equal_scores():
    data = simulate(1003)
    score = calmatch.estimate("d ~ poly(k1, 2) + k2 * b + site", data, "y").score
    assert score.groupby([data.k1, data.k2, data.b, data.site]).nunique().max() == 1


def test_a_large_fit_started_from_a_pilot_reaches_the_maximum():
    data = simulate(120_000)
    expected = FITS["logit"](data.d, sm.add_constant(data[["x1", "x2"]])).params
    np.testing.assert_allclose(
        calmatch.estimate("d ~ x1 + x2", data, "y").score_coefficients, expected, rtol=1e-9
    )


def test_an_outlier_whose_score_rounds_to_one_is_kept(sim):
    sim.loc[sim.d.idxmax(), "x1"] = 200
    result = calmatch.estimate("d ~ x1", sim, "y")
    assert result.score.max() == 1
    assert np.isfinite(result.std_error)
