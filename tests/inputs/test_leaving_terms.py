"""A model for leaving takes what predicts it, and no record of the leaving itself."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning
from tests.support.drug_study import SCORE, SURV, drug_study

PEOPLE, _ = drug_study(400, drop_out=0.06)
LOST = (PEOPLE.status == 0) & (PEOPLE.time < 8)
START = pd.Timestamp("2020-01-01") + pd.to_timedelta(PEOPLE.pid, "D")
RECORDS = {
    "flag": LOST * 1,
    "reversed flag": ~LOST,
    "reason": np.where(LOST, "moved", np.where(PEOPLE.status, "died", "end")),
    "copy of the status": PEOPLE.status + 1,
    "day lost, or 0": PEOPLE.time * LOST,
    "time in years": PEOPLE.time / 12,
    "long follow-up": PEOPLE.time > 4,
    "date of exit": START + pd.to_timedelta(PEOPLE.time, "D"),
    "adherent": PEOPLE.stopped.isna(),
    "time on the drug": PEOPLE.stopped.fillna(PEOPLE.time) * 30,
}
DOUBTFUL = {
    "some of the lost": LOST & (PEOPLE.pid % 3 > 0) | (PEOPLE.status == 0) & (PEOPLE.pid % 2 > 0),
    "switched": PEOPLE.stopped.notna() & (PEOPLE.pid % 2 == 0),
    "some of the dead": PEOPLE.status * (PEOPLE.pid % 2),
}


def sample_with(column):
    return calmatch.weight(SCORE, PEOPLE.assign(start=START, x=column))


@pytest.mark.parametrize("record", RECORDS)
@pytest.mark.parametrize("option", ["censoring", "adherence"])
def test_a_record_of_leaving_is_refused_under_any_name(record, option):
    with pytest.raises(CalmatchError, match=f"{option}= names 'x', which records what happened"):
        sample_with(RECORDS[record]).estimate(SURV, deviation="stopped", **{option: "age + x"})


def test_a_regression_and_an_expression_are_no_way_round():
    with pytest.raises(CalmatchError, match=f"is 1 for just the {LOST.sum()} people who left"):
        sample_with(LOST * 1).regress(f"{SURV} ~ drug", censoring="I(x == 1)")


def test_risk_sets_look_at_each_persons_last_row():
    people = PEOPLE.assign(entry=0.0, lost=LOST * 1)
    early = people.assign(time=0.5, status=0)
    rows = pd.concat([early, people.assign(entry=0.5)], ignore_index=True)
    sample = calmatch.risk_set_match("stopped ~ age", rows, ("entry", "time"), id="pid", seed=1)
    with pytest.raises(CalmatchError, match=f"just the {LOST.sum()} people who left early"):
        sample.estimate(SURV, censoring="lost")


@pytest.mark.parametrize("column", [PEOPLE.pid % 7, PEOPLE.age.round(1), START])
def test_a_true_covariate_passes(column):
    result = sample_with(column).estimate(SURV, censoring="x", check_model=False)
    assert not any("censoring= names" in warning for warning in result.warnings)


def test_the_designs_covariates_are_known_at_time_zero():
    people = PEOPLE.assign(status=PEOPLE.status * PEOPLE.male)
    with pytest.warns(DataWarning, match="were all censored"):
        calmatch.weight("drug ~ age", people).estimate(SURV, censoring="age + male")
    sample = calmatch.weight(SCORE, people)
    named, own = (sample.estimate(SURV, censoring=terms) for terms in ("age + male", True))
    assert not any("all censored" in warning for warning in named.warnings)
    assert named.estimate == pytest.approx(own.estimate)


@pytest.mark.parametrize("record", DOUBTFUL)
def test_what_a_strong_covariate_could_show_too_is_only_warned_of(record):
    with pytest.warns(DataWarning, match="censoring= names 'x', and the .* take it out"):
        sample_with(DOUBTFUL[record]).estimate(SURV, deviation="stopped", censoring="x")


def test_a_name_settles_the_doubt():
    sample = calmatch.weight(SCORE, PEOPLE.assign(ltfu=DOUBTFUL["some of the lost"]))
    with pytest.raises(CalmatchError, match=r"'ltfu', which records .* were all censored"):
        sample.estimate(SURV, censoring="ltfu")


def test_a_flag_in_the_history_or_the_score_or_as_values_is_refused_too():
    flags = PEOPLE.assign(month=0, lost=LOST * 1)
    history = calmatch.History(flags[["pid", "month", "lost"]][::-1], "pid", "month")
    with pytest.raises(CalmatchError, match=f"just the {LOST.sum()} people who left early"):
        calmatch.weight(SCORE, PEOPLE).estimate(SURV, censoring="lost", history=history)
    with pytest.raises(CalmatchError, match=f"just the {LOST.sum()} people who left early"):
        calmatch.weight(f"{SCORE} + lost", flags).estimate(SURV, censoring="lost")
    with pytest.raises(CalmatchError, match="censoring= takes the names of covariates"):
        calmatch.weight(SCORE, PEOPLE).estimate(SURV, censoring=LOST)
