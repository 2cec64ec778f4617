"""Every verb says when a wrong score, loose matches, drop-out or codes would mislead it."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse

import calmatch
from calmatch._designs import study as study_module
from tests.support.wrong_models import baseline, coded, heard, holds

SCORE, TIME, COX = "d ~ x + z", "Surv(t, e)", "Surv(t, e) ~ d"
WRONG_SCORE = "score model looks wrong"
VERBS = {
    "estimate": lambda s, **o: s.estimate(TIME, **o),
    "conditional": lambda s, **o: s.estimate(TIME, conditional=True, **o),
    "cox": lambda s, **o: s.regress(COX, **o),
    "cox within sets": lambda s, **o: s.regress(f"{COX} + strata(subclass)", **o),
    "logistic": lambda s, **o: s.regress("y ~ d * z", "binomial", **o),
    "conditional logit": lambda s, **o: s.regress("y ~ d", "conditional_logistic", **o),
    "standardise": lambda s, **o: s.regress(COX, check_model=False).standardise(
        at=3, **{"check_model": True} | o
    ),
    "logrank": lambda s, **o: s.logrank(TIME, **o),
    "stratified logrank": lambda s, **o: s.logrank(TIME, stratified=True, **o),
    "mcnemar": lambda s, **o: s.mcnemar("y", **o),
    "rosenbaum": lambda s, **o: s.rosenbaum_bounds(TIME, **o),
    "compare": lambda s, **o: calmatch.compare({"1:1": s}, TIME, **o),
}


@cache
def pairs(formula=SCORE, caliper=0.1, **options):
    return calmatch.matchit(formula, baseline(**options), caliper=caliper)


def shift_in(text, cause):
    return float(re.search(rf"{cause}.*? (\d+\.\d) standard errors", text)[1])


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_names_the_term_that_the_score_lacks(verb):
    ask, sample = VERBS[verb], pairs(square=0.5)
    assert "Add I(x^2)" in heard(lambda: ask(sample))[1]
    assert WRONG_SCORE not in heard(lambda: ask(sample, check_model=False))[1]
    mended = heard(lambda: ask(pairs(f"{SCORE} + I(x^2)", square=0.5)))[1]
    assert not re.search(f"{WRONG_SCORE}|Loose|drops out", mended)


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_notices_loose_matches(verb):
    assert "Loose matches" in heard(lambda: VERBS[verb](pairs(caliper=None, slope=1.3)))[1]


@pytest.mark.parametrize("verb", [v for v in VERBS if not re.search("logi|mcnemar", v)])
def test_every_verb_of_times_notices_drop_out(verb):
    sample = pairs(haste=1.5, n=4000)
    assert "predict who drops out" in heard(lambda: VERBS[verb](sample))[1]
    assert "drops out" not in heard(lambda: VERBS[verb](sample, check_model=False))[1]


@pytest.mark.parametrize(
    ("options", "terms", "cause"),
    [
        ({"square": 0.5}, "x + poly(x, 2)", WRONG_SCORE),
        ({"haste": 1.5, "n": 4000}, "x", "drops out"),
        ({"caliper": None, "slope": 1.3, "n": 6000}, "x + z", "Loose matches"),
    ],
)
def test_a_model_that_adjusts_already_holds_and_is_not_warned(options, terms, cause):
    plain, adjusted = (pairs(**options).regress(model) for model in (COX, f"{COX} + {terms}"))
    assert cause in " ".join(plain.warnings)
    assert plain.tidy().p_value[0] < 0.05 < adjusted.tidy().p_value[0]
    assert cause not in " ".join(adjusted.warnings)


def test_a_linear_models_shift_is_that_of_fitting_it_again_with_the_terms():
    sample = calmatch.weight("d ~ x", baseline(square=0.5), "ATE")
    rows = sample.matched_data()
    plain, adjusted = (
        smf.wls(model, rows, weights=rows.weights).fit(cov_type="HC0")
        for model in ("cost ~ d", "cost ~ d + x + I(x**2)")
    )
    wanted = abs(adjusted.params.d - plain.params.d) / plain.bse.d
    (warning,) = sample.regress("cost ~ d").warnings
    assert shift_in(warning, WRONG_SCORE) == pytest.approx(wanted, abs=0.051)


def test_the_shift_of_drop_out_is_about_that_of_the_weights_which_mend_it():
    sample = calmatch.weight(SCORE, baseline(haste=0.8, n=6000))
    fit, mended = sample.regress(COX), sample.estimate(TIME, censoring=True)
    term = fit.tidy().iloc[0]
    moved = abs(np.log(mended.estimate) - term.estimate) / term.std_error
    assert shift_in(" ".join(fit.warnings), "drops out") == pytest.approx(moved, rel=0.35)
    assert term.p_value < 0.05 < mended.p_value


def test_the_treatment_is_known_under_another_name_and_a_model_without_it_is_left_alone():
    data = baseline(square=0.5).assign(arm=lambda rows: rows.d.map({0: "usual", 1: "new"}))
    sample = calmatch.weight(SCORE, data)
    assert WRONG_SCORE in sample.regress("cost ~ arm").warnings[-1]
    assert WRONG_SCORE not in " ".join(sample.regress("cost ~ z").warnings)
    assert not sample.crude.regress("cost ~ d").warnings


def test_a_model_without_the_design_is_checked_for_drop_out_alone():
    sample = calmatch.weight(SCORE, baseline(haste=1.5, n=4000))
    for fit in (sample.crude.regress(COX), sample.regress(COX, weighted=False)):
        (warning,) = fit.warnings
        assert "predict who drops out" in warning
    assert not sample.crude.regress(f"{COX} + x").warnings


@cache
def selective():
    """Among the treated, the sicker are likelier to be seen, and have larger survey weights."""
    data, rng = baseline(), np.random.RandomState(1)
    seen = rng.logistic(size=len(data)) < 2 * data.x * data.d
    data = data.assign(seen=seen, known=data.cost.where(seen), w=np.exp(0.5 * data.x * data.d))
    return calmatch.weight(SCORE, data), data


@pytest.mark.parametrize(
    ("outcome", "options", "cause"),
    [
        ("cost", {"subset": "seen"}, "within this subset"),
        ("known", {"missing": "drop"}, "rows that are complete"),
        ("cost", {"survey": calmatch.Survey("w")}, "without the survey"),
    ],
)
def test_rows_that_the_design_did_not_balance_are_checked(outcome, options, cause):
    plain, adjusted = (
        selective()[0].regress(f"{outcome} ~ {terms}", **options) for terms in ("d", "d + x + z")
    )
    assert plain.tidy().p_value[1] < 0.001
    assert cause in plain.warnings[-1]
    assert cause not in " ".join(adjusted.warnings)


def test_a_subset_keeps_the_whole_samples_bias_but_is_not_blamed_for_chance():
    sample, data = selective()
    unbalanced = calmatch.weight(SCORE, data.assign(one=1.0), given="one").subset("site < 30")
    assert "an estimated bias of" in unbalanced.estimate("cost").warnings[-1]
    fits = [sample.regress("cost ~ d", subset=f"site %% 20 == {k}") for k in range(20)]
    assert sum("estimated bias" in " ".join(fit.warnings) for fit in fits) <= 2


def test_the_sets_as_a_factor_are_checked_as_strata_are():
    data = baseline(n=600).eval("cost = cost + 2 * d * x")
    close, loose = (
        calmatch.matchit(SCORE, rows, caliper=width).regress("cost ~ d + factor(subclass)")
        for rows, width in ((data, 0.1), (baseline(n=600, slope=2), None))
    )
    assert "Loose" not in " ".join(close.warnings)
    assert "Loose" in " ".join(loose.warnings)


def test_a_ratio_that_does_not_collapse_is_no_leftover_bias():
    data = baseline(n=20_000).eval("t = t * (1 + 4 * d)")
    assert "Loose" not in " ".join(calmatch.radius_match(SCORE, data).regress(COX).warnings)


def test_the_score_is_tested_once_for_a_sample_and_its_views(monkeypatch):
    calls, real = [], study_module.missing_terms
    monkeypatch.setattr(study_module, "missing_terms", lambda *a: calls.append(a) or real(*a))
    data = baseline(n=800, square=0.5)
    sample = calmatch.weight(SCORE, data)
    sample.estimate("y", data=data)
    sample.regress(COX).standardise(at=3)
    sample.subset("z > 0").logrank(TIME)
    assert len(calls) == 1
    assert sample.estimate("y", cluster="site").warnings
    sample.estimate("cost", cluster="site")
    assert len(calls) == 2
    assert WRONG_SCORE in pickle.loads(pickle.dumps(sample)).estimate("cost").warnings[-1]


@cache
def with_codes(slope=0.12):
    """The score's lasso sees no signal in codes that are each too weak for it."""
    data, codes = coded(slope=slope)
    return calmatch.weight("d ~ age", data, codes=codes, seed=1)


def test_codes_that_predict_the_outcome_are_named_and_flexible_mends_them():
    sample = with_codes()
    plain, mended = sample.estimate("cost"), sample.estimate("cost", flexible=True)
    named = re.search(r"predict the outcome \(([\d, ]+)", plain.warnings[-1])[1]
    assert all(int(code) < 30 for code in named.split(","))
    assert "flexible=True" in plain.warnings[-1]
    moved = abs(plain.estimate - mended.estimate) / plain.std_error
    assert shift_in(plain.warnings[-1], "codes") == pytest.approx(moved, rel=0.2)
    assert holds(mended, 0)
    assert not holds(plain, 0)
    assert not mended.warnings
    assert "predict the outcome" in " ".join(sample.logrank("Surv(t)").warnings)
    assert not sample.estimate("cost", check_model=False).warnings


def test_codes_that_predict_the_outcome_alone_are_seldom_warned():
    (data, codes), rng = coded(slope=0), np.random.RandomState(1)
    outcomes = codes @ (rng.rand(300, 20) < 0.1) + rng.normal(size=(len(data), 20))
    assert sum(bool(with_codes(slope=0).estimate(y).warnings) for y in outcomes.T) <= 2


def test_the_adjustment_for_codes_is_a_regression_on_those_that_matter(monkeypatch):
    data, codes = coded()
    data["cost"] -= data.age
    sample = calmatch.weight("d ~ 1", data, codes=codes, seed=1)
    columns = pd.DataFrame(codes[:, :30].toarray()).add_prefix("c")
    wanted = sample.estimate("cost", bias_adjust=" + ".join(columns), data=columns)
    dense = sparse.csr_matrix.toarray

    def only_squares(matrix, *arguments, **options):
        assert matrix.shape[0] < 100
        return dense(matrix, *arguments, **options)

    monkeypatch.setattr(sparse.csr_matrix, "toarray", only_squares)
    result = sample.estimate("cost", flexible=True)
    # The lasso may keep a few useless codes too.
    assert result.estimate == pytest.approx(wanted.estimate, abs=0.2 * wanted.std_error)
    assert result.std_error == pytest.approx(wanted.std_error, rel=0.03)


def test_terms_that_a_lasso_score_corrects_too_far_are_named_when_that_matters():
    warned = []
    for seed in range(4):
        data, codes = coded(seed, n=1200, slope=0)
        data["bill"] = data.age + 0.5 * np.random.RandomState(9).normal(size=len(data))
        sample = calmatch.radius_match("d ~ age", data, codes=codes, seed=1)
        plain, adjusted = sample.estimate("bill"), sample.estimate("bill", bias_adjust=True)
        moved = abs(plain.estimate - adjusted.estimate) / plain.std_error
        warned.append("terms unbalanced ('age')" in " ".join(plain.warnings))
        assert moved > 0.75 if warned[-1] else moved < 1
        assert "terms unbalanced" not in " ".join(adjusted.warnings)
    assert any(warned)


def test_a_model_for_drop_out_is_checked_under_a_cox_model_too():
    data = baseline(square=0.5)
    leaves = np.random.RandomState(1).exponential(12 / np.exp(data.d * np.minimum(data.x**2, 3)))
    data = data.assign(t=np.minimum(data.t, leaves), e=data.e * (data.t < leaves))
    sample = calmatch.weight(f"{SCORE} + I(x^2)", data)
    for ask in (VERBS["cox"], VERBS["logrank"]):
        assert "drop-out looks wrong" in " ".join(ask(sample, censoring="x").warnings)


@pytest.mark.parametrize("verb", ["estimate", "conditional", "cox within sets", "logrank"])
def test_every_verb_notices_that_censoring_at_stopping_misleads(verb):
    data = baseline(n=1500)
    stops = np.random.RandomState(1).exponential(5 / np.exp(1.5 * data.d * data.x))
    sample = calmatch.matchit(SCORE, data.assign(stopped=np.where(stops < data.t, stops, np.nan)))
    assert "censoring alone misleads" in heard(lambda: VERBS[verb](sample, deviation="stopped"))[1]


def test_flexible_at_the_door_keeps_the_lasso_score():
    data, codes = coded(slope=0.12)
    sample = calmatch.weight("d ~ age", data, codes=codes, seed=1, flexible=True)
    np.testing.assert_array_equal(sample.score, with_codes().score)
    assert holds(sample.estimate("Surv(t)", at=3), 0)
