"""R redoes the results of the options that the table of designs by verbs leaves out."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.checks.catalogue import FORMULA, SURVEY, study
from tests.support import drug_study
from tests.support.exported import assert_all_agree, exported_and_run

pytestmark = [pytest.mark.r, pytest.mark.unchecked]
TIMED = "Surv(time, died)"


def _printed(results, tmp_path):
    ran = exported_and_run(results, tmp_path)
    assert_all_agree(ran)
    return {name: " ".join(printed.split()) for name, (printed, _) in ran.items()}


def _imputations():
    data, rng = study(), np.random.default_rng(1)
    return [data.assign(x1=data.x1 + (data.index % 4 == 0) * rng.normal(size=360)) for _ in "123"]


def test_weights(tmp_path):
    options = {
        "stabilised and capped": {"estimand": "ATE", "stabilise": True, "cap": (0.05, 0.9)},
        "stabilised, survey": {"estimand": "ATE", "stabilise": True, "survey": SURVEY, "trim": 0.2},
        "matching weights": {"estimand": "ATM", "link": "probit"},
        "quantiles, refitted": {"trim_quantiles": 0.1, "refit": True},
        "asymmetric": {"estimand": "ATC", "trim_quantiles": 0.05, "asymmetric": True},
        "common support": {"trim": "common_support", "strata": 7},
        "entropy": {"method": "entropy"},
        "entropy, ATE, survey": {"estimand": "ATE", "method": "entropy", "survey": SURVEY},
        "entropy, frequencies": {"method": "entropy", "weights": "count"},
        "given": {"given": "w", "cap": 0.9},
    }
    results = {
        name: calmatch.weight(FORMULA, study(), **given).estimate(TIMED)
        for name, given in options.items()
    }
    for estimand in ("ATT", "ATC", "ATE", "ATO"):
        sample = calmatch.weight(FORMULA, study(), estimand, trim=0.15)
        results |= {
            f"{estimand} difference": sample.estimate("y"),
            f"{estimand} odds ratio": sample.estimate("event", effect="odds_ratio"),
            f"{estimand} hazard ratio": sample.estimate(TIMED),
            f"{estimand} risk ratio": sample.estimate(TIMED, at=3, effect="risk_ratio"),
        }
    for name, printed in _printed(results, tmp_path).items():
        assert "weights" in printed.split("Taken from")[0]
        assert name in options or "calmatch's error" not in printed


def test_matchings(tmp_path):
    data = study()
    curved = "d ~ poly(x1, 2) + ns(x2, df = 3) * b + I(x1 > 1) + factor(site) + log(share)"
    discrete = calmatch.radius_match("d ~ k1 + g", data, estimand="ATE")
    samples = {
        "curves": calmatch.radius_match(curved, data),
        "tied scores": discrete,
        "split": calmatch.radius_match(FORMULA, data, caliper="auto", split=True, seed=1),
        "auto, exact": calmatch.radius_match(FORMULA, data, caliper="auto", exact="b"),
        "log rate": calmatch.radius_match(FORMULA, data, caliper=calmatch.LogRate(0.5)),
        "fixed": calmatch.radius_match(FORMULA, data, caliper=calmatch.Radius(0.1, "logit_sd")),
        "all columns": calmatch.radius_match("d ~ . - y", data[["d", "x1", "g", "y"]]),
        "calipers": calmatch.matchit(FORMULA, data, caliper={"": 0.3, "x2": 1}, exact="b"),
        "linear": calmatch.matchit(FORMULA, data, link="linear.probit", m_order="smallest"),
        "discarded": calmatch.matchit(FORMULA, data, discard="both", estimand="ATC", replace=True),
        "again": calmatch.matchit(FORMULA, data, discard="both", reestimate=True, antiexact="k1"),
        "mahvars": calmatch.matchit(FORMULA, data, mahvars="~ x1 + x2", caliper=0.5, reuse_max=2),
        "random": calmatch.matchit(FORMULA, data, m_order="random", seed=1),
        "nobody": calmatch.matchit(FORMULA, data, method=None),
    }
    results = {name: sample.estimate("y") for name, sample in samples.items()}
    columns = data[["x1", "x2"]]
    results |= {
        "Match": calmatch.Match(data.y, data.d, columns, M=2, BiasAdjust=True, Weight=2),
        "Match, ATE": calmatch.Match(data.y, data.d, data.p, estimand="ATE", Var_calc=2),
        "Match, seed": calmatch.Match(data.y, data.d, data.p, replace=False, caliper=0.2, seed=3),
        "Match, auto": calmatch.Match(data.y, data.d, columns, caliper="auto"),
        "Matchby": calmatch.Matchby(data.y, data.d, data.p, by=data.b, seed=1),
    }
    printed = _printed(results, tmp_path)
    assert "The values of the term" not in printed["curves"]
    assert "Matching's se " in printed["Match"]
    assert "random order" in printed["random"]


def test_effects(tmp_path):
    data = study().assign(rare=lambda data: (data.index % 40 == 0) * 1)
    data["none"] = data.rare * (1 - data.d)
    radius, pairs = calmatch.radius_match(FORMULA, data), calmatch.matchit(FORMULA, data)
    everyone = calmatch.weight(FORMULA, data, "ATE")
    zeros = {"caliper": calmatch.Radius(0.002), "unmatched": "zero"}
    results = {
        "adjusted": radius.estimate("y", bias_adjust=True),
        "adjusted rate": everyone.estimate("visits", person_time="time", bias_adjust="x1"),
        "adjusted risk": radius.estimate(TIMED, at=2, bias_adjust=True),
        "learned": calmatch.estimate(FORMULA, data, "y", flexible=True, seed=1),
        "zeros": calmatch.estimate(FORMULA, data, "y", **zeros),
        "few events": radius.estimate("rare", effect="risk_ratio"),
        "no events": radius.estimate("none", effect="odds_ratio"),
        "no events, hazard": radius.estimate("Surv(time, none)"),
        "conditional odds": pairs.estimate("event", effect="odds_ratio", conditional=True),
        "conditional hazards": pairs.estimate("Surv(year, died)", conditional=True),
        "period": radius.estimate(TIMED, period=(1, 4)),
        "risk in a period": radius.estimate(TIMED, period=(1, 4), effect="odds_ratio"),
        "mean in a period": radius.estimate(TIMED, period=(1, 4), effect="rmst_difference"),
        "mean, late entry": radius.estimate(
            "Surv(entered + 1, time + 1, died)", at=4, effect="rmst_difference"
        ),
        "rate of a time": radius.estimate(TIMED, effect="rate_ratio"),
        "rate in a period": pairs.estimate(TIMED, effect="rate_difference", period=(1, 3)),
        "clusters of its own": pairs.estimate("y", cluster="ward"),
        "subgroups": radius.estimate_many(["y", TIMED], by="b"),
        "designs": calmatch.compare({"Radius": radius, "Pairs": pairs}, "y"),
        "imputed table": calmatch.weight(FORMULA, _imputations()).estimate_many("y", by="b"),
    }
    printed = _printed(results, tmp_path)
    assert [name for name in printed if "ITSELF" in printed[name]] == []
    assert "score type" in printed["few events"]
    assert "influence function" in printed["period"].split("Taken from")[1]


def test_models(tmp_path):
    data = study().assign(twice=lambda data: 2 * data.x1, rare=lambda data: data.index < 3)
    data["grade"] = pd.Categorical(data.g, ["c", "a", "b"], ordered=True)
    data["event"] = data.event.where(~data.rare, 0)
    pairs, crude = calmatch.matchit(FORMULA, data), calmatch.crude("d ~ 1", data)
    pooled = calmatch.matchit(FORMULA, _imputations())
    cox = crude.regress("Surv(year, died) ~ d * g + x1 + strata(b)", variance="model")
    logistic = crude.regress("event ~ d * g + x1", "binomial", variance="model")
    linear = pairs.regress("y ~ d * g + twice + x1")
    in_each = pooled.regress("y ~ d * g + x1")
    results = {
        "Breslow": pairs.regress("Surv(year, died) ~ d + grade + poly(x1, 2)", ties="breslow"),
        "Cox": cox,
        "redundant": linear,
        "redundant, logistic": pairs.regress("event ~ d + x1 + twice + I(0 * x2 + 1)", "binomial"),
        "redundant, counts": pairs.regress("visits ~ d + x1 + twice", "negative_binomial"),
        "redundant, Cox": pairs.regress("Surv(time, died) ~ x1 + twice + d", survey=SURVEY),
        "redundant, survey": pairs.regress("y ~ x1 + twice + d", survey=SURVEY),
        "separated": crude.regress("event ~ d + rare", "binomial"),
        "log link": pairs.regress("event ~ d", "binomial", link="log"),
        "probit": pairs.regress("event ~ d + cut(x1, 3)", "binomial", link="probit"),
        "two ways": pairs.regress("y ~ 0 + g + d", cluster=["ward", "family"], subset="x2 > -1"),
        "later survey": pairs.regress("y ~ d + x1", survey=SURVEY),
        "by row": pairs.regress("visits ~ d + offset(log(time))", "poisson", variance="robust"),
        "rate": pairs.regress("visits ~ d * x1 + offset(log(time))", "poisson").standardise(
            "rate_difference"
        ),
        "population": logistic.standardise("risk_ratio", population=True),
        "restricted mean": cox.standardise("rmst_difference", at=3),
        "Fine-Gray risk": pairs.regress(
            "Surv(time, cause) ~ d + x1", "fine_gray", event=1
        ).standardise(at=2),
        "cause-specific risk": pairs.regress("Surv(time, cause) ~ d + x1", event=1).standardise(
            at=2
        ),
        "Wald": linear.test("d:g"),
        "contrast": logistic.contrast("d + d:gb", exponentiate=True),
        "likelihood, Cox": cox.test("d:g", "likelihood_ratio"),
        "likelihood, logistic": logistic.test("x1", "likelihood_ratio"),
        "likelihood, linear": crude.regress("y ~ d + g", variance="model").test(
            "g", "likelihood_ratio"
        ),
        "pooled Wald": in_each.test("d:g"),
        "pooled contrast": in_each.contrast("d + d:gc"),
        "pooled likelihood": pooled.crude.regress("event ~ d + x1 + g", "binomial").test(
            "g", "likelihood_ratio"
        ),
    }
    printed = _printed(results, tmp_path)
    assert [name for name in printed if "ITSELF" in printed[name]] == []
    assert "GLOBAL: cox.zph" in printed["Cox"]
    assert "The values of the term cut(x1, 3)" in printed["probit"]


def test_matching_over_time(tmp_path):
    data = study().assign(d=study().start, pid=range(360))
    halves = pd.concat([data.assign(time=data.time / 2, died=0), data.assign(origin=data.time / 2)])
    halves["x2"] += halves.origin
    follow_up = ("origin", "time")
    sample = calmatch.risk_set_match("d ~ x1 + g", data, follow_up, exact="b", ratio=1, seed=1)
    intervals = calmatch.risk_set_match("d ~ x2", halves, follow_up, id="pid", ratio=2, seed=1)
    results = {
        "pairs censored": sample.estimate(TIMED, crossover="censor_pair"),
        "crude": sample.crude.estimate(TIMED, crossover="censor"),
        "intervals": intervals.estimate_many([TIMED, {"outcome": TIMED, "at": 1}]),
    }
    assert _printed(results, tmp_path)["intervals"].count("The model for starting") == 1


def test_weights_that_change_over_time(tmp_path):
    people, visits = drug_study.drug_study(500, competing=0.02)
    sample = calmatch.radius_match(drug_study.SCORE, people)
    history = calmatch.History(visits, id="pid", time="month")
    stops = {"event": 1, "deviation": "stopped"}
    weighted = stops | {"adherence": "marker + age", "history": history, "lag": 1}
    surv, model = drug_study.SURV, f"{drug_study.SURV} ~ drug + age"
    results = {
        "censored": sample.estimate(surv, **stops),
        "drop-out": sample.estimate(surv, event=1, censoring=True, at=6),
        "hazard ratio": sample.estimate(surv, **weighted, cap=0.99),
        "risk": sample.estimate(surv, **weighted, at=6, censoring="marker"),
        "restricted mean": sample.estimate(surv, **weighted, at=6, effect="rmst_difference"),
        "rate": sample.estimate(surv, **weighted, effect="rate_ratio"),
        "model": sample.regress(model, **weighted),
        "contrast": sample.regress(model, **weighted).contrast("drug + age"),
        "log-rank test": sample.logrank(surv, **weighted),
    }
    printed = _printed(results, tmp_path)
    assert "stopped or switched" in printed.pop("censored").split("Taken from")[1]
    for text in printed.values():
        assert "The weights that change during follow-up" in text


def test_awkward_data(tmp_path):
    data, rng = study(), np.random.default_rng(2)
    data = data.assign(
        arm=np.where(data.d, "drug", "none"),
        income=rng.lognormal(10, 1, 360).round(),
        seen=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 300, 360), "D"),
        flag=data.b == 1,
        gappy=data.x2.where(data.index % 9 > 0),
        age_in=rng.integers(400, 800, 360) / 10,
        tiny=data.y * 1e-9,
        pid=range(360),
    )
    data["age_out"] = data.age_in + data.year / 10
    sample = calmatch.radius_match("d ~ x1 + income + I(income^2) + flag + seen + g", data)
    pairs = calmatch.matchit("arm ~ poly(income, 2) + gappy", data, treated="drug", missing="drop")
    halves = pd.concat([data.assign(time=data.time / 2, died=0), data.assign(origin=data.time / 2)])
    halves = halves[["pid", "origin", "time", "died"]].assign(marker=rng.normal(size=720))
    results = {
        "ties but for rounding": sample.estimate("Surv(age_out - age_in, died)"),
        "events at time 0": sample.estimate("Surv(year - 1, cause)", event=1, at=2),
        "a tiny unit": sample.estimate("tiny"),
        "a covariate's own subgroups": sample.estimate_many("y", by=["g", "flag"]),
        "gaps in the outcome": sample.estimate("gappy", missing="drop"),
        "gaps in a model": sample.regress("y ~ d + poly(income, 2) + gappy", missing="drop"),
        "an arm as text": pairs.regress("event ~ arm * g + flag + seen", "binomial").standardise(),
        "intervals": sample.regress("Surv(origin, time, died) ~ d + marker", data=halves, id="pid"),
    }
    _printed(results, tmp_path)
