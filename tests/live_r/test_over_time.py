"""Drop-out weights and the Stanford heart transplant data, beside R's survival."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.support.data import with_follow_up
from tests.support.r_bridge import ROOT, from_r, r, to_r

pytestmark = pytest.mark.r
r["source"](str(ROOT / "r_reference" / "risk_set_matching.R"))


def test_weights_for_drop_out_are_those_of_survivals_cox_model(monkeypatch):
    # R's model has one period and no prior.
    monkeypatch.setattr("calmatch._effects.dropout.RIDGE", 0.0)
    monkeypatch.setattr("calmatch._effects.dropout._MOST_PERIODS", 1)
    data = with_follow_up(900)
    lost = np.ceil(np.random.RandomState(0).exponential(6 / np.exp(0.7 * data.x1)))
    data = data.assign(died=data.died * (data.year <= lost), year=np.minimum(data.year, lost))
    sample = calmatch.radius_match("d ~ x1 + x2", data)
    ours, rows = sample.estimate("Surv(year, died)", at=5, censoring=True), sample.matched_data()
    wanted = [r["weighted_risk"](to_r(rows[rows.d == k]), to_r(["x1", "x2"]), 5)[0] for k in (1, 0)]
    assert list(ours.arm_means().estimate) == pytest.approx(wanted, rel=1e-6)


def test_the_stanford_heart_transplants():
    r("""
        people <- with(jasa, data.frame(age, surgery, year = as.numeric(accept.dt) / 365.25, fustat,
        entry = 0, exit = pmax(futime, 0.5), began = ifelse(wait.time < futime, wait.time, NA)))
        people$id <- seq_len(nrow(people))
        long <- tmerge(people[c("id", "age", "surgery", "year")], people, id,
            death = event(exit, fustat), got = tdc(began))
        over_time <- coxph(Surv(tstart, tstop, death) ~ got + age + surgery + year, long)
        ever <- coxph(Surv(exit, fustat) ~ I(!is.na(began)), people)""")
    people, long = (pd.DataFrame(from_r(r(name))) for name in ("people", "long"))
    sample = calmatch.risk_set_match("began ~ age + surgery + year", people, seed=1)
    log_ratio, error, naive = r("c(coef(over_time)[1], sqrt(vcov(over_time)[1, 1]), coef(ever))")
    matched = sample.estimate("Surv(exit, fustat)")
    low, high = matched.conf_int()
    # Ever against never shows a large benefit. R's model and the matching agree that there is none.
    assert np.exp(naive) < min(0.3, low)
    assert low < np.exp(log_ratio) < high
    assert low < 1 < high
    ours = calmatch.radius_match("got ~ 1", long).crude.regress(
        "Surv(tstart, tstop, death) ~ got + age + surgery + year", variance="model"
    )
    assert list(ours.tidy().loc[0, ["estimate", "std_error"]]) == pytest.approx([log_ratio, error])
