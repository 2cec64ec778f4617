"""Table 1: its cells, its tests, and the output of R's tableone."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from tests.support.data import QUITTING, simulate
from tests.support.reading import row_of

MODEL = "d ~ x1 + x2"


GOLDEN = json.loads((Path(__file__).parents[1] / "golden" / "tableone_nhefs.json").read_text())


CASES = {
    "before": ({}, True, "Before"),
    "matchit(caliper=0.2)": ({"caliper": 0.2}, True, "After"),
    "matchit(caliper=0.1, ratio=3), unweighted": ({"caliper": 0.1, "ratio": 3}, False, "After"),
    "matchit(caliper=0.1, ratio=3), weighted": ({"caliper": 0.1, "ratio": 3}, True, "After"),
}


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@pytest.fixture(scope="module")
def pairs(data):
    return calmatch.matchit(MODEL, data, caliper=0.2)


def test_table_one_refuses_a_column_that_one_arm_lacks(data):
    rows = data.assign(z=data.x1.where(data.d == 0))
    with pytest.raises(CalmatchError, match="'z' is missing in all matched rows of an arm"):
        calmatch.radius_match(MODEL, rows).table_one(["z"])


def test_medians_of_pairs_are_those_of_the_matched_rows(data, pairs):
    rows = pairs.matched_data()
    cell = pairs.table_one(["y"], median="y").iloc[-1, 4]
    numbers = [float(word.strip("[](),")) for word in cell.split() if word[-1] != "o"]
    assert numbers == pytest.approx(rows.y[rows.d == 0].quantile([0.5, 0.25, 0.75]), abs=0.051)


def test_table_one_cell_by_cell(cohort, tmp_path):
    sample = calmatch.matchit(QUITTING, cohort.assign(race=cohort.race.map({0: "a", 1: "b"})))
    table = sample.table_one(
        ["age", "sex", "race", "income"], median="age", path=tmp_path / "t.html"
    )
    page = (tmp_path / "t.html").read_text()
    headings = re.findall(r"<th[ >][^<]*?>([^<]*)</th>", page.partition("<tbody>")[0])
    assert headings == [
        "Before matching",
        "After matching",
        "Characteristic",
        *["Treated", "Control", "SMD"] * 2,
    ]
    for stage, rows in (("Before", cohort), ("After", cohort[sample.weights > 0])):
        treated, control = rows[rows.qsmk == 1], rows[rows.qsmk == 0]
        for name, arm in (("treated", treated), ("control", control)):
            counted = [arm.sex == 1, arm.race == 0, arm.race == 1, arm.income.isna()]
            sex, a, b, gaps = (f"{flags.sum():,} ({100 * flags.mean():.1f})" for flags in counted)
            age = "{:.1f} [{:.1f}, {:.1f}]".format(*arm.age.quantile([0.5, 0.25, 0.75]))
            income = f"{arm.income.mean():.1f} ({arm.income.std():.1f})"
            assert list(table[f"{stage}: {name}"]) == [
                f"{len(arm):,}",
                age,
                sex,
                "",
                a,
                b,
                income,
                gaps,
            ]
        smd = abs(treated.age.mean() - control.age.mean()) / cohort.age[cohort.qsmk == 1].std()
        assert table[f"{stage}: SMD"].iloc[1] == f"{smd:.3f}"
    cells = re.findall(r"<t[dh][^>]*>([^<]*)</t[dh]>", page.partition("<tbody>")[2])
    assert cells[7:14] == ["age, median [IQR]", *table.iloc[1]]
    assert "weighted" not in table.attrs["note"]
    assert "weighted" in calmatch.radius_match(QUITTING, cohort).table_one().attrs["note"]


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
        calmatch.weight("d ~ x1", rows, **options).table_one("x2", tests=True)["After: p"].iloc[1]
        for rows, options in (
            (data, {"weights": "count"}),
            (data.loc[data.index.repeat(data["count"])], {}),
        )
    ]
    assert tables[0] == tables[1]


def test_medians_are_weighted(data):
    sample = calmatch.weight(MODEL, data)
    controls = data[data.d == 0].assign(w=sample.weights).sort_values("x1")
    half = controls.x1[controls.w.cumsum() >= controls.w.sum() / 2].iloc[0]
    shown = float(sample.table_one("x1", median="x1")["After: control"].iloc[1].split()[0])
    assert shown == pytest.approx(half, abs=0.06)
    assert shown != pytest.approx(controls.x1.median(), abs=0.15)


def test_a_factor_of_numbers_has_a_median_and_one_of_words_keeps_its_counts(data):
    sample = calmatch.weight(
        "d ~ factor(site) + kind", data.assign(kind=np.where(data.b, "u", "v"))
    )
    table = sample.table_one(median=["site", "kind"])
    quartiles = data.site[data.d == 1].quantile([0.5, 0.25, 0.75])
    assert table.iloc[1, 0] == "{:.1f} [{:.1f}, {:.1f}]".format(*quartiles)
    assert list(table.index[2:]) == ["kind, n (%)", "  u", "  v"]
    assert "kind is given by counts" in table.attrs["note"]


def test_fishers_test_and_chi_squared_without_yatess_correction(data, pairs):
    marked = (data.y > 0) & (data.index % 9 == 0)
    counts, columns = pd.crosstab(data.d, marked), data[["x1"]].assign(b=marked * 1)[["b", "x1"]]
    for options, expected, said in (
        ({"exact": "b"}, stats.fisher_exact(counts), "Fisher's exact test for b"),
        ({"exact": True}, stats.fisher_exact(counts), "Fisher's exact test for counts"),
        ({"correct": False}, stats.chi2_contingency(counts, correction=False), "without Yates"),
        ({}, stats.chi2_contingency(counts), "with Yates"),
    ):
        table = pairs.table_one(columns, tests=True, **options)
        assert table["Before: p"].iloc[1] == f"{expected.pvalue:.3f}"
        assert said in table.attrs["note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exact": True}, "Pass tests=True"),
        ({"exact": "x1", "tests": True}, "shown as a number"),
        ({"exact": "z", "tests": True}, "exact names 'z'"),
        ({"median": "z"}, "median names 'z'"),
    ],
)
def test_options_that_name_the_wrong_thing(pairs, options, message):
    with pytest.raises(CalmatchError, match=message):
        pairs.table_one(**options)


def test_the_report_shows_the_columns_behind_the_terms_and_people_beside_weighted_shares(data):
    sample = calmatch.weight("d ~ log1p(count) + b", data)
    first = sample.report().partition("Table 1")[2].partition("</table>")[0]
    controls = data[data.d == 0]
    share = np.average(controls.b, weights=sample.weights[data.d == 0])
    assert "log" not in first
    assert row_of(first, "count, mean (SD)")[1].startswith(f"{controls['count'].mean():.2f} (")
    assert row_of(first, "n")[4] == str(len(controls))
    assert row_of(first, "b, n (%)")[4] == f"{controls.b.sum()} ({100 * share:.1f})"
    assert "log1p(count), mean (SD)" in sample.table_one().index
