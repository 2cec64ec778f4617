"""Every argument of every door changes the result, warns, or raises. None is ignored."""

import contextlib
import inspect
import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression, LogisticRegression

import calmatch
from calmatch import CalmatchError
from tests.checks.catalogue import FORMULA, SURVEY, sample_of, study

DATA = study()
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
}
# Tested elsewhere, since they act only on a wrong model, or on more columns.
ELSEWHERE = {"check_model", "data", "dotted", "verbose", "imputations"}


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
    ("event on 1:1", "variance"), ("Surv(time, died) on 1:1", "variance"),
}  # fmt: skip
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
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(CalmatchError):
        warnings.simplefilter("always")
        result = call(data, **options)
        pairs = result.pairs().to_numpy().tolist() if hasattr(result, "n_pairs") else None
        said = [str(warning.message) for warning in caught]
        return (
            result.estimate,
            result.conf_int(),
            getattr(result, "se", 0),
            result.seed,
            said,
            pairs,
        )
    return "refused"


@pytest.mark.unchecked
@pytest.mark.parametrize(("door", "name"), CASES)
def test_an_argument_is_never_ignored(door, name):
    call, data, beside = DOORS[door][1], DATA, BESIDE.get(name, {})
    value = (OTHER | IN_MATCH if door.startswith("Match") else OTHER)[name]
    if name == "missing":
        data = DATA.assign(x1=DATA.x1.mask(DATA.index < 9), event=DATA.event.mask(DATA.index < 9))
    changed = _seen(call, data, beside | {name: value})
    assert changed == "refused" or changed != _seen(call, data, beside)
