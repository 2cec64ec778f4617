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

import calmatch
from calmatch._frontdoors import cli

FORMULA = "qsmk ~ sex + age + I(age^2) + factor(education) + wt71"
TABLES = (
    "tidy", "pairs", "matched_data", "balance", "sensitivity", "arm_means", "to_frame", "curves",
    "table_one", "get_matches",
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
    found = {
        f"{design}: {name}": sample.estimate(outcome, **options)
        for design, sample in samples.items()
        for name, (outcome, options) in effects.items()
    }
    return samples | found | {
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
    flags, of_match = (
        [flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts]
        for command in (cli.estimate, cli.match)
    )
    return {"flags": flags, "flags of match": of_match, "json": printed, "demo": _printed("demo")}


def surface():
    public = {name: getattr(calmatch, name) for name in calmatch.__all__}
    made_by_users = ("LogRate", "Radius", "KernelVariance", "RGenerator", "Survey", "Learners")
    with warnings.catch_warnings(action="ignore"):
        results = _results() | _samples_and_their_effects()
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


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
