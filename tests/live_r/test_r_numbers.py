"""One study gives the same numbers from R as from Python, the command line and a study file."""

import json

import pandas as pd
import pytest

import calmatch
from calmatch._frontdoors import cli
from tests.support.drug_study import SCORE, SURV, drug_study
from tests.support.r_package import run_script

pytestmark = pytest.mark.r
FIGURES = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
_STUDY = f"""
version = 1
[data]
file = "people.csv"
[[designs]]
formula = "{SCORE}"
method = "weight"
estimand = "ATE"
stabilise = true
cluster = "clinic"
[[outcomes]]
outcome = "{SURV}"
event = 1
at = 6
effect = "risk_ratio"
censoring = "age"
"""
_IN_R = f"""
library(calmatch)
people <- read.csv("people.csv")
sample <- weight({SCORE}, people, "ATE", stabilise = TRUE, cluster = ~clinic)
risk <- estimate(sample, {SURV} ~ drug, event = 1, at = 6, effect = "risk_ratio", censoring = ~age)
write.csv(risk, "by_calls.csv")
write.csv(run("study.toml", into = "from_r"), "by_run.csv")

history <- History(read.csv("visits.csv"), id = "pid", time = "month")
stay <- list(event = 1, deviation = "stopped", adherence = ~ marker + age, history = history)
write.csv(do.call(estimate, c(list(sample, "{SURV}", lag = 1), stay)), "staying.csv")
write.csv(do.call(regress, c(list(sample, {SURV} ~ drug + male), stay)), "model.csv")
"""


def _figures(table):
    return table[FIGURES].to_numpy(float)


def test_every_door(tmp_path, r_library, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    people, visits = drug_study(600, competing=0.02)
    people = people.assign(clinic=people.pid % 50)
    people.to_csv("people.csv", index=False)
    visits.to_csv("visits.csv", index=False)
    (tmp_path / "study.toml").write_text(_STUDY)
    run_script(_IN_R, tmp_path, r_library)

    sample = calmatch.weight(SCORE, people, "ATE", stabilise=True, cluster="clinic")
    risk = sample.estimate(SURV, event=1, at=6, effect="risk_ratio", censoring="age")
    flags = (
        "--method weight --estimand ATE --stabilise --cluster clinic --event 1 --at 6 "
        "--effect risk_ratio --censoring-terms age --format json"
    )
    command = ["estimate", "people.csv", "--formula", SCORE, "--outcome", SURV, *flags.split()]
    assert cli.main(command) == 0
    printed = json.loads(capsys.readouterr().out)
    assert cli.main(["run", "study.toml"]) == 0
    doors = [
        pd.read_csv("by_calls.csv"),
        pd.read_csv("by_run.csv").head(1),
        pd.read_csv("results/tables/estimates.csv").head(1),
        pd.DataFrame([printed]),
    ]
    for table in doors:
        assert _figures(table) == pytest.approx(_figures(risk.tidy()), rel=1e-9)

    history = calmatch.History(visits, id="pid", time="month")
    stay = {"event": 1, "deviation": "stopped", "adherence": "marker + age", "history": history}
    for name, result in {
        "staying.csv": sample.estimate(SURV, lag=1, **stay),
        "model.csv": sample.regress(f"{SURV} ~ drug + male", **stay),
    }.items():
        assert _figures(pd.read_csv(name)) == pytest.approx(_figures(result.tidy()), rel=1e-9)
