"""What a program can see of calmatch. Run on a release, it writes the file that pins it.

PYTHONPATH=<checkout of the release> python tests/released/surface.py > tests/released/<commit>.json
"""

import contextlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import calmatch
from calmatch._frontdoors import cli

FORMULA = "qsmk ~ sex + age + I(age^2) + factor(education) + wt71"
TABLES = (
    "tidy", "pairs", "matched_data", "balance", "sensitivity", "arm_means", "to_frame", "curves",
    "table_one", "get_matches", "medians", "check_hazards",
)  # fmt: skip


def _results():
    data = calmatch.datasets.load_nhefs()
    arrays = data.wt82_71, data.qsmk, data[["age", "wt71", "sex"]]
    ratio = calmatch.estimate(FORMULA, data, "death", effect="risk_ratio")
    nearest = calmatch.Match(*arrays, M=2, caliper=0.3)
    # Exact ties would not do: NumPy sorts them in an order that depends on the processor.
    nearly_tied = data.age + data.index / 1e6
    return {
        "difference": calmatch.estimate(FORMULA, data, "wt82_71"),
        "risk ratio": ratio,
        "odds ratio": calmatch.estimate(
            FORMULA, data, "death", effect="odds_ratio", estimand="ATE", bias_adjust=True
        ),
        "paper": calmatch.Match(*arrays, caliper="auto", split=True, variance="kernel", seed=1),
        "nearest": nearest,
        "fitted nearest": calmatch.Match(*arrays, fit_score=True, estimand="ATE"),
        "no replacement": calmatch.Match(*arrays, replace=False, seed=1),
        "own stream": calmatch.Match(*arrays[:2], nearly_tied, replace=False, seed=2**31 + 5),
        "Matchby": calmatch.Matchby(*arrays, data.race, AI=True, ties=True, print_level=0),
        "pooled": calmatch.pool(
            [ratio, calmatch.estimate("qsmk ~ age", data, "death", effect="risk_ratio")]
        ),
        "MatchBalance": calmatch.MatchBalance(
            FORMULA, data, nearest, nboots=0, print_level=0, seed=1
        ),
        "balanceUV": calmatch.balanceUV(data.age[:50], data.age[50:100]),
        "ks_boot": calmatch.ks_boot(data.age[:50], data.age[50:100], nboots=10, seed=1),
    }


def _cohort():
    data = calmatch.datasets.load_nhefs()
    months = ((data.yrdth - 83) * 12 + data.modth).where(data.death == 1, 120)
    return data.assign(
        months=months, cause=data.death * (1 + data.seqn % 2), clinic=data.seqn % 60,
        region=data.seqn % 4, wt=1000 + 500 * data.race, count=1 + data.seqn % 3,
        rare=data.death * (data.seqn % 20 == 0),
    )  # fmt: skip


def _samples_and_their_effects():
    """What 05d2325 added to c3c136c."""
    data, time = _cohort(), "Surv(months, death)"
    survey = calmatch.Survey("wt", "clinic", "region")
    radius, pairs = calmatch.radius_match(FORMULA, data), calmatch.matchit(FORMULA, data)
    samples = {
        "radius": radius,
        "radius, ATE": calmatch.radius_match(FORMULA, data, estimand="ATE", exact="sex"),
        "frequencies": calmatch.radius_match(FORMULA, data, weights="count"),
        "survey": calmatch.radius_match(FORMULA, data, survey=survey),
        "1:1": pairs,
        "1:3": calmatch.matchit(FORMULA, data, ratio=3, caliper=0.1),
        "with replacement": calmatch.matchit(FORMULA, data, ratio=2, replace=True),
        # With fewer columns some gaps are equal, and the processor's rounding picks the partner.
        "Mahalanobis": calmatch.matchit("qsmk ~ age + wt71 + ht", data, distance="mahalanobis"),
    }
    effects = {
        "number": ("wt82_71", {}),
        "hazard ratio": (time, {}),
        "risk": (time, {"at": 60, "effect": "risk_ratio"}),
    }
    results = {
        f"{design}: {name}": sample.estimate(outcome, **options)
        for design, sample in samples.items()
        for name, (outcome, options) in effects.items()
    }
    return samples | results | {
        "restricted mean": radius.estimate(time, at=100, effect="rmst_difference"),
        "competing": radius.estimate("Surv(months, cause)", event=2, at=100),
        "rate": radius.estimate("death", person_time="months"),
        "few events": radius.estimate("rare", effect="risk_ratio"),
        "clusters": radius.estimate("wt82_71", cluster="clinic"),
        "robust": radius.estimate(time, variance="robust"),
        "conditional": pairs.estimate(time, conditional=True),
        "McNemar": pairs.mcnemar("death"),
        "subgroups": radius.estimate_many(["wt82_71", time], by="sex"),
    }  # fmt: skip


def _roll_out(n=300):
    rng = np.random.RandomState(3)
    x, entry = rng.normal(size=n).round(6), rng.randint(0, 6, n)
    began = entry + np.floor(rng.exponential(30 / np.exp(0.5 * x)))
    dies = entry + np.ceil(rng.exponential(35 / np.exp(0.6 * x)))
    end = np.minimum(dies, rng.randint(20, 31, n))
    columns = {"x": x, "entry": entry, "exit": end, "died": (dies == end) * 1}
    return pd.DataFrame(columns | {"began": np.where(began < end, began, np.nan)})


def _further_designs():
    """The designs that 27df632 added to 05d2325, and their effects."""
    data, time = _cohort()[:700], "Surv(months, death)"
    formula = "qsmk ~ sex + age + wt71"
    codes = pd.DataFrame({"seqn": data.seqn, "code": data.education.astype(str)})
    completed = [data.assign(wt71=data.wt71 + (data.seqn % k == 0) * 9) for k in (3, 4, 5)]
    samples = {
        "weights": calmatch.weight(formula, data, "ATE"),
        "overlap weights": calmatch.weight(formula, data, "ATO"),
        "fine strata": calmatch.weight(formula, data, strata=10, trim=0.12),
        "exact": calmatch.matchit("qsmk ~ sex + race + active", data, method="exact"),
        "subclasses": calmatch.matchit(formula, data, method="subclass", subclass=4),
        "codes": calmatch.weight(formula, data, codes=codes, seed=1),
        "imputed": calmatch.weight(formula, completed),
    }
    effects = {
        f"{design}: {name}": sample.estimate(outcome)
        for design, sample in samples.items()
        for name, outcome in (("number", "wt82_71"), ("hazard ratio", time))
    }
    weights, over_time = samples["weights"], "Surv(exit, died)"
    risk_sets = calmatch.risk_set_match("began ~ x", _roll_out(), seed=1)
    return samples | effects | {
        "crude": weights.crude.estimate("death", effect="risk_ratio"),
        "drop-out": weights.estimate("Surv(months, cause == 1)", at=100, censoring=True),
        "period": weights.estimate(time, period=(24, 96)),
        "compared": calmatch.compare({k: samples[k] for k in ("weights", "exact")}, "wt82_71"),
        "imputed: subgroups": samples["imputed"].estimate_many(["wt82_71"], by="sex"),
        "imputed: model": samples["imputed"].regress("death ~ qsmk + wt71", "binomial"),
        "risk sets": risk_sets,
        "risk sets: hazard ratio": risk_sets.estimate(over_time),
        "risk sets: risk": risk_sets.estimate(over_time, at=10, crossover="censor_pair"),
        "risk sets: Cox": risk_sets.regress(f"{over_time} ~ treated + x"),
        "risk sets: log-rank": risk_sets.logrank(over_time),
    }  # fmt: skip


def _models():
    """The models and tests that 27df632 added to 05d2325."""
    data, time = _cohort(), "Surv(months, death)"
    pairs, weights = calmatch.matchit(FORMULA, data), calmatch.weight(FORMULA, data, "ATE")
    survey = calmatch.Survey("wt", "clinic", "region")
    fits = {
        "linear": pairs.regress("wt82_71 ~ qsmk + age"),
        "linear, weighted": weights.regress("wt82_71 ~ qsmk * sex", variance="robust"),
        "logistic": pairs.regress("death ~ qsmk + age", "binomial"),
        "logistic, survey": pairs.regress("death ~ qsmk + age", "quasibinomial", survey=survey),
        "Poisson": weights.regress("death ~ qsmk + offset(log(months))", "poisson"),
        "negative binomial": pairs.regress("smokeintensity ~ qsmk", "negative_binomial"),
        "conditional logistic": pairs.regress("death ~ qsmk", "conditional_logistic"),
        "Cox": weights.regress(f"{time} ~ qsmk + age + strata(sex)"),
        "Cox within pairs": pairs.regress(f"{time} ~ qsmk + strata(subclass)"),
        "Fine-Gray": pairs.regress("Surv(months, cause) ~ qsmk", "fine_gray", event=2),
    }
    return {f"model: {name}": fit for name, fit in fits.items()} | {
        "standardised odds ratio": fits["logistic"].standardise("odds_ratio"),
        "standardised risk": fits["Cox"].standardise(at=100),
        "log-rank": pairs.logrank(time),
        "log-rank within pairs": pairs.logrank(time, stratified=True),
        "log-rank, weighted": weights.logrank(time),
    }


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(result):
    """Return the public members, but for those that this result refuses to give."""
    values = {}
    for name in (name for name in dir(result) if name[0] != "_"):
        with contextlib.suppress(AttributeError, calmatch.CalmatchError):
            values[name] = getattr(result, name)
    return values


def _tables(methods):
    frames = {}
    for name in (name for name in TABLES if name in methods):
        with contextlib.suppress(calmatch.CalmatchError):
            frames[name] = methods[name]()
    return frames


def _describe(result):
    values = _members(result)
    methods = {name: value for name, value in values.items() if inspect.ismethod(value)}
    names, frames = list(values), _tables(methods)
    numbers = {k: float(v) for k, v in values.items() if isinstance(v, int | float)}
    for name, frame in frames.items():
        sums = frame.select_dtypes("number").replace(float("inf"), 0).sum()
        numbers |= {f"{name}: {column}": float(value) for column, value in sums.items()}
    return {
        "class": type(result).__name__,
        "attributes": names,
        "methods": {name: _parameters(method) for name, method in methods.items()},
        "keys": list(methods["keys"]()) if "keys" in methods else [],
        "columns": {name: list(frame.columns) for name, frame in frames.items()},
        "numbers": numbers,
        "table_one": frames["table_one"].to_csv() if "table_one" in frames else None,
    }


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert cli.main(arguments) == 0
    return printed.getvalue()


def _command_line():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "nhefs.csv"))
        calmatch.datasets.load_nhefs().to_csv(path, index=False)
        model = ("--formula", FORMULA, "--outcome", "death", "--effect", "risk_ratio")
        printed = json.loads(_printed("estimate", path, *model, "--format", "json"))
    commands = {"flags": cli.estimate} | {
        f"flags of {name}": getattr(cli, name) for name in ("match", "regress", "run", "demo")
    }
    flags = {
        name: [flag for option in command.params for flag in option.opts + option.secondary_opts]
        for name, command in commands.items()
    }
    return flags | {"json": printed, "demo": _printed("demo")}


def surface():
    public = {name: getattr(calmatch, name) for name in calmatch.__all__}
    made_by_users = ("LogRate", "Radius", "KernelVariance", "RGenerator", "Survey", "Learners")
    with warnings.catch_warnings(action="ignore"):
        results = _results() | _samples_and_their_effects() | _further_designs() | _models()
        return {
            "names": list(public),
            "signatures": {
                name: _parameters(value)
                for name, value in public.items()
                if inspect.isfunction(inspect.unwrap(value)) or name in made_by_users
            },
            "results": {name: _describe(result) for name, result in results.items()},
            "command": _command_line(),
        }


def _in_lines(value, depth=3):
    """Write JSON with a line for each signature or table, and not for each word."""
    if not depth or not isinstance(value, dict) or not value:
        return json.dumps(value)
    lines = (f"{json.dumps(key)}: {_in_lines(part, depth - 1)}" for key, part in value.items())
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    print(_in_lines(surface()))
