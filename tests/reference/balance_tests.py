"""MatchBalance, balanceUV, ks.boot and qqstats, against the Matching package."""

import contextlib
import io
import re

import numpy as np

import calmatch
from tests.support.data import load

_SIM, _SMALL, _NSW = load("sim"), load("small"), load("nsw")


def _arms(data, column, rows=None):
    return {
        name: data[column][data.d == arm].to_numpy(float)[:rows]
        for name, arm in (("Tr", 1), ("Co", 0))
    }


def _table(formula, data, match, **options):
    return "MatchBalance", {
        "formul": formula,
        "data": data,
        "match.out": match,
        "nboots": 30,
    } | options


_ON_NSW = {"Tr": _NSW.treat, "X": _NSW[["age", "re75"]].to_numpy()}
_ON_SIM = {"Tr": _SIM.d, "X": _SIM.p2, "estimand": "ATE", "M": 2}
_TERMS = "treat ~ age + I(age^2) + black + re74 + I(re74 * re75) + I(re75 == 0) + age:educ"
CASES = {
    "table": _table(_TERMS, _NSW, _ON_NSW),
    "table before": _table(_TERMS, _NSW, None),
    "table naive": _table(_TERMS, _NSW, _ON_NSW, nboots=0),
    "table no ks": _table(_TERMS, _NSW, _ON_NSW, ks=False, digits=3),
    "table one column": _table("treat ~ age", _NSW, _ON_NSW, nboots=5),
    "table binary only": _table("treat ~ black + marr", _NSW, _ON_NSW),
    "table ties": _table(
        "d ~ k1 + factor(site) + p1", _SIM, _ON_SIM, paired=False, weights=_SIM.share
    ),
    "table exact ks": _table(
        "d ~ x1 + k2 + b", _SMALL, {"Tr": _SMALL.d, "X": _SMALL.k2, "exact": True}
    ),
    "uv": ("balanceUV", _arms(_SIM, "x1") | {"ks": True, "nboots": 50}),
    "uv ATC": (
        "balanceUV",
        _arms(_SIM, "k1", 40) | {"estimand": "ATC", "weights.Tr": _SIM.share[:40]},
    ),
    "uv paired": (
        "balanceUV",
        _arms(_SIM, "k2", 90) | {"match": True, "weights": _SIM.share[:90], "estimand": "ATC"},
    ),
    "uv unpaired": ("balanceUV", _arms(_SIM, "y", 90) | {"match": True, "paired": False}),
    "uv constant": ("balanceUV", {"Tr": np.ones(5), "Co": np.ones(7)}),
    **{
        f"ks {name} {side}": ("ks.boot", _arms(data, column) | {"nboots": 60, "alternative": side})
        for name, data, column in (
            ("large", _SIM, "x2"),
            ("tied", _SIM, "site"),
            ("exact", _SMALL, "x2"),
            ("exact tied", _SMALL, "k1"),
        )
        for side in ("two.sided", "less", "greater")
    },
    "ks long": (
        "ks.boot",
        {"Tr": np.arange(30_000) % 101, "Co": np.arange(11_000) % 102, "nboots": 10},
    ),
    **{
        f"qq {standardize}": (
            "qqstats",
            {"x": _SIM.y[:77], "y": _SIM.k1, "standardize": standardize},
        )
        for standardize in (True, False)
    },
}
_IGNORED = {
    "alternative",
    "method",
    "data.name",
    "data",
    "exact",
    "BMsmallestVarName",
    "AMsmallestVarName",
}


def _flatten(value, first, path=""):
    """Name every number in nested lists; variable numbers are made 0-based."""
    if hasattr(value, "keys"):
        items = [(name, value[name]) for name in sorted(value.keys()) if name not in _IGNORED]
    elif isinstance(value, list) and (not value or hasattr(value[0], "keys")):
        items = list(enumerate(value))
    else:
        return (
            {} if value is None else {path: np.array(value) - first if "Number" in path else value}
        )
    return {
        k: v for name, item in items for k, v in _flatten(item, first, f"{path}/{name}").items()
    }


def _without_dust(text):
    """A statistic of 0 prints as rounding error, which depends on the processor."""
    return re.sub(r"(?<=Statistic: )\S+e-1[6-9]", "0", text)


def from_calmatch(case):
    name, arguments = case[0], dict(case[1])
    stream, printed = calmatch.RGenerator(3), io.StringIO()
    if arguments.get("match.out"):
        arguments["match.out"] = calmatch.Match(**arguments["match.out"])
    if name != "qqstats":
        arguments["seed"] = stream
    with contextlib.redirect_stdout(printed):
        result = getattr(calmatch, name.replace(".", "_"))(**arguments)
    text = result.summary() if name in ("balanceUV", "ks.boot") else printed.getvalue()
    return _flatten(result, 0) | {"next uniform": stream.runif()}, _without_dust(text)


def from_r(case):
    from tests.support import r_bridge

    name, arguments = case[0], dict(case[1])
    if arguments.get("match.out"):
        arguments["match.out"] = r_bridge.call("Match", **arguments["match.out"])[0]
    if "formul" in arguments:
        arguments["formul"] = r_bridge.r["as.formula"](arguments["formul"])
    result, text = r_bridge.call(name, 3, **arguments)
    next_uniform = r_bridge.r("runif(1)")[0]
    if name in ("balanceUV", "ks.boot"):
        text = r_bridge.call("summary", object=result)[1]
    return _flatten(r_bridge.from_r(result), 1) | {"next uniform": next_uniform}, _without_dust(
        text
    ) * (name != "qqstats")
