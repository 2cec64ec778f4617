"""Simulated studies whose true effects are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr

Array = NDArray[np.float64]
Covariates = Callable[[np.random.Generator, int], Array]
Curve = Callable[[Array], Array]


@dataclass(frozen=True)
class Design:
    """A population. Curves take the covariates with one row per variable."""

    name: str
    n: int
    covariates: Covariates
    index: Curve
    control_mean: Curve
    treated_mean: Curve
    noise: Callable[[Array, Array], Array] | None = None
    binary: bool = False
    terms: str = "."
    options: dict[str, Any] = field(default_factory=dict)

    def score(self, x: Array) -> Array:
        return (ndtr if self.options.get("link") == "probit" else expit)(self.index(x))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        x = self.covariates(rng, self.n)
        d = (rng.random(self.n) < self.score(x)).astype(float)
        mean = np.where(d == 1, self.treated_mean(x), self.control_mean(x))
        if self.binary:
            y = (rng.random(self.n) < mean).astype(float)
        else:
            y = mean + rng.normal(size=self.n) * (self.noise(x, d) if self.noise else 1)
        return pd.DataFrame({"y": y, "d": d} | {f"x{k + 1}": v for k, v in enumerate(x)})

    def truth(self) -> dict[str, float]:
        """Return the effects (ratios as logarithms), averaged over 8 million units."""
        rng = np.random.default_rng(0)
        sums = {"ATE": np.zeros(3), "ATT": np.zeros(3)}
        for _ in range(40):
            x = self.covariates(rng, 200_000)
            curves = np.array([np.ones(x.shape[1]), self.control_mean(x), self.treated_mean(x)])
            sums["ATE"] += curves.sum(axis=1)
            sums["ATT"] += curves @ self.score(x)
        scales: dict[str, Curve] = {"risk_ratio": np.log, "odds_ratio": logit}
        scale = scales.get(self.options.get("effect", ""), np.asarray)
        return {key: float(np.diff(scale(s[1:] / s[0]))[0]) for key, s in sums.items()}


def _uniform(half_width: float) -> Covariates:
    return lambda rng, n: rng.uniform(-half_width, half_width, (2, n))


def _mixed(normal: int, *shares: float) -> Covariates:
    def draw(rng: np.random.Generator, n: int) -> Array:
        flags = (rng.random(n) < share for share in shares)
        return np.array([*rng.normal(size=(normal, n)), *flags], dtype=float)

    return draw


def _sites(count: int) -> Covariates:
    return lambda rng, n: np.array([*rng.normal(size=(3, n)), rng.integers(0, count, n)])


def _linear(intercept: float, *slopes: float) -> Curve:
    return lambda x: intercept + np.array(slopes) @ x[: len(slopes)]


def _plus(first: Curve, second: Curve) -> Curve:
    return lambda x: first(x) + second(x)


def _additive(
    name: str, n: int, x: Covariates, index: Curve, mean: Curve, effect: Curve, **more: Any
) -> Design:
    return Design(name, n, x, index, mean, _plus(mean, effect), **more)


def _normal(name: str, n: int, **more: Any) -> Design:
    mean = _plus(_linear(0, 1, 1, -0.5, 0, 1), lambda x: 0.5 * x[0] ** 2)
    index = _linear(-0.7, 0.6, 0.5, 0.4, -0.3)
    return _additive(name, n, _mixed(5), index, mean, _linear(1, 0, 0.5), **more)


def _binary(name: str, **options: str) -> Design:
    u = _linear(-2, 0.8, 0.2, 0.3, 0.6, 0.5)
    x, index = _mixed(2, 0.5, 0.2, 0.3, 0.1), _linear(-1.5, 0.5, 0.3, 0.4, 0.8, -0.4, 0.6)
    risks = (lambda x: expit(u(x)), lambda x: expit(u(x) + 0.5))
    return Design(name, 4000, x, index, *risks, binary=True, options=options)


def _stratified(name: str, n: int, sites: int, **options: bool) -> Design:
    return _additive(
        name, n, _sites(sites), _linear(-0.4, 0.5, 0.4, -0.3),
        _plus(_linear(0, 1, 0.5, 1), lambda x: 2 * np.sin(2 * x[3])),
        lambda x: 1 + 0.5 * np.cos(x[3]),
        terms="x1 + x2 + x3", options={"exact": "x4"} | options,
    )  # fmt: skip


# fmt: off
_DESIGNS = [
    Design("uniform", 2000, _uniform(0.5), _linear(0, 1, 2), _linear(0, 3, -3), _linear(5, 5, 1)),
    Design("nonlinear", 2000, _uniform(3), _linear(0.04, 0.5, 0.2), _linear(0, 0.8, 1.5),
           lambda x: 3.1 * np.sin(x[0]) - 1.8 * x[1]),
    Design("flat density", 2000, _uniform(0.5), _linear(0, 2), _linear(0, 3, -3), _linear(5, 5, 1)),
    _normal("normal", 2000),
    _normal("normal, small", 500),
    _binary("binary"),
    _additive("rare", 10_000, _mixed(4), _linear(-4.2, 0.6, 0.5, 0.3),
              _plus(_linear(0, 1, 1, 0.5, 1), lambda x: 0.3 * x[0] * x[1]), _linear(1, 0)),
    _additive("discrete", 2000, _mixed(0, 0.5, 0.2, 0.3, 0.4), _linear(-1, 0.8, 0.5, -0.6, 0.3),
              _plus(_linear(0, 1, 2, 1, -1), lambda x: x[0] * x[1]), _linear(1, 0, 0, 1)),
    _additive("probit", 2000, _mixed(3), _linear(-0.4, 0.35, 0.25, -0.2), _linear(0, 1, -1, 0.5),
              _linear(1, 0.5), options={"link": "probit"}),
    _normal("heteroskedastic", 2000, noise=lambda x, d: (0.5 + d) * np.exp(0.5 * x[0])),
    _additive("40 covariates", 2000, _mixed(40), _linear(-1, *[0.15, -0.1] * 10),
              _linear(0, *[0.3] * 40), _linear(1, 0.5)),
    _additive("40 noise covariates", 1000, _mixed(40), _linear(-1.4, 0.4, 0.3),
              _linear(0, 0.3), _linear(1, 0)),
    _additive("clustered scores", 2000, _mixed(1, 0.5, 0.4, 0.3), _linear(-1, 0.02, 1, 0.6, -0.8),
              _linear(0, 0.5, 2, -2, 1), _linear(1, 0, 1)),
    _stratified("8 strata", 2000, 8),
    _stratified("100 strata", 3000, 100),
    _stratified("100 strata, bias adjusted", 3000, 100, bias_adjust=True),
    _binary("risk ratio", effect="risk_ratio"),
    _binary("odds ratio", effect="odds_ratio"),
    _normal("bias adjusted", 1000, options={"bias_adjust": True}),
]
# fmt: on
DESIGNS = {design.name: design for design in _DESIGNS}
