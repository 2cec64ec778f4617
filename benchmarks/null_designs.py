"""Cohorts in which the treatment does nothing, with every design and every default test."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

import calmatch

SCORE, TIMED = "d ~ x + g", "Surv(time, cause)"


def draw(rng: np.random.Generator, n: int = 600) -> pd.DataFrame:
    """`x` and `g` confound. `coin` is a randomised arm, and `start` a time of starting."""
    x, g, ward = rng.normal(size=n), rng.integers(0, 3, n), rng.integers(0, 60, n)
    prognosis, chance = 0.5 * x + 0.2 * g, expit(-1.2 + 0.5 * x + 0.2 * g)
    d = (rng.random(n) < chance) * 1
    ends = [rng.uniform(3, 8, n), rng.exponential(6 / np.exp(prognosis)), rng.exponential(20, n)]
    time, start = np.min(ends, axis=0), rng.exponential(10 / np.exp(prognosis))
    columns = {"x": x, "g": g, "ward": ward, "region": ward % 5, "d": d, "time": time}
    return pd.DataFrame(columns).assign(
        band=np.digitize(x, np.linspace(-2, 2, 17)),
        coin=rng.integers(0, 2, n),
        odds=np.where(d, 1, chance / (1 - chance)),
        w=rng.uniform(1, 3, n),
        y=prognosis + rng.normal(0, 0.4, 60)[ward] + rng.normal(size=n),
        event=(rng.random(n) < expit(-0.8 + prognosis)) * 1,
        visits=rng.poisson(0.5 * time * np.exp(0.5 * prognosis)),
        cause=np.argmin(ends, axis=0),
        entry=0,
        exit=time,
        start=np.where(start < time, start, np.nan),
    )


def _imputed(data: pd.DataFrame) -> Any:
    """`noise` is a covariate that was wholly imputed, and matters to nothing."""
    rng = np.random.default_rng(int(data.visits.sum()))
    frames = [data.assign(noise=rng.normal(size=len(data))) for _ in range(3)]
    return calmatch.weight(f"{SCORE} + noise", frames)


def _codes(data: pd.DataFrame) -> Any:
    marks = np.random.default_rng(int(data.visits.sum())).random((len(data), 10)) < 0.2
    return calmatch.weight(SCORE, data, codes=sparse.csr_matrix(marks * 1.0), seed=1)


def _nearest(data: pd.DataFrame) -> Any:
    return calmatch.Match(None, data.d, data[["x", "g"]]).matched_sample


DESIGNS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "radius": lambda data: calmatch.radius_match(SCORE, data),
    "radius, ATE, clusters": lambda data: calmatch.radius_match(
        SCORE, data, estimand="ATE", cluster="ward"
    ),
    "radius, survey": lambda data: calmatch.radius_match(
        SCORE, data, survey=calmatch.Survey("w", "ward", "region")
    ),
    "1:1": lambda data: calmatch.matchit(SCORE, data, caliper=0.2),
    "1:1, subset": lambda data: calmatch.matchit(SCORE, data, exact="g", caliper=0.2).subset(
        "g > 0"
    ),
    "1:3, replaced": lambda data: calmatch.matchit(SCORE, data, ratio=3, replace=True),
    "optimal": lambda data: calmatch.matchit(SCORE, data, "optimal"),
    "Match": _nearest,
    "subclasses": lambda data: calmatch.matchit(SCORE, data, "subclass"),
    "exact": lambda data: calmatch.matchit("d ~ band + g", data, "exact"),
    "fine strata": lambda data: calmatch.weight(SCORE, data, strata=30),
    "inverse weights": lambda data: calmatch.weight(SCORE, data, "ATE"),
    "capped weights": lambda data: calmatch.weight(SCORE, data, "ATE", stabilise=True, cap=0.99),
    "overlap weights": lambda data: calmatch.weight(SCORE, data, "ATO"),
    "matching weights": lambda data: calmatch.weight(SCORE, data, "ATM"),
    "entropy": lambda data: calmatch.weight(SCORE, data, method="entropy"),
    "given weights": lambda data: calmatch.weight(SCORE, data, given="odds"),
    "codes": _codes,
    "imputed": _imputed,
    "crude, randomised": lambda data: calmatch.crude("d ~ 1", data.assign(d=data.coin)),
    "risk sets": lambda data: calmatch.risk_set_match(SCORE, data.assign(d=data.start), seed=1),
    "risk sets, 1:2 once": lambda data: calmatch.risk_set_match(
        SCORE, data.assign(d=data.start), ratio=2, replace=False, seed=1
    ),
}


class Test(NamedTuple):
    """For a ratio, the estimate and error are on the log scale. A bare test has neither."""

    estimate: float
    std_error: float
    p_value: float


def _of_effect(result: Any) -> Test:
    estimate = np.log(result.estimate) if "ratio" in result.effect else result.estimate
    return Test(estimate, result.std_error, result.p_value)


def _estimate(outcome: str, **options: Any) -> Callable[..., Test]:
    return lambda sample, **more: _of_effect(sample.estimate(outcome, **options, **more))


def _regress(formula: str, family: str | None = None, **options: Any) -> Callable[..., Test]:
    def test(sample: Any, **more: Any) -> Test:
        terms = sample.regress(formula, family, **options, **more).tidy().itertuples()
        term = next(term for term in terms if term.term == "d")
        return Test(term.estimate, term.std_error, term.p_value)

    return test


def _standardise(formula: str, family: str, at: float | None = None) -> Callable[..., Test]:
    return lambda sample, **more: _of_effect(
        sample.regress(formula, family, **more).standardise(at=at)
    )


def _logrank(stratified: bool) -> Callable[..., Test]:
    return lambda sample, **more: Test(
        np.nan, np.nan, sample.logrank(TIMED, stratified=stratified, event=1, **more).p_value
    )


VERBS: dict[str, Callable[..., Test]] = {
    "difference": _estimate("y"),
    "risk ratio": _estimate("event", effect="risk_ratio"),
    "rate ratio": _estimate("visits", person_time="time"),
    "hazard ratio": _estimate(TIMED, event=1),
    "risk at a time": _estimate(TIMED, event=1, at=2),
    "restricted mean": _estimate(TIMED, event=1, at=2, effect="rmst_difference"),
    "linear model": _regress("y ~ d + x"),
    "logistic model": _regress("event ~ d + x", "binomial"),
    "Poisson model": _regress("visits ~ d", "poisson"),
    "Cox model": _regress(f"{TIMED} ~ d + x", event=1),
    "Cox within sets": _regress(f"{TIMED} ~ d + strata(subclass)", event=1),
    "conditional logit": _regress("event ~ d", "conditional_logistic"),
    "Fine-Gray model": _regress(f"{TIMED} ~ d", "fine_gray", event=1),
    "standardised risk": _standardise("event ~ d * x", "binomial"),
    "standardised Cox": _standardise("Surv(time, cause > 0) ~ d + x", "cox", 2),
    "log-rank": _logrank(False),
    "log-rank within sets": _logrank(True),
    "McNemar": lambda sample, **more: Test(np.nan, np.nan, sample.mcnemar("event", **more).p_value),
    "Rosenbaum": lambda sample, **more: Test(
        np.nan, np.nan, min(2 * sample.rosenbaum_bounds("y", 1, **more).p_high[0], 1)
    ),
}
