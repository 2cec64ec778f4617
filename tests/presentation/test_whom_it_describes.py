"""Whom a report counts and describes, where options leave some people out."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.support.data import with_follow_up
from tests.support.reading import facts, row_of

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


@cache
def people():
    return with_follow_up(200)


def prose(result):
    return " ".join(result.methods().split())


def counts(table):
    return {label.strip(): list(row) for label, row in table.iterrows()}


def by_arm(rows):
    return [str(n) for n in (rows.d.sum(), (1 - rows.d).sum(), len(rows))]


def test_a_period_from_zero_leaves_out_those_whose_follow_up_ends_at_zero():
    data = people().assign(time=lambda d: d.time.mask(d.index < 12, 0.0))
    result = calmatch.crude("d ~ 1", data).estimate(TIMED, period=(0, 3))
    page, treated = result.report(), data[(data.time > 0) & (data.d == 1)]
    assert len(treated) < data.d.sum()
    events = ((treated.died == 1) & (treated.time <= 3)).sum()
    lost = ((treated.died == 0) & (treated.time < 3)).sum()
    assert row_of(page, "Included: Treated")[:2] == [str(len(treated)), str(events)]
    assert row_of(page, "Treated")[-1] == str(lost)
    assert "still followed and free of the event at 0 time units" in page
    assert "and the balance are those at time zero" in page


def test_a_subset_tells_those_outside_it_from_those_who_lack_the_outcome():
    data = people().assign(y=lambda d: d.y.mask(d.index % 9 == 0))
    result = calmatch.weight(MODEL, data).subset("b == 1").estimate("y", missing="drop")
    flow, inside = counts(result.flow()), data[data.b == 1]
    assert flow["Outside the subset"] == by_arm(data[data.b == 0])
    assert flow["Missing y"] == by_arm(inside[inside.y.isna()])
    assert flow["In the subset, with a known outcome"] == by_arm(inside.dropna())
    assert row_of(result.report().partition("Missing values")[2], "y") == [
        str(inside.y.isna().sum())
    ]


def test_with_intervals_the_incomplete_are_counted_as_people():
    rng = np.random.RandomState(0)
    starts = np.where(np.arange(120) % 3, np.nan, rng.uniform(0.1, 2.9, 120))
    data = pd.DataFrame({"id": np.arange(120).repeat(3), "t0": np.tile([0, 1, 2], 120)})
    data = data.assign(t1=data.t0 + 1, began=starts.repeat(3), x=rng.normal(size=360))
    data.loc[[0, 1, 4, 8], "x"] = np.nan
    sample = calmatch.risk_set_match(
        "began ~ x", data, follow_up=("t0", "t1"), id="id", ratio=1, seed=1, missing="drop"
    )
    assert "excluded 3 persons (all 9 of their rows)" in prose(sample)
    table = sample.report().partition("Missing values")[2]
    assert "People left out" in table
    assert row_of(table, "x") == ["3"]


@pytest.mark.parametrize(("discard", "loses_treated"), [("treated", True), ("control", False)])
def test_the_estimand_leaves_out_the_treated_who_were_discarded(discard, loses_treated):
    sample = calmatch.matchit(MODEL, people(), discard=discard, replace=True)
    assert (sample.weights[people().d == 1] == 0).any() == loses_treated
    assert ("except those removed" in facts(sample.summary())["Estimand"]) == loses_treated


def test_a_ratio_that_was_not_reached_is_stated_with_what_was():
    data = people()[(people().d == 0) | (people().index % 2 == 0)]
    with pytest.warns(calmatch.ArgumentWarning, match="not all can get 3 partners"):
        sample = calmatch.matchit(MODEL, data, ratio=3)
    partners = (sample.matched_data().groupby("subclass").size() - 1).value_counts()
    assert "up to 1:3" in prose(sample)
    stated = re.findall(r"(\d+) got (\d) partner", prose(sample))
    assert {int(k): int(n) for n, k in stated} == dict(partners)
    reached = calmatch.matchit(MODEL, data, ratio=3, replace=True)
    assert not re.search("up to 1|got . partner|can get", prose(reached) + str(reached.warnings))


def test_given_weights_are_never_said_to_be_made_again():
    data = people().assign(w=1.0 + people().index % 3, y=lambda d: d.y.mask(d.index < 5))
    table = calmatch.weight(MODEL, data, given="w").estimate_many(["y"], by="b", missing="drop")
    assert "afresh" not in prose(table) + table.summary()
    assert "compared under the same given weights" in prose(table)


def test_sampling_weights_are_said_to_enter_only_what_they_did():
    data = people().assign(w=1.0 + people().index % 3)
    sample = calmatch.weight(MODEL, data, survey=calmatch.Survey(weights="w"))
    with_them, without = (sample.regress("y ~ d", weighted=flag) for flag in (True, False))
    assert without.tidy().estimate[1] == pytest.approx(data.groupby("d").y.mean().diff()[1])
    assert "the fit of the score, the estimates and the table" in prose(with_them)
    assert "entered the fit of the score and the table" in prose(without)
    assert "and so were the sampling weights" in prose(without)


def test_imputed_data_without_an_outcome_pool_nothing():
    frames = [people().assign(x2=people().x2 + k / 100) for k in range(2)]
    assert "pooled" not in prose(calmatch.weight(MODEL, frames))


def test_the_flow_of_rows_with_frequencies_ends_with_their_people():
    data = people().assign(n=1 + people().index % 3)
    flow = counts(calmatch.weight(MODEL, data, weights="n").flow())
    assert flow["People whom the analysed rows stand for"] == by_arm(
        data.loc[data.index.repeat(data.n)]
    )


def test_a_subgroup_with_few_events_has_its_own_kind_of_interval():
    data = people().assign(ill=(people().index % 2) * ((people().b == 0) | (people().index < 25)))
    table = calmatch.crude("d ~ 1", data).estimate_many(["ill"], by="b", effect="risk_ratio")
    assert data[data.b == 1].groupby("d").ill.sum().max() < 5
    assert "For ill (b = 1), an arm had few people with the event" in prose(table)
    assert "(b = 0)" not in prose(table)
    assert "that test took its standard error from the width" in prose(table)


def test_causes_that_were_censored_are_named_and_not_called_lost():
    data = people().assign(why=people().cause.map({0: "alive", 1: "stroke", 2: "death"}))
    options = {"event": "stroke", "censored": ["alive", "death"], "at": 3}
    result = calmatch.crude("d ~ 1", data).estimate("Surv(time, why)", **options)
    assert "\u201calive\u201d and \u201cdeath\u201d of why were all taken as censoring" in prose(
        result
    )
    assert "or an event taken as censoring" in result.report()


def test_imputed_values_are_counted_in_the_original_or_headed_as_a_lower_bound():
    data = people()[["d", "x1", "b"]]
    gaps = data.index < 40
    # The two imputations differ in only five of the forty gaps.
    first, second = data, data.assign(b=data.b.mask(data.index < 5, 1 - data.b))
    parts = [data.assign(b=data.b.mask(gaps)), first, second]
    stack = pd.concat([part.assign(**{".imp": k}) for k, part in enumerate(parts)])
    for given, count, is_bound in ((stack, "40", False), ([first, second], "5", True)):
        table = calmatch.weight("d ~ x1 + b", given).report().partition("Missing values")[2]
        assert row_of(table, "b") == [count]
        assert ("Values imputed, at least" in table) == is_bound


def test_a_model_says_how_many_rows_it_lost_to_gaps():
    data = people().assign(z=people().x1.mask(people().index < 7))
    fit = calmatch.crude("d ~ 1", data).regress("y ~ d + z", subset="b == 1", missing="drop")
    assert f"left out {data.b[:7].sum()} rows with missing values" in prose(fit)
    assert "The design's estimand" in prose(fit)


def test_the_first_page_names_a_restriction_and_a_subgroup_that_is_not_balanced():
    sample = calmatch.weight(MODEL, people())
    first_page = sample.subset("b == 1").estimate("y").report().partition("<h2")[0]
    assert "restricted to those with b = 1" in first_page
    treated = people().query("b == 1 and d == 1").x1
    gap = (treated.mean() - people().query("b == 1 and d == 0").x1.mean()) / treated.std()
    given = calmatch.weight("d ~ x1", people().assign(w=1.0), "ATT", given="w")
    page = given.estimate_many(["y"], by="b").report()
    assert row_of(page, "b = 1")[-1] == f"{abs(gap):.3f}"
    assert "the subgroup b = 1" in page.partition("<h2")[0]


def test_a_further_design_on_other_people_gives_its_size():
    data = people().assign(z=people().x2.mask(people().index < 7))
    main, other = (calmatch.weight(f, data, missing="drop") for f in ("d ~ x1 + z", "d ~ x1"))
    text = prose(calmatch.compare({"Main": main, "Without z": other}, "y"))
    assert f"It analysed {data.d.sum()} treated people and {(1 - data.d).sum()} controls" in text
