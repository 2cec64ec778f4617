"""The bands, medians and counts of a curve, and what is asked of it, on a few rows."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from statsmodels.stats.proportion import proportion_confint

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline import curve_counts, curves, remaining
from calmatch._pipeline.headcounts import NOBODY, Headcount, parts_behind_a_mean
from calmatch._pipeline.request import Request
from tests.support.thresholds import Stub, said, timed

TIMES = np.arange(1.0, 5)


@pytest.mark.parametrize(
    ("survival", "wanted"),
    [
        ([0.9, 0.51, 0.49, 0.2], 3),
        ([0.9, 0.5 + 1e-12, 0.5 - 1e-12, 0.2], 3),
        ([0.9, 0.5, 0.5, 0.5], 2),
        ([0.9, 0.8, 0.7, 0.51], math.nan),
    ],
)
def test_when_a_curve_reaches_one_half(survival, wanted):
    assert curves.first_at_half(TIMES, np.array(survival)) == pytest.approx(wanted, nan_ok=True)


def test_a_medians_limits_are_where_the_log_bands_cross_one_half():
    survival = np.linspace(1, 0, 102)
    table = pd.DataFrame({"time": np.arange(102), "risk": 1 - survival, "std_error": 0.05})
    both = pd.concat([table.assign(arm="z"), table.assign(arm="a", std_error=0.3)])
    medians = curves.medians_of(both, 0.9, math.inf)
    margins = np.outer([0, -1, 1], norm.isf(0.05) * 0.05 / survival[:-1])
    wanted = np.argmax(np.log(survival[:-1]) + margins < np.log(0.5), axis=1)
    assert medians.iloc[0].tolist() == wanted.tolist()
    assert np.isnan(medians.conf_high["a"])


@pytest.fixture(scope="module")
def result():
    data = pd.DataFrame({
        "d": [1, 1, 1, 1, 0, 0, 0, 0, 0], "w": [1, 2, 3, 4, 1, 1, 2, 2, 0.5],
        "t": [0.5, 2, 3, 4, 2, 2, 3, 5, 6], "e": [0, 1, 1, 1, 1, 0, 1, 0, 0], "x": np.arange(9),
    })  # fmt: skip
    return calmatch.weight("d ~ x", data, given="w").estimate("Surv(t, e)", at=3)


def test_a_band_is_wilsons_on_the_size_that_the_error_or_else_the_weights_imply(result):
    table = result.curves([0, 1, 3, 4], level=0.9).query("arm == 'treated'")
    np.testing.assert_allclose(table.risk, [0, 0, 5 / 9, 1], atol=1e-12)
    assert table.at_risk.tolist() == [4, 3, 2, 1]
    # Kish's size is 10^2 / 30, and at time 1 nine tenths of the weight are left.
    sizes = np.array([10 / 3 * 0.9, 5 / 9 * 4 / 9 / table.std_error.iloc[2] ** 2, 10 / 3])
    low, high = proportion_confint(table.risk[1:].to_numpy() * sizes, sizes, 0.1, "wilson")
    np.testing.assert_allclose(table.risk_low, [0, *low], atol=1e-9)
    np.testing.assert_allclose(table.risk_high, [0, *high], atol=1e-9)
    np.testing.assert_allclose(table.survival_high + table.risk_low, 1)
    np.testing.assert_allclose(table.survival_low + table.risk_high, 1)


def test_a_whole_curve_has_its_start_its_own_events_and_its_end(result):
    assert result.curves().time.tolist() == [0, 2, 3, 4, 0, 2, 3, 6]
    with pytest.raises(CalmatchError, match="times is empty"):
        result.curves([])


@pytest.mark.parametrize(
    ("steps", "rows", "most_exact", "exact"),
    [
        (60, 100, None, 40),
        (60, 200_000, None, 20),
        (60, 10**7, None, 8),
        (60, 100, 60, 60),
        (30, 100, None, 30),
    ],
)
def test_fewer_times_get_an_exact_error_as_the_rows_grow(
    steps, rows, most_exact, exact, monkeypatch
):
    asked, risk = [], np.arange(steps + 1) / 100
    monkeypatch.setattr(curves, "risk_pseudo_values", lambda _, __, time, ___: time)
    monkeypatch.setattr(curves, "arm_means", lambda time, _: asked.append(time) or time)
    monkeypatch.setattr(curves, "one_arm", lambda *_: None)
    arm = Stub(risk_sets=Stub(slot_at=lambda t: t), risk=risk, fixed_weight_errors=lambda: risk / 9)
    variance = Stub(
        kind=None, matching=Stub(rows=rows), of=lambda k, _: Stub(std_error=risk[k] * (1 + risk[k]))
    )
    errors = curves._std_errors(variance, [arm], 0, np.arange(steps + 1), most_exact, 8)
    assert (len(asked), asked[0], asked[-1]) == (exact, 1, steps)
    # The ratio to the fixed weights' error is a line in the risk, so interpolation is exact.
    np.testing.assert_allclose(errors, risk * (1 + risk))


def test_times_outside_a_period(monkeypatch):
    monkeypatch.setattr(curves, "entry_cautions", lambda *_: [])
    analysis = Stub(request=Stub(period=(2, 5)), linear=Stub(means=Stub(adjustments=None)))
    assert not said(curves._warn_of_curves, analysis, None, np.array([0, 2, 5]))
    assert not said(curves._warn_of_curves, analysis, None, None)
    assert "starts at 2," in said(curves._warn_of_curves, analysis, None, np.array([0.5, 3]))
    with pytest.raises(CalmatchError, match=r"reach 5\.5, but the period ends at 5\."):
        curves._warn_of_curves(analysis, None, np.array([3, 5.5]))


def analysis_of(entry=None, frequency=None, period=None, at=None):
    """One arm of five rows, of which the last has no weight."""
    arm = Stub(
        rows=np.arange(5), time=np.array([6.0, 12, 3, 24, 30]), entry=entry, frequency=frequency,
        weights=np.array([0.5, 1, 2, 0.5, 0]),
    )  # fmt: skip
    cohort = Stub(
        frequency=frequency, people=None, labels=pd.Index(list("abcde")), positions=lambda r: r
    )
    return Stub(
        linear=Stub(followed=[arm]), study=Stub(cohort=cohort), curves=[Stub(arm=arm)],
        outcome=Stub(values=np.array([1, 1, 0, 0, 1])), request=Stub(period=period, at=at),
    )  # fmt: skip


def test_who_is_at_risk_and_who_has_had_the_event():
    def names(count, analysis, time):
        return "".join(count([analysis], 0, time).groups[0].index)

    late = analysis_of(entry=np.array([0, 6, 1, 5, 0]))
    assert names(curve_counts.at_risk, analysis_of(), 6) == "abd"
    assert [names(curve_counts.at_risk, late, time) for time in (0, 6)] == ["a", "ad"]
    assert [names(curve_counts.events_by, late, time) for time in (6, 40)] == ["a", "ab"]


@pytest.mark.parametrize(
    ("least", "options", "end"),
    [
        (1, {}, 24),
        (3, {}, 6),
        (9, {}, 3),
        (3, {"frequency": np.array([1, 2, 1, 1, 9])}, 12),
        (1, {"period": (2, 10)}, 10),
    ],
)
def test_common_times_end_where_enough_people_remain(least, options, end):
    times = curve_counts.common_times([analysis_of(**options)], least)
    np.testing.assert_allclose(times, np.arange(1, 25) * end / 24)


def test_balance_is_shown_at_four_times_after_the_first_entry():
    # Nine tenths of the way from 3 to 24 by rank is 12 + 0.7 * 12.
    np.testing.assert_allclose(remaining._usual_times(analysis_of()), np.arange(5) * 20.4 / 4)
    late = analysis_of(entry=np.array([0.5, 6, 1, 5, 0]), at=8.5)
    assert remaining._usual_times(late).tolist() == [2.5, 4.5, 6.5, 8.5]


def test_the_latest_record_is_the_last_one_before_the_time():
    history = Stub(values=pd.DataFrame({"n": [5, 7], "f": ["u", "v"]}))
    sources = Stub(
        history=history,
        recorded_by=lambda t: np.searchsorted([3, 4], np.add(t, [-2, 0, 0.01]), "right") - 1,
    )
    latest = remaining._latest_values(Stub(plan=Stub(sources=sources), time=np.ones(3)), 4)
    np.testing.assert_array_equal(latest["n (latest)"], [np.nan, 5, 7])
    assert latest["f (latest)"].codes.tolist() == [-1, 0, 1]


def test_balance_over_time_compares_those_who_have_entered_and_remain():
    data = pd.DataFrame({
        "d": [1, 1, 1, 0, 0, 0], "w": [1, 2, 3, 1, 1, 2], "x": [1, 4, 9, 2, 5, 8],
        "s": [0, 0, 2, 0, 1, 3], "t": [2, 5, 6, 1.5, 2.5, 6], "e": [1, 1, 0, 1, 1, 1],
    })  # fmt: skip
    result = calmatch.weight("d ~ x", data, given="w").estimate("Surv(s, t, e)")
    table = result.balance_over_time([0, 2, 4])
    assert table.mean_treated.tolist() == pytest.approx([3, 3, 7])
    assert table.mean_control.tolist() == pytest.approx([2, 5, 8])
    with pytest.raises(CalmatchError, match=r"Nobody of the control arm is at risk at 2\.7"):
        result.balance_over_time([2.7])


@pytest.mark.parametrize(
    ("lag", "stopped"), [(0, "Stopped or switched"), (0.5, "Stopped or switched 0.5 earlier")]
)
def test_each_row_has_the_first_reason_that_applies(lag, stopped):
    rows = np.arange(8)
    outcome = timed(
        [0.5, 2, 5, 3, 5, 6, 3, 4], [1, 0, 1, 0, 0, 1, 0, 0], competing=rows == 3, lost=rows == 7,
        deviation=Stub(lag=lag, ended=rows == 1), crossover=Stub(rule="censor"),
    )  # fmt: skip
    reasons = remaining._reasons(outcome, 0.5, 5)
    assert [next(name for name in reasons if reasons[name][k]) for k in rows] == [
        "Left before the period", stopped, "Event", "Competing event", "Followed to the end",
        "Followed to the end", "Started the treatment", "Censored in the data",
    ]  # fmt: skip
    plain = timed([0], [0], crossover=Stub(rule="ignore"))
    assert list(remaining._reasons(plain, 0, np.inf)) == ["Event", "Censored in the data"]


@pytest.mark.parametrize(
    ("options", "at", "period"),
    [
        ({"period": (0, 5)}, None, (0, 5)),
        ({"period": (1, 5), "effect": "risk_ratio"}, 5, (1, 5)),
        ({"period": (1, 5), "effect": "risk_ratio", "at": 3}, 3, (1, 5)),
        ({"period": (1, 5), "effect": "rate_ratio"}, None, (1, 5)),
        ({"period": [1, None], "at": 9}, 9, (1, math.inf)),
        ({"period": (1, math.inf)}, None, (1, math.inf)),
    ],
)
def test_a_periods_end_serves_as_the_time_of_a_risk(options, at, period):
    request = Request(**options).on(timed([9], [1]))
    assert (request.at, request.period) == (at, period)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": (3, 3)}, "two rising times"),
        ({"period": (1, 2, 3)}, "two rising times"),
        ({"period": 3}, "two rising times"),
        ({"period": (2, 5), "at": 2}, "no time in the period from 2 to 5"),
        ({"period": (2, 5), "at": 6}, "no time in the period"),
        ({"period": (2, None), "effect": "risk_ratio"}, "at=inf is no time"),
    ],
)
def test_periods_that_are_refused(options, message):
    with pytest.raises(CalmatchError, match=message):
        Request(**options).on(timed([9], [1]))


def test_a_headcount_knows_its_people_and_averages_over_imputations():
    cohort = Stub(frequency=None, people=np.array([0, 0, 2]))
    entries, people = (
        of(cohort, np.arange(3)) for of in (Headcount.of_entries, Headcount.of_people)
    )
    assert (entries.value, people.groups[0].index.tolist()) == (3, [-1, -3])
    assert Headcount.over_imputations([entries, people, people]).value == 2.333333
    rows = Headcount.of_rows(pd.Index(list("aab")), np.array([1, 2]))
    assert rows.groups[0].to_dict() == {1: 1, 2: 1}
    assert [(a + b).value for a, b in ((rows, entries), (NOBODY, rows), (rows, NOBODY))] == [
        5,
        2,
        2,
    ]


@pytest.mark.parametrize(
    ("treated", "controls", "sizes"),
    [
        ([1, 2, 3], [1, 2, 2], [2, 3, 1]),
        ([1, 2, 2, 4], [1, 3, 3, 4], []),
        ([0, 0, 0, 1, 2], [0, 3, 4], [4, 4]),
        ([], [5, 5, 5, 5, 1, 2, 3], [4, 3]),
    ],
)
def test_the_groups_that_a_mean_gives_away(treated, controls, sizes):
    values = np.r_[treated, controls]
    parts = parts_behind_a_mean(values, np.arange(len(values)) < len(treated))
    assert [part.sum() for part in parts] == sizes
