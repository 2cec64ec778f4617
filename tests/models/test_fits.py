"""The fits themselves: maxima that are hard to reach, large strata, units, and memory."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import logsumexp

import calmatch
from calmatch import CalmatchError
from calmatch._inputs import limits
from tests.reference.models import study
from tests.support.reading import facts


def everyone(data):
    return calmatch.crude("d ~ 1", data)


def test_a_log_binomial_model_reaches_every_maximum_within_the_range(recwarn):
    rng, highest = np.random.default_rng(0), []
    for _ in range(40):
        x, d = rng.random(400), rng.integers(0, 2, 400)
        y, columns = rng.random(400) < np.exp(-2 + 1.5 * x + 0.35 * d), np.c_[np.ones(400), d, x]

        def loss(b, y=y, columns=columns):
            risk = np.exp(np.minimum(columns @ b, -1e-12))
            return -stats.bernoulli.logpmf(y, risk).sum() if (columns @ b).max() < 0 else np.inf

        sample = everyone(pd.DataFrame({"y": y * 1, "d": d, "x": x}))
        try:
            fit = sample.regress("y ~ d + x", "binomial", link="log")
        except CalmatchError:
            best = optimize.minimize(loss, [-1, 0, 0], method="Nelder-Mead")
            assert np.exp(columns @ best.x).max() > 0.999
            continue
        risk = np.exp(columns @ fit.coefficients)
        assert (y - risk) / (1 - risk) @ columns == pytest.approx([0, 0, 0], abs=1e-7)
        highest.append(risk.max())
    assert 0.95 < max(highest) < 1
    assert not [w for w in recwarn if not issubclass(w.category, calmatch.CalmatchWarning)]


@pytest.mark.parametrize(
    ("outcome", "link"), [("pmax(event, d)", "log"), ("I(event * d)", "identity")]
)
def test_a_maximum_on_the_edge_of_the_range_is_refused(outcome, link):
    with pytest.raises(CalmatchError, match="leave their range"):
        everyone(study()).regress(f"{outcome} ~ d", "binomial", link=link)


@pytest.mark.parametrize(
    ("formula", "family", "link"),
    [
        ("p ~ d + x1", "gaussian", "log"),
        ("p ~ d + b", "gaussian", "inverse"),
        ("p ~ d + x1", "quasibinomial", "probit"),
        ("event ~ d + b", "binomial", "identity"),
        ("visits ~ d + b", "poisson", "identity"),
        ("visits ~ d + x2", "poisson", "sqrt"),
    ],
)
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
def test_the_rarer_links_agree_with_statsmodels(formula, family, link):
    links = {"log": "Log", "inverse": "InversePower", "probit": "Probit"}
    its_link = getattr(sm.families.links, links.get(link, link.capitalize()))()
    its_family = getattr(sm.families, family.removeprefix("quasi").capitalize())(its_link)
    scale = 1.0 if family in ("binomial", "poisson") else "X2"
    wanted = smf.glm(formula, study(), family=its_family).fit(tol=1e-13, scale=scale)
    table = everyone(study()).regress(formula, family, link=link, variance="model").tidy()
    np.testing.assert_allclose(table.estimate, wanted.params, rtol=1e-6)
    np.testing.assert_allclose(table.std_error, wanted.bse, rtol=1e-6)


@settings(max_examples=6)
@given(unit=st.floats(-12, 12).map(np.exp), family=st.sampled_from(["gaussian", "quasipoisson"]))
def test_the_unit_of_the_outcome_moves_only_the_intercept_under_a_log_link(unit, family):
    sample = everyone(study().assign(scaled=study().time * unit))
    plain, scaled = (
        sample.regress(f"{name} ~ d + x1", family, link="log").tidy() for name in ("time", "scaled")
    )
    np.testing.assert_allclose(scaled.estimate - [np.log(unit), 0, 0], plain.estimate, rtol=1e-7)
    np.testing.assert_allclose(scaled.std_error, plain.std_error, rtol=1e-7)


def test_beside_an_infinite_coefficient_the_others_are_those_of_the_remaining_rows():
    sample = everyone(study().eval("spared = (event == 0) * (site == 1)"))
    options = {"family": "binomial", "variance": "model"}
    whole = sample.regress("event ~ d + x1 + spared", **options).tidy()[:3]
    rest = sample.regress("event ~ d + x1", subset="spared == 0", **options).tidy()
    np.testing.assert_allclose(whole.iloc[:, 1:3], rest.iloc[:, 1:3], rtol=1e-6)


def test_a_conditional_logit_maximises_the_likelihood_of_all_rearrangements():
    data = study(rows=90).assign(group=np.arange(90) % 13)
    fit = everyone(data).regress(
        "event ~ d + x1 + strata(group)", "conditional_logistic", variance="model"
    )
    gradient, information = np.zeros(2), np.zeros((2, 2))
    for _, rows in data.groupby("group"):
        x = rows[["d", "x1"]].to_numpy()
        choices = itertools.combinations(range(len(x)), rows.event.sum())
        totals = np.array([x[list(choice)].sum(axis=0) for choice in choices])
        logs = totals @ fit.coefficients.to_numpy()
        chances = np.exp(logs - logsumexp(logs))
        gradient += rows.event.to_numpy() @ x - chances @ totals
        information += np.cov(totals.T, aweights=chances, ddof=0)
    assert gradient == pytest.approx([0, 0], abs=1e-6)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-9)


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_conditional_logit_of_one_large_table_is_fishers_in_little_memory():
    rng = np.random.default_rng(0)
    d = rng.integers(0, 2, 20_000)
    data = pd.DataFrame({"d": d, "y": (rng.random(20_000) < 0.3 + 0.05 * d) * 1, "all": 1})
    sample = everyone(data)
    fit, peak = peak_bytes(
        lambda: sample.regress("y ~ d + strata(all)", "conditional_logistic", variance="model")
    )
    wanted = stats.contingency.odds_ratio(pd.crosstab(data.d, data.y).to_numpy()).statistic
    assert np.exp(fit.coefficients["d"]) == pytest.approx(wanted, rel=1e-7)
    assert peak < 500 * len(data)


@pytest.mark.parametrize(("outcome", "family"), [("event", "binomial"), ("Surv(time, died)", None)])
def test_a_wide_model_stays_within_the_memory_that_the_guard_counts(outcome, family, monkeypatch):
    data = study(rows=6000).assign(pair=np.arange(6000) // 2, level=np.arange(6000) % 101)
    sample, formula = everyone(data), f"{outcome} ~ d + factor(level)"
    _, peak = peak_bytes(lambda: sample.regress(formula, family, cluster="pair"))
    assert peak < 48 * 6000 * 101
    monkeypatch.setattr(limits, "SMALL_BYTES", 0)
    monkeypatch.setattr(limits, "memory_limit", lambda: peak / 0.75)
    with pytest.raises(CalmatchError, match=r"GiB of memory.*widest term is 'factor\(level\)'"):
        sample.regress(formula, family, cluster="pair")


def test_the_unit_of_the_callers_weights_changes_no_test():
    def fit(weights, **options):
        sample = calmatch.crude("d ~ 1", study().assign(w=weights), survey=calmatch.Survey("w"))
        return sample.regress("Surv(time, died) ~ d + x1", **options)

    plain = everyone(study()).regress("Surv(time, died) ~ d + x1", variance="model")
    pd.testing.assert_frame_equal(fit(250.0, variance="model").tidy(), plain.tidy())
    pd.testing.assert_frame_equal(fit(250.0).check_hazards(), plain.check_hazards())
    with pytest.warns(calmatch.VarianceWarning, match="does not allow for unequal weights"):
        small, large = (fit(unit * study().share).check_hazards() for unit in (1, 1000))
    pd.testing.assert_frame_equal(small, large)
    given = calmatch.weight("d ~ x1", study().eval("w = 1000 * share"), given="w")
    its_fit = given.regress("Surv(time, died) ~ d + x1", check_model=False)
    pd.testing.assert_frame_equal(its_fit.check_hazards(), small)


def test_matched_sets_share_one_curve_of_censoring_in_a_fine_gray_model():
    sample = calmatch.matchit("d ~ x1", study(), caliper=0.3)
    said = [
        facts(
            sample.regress(f"Surv(time, cause) ~ d + strata({by})", "fine_gray", event=1).summary()
        )
        for by in ("subclass", "g")
    ]
    assert said[0]["Censoring"].startswith("one curve for all strata")
    assert said[1]["Censoring"] == "one curve for each stratum"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.regress("Surv(time, died) ~ d + tt(d)"), r"no tt\(\).*check_hazards"),
        (lambda s: s.regress("y ~ d", ties="breslow"), r"ties= needs a model of Surv"),
        (lambda s: s.regress("Surv(time, died) ~ d", ties="exact"), "ties must be one of"),
        (lambda s: s.regress("Surv(time, died) ~ d").check_hazards("sqrt"), "transform must be"),
        (lambda s: s.regress("Surv(year - 1, died) ~ d").check_hazards("log"), "are at time 0"),
        (lambda s: s.regress("Surv(2 - died, died) ~ d").check_hazards(), "at one time"),
        (
            lambda s: s.regress("Surv(time, cause) ~ d", "fine_gray", event=1).check_hazards(
                "rank"
            ),
            "does not cover a Fine-Gray model",
        ),
    ],
)
def test_options_that_do_not_suit_the_model(call, message):
    with pytest.raises(CalmatchError, match=message):
        call(everyone(study()))
