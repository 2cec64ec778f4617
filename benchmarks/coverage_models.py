"""The coverage study's part on what follows from a model: standardised effects, predictions, tests.

Run alone as: python benchmarks/coverage_models.py RUNS
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from markdown_table import row, table
from scipy.special import expit

import calmatch

SCORE, AT = "d ~ x + z", 1.0
DESIGNS = {
    "weights, ATT": (lambda data: calmatch.weight(SCORE, data), "ATT"),
    "weights, ATE": (lambda data: calmatch.weight(SCORE, data, "ATE"), "ATE"),
    "radius, ATT": (lambda data: calmatch.radius_match(SCORE, data), "ATT"),
}
MODELS = {
    "mean": ("y ~ d * (x + z)", {}, None),
    "risk": ("event ~ d * (x + z)", {"family": "binomial"}, None),
    "cumulative incidence": ("Surv(time, cause) ~ d * x + z", {"event": 1}, AT),
}
SOMEONE = pd.DataFrame({"d": [1], "x": [0.5], "z": [0.0]})


def _hazards(d: Any, x: Any, z: Any) -> tuple[Any, Any]:
    return np.exp(-1 + 0.3 * x + 0.3 * z + d * (0.8 * x - 0.3)), np.exp(-1.2 + 0.4 * z + 0.3 * d)


def _true_values(d: Any, x: Any, z: Any) -> dict[str, Any]:
    of_event, of_others = _hazards(d, x, z)
    both = of_event + of_others
    return {
        "mean": x + 0.5 * z + d * (1 + x),
        "risk": expit(-1 + 0.5 * x + 0.3 * z + d * (0.3 + 1.5 * x)),
        "cumulative incidence": of_event / both * -np.expm1(-AT * both),
    }


def _draw(seed: int, n: int = 2000) -> pd.DataFrame:
    """The effect varies with x. The factor g has nothing to do with any outcome."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    d = 1 * (rng.random(n) < expit(-1.5 + 0.7 * x + 0.4 * z))
    truth = _true_values(d, x, z)
    ends = [rng.uniform(0.5, 3, n), *(rng.exponential(1 / rate) for rate in _hazards(d, x, z))]
    return pd.DataFrame({"d": d, "x": x, "z": z, "g": rng.choice(list("abcd"), n)}).assign(
        y=truth["mean"] + rng.normal(size=n),
        event=1 * (rng.random(n) < truth["risk"]),
        time=np.min(ends, axis=0),
        cause=np.argmin(ends, axis=0),
    )


@cache
def _true_effect(quantity: str, estimand: str) -> float:
    x, z = np.random.default_rng(10**6).normal(size=(2, 2_000_000))
    effects = _true_values(1, x, z)[quantity] - _true_values(0, x, z)[quantity]
    weights = expit(-1.5 + 0.7 * x + 0.4 * z) if estimand == "ATT" else None
    return float(np.average(effects, weights=weights))


def _run(sample: Any, estimand: str, quantity: str) -> list[bool]:
    formula, options, at = MODELS[quantity]
    fit = sample.regress(formula, check_model=False, **options)
    fixed = fit.standardise(at=at, check_model=True)
    is_warned = any("population=True" in text for text in fixed.warnings)
    truth = _true_effect(quantity, estimand)
    by_default, for_population = (
        low <= truth <= high
        for low, high in (fixed.conf_int(), fit.standardise(at=at, population=True).conf_int())
    )
    _, low, high = fit.predict(SOMEONE, at).iloc[0]
    predicted = low <= _true_values(*SOMEONE.iloc[0])[quantity] <= high
    rejects = (
        sample.regress(f"{formula} + g", check_model=False, **options).test("g").p_value < 0.05
    )
    return [
        by_default,
        is_warned,
        not (by_default or is_warned),
        for_population,
        predicted,
        rejects,
    ]


def from_models(runs: int, mapped: Callable = map) -> None:
    table(
        "design",
        "standardised",
        "default covers",
        "warned",
        "misses unwarned",
        "`population=True` covers",
        "`predict()` covers",
        "`test()` rejects a true null",
    )
    figures = np.mean(list(mapped(_all_of_one_draw, range(runs))), axis=0)
    names = [(design, quantity) for design in DESIGNS for quantity in MODELS]
    for name, shares in zip(names, figures, strict=True):
        row(*name, *(f"{100 * share:.1f}" for share in shares))


def _all_of_one_draw(seed: int) -> list[list[bool]]:
    data = _draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        samples = [(door(data), estimand) for door, estimand in DESIGNS.values()]
        return [_run(*design, quantity) for design in samples for quantity in MODELS]


if __name__ == "__main__":
    from_models(int(sys.argv[1]))
