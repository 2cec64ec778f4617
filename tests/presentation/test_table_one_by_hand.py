"""Whole rows of Table 1 for ten people, and for forty with small counts hidden."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._presentation.table_one import _decimals
from calmatch._presentation.table_one_columns import columns_behind_terms
from tests.presentation import tiny

SMD = "SMD: absolute standardised mean difference, in units of the "


def rows(table):
    return [" | ".join([label, *cells]) for label, *cells in table.itertuples()]


def test_pairs():
    gaps = [np.nan, 2, 4, 6, 1, 3, 5, 7, np.nan, np.nan]
    table = tiny.pairs(z=gaps).table_one(["y", "e", "x", "z"], median="x")
    # The treated's SDs are the units: 2.58 for y, 0.5 for e, 1.29 for x and 2 for z.
    assert rows(table) == [
        "n | 4 | 6 |  | 4 | 4 | ",
        "y, mean (SD) | 6.0 (2.6) | 4.0 (2.6) | 0.775 | 6.0 (2.6) | 3.0 (2.2) | 1.162",
        "e, n (%) | 3 (75.0) | 2 (33.3) | 0.962 | 3 (75.0) | 1 (25.0) | 1.155",
        "x, median [IQR] | 2.5 [1.8, 3.2] | 3.5 [2.2, 4.8] | 1.162 | 2.5 [1.8, 3.2] "
        "| 2.5 [1.8, 3.2] | 0.000",
        "z, mean (SD) | 4.0 (2.0) | 4.0 (2.6) | 0.000 | 4.0 (2.0) | 4.0 (2.6) | 0.000",
        "  missing, n (%) | 1 (25.0) | 2 (33.3) | 0.192 | 1 (25.0) | 0 (0.0) | 0.577",
    ]
    assert table.attrs["note"].startswith(SMD)
    assert table.attrs["note"].count(".") == 1


def test_weights_are_summed_unless_they_are_set_aside():
    sample = tiny.weighted()
    table = sample.table_one("e")
    assert list(table["After: control"]) == ["8", "3 (37.5)"]
    assert table.attrs["note"].endswith(". Counts, means and quantiles are weighted.")
    table = sample.table_one("e", weighted=False, smd="pooled", tests=True)
    assert list(table["After: control"]) == ["6", "2 (33.3)"]
    assert table.attrs["note"] == (
        f"{SMD}root mean of the two arms' variances in the sample shown; a factor has one for all "
        "its levels. No weights are used. Tests: t, Kruskal-Wallis for medians, and chi-squared, "
        "with Yates's correction for two levels."
    )
    assert sample.table_one("e", tests=True).attrs["note"].endswith("their design-based forms.")


def test_frequencies_give_the_quartiles_of_repeated_rows():
    sample = calmatch.weight("d ~ 1", tiny.people(one=1.0), given="one", weights="w")
    # The controls are 10, 10, 20, 20, 30, 40, 50 and 90.
    table = sample.table_one(pd.DataFrame({"z": tiny.people().x * 10}), median="z")
    assert list(table.iloc[1, [1, 4]]) == ["25.0 [17.5, 42.5]"] * 2
    assert list(table.index) == ["n", "z, median [IQR]"]


def test_dates_and_labelled_numbers():
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(tiny.people().y, "D")
    table = tiny.crude(day=day).table_one(["day", "g"], labels={"g": {0: "Men", 1: "Women"}})
    assert list(table.iloc[:, 0].items())[1:] == [
        ("day, mean (SD)", "2020-01-07 (2.6 days)"),
        ("g, n (%)", ""),
        ("  Men", "2 (50.0)"),
        ("  Women", "2 (50.0)"),
    ]


@pytest.mark.parametrize(
    ("spread", "decimals"), [(250, 1), (1, 1), (0.99, 2), (0.05, 3), (1e-9, 6), (0, 1), (np.nan, 1)]
)
def test_a_spread_is_shown_to_two_digits(spread, decimals):
    assert _decimals(spread) == decimals


@pytest.mark.parametrize(
    ("term", "values", "shown"),
    [
        ("log(z)", np.arange(1.0, 43), "z"),
        ("pmin(z, 5)", np.r_[np.inf, np.arange(41)], "pmin(z, 5)"),
        ("is.na(z)", np.where((np.arange(42) < 21) | (np.arange(42) == 30), np.nan, 1), "is.na(z)"),
        ("is.na(z)", np.where((np.arange(42) > 20) | (np.arange(42) == 3), np.nan, 1), "is.na(z)"),
        ('I(z == "0")', (np.arange(42) % 20).astype(str), "z"),
        ('I(z == "0")', (np.arange(42) % 21).astype(str), 'I(z == "0")'),
    ],
)
def test_a_term_gives_way_to_its_column_if_that_can_be_described(term, values, shown):
    data = pd.DataFrame({"d": np.arange(42) < 21, "z": values})
    cohort = calmatch.crude(f"d ~ {term}", data)._record.study.cohort
    assert [column.name for column in columns_behind_terms(cohort)] == [shown]
    assert columns_behind_terms(cohort, also=[term])[-1].name == term


def hidden(values, treated=20, **options):
    """Return the columns before any design, under a least count of 5."""
    data = pd.DataFrame({"d": np.arange(len(values)) < treated, "z": values})
    table = calmatch.crude("d ~ 1", data).table_one("z", min_count=5, **options)
    return rows(table.iloc[:, : table.shape[1] // 2])


def test_a_small_count_is_hidden_with_its_comparisons_and_its_neighbour():
    assert hidden([1] * 4 + [0] * 26 + [1] * 10, tests=True)[1:] == [
        "z, n (%) | <5 | 10 (50.0) | hidden | hidden"
    ]
    assert hidden([1] * 5 + [0] * 25 + [1] * 10)[1].startswith(
        "z, n (%) | 5 (25.0) | 10 (50.0) | 0."
    )


def test_a_small_level_takes_the_next_smallest_with_it():
    levels = list("a" * 11 + "b" * 7 + "c" * 2 + "a" * 8 + "b" * 6 + "c" * 6)
    table = hidden(levels, smd="pooled")
    assert table[1:] == [
        "z, n (%) |  |  | hidden",
        "  a | 11 (55.0) | 8 (40.0) | ",
        "  b | hidden | 6 (30.0) | ",
        "  c | <5 | 6 (30.0) | ",
    ]


def test_a_small_arm_has_no_size_and_no_mean():
    assert hidden(np.arange(12.0), treated=3) == [
        "n | <5 | 9 | ",
        "z, mean (SD) | hidden | 7.0 (2.7) | hidden",
    ]


def test_a_few_gaps_leave_a_mean_and_a_few_values_do_not():
    values = np.r_[np.nan, np.arange(19), np.arange(20)]
    mean, gaps = hidden(values)[1:]
    assert mean.startswith("z, mean (SD) | 9.0 (5.6) | 9.5 (5.9) | 0.0")
    assert gaps == "  missing, n (%) | <5 | 0 (0.0) | hidden"
    values[:17] = np.nan
    assert hidden(values)[1] == "z, mean (SD) | hidden | 9.5 (5.9) | hidden"
