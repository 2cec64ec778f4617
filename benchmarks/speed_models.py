"""Outcome models against R's, and how their time and memory grow."""

from functools import partial

import numpy as np
import pandas as pd
from markdown_table import row, table
from speed_effects import SURV, cohort
from timing import MILLION, compare, comparisons, medians, peak, r_timer, timer

import calmatch


def _everyone(rows: int) -> tuple[calmatch.MatchedSample, str, pd.DataFrame]:
    """Return a sample, and a model's ten terms."""
    formula, data = cohort(rows, 9)
    data["cause"] = data.status * (1 + data.site % 2)
    return calmatch.radius_match("d ~ 1", data).crude, formula.replace(" ~ ", " + "), data


def models() -> None:
    comparisons()
    for rows, variance, robust in ((MILLION, "model", "FALSE"), (100_000, "robust", "TRUE")):
        sample, terms, data = _everyone(rows)
        call = f"coxph(Surv(Y, X[, 1]) ~ Tr + X[, -1], robust = {robust})"
        columns = np.c_[data.status, data.filter(like="x")]
        theirs = r_timer("library(survival)", call, data.time, data.d, columns)
        ours = timer(sample.regress, f"{SURV} ~ {terms}", variance=variance)
        compare(f"Cox, 10 covariates, {variance} errors, {rows:,} rows", "`coxph`", ours, theirs, 3)
    table("from 100,000 rows to 1M", "time grows", "peak grows")
    costs: dict[str, list[tuple[float, int]]] = {}
    for sample, terms, _ in map(_everyone, (100_000, MILLION)):
        cox = partial(sample.regress, f"{SURV} ~ {terms}")
        fine_gray = partial(sample.regress, f"Surv(time, cause) ~ {terms}", "fine_gray", event=1)
        calls = {"Cox": cox, "Fine-Gray": fine_gray, "`check_hazards()`": cox().check_hazards}
        for name, work in calls.items():
            costs.setdefault(name, []).append((medians(timer(work), runs=3)[0], peak(work)))
    for name, (small, large) in costs.items():
        row(name, *(f"{after / before:.1f}x" for before, after in zip(small, large, strict=True)))
