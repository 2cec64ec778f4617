"""Outcome models against R's, and how their time and memory grow."""

from functools import partial

import numpy as np
import pandas as pd
from markdown_table import row, table
from speed_effects import SURV, cohort
from timing import MILLION, compare, comparisons, medians, peak, r_timer, timer

import calmatch
from calmatch._base.by_arm import for_each_arm
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.conditional_logit import _with_any_events, _with_one_event
from calmatch._models.cox import FollowUp, fit_cox
from calmatch._models.risk_sets import build_risk_sets
from calmatch._models.two_arms import timed_steps


def _everyone(rows: int) -> tuple[calmatch.MatchedSample, str, pd.DataFrame]:
    """Return a sample, and a model's ten terms."""
    formula, data = cohort(rows, 9)
    data["cause"] = data.status * (1 + data.site % 2)
    data["event"] = 1 * (data.y > 1)
    return calmatch.crude("d ~ 1", data), formula.replace(" ~ ", " + "), data


def linear_models() -> None:
    """Ours include their robust errors, and the reading of the formula."""
    comparisons()
    sample, terms, data = _everyone(MILLION)
    x = data.filter(like="x")
    ours = timer(sample.regress, f"event ~ {terms}", "binomial")
    theirs = r_timer("library(stats)", "glm(Y ~ Tr + X, binomial)", data.event, data.d, x)
    compare("logistic, 10 covariates, 1M rows", "`glm`", ours, theirs, 3)
    ours = timer(sample.regress, f"y ~ {terms}")
    theirs = r_timer("library(sandwich)", 'vcovHC(lm(Y ~ Tr + X), "HC1")', data.y, data.d, x)
    compare("linear, 10 covariates, 1M rows", "`lm`, `vcovHC`", ours, theirs, 3)


def model_memory() -> None:
    table("a factor of 400 levels, 20,000 rows", "peak bytes a cell")
    sample, _, data = _everyone(rows := 20_000)
    data = data.assign(level=data.site % 400, pair=np.arange(rows) // 2, stratum=data.site // 400)
    for name, outcome, family, more in (
        ("linear", "y", None, ""),
        ("logistic", "event", "binomial", ""),
        ("conditional logistic", "event", "conditional_logistic", "+ strata(stratum)"),
        ("Cox", "Surv(time)", None, ""),
        ("Cox, strata and ties", "Surv(round(time, 4))", None, "+ strata(stratum)"),
    ):
        formula = f"{outcome} ~ d + factor(level) {more}"
        used = peak(sample.regress, formula, family, cluster="pair", data=data)
        row(name, f"{used / (rows * 400):.0f}")
    table("conditional logistic, two strata", "peak bytes a row", "seconds")
    for rows in (10_000, 100_000, MILLION):
        sample, terms, _ = _everyone(rows)
        formula = f"event ~ {terms} + strata(site < 500)"
        fit = partial(sample.regress, formula, "conditional_logistic", variance="model")
        row(f"{rows:,} rows", f"{peak(fit) / rows:.0f}", f"{timer(fit)():.2f}")


def special_likelihoods() -> None:
    """What each special case gains over the general code that would give the same fit."""
    comparisons()
    data = cohort(MILLION, 1)[1]
    event, treated = data.status.to_numpy(), data.d.to_numpy()
    sets = build_risk_sets(data.time.to_numpy(), event, np.ones(MILLION, dtype=bool))

    def two_arms() -> None:
        at_risk = for_each_arm(lambda k: sets.at_risk(None, treated == k))
        events = for_each_arm(lambda k: sets.sum_by_slot(None, event & (treated == k)))
        tied = events.control + events.treated
        timed_steps(at_risk, events, tied, tied).solve(events.treated.sum())

    def general() -> None:
        follow_up = FollowUp(risk_sets=sets, event=event, weights=np.ones(MILLION))
        fit_cox(ModelMatrix(treated[:, None] * 1.0, ("d",)), follow_up)

    compare(
        "Cox on the arm alone, 1M rows", "the general Cox fit", timer(two_arms), timer(general), 3
    )
    x = np.random.default_rng(0).normal(size=(10, 2, 5000))
    pairs = x[0], x, np.array([[True], [False]]).repeat(5000, axis=1)
    closed_form, inversion = (
        timer(moments, *pairs) for moments in (_with_one_event, _with_any_events)
    )
    compare("conditional logit, 5,000 pairs", "sets with any events", closed_form, inversion)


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
