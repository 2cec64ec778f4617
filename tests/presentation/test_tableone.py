"""Table 1 against the output of R's tableone."""

import json
from pathlib import Path

import pytest

import calmatch
from tests.support.data import QUITTING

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
