"""Who was included."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calmatch
from tests.support.data import QUITTING, roll_out, simulate
from tests.support.reading import row_of

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def axes():
    return Figure().subplots()


def test_risk_sets_name_their_estimand_and_count_people_not_intervals():
    intervals = pd.DataFrame(
        {
            "who": [1, 1, 2, 3, 4, 4, 4],
            "entry": [0, 3, 0, 0, 0, 2, 5],
            "exit": [3, 9, 9, 9, 2, 5, 9],
            "began": [2, 2, *[np.nan] * 5],
            "ward": [1, 1, 1, 1, *[np.nan] * 3],
        }
    )
    sample = calmatch.risk_set_match(
        "began ~ 1", intervals, id="who", exact="ward", missing="drop", seed=1
    )
    assert sample.estimand == "ATT"
    assert list(sample.flow().iloc[:2, -1]) == ["4", "1"]


def test_a_table_shows_the_matching_that_its_outcome_was_estimated_on(data):
    gaps = data.assign(y=data.y.where(np.arange(400) >= 40))
    table = calmatch.radius_match(MODEL, gaps).estimate_many(["y"], missing="drop")
    alone = calmatch.radius_match(MODEL, data[40:])
    assert table.flow().iloc[-1, -1] == str((alone.weights > 0).sum())


def test_a_nearest_result_reports_its_own_numbers(sim):
    result = calmatch.Match(sim.y, sim.d, sim.p, caliper=0.01)
    paired = len(set(result.index_treated))
    assert result.tidy().n_unmatched[0] == sim.d.sum() - paired
    assert row_of(result.report(), "Matched")[:2] == [
        str(paired),
        str(len(set(result.index_control))),
    ]


def test_the_flow_counts_gaps_by_arm(cohort):
    data = cohort.assign(qsmk=cohort.qsmk.mask(cohort.index < 4))
    sample = calmatch.matchit(QUITTING + " + income", data, missing="drop")
    gaps, table = data.qsmk[data.income.isna()], sample.flow()
    assert list(table.columns) == ["Treated", "Control", "Arm unknown", "Total"]
    assert list(table.iloc[0]) == [
        f"{n:,}" for n in ((data.qsmk == 1).sum(), (data.qsmk == 0).sum(), 4, len(data))
    ]
    assert list(table.loc["  Missing qsmk, income"][:3]) == [
        str(n) for n in ((gaps == 1).sum(), (gaps == 0).sum(), 4)
    ]
    texts = [text.get_text() for text in sample.plot_flow(axes()).texts if text.get_text()]
    assert texts[-1].split() == [
        "Matched",
        "Treated:",
        f"{table.iloc[-1, 0]};",
        "Control:",
        table.iloc[-1, 1],
    ]


def test_the_flow_of_risk_sets():
    sample = calmatch.risk_set_match("began ~ x1", roll_out(), ratio=1)
    people, table = sample.matched_data().drop_duplicates("person"), sample.flow()
    assert list(table.loc["People in the matched sets"][:2]) == [
        str(people.began.count()),
        str(people.began.isna().sum()),
    ]
    assert table.loc["  In no set", "Total"] == str(300 - len(people))


def test_a_subset_of_risk_sets_counts_its_own_people():
    part = calmatch.risk_set_match("began ~ x1", roll_out(), ratio=1, seed=1).subset("band == 1")
    entries, table = part.matched_data(), part.flow()
    assert table.loc["In the subset", "Total"] == str(entries.id.nunique())
    assert table.iloc[-1, -1] == str(len(entries))


def test_rows_with_frequencies_are_tied_to_their_people(data):
    page = calmatch.weight(MODEL, data, weights="count").report()
    people = [str(data["count"][data.d == k].sum()) for k in (1, 0)]
    assert row_of(page, "People whom the analysed rows stand for")[:2] == people
    assert row_of(page, "n")[3:5] == people
    assert "Those rows stand for {} and {} people.".format(*people) in page
