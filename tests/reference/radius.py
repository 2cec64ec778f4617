"""Radius matching, against r_reference/caliper_matching.R."""

from itertools import product

import numpy as np

import calmatch
from calmatch import KernelVariance, LogRate, Radius
from tests.support import data as studies

ESTIMANDS = ("ATE", "ATT", "ATC")
RULES = {
    "auto": "auto",
    "adaptive": "adaptive",
    "log rate": LogRate(0.5),
    "fixed": Radius(0.01),
    "logit": Radius(0.15, "logit"),
    "logit sd": Radius(0.2, "logit_sd"),
}
SIM = {"data": "sim", "formula": "d ~ x1 + x2 + b", "outcome": "y"}
TUNED = {"bandwidth": 0.08, "trim": 0.05}

GIVEN = {
    f"{score} {rule} {estimand}": SIM
    | {"score": score, "caliper": RULES[rule], "estimand": estimand}
    for score, rule, estimand in product(("p", "p2", "p1"), RULES, ESTIMANDS)
} | {
    f"{score} {estimand} {unmatched} {name}": SIM
    | {
        "score": score,
        "caliper": Radius(0.004),
        "estimand": estimand,
        "unmatched": unmatched,
        "variance": variance,
    }
    for score, estimand, unmatched in product(("p", "p2"), ESTIMANDS, ("drop", "zero"))
    for name, variance in {
        "influence": "influence",
        "kernel": KernelVariance(),
        "tuned": KernelVariance(**TUNED),
    }.items()
}

FITS = {
    "all rows": {},
    "split": {"split": "half"},
    "kernel": {"split": "half", "variance": KernelVariance()},
    "tuned": {"split": "half", "variance": KernelVariance(index_bandwidth=0.3, **TUNED)},
}
FITTED = {
    f"{link} {fit} {rule} {estimand}": SIM
    | FITS[fit]
    | {"link": link, "caliper": RULES[rule], "estimand": estimand}
    for link, fit, rule, estimand in product(
        ("logit", "probit"), FITS, ("auto", "adaptive", "log rate", "fixed"), ESTIMANDS
    )
}

_OPTIONS = {
    "risk ratio": {"outcome": "event", "effect": "risk_ratio"},
    "odds ratio": {"outcome": "event", "effect": "odds_ratio"},
    "strata": {"exact": "site"},
    "tiny strata": {"exact": "family"},
    "tiny strata, zero": {"exact": "family", "unmatched": "zero"},
    "adjusted": {"bias_adjust": True},
    "weights": {"weights": "count"},
    "weights, kernel": {"weights": "count", **FITS["kernel"]},
    "support": {"common_support": True},
    "support, split": {"common_support": True, "split": "half"},
    "discrete": {"formula": "d ~ b + k2"},
    "lattice": {"formula": "d ~ k1", "exact": "family"},
    "redundant": {"formula": "d ~ x1 + x2 + I(x1 - x2) + b"},
    "all at once": {
        "outcome": "event", "effect": "odds_ratio", "exact": "site", "bias_adjust": True,
        "weights": "count", "common_support": True, "link": "probit",
    },
}  # fmt: skip
OPTIONS = {
    f"{name} {rule} {estimand}": SIM | options | {"caliper": rule, "estimand": estimand}
    for (name, options), rule, estimand in product(
        _OPTIONS.items(), ("auto", "adaptive"), ESTIMANDS
    )
}

_REAL = {
    "nsw": {"data": "nsw", "formula": studies.NSW, "outcome": "re78"},
    "nhefs": {"data": "nhefs", "formula": studies.NHEFS, "outcome": "wt82_71"},
    "cps": {"data": "cps", "formula": studies.CPS, "outcome": "re78"},
}
REAL = {
    f"{name} {rule} {estimand}": study | {"caliper": rule, "estimand": estimand}
    for (name, study), rule, estimand in product(
        _REAL.items(), ("auto", "adaptive"), ("ATE", "ATT")
    )
} | {
    f"{name} paper {estimand}": _REAL[name]
    | FITS["kernel"]
    | {"caliper": "auto", "estimand": estimand}
    for name, estimand in product(("nsw", "nhefs"), ("ATE", "ATT"))
}
LARGE_KERNEL = {
    "cps paper ATT": _REAL["cps"] | FITS["kernel"] | {"caliper": "auto", "estimand": "ATT"}
}


def _digest(rows, counts, weights):
    """Two sums that change if any unit's M or w does."""
    mix = np.sqrt(rows + 1.0)
    return [mix @ counts, mix @ weights]


def from_calmatch(case):
    options = dict(case)
    data, formula, outcome = (
        studies.load(options.pop("data")),
        options.pop("formula"),
        options.pop("outcome"),
    )
    if "split" in options:
        options["split"] = data[options["split"]]
    if "score" in options:
        result = calmatch.Match(data[outcome], data.d, data[options.pop("score")], **options)
    else:
        result = calmatch.estimate(formula, data, outcome, **options)
    arms, copies = result.arm_means().iloc[::-1], data[case["weights"]] if "weights" in case else 1
    return {
        "estimate": result.estimate,
        "std_error": result.std_error,
        "components": list(result.variance_components.values()),
        "radius": result.radius,
        "leftover_bias": result.leftover_bias,
        "means": arms.estimate,
        "mean_errors": arms.std_error,
        "units": _digest(
            np.arange(len(data)), result.match_counts * copies, result.match_weights * copies
        ),
    }, ""


def from_r(case):
    from tests.support import r_bridge

    data = studies.load(case["data"])
    design = r_bridge.r("function(f, data) model.matrix(as.formula(f), data)[, -1, drop = FALSE]")
    x = design(case["formula"], r_bridge.to_r(data))
    arguments = {"p": data[case["score"]]} if "score" in case else {"x": x}
    plain = ("estimand", "caliper", "link", "unmatched", "effect", "common_support")
    arguments |= {name: case[name] for name in plain if name in case}
    columns = {"split": "split", "exact": "strata", "weights": "weights"}
    arguments |= {in_r: data[case[name]] for name, in_r in columns.items() if name in case}
    if isinstance(case.get("variance"), KernelVariance):
        arguments["kernel"] = case["variance"]
    if case.get("bias_adjust"):
        arguments["z"] = x
    y, d = data[case["outcome"]], data[case["formula"].split()[0]]
    fit = r_bridge.from_r(r_bridge.call("caliper_match", y=y, d=d, **arguments)[0])
    names = (
        "estimate",
        "std_error",
        "components",
        "radius",
        "leftover_bias",
        "means",
        "mean_errors",
    )
    return {name: fit[name] for name in names} | {
        "units": _digest(fit["rows"] - 1, fit["M"], fit["w"])
    }, ""
