"""Files whose codes or dates look like numbers, and tables that come as a folder of parts."""

import warnings

import numpy as np
import pandas as pd
import pytest

import calmatch

ROWS = pd.DataFrame({"id": np.arange(36), "x": np.arange(36) / 4, "year": np.repeat([1, 2], 18)})


def read(path, text, **options):
    path.write_text(text)
    with warnings.catch_warnings(record=True, action="always") as said:
        return calmatch.read_table(path, **options), " ".join(str(w.message) for w in said)


@pytest.mark.parametrize("rows", [3, 30_000])
@pytest.mark.parametrize("pair", [("250.00", "250.0"), ("0123", "123"), ("1.10", "1.1")])
def test_codes_that_merge_as_numbers_warn_or_stay_apart(tmp_path, pair, rows):
    text = "id,code\n" + "".join(f"{k},{pair[k % 2]}\n" for k in range(rows))
    assert f"both {pair[0]} and {pair[1]}" in read(tmp_path / "a.csv", text)[1]
    table, said = read(tmp_path / "a.csv", text, text_columns=["code"])
    assert (set(table.code), said) == (set(pair), "")


def test_numbers_with_one_spelling_each_do_not_warn(tmp_path):
    assert read(tmp_path / "a.csv", "a,b,c\n01,2.50,7\n10,2.50,7.0\n01,3.00,8\n")[1] == ""


def test_a_last_row_of_never_is_no_total(tmp_path):
    table, said = read(tmp_path / "a.csv", ROWS.to_csv(index=False) + "inf,inf,2\n")
    assert (len(table), said) == (37, "")


@pytest.mark.parametrize(("digits", "order"), [("20201101", None), ("01112020", "dmy")])
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_dates_written_as_digits(tmp_path, digits, order, suffix):
    path = tmp_path / f"a{suffix}"
    table = pd.DataFrame({"id": [1, 2], "day": [digits, None]})
    table.to_parquet(path) if suffix == ".parquet" else table.to_csv(path, index=False)
    days = calmatch.read_table(path, date_columns=["day"], date_order=order).day
    assert (days[0], days.isna()[1]) == (pd.Timestamp(2020, 11, 1), True)


def test_a_folder_of_parts_is_one_table_in_their_order(tmp_path):
    for k in range(12):
        part = ROWS[3 * k : 3 * k + 3].reset_index(drop=True)
        part.assign(late=None if k == 0 else "yes").to_parquet(tmp_path / f"part-{k}.parquet")
    (tmp_path / "_SUCCESS").write_text("")
    table = calmatch.read_table(tmp_path)
    pd.testing.assert_frame_equal(table.drop(columns="late"), ROWS)
    assert table.late.count() == 33


def test_the_names_of_partitions_are_columns(tmp_path):
    ROWS.to_parquet(tmp_path / "data", partition_cols=["year"])
    pd.testing.assert_frame_equal(calmatch.read_table(tmp_path / "data"), ROWS, check_dtype=False)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("b.parquet", "differ in the columns 'x'"),
        ("b.csv", "holds 'b.csv'"),
        ("_delta_log", "Delta"),
    ],
)
def test_a_folder_of_more_than_one_table_is_refused(tmp_path, name, message):
    ROWS.to_parquet(tmp_path / "a.parquet")
    other = ROWS.drop(columns="x")
    (other.to_csv if name == "b.csv" else other.to_parquet)(tmp_path / name)
    with pytest.raises(calmatch.CalmatchError, match=message):
        calmatch.read_table(tmp_path)


def test_a_backslash_that_became_a_tab_is_named():
    with pytest.raises(calmatch.CalmatchError, match="backslash"):
        calmatch.read_table("data\trial.csv")
