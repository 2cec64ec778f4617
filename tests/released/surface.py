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


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _describe(result):
    names = [name for name in dir(result) if name[0] != "_" and hasattr(result, name)]
    values = {name: getattr(result, name) for name in names}
    methods = {name: value for name, value in values.items() if inspect.ismethod(value)}
    tables = ("tidy", "pairs", "matched_data", "balance", "sensitivity", "arm_means", "to_frame")
    frames = {name: methods[name]() for name in tables if name in methods}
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
    flags = [flag for parameter in cli.estimate.params for flag in parameter.opts]
    return {"flags": flags, "json": printed, "demo": _printed("demo")}


def surface():
    public = {name: getattr(calmatch, name) for name in calmatch.__all__}
    made_by_users = ("LogRate", "Radius", "KernelVariance", "RGenerator")
    with warnings.catch_warnings(action="ignore"):
        return {
            "names": list(public),
            "signatures": {
                name: _parameters(value)
                for name, value in public.items()
                if inspect.isfunction(inspect.unwrap(value)) or name in made_by_users
            },
            "results": {name: _describe(result) for name, result in _results().items()},
            "command": _command_line(),
        }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
