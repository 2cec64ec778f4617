"""Outcomes as users write them, and the covariates that they must stay out of."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning, Survey
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import parse
from tests.support.data import QUITTING
from tests.support.reading import facts


def _same(first, second):
    assert (first.estimate, *first.conf_int()) == pytest.approx(
        (second.estimate, *second.conf_int())
    )


def test_passed_person_time_stays_out_of_the_score(cohort):
    data, years = cohort[["qsmk", "age", "wt71", "death", "months"]], cohort.months.to_numpy() / 12
    with pytest.warns(DataWarning, match="person_time is a transform of 'months'"):
        result = calmatch.estimate("qsmk ~ .", data, "death", person_time=years)
    _same(result, calmatch.estimate("qsmk ~ .", data, "death", person_time="months"))
    with pytest.raises(CalmatchError, match="transform of 'months', so that cannot be a covariate"):
        calmatch.estimate("qsmk ~ age + months", data, "death", person_time=years)
    with pytest.raises(CalmatchError, match=r"'\. - months'"):
        calmatch.matchit("qsmk ~ . - death", data).estimate("death", person_time=years)
    sample = calmatch.radius_match("qsmk ~ age", data)
    adjusted = sample.estimate(np.log(data.months.to_numpy()), bias_adjust=". - death")
    assert "months" not in adjusted.balance().index


def test_a_computed_column_has_no_known_unit(cohort):
    sample = calmatch.radius_match(QUITTING, cohort)
    for time, unit in (
        ("months", "per unit of months"),
        (cohort.months, "per unit of months"),
        (cohort.months / 12, "per unit of the person-time as it was passed"),
        ("months / 12", "per unit of the person-time as it was passed"),
        (pd.to_timedelta(cohort.months * 30, "D"), "per day"),
    ):
        assert facts(sample.estimate("death", person_time=time).summary())["Arm rates"].endswith(
            unit
        )
    assert "on values computed from wt82_71 " in sample.estimate(cohort.wt82_71**2).report()


def test_expressions_and_one_cause_among_several(cohort):
    data = cohort.assign(cause=cohort.death * (1 + cohort.seqn % 2))
    data["second"] = data.cause == 2
    sample = calmatch.matchit(QUITTING, data, caliper=[0.2])
    _same(sample.estimate("I(cause == 2)"), sample.estimate("second"))
    rate = sample.estimate("cause", event=2, person_time="months")
    _same(rate, sample.estimate("second", person_time="months"))
    causes = [{"outcome": "Surv(months, cause)", "event": k} for k in (1, 2)]
    assert list(sample.estimate_many(causes).tidy().event) == ["1", "2"]


def test_the_start_of_follow_up_may_be_a_covariate_and_at_a_duration(cohort):
    start = pd.Timestamp("1983-01-01") + pd.to_timedelta(cohort.seqn % 300, "D")
    data = cohort.assign(start=start, days=30 * cohort.months)
    data["end"] = start + pd.to_timedelta(data.days, "D")
    sample = calmatch.matchit(QUITTING + " + start", data)
    for time in ("(end - start) / 365.25", 'as.numeric(difftime(end, start), units = "weeks")'):
        _same(sample.estimate(f"Surv({time}, death)"), sample.estimate("Surv(days, death)"))
    year = sample.estimate("Surv(end - start, death)", at=np.timedelta64(900, "D"))
    _same(year, sample.estimate("Surv(days, death)", at=900))
    assert list(year.curves(pd.Timedelta(days=90)).time) == [90, 90]
    with pytest.raises(CalmatchError, match="'end' is the outcome"):
        calmatch.matchit("qsmk ~ end", data).estimate("Surv(end - start, death)")


def test_a_label_is_the_same_as_a_number_or_as_text(cohort):
    numbers = cohort.seqn % 40
    mixed = numbers.astype(object).mask(cohort.index % 3 == 0, numbers.astype(int).astype(str))
    mixed[1::3] = [float(value) for value in numbers[1::3]]
    for call in (
        lambda g: calmatch.estimate(QUITTING, cohort, "wt82_71", cluster=g),
        lambda g: calmatch.estimate(QUITTING, cohort, "wt82_71", exact=g),
        lambda g: calmatch.estimate(QUITTING, cohort, "wt82_71", survey=Survey("education", g)),
        lambda g: calmatch.matchit(QUITTING, cohort.assign(g=g), antiexact="g").estimate("death"),
    ):
        _same(call(mixed), call(numbers))
        _same(call(mixed.astype("category")), call(numbers))
    with pytest.raises(CalmatchError, match="cluster takes one column, but was given 'sex', 'age'"):
        calmatch.estimate(QUITTING, cohort, "death", cluster=["sex", "age"])


@pytest.mark.parametrize(
    ("expression", "wanted"),
    [
        ("cut(x, seq(0, 3000, by = 1500), dig.lab = 4)", ["(0,1500]", "(0,1500]", "(1500,3000]"]),
        ("cut(x, seq(from = 0, to = 3e3, length.out = 4), labels = c('a', 'b', 'b'))", list("abb")),
        ("factor(x, labels = c('low', 'high', 'high'))", ["low", "high", "high"]),
        ("addNA(g)", ["a", "NA", "b"]),
        ("factor(g, exclude = NULL)", ["a", "NA", "b"]),
        ("droplevels(haven::as_factor(x))", [1, 1200, 2500]),
        ("pmax(k, 2, na.rm = TRUE)", [2, 2, 3]),
        ("as.numeric(span, units = 'hours')", [24, 48, 72]),
    ],
)
def test_functions_that_r_users_type(expression, wanted):
    data = pd.DataFrame({"x": [1, 1200, 2500], "g": ["a", None, "b"], "k": [1, np.nan, 3]})
    data["span"] = pd.to_timedelta([1, 2, 3], "D")
    assert list(Evaluator(data).evaluate(parse(expression))) == wanted


def test_a_condition_in_parentheses_is_a_term(cohort):
    bare = calmatch.estimate("qsmk ~ sex * (age > 65)", cohort, "death")
    _same(bare, calmatch.estimate("qsmk ~ sex * I(age > 65)", cohort, "death"))
    assert "age > 65TRUE" in bare.score_coefficients


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rcs(age, 4)", r"write ns\(x"),
        ("strata(sex)", "use exact="),
        ("factor(sex, levels = c(0, 1, 1))", "its levels repeat '1'"),
    ],
)
def test_a_term_that_we_lack_points_to_the_right_one(cohort, term, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.radius_match(f"qsmk ~ {term}", cohort)


@pytest.mark.parametrize("verb", ["estimate", "mcnemar", "subset"])
def test_a_models_formula_is_no_outcome_or_condition(nhefs, verb):
    pairs = calmatch.matchit("qsmk ~ age", nhefs)
    with pytest.raises(
        calmatch.CalmatchError, match=r"death ~ qsmk .* pass the formula to regress"
    ):
        getattr(pairs, verb)("death ~ qsmk")
