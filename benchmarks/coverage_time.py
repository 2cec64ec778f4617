"""The coverage study's parts on drop-out, late entry and risk-set matching."""

import zlib
from functools import partial
from typing import Any

import numpy as np
from markdown_table import row, table
from time_designs import AT, LEAVING, ROLL_OUTS, SCORE, truths

import calmatch

EFFECTS = {
    "risk": {"at": AT},
    "restricted mean": {"at": AT, "effect": "rmst_difference"},
    "hazard ratio": {"period": (0, AT)},
}
RULES = ("weight", "censor_pair", "censor")


def _rng(name: str, run: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), run])


def _numbers(result: Any) -> list[float]:
    warned = any("censoring=" in text for text in result.warnings)
    return [result.estimate, result.std_error, *result.conf_int(), warned]


def _leaving_run(name: str, run: int) -> Any:
    """Return each effect's figures, with the design's options and without any."""
    study = LEAVING[name]
    sample = calmatch.radius_match(SCORE, study.draw(_rng(name, run)), **study.design)
    outcome = "Surv(entry, time, status)" if "late" in name else "Surv(time, status)"
    figures = np.full((2, len(EFFECTS), 5), np.nan)
    for k, (effect, options) in enumerate(EFFECTS.items()):
        if effect != "hazard ratio" or not (
            "flexible" in study.design or "bias_adjust" in study.effect
        ):
            figures[0, k] = _numbers(sample.estimate(outcome, event=1, **options, **study.effect))
            if "censoring" in study.effect:
                figures[1, k] = _numbers(sample.estimate(outcome, event=1, **options))
    return figures


def _covered(figures: np.ndarray, truth: Any) -> np.ndarray:
    return (figures[..., 2] <= truth) & (truth <= figures[..., 3])


def _each(values: np.ndarray, known: np.ndarray, form: str) -> str:
    return " / ".join(format(value, form) for value in values[known])


def dropout(workers: Any, runs: int) -> None:
    names = ("coverage (%)", "SE / SD", "uncorrected (%)", "warned (%)", "of its misses (%)")
    table("design: risk / restricted mean / hazard ratio", *names)
    for name, study in LEAVING.items():
        count = runs // 4 if "flexible" in study.design else runs
        figures = np.array(workers.map(partial(_leaving_run, name), range(count)))
        truth = np.array([*truths(study.draw).values()])
        ours, plain, known = figures[:, 0], figures[:, 1], ~np.isnan(figures[0, 0, :, 0])
        spread = np.std(np.c_[ours[:, :2, 0], np.log(ours[:, 2, 0])], axis=0)
        cells = [
            _each(100 * _covered(ours, truth).mean(axis=0), known, ".1f"),
            _each(ours[..., 1].mean(axis=0) / spread, known, ".2f"),
        ]
        if "censoring" in study.effect:
            missed = ~_covered(plain, truth)
            shares = (
                1 - missed.mean(axis=0),
                plain[..., 4].mean(axis=0),
                (plain[..., 4] * missed).sum(axis=0) / missed.sum(axis=0),
            )
            cells += [_each(100 * share, known, ".0f") for share in shares]
        row(name, *cells, *[""] * (len(names) - len(cells)))


def _roll_out_run(name: str, ratio: int | None, run: int) -> Any:
    data = ROLL_OUTS[name](_rng(name, run))
    formula = "began ~ x1 + x2 + x3 + x4" + " + worse" * ("changes" in name)
    sample = calmatch.risk_set_match(
        formula, data, id="person", exact="band", ratio=ratio, seed=run
    )
    estimate = partial(sample.estimate, "Surv(exit, death)", check_model=False)
    figures = [estimate(at=30, crossover=rule) for rule in RULES]
    figures += [estimate(at=30, effect="rmst_difference"), estimate(period=(0, 30))]
    return [_numbers(result) for result in figures]


def risk_sets(workers: Any, runs: int) -> None:
    names = ("risk / restricted mean / hazard ratio (%)", "bias / SD", "SE / SD")
    table("design", "controls", *names, '`"censor_pair"` / `"censor"` (%)')
    for name in ROLL_OUTS:
        for ratio in (None, 1):
            figures = np.array(workers.map(partial(_roll_out_run, name, ratio), range(runs)))
            covered, risks = (
                100 * _covered(figures, np.array([0, 0, 0, 0, 1])).mean(axis=0),
                figures[:, 0],
            )
            bias, error = risks[:, :2].mean(axis=0) / risks[:, 0].std()
            weighted, others = (
                _each(covered, np.array(places), ".1f") for places in ([0, 3, 4], [1, 2])
            )
            row(name, "1:1" if ratio else "radius", weighted, f"{bias:.2f}", f"{error:.2f}", others)
