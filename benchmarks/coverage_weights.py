"""The coverage study's parts on weighting, and on scores from sparse codes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from markdown_table import row, table
from scipy import sparse
from scipy.special import expit
from time_designs import SCORE, covariates

import calmatch

ESTIMANDS = ("ATT", "ATE", "ATO")
# The strength of the score, whether the covariates are NHEFS's, and the rows.
OVERLAPS = {
    "good overlap": (0.5, False, 2000),
    "fair overlap": (1.0, False, 2000),
    "fair, NHEFS covariates": (1.0, True, 2000),
    "fair, 500 rows": (1.0, False, 500),
    "poor overlap": (2.0, False, 2000),
    "very poor overlap": (3.0, False, 2000),
}


def _study(rng: np.random.Generator, strength: float, real: bool, rows: int) -> pd.DataFrame:
    x = covariates(rng, rows, real)
    p = expit(-0.7 + strength * x @ [0.5, -0.3, 0.3, 0.3])
    d, effect = rng.random(rows) < p, 1 + 0.5 * x[:, 0]
    y = x @ [1, 0.5, 0.5, 0.3] + d * effect + rng.normal(size=rows)
    return pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(d=d, y=y, p=p, effect=effect)


def _weighted_run(name: str, run: int) -> Any:
    data, intervals = _study(np.random.default_rng([1, run]), *OVERLAPS[name]), []
    for options in (
        *({"estimand": estimand} for estimand in ESTIMANDS),
        {"strata": len(data) // 50},
    ):
        result = calmatch.weight(SCORE, data, **options).estimate("y")
        intervals.append([*result.conf_int(), bool(result.warnings)])
    return intervals


def weights(workers: Any, runs: int) -> None:
    table(
        "design: ATT / ATE / ATO / fine strata", "coverage (%)", "warned (%)", "held or warned (%)"
    )
    for name, (strength, real, _) in OVERLAPS.items():
        large = _study(np.random.default_rng(0), strength, real, 4_000_000)
        tilts = (large.p, None, large.p * (1 - large.p), large.p)
        truths = np.array([np.average(large.effect, weights=tilt) for tilt in tilts])
        low, high, warned = np.array(workers.map(partial(_weighted_run, name), range(runs))).T
        held = (low <= truths[:, None]) & (truths[:, None] <= high)
        row(
            name,
            *(
                " / ".join(f"{100 * v:.1f}" for v in flags.mean(axis=1))
                for flags in (held, warned, held | (warned > 0))
            ),
        )


FURTHER = {
    "entropy ATT": {"method": "entropy"},
    "entropy ATE": {"method": "entropy", "estimand": "ATE"},
    "ATM": {"estimand": "ATM"},
    "capped ATE": {"estimand": "ATE", "stabilise": True, "cap": (0.01, 0.99)},
    "refitted ATE": {"estimand": "ATE", "trim_quantiles": 0.025, "refit": True},
}


def _further_run(name: str, run: int) -> Any:
    data, intervals = _study(np.random.default_rng([1, run]), *OVERLAPS[name]), []
    for options in FURTHER.values():
        try:
            result = calmatch.weight(SCORE, data, **options).estimate("y")
            # Trimming always says whom it removed, which casts no doubt on the interval.
            doubts = [text for text in result.warnings if not text.startswith("Trimming")]
            intervals.append([*result.conf_int(), bool(doubts)])
        except calmatch.CalmatchError:
            intervals.append([np.nan, np.nan, True])
    return intervals


def further_weights(workers: Any, runs: int) -> None:
    table(f"design: {' / '.join(FURTHER)}", "coverage (%)", "warned or refused (%)")
    for name in list(OVERLAPS)[:5]:
        large = _study(np.random.default_rng(0), *OVERLAPS[name][:2], 4_000_000)
        central = large.p.between(*large.p.quantile([0.025, 0.975]))
        tilts = (large.p, None, np.minimum(large.p, 1 - large.p), None, central)
        truths = np.array([np.average(large.effect, weights=tilt) for tilt in tilts])
        low, high, warned = np.array(workers.map(partial(_further_run, name), range(runs))).T
        held = (low <= truths[:, None]) & (truths[:, None] <= high)
        shares = (flags.mean(axis=1) for flags in (held, warned))
        row(name, *(" / ".join(f"{100 * share:.1f}" for share in part) for part in shares))


def claims(
    rng: np.random.Generator, people: int, codes: int, each: float
) -> tuple[pd.DataFrame, Any]:
    """Codes come in 30 conditions, and the first of each is the most common. The effect is 0."""
    ill = rng.random((people, 30)) < 0.15
    counts = rng.poisson(each / 6 * (ill + 0.05))
    person, condition = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 30)
    chances = 1 / np.arange(3, 3 + codes // 30)
    rank = rng.choice(len(chances), len(person), p=chances / chances.sum())
    matrix = sparse.csr_matrix(
        (np.ones(len(person), bool), (person, 30 * rank + condition)), (people, codes)
    )
    matrix, age = matrix.astype(float), rng.normal(size=people)
    burden = matrix[:, :60] @ np.tile([1, 0.6, 0, 0.8, -0.5, 0], 10)
    burden = (burden - burden.mean()) / burden.std()
    d = rng.random(people) < expit(-1 + 0.4 * age + 0.7 * burden)
    y = rng.random(people) < expit(-1.5 + 0.4 * age + 0.6 * burden)
    return pd.DataFrame({"age": age, "d": d, "y": y}), matrix


def _codes_run(codes: int, run: int) -> Any:
    data, matrix = claims(np.random.default_rng([codes, run]), 5000, codes, 20)
    matched = calmatch.estimate("d ~ age", data, "y", codes=matrix, seed=run)
    weighted = calmatch.weight("d ~ age", data, codes=matrix, seed=run).estimate("y")
    return [(fit.estimate, fit.std_error, *fit.conf_int()) for fit in (matched, weighted)]


def codes(workers: Any, runs: int) -> None:
    table("codes, for 5,000 people: radius / weights", "coverage (%)", "bias / SD", "SE / SD")
    for count in (300, 1500, 5000):
        estimates, error, low, high = np.array(
            workers.map(partial(_codes_run, count), range(runs))
        ).T
        cells = [[f"{100 * share:.1f}" for share in np.mean((low <= 0) & (high >= 0), axis=1)]]
        cells += [
            [f"{ratio:.2f}" for ratio in values.mean(axis=1) / estimates.std(axis=1)]
            for values in (estimates, error)
        ]
        row(f"{count:,}", *map(" / ".join, cells))
