"""What the safeguards add to a call on a million rows, with right models."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from markdown_table import row, table
from scipy import sparse
from speed_effects import SURV, cohort
from timing import MILLION, medians

import calmatch

Calls = Iterator[tuple[str, Callable[..., Any]]]


def _cpu_timer(call: Callable[..., Any], **options: Any) -> Callable[[], float]:
    def run() -> float:
        start = time.process_time()
        call(**options)
        return time.process_time() - start

    return run


def _at_baseline(rows: int) -> Calls:
    formula, data = cohort(rows, 10)
    data["cost"], terms = data.x0 + np.log(data.time), formula.replace(" ~ ", " + ")
    sample = calmatch.radius_match(formula, data)
    yield "radius: `estimate()`, a mean", partial(sample.estimate, "cost")
    yield "radius: `estimate()`, a hazard ratio", partial(sample.estimate, SURV)
    yield "radius: linear model of the treatment", partial(sample.regress, "cost ~ d")
    yield "radius: linear model, 10 covariates", partial(sample.regress, f"cost ~ {terms}")
    yield "radius: Cox model of the treatment", partial(sample.regress, f"{SURV} ~ d")
    yield "radius: `logrank()`", partial(sample.logrank, SURV)
    fit = sample.regress("status ~ d + x0", "binomial")
    yield "radius: `standardise()`", fit.standardise
    pairs = calmatch.matchit(formula, data, caliper=0.1)
    yield "pairs: `mcnemar()`", partial(pairs.mcnemar, "status")
    yield "pairs: `rosenbaum_bounds()`", partial(pairs.rosenbaum_bounds, SURV)
    yield "pairs: stratified `logrank()`", partial(pairs.logrank, SURV, stratified=True)


def _over_time(rows: int) -> Calls:
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("x")
    formula = "began ~ " + " + ".join(data.columns)
    began, dies = (np.floor(rng.exponential(400 / np.exp(0.4 * data.x0))) for _ in range(2))
    exit = np.minimum(dies + 1, 120)
    data = data.assign(
        entry=0, exit=exit, died=dies < 120, began=np.where(began < exit, began, np.nan)
    )
    sample = calmatch.risk_set_match(formula, data, ratio=1, seed=1)
    yield "risk sets: `estimate()`, a risk", partial(sample.estimate, "Surv(exit, died)", at=60)


def _with_codes(rows: int) -> Calls:
    rng, (formula, data), held = np.random.default_rng(1), cohort(rows, 2), 10
    places = rng.integers(0, 1000, rows * held), np.arange(rows + 1) * held
    codes = sparse.csr_matrix((np.ones(rows * held), *places), (rows, 1000))
    data["cost"] = data.x0 + codes @ (np.arange(1000) < 30) + rng.normal(size=rows)
    sample = calmatch.radius_match(formula, data, codes=codes, seed=1)
    yield "1,000 codes: `estimate()`, a mean", partial(sample.estimate, "cost")


PARTS = {"baseline": _at_baseline, "time": _over_time, "codes": _with_codes}


def checks(parts: tuple[str, ...] = tuple(PARTS), rows: int = MILLION) -> None:
    """Time each call's first check, which on a new sample tests the score too, and later ones."""
    table("call", "unchecked (CPU s)", "first check adds", "later checks add")
    for part in parts:
        for name, call in PARTS[part](rows):
            unchecked, checked = (_cpu_timer(call, check_model=check) for check in (False, True))
            unchecked()
            first = checked()
            plain, later = medians(unchecked, checked, runs=3)
            row(name, f"{plain:.2f}", f"{first / plain - 1:.0%}", f"{later / plain - 1:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", calmatch.CalmatchWarning)
    checks(tuple(sys.argv[1:] or PARTS))
