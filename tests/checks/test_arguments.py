"""Every argument of every door changes the result, warns, or is listed as refused."""

import inspect
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression, LogisticRegression

import calmatch
from calmatch import CalmatchError
from tests.checks.catalogue import FORMULA, SURVEY, sample_of, study

DATA = study().assign(
    pid=lambda data: data.index, stops=lambda data: (0.6 * data.time).where(data.index % 3 == 0)
)


def _history(marker):
    return calmatch.History(
        pd.DataFrame({"pid": DATA.pid, "day": 0, "marker": marker}), "pid", "day"
    )


# Another value than the default, for each argument of any door.
OTHER = {
    "estimand": "ATC", "effect": "risk_ratio", "caliper": "auto", "exact": "b",
    "bias_adjust": True, "missing": "drop", "link": "probit", "split": True, "variance": "robust",
    "unmatched": "zero", "seed": 5, "weights": "count", "common_support": True, "treated": 0,
    "event": 0, "censored": 1, "at": 2, "person_time": "time", "cluster": "ward", "survey": SURVEY,
    "flexible": calmatch.Learners(LinearRegression(), LogisticRegression()), "conditional": True,
    "method": "optimal", "distance": "mahalanobis", "mahvars": ["x1", "x2"], "antiexact": "site",
    "discard": "both", "reestimate": True, "s_weights": "share", "replace": True, "m_order": "data",
    "std_caliper": False, "ratio": 2, "reuse_max": 2, "period": (1, 3), "censoring": True,
    "crossover": "censor", "codes": sparse.csr_matrix(DATA[["b", "half", "event"]] * 1.0),
    "penalty": "lasso", "subclass": 3, "strata": 9, "trim": 0.3, "given": "share",
    "stabilise": True, "cap": 0.9, "trim_quantiles": 0.1, "asymmetric": True, "refit": True,
    "deviation": "stops", "lag": 0.3, "adherence": True,
    "history": _history(DATA.y),
    "family": "quasipoisson", "weighted": False, "subset": "x1 > 0", "by_set": True,
    "ties": "breslow", "stratified": True, "variables": ["y"], "median": "x1", "smd": "pooled",
    "tests": True, "labels": {"x1": "Age"}, "min_count": 70, "correct": False, "level": 0.9,
    "follow_up": ("entered", "time"), "id": "pid",
}  # fmt: skip
IN_MATCH = {
    "Z": DATA[["b"]], "V": DATA.b, "M": 2, "BiasAdjust": True, "exact": DATA.b, "replace": False,
    "ties": False, "CommonSupport": True, "Weight": 2, "Weight_matrix": np.diag([1, 9.0]),
    "weights": DATA["count"], "Var_calc": 2, "sample": True,
    "restrict": [[i, j, -1] for i in range(9) for j in range(9, len(DATA))],
    "match_out": "none", "distance_tolerance": 0.5, "tolerance": 10, "version": "fast",
    "fit_score": True, "caliper": 0.1,
}  # fmt: skip
# What an argument needs beside it to have anything to act on.
BESIDE = {
    "unmatched": {"caliper": calmatch.Radius(0.001)},
    "std_caliper": {"caliper": 0.02},
    "reestimate": {"discard": "both"},
    "asymmetric": {"trim_quantiles": 0.1},
    "refit": {"trim": 0.3},
    "sample": {"Var_calc": 2},
    "tolerance": {"Weight": 2},
    "stabilise": {"estimand": "ATE"},
    "lag": {"deviation": "stops"},
    "adherence": {"deviation": "stops"},
    "history": {"deviation": "stops", "adherence": "marker", "history": _history(DATA.x2)},
}
# What differs at some doors: another value, and what it needs beside it.
_CAP_OVER_TIME = {"cap": (0.9, {"censoring": True})}
AT_ONE_DOOR = {
    "weight": {"method": ("entropy", {})},
    "Match": {"exact": ([True, False], {})},
    "risk_set_match": {
        "caliper": (0.01, {}),
        "replace": (False, {"ratio": 1}),
        "distance": ("x1", {"ratio": 1, "formula": "start ~ 1"}),
        "seed": (5, {}),
        "follow_up": (("late", "time"), {}),
    },
    "regress": {
        "link": ("log", {}),
        "event": (0, {"family": "binomial"}),
    },
    "Cox model": _CAP_OVER_TIME
    | {
        "family": ("fine_gray", {}),
        "event": (2, {}),
        "censored": ([0, 2], {"family": "cox", "deviation": "stops", "censoring": True}),
    },
    "logrank": _CAP_OVER_TIME | {"event": (2, {}), "censored": ([0, 2], {"censoring": True})},
    "table_one": {
        "exact": ("half", {"tests": True, "variables": ["half"], "weighted": False}),
        "correct": (False, {"tests": True, "variables": ["half"], "weighted": False}),
    },
}
# Tested elsewhere, since they act only on a wrong model, or on more columns.
ELSEWHERE = {"check_model", "data", "dotted", "verbose", "imputations", "path"}


def _sample_then_effect(door, **fixed):
    return lambda data, **options: door(FORMULA, data, **fixed | options).estimate("event")


def _match(**fixed):
    return lambda data, **options: calmatch.Match(
        data.event, data.d, data[["x1", "x2"]], **fixed | options
    )


def _on_sample(name, outcome):
    return lambda data, **options: sample_of(name).estimate(
        data.get(outcome, outcome), data=DATA, **options
    )


def _over_time(data, **options):
    data = data.assign(late=data.time * 0.019)
    fixed = {"follow_up": ("origin", "time"), "seed": 1, "formula": "start ~ x1 + x2"}
    sample = calmatch.risk_set_match(data=data, **fixed | options)
    return sample.estimate("Surv(time, died)", crossover="ignore", check_model=False)


def _member(name, *arguments, **fixed):
    def call(data, **options):
        sample = calmatch.matchit(
            "d ~ x2 + g" + " + x1" * (name == "table_one"), data, ratio=2, replace=True
        )
        return getattr(sample, name)(*arguments, **fixed | options)

    return call


DOORS = {
    "estimate": (
        calmatch.estimate,
        lambda data, **o: calmatch.estimate(FORMULA, data, "event", **o),
    ),
    "radius_match": (calmatch.radius_match, _sample_then_effect(calmatch.radius_match)),
    "matchit": (calmatch.matchit, _sample_then_effect(calmatch.matchit)),
    "matchit by radius": (
        calmatch.matchit,
        _sample_then_effect(calmatch.matchit, caliper="adaptive"),
    ),
    "matchit by subclass": (
        calmatch.matchit,
        _sample_then_effect(calmatch.matchit, method="subclass"),
    ),
    "weight": (calmatch.weight, _sample_then_effect(calmatch.weight)),
    "crude": (calmatch.crude, _sample_then_effect(calmatch.crude)),
    "risk_set_match": (calmatch.risk_set_match, _over_time),
    "regress": (calmatch.MatchedSample.regress, _member("regress", "event ~ d")),
    "Cox model": (
        calmatch.MatchedSample.regress,
        _member("regress", "Surv(year, cause) ~ d", event=1),
    ),
    "logrank": (calmatch.MatchedSample.logrank, _member("logrank", "Surv(year, cause)", event=1)),
    "table_one": (calmatch.MatchedSample.table_one, _member("table_one")),
    "report": (
        calmatch.MatchedSample.report,
        lambda data, **o: calmatch.crude("d ~ x1 + g", data).estimate("event").report(**o),
    ),
    "Match": (calmatch.Match, _match()),
    "Match by radius": (calmatch.Match, _match(caliper="adaptive")),
    **{
        f"{outcome} on {name}": (calmatch.MatchedSample.estimate, _on_sample(name, outcome))
        for name in ("radius", "1:1", "Match")
        for outcome in ("event", "Surv(time, died)")
    },
}
# These ask for what the door does anyway.
ALREADY_SO = {
    ("matchit by radius", "replace"), ("Match by radius", "fit_score"),
    ("risk_set_match", "id"), ("event on 1:1", "variance"), ("Surv(time, died) on 1:1", "variance"),
}  # fmt: skip
# The arguments that a door refuses with this outcome and design, and other words for their names.
_OF_TIMES = "at censored period censoring deviation lag adherence history cap crossover"
_OF_NUMBERS = "effect crossover person_time bias_adjust flexible"
_OF_PAIRS = "ratio reuse_max m_order antiexact mahvars distance"
REFUSED = {
    "estimate": _OF_TIMES,
    "matchit": "subclass",
    "matchit by radius": f"{_OF_PAIRS} method reestimate subclass",
    "matchit by subclass": f"{_OF_PAIRS} exact replace std_caliper caliper",
    "risk_set_match": "codes penalty",
    "regress": f"{_OF_TIMES} id ties",
    "Cox model": "link id crossover",
    "logrank": "crossover",
    "Match": "match_out link split variance codes penalty",
    "Match by radius": (
        "Z V M replace ties Weight Weight_matrix Var_calc sample restrict match_out "
        "distance_tolerance tolerance version"
    ),
    "event on radius": f"{_OF_TIMES} conditional",
    "event on 1:1": f"{_OF_TIMES} conditional",
    "event on Match": f"{_OF_TIMES} conditional survey",
    "Surv(time, died) on radius": f"{_OF_NUMBERS} conditional",
    "Surv(time, died) on 1:1": _OF_NUMBERS,
    "Surv(time, died) on Match": f"{_OF_NUMBERS} conditional survey",
}
WORDS = {"effect": "risk ratio", "std_caliper": "caliper|std_caliper"}
CASES = [
    (door, name)
    for door, (function, _) in DOORS.items()
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.default is not parameter.empty
    and name not in {"Y", "Tr", "X", *ELSEWHERE}
    and (door, name) not in ALREADY_SO
    and not (name == "missing" and "Surv" in door)
]


def _seen(call, data, options):
    """Return all that a user could notice of a call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(data, **options)
        said = [str(warning.message) for warning in caught]
    if isinstance(result, calmatch.RegressionResult):
        return result.tidy().to_csv(), str(result.summary()), said
    if isinstance(result, pd.DataFrame):
        return result.to_csv(), said
    if isinstance(result, str | calmatch.LogRankResult):
        return result, said
    pairs = result.pairs().to_numpy().tolist() if hasattr(result, "n_pairs") else None
    figures = result.estimate, result.conf_int(), getattr(result, "se", 0)
    return figures, result.unit_weights.sum(), result.seed, said, pairs


@cache
def _usual(door):
    return _seen(DOORS[door][1], DATA, {})


@pytest.mark.unchecked
@pytest.mark.parametrize(("door", "name"), CASES)
def test_an_argument_is_never_ignored(door, name):
    call, data, beside = DOORS[door][1], DATA, BESIDE.get(name, {})
    value = (OTHER | IN_MATCH if door.startswith("Match") else OTHER)[name]
    special = _CAP_OVER_TIME if door.startswith("Surv") else AT_ONE_DOOR.get(door, {})
    value, beside = special.get(name, (value, beside))
    if name == "missing":
        first = DATA.index < 30
        data = DATA.assign(
            **{column: DATA[column].mask(first) for column in ("x1", "event", "year")}
        )
        with pytest.raises(CalmatchError, match="is missing"):
            call(data)
        assert "Dropped" in str(_seen(call, data, {name: value}))
    elif name in REFUSED.get(door, "").split():
        with pytest.raises(CalmatchError, match=f"(?i){WORDS.get(name, name)}"):
            call(data, **{name: value})
    else:
        usual = _seen(call, data, beside) if beside else _usual(door)
        assert _seen(call, data, beside | {name: value}) != usual
