"""Table 1 against the output of R's tableone."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import calmatch
from tests.support.data import QUITTING, simulate

GOLDEN = json.loads((Path(__file__).parents[1] / "golden" / "tableone_nhefs.json").read_text())
CASES = {
    "before": ({}, True, "Before"),
    "matchit(caliper=0.2)": ({"caliper": 0.2}, True, "After"),
    "matchit(caliper=0.1, ratio=3), unweighted": ({"caliper": 0.1, "ratio": 3}, False, "After"),
    "matchit(caliper=0.1, ratio=3), weighted": ({"caliper": 0.1, "ratio": 3}, True, "After"),
}


@pytest.mark.parametrize("name", CASES)
def test_standardised_differences_and_tests(name, nhefs):
    design, weighted, stage = CASES[name]
    sample, wanted = calmatch.matchit(QUITTING, nhefs, **design), GOLDEN[name]
    columns = nhefs[list(wanted["smd"])].astype(
        dict.fromkeys(["sex", "education", "exercise"], "category")
    )
    for key, column in (("smd", "SMD"), ("p", "p"), ("p_if_median", "p")):
        median = list(wanted.get(key, ())) if key == "p_if_median" else []
        table = sample.table_one(
            columns, smd="pooled", tests=True, weighted=weighted, median=median
        )
        shown = table[f"{stage}: {column}"].rename(lambda label: label.split(",")[0])
        for variable, value in wanted.get(key, {}).items():
            assert shown[variable] == (f"{value:.3f}" if value >= 0.001 else "<0.001")


def test_a_survey_also_shows_its_unweighted_counts(nhefs):
    sample = calmatch.matchit(QUITTING, nhefs.assign(w=1000), survey=calmatch.Survey("w"))
    table = sample.table_one()[["Before: control", "After: control"]]
    assert list(table.loc["n"]) == ["1,163,000", "403,000"]
    assert list(table.loc["n, unweighted"]) == ["1,163", "403"]


def test_a_clustered_test_of_means_has_the_degrees_of_freedom_of_its_clusters():
    data = simulate(200).assign(ward=np.arange(200) % 5)
    table = calmatch.radius_match("d ~ x1", data, cluster="ward").table_one("k2", tests=True)
    arms = data.groupby("d").k2
    influence = (2 * data.d - 1) * (data.k2 - arms.transform("mean")) / arms.transform("size")
    error = np.sqrt(5 * influence.groupby(data.ward).sum().var())
    # As in svyttest(): the clusters, less one for the design and one for the contrast.
    wanted = 2 * stats.t.sf(abs(arms.mean().diff()[1]) / error, 5 - 2)
    assert table["Before: p"].iloc[1] == f"{wanted:.3f}"


def test_a_weighted_test_of_frequencies_is_that_of_repeated_rows():
    data = simulate(200)
    tables = [
        calmatch.weight("d ~ x1", own, **options).table_one("x2", tests=True)["After: p"].iloc[1]
        for own, options in (
            (data, {"weights": "count"}),
            (data.loc[data.index.repeat(data["count"])], {}),
        )
    ]
    assert tables[0] == tables[1]
