"""R's imputations, lists and compact vectors, and files that unpack to far too much."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

import calmatch
from calmatch import CalmatchError, DataWarning

ODD = Path(__file__).parents[1] / "files" / "odd"


@pytest.mark.parametrize(
    ("file", "table"),
    [
        ("bound.rds", 2),
        ("list.rds", 2),
        ("lists.RData", "completed.2"),
        ("lists.RData", "named.late"),
    ],
)
def test_an_imputation_is_the_one_that_mice_completes(file, table):
    found, wanted = calmatch.read_table(ODD / file, table=table), pd.read_csv(ODD / "bound_2.csv")
    np.testing.assert_array_equal(found.to_numpy(float), wanted.to_numpy(float))


def test_a_list_asks_which_frame():
    with pytest.raises(CalmatchError, match="data frames are '1', '2'"):
        calmatch.read_table(ODD / "list.rds")


def test_strings_read_together_are_those_read_singly():
    words = ["", None, "a", "123456789", "Köln", "x" * 265, "Å"]
    data = calmatch.read_table(ODD / "words.rds").astype(object)
    data = data.where(data.notna(), None)
    assert (list(data.mixed), list(data.plain)) == (words * 50, words[:5] * 70)
    assert list(data.n) == list(range(1, 351))


def test_a_stored_surv_column_is_an_outcome():
    data = calmatch.read_table(ODD / "surv.rds")
    stored = calmatch.estimate("d ~ .", data, "y")
    written = calmatch.estimate("d ~ x", data, 'Surv(y.time, y.status, type = "right")')
    assert stored.conf_int() == written.conf_int()


def test_compact_sequences_are_refused_before_they_are_built():
    with pytest.raises(CalmatchError, match="unpacks to over 64 MiB"):
        calmatch.read_table(ODD / "sequences.rds")


def test_a_large_object_beside_the_frame_stops_nothing():
    assert calmatch.read_table(ODD / "large.RData").shape == (30, 3)


@pytest.mark.parametrize("write", [feather.write_feather, parquet.write_table])
def test_arrow_files_of_zeros_are_refused_before_they_are_unpacked(tmp_path, write):
    zeros = pa.array(np.zeros(1_000_000))
    write(pa.table({f"z{k}": zeros for k in range(12)}), tmp_path / "zeros", compression="zstd")
    with pytest.raises(CalmatchError, match="500 times its size"):
        calmatch.read_table(tmp_path / "zeros")


def test_polars_own_feather_file(tmp_path):
    frame = pl.DataFrame({"g": ["a", None], "k": pl.Series(["x", "y"], dtype=pl.Categorical)})
    frame.write_ipc(tmp_path / "study.feather")
    data = calmatch.read_table(tmp_path / "study.feather")
    assert (data.g[0], list(data.g.isna()), list(data.k)) == ("a", [False, True], ["x", "y"])


@pytest.mark.parametrize("label", ["Total", "Grand total:", ""])
def test_a_row_of_totals_is_no_person(tmp_path, sim, label):
    rows = sim[["d", "count", "event"]].assign(name="someone")[["name", "d", "count", "event"]]
    whole = pd.concat([rows, rows.sum().to_frame().T.assign(name=label or None)], ignore_index=True)
    whole.to_csv(tmp_path / "study.csv", index=False)
    with pytest.warns(DataWarning, match="Skipped"):
        assert len(calmatch.read_table(tmp_path / "study.csv")) == len(sim)
    with pytest.raises(CalmatchError, match=r"last row \(row 300\) holds the totals of 'd'"):
        calmatch.estimate("d ~ count", whole, "event")


def test_total_is_a_label_if_other_rows_have_it(tmp_path):
    (tmp_path / "hips.csv").write_text("kind,age\nTotal,70\nPartial,60\nTotal,65\n")
    assert list(calmatch.read_table(tmp_path / "hips.csv").age) == [70, 60, 65]


def test_a_workbook_with_one_of_excels_newer_errors(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, "#SPILL!"]):
        book.active.append(row)
    book.active["B3"].data_type = "e"
    book.save(tmp_path / "study.xlsx")
    assert calmatch.read_table(tmp_path / "study.xlsx").b.isna().tolist() == [False, True]


def test_a_readers_panic_is_an_error_like_any_other(tmp_path, monkeypatch):
    def panic(*arguments):
        raise type("PanicException", (BaseException,), {})("out of bounds")

    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "study.xlsx")
    monkeypatch.setattr("calmatch._inputs.files.read.read_workbook", panic)
    with pytest.raises(CalmatchError, match=r"looks damaged \(out of bounds\)"):
        calmatch.read_table(tmp_path / "study.xlsx")


def test_difftime_keeps_its_unit_and_says_so():
    sample = calmatch.crude("d ~ 1", calmatch.read_table(ODD / "durations.rds"))
    # The controls end after 0.25, 3 and 10 days, and the treated after 400, 2 and 500.
    with pytest.warns(DataWarning, match="'hours' is a duration that R holds in hours"):
        assert sample.estimate("Surv(hours)", at=60).estimate == pytest.approx(0)
    in_days = sample.estimate('Surv(as.numeric(hours, units = "days"))', at=5)
    assert in_days.estimate == pytest.approx(1 / 3 - 2 / 3)


def test_difftimes_of_two_units_share_no_clock():
    data = calmatch.read_table(ODD / "durations.rds").assign(died=1, pid=range(6))
    sample, mixed = calmatch.crude("d ~ 1", data), r"counts in \w+, but '\w+' in"
    history = calmatch.History(data[["pid", "weeks", "d"]], "pid", "weeks")
    for outcome, options in (
        ("Surv(pmin(days, weeks), died)", {}),
        ("Surv(weeks, hours, died)", {}),
        ("Surv(days, died)", {"deviation": "weeks"}),
        ("Surv(days, died)", {"history": history}),
    ):
        with pytest.raises(CalmatchError, match=mixed):
            sample.estimate(outcome, **options)
    with pytest.raises(CalmatchError, match=mixed):
        calmatch.risk_set_match("days ~ d", data, ("weeks", "hours"))
