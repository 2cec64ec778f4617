"""Studies in which a model is slightly wrong, and their twins in which it is right.

Each trial is a set of calls. `follow` reads a warning as a user would, and changes the calls.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from roll_outs import RollOut, fading, flat, phased, steady, waning, wave
from scipy import sparse
from scipy.special import expit

import calmatch

Generator = np.random.Generator
SCORE, STARTING = "score model looks wrong", "model for starting looks wrong"
STUDY_END, CODES = "The study ends before", "codes that predict the outcome"
DROPOUT, DROPOUT_MODEL = "predict who drops out", "model for drop-out looks wrong"
LOOSE, POPULATION = "Loose matches", "population=True"
LASSO = "lasso score leaves"
SIGNS = (SCORE, STARTING, STUDY_END, CODES, LASSO, DROPOUT, DROPOUT_MODEL, LOOSE, POPULATION)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """`covers` asks a sample with some options, and tells whether the answer holds the truth."""

    draw: Callable[[Generator], Any]
    door: Callable[..., Any]
    formula: str
    covers: Callable[..., bool]
    # The words of the warnings that fit; none if the models are right.
    signs: tuple[str, ...] = ()
    design: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    latest: float | None = None

    def run(self, drawn: Any) -> bool:
        data, more = drawn if isinstance(drawn, tuple) else (drawn, {})
        sample = self.door(self.formula, data, **self.design, **more)
        if self.latest is None:
            return self.covers(sample, **self.options)
        early = sample.subset(f"time_zero <= {self.latest}")
        return self.covers(early, latest=self.latest, **self.options)


def follow(trial: Trial, warning: str) -> Trial:
    """Do what a warning says."""
    design, options = dict(trial.design), dict(trial.options)
    if terms := re.search(r"Add (.+?) to the formula", warning):
        trial = replace(trial, formula=f"{trial.formula} + {terms[1]}")
    if exact := re.search(r"Pass exact=(.+?) to risk_set_match", warning):
        named = ast.literal_eval(exact[1])
        design["exact"] = [*design.get("exact", []), *np.atleast_1d(named).tolist()]
    if latest := re.search(r'subset\("time_zero <= (.+?)"\)', warning):
        trial = replace(trial, latest=float(latest[1]))
    if DROPOUT_MODEL in warning and (terms := re.search(r'censoring="(.+?)"', warning)):
        options["censoring"] = terms[1]
    if DROPOUT in warning:
        options["censoring"] = True
    if LASSO in warning:
        options["bias_adjust"] = True
    if CODES in warning:
        options["flexible"] = True
    if POPULATION in warning:
        options["population"] = True
    if LOOSE in warning:
        design["caliper"] = 0.05
    return replace(trial, design=design, options=options)


def _holds(result: Any, truth: float) -> bool:
    low, high = result.conf_int()
    return low <= truth <= high


def effect(outcome: str, truth: float = 0.0, **fixed: Any) -> Callable[..., bool]:
    return lambda sample, **options: _holds(sample.estimate(outcome, **fixed, **options), truth)


def coefficient(model: str, family: str | None = None, term: str = "d") -> Callable[..., bool]:
    def covers(sample: Any, **options: Any) -> bool:
        row = sample.regress(model, family, **options).tidy().set_index("term").loc[term]
        return row.conf_low <= 0 <= row.conf_high

    return covers


def standardised(model: str, truth: Callable[[], float] = float, **fixed: Any) -> Callable:
    def covers(sample: Any, **options: Any) -> bool:
        fit = sample.regress(model, fixed.get("family"), check_model=False)
        result = fit.standardise(at=fixed.get("at"), check_model=True, **options)
        return _holds(result, truth())

    return covers


def test(name: str, outcome: str, **fixed: Any) -> Callable[..., bool]:
    return lambda sample, **options: (
        getattr(sample, name)(outcome, **fixed, **options).p_value > 0.05
    )


def bent(rng: Generator, square: float = 0.25, product: float = 0, n: int = 2000) -> pd.DataFrame:
    """No effect. The outcomes have a square and a product, which the treatment may have too."""
    x, z = rng.normal(size=(2, n))
    d = rng.random(n) < expit(-1 + 0.7 * x + 0.4 * z + square * (x**2 - 1) + product * x * z)
    prognosis = 0.5 * x + (0.5 * x * z if product else 0.3 * x**2)
    dies, leaves = rng.exponential(size=n) / (0.1 * np.exp(prognosis)), rng.uniform(2, 10, n)
    return pd.DataFrame({"x": x, "z": z, "d": d * 1, "t": np.minimum(dies, leaves)}).assign(
        e=dies <= leaves, y=(dies < 3) * 1
    )


def crowded(rng: Generator, n: int = 2000) -> pd.DataFrame:
    """No effect, and so many treated that 1:1 matching runs out of close controls."""
    x, z = rng.normal(size=(2, n))
    d = rng.random(n) < expit(-0.8 + 0.8 * x + 0.4 * z)
    dies = rng.exponential(size=n) / (0.1 * np.exp(0.8 * x + 0.3 * z))
    return pd.DataFrame({"x": x, "z": z, "d": d * 1, "t": np.minimum(dies, 5), "e": dies < 5})


def leaving(rng: Generator, slope: float = 0.7, square: float = 0, n: int = 2500) -> pd.DataFrame:
    """No effect. Among the treated, the sicker leave sooner."""
    x, z = rng.normal(size=(2, n))
    d = (rng.random(n) < expit(-1 + 0.7 * x + 0.4 * z)) * 1
    prognosis = 0.3 * x + 0.35 * x**2 if square else 0.8 * x
    dies = rng.exponential(size=n) / (0.1 * np.exp(prognosis))
    haste = square * np.minimum((x - 0.4) ** 2, 4) + slope * x
    leaves = np.minimum(rng.exponential(size=n) / (0.08 * np.exp(d * haste)), 6)
    return pd.DataFrame({"x": x, "z": z, "d": d, "t": np.minimum(dies, leaves)}).assign(
        e=dies <= leaves
    )


def coded(
    rng: Generator, slope: float = 0.25, count: int = 400, shared: float = 0, n: int = 3000
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """No effect. Thirty codes predict the outcomes well, and the treatment by `slope` each."""
    prevalence = np.exp(np.random.default_rng(0).uniform(np.log(0.01), np.log(0.15), count))
    age, visits = rng.normal(size=(2, n))
    held = rng.random((n, count)) < prevalence * np.exp(shared * visits - shared**2 / 2)[:, None]
    burden = (held - prevalence)[:, :30].sum(axis=1)
    dies = rng.exponential(size=n) / (0.08 * np.exp(0.3 * age + 0.7 * burden))
    leaves = rng.uniform(2, 10, n)
    data = pd.DataFrame({"age": age, "t": np.minimum(dies, leaves), "e": dies <= leaves}).assign(
        d=(rng.random(n) < expit(-1 + 0.4 * age + slope * burden)) * 1,
        y=(rng.random(n) < expit(-1.6 + 0.4 * age + burden)) * 1,
        cost=age + burden + rng.normal(size=n),
    )
    return data, {"codes": sparse.csr_matrix(held * 1.0), "seed": int(rng.integers(2**30))}


def varying(rng: Generator, slope: float = 1.0, n: int = 2000) -> pd.DataFrame:
    """The effect is 1 + slope * x."""
    x, z = rng.normal(size=(2, n))
    d = (rng.random(n) < expit(-1.5 + 0.7 * x + 0.4 * z)) * 1
    y = x + 0.5 * z + d * (1 + slope * x) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": y})


@cache
def _varying_truth() -> float:
    return 1 + varying(np.random.default_rng(0), n=2_000_000).query("d == 1").x.mean()


def at_baseline(
    draw: Callable, covers: Callable, *signs: str, door: Any = None, **more: Any
) -> Trial:
    formula = more.pop("formula", "d ~ x + z")
    return Trial(
        draw=draw, door=door or calmatch.weight, formula=formula, covers=covers, signs=signs, **more
    )


def over_time(
    design: RollOut, *signs: str, terms: str = "age + x", at: int = 30, ask: str = "", **more: Any
) -> Trial:
    def covers(sample: Any, latest: float = np.inf) -> bool:
        without, under = design.risks(at, latest)
        outcome = "Surv(exit, died)"
        if ask == "logrank":
            return sample.logrank(outcome).p_value > 0.05
        if ask == "regress":
            return coefficient(f"{outcome} ~ treated", term="treated")(sample)
        if ask == "ratio":
            return _holds(sample.estimate(outcome, at=at, effect="risk_ratio"), under / without)
        result = sample.estimate(outcome, at=at)
        if ask == "arm":
            arm = result.arm_means().loc["control"]
            return arm.conf_low <= without <= arm.conf_high
        return _holds(result, under - without)

    return Trial(
        draw=design.draw,
        door=calmatch.risk_set_match,
        formula=f"began ~ {terms}",
        covers=covers,
        signs=signs,
        design={"seed": 1, **more},
    )


def _squared(uptake: float, risk: float, **more: Any) -> RollOut:
    return RollOut(
        uptake=steady(0.003, lambda p: 0.5 * p.age + 0.3 * p.x + uptake * (p.age**2 - 1)),
        risk=lambda p: 0.5 * p.age + 0.2 * p.x + risk * (p.age**2 - 1),
        **{"people": 3000, "end": 90} | more,
    )


def _by_age(cuts: list[float], gap: int) -> Callable:
    return phased(lambda p: gap * (len(cuts) - np.digitize(p.age, cuts)))


_PRODUCT = RollOut(
    uptake=steady(0.003, lambda p: 0.2 * p.age + 0.5 * p.x + 0.8 * p.age * (p.sex - 0.5)),
    risk=lambda p: 0.3 * p.age + 1.2 * p.age * (p.sex - 0.5),
    ratio=waning,
)
_BANDS = RollOut(
    uptake=_by_age([-0.67, 0, 0.67], 25), risk=lambda p: 0.9 * p.age, hazard=wave(20, 0.008)
)
_UNEVEN = replace(_BANDS, uptake=_by_age([-0.2, 0.9], 35), people=8000, ratio=waning)
_REGIONS = RollOut(
    uptake=phased(lambda p: p.region.map({"A": 0, "B": 20, "C": 45, "D": 70})),
    risk=lambda p: 0.3 * p.age + p.region.map({"A": 1.2, "B": 0.4, "C": -0.4, "D": -1.0}),
    hazard=wave(25, 0.008),
)
_FADING = replace(_BANDS, uptake=fading)
_FAST = RollOut(
    uptake=steady(0.015, lambda p: 0.4 * p.age + 0.35 * (np.minimum(p.age**2, 5) - 1)),
    risk=lambda p: 0.4 * p.age + 0.4 * (np.minimum(p.age**2, 5) - 1),
    end=60,
)
_FAST_BANDS = replace(
    _BANDS, uptake=phased(lambda p: 25 * (3 - np.digitize(p.age, [-0.67, 0, 0.67])), 0.03)
)
_STEADY = RollOut(uptake=steady(0.004, lambda p: 0.4 * p.x), risk=lambda p: 0.5 * p.x)
_ONE_WAVE = replace(_STEADY, hazard=wave(50, 0.006), ratio=flat(0.5))
_LAST_WAVE = replace(_STEADY, hazard=wave(140, 0.012, 40), ratio=waning)
_WANES = RollOut(
    uptake=steady(0.005, lambda p: 0.5 * p.age + 0.3 * p.x),
    risk=lambda p: 0.6 * p.age + 0.2 * p.x,
    ratio=waning,
)
_COX, _TIME = "Surv(t, e) ~ d", "Surv(t, e)"
_WITH_PRODUCT, _STRAIGHT = partial(bent, square=0, product=0.5), partial(bent, square=0)
_PAIRS = {"door": calmatch.matchit, "design": {"caliper": 0.1}}
_RADIUS = {"door": calmatch.radius_match}
_CODED = {"formula": "d ~ age"}
_FULL_MODEL = "y ~ d * (x + z)"

WRONG = {
    "score lacks a square: Cox model": at_baseline(bent, coefficient(_COX), SCORE),
    "the same: standardised risk": at_baseline(bent, standardised(_COX, at=4), SCORE),
    "the same: log-rank test": at_baseline(bent, test("logrank", _TIME), SCORE),
    "the same, in pairs: Cox model within sets": at_baseline(
        bent, coefficient(f"{_COX} + strata(subclass)"), SCORE, **_PAIRS
    ),
    "score lacks a product: McNemar's test": at_baseline(
        _WITH_PRODUCT, test("mcnemar", "y"), SCORE, **_PAIRS
    ),
    "the same, by radius: adjusted logistic model": at_baseline(
        _WITH_PRODUCT, coefficient("y ~ d + x + z", "binomial"), SCORE, **_RADIUS
    ),
    "loose pairs: log-rank test": at_baseline(
        crowded, test("logrank", _TIME, stratified=True), LOOSE, door=calmatch.matchit
    ),
    "drop-out: Cox model": at_baseline(leaving, coefficient(_COX), DROPOUT),
    "starting lacks a square": over_time(_squared(0.3, 0.25), STARTING, ask="ratio"),
    "the same, stronger": over_time(_squared(0.45, 0.45), STARTING, ask="ratio"),
    "the same: Cox model": over_time(_squared(0.3, 0.25), STARTING, ask="regress"),
    "starting lacks a product; the effect wanes": over_time(
        _PRODUCT, STARTING, terms="age + x + sex"
    ),
    "roll-out by age during a wave": over_time(_BANDS, STARTING, ask="ratio"),
    "the same, 1:1: log-rank test": over_time(_BANDS, STARTING, ask="logrank", ratio=1),
    "the same, in uneven bands; the effect wanes": over_time(_UNEVEN, STARTING, ask="ratio"),
    "roll-out by region": over_time(_REGIONS, STARTING, terms="age + x + region", ask="ratio"),
    "age's effect on starting fades": over_time(_FADING, STARTING, ask="ratio"),
    "fast uptake by age alone, which lacks a square": over_time(
        _FAST, STARTING, terms="age", ask="ratio"
    ),
    "fast roll-out by age alone": over_time(_FAST_BANDS, STARTING, terms="age", ask="ratio"),
    "the study ends after a wave": over_time(_ONE_WAVE, STUDY_END, terms="x", at=60),
    "the same: one arm's risk": over_time(_ONE_WAVE, STUDY_END, terms="x", at=60, ask="arm"),
    "the study ends in a wave; the effect wanes": over_time(
        _LAST_WAVE, STUDY_END, terms="x", at=45, ask="arm"
    ),
    "drop-out model lacks a square": at_baseline(
        partial(leaving, slope=0, square=0.66),
        effect(_TIME, at=4),
        DROPOUT_MODEL,
        options={"censoring": True},
    ),
    "codes predict the outcome": at_baseline(coded, effect("y"), CODES, **_RADIUS, **_CODED),
    "the same, correlated and weighted: a mean": at_baseline(
        partial(coded, slope=0.15, shared=0.4), effect("cost"), CODES, **_CODED
    ),
    "the same, among 2,000: a risk": at_baseline(
        partial(coded, count=2000), effect(_TIME, at=4), CODES, **_RADIUS, **_CODED
    ),
    "useless codes unbalance age: a mean": at_baseline(
        partial(coded, slope=0), effect("cost"), LASSO, **_RADIUS, **_CODED
    ),
    "the effect varies: standardised mean": at_baseline(
        varying, standardised(_FULL_MODEL, _varying_truth), POPULATION
    ),
}

RIGHT = {
    "Cox model": at_baseline(_STRAIGHT, coefficient(_COX)),
    "log-rank test, by radius": at_baseline(_STRAIGHT, test("logrank", _TIME), **_RADIUS),
    "McNemar's test": at_baseline(_STRAIGHT, test("mcnemar", "y"), **_PAIRS),
    "Cox model within sets": at_baseline(
        _STRAIGHT, coefficient(f"{_COX} + strata(subclass)"), **_PAIRS
    ),
    "the Cox model has the square that the score lacks": at_baseline(
        bent, coefficient(f"{_COX} + x + z + I(x^2)")
    ),
    "the Cox model has what predicts drop-out": at_baseline(leaving, coefficient(f"{_COX} + x")),
    "a model for drop-out": at_baseline(leaving, effect(_TIME, at=4), options={"censoring": True}),
    "starting, with its square": over_time(_squared(0.3, 0.25), terms="age + I(age^2) + x"),
    "risk sets; a constant effect": over_time(replace(_STEADY, ratio=flat(0.5)), terms="x", at=60),
    "the effect wanes: risk difference at 14": over_time(_WANES, at=14),
    "the effect wanes: risk ratio at 45": over_time(_WANES, at=45, ask="ratio"),
    "the effect wanes, 1:1: risk difference at 45": over_time(_WANES, at=45, ratio=1),
    "the effect wanes, in an early wave": over_time(
        replace(
            _WANES, hazard=wave(30), end=300, uptake=lambda p, d: _WANES.uptake(p, d) * (d < 90)
        )
    ),
    "codes predict the outcome alone": at_baseline(
        partial(coded, slope=0), effect("y"), **_RADIUS, **_CODED
    ),
    "a constant effect: standardised mean": at_baseline(
        partial(varying, slope=0), standardised(_FULL_MODEL, lambda: 1.0)
    ),
}
