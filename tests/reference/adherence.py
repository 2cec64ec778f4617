"""Weights for stopping and for drop-out, against glm, survfit and coxph on a row for each month."""

from functools import partial

import numpy as np

import calmatch
from tests.support.drug_study import SCORE, SURV, drug_study

# The end of the study. Before an earlier time, drop-out would have a model of its own.
AT = 8
CASES = {
    "a marker": {"adherence": "age + marker"},
    "a lag": {"adherence": "marker + male", "lag": 2},
    "a cap": {"adherence": "age * marker", "cap": 0.95},
    "drop-out too": {"adherence": "age + marker", "censoring": "marker", "lag": 1},
    "an effect that changes": {"adherence": "marker + marker:after(3)"},
}


def _study():
    people, visits = drug_study(700, competing=0.02)
    return calmatch.radius_match(SCORE, people), visits


def from_calmatch(case):
    sample, visits = _study()
    options = case | {"deviation": "stopped", "event": 1, "check_model": False}
    options["history"] = calmatch.History(visits, id="pid", time="month")
    estimate = partial(sample.estimate, SURV, **options)
    return {
        "risks": estimate(at=AT).arm_means().estimate[::-1],
        "restricted means": estimate(at=AT, effect="rmst_difference").arm_means().estimate[::-1],
        "log hazard ratio": np.log(estimate().estimate),
        "adjusted": sample.regress(f"{SURV} ~ drug + age", **options).tidy().estimate,
    }, ""


def from_r(case):
    from tests.support.r_bridge import ROOT, from_r, r, to_r

    r["source"](str(ROOT / "r_reference" / "adherence_weights.R"))
    sample, visits = _study()
    run = r("""function(people, visits, adherence, censoring, lag, cap, at) {
        terms <- if (nzchar(censoring)) censoring
        effects_of_staying_on(weighted_intervals(people, visits, adherence, terms, lag, cap), at)
    }""")
    tables = to_r(sample.matched_data()), to_r(visits.rename(columns={"month": "day"}))
    terms = case["adherence"].replace("after(3)", "I(1 * (t > 3))"), case.get("censoring", "")
    return from_r(run(*tables, *terms, case.get("lag", 0), case.get("cap", 1), AT)), ""
