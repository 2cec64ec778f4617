"""How a report rounds, and what it calls outcomes, measures and units."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from calmatch._presentation.manuscript.report_options import scale_of
from calmatch._presentation.manuscript.rounding import fixed, mean_text, percent, ratio_text
from calmatch._presentation.time_unit import TimeUnit
from calmatch._variance.intervals import Interval
from tests.presentation import tiny
from tests.presentation.manuscripts import TIMED, YEARS, Manuscript


@pytest.fixture(scope="module")
def options():
    return Manuscript(tiny.crude(), level=0.9).options


def test_risks_have_one_decimal_or_two_digits():
    shares = 0, 0.000123, 0.00994, 0.01, 0.12345, 1, -0.004
    assert " ".join(map(percent, shares)) == "0.0% 0.012% 0.99% 1.0% 12.3% 100.0% \u22120.4%"


def test_ratios_have_two_decimals_between_a_tenth_and_ten():
    ratios = 0, 0.001234, 0.0994, 0.1, 9.994, 10, 1234.56, math.inf
    written = " ".join(map(ratio_text, ratios))
    assert written == "0.00 0.0012 0.099 0.10 9.99 10.0 1,234.6 \u221e"
    assert [fixed(v, 1) for v in (-0.04, -math.inf)] == ["0.0", "\u2212\u221e"]


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (1234.5678, 100, "1,235"),
        (-12.345678, 1, "\u221212.3"),
        (0.12345, 1, "0.123"),
        (0, 1, "0.000"),
        # The interval is 0.0392 wide, which takes three decimals.
        (1234.5678, 0.01, "1,234.568"),
    ],
)
def test_a_mean_has_three_digits_or_its_differences_decimals(mean, error, text):
    assert mean_text(mean, Interval(linear=5, std_error=error)) == text


@pytest.mark.parametrize(
    ("interval", "scale", "like", "figures"),
    [
        (Interval(linear=50, std_error=10), 1, None, "50 34 66"),
        # The 95% interval is 10.2 wide, and the decimals do not follow the level.
        (Interval(linear=50, std_error=2.6), 1, None, "50 46 54"),
        (Interval(linear=50, std_error=2.5), 1, None, "50.0 45.9 54.1"),
        (
            Interval(linear=50, std_error=10),
            1,
            Interval(linear=0, std_error=0.1),
            "50.00 33.55 66.45",
        ),
        (Interval(linear=0.5, std_error=0.1), 100, None, "50.0 33.6 66.4"),
        (Interval(linear=0.005, std_error=0.001), 100, None, "0.50 0.34 0.66"),
        (Interval(linear=0, std_error=1, is_ratio=True), 100, None, "1.00 0.19 5.18"),
    ],
)
def test_an_effect_shows_its_intervals_width_to_two_digits(options, interval, scale, like, figures):
    assert " ".join(options.figures(interval, scale, like)) == figures
    assert options.interval_name == "90% CI"


def test_a_difference_is_not_scaled_by_default(options):
    assert options.figures(Interval(linear=50, std_error=10)) == ["50", "34", "66"]


@pytest.mark.parametrize(
    ("outcome", "asked", "heading", "scale"),
    [
        ("y", {}, "Y: mean difference", 1),
        ("e", {}, "Death: risk difference, percentage points", 100),
        ("e", {"effect": "risk_ratio"}, "Death: risk ratio", 1),
        (TIMED, {"at": 1}, "Death: risk difference at 1 year, percentage points", 100),
        (
            TIMED,
            {"effect": "rate_difference"},
            "Death: rate difference, per 1,000 person-years",
            1000,
        ),
        (TIMED, {"deviation": "stop"}, "Death, on treatment: hazard ratio", 1),
        (
            TIMED,
            {"deviation": "stop", "lag": 2},
            "Death, on treatment or within 2 years of leaving it: hazard ratio",
            1,
        ),
    ],
)
def test_a_heading_names_the_measure_and_its_unit(outcome, asked, heading, scale):
    sample = tiny.crude(stop=[np.nan] * 8 + [1, np.nan])
    paper = Manuscript(sample.estimate(outcome, **asked), YEARS)
    assert paper.options.heading(paper.entry) == heading
    assert scale_of(paper.entry.answer, paper.entry.outcome) == scale


@pytest.mark.parametrize(
    ("values", "asked", "name"),
    [
        (("no", "yes"), {}, "state"),
        (("no", "yes"), {"event": "no"}, "state (no)"),
        (("other", "State"), {"event": "State"}, "state"),
        (("alive", "dead"), {"event": "dead"}, "state (dead)"),
        (("alive", "dead", "ill"), {"event": "ill", "censored": "alive"}, "ill"),
        (("0", "1a", "a1"), {"event": "1a", "censored": "0"}, "state (1a)"),
        (("0", "1a", "a1"), {"event": "a1", "censored": "0"}, "a1"),
    ],
)
def test_an_outcome_is_named_with_its_event_unless_the_name_tells_it(values, asked, name):
    result = tiny.crude(state=np.resize([*values, *values[::-1]], 10)).estimate(
        "Surv(t, state)", at=5, **asked
    )
    paper = Manuscript(result)
    assert paper.options.outcome_name(paper.entry) == name


@pytest.mark.parametrize(
    ("time", "longest", "usual", "unit"),
    [
        ("t", 6, None, "time units"),
        ("t", 130, "years", "years"),
        ("t", 131, "years", "time units"),
        ("t", 1560, "months", "months"),
        ("t", 1561, "months", "time units"),
        ("t / 7", 6, "years", "weeks"),
        ("start, t", 130.5, "years", "years"),
    ],
)
def test_a_reports_unit_of_time_is_for_times_that_fit_a_life(options, time, longest, usual, unit):
    sample = tiny.crude(start=0.5, t=tiny.people().t.replace(6, longest))
    outcome = sample.estimate(f"Surv({time}, e)")._record.outcome
    assert replace(options, unit_of_time=usual).unit_of(outcome).plural == unit
    assert options.unit_of(outcome, "hours") == TimeUnit("hours")


def test_durations_are_in_days_whatever_is_named(options):
    sample = tiny.crude(t=pd.to_timedelta(tiny.people().t, "D"))
    for result in (
        sample.estimate(TIMED),
        sample.estimate("e", person_time="t", effect="rate_ratio"),
    ):
        assert options.unit_of(result._record.outcome, "years") == TimeUnit("days")


def test_a_divisor_tells_the_unit():
    times = "a / 365.25", "(b - a)/30.44", "a / 7", "a / 70", "2 * a / 7"
    units = [TimeUnit.of_expression(time) for time in times]
    assert [unit.plural for unit in units if unit.known] == ["years", "months", "weeks"]


def test_a_subgroup_is_named_by_any_label():
    labels = {"g": "group", "e": {0: "Alive", 1: "Dead"}}
    name = Manuscript(tiny.crude(), labels).options.subgroup_name
    assert [name(by, "1") for by in "gex"] == ["Group: 1", "e: Dead", "x = 1"]
