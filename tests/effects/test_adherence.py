"""Censoring at stopping or switching, and the weights for it."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, History
from tests.support.data import roll_out
from tests.support.drug_study import SCORE, SURV, drug_study
from tests.support.reading import facts

QUIET = {"deviation": "stopped", "event": 1, "check_model": False}


@cache
def study(n=400, **options):
    return drug_study(n, competing=0.02, **options)


def options_of(visits, **more):
    history = History(visits, id="pid", time="month")
    return QUIET | {"adherence": "age + marker", "history": history} | more


def in_days(people, visits, seed=0):
    """Move each month's times to a day of the person's own, which keeps their order."""
    offset = pd.Series(np.random.RandomState(seed).randint(0, 30, len(people)), people.pid)

    def days(months, ids):
        return np.where(months == 0, 0, 30 * months - offset[ids].to_numpy())

    people = people.assign(
        time=days(people.time, people.pid), stopped=days(people.stopped, people.pid)
    )
    return people, visits.assign(month=days(visits.month, visits.pid))


@pytest.mark.parametrize("lag", [0, 2])
def test_deviation_alone_is_censoring_by_hand(lag):
    people, _ = study()
    # An event in the very month in which the window ends still counts.
    people = people.assign(stopped=people.stopped.mask(people.pid % 9 == 0, people.time))
    end = (people.stopped + lag).fillna(np.inf)
    people = people.assign(t=np.minimum(people.time, end), s=people.status * (people.time <= end))
    sample = calmatch.matchit(SCORE, people)
    ours = sample.estimate(SURV, at=6, lag=lag, **QUIET)
    assert ours.conf_int() == sample.estimate("Surv(t, s)", at=6, event=1).conf_int()
    fit = sample.regress(f"{SURV} ~ drug + age", lag=lag, **QUIET)
    pd.testing.assert_frame_equal(
        fit.tidy(), sample.regress("Surv(t, s) ~ drug + age", event=1).tidy()
    )
    used = people[(sample.weights > 0) & (people.drug == 1)]
    assert ours.follow_up().treated.to_dict() == {
        "Event": sum((used.s == 1) & (used.t <= 6)),
        "Competing event": sum((used.s == 2) & (used.t <= 6)),
        "Followed to the end": sum((used.t > 6) | (used.t == 6) & (used.s == 0)),
        "Stopped or switched" + " 2 earlier" * (lag > 0): sum((used.t < 6) & (used.t < used.time)),
        "Censored in the data": sum((used.t < 6) & (used.t == used.time) & (used.s == 0)),
    }


@pytest.mark.parametrize(
    ("days", "outcome", "options"),
    [
        (False, SURV, {"at": 6, "censoring": "marker", "lag": 1}),
        (False, SURV, {"cap": (0.1, 0.9)}),
        (False, "Surv(entry, time, status)", {"at": 7, "effect": "rmst_difference"}),
        (False, SURV, {"effect": "rate_ratio", "period": (1, 6)}),
        (True, SURV, {"cap": (0.1, 0.9), "lag": 7}),
        (True, SURV, {"effect": "rate_difference"}),
        (True, SURV, {"at": 220, "effect": "risk_ratio", "censoring": "marker:after(90)"}),
    ],
)
def test_the_influence_is_the_derivative_in_a_persons_weight(days, outcome, options):
    people, visits = in_days(*study(900, pull=0.4)) if days else study(pull=0.4)
    people = people.assign(entry=(people.pid % 3 == 0) * (people.time > 1) * 1.0)

    def estimate(weights):
        sample = calmatch.weight(SCORE, people.assign(w=weights), given="w")
        return sample.estimate(outcome, **options_of(visits, **options))

    weights = np.exp(0.3 * people.age * people.male)
    direction = 1e-5 * np.random.RandomState(1).normal(size=len(people))
    results = [estimate(weights * (1 + k * direction)) for k in (-1, 0, 1)]
    scale = np.log if "ratio" in results[0].effect else float
    slope = (scale(results[2].estimate) - scale(results[0].estimate)) / 2
    # A rate's error has the factor n / (n - 1), as that of R's Poisson model does.
    slope *= np.sqrt(len(people) / (len(people) - 1)) if "rate" in results[0].effect else 1
    assert results[1].influence @ direction == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("days", [False, True])
def test_a_cox_model_and_the_log_rank_test_allow_for_the_fit_of_the_weights(days):
    people, visits = in_days(*study(900, pull=0.4)) if days else study()
    options = options_of(visits, censoring="marker")

    def fit(weights):
        sample = calmatch.weight(SCORE, people.assign(w=weights), given="w")
        return sample, sample.regress(f"{SURV} ~ drug", **options).tidy().iloc[0]

    sample, cox = fit(np.exp(0.3 * people.age))
    marginal = sample.estimate(SURV, variance="robust", **options)
    assert (cox.estimate, cox.std_error) == pytest.approx(
        (np.log(marginal.estimate), marginal.std_error)
    )
    rows = sample.rows(SURV, **{k: v for k, v in options.items() if k != "check_model"})
    as_known = calmatch.weight("treated ~ 1", rows.reset_index(drop=True), given="weights")
    fixed = as_known.regress("Surv(entry, exit, status == 1) ~ treated", cluster="person").tidy()
    assert fixed.estimate[0] == pytest.approx(cox.estimate)
    assert fixed.std_error[0] != pytest.approx(cox.std_error, rel=1e-3)
    assert sample.logrank(SURV, **options).statistic == pytest.approx(cox.statistic**2, rel=0.1)


@pytest.mark.parametrize("days", [False, True])
def test_no_later_value_changes_an_earlier_weight(days):
    people, visits = in_days(*study()) if days else study()
    # A weight so small moves no coefficient, so any change is this person's own.
    person = people[people.stopped.isna()].nlargest(1, "time").index[0]
    people = people.assign(w=np.where(people.index == person, 1e-12, 1))
    sample, cut = calmatch.weight(SCORE, people, given="w"), 4 * (30 if days else 1)
    later = (visits.pid == people.pid[person]) & (visits.month >= cut)

    def weights(change):
        options = options_of(
            visits.assign(marker=visits.marker + change * later), censoring="marker"
        )
        del options["check_model"]
        return sample.rows(SURV, **options).loc[[person]]

    before, after = weights(0), weights(2)
    early = (before.entry < visits.month[later].min()).to_numpy()
    assert early.sum() >= 4
    np.testing.assert_allclose(before.weights[early], after.weights[early], rtol=1e-8)
    assert after.weights.iloc[-1] != pytest.approx(before.weights.iloc[-1], rel=0.05, abs=0)


def test_what_is_recorded_after_a_deviation_is_never_read():
    people, visits = study()
    afterwards = visits.month > visits.pid.map(people.set_index("pid").stopped)
    estimate = partial(calmatch.weight(SCORE, people).estimate, SURV, at=7)
    changed = visits.assign(marker=visits.marker.mask(afterwards, 1e6))
    spline = {"adherence": "ns(marker, 2)"}
    assert afterwards.any()
    assert estimate(**options_of(visits, **spline)).conf_int() == pytest.approx(
        estimate(**options_of(changed, **spline)).conf_int()
    )


def test_grouping_the_days_of_leaving_changes_little(monkeypatch):
    people, visits = in_days(*study(1500))
    estimate = partial(calmatch.weight(SCORE, people).estimate, SURV, at=200)
    grouped, unweighted = estimate(**options_of(visits)), estimate(**QUIET)
    monkeypatch.setattr("calmatch._effects.updates._MOST_UPDATES", 1000)
    exact = estimate(**options_of(visits)).estimate
    assert 0 < abs(grouped.estimate - exact) < 0.01 * abs(unweighted.estimate - exact)


def test_dates_shuffled_rows_and_other_units_give_the_same_answer():
    people, visits = in_days(*study())
    plain = calmatch.estimate(SCORE, people, SURV, at=200, **options_of(visits, lag=10))
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(people.pid * 7 % 300, "D")
    dated = people.assign(start=start, end=start + pd.to_timedelta(people.time, "D"))
    dated["stopped"] = start + pd.to_timedelta(people.stopped, "D")
    when = visits.pid.map(start.set_axis(people.pid)) + pd.to_timedelta(visits.month, "D")
    shuffled = visits.assign(month=when, pid=visits.pid.astype(str)).sample(frac=1, random_state=0)
    options = options_of(shuffled, lag=pd.Timedelta(days=10))
    result = calmatch.estimate(SCORE, dated[::-1], "Surv(end - start, status)", at=200, **options)
    assert result.conf_int() == pytest.approx(plain.conf_int())
    estimate = partial(calmatch.estimate, SCORE, outcome="Surv(end - start, status)", at=200)
    subtracted = estimate(dated, **options | {"deviation": "stopped - start"})
    assert subtracted.warnings == plain.warnings
    with pytest.warns(calmatch.DataWarning, match=r"numbers for 400 .*\(pid 101.* read as days"):
        mixed = estimate(dated, **options_of(visits, lag=10))
    assert (subtracted.estimate, mixed.estimate) == pytest.approx((plain.estimate,) * 2)
    years = people.assign(time=people.time / 365.25, stopped=people.stopped / 365.25)
    options = options_of(visits.assign(month=visits.month / 365.25), lag=10 / 365.25)
    result = calmatch.estimate(SCORE, years, SURV, at=200 / 365.25, **options)
    assert result.conf_int() == pytest.approx(plain.conf_int())


def test_frequencies_are_repeated_people():
    people, visits = study()
    people = people.assign(copies=1 + people.pid % 2)
    twins = people[people.copies == 2].assign(pid=lambda rows: -rows.pid)
    both = pd.concat(
        [visits, visits[visits.pid.isin(-twins.pid)].assign(pid=lambda rows: -rows.pid)]
    )
    counted = calmatch.weight(SCORE, people, weights="copies")
    repeated = calmatch.weight(SCORE, pd.concat([people, twins], ignore_index=True))
    assert counted.estimate(SURV, at=6, **options_of(visits, cap=0.95)).conf_int() == pytest.approx(
        repeated.estimate(SURV, at=6, **options_of(both, cap=0.95)).conf_int()
    )


def test_true_takes_the_scores_terms_as_the_history_updates_them():
    people, visits = study()
    people = people.merge(visits[visits.month == 0].drop(columns="month"))
    estimate = partial(calmatch.weight("drug ~ age + marker", people).estimate, SURV, at=6)
    result = estimate(**options_of(visits, adherence=True))
    assert result.estimate == estimate(**options_of(visits)).estimate
    assert "marker from the history" in facts(result.summary())["Adherence"]
    at_baseline = estimate(adherence=True, **QUIET)
    assert at_baseline.estimate == pytest.approx(
        estimate(**options_of(visits[visits.month == 0])).estimate
    )
    assert at_baseline.estimate != pytest.approx(result.estimate, abs=1e-4)
    assert "using the last recorded value of marker" in result.methods()


def test_nobody_can_stop_while_a_prescription_runs():
    people, visits = study()
    covered = (visits.pid + visits.month) % 2
    people = people.assign(stopped=people.stopped.where((people.pid + people.stopped) % 2 == 0))
    sample = calmatch.weight(SCORE, people)
    options = options_of(visits.assign(covered=covered), adherence="covered + marker")
    del options["check_model"]
    rows = sample.rows(SURV, **options).query("treated == 1")
    rows["pid"], rows["last"] = people.pid, rows.groupby("person").weights.shift().to_numpy()
    # A month under cover adds no hazard, so those weights move together, by the scaling alone.
    safe = rows[(rows.entry == 3) & ((rows.pid + 3) % 2 == 1)]
    assert np.ptp(safe.weights / safe["last"]) < 1e-6
    assert np.ptp((rows.weights / rows["last"])[rows.entry == 3]) > 0.1


def test_imputed_data_pool_the_weighted_effects():
    people, visits = study()
    frames = [people.assign(age=people.age + 0.3 * (people.pid % 5 == k)) for k in (0, 1)]
    options = options_of(visits, at=6)
    parts = [calmatch.weight(SCORE, frame).estimate(SURV, **options) for frame in frames]
    pooled = calmatch.weight(SCORE, frames).estimate(SURV, **options)
    estimates = [part.estimate for part in parts]
    variance = np.mean([part.std_error**2 for part in parts]) + 1.5 * np.var(estimates, ddof=1)
    assert (pooled.estimate, pooled.std_error**2) == pytest.approx((np.mean(estimates), variance))


def test_after_risk_sets_the_times_count_from_each_time_zero():
    data, rng = roll_out(), np.random.RandomState(0)
    stops = data.began + rng.randint(1, 15, len(data))
    data = data.assign(pid=np.arange(len(data)), stopped=stops.where(stops < data.exit))
    visits = pd.concat(
        [
            data[["pid"]].assign(month=day, marker=rng.normal(size=len(data)))
            for day in range(0, 40, 5)
        ]
    )
    sample = calmatch.risk_set_match("began ~ x1 + x2", data, ratio=1)
    options = options_of(visits, adherence="marker + x1", at=10)
    result = sample.estimate("Surv(exit, death)", **options)
    # The starters as a cohort of their own, with the clock moved by hand.
    starters = data[data.pid.isin(sample.pairs().treated)]
    moved = starters.assign(
        exit=starters.exit - starters.began, stopped=starters.stopped - starters.began
    )
    visits = (
        visits.merge(starters[["pid", "began"]]).eval("month = month - began").drop(columns="began")
    )
    twice = pd.concat([moved.assign(d=1), moved.assign(d=0, pid=-1 - moved.pid)], ignore_index=True)
    visits = pd.concat([visits, visits.assign(pid=-1 - visits.pid)])
    by_hand = calmatch.crude("d ~ x1", twice).estimate(
        "Surv(exit, death)", **options_of(visits, adherence="marker + x1", at=10)
    )
    assert result.arm_means().estimate["treated"] == pytest.approx(
        by_hand.arm_means().estimate["treated"]
    )
    with pytest.raises(CalmatchError, match='does not cover crossover="ignore"'):
        sample.estimate("Surv(exit, death)", crossover="ignore", **QUIET)


def test_balance_over_time_describes_those_at_risk():
    people, visits = study()
    sample, options = calmatch.weight(SCORE, people), options_of(visits)
    table = sample.estimate(SURV, at=6, **options).balance_over_time([0, 5])
    table = table.set_index(["time", "covariate"])
    assert table.smd_after[0, "age"] == pytest.approx(sample.balance().smd_after["age"])
    del options["check_model"]
    rows = sample.rows(SURV, **options).query("entry < 5 <= exit").join(people[["pid", "age"]])
    rows = rows.merge(visits[visits.month == 4])
    for name, column in (("age", "age"), ("marker (latest)", "marker")):
        means = [np.average(arm[column], weights=arm.weights) for _, arm in rows.groupby("treated")]
        assert list(table.loc[(5, name), ["mean_control", "mean_treated"]]) == pytest.approx(means)
    # Those with a high marker leave the treated arm, and those with a low one the controls.
    assert table.smd_before[5, "marker (latest)"] < table.smd_after[5, "marker (latest)"]


def test_a_comparison_within_sets_is_refused_since_the_weights_restore_no_set():
    people, visits = study()
    sample = calmatch.matchit(SCORE, people)
    with pytest.raises(CalmatchError, match="within each matched set does not cover adherence="):
        sample.regress(f"{SURV} ~ drug + strata(subclass)", **options_of(visits))
    with pytest.raises(CalmatchError, match="within each matched set does not cover adherence="):
        sample.logrank(SURV, stratified=True, **options_of(visits))


def test_a_short_illness_that_causes_both_stopping_and_death_is_weighted_day_by_day():
    rng, n, days = np.random.RandomState(0), 3000, 600
    admitted = rng.randint(1, days - 5, n)
    ill = (np.arange(days) >= admitted[:, None]) & (np.arange(days) < admitted[:, None] + 5)
    stops, dies = (rng.uniform(size=ill.shape) < np.where(ill, p, 2e-4) for p in (0.15, 0.05))
    time = np.where(dies.any(axis=1), dies.argmax(axis=1) + 1, days)
    stopped = np.where(stops.any(axis=1), stops.argmax(axis=1), np.inf)
    people = pd.DataFrame({"pid": range(n), "drug": np.arange(n) % 2, "x": rng.normal(size=n)})
    people = people.assign(
        time=time, status=dies.any(axis=1) * 1, stopped=np.where(stopped < time, stopped, np.nan)
    )
    changes = ((0, 0), (admitted, 1), (admitted + 5, 0))
    visits = pd.concat([people[["pid"]].assign(month=day, ill=state) for day, state in changes])
    result = calmatch.crude("drug ~ x", people).estimate(
        SURV, at=days, **options_of(visits, adherence="ill")
    )
    # Kaplan-Meier under the true chances of staying, on a table of people by days.
    weights = np.cumprod(1 / (1 - np.where(ill, 0.15, 2e-4)), axis=1)
    weights *= (np.arange(days) < np.minimum(time, stopped)[:, None]) * people.drug.to_numpy()[
        :, None
    ]
    by_hand = 1 - np.prod(1 - (weights * dies).sum(axis=0) / weights.sum(axis=0))
    # With the weight of the day before admission, each death would count a third too little.
    assert result.arm_means().estimate["treated"] == pytest.approx(by_hand, rel=0.04)


def test_the_rows_of_a_risk_set_study_are_its_history():
    people, visits = study()
    began = (people.pid % 3).where((people.drug == 1) & (people.pid % 3 < people.time))
    people = people.assign(began=began, stopped=people.stopped.where(people.stopped > began))
    rows = visits.merge(people).query("month < time").eval("entry = month").eval("exit = month + 1")
    rows["status"] *= rows.exit == rows.time
    sample = calmatch.risk_set_match("began ~ age + marker", rows, id="pid", ratio=1)
    estimate = partial(sample.estimate, "Surv(exit, status)", at=5)
    alone = estimate(adherence="age + marker", **QUIET)
    assert alone.conf_int() == pytest.approx(estimate(**options_of(visits)).conf_int())
    with pytest.warns(calmatch.DataWarning, match="'marker' changes .* adherence= uses its value"):
        fixed = estimate(**options_of(visits.rename(columns={"marker": "other"})))
    assert fixed.estimate != pytest.approx(alone.estimate, abs=1e-5)
    with pytest.warns(calmatch.DataWarning, match="censoring= uses its value at time zero"):
        estimate(censoring=True, event=1, check_model=False)
