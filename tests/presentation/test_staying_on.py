"""The report where people stop or switch."""

import re

import numpy as np
import pytest

import calmatch
from tests.support import by_hand
from tests.support.data import roll_out
from tests.support.drug_study import SCORE, SURV, drug_study
from tests.support.reading import row_of

PEOPLE, VISITS = drug_study(600)


def _risk(rows, time, event):
    return f"{by_hand.risk(6, time, event, event, np.ones(len(rows))):.1%}"


def test_starting_stands_beside_staying_on_and_each_ending_is_counted():
    page = calmatch.crude(SCORE, PEOPLE).estimate(SURV, at=6, deviation="stopped").report()
    starting, staying = (
        row_of(page, "Starting (intention to treat)"),
        row_of(page, "Staying on (as treated)"),
    )
    for place, (name, k) in enumerate((("Treated", 1), ("Control", 0))):
        arm = PEOPLE[PEOPLE.drug == k]
        stopped, died = arm.stopped.notna(), arm.status == 1
        time = arm.time.where(~stopped, arm.stopped)
        events = (died & ~stopped & (time <= 6)).sum()
        assert starting[place:4:2] == [
            str((died & (arm.time <= 6)).sum()),
            _risk(arm, arm.time, died),
        ]
        assert staying[place:4:2] == [str(events), _risk(arm, time, died & ~stopped)]
        endings = [
            stopped & (time < 6),
            (time > 6) | (time == 6) & (stopped | ~died),
            ~stopped & ~died & (time < 6),
        ]
        assert row_of(page.partition("Follow-up, and")[2], name)[-3:] == [
            str(rows.sum()) for rows in endings
        ]
    assert "by censoring alone, also assumes" in page.partition("Methods")[2]


def test_weights_for_adherence_have_their_own_assumptions_and_leave_the_crude_row():
    sample, options = calmatch.weight(SCORE, PEOPLE, "ATE"), {"at": 6, "deviation": "stopped"}
    history = calmatch.History(VISITS, id="pid", time="month")
    page = sample.estimate(SURV, adherence="marker", history=history, **options).report()
    assert "all the common causes of stopping or switching" in page.partition("Methods")[2]
    for label, expected in (
        ("Starting (intention to treat)", sample.estimate(SURV, at=6)),
        ("Crude: Treated", sample.crude.estimate(SURV, **options)),
    ):
        shown = float(row_of(page, label)[-2].split()[0].replace("\u2212", "-"))
        assert shown == pytest.approx(100 * expected.estimate, abs=0.051)


def test_a_lag_is_said_wherever_the_censoring_is():
    result = calmatch.crude(SCORE, PEOPLE).estimate(SURV, deviation="stopped", lag=2)
    page = result.report(labels={"time": "months"})
    assert page.count("censored 2 months after stopping or switching") >= 2
    assert "censored at stopping" not in page


def test_a_period_keeps_the_median_follow_up_and_names_its_risks():
    people = PEOPLE.assign(stopped=PEOPLE.stopped.fillna(3).where(PEOPLE.time > 3, PEOPLE.stopped))
    people["stopped"] = people.stopped.mask((people.index % 4 == 0) & (people.stopped == 3))
    result = calmatch.crude(SCORE, people).estimate(SURV, deviation="stopped", period=(1, 6))
    page, arm = result.report(labels={"time": "months"}), people[people.drug == 1]
    censored = arm.stopped.notna() | (arm.status == 0)
    steps = by_hand.risk_steps(arm.stopped.fillna(arm.time), censored, censored, np.ones(len(arm)))
    median = min(time for time, share in steps.items() if share >= 0.5)
    assert float(row_of(page.partition("Follow-up, and")[2], "Treated")[0]) == median < 8
    assert "risks are from 1 to 6 months, in those free of the event at 1;" in page
    assert not re.search("risks (are )?at 6", page)


def test_censoring_controls_who_start_is_no_intention_to_treat():
    data = (
        roll_out()
        .eval("stopped = began + 5")
        .pipe(lambda rows: rows.assign(stopped=rows.stopped.where(rows.stopped < rows.exit)))
    )
    sample = calmatch.risk_set_match("began ~ x1", data, ratio=1, seed=1)
    page = sample.estimate("Surv(exit, death)", deviation="stopped", crossover="censor").report()
    assert not re.search("intention to treat|whatever people did", page)
    assert "Starting (against never starting)" in page


def test_a_model_censored_at_stopping_says_so_beside_its_number():
    fit = calmatch.crude(SCORE, PEOPLE).regress(f"{SURV} ~ drug", deviation="stopped")
    assert "Cox model of status, on treatment (600 people" in fit.report()


def _three_ways():
    common = {"outcome": SURV, "at": 6, "deviation": "stopped"}
    common["history"] = calmatch.History(VISITS, id="pid", time="month")
    weighted = common | {"adherence": "marker"}
    table = calmatch.weight(SCORE, PEOPLE, "ATE").estimate_many(
        [weighted, common, weighted | {"cap": 0.95}]
    )
    return table.report(labels={"time": "months", "status": "death"})


def test_analyses_of_one_outcome_are_named_by_their_correction():
    page = _three_ways()
    for words in ("weighted for adherence", "censoring alone", "weights capped at 95%"):
        assert f"curves of death ({words}), with" in page
        assert f"Death ({words}): risk difference at 6 months" in page
    assert "so the estimate may be biased. This concerns death (censoring alone)." in page


def test_analyses_are_numbered_only_if_nothing_else_tells_them_apart():
    sample, asked = calmatch.weight(SCORE, PEOPLE, "ATE"), {"outcome": SURV, "at": 6}
    page = sample.estimate_many([asked, asked | {"censoring": "age"}]).report()
    assert "Status (analysis 1)." in page
    assert "Status (analysis 2)." in page
    for other in (asked, asked | {"at": 3}, asked | {"deviation": "stopped"}):
        assert "(analysis " not in sample.estimate_many([asked, other]).report()


def test_the_methods_give_each_correction_a_paragraph_of_its_own():
    methods = _three_ways().partition("Estimation")[2]
    for words, is_weighted, is_capped in (
        ("weighted for adherence", True, False),
        ("censoring alone", False, False),
        ("weights capped at 95%", True, True),
    ):
        start = f"For death ({words}), follow-up was censored when"
        paragraph = methods[methods.index(start) :].partition("</p>")[0]
        assert ("Those who remained were weighted" in paragraph) == is_weighted
        assert paragraph.count("weights ranged") == is_weighted
        assert ("were capped at their 95% quantile" in paragraph) == is_capped


def test_the_table_of_follow_up_names_a_period():
    result = calmatch.crude(SCORE, PEOPLE).estimate(SURV, period=(1, 6))
    table = result.report(labels={"time": "months"}).partition("Follow-up, and")[2]
    assert "Status (after 1 and up to 6 months)" in table
    arm = PEOPLE[(PEOPLE.drug == 1) & (PEOPLE.time > 1)]
    assert row_of(table, "Treated")[1:3] == [str(len(arm)), str(arm.status[arm.time <= 6].sum())]


def test_the_note_says_that_crude_rows_have_no_weights_for_adherence():
    sample = calmatch.weight(SCORE, PEOPLE, "ATE")
    words = "crude rows come from censoring alone, without weights for stopping or switching."
    assert words in sample.estimate(SURV, deviation="stopped", adherence="age").report()
    assert words not in sample.estimate(SURV, deviation="stopped").report()


def test_a_shared_effect_of_starting_is_stated_once():
    assert re.findall(r">([^<>]*), whatever people did after starting", _three_ways()) == ["Death"]


def test_the_range_of_the_weights_says_where_it_ends():
    sample, options = calmatch.crude(SCORE, PEOPLE), {"deviation": "stopped", "adherence": "age"}
    for at, until in ((6, " in follow-up to 6 months"), (None, "")):
        page = sample.estimate(SURV, at=at, **options).report(labels={"time": "months"})
        assert re.search(rf"stabilised weights ranged from [\d.]+ to [\d.]+{until}\. ", page)


def test_a_rate_under_weights_for_adherence_is_not_that_had_nobody_stopped():
    options = {"deviation": "stopped", "adherence": SCORE.partition("~")[2].strip()}
    page = calmatch.crude(SCORE, PEOPLE).estimate(SURV, effect="rate_ratio", **options).report()
    assert "had nobody stopped" not in page
    assert "rates are over the time that each arm was followed" in page
