"""Table 2, follow-up, and the report's opening."""

from functools import cache

import numpy as np
import pytest

import calmatch
from tests.reference.models import SCORE, imputations
from tests.support import by_hand
from tests.support.data import roll_out, with_follow_up
from tests.support.reading import row_of

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def test_time_is_named_by_its_column_and_a_restricted_mean_keeps_its_unit():
    result = sample().estimate(TIMED, at=4, effect="rmst_difference")
    page = result.report(labels={"time": "Years"})
    assert "time is in years" in page
    assert row_of(page, "Matched: Treated")[-2].startswith(f"{result.estimate:.2f}")


def test_the_headline_calls_a_difference_in_risks_by_its_name():
    assert "Event: risk difference, percentage points" in sample().estimate("event").report()


@pytest.mark.parametrize("options", [{"at": 3}, {"at": 3, "period": (1, 3)}])
def test_table_two_with_competing_events_and_a_time(options):
    data, start = with_follow_up(), options.get("period", [0])[0]
    result = calmatch.estimate(SCORE, data, "Surv(time, cause)", event=1, **options)
    page, arm = result.report(), result.matched_data().query(f"d == 0 and time > {start}")
    events, time = (arm.cause == 1) & (arm.time <= 3), arm.time.clip(upper=3) - start
    risk = by_hand.risk(3, arm.time, arm.cause == 1, arm.cause > 0, arm.weights)
    rate = 1000 * (arm.weights @ events) / (arm.weights @ time)
    assert row_of(page, "Matched: Control")[:5] == [
        f"{len(arm)}",
        f"{events.sum()}",
        f"{time.sum():,.0f}",
        f"{rate:.3g}",
        f"{100 * risk:.1f}%",
    ]
    competing = ((arm.cause == 2) & (arm.time <= 3)).sum()
    censored = len(arm) - competing - events.sum()
    whole = result.matched_data().query("d == 0")
    steps = by_hand.risk_steps(whole.time, whole.cause == 0, whole.cause == 0, np.ones(len(whole)))
    median = min(t for t, share in steps.items() if share >= 0.5)
    assert row_of(page.partition("Follow-up, and")[2], "Control") == [
        f"{median:.2f}",
        f"{len(arm)}",
        f"{events.sum()}",
        f"{competing}",
        f"{censored} ({100 * censored / len(arm):.1f})",
        f"{(arm.time > 3).sum()}",
        f"{censored - (arm.time > 3).sum()}",
    ]
    assert f"was {100 * result.estimate:.1f} percentage points (".replace("-", "\u2212") in page


def test_the_crude_row_has_those_who_were_set_aside_and_rates_their_time():
    data = with_follow_up().eval("odd = (index < 12) * (1 - d)")
    table = calmatch.estimate(SCORE + " + odd", data, "visits", person_time="time").table_two()
    controls = data[data.d == 0]
    rate = 1000 * controls.visits.sum() / controls.time.sum()
    assert list(table.loc["  Crude: Control"][:4]) == [
        f"{len(controls)}",
        f"{controls.visits.sum():,}",
        f"{controls.time.sum():,.0f}",
        f"{rate:.0f}",
    ]


def test_imputed_data_have_a_report():
    samples = calmatch.matchit(SCORE, imputations(), caliper=0.3)
    table, sizes = (
        samples.estimate_many("Surv(time, died)", by="b"),
        samples.matched_data().query("d == 1").groupby("imputation"),
    )
    page, pooled = table.report(), table.results[0]
    people, events, *_, effect, _ = row_of(page, "Matched: Treated")
    assert (float(people), float(events)) == pytest.approx(
        (sizes.size().mean(), sizes.died.sum().mean()), abs=0.051
    )
    assert effect == "{:.2f} ({:.2f} to {:.2f})".format(pooled.estimate, *pooled.conf_int())
    assert row_of(page, "b = 0")[-2] == f"{table.tidy().heterogeneity_p_value[1]:.2f}"
    assert row_of(page, "Crude: Treated")[0] == samples.flow().iloc[0, 0]
    assert "within each of 4 imputed data sets" in pooled.methods()


def test_the_opening_gives_people_events_follow_up_and_both_scales():
    result, rows = sample().estimate(TIMED, at=3), sample().matched_data()
    page, ratio = (
        result.report(labels={"time": "years"}),
        sample().estimate(TIMED, at=3, effect="risk_ratio"),
    )
    treated, control = (rows[rows.d == k] for k in (1, 0))
    risks = [
        by_hand.risk(3, arm.time, arm.died == 1, arm.died == 1, arm.weights)
        for arm in (treated, control)
    ]
    events = [arm.died[arm.time <= 3].sum() for arm in (treated, control)]
    assert f"{len(treated)} in the treated arm and {len(control)} in the control arm." in page
    assert "by 3 years numbered {} in the treated arm and {} in the control".format(*events) in page
    assert "weighted risks at 3 years were {:.1%} and {:.1%}".format(*risks) in page
    limits = "{:.2f} to {:.2f}".format(*ratio.conf_int())
    assert f"risk ratio at 3 years was {risks[0] / risks[1]:.2f} (95% CI {limits})" in page
    assert "Rate per 1,000 person-years" in page


def test_the_e_value_comes_before_that_of_its_limit():
    result = sample().estimate("event", effect="risk_ratio")
    ratios = result.estimate, result.conf_int()[0]
    assert min(ratios) > 1
    values = [ratio + (ratio * (ratio - 1)) ** 0.5 for ratio in ratios]
    note = result.table_two().attrs["note"]
    assert "the E-value is {:.2f}, and {:.2f} for the interval".format(*values) in note


@pytest.mark.parametrize("crossover", ["ignore", "censor"])
def test_risk_sets_tell_people_from_entries_and_the_crude_row_follows_the_crossover(crossover):
    matched = calmatch.risk_set_match("began ~ x1", roll_out(), seed=1)
    result = matched.estimate("Surv(exit, death)", crossover=crossover)
    for stage, design in (("Crude", matched.crude), ("Matched", matched)):
        entries = design.matched_data().query("treated == 0")
        dead = entries[(entries.death == 1) & (entries.began.isna() | (crossover == "ignore"))]
        assert list(result.table_two().loc[f"  {stage}: Control"][:4]) == [
            f"{count:,}"
            for count in (entries.id.nunique(), dead.id.nunique(), len(entries), len(dead))
        ]
    page = result.report()
    assert "everyone" not in page
    assert "ropensity score</th>" not in page


def test_a_period_leaves_the_median_follow_up_of_controls_who_start():
    matched = calmatch.risk_set_match("began ~ x1", roll_out(), ratio=1, seed=1)
    pages = [
        matched.estimate("Surv(exit, death)", crossover="censor", period=period).report()
        for period in (None, (2, 10))
    ]
    whole, in_period = (row_of(page.partition("Follow-up, and")[2], "Control")[0] for page in pages)
    assert in_period == whole
