"""Few events, awkward covariates, and two published designs whose usual score model is wrong.

The published designs' coefficients come from public implementations, not from the papers' text.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from cases import Case
from scipy.special import expit

Generator = np.random.Generator
_SLOPES = np.array([0.8, -0.25, 0.6, -0.4, -0.8, -0.5, 0.7])
# (i, j, k) adds k * slope_i * w_i * w_j to the score's logit; variables count from 1.
_PRODUCTS = [
    (2, 2, 1), (1, 3, 0.5), (2, 4, 0.7), (4, 5, 0.5), (5, 6, 0.5), (4, 4, 1), (7, 7, 1),
    (3, 5, 0.5), (4, 6, 0.7), (5, 7, 0.5), (1, 6, 0.5), (2, 3, 0.7), (3, 4, 0.5),
]  # fmt: skip


def _frame(d: np.ndarray, y: np.ndarray, x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"d": d * 1, "y": y} | {f"x{k + 1}": v for k, v in enumerate(x.T)})


def kang_schafer(rng: Generator, wrong: bool = True, n: int = 1000) -> pd.DataFrame:
    """Kang and Schafer (2007), with no effect. If `wrong`, only transformed covariates are seen."""
    z = rng.normal(size=(n, 4))
    d = rng.random(n) < expit(z @ [-1, 0.5, -0.25, -0.1])
    y = 210 + z @ [27.4, 13.7, 13.7, 13.7] + rng.normal(size=n)
    a, b, c, e = z.T
    seen = np.c_[
        np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + e + 20) ** 2
    ]
    return _frame(d, y, seen if wrong else z)


def setoguchi(rng: Generator, wrong: bool = True, n: int = 1000) -> pd.DataFrame:
    """Setoguchi et al. (2008), scenario G or A. The outcome is Lee, Lessler and Stuart's (2010)."""
    correlation = np.eye(10)
    for i, j, r in [(1, 5, 0.2), (2, 6, 0.9), (3, 8, 0.2), (4, 9, 0.9)]:
        correlation[i - 1, j - 1] = correlation[j - 1, i - 1] = r
    w = rng.normal(size=(n, 10)) @ np.linalg.cholesky(correlation).T
    binary = [0, 2, 4, 5, 7, 8]
    w[:, binary] = w[:, binary] > w[:, binary].mean(axis=0)
    logit = w[:, :7] @ _SLOPES
    for i, j, k in _PRODUCTS if wrong else ():
        logit += k * _SLOPES[i - 1] * w[:, i - 1] * w[:, j - 1]
    d = rng.random(n) < expit(logit)
    y = -3.85 + w @ [0.3, -0.36, -0.73, -0.2, 0, 0, 0, 0.71, -0.19, 0.26] - 0.4 * d
    return _frame(d, y + 0.3 * rng.normal(size=n), w)


def _constant(effect: float) -> Callable[[str, dict], float]:
    return lambda *_: effect


def _few_events(expected: float, ratio: float) -> Case:
    """About 210 of 4,000 are treated, who expect so many events."""

    def chances(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return expit(-3.1 + x @ [0.6, 0.4]), np.minimum(
            expected / 280 / ratio * np.exp(x @ [0.4, -0.2]), 1 / ratio
        )

    def draw(rng: Generator) -> pd.DataFrame:
        x = rng.normal(size=(4000, 2))
        score, risk = chances(x)
        d = rng.random(4000) < score
        return _frame(d, (rng.random(4000) < risk * ratio**d) * 1, x)

    @cache
    def control_risk(estimand: str) -> float:
        score, risk = chances(np.random.default_rng(0).normal(size=(2_000_000, 2)))
        return np.average(risk, weights=score if estimand == "ATT" else None)

    def truth(estimand: str, options: dict) -> float:
        risk = control_risk(estimand)
        effects = {"risk_ratio": ratio, "odds_ratio": ratio * (1 - risk) / (1 - ratio * risk)}
        return effects.get(options.get("effect"), (ratio - 1) * risk)

    effects = ({}, {"effect": "risk_ratio"}, {"effect": "odds_ratio"})
    return Case(
        f"{expected:g} expected, risk ratio {ratio:g}", draw, truth, "d ~ x1 + x2", effects=effects
    )


def _skewed(log_sd: float) -> Case:
    def draw(rng: Generator) -> pd.DataFrame:
        x, cost = rng.normal(size=2000), rng.lognormal(0, log_sd, 2000)
        d = rng.random(2000) < expit(-0.3 + 0.8 * x - 0.3 * cost)
        return _frame(d, x + d + rng.normal(size=2000), np.c_[x, cost])

    return Case(f"skewed cost, log-SD {log_sd:g}", draw, _constant(1), "d ~ x1 + x2")


def _rare_level(rng: Generator) -> pd.DataFrame:
    x, level = rng.normal(size=1000), rng.choice(3, 1000, p=[0.6, 0.395, 0.005])
    d = rng.random(1000) < expit(-1.2 + 0.7 * x + 0.4 * (level == 1))
    return _frame(d, x + level + d + rng.normal(size=1000), np.c_[x, level])


def _heavy_units(rng: Generator) -> pd.DataFrame:
    x = rng.normal(size=(1500, 6))
    d = rng.random(1500) < expit(-1.5 + x[:, :3] @ [1.1, 0.8, 0.5])
    return _frame(d, x.sum(axis=1) + d + rng.normal(size=1500), x)


FEW_EVENTS = [
    _few_events(expected, ratio)
    for expected in (1, 1.5, 2.5, 4, 7, 10, 15, 25, 60)
    for ratio in (1, 2)
]
AWKWARD = [
    Case("a level of 0.5%", _rare_level, _constant(1), "d ~ x1 + factor(x2)"),
    *map(_skewed, (2, 2.5, 3.5)),
    Case(
        "heavy units, bias adjusted",
        _heavy_units,
        _constant(1),
        "d ~ . - y",
        effects=({"bias_adjust": True},),
    ),
]
PUBLISHED = [
    Case("Kang-Schafer, wrong", kang_schafer, _constant(0), "d ~ . - y"),
    Case("Setoguchi G", setoguchi, _constant(-0.4), "d ~ . - y"),
    Case("Kang-Schafer, right", lambda rng: kang_schafer(rng, False), _constant(0), "d ~ . - y"),
    Case("Setoguchi A, right", lambda rng: setoguchi(rng, False), _constant(-0.4), "d ~ . - y"),
]
