"""Match and Matchby, against the Matching package."""

import zlib

import numpy as np
import pandas as pd

import calmatch
from tests.support import data as studies

X10 = ["age", "educ", "black", "hisp", "married", "nodegr", "re74", "re75", "u74", "u75"]
_ALONE = {
    "defaults": {},
    "ATE": {"estimand": "ATE"},
    "ATC": {"estimand": "ATC"},
    "M": {"M": 3},
    "BiasAdjust": {"BiasAdjust": True},
    "Z": {"BiasAdjust": True, "Z": "Z", "estimand": "ATE"},
    "exact": {"exact": True},
    "caliper": {"caliper": 0.1},
    "replace": {"replace": False},
    "ties": {"ties": False},
    "CommonSupport": {"CommonSupport": True},
    "Weight": {"Weight": 2},
    "Weight.matrix": {"Weight": 3, "Weight.matrix": "metric"},
    "weights": {"weights": "weights"},
    "Var.calc": {"Var.calc": 3},
    "sample": {"sample": True},
    "restrict": {"restrict": "restrict"},
    "match.out": {"match.out": "earlier", "BiasAdjust": True},
    "distance.tolerance": {"distance.tolerance": 0},
    "wide ties": {"distance.tolerance": 0.01},
    "tolerance": {"tolerance": 1e-4, "exact": True},
    "fast": {"version": "fast"},
    "no Y": {"Y": None},
    "greedy ATE": {"replace": False, "estimand": "ATE", "M": 2, "caliper": 0.5},
    "random restricted": {"ties": False, "M": 2, "restrict": "restrict", "weights": "weights"},
    "everything": {
        "estimand": "ATE", "M": 2, "BiasAdjust": True, "Z": "Z", "caliper": 0.8, "Weight": 2,
        "weights": "weights", "Var.calc": 2, "restrict": "restrict", "CommonSupport": True,
    },
}  # fmt: skip
_LAYOUTS = {
    "score": {"data": "lalonde", "X": ["p"]},
    "covariates": {"data": "lalonde", "X": ["age", "educ", "re75"]},
    "tied score": {"data": "sim", "X": ["p1"]},
    "tied covariates": {"data": "sim", "X": ["k1", "k2", "b"]},
}
MATCH = {
    f"{layout} {name}": _LAYOUTS[layout] | options
    for layout in _LAYOUTS
    for name, options in _ALONE.items()
} | {
    "X10 adjusted": {
        "data": "lalonde",
        "X": X10,
        "Weight": 2,
        "M": 4,
        "BiasAdjust": True,
        "Var.calc": 4,
    },
    "exact age educ": {"data": "lalonde", "X": ["age", "educ"], "exact": True},
    "score within sex": {
        "data": "sim",
        "X": ["p", "b"],
        "exact": [False, True],
        "caliper": [0.2, np.inf],
    },
    "one caliper": {"data": "sim", "X": ["x1", "x2"], "caliper": [np.nan, 0.05]},
    "whole-arm Var.calc": {"data": "small", "X": ["p"], "Var.calc": "arm"},
    "many columns": {
        "data": "nhefs",
        "X": [
            "age",
            "wt71",
            "ht",
            "smokeyrs",
            "smokeintensity",
            "sex",
            "race",
            "education",
            "exercise",
            "active",
            "marital",
            "seqn",
            "death",
        ],
        "M": 2,
    },
    "cps": {"data": "cps", "X": ["age", "educ", "black", "re74", "re75"], "M": 2, "Weight": 2},
}
SINGULAR = {
    "ridge": {"data": "sim", "X": ["p"], "BiasAdjust": True, "Z": ["x1", "x1"]},
    "pseudo-inverse": {"data": "lalonde", "X": ["p"], "BiasAdjust": True, "Z": [*X10, "re74^2"]},
}
_BY = {
    "defaults": {},
    "ties": {"ties": True, "estimand": "ATE"},
    "AI": {"AI": True, "caliper": 0.2},
    "Var.calc": {"Var.calc": 2, "M": 2},
    "greedy": {"replace": False, "estimand": "ATC"},
    "AI for the ATE": {"AI": True, "estimand": "ATE"},
    "Mahalanobis": {"Weight": 2, "exact": False, "distance.tolerance": 0},
}
MATCHBY = {
    f"{layout} {name}": _LAYOUTS[layout] | options | {"by": by}
    for layout, by in (
        ("score", ["black", "married"]),
        ("tied covariates", ["site"]),
        ("tied score", ["family"]),
    )
    for name, options in _BY.items()
}
_ROLES = {"lalonde": ("re78", "treat"), "cps": ("re78", "treat"), "nhefs": ("wt82_71", "qsmk")}
_NUMBERS = (
    "est", "se", "est.noadj", "se.standard", "orig.nobs", "orig.wnobs", "orig.treated.nobs", "nobs",
    "wnobs", "caliper", "ecaliper", "exact", "ndrops", "ndrops.matches",
)  # fmt: skip
SEED = 1


def arguments_of(case, lalonde_score):
    """Turn a case's placeholders into data. Positions are 0-based."""
    arguments = dict(case)
    name = arguments.pop("data")
    data = studies.load(name)
    if name == "lalonde":
        # Rounded, so that both languages match on the very same numbers.
        data["p"] = np.round(lalonde_score(data), 9)
        data["re74^2"] = data.re74**2
    y, d = (data[column].to_numpy(float) for column in _ROLES.get(name, ("y", "d")))
    rng, width = np.random.RandomState(2), len(case["X"])
    root = rng.normal(size=(width, width))
    made = {
        "Z": data.filter(["age", "re74", "x1", "x2"]).to_numpy(float),
        "metric": (root @ root.T + np.eye(width)).round(3),
        "weights": rng.choice([0.5, 1, 2, 3.25], len(data)),
        "restrict": np.c_[rng.randint(0, 250, (400, 2)), rng.choice([-1, 0, 0.02], 400)],
        "arm": int(min(d.sum(), (1 - d).sum())),
    }
    for key, value in arguments.items():
        if key in ("X", "Z", "by") and isinstance(value, list):
            arguments[key] = data[value] if key == "by" else data[value].to_numpy(float)
        elif isinstance(value, str):
            arguments[key] = made.get(value, value)
    return {"Y": y, "Tr": d} | arguments


def _checksum(*arrays):
    return zlib.crc32(np.concatenate(arrays).astype("<i8").tobytes())


def _digest(field, first, next_uniform):
    """Collect the comparable numbers; `first` is the number of the first row."""
    sides = [np.asarray(field(f"index.{arm}")) - first for arm in ("treated", "control")]
    dropped, mdata, loop, cond = map(field, ("index.dropped", "mdata", "MatchLoopC", "se.cond"))
    mix = np.sqrt(np.arange(len(sides[0])) + 1)
    numbers = {name: field(name) for name in _NUMBERS} | {
        "pairs": [len(mix), _checksum(*sides)],
        "weights": mix @ field("weights"),
        "index.dropped": None if dropped is None else _checksum(np.asarray(dropped) - first),
        # As a square, since a root near 0 magnifies rounding.
        "se.cond^2 / se^2": None
        if cond is None
        else np.square(cond) / np.maximum(np.square(field("se")), 1e-6),
        "next uniform": next_uniform,
    }
    if mdata is not None:
        flat = [np.ravel(mdata[name], order="F") for name in ("Y", "Tr", "X")]
        numbers["mdata"] = [np.mean(v * np.sqrt(np.arange(len(v)) + 1)) for v in flat]
        columns = np.ravel(loop, order="F").reshape(-1, len(mix))
        numbers["MatchLoopC"] = [
            len(columns),
            _checksum(*(columns[[0, 1, 3, 4]] - first)),
            columns[5:].sum(),
        ]
    return numbers


def run_calmatch(arguments, seed=SEED):
    arguments, stream = dict(arguments), calmatch.RGenerator(seed)
    if arguments.get("match.out"):
        arguments["match.out"] = calmatch.Match(None, arguments["Tr"], arguments["X"], M=2)
    if "by" in arguments:
        result = calmatch.Matchby(**arguments, print_level=0, seed=stream)
    else:
        result = calmatch.Match(**arguments, seed=stream)
    if np.isnan(result.est):
        return {"est": np.nan, "next uniform": stream.runif()}, ""
    numbers = _digest(dict(result).get, 0, stream.runif())
    return numbers, result.summary(full=True)


def run_r(arguments, seed=SEED):
    from tests.support import r_bridge

    arguments = dict(arguments)
    if arguments.get("restrict") is not None:
        arguments["restrict"] = arguments["restrict"] + [1, 1, 0]
    if arguments.get("caliper") is not None:
        as_na = r_bridge.r("function(x) replace(x, is.nan(x), NA)")
        arguments["caliper"] = as_na(r_bridge.to_r(arguments["caliper"]))
    if arguments.get("match.out"):
        arguments["match.out"] = r_bridge.call("Match", Tr=arguments["Tr"], X=arguments["X"], M=2)[
            0
        ]
    if isinstance(arguments.get("by"), pd.DataFrame):
        arguments["by"] = dict(arguments["by"].items())
    result = r_bridge.call("Matchby" if "by" in arguments else "Match", seed, **arguments)[0]
    next_uniform = r_bridge.r("runif(1)")[0]
    if len(result) == 1:
        return {"est": np.nan, "next uniform": next_uniform}, ""
    full = {} if "by" in arguments else {"full": True}
    return _digest(r_bridge.from_r(result).get, 1, next_uniform), r_bridge.call(
        "summary", object=result, **full
    )[1]


def from_calmatch(case):
    return run_calmatch(
        arguments_of(case, lambda data: calmatch.estimate(studies.LALONDE, data, "re78").score)
    )


def r_score(data):
    from tests.support import r_bridge

    fit = r_bridge.r(
        "function(f, data) fitted(glm(as.formula(f), binomial, data, epsilon = 1e-14))"
    )
    return np.array(fit(studies.LALONDE, r_bridge.to_r(data)))


def from_r(case):
    return run_r(arguments_of(case, r_score))
