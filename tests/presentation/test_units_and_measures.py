"""Each number of a report stands under the name and the unit that it has."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import calmatch
from calmatch._presentation.manuscript.report_options import ReportOptions
from tests.support.data import with_follow_up
from tests.support.reading import row_of


@cache
def people():
    data = with_follow_up(200)
    fu, start = np.ceil(365 * data.time), pd.Timestamp("2020-01-01")
    return data.assign(
        fu=fu, days=fu, start=start, end=start + pd.to_timedelta(fu, "D"),
        stage=np.array(["I", "II"])[data.index % 2], arm=np.array(["no", "yes"])[data.d],
    )  # fmt: skip


@cache
def everyone():
    return calmatch.crude("d ~ 1", people())


@pytest.mark.parametrize(
    ("outcome", "person_time", "of_the_report", "unit"),
    [
        ("Surv(days, died)", None, "years", "days"),
        ("Surv(fu / 365.25, died)", None, "days", "years"),
        ("visits", "fu / 365.25", "days", "years"),
        ("Surv(time, died)", None, "years", "years"),
        ("Surv(fu, died)", None, "years", "time units"),
        ("Surv(time * 12, died)", None, "years", "time units"),
        ("visits", "time / 100", "years", "time units"),
        ("Surv(pmin(days, 90), died)", None, "years", "days"),
        ("Surv(fu / 7 / 52, died)", None, None, "time units"),
    ],
)
def test_what_a_time_tells_of_its_unit_wins_over_the_reports(
    outcome, person_time, of_the_report, unit
):
    contents = everyone().estimate(outcome, person_time=person_time).__report_contents__()
    options = replace(ReportOptions.of(contents), unit_of_time=of_the_report)
    assert options.time_unit(contents.outcomes[0]).plural == unit


def odds(rows):
    return rows.died.mean() / (1 - rows.died.mean())


@pytest.mark.parametrize(
    "terms", ["stage / d", "arm:stage + stage", "stage / I(1 - d)", "stage / I(d == 0)"]
)
def test_an_effect_within_a_level_is_named_so_and_sets_the_treated_against_controls(terms):
    contrast = "Treated against Control"
    page = everyone().regress(f"died ~ {terms}", "binomial").report()
    for stage, rows in people().groupby("stage"):
        ratio = odds(rows[rows.d == 1]) / odds(rows[rows.d == 0])
        assert row_of(page, f"{contrast}, where stage is {stage}")[0].startswith(f"{ratio:.2f} (")


def test_without_an_intercept_odds_are_not_called_ratios():
    treated = f"{odds(people().query('d == 1')):.2f} ("
    for terms, label in (("0 + arm", "Where arm is yes"), ("0 + d", "d")):
        page = everyone().regress(f"died ~ {terms}", "binomial").report()
        assert row_of(page, label)[0].startswith(treated)
        assert not re.search("odds ratio|Treated against|E-value", page.partition("Appendix")[0])


def test_a_poisson_model_of_an_event_without_a_time_gives_a_risk_ratio():
    control, treated = people().groupby("d").died.mean()
    page = everyone().regress("died ~ d", "poisson").report()
    assert f"The risk ratio for the treatment was {treated / control:.2f}" in page


def test_a_difference_in_expected_events_is_no_risk_difference():
    data = people()
    answer = everyone().regress("died ~ d + offset(log(time))", "poisson").standardise()
    contents = everyone().regress("died ~ d", "poisson").__report_contents__()
    rates = np.exp(smf.poisson("died ~ 0 + C(d)", data, exposure=data.time).fit(disp=0).params)
    clause = ReportOptions.of(contents).effect_clause(
        answer._record, contents.models[0].outcome, None
    )
    size = f"{abs(rates.diff().iloc[1] * data.time.mean()):.2f}"
    assert re.search(f"difference in expected events was .?{size} per person", clause)


def test_a_model_of_a_subset_or_without_weights_says_so_on_the_first_page():
    fit = calmatch.weight("d ~ x1", people()).regress("y ~ d", subset="b == 1", weighted=False)
    assert "of y, in those with b = 1, without the design" in fit.report().partition("<h2")[0]


def test_labels_that_were_made_for_other_codes_are_not_taken_in_silence():
    with pytest.raises(calmatch.CalmatchError, match="name '2', which the data lack, and not '0'"):
        everyone().methods(labels={"d": {1: "No", 2: "Yes"}})
    with pytest.warns(calmatch.DataWarning, match="labels of 'b' name '2'"):
        everyone().methods(labels={"b": {1: "Male", 2: "Female"}})


def test_a_restricted_mean_says_that_it_runs_on_after_a_competing_event():
    options = {"event": 1, "at": 4, "effect": "rmst_difference"}
    page = everyone().estimate("Surv(time, cause)", **options).report()
    assert "even a death, counts as time without the event" in page


def test_person_time_between_dates_is_in_days():
    data = people()
    result = everyone().estimate(
        "visits + 3 * d", person_time="end - start", effect="rate_difference"
    )
    control, treated = (data.visits + 3 * data.d).groupby(data.d).sum() / data.groupby("d").fu.sum()
    contents = result.__report_contents__()
    options = replace(ReportOptions.of(contents), unit_of_time="years")
    (entry,) = contents.outcomes
    clause = options.effect_clause(entry.answer, entry.outcome, options.time_unit(entry))
    assert f"{1000 * (treated - control):.1f} per 1,000 person-days" in clause


def test_a_logit_is_not_called_a_propensity_score():
    data = people()
    logits = smf.logit("d ~ x1", data).fit(disp=0).fittedvalues
    page = calmatch.matchit("d ~ x1", data, link="linear.logit").report()
    shown = row_of(page, "Propensity score, on the logit scale")[0]
    assert float(shown.split()[0]) == pytest.approx(logits[data.d == 1].mean(), abs=1e-3)


def test_a_crude_comparison_never_speaks_of_matching():
    assert "matching" not in calmatch.crude("d ~ x1", people()).estimate("y").report()


def test_a_capped_design_gives_the_effect_without_its_cap_too():
    data = people()
    score = smf.logit("d ~ x1", data).fit(disp=0).predict()
    weights = np.where(data.d == 1, 1 / score, 1 / (1 - score))
    effect = smf.wls("y ~ d", data, weights=weights).fit().params["d"]
    page = calmatch.weight("d ~ x1", data, "ATE", cap=0.9).estimate("y").report()
    shown = re.search(r"without the cap on the design.*? effect is ([\d.]+)", page)[1]
    assert shown == f"{effect:.{len(shown.partition('.')[2])}f}"
    assert not row_of(page, "Weighted: Treated")[-2].startswith(f"{shown} ")


def test_both_values_of_an_unlabelled_treatment_are_named():
    data = people().assign(drug=np.array(["old", "new"])[people().d])
    page = calmatch.crude("drug ~ 1", data, treated="new").estimate("Surv(fu + 1, died)").report()
    assert "treated had \u201cnew\u201d for drug, and the controls \u201cold\u201d" in page
    assert "time is in the units of fu + 1" in page


def test_with_late_entry_a_period_is_not_of_those_who_were_followed_at_its_start():
    data = people().assign(entry=people().time / 2)
    result = calmatch.crude("d ~ 1", data).estimate("Surv(entry, time, died)", period=(1, 4))
    assert not re.search("those (who were )?(still followed and )?free", result.report())
    assert result.plot_curves().get_xlim()[0] == 1


@pytest.mark.parametrize(
    ("definitions", "unit"),
    [
        ({"time": "fu / 365.25"}, "years"),
        ({"longer": "fu * 2", "time": "longer - 1"}, "time units"),
        ({"time": "pmin(fu, 8)"}, "days"),
    ],
)
def test_a_variable_has_the_unit_of_its_definition(definitions, unit):
    contents = everyone().estimate("Surv(time, died)").__report_contents__()
    options = replace(ReportOptions.of(contents), unit_of_time="days", definitions=definitions)
    assert options.time_unit(contents.outcomes[0]).plural == unit


def test_curves_with_late_entry_start_at_the_first_entry():
    result = everyone().estimate("Surv(50 + time / 2, 50 + time, died)")
    assert result.plot_curves().get_xlim()[0] == pytest.approx(50 + people().time.min() / 2)
