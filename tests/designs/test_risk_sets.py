"""Matching over time: its sets, its rules for crossover, its members and its bad input."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError, risk_set_match
from tests.support import by_hand
from tests.support.data import in_intervals, roll_out
from tests.support.reading import facts

SCORE, DEATH = "began ~ x1 + x2", "Surv(exit, death)"
RULES = ("weight", "censor", "censor_pair", "ignore")


@cache
def sample():
    return risk_set_match(SCORE, roll_out(), exact="band", seed=1)


def figures(result):
    return [result.estimate, *result.conf_int()]


def test_each_set_is_a_starter_and_people_who_were_waiting_that_day():
    rows = sample().matched_data()
    starters, controls = rows[rows.treated == 1], rows[rows.treated == 0]
    assert list(starters.time_zero) == list(starters.began)
    assert ((controls.entry <= controls.time_zero) & (controls.time_zero < controls.exit)).all()
    assert not (controls.began <= controls.time_zero).any()
    assert (rows.groupby("subclass")[["time_zero", "band"]].nunique() == 1).all().all()
    np.testing.assert_allclose(rows.groupby(["subclass", "treated"]).weights.sum(), 1)
    assert list(rows.follow_up) == list(rows.exit - rows.time_zero)
    np.testing.assert_array_equal(controls.until_start, controls.began - controls.time_zero)
    np.testing.assert_allclose(
        rows.groupby("person").weights.sum(), sample().weights[sample().weights > 0]
    )
    said, people = facts(sample().summary()), controls.drop_duplicates("person")
    assert (
        said["Served as a control, and then started"]
        == f"{people.began.count()} treated, 0 control"
    )
    assert (
        said["Served as a control, and never started"]
        == f"0 treated, {people.began.isna().sum()} control"
    )
    assert (
        said["People, by whether they started"]
        == f"{len(starters)} treated, {300 - len(starters)} control"
    )
    assert sample().status.value_counts()["control"] == people.began.isna().sum()


def test_the_radius_is_the_adaptive_rule_on_what_is_known_that_day():
    data, rows = roll_out(), sample().matched_data()
    score = data[["x1", "x2"]] @ sample().estimate(DEATH).score_coefficients
    for _, members in rows.groupby("subclass"):
        day, began = members.time_zero.iloc[0], data.began.fillna(np.inf)
        followed = (data.entry <= day) & (day < data.exit)
        size = max(min((began <= day).sum(), (followed & (began >= day)).sum()), 3)
        radius = 4 * score[followed & (began >= day)].std() * np.log(size) / (size + 1)
        gaps = (score - members.score.iloc[0]).abs()[
            followed & (began > day) & (data.band == members.band.iloc[0])
        ]
        assert set(members.index[1:]) == set(
            gaps[gaps <= max(radius, gaps.min())].nsmallest(20).index
        )


def test_the_unweighted_rules_can_be_rebuilt_from_the_matched_data():
    rows = sample().matched_data()
    cut = rows.assign(
        death=rows.death * ~(rows.until_start < rows.follow_up),
        follow_up=rows[["follow_up", "until_start"]].min(axis=1),
    )
    controls = cut[cut.treated == 0]
    leaders = rows[rows.treated == 1].set_index("subclass").loc[controls.subclass]
    ends = controls.until_start.fillna(np.inf).to_numpy()
    halves = leaders.assign(
        death=leaders.death * (leaders.follow_up <= ends),
        follow_up=np.minimum(leaders.follow_up, ends),
        weights=controls.weights.to_numpy(),
    )
    for rule, table in {
        "ignore": rows,
        "censor": cut,
        "censor_pair": pd.concat([halves, controls]),
    }.items():
        arms = [table[table.treated == k] for k in (1, 0)]
        wanted = [
            by_hand.risk(10, arm.follow_up, arm.death, arm.death, arm.weights) for arm in arms
        ]
        assert list(
            sample().estimate(DEATH, at=10, crossover=rule).arm_means().estimate
        ) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("rule", "words"),
    [*zip(RULES, ("never starting.", "unrelated", "in pairs", "not starting yet"), strict=True)],
)
def test_a_rule_names_its_estimand_and_serves_regressions_too(rule, words):
    result = sample().estimate(DEATH, crossover=rule)
    assert words in facts(result.summary())["Crossover"] + "."
    assert result.tidy().crossover[0] == rule
    if rule != "censor_pair":
        fit = sample().regress(f"{DEATH} ~ treated", crossover=rule).tidy(exponentiate=True)
        robust = sample().estimate(DEATH, crossover=rule, variance="robust")
        assert fit.estimate[0] == pytest.approx(result.estimate)
        assert rule == "weight" or fit.std_error[0] == pytest.approx(robust.std_error)


@pytest.mark.parametrize("rule", RULES)
def test_intervals_dates_and_the_order_of_rows_change_nothing(rule):
    wanted, data = figures(sample().estimate(DEATH, at=10, crossover=rule)), roll_out()
    long = in_intervals(data).sample(frac=1, random_state=0)
    result = risk_set_match(SCORE, long, id="id", exact="band").estimate(
        DEATH, at=10, crossover=rule
    )
    assert figures(result) == pytest.approx(wanted)
    dated = data.assign(
        **{
            n: pd.Timestamp("2021-01-04") + pd.to_timedelta(data[n], "D")
            for n in ("entry", "exit", "began")
        }
    )
    result = risk_set_match(SCORE, dated, exact="band").estimate(
        DEATH, at=pd.Timedelta(days=10), crossover=rule
    )
    assert figures(result) == pytest.approx(wanted)
    assert result.matched_data().time_zero.min() == pd.Timestamp("2021-01-04")


@settings(max_examples=20)
@given(
    seed=st.integers(0, 99),
    day=st.integers(1, 15),
    options=st.sampled_from(
        [{}, {"ratio": 2, "replace": False}, {"ratio": 1, "caliper": {"": 0.3, "x2": 1}}]
    ),
)
def test_nothing_known_only_later_changes_a_set(seed, day, options):
    # One covariate, full of ties, and a caliper in SDs: the coefficient's size then cannot matter.
    data = roll_out(150, seed).assign(x1=lambda rows: (2 * rows.x1).round())
    later, rng = data.exit > day + 1, np.random.RandomState(seed)
    changed = data.assign(
        exit=data.exit.mask(later, rng.randint(day + 2, 40, 150) + data.entry), death=1 - data.death
    )
    changed["began"] = data.began.mask(
        later & ~(data.began <= day), (changed.exit - 1).where(data.x1 + rng.normal(size=150) > 0)
    )
    changed["x1"] = data.x1.mask(data.entry > day, data.x1 + 1)

    def early_sets(table):
        rows = (
            risk_set_match("began ~ x1", table, exact="band", seed=3, **options)
            .matched_data()
            .query(f"time_zero <= {day}")
        )
        return sorted(rows.groupby("subclass").id.agg(tuple))

    assert early_sets(changed) == early_sets(data)


def test_a_covariate_counts_as_it_stood_at_time_zero():
    long = in_intervals(roll_out()).eval("x1 = x1 + (entry > 8)")
    matched = risk_set_match(SCORE, long, id="id", ratio=1)
    rows = matched.matched_data()
    assert ((rows.entry <= rows.time_zero) & (rows.time_zero < rows.exit)).all()
    assert list(rows.last_death) == list(roll_out().set_index("id").death[rows.person])
    starts = long[(long.entry <= long.began) & (long.began < long.exit)]
    waiting = [
        long.x1[(long.entry <= day) & (day < long.exit) & ~(long.began <= day)].mean()
        for day in starts.began
    ]
    wanted = [starts.x1.mean(), np.mean(waiting), rows.x1[rows.treated == 0].mean()]
    assert list(
        matched.balance().loc[
            "x1", ["mean_treated_before", "mean_control_before", "mean_control_after"]
        ]
    ) == pytest.approx(wanted)


def test_subgroups_the_crude_contrast_and_the_report():
    table = sample().estimate_many(DEATH, by="band")
    alone = risk_set_match(SCORE, roll_out().query("band == 1"), seed=1).estimate(DEATH)
    assert figures(table.results[2]) == pytest.approx(figures(alone))
    crude = sample().crude.matched_data()
    assert not (crude.began <= crude.time_zero)[crude.treated == 0].any()
    assert (
        sample().crude.balance().smd_after["x1"]
        > 0.3
        > 0.05
        > abs(sample().balance().smd_after["x1"])
    )
    assert "starting now against never starting" in table.report()


def test_ties_and_days_with_nobody_left():
    data = pd.DataFrame(
        {"entry": 0, "exit": [9, 9, 9, 4, 3], "began": [2, 2, 6, 4, None], "death": 1}
    )
    with pytest.warns(calmatch.CalmatchWarning) as caught:
        matched = risk_set_match("began ~ 1", data)
    first, second = (str(warning.message) for warning in caught)
    assert first.startswith("1 of the people started at the very end")
    assert "1 of the 3 people who start are unmatched, on 1 day; on 1 day nobody" in second
    assert sorted(matched.pairs()[["treated", "control"]].values.tolist()) == [
        [t, c] for t in (0, 1) for c in (2, 3, 4)
    ]


LONG = in_intervals(roll_out())
ONE = (LONG.id == 1002) & (LONG.index < 300)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entry": LONG.entry - ONE}, r"Intervals overlap for 1 of the people \(id 1002\)"),
        ({"entry": LONG.entry + ONE / 2}, r"leave a gap .*1002"),
        ({"began": LONG.began.mask(ONE, 0.25)}, r"'began' differs between the rows.*1002"),
        ({"began": LONG.began.mask(LONG.id == 1002, 99)}, r"outside the follow-up.*1002"),
        ({"began": LONG.began.mask(LONG.id == 1002, -1)}, r"outside the follow-up.*1002"),
        (
            {"exit": LONG.exit.astype(object).mask(ONE, pd.Timestamp("2021-01-01"))},
            "mixes dates.*1002",
        ),
        (
            {"began": pd.to_datetime(LONG.began, unit="D")},
            "'began' holds a date but 'entry' a number",
        ),
        ({"exit": LONG.exit.mask(ONE)}, "'exit' is missing.*1002"),
        ({"began": LONG.began.notna()}, "looks like a flag"),
        ({"began": np.nan}, "Nobody starts"),
        (
            {"death": LONG.death.mask(LONG.id == 1002, 1 - ONE)},
            "event before the last interval.*1002",
        ),
    ],
)
def test_bad_input_names_the_person(changes, message):
    with pytest.raises(CalmatchError, match=message):
        risk_set_match(SCORE, LONG.assign(**changes), id="id").estimate(DEATH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.estimate("death"), "counts from each set's time zero"),
        (lambda s: s.estimate("Surv(exit - entry, death)"), "not after time zero"),
        (lambda s: s.estimate("Surv(exit + 1, death)"), "after the follow-up"),
        (lambda s: s.estimate(DEATH, conditional=True), "conditional="),
        (lambda s: s.estimate(DEATH, survey=calmatch.Survey("id")), "survey"),
        (lambda s: s.estimate(DEATH, censoring=True, crossover="censor_pair"), "censor_pair"),
        (lambda s: s.mcnemar("death"), "A test of pairs"),
        (lambda s: s.regress(f"{DEATH} ~ treated", variance="robust"), "clusters by person"),
        (lambda s: risk_set_match(SCORE, roll_out(), replace=False), "pass a ratio"),
        (lambda s: risk_set_match("began ~ exit", roll_out()), "'exit' is the outcome"),
        (
            lambda s: risk_set_match(SCORE, LONG.eval("t = entry > 5"), id="id").estimate_many(
                DEATH, by="t"
            ),
            "changes over time",
        ),
        (
            lambda s: calmatch.weight("band ~ x1", roll_out()).estimate(DEATH, crossover="censor"),
            "needs a sample from",
        ),
    ],
)
def test_what_it_refuses(call, message):
    with pytest.raises(CalmatchError, match=message):
        call(sample())


def test_a_person_with_a_gap_is_dropped_whole():
    matched = risk_set_match(SCORE, LONG.assign(x2=LONG.x2.mask(ONE)), id="id", missing="drop")
    wanted = risk_set_match(SCORE, LONG[LONG.id != 1002], id="id")
    assert figures(matched.estimate(DEATH)) == pytest.approx(figures(wanted.estimate(DEATH)))
    assert "Also dropped the other 1 rows of the 1 people" in " ".join(matched.warnings)


def test_a_start_that_the_covariates_decide_is_refused_before_it_overflows():
    data = pd.DataFrame(
        {
            "age": [74, 66, 53, 70, 60, 68, 32],
            "seen": [616, 316, 26, 60, 613, 49, 32],
            "male": [1, 0, 0, 0, 0, 1, 0],
            "began": [46, 11, np.nan, 45, np.nan, np.nan, np.nan],
            "exit": [76, 19, 203, 87, 47, 15, 19],
            "entry": 0,
        }
    )
    with pytest.raises(CalmatchError, match="'age', 'seen', 'male' did not converge"):
        risk_set_match("began ~ age + seen + male", data)


def test_censoring_pairs_keeps_a_starters_weight_at_risk_whole():
    curves = sample().estimate(DEATH, crossover="censor_pair").curves(0)
    assert list(curves.weight_at_risk) == pytest.approx([roll_out().began.count()] * 2)
