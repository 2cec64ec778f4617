"""What became of each row, and the flow from all rows to the analysed, counted by hand."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._pipeline import exclusions
from calmatch._pipeline.exclusions import Ineligible, whole_flow
from calmatch._pipeline.flow import flow
from tests.rows.cohorts import rollout

# Rows 0 to 2 pair with 5 to 7. Row 3 is too far from any control, and 4, 10 and 11 have gaps.
DATA = pd.DataFrame({
    "d": [1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, np.nan],
    "x": [1, 2, 3, 9, np.nan, 1.1, 2.1, 3.1, 5, 6, np.nan, 4],
    "y": [1, 2, np.nan, 4, 5, 6, 7, 9, 8, 1, 2, 3],
})  # fmt: skip


def paired(data=DATA):
    options = {"distance": "euclidean", "caliper": {"x": 0.5}, "std_caliper": False}
    return calmatch.matchit("d ~ x", data, missing="drop", **options)


def counts(*samples, ineligible=()):
    stages = whole_flow([sample._record.study for sample in samples], ineligible).stages
    lines = [counted for stage in stages for counted in (*stage.exclusions, stage.total)]
    return [(line.label, *(arm.value for arm in line.arms)) for line in lines]


def test_each_rows_fate_and_each_steps_count():
    sample = paired()
    fates = "matched matched matched unmatched excluded matched matched matched"
    assert sample.status.tolist() == [*fates.split(), *["not needed"] * 2, *["excluded"] * 2]
    assert "no counterpart" not in sample.status.cat.categories
    assert flow(sample._record.study) == [
        ("Complete rows", 4, 5),
        ("Without a match", 1, 0),
        ("Not used as a match", 0, 2),
        ("Matched", 3, 3),
    ]
    subset = sample.subset("x < 3")
    assert flow(subset._record.study)[-1] == ("In the subset", 2, 2)
    assert subset.status.index[subset.status == "outside the subset"].tolist() == [2, 7]
    assert "outside the subset" not in sample.subset("x > 0").status.cat.categories


def test_the_flow_works_back_through_the_gaps_and_the_criteria():
    lines = counts(paired(), ineligible=[Ineligible("Adults", pd.Series([1, 0, 0, np.nan, 7]))])
    assert [line[1:] for line in lines[:5]] == [
        (6, 8, 3),
        (1, 2, 2),
        (5, 6, 1),
        (1, 1, 1),
        (4, 5, 0),
    ]
    assert [lines[k][0] for k in (0, 1, 2, 4)] == [
        "All rows",
        "Excluded",
        "Adults",
        "Complete rows",
    ]
    assert lines[3][0].startswith("Missing ")
    assert "weight" not in lines[3][0]
    lacking = exclusions.missing_values(paired()._record.study)
    assert {name: count.value for name, count in lacking.items()} == {"d": 1, "x": 2}


def test_a_total_is_not_repeated_where_nobody_was_dropped():
    sample = paired(DATA.dropna(subset=["d", "x"]))
    assert [line[0] for line in counts(sample)][:2] == ["Rows", "Without a match"]
    lines = counts(sample, ineligible=[Ineligible("Adults", pd.Series([1.0]))])
    assert [line[0] for line in lines][:4] == ["All rows", "Excluded", "Adults", "Without a match"]


def test_a_subset_and_its_missing_outcomes_are_counted_apart():
    result = paired().subset("x > 1.5").estimate("y", missing="drop", check_model=False)
    lines = counts(result._matched_sample)
    assert [line[1:3] for line in lines[-3:]] == [(1, 1), (1, 0), (1, 2)]
    assert (lines[-3][0], lines[-1][0]) == (
        "Outside the subset",
        "In the subset, with a known outcome",
    )
    assert exclusions.missing_values(result._record.sample.study)["y"].value == 1


def test_an_exclusion_that_one_imputation_lacks_counts_as_nobody_there():
    lines = counts(paired(), paired(DATA.replace({"x": {9: 6.1}})))
    assert ("Without a match", 0.5, 0, 0) in lines
    assert lines[-1] == ("Matched", 3.5, 3.5, 0)


def test_rows_of_weight_0_are_named_and_frequencies_are_counted_apart():
    data = DATA.dropna(subset=["d", "x"]).assign(w=[0, 1, 2, 3, 1, 1, 4, 0, 1])
    sample = calmatch.weight("d ~ x", data, "ATE", weights="w")
    assert counts(sample)[1] == ("A weight of 0", 1, 1, 0)
    assert counts(sample)[-1][1:] == (3, 4, 0)
    people = exclusions.people_behind_rows([sample._record.study])
    assert [arm.value for arm in people.arms] == [6, 7, 0]


@pytest.fixture(scope="module")
def over_time():
    return calmatch.risk_set_match("vax ~ age", rollout(80), id="pid", ratio=1, caliper=0.1, seed=1)


def test_people_over_time_are_counted_by_whether_they_ever_started(over_time):
    data, rows = rollout(80), over_time.matched_data()
    starters, everyone = set(data.pid[data.vax.notna()]), set(data.pid)
    matched, served = (set(rows.person[rows.treated == k]) for k in (1, 0))

    def by_arm(people):
        return len(people & starters), len(people - starters)

    assert [step[1:] for step in flow(over_time._record.study)] == [
        by_arm(everyone),
        by_arm(starters - matched),
        by_arm(served - starters),
        by_arm(served & starters),
        (rows.treated.sum(), (1 - rows.treated).sum()),
    ]
    used, old = matched | served, set(data.pid[data.age > 70])
    groups = everyone, everyone - used, used, used - old, used & old
    assert [line[1:3] for line in counts(over_time.subset("age > 70"))] == list(map(by_arm, groups))


def test_balance_by_period_is_standardised_by_the_overall_sd(over_time):
    table, rows = over_time.balance(periods=2).xs("age", level=1), over_time.matched_data()
    assert table.starters.sum() == rows.treated.sum()
    last_of_first = np.sort(rows.time_zero[rows.treated == 1])[table.starters.iloc[0] - 1]
    means = rows.groupby([rows.time_zero > last_of_first, "treated"]).age.mean().unstack()
    scale = over_time.balance().smd_denominator["age"]
    np.testing.assert_allclose(table.smd_after, (means[1] - means[0]) / scale)
    gaps = table.mean_treated_before - table.mean_control_before
    np.testing.assert_allclose(table.smd_before, gaps / scale)
