"""test() and contrast(): what can be written, what is refused, and pooling."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import calmatch
from calmatch import CalmatchError
from tests.reference.models import imputations, sample_of, study


@pytest.fixture(scope="module")
def fit():
    data = study().assign(**{"body mass": study().p, "again": study().x1})
    formula = "y ~ d * x1 + d * g + cut(x2, c(-9, -0.5, 9)) + I(x1^2) + `body mass` + again"
    return calmatch.crude("d ~ 1", data).regress(formula)


@pytest.mark.parametrize(
    ("written", "multiples"),
    [
        ("d + x1:d", {"d": 1, "d:x1": 1}),
        ("(Intercept)+d", {"(Intercept)": 1, "d": 1}),
        ("-(gb + gc) / 2 + 1e-1 * I(x1 ^ 2)", {"gb": -0.5, "gc": -0.5, "I(x1^2)": 0.1}),
        ("cut(x2, c(-9, -0.5, 9))(-0.5,9] * 3", {"cut(x2, c(-9, -0.5, 9))(-0.5,9]": 3}),
        ("`body mass` - d:gb", {"`body mass`": 1, "d:gb": -1}),
        ({"d": 2, "gd:d": -1}, {"d": 2, "d:gd": -1}),
    ],
)
def test_a_contrast_is_its_sum_of_coefficients(fit, written, multiples):
    names, c = list(multiples), np.array(list(multiples.values()))
    estimate = c @ fit.coefficients[names]
    error = np.sqrt(c @ fit.covariance.loc[names, names] @ c)
    row = fit.contrast(written, exponentiate=True).tidy(0.9).iloc[0]
    margin = stats.t.ppf(0.95, 500 - fit.coefficients.count()) * error
    wanted = np.exp(estimate + np.array([0, -margin, margin]))
    assert [row.estimate, row.conf_low, row.conf_high] == pytest.approx(wanted)
    assert fit.contrast(written).estimate == pytest.approx(estimate)


@pytest.mark.parametrize(
    ("written", "names"),
    [
        ("g:d", ("d:gb", "d:gc", "d:gd")),
        ("~ x1 + I(x1^2) + again", ("x1", "I(x1^2)")),
        (["gb", "d"], ("d", "gb")),
    ],
)
def test_a_test_takes_terms_or_single_coefficients(fit, written, names):
    assert fit.test(written).coefficients == names
    assert fit.test(written).tidy().df[0] == len(names)


@pytest.mark.parametrize(
    ("member", "written", "message"),
    [
        ("test", "d:x2", "no term 'd:x2'. It has .*Did you mean 'd:x1'"),
        ("test", "d + x11", "no term 'x11'"),
        ("test", "d * x1", "joined by"),
        ("test", "again", "nothing to test"),
        ("test", [], "Name the terms"),
        ("test", "", "no term"),
        ("contrast", "d + g", "no coefficient 'g'"),
        ("contrast", "d * x1", "write a:b"),
        ("contrast", "d + 1", "no number added"),
        ("contrast", "d - d", "do not cancel"),
        ("contrast", "d / 0", "multiplies them by numbers"),
        ("contrast", "d + again", "'again' is infinite or could not be estimated"),
        ("contrast", {"d": "one"}, "must be a number"),
        ("contrast", {"e": 1}, "no coefficient 'e'"),
    ],
)
def test_what_cannot_be_read(fit, member, written, message):
    with pytest.raises(CalmatchError, match=message):
        getattr(fit, member)(written)


@pytest.mark.parametrize(
    ("design", "formula", "options", "cause"),
    [
        ("radius", "y ~ d + g", {}, "unequal weights"),
        ("pairs", "y ~ d + g", {"cluster": "ward"}, "clusters"),
        ("pairs", "event ~ d + g", {"family": "quasibinomial"}, "no true likelihood"),
        ("pairs", "Surv(time, cause) ~ d + g", {"family": "fine_gray", "event": 1}, "Fine-Gray"),
        ("replaced", "event ~ d + g", {"family": "conditional_logistic"}, "more than once"),
        ("replaced", "y ~ d + g", {"weighted": False, "by_set": True}, "more than once"),
    ],
)
def test_a_likelihood_ratio_is_refused_where_it_does_not_hold(design, formula, options, cause):
    fit = sample_of(design).regress(formula, check_model=False, **options)
    with pytest.raises(CalmatchError, match=f"does not hold with .*{cause}"):
        fit.test("g", "likelihood_ratio")


def test_only_the_likelihood_ratio_can_test_an_infinite_coefficient():
    data = study().eval("spared = (died == 0) * (site == 1)")
    fit = calmatch.crude("d ~ 1", data).regress("died ~ spared", "binomial")
    table = [[sum(data.eval(f"spared == {s} and died == {y}")) for y in (0, 1)] for s in (0, 1)]
    wanted = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert fit.test("spared", "likelihood_ratio").statistic == pytest.approx(wanted.statistic)
    with pytest.raises(CalmatchError, match='method="likelihood_ratio"'):
        fit.test("spared")


def test_tests_that_would_reject_too_often_are_warned_of_or_refused():
    sample = sample_of("crude")
    with pytest.warns(calmatch.VarianceWarning, match="times as much as a Poisson count"):
        sample.regress("visits ~ d", "poisson").test("d", "likelihood_ratio")
    with pytest.warns(calmatch.VarianceWarning, match="40 clusters .* of 3 coefficients"):
        sample.regress("y ~ g", cluster="ward").test("g")
    with pytest.raises(CalmatchError, match="singular"):
        sample.regress("y ~ g", cluster="count").test("g")
    assert sample.regress("y ~ g").test("g").warnings == ()


def test_pooled_tests_and_contrasts_follow_the_published_rules():
    frames, names = imputations(), ["x2", "d:x2"]
    fits = [smf.logit("event ~ d * x2", frame).fit(disp=0) for frame in frames]
    pooled = calmatch.crude("d ~ 1", frames).regress("event ~ d * x2", "binomial", variance="model")
    estimates = np.array([fit.params[names] for fit in fits])
    within = np.mean([fit.cov_params().loc[names, names] for fit in fits], axis=0)
    mean, added = estimates.mean(axis=0), 1.25 * np.cov(estimates.T)

    r = np.trace(added @ np.linalg.inv(within)) / 2
    f = mean @ np.linalg.solve(within, mean) / (2 * (1 + r))
    df = min(4 + 2 * (1 + (1 - 2 / 6) / r) ** 2, 496)
    test = pooled.test("x2 + d:x2")
    assert [test.statistic, test.p_value] == pytest.approx([f, stats.f.sf(f, 2, df)])

    smaller = smf.logit("event ~ d", frames[0]).fit(disp=0).llf
    gains = np.array([2 * (fit.llf - smaller) for fit in fits])
    r = 1.25 * np.sqrt(gains).var(ddof=1)
    f = (gains.mean() / 2 - 5 / 3 * r) / (1 + r)
    assert pooled.test(names, "likelihood_ratio").statistic == pytest.approx(f)

    total = (within + added).sum()
    share = added.sum() / total
    df = 1 / (share**2 / 3 + 499 / ((1 - share) * 496 * 497))
    wanted = [mean.sum(), total**0.5, 2 * stats.t.sf(abs(mean.sum()) / total**0.5, df)]
    for fit in (pooled, calmatch.pool(fits)):
        contrast = fit.contrast("x2 + d:x2")
        assert [contrast.estimate, contrast.std_error, contrast.p_value] == pytest.approx(wanted)
    assert pooled.test("x2").p_value == pytest.approx(pooled.tidy().p_value[2])


def test_two_coefficients_of_one_name_are_not_confused():
    fit = calmatch.crude("d ~ 1", study().assign(gb=study().x1)).regress("y ~ gb + g")
    for member in (fit.test, fit.contrast):
        with pytest.raises(CalmatchError, match="cannot be told apart by name: 'gb'"):
            member("gb")


def test_the_likelihood_ratio_of_a_models_only_term():
    sample = sample_of("pairs")
    rows, options = sample.matched_data(), {"check_model": False}
    cox = smf.phreg("time ~ d", rows, status=rows.died, ties="efron").fit()
    test = sample.regress("Surv(time, died) ~ d", **options).test("d", "likelihood_ratio")
    assert test.statistic == pytest.approx(2 * (cox.llf - cox.model.loglike(np.zeros(1))))
    gaps = rows.pivot_table("event", "subclass", "d").diff(axis=1)[1]
    discordant = [sum(gaps == 1), sum(gaps == -1)]
    fit = sample.regress("event ~ d", "conditional_logistic", **options)
    wanted = stats.power_divergence(discordant, lambda_="log-likelihood").statistic
    assert fit.test("d", "likelihood_ratio").statistic == pytest.approx(wanted)
