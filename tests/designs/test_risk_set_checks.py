"""Matching over time: the check of its model, balance by period, and the end of the study."""

import ast
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import calmatch
from calmatch import CalmatchError, risk_set_match
from calmatch._inputs.model_matrix import frame_design
from calmatch._score.changing_effects import changing_effects
from calmatch._score.missing_terms import missing_hazard_terms
from tests.support.data import in_intervals
from tests.support.wrong_models import heard, holds, over_time

START, DEATH = "began ~ age + keen", "Surv(exit, died)"
WRONG = "model for starting looks wrong"
ROLL_OUT = {"phased": True, "wave": 0.015, "n": 6000}


@cache
def matched(**options):
    return risk_set_match(START, over_time(**options), seed=1, ratio=3)


def said(result, words):
    return next((text for text in result.warnings if words in text), "")


def dated(data):
    days = {name: pd.to_timedelta(data[name], "D") for name in ("entry", "exit", "began")}
    return data.assign(**{name: pd.Timestamp("2021-01-01") + day for name, day in days.items()})


def test_a_missing_square_is_named_by_every_verb_and_pasting_it_mends_the_interval():
    sample = matched(square=0.7)
    plain = sample.estimate(DEATH, at=20)
    terms = re.search("Add (.+) to the formula", said(plain, WRONG))[1]
    assert terms.startswith("I(age^2)")
    assert said(sample.logrank(DEATH), WRONG)
    assert said(sample.regress(f"{DEATH} ~ treated"), WRONG)
    assert not said(sample.regress(f"{DEATH} ~ treated + age + I(age^2)"), WRONG)
    assert not said(sample.estimate(DEATH, at=20, check_model=False), WRONG)
    assert plain.estimate > 3 * plain.std_error
    # One interval in twenty misses by chance, so the remedy is judged on several studies.
    mended = [
        risk_set_match(f"{START} + {terms}", over_time(seed, square=0.7), seed=1, ratio=3).estimate(
            DEATH, at=20
        )
        for seed in range(5)
    ]
    assert sum(holds(result, 0) for result in mended) >= 4
    assert not any(said(result, WRONG) for result in mended)


def test_wrong_weights_for_crossover_are_noticed_though_the_sets_are_perfect():
    data = over_time(square=0.7).query("keen > 0.3")
    sample = risk_set_match("began ~ age", data, seed=1, ratio=3)
    assert abs(sample.balance("I(age^2)").smd_after["I(age^2)"]) < 0.05
    assert "Add I(age^2)" in said(sample.estimate(DEATH), WRONG)
    assert not said(sample.estimate(DEATH, crossover="ignore"), WRONG)


@pytest.mark.parametrize(("formula", "exact"), [("began ~ 1", None), ("began ~ keen", "site")])
def test_a_column_that_only_a_caliper_holds_is_named_for_the_weights(formula, exact):
    data = over_time(square=0.7).eval("bend = age ** 2").assign(site=np.arange(2500) % 2)
    options = {"caliper": {"bend": 0.1}, "ratio": 1, "exact": exact, "seed": 1}
    plain = risk_set_match(formula, data, **options)
    assert "Add bend to" in said(plain.estimate(DEATH), WRONG)
    assert not said(plain.estimate(DEATH, crossover="ignore"), WRONG)
    mended = risk_set_match(f"{formula} + age + bend", data, **options)
    assert not said(mended.estimate(DEATH), WRONG)


def test_zero_for_never_is_named():
    data = over_time(n=200)
    assert said(risk_set_match(START, data.fillna({"began": 0})), "If 0 means")
    assert not said(risk_set_match(START, data), "If 0 means")


def test_a_phased_roll_out_is_blamed_and_not_drop_out_and_its_exact_mends_the_interval():
    sample = matched(**ROLL_OUT)
    plain = sample.estimate(DEATH, at=20)
    assert sample.balance().smd_after.abs().max() < 0.05
    assert sample.balance(periods=4).smd_after.abs().max() > 0.3
    assert not said(plain, "drops out")
    exact = ast.literal_eval(re.search("Pass exact=(.+) to risk", said(plain, WRONG))[1])
    assert exact.startswith("cut(age, ")
    mended = risk_set_match(START, over_time(**ROLL_OUT), exact=exact, seed=1, ratio=3)
    assert holds(mended.estimate(DEATH, at=20), 0)
    assert not holds(plain, 0)
    assert mended.balance(periods=4).smd_after.abs().max() < 0.1


def test_a_factor_is_named_as_it_is_and_intervals_change_nothing():
    data = over_time(**ROLL_OUT).rename(columns={"died": "death"}).reset_index(names="id")
    data["death"] *= 1
    warned = [
        said(
            risk_set_match("began ~ factor(band) + keen", rows, id="id", ratio=1, seed=1).estimate(
                "Surv(exit, death)"
            ),
            WRONG,
        )
        for rows in (data, in_intervals(data))
    ]
    assert "exact='band'" in warned[0]
    assert warned[0] == warned[1]


def test_a_slope_that_differs_between_exact_strata_is_named():
    data = over_time(n=8000).assign(site=np.arange(8000) % 2)
    data["age"] *= 1 - 2 * data.site
    plain = risk_set_match(START, data, exact="site", ratio=1, seed=1).estimate(DEATH)
    terms = re.search("Add (.+) to the formula", said(plain, WRONG))[1]
    assert 'I(age * (site == "1"))' in terms
    mended = risk_set_match(f"{START} + {terms}", data, exact="site", ratio=1, seed=1)
    assert holds(mended.estimate(DEATH), 1)
    assert not holds(plain, 1)


@pytest.mark.parametrize("strata", [False, True])
def test_the_test_of_a_hazard_is_raos(strata):
    rng = np.random.RandomState(0)
    x, group = rng.uniform(-2, 2, 9000), rng.randint(0, 3, 9000) * strata
    x += group / 4
    events = rng.rand(9000) < 0.2 * np.exp(0.1 * x**2 + 0.2 * group)
    columns = np.c_[x, np.eye(group.max() + 1)[group]]
    fit = sm.GLM(events * 1, columns, sm.families.Poisson()).fit()
    missing = missing_hazard_terms(
        frame_design(pd.DataFrame({"x": x})), events, fit.mu, strata=group if strata else None
    )
    wanted = fit.score_test(exog_extra=x[:, None] ** 2)[0]
    assert missing.statistics**2 == pytest.approx(wanted, rel=1e-6)


def test_one_starter_with_a_rare_level_is_no_changing_effect():
    rare = pd.DataFrame({"rare": np.arange(3000) == 0}) * 1.0
    cases, expected = np.arange(60), np.full((2, 3000), 0.01)
    assert not changing_effects(frame_design(rare), cases, cases // 30, expected)
    common = pd.DataFrame({"early": np.isin(np.arange(3000), np.r_[:30, 1000:2500])}) * 1.0
    assert changing_effects(frame_design(common), cases, cases // 30, expected)


def test_balance_by_period_is_that_of_the_periods_rows():
    data, sample = over_time(**ROLL_OUT), matched(**ROLL_OUT)
    table, rows = sample.balance(periods=[25, 50]), sample.matched_data()
    assert list(table.index.unique("period")) == ["0 to 24", "25 to 49", "50 to 89"]
    rows = rows[rows.time_zero.between(25, 49)]
    treated, control = (
        np.average(arm.age, weights=arm.weights) for _, arm in rows.groupby(1 - rows.treated)
    )
    days = data.began[data.began.between(25, 49)]
    waiting = np.mean([data.age[(day < data.exit) & ~(data.began <= day)].mean() for day in days])
    scale = data.age[data.began.notna()].std()
    row = table.loc["25 to 49", "age"]
    assert row.starters == len(days)
    assert row.smd_after == pytest.approx((treated - control) / scale)
    assert row.smd_before == pytest.approx((treated - waiting) / scale)
    in_dates = risk_set_match(START, dated(data), seed=1, ratio=3).balance(
        periods=["2021-01-26", "2021-02-20"]
    )
    assert in_dates.loc["2021-01-26 to 2021-02-19", "age"].smd_after == pytest.approx(row.smd_after)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: matched().balance(periods=0), "periods"),
        (lambda: matched().balance(periods=["2021-01-01"]), "list of the times"),
        (lambda: calmatch.weight("died ~ age", over_time()).balance(periods=2), "risk_set_match"),
        (lambda: risk_set_match(START, over_time(), exact="cut(exit, 3)"), "'exit' is the outcome"),
        (lambda: risk_set_match(START, over_time(), distance="age"), "Write began ~ 1"),
        (
            lambda: risk_set_match("began ~ 1", over_time().eval("g = band > 1"), distance="g"),
            "levels",
        ),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(CalmatchError, match=message):
        call()


def test_the_end_of_the_study_says_for_whom_the_risk_can_be_had():
    options = {"wave": 0.015, "peak": 45, "ratio": 0.5, "n": 6000}
    data, sample = over_time(**options), matched(**options)
    starters = over_time(1, **options | {"n": 200_000}).dropna()
    risks = starters.untreated - starters.began <= 50
    plain = sample.estimate(DEATH, at=50)
    warning = said(plain, "study ends")
    assert f"before {np.mean(data.began.dropna() > 40):.0%} of the starters" in warning
    condition = re.search(r'subset\("(.+?)"\)', warning)[1]
    assert condition == "time_zero <= 40"
    early = sample.subset(condition).estimate(DEATH, at=50)
    assert not said(early, "study ends")
    assert plain.arm_means().conf_low["control"] > risks.mean()
    arm = early.arm_means().loc["control"]
    assert arm.conf_low < risks[starters.began <= 40].mean() < arm.conf_high
    assert said(sample.regress(f"{DEATH} ~ treated").standardise(at=50), "study ends")
    assert not said(sample.estimate(DEATH, at=5), "study ends")

    in_dates = risk_set_match(START, dated(data), seed=1, ratio=3)
    warning = said(in_dates.estimate(DEATH, at=50), "study ends")
    same = in_dates.subset(re.search(r'subset\("(.+?)"\)', warning)[1]).estimate(DEATH, at=50)
    assert same.estimate == pytest.approx(early.estimate)


def test_right_models_and_a_steady_hazard_are_not_warned():
    assert not heard(lambda: matched(ratio=0.5).estimate(DEATH, at=30))[1]


def test_distance_takes_the_nearest_in_a_column():
    data = over_time(n=300)
    sample = risk_set_match("began ~ 1", data, distance="keen", ratio=2, exact="band")
    for _, members in sample.matched_data().groupby("subclass"):
        day, starter = members.time_zero.iloc[0], members.iloc[0]
        waiting = data[(day < data.exit) & ~(data.began <= day) & (data.band == starter.band)]
        assert set(members.index[1:]) == set((waiting.keen - starter.keen).abs().nsmallest(2).index)
    assert "the 2 nearest in keen" in sample.summary()


def test_the_variance_takes_out_what_the_score_and_the_day_explain():
    # The score all but decides who dies, so a variance without the regression is far too large.
    rng = np.random.RandomState(0)
    x = rng.normal(size=3000)
    began = np.floor(rng.exponential(150 / np.exp(0.5 * x)))
    data = pd.DataFrame({"x": x, "entry": 0, "began": np.where(began < 10, began, np.nan)})
    data["exit"] = np.clip(40 - 8 * x + 2 * rng.normal(size=3000), 11, None)
    result = risk_set_match("began ~ x", data.assign(died=1), ratio=1).estimate(
        DEATH, at=55, effect="rmst_difference", crossover="ignore"
    )
    rows = result.matched_data().assign(y=lambda rows: rows.follow_up.clip(upper=55))
    score, day = rows.score, rows.time_zero
    columns = np.c_[np.ones(len(rows)), score, day, score**2, day**2, score * day]
    control, treated = (
        columns @ np.linalg.lstsq(columns[arm], rows.y[arm], rcond=None)[0]
        for arm in (rows.treated == 0, rows.treated == 1)
    )
    influence = np.where(rows.treated, rows.y - control - result.estimate, control - rows.y)
    assert np.mean((treated - control)[rows.treated == 1]) == pytest.approx(
        result.estimate, abs=0.1
    )
    by_person = pd.Series(influence).groupby(rows.person.to_numpy()).sum() / rows.treated.sum()
    # Ours also allows for the regressions' degrees of freedom, and for unequal people.
    assert 1 < result.std_error / np.linalg.norm(by_person) < 1.05
