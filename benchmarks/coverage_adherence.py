"""The coverage study's parts on stopping and switching, and on wrong models for leaving.

They can be run alone: python benchmarks/coverage_adherence.py adherence --runs 1000
"""

import argparse
import warnings
import zlib
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from drug_designs import SCORE, SURV, DrugStudy, truths
from markdown_table import row, table
from scipy.special import expit

import calmatch
from calmatch._base.frozen import record_of
from calmatch._pipeline.risk_difference import risk_difference

PEOPLE = 4000
_NO_EFFECT = {"lowers": 0.0, "direct": 0.0}
STUDIES = {
    "months, an effect": DrugStudy(),
    "months, no effect": DrugStudy(**_NO_EFFECT),
    "days, an effect": DrugStudy(in_days=True),
    "days, no effect": DrugStudy(in_days=True, **_NO_EFFECT),
    "months, with drop-out, competing events and 100 clinics, in pairs": DrugStudy(
        drop_out=0.02, competing=0.01, clinics=100
    ),
}


def _rng(name: str, run: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), run])


def _figures(result: Any, *phrases: str) -> list[float]:
    """Return the estimate, its error and limits, and whether a warning holds one of some words."""
    warned = any(phrase in text for text in result.warnings for phrase in phrases)
    return [result.estimate, result.std_error, *result.conf_int(), warned]


def _covered(figures: np.ndarray, truth: Any) -> np.ndarray:
    return (figures[..., 2] <= truth) & (truth <= figures[..., 3])


def _percent(shares: Any) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in np.atleast_1d(shares))


def _estimator(study: DrugStudy, name: str, run: int) -> Any:
    people, visits = study.draw(_rng(name, run), PEOPLE)
    if study.clinics:
        sample = calmatch.matchit(SCORE, people, replace=True)
    else:
        sample = calmatch.radius_match(SCORE, people)
    options = {
        "deviation": "stopped",
        "history": calmatch.History(visits, "pid", "day"),
        "event": 1,
    }
    options |= {"censoring": "marker"} if study.drop_out else {}
    options |= {"cluster": "clinic"} if study.clinics else {}
    return partial(sample.estimate, SURV, **options)


def _adherence_run(name: str, run: int) -> list[list[float]]:
    study = STUDIES[name]
    estimate = partial(_estimator(study, name, run), adherence="age + marker", check_model=False)
    ratio = estimate(at=study.year, effect="risk_ratio")
    results = ratio, estimate(at=study.year, effect="rmst_difference"), estimate()
    figures = [_figures(result, "extreme") for result in results]
    # The difference comes from the same two risks, so the weights need not be fitted again.
    risks = risk_difference(record_of(ratio).analysis)
    return [[risks.estimate, risks.std_error, *risks.limits(0.95), figures[0][4]], *figures]


def _checked_run(name: str, run: int) -> list[list[float]]:
    """Return the risk difference under the right model, and with censoring alone."""
    estimate = partial(_estimator(STUDIES[name], name, run), at=STUDIES[name].year)
    right = estimate(adherence="age + marker")
    return [_figures(right, "for stopping", "for drop-out"), _figures(estimate(), "adherence=")]


def adherence(workers: Any, runs: int) -> None:
    effects = "risk difference / risk ratio / restricted mean / hazard ratio (%)"
    alone = ("censoring alone covers (%)", "misses unwarned (%)")
    alarms = ("extreme weights (%)", "false alarms (%)")
    table("design", effects, "bias / SD", "SE / SD", *alarms, *alone)
    for name, study in STUDIES.items():
        truth = np.array([*truths(study).values()])
        figures = np.array(list(workers.map(partial(_adherence_run, name), range(runs))))
        # The checks get a fifth of the runs.
        checked = np.array(list(workers.map(partial(_checked_run, name), range(runs // 5))))
        risks, missed = figures[:, 0], ~_covered(checked[:, 1], truth[0])
        row(
            name,
            _percent(_covered(figures, truth).mean(axis=0)),
            f"{(risks[:, 0].mean() - truth[0]) / risks[:, 0].std():.2f}",
            f"{risks[:, 1].mean() / risks[:, 0].std():.2f}",
            _percent(risks[:, 4].mean()),
            _percent(checked[:, 0, 4].mean()),
            _percent(1 - missed.mean()),
            _percent(np.mean(missed & (checked[:, 1, 4] == 0))),
        )


def _dropping_out(kind: str, rng: np.random.Generator, n: int = 2500) -> pd.DataFrame:
    """No effect, and drop-out among the treated that a model on x and z may get wrong."""
    x, z = rng.normal(size=(2, n))
    d = (rng.random(n) < expit(-1 + 0.7 * x + 0.4 * z)) * 1
    dies = rng.exponential(size=n) / (0.1 * np.exp(0.3 * x + 0.35 * x**2))
    lost = rng.exponential(size=n) / (0.08 * np.exp(0.66 * d * np.minimum((x - 0.4) ** 2, 4)))
    if kind == "right":
        lost = rng.exponential(size=n) / (0.1 * np.exp(0.5 * d * x))
    elif kind == "changes":
        dies = rng.exponential(size=n) / (0.1 * np.exp(1.2 * x))
        early = rng.exponential(size=n) / (0.5 * np.exp(0.9 * d * x - 0.5 * d))
        late = 3 + rng.exponential(size=n) / (np.exp(-0.9 * d * x))
        lost = np.where(early < 0.7, early, late)
    lost = np.minimum(lost, 6)
    return pd.DataFrame({"x": x, "z": z, "d": d, "t": np.minimum(dies, lost), "e": dies <= lost})


def _advised(estimate: Any, option: str, given: Any) -> list[list[float]]:
    """Return the figures as asked for, and after pasting in any terms that a warning names."""
    first = result = estimate(**{option: given})
    for text in first.warnings:
        if "looks wrong" in text and f'{option}="' in text:
            terms = text.partition(f'{option}="')[2].partition('"')[0]
            result = estimate(**{option: terms}, check_model=False)
    return [_figures(first, f'{option}="'), _figures(result)]


WRONG_MODELS = {
    "drop-out lacks a square": "square",
    "drop-out lacks an effect that changes over time": "changes",
    "drop-out is modelled rightly": "right",
    "deviating lacks the changing marker": DrugStudy(**_NO_EFFECT),
}


def _wrong_run(name: str, run: int) -> list[list[float]]:
    if isinstance(design := WRONG_MODELS[name], DrugStudy):
        estimate = _estimator(design, name, run)
        return _advised(partial(estimate, at=design.year), "adherence", True)
    data = _dropping_out(design, _rng(name, run))
    # With so many terms, too few drop out for the model to fit each period by itself.
    noise = _rng(name, run + 10**6).normal(size=(6 * (design == "changes"), len(data)))
    data = data.assign(**{f"u{k}": values for k, values in enumerate(noise)})
    sample = calmatch.weight("d ~ . - t - e", data)
    return _advised(partial(sample.estimate, "Surv(t, e)", at=4), "censoring", True)


def leaving_models(workers: Any, runs: int) -> None:
    table("design", "covers (%)", "warned (%)", "misses unwarned (%)", "after the advice (%)")
    for name in WRONG_MODELS:
        figures = np.array(list(workers.map(partial(_wrong_run, name), range(runs))))
        covered, warned = _covered(figures, 0), figures[:, 0, 4] > 0
        shares = covered[:, 0], warned, ~covered[:, 0] & ~warned, covered[:, 1]
        row(name, *(_percent(share.mean()) for share in shares))


PARTS = {"adherence": adherence, "leaving_models": leaving_models}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--runs", type=int, default=1000)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", calmatch.CalmatchWarning)
    PARTS[chosen.part](SimpleNamespace(map=map), chosen.runs)
