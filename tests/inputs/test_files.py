import gzip
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError, DataWarning, read_table
from calmatch._inputs import limits

FILES = Path(__file__).parents[1] / "files"
STUDY = pd.read_csv(FILES / "write_csv.csv", index_col=0).reset_index(drop=True)
TEXT = "d,y,town\n1,1.5,Århus\n0,-2.25,Köln\n1,1234.5,Århus\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="study.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return read


def _plain(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.parametrize(
    "name", sorted({p.name for p in FILES.iterdir()} - {"make.R", "two.RData", "odd"})
)
def test_every_format_that_r_wrote_gives_the_same_table_and_estimate(name):
    table = read_table(FILES / name)
    for column in ("y", "age", "smoker", "note"):
        assert _plain(table[column]) == _plain(STUDY[column])
    if name.endswith((".rds", ".RData", ".dta", ".sav")):
        assert list(table.smoker.cat.categories) == ["never", "former", "current"]
    fits = [calmatch.estimate("d ~ age + smoker", t, "y", missing="drop") for t in (table, STUDY)]
    assert fits[0].estimate == pytest.approx(fits[1].estimate, rel=1e-9)


def test_parquet_and_excel(tmp_path):
    STUDY.astype({"smoker": "category"}).to_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet").smoker.dtype == "category"
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        STUDY.to_excel(book, sheet_name="data", index=False, startrow=2)
        book.sheets["data"]["A1"] = "Our study"
        STUDY.head(2).to_excel(book, sheet_name="extract")
    with pytest.raises(CalmatchError, match=r"'data', 'extract'.*--table"):
        read_table(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="Our study"):
        sheet = read_table(tmp_path / "a.xlsx", table="data")
    for table in (sheet, read_table(tmp_path / "a.parquet")):
        assert {c: _plain(table[c]) for c in table} == {c: _plain(STUDY[c]) for c in STUDY}


def test_rdata_with_several_frames_needs_a_choice():
    with pytest.raises(CalmatchError, match="--table"):
        read_table(FILES / "two.RData")
    assert list(read_table(FILES / "two.RData", table="other").a) == [1, 2, 3]


def test_partly_labelled_numbers_stay_numbers_with_a_warning(tmp_path):
    pd.DataFrame({"age": [30, 99, 41]}).to_stata(
        tmp_path / "a.dta", write_index=False, value_labels={"age": {99: "refused"}}
    )
    with pytest.warns(DataWarning, match="99 = refused"):
        assert _plain(read_table(tmp_path / "a.dta").age) == [30, 99, 41]
    for code in ("99", "99.0", 99, "refused"):
        assert _plain(read_table(tmp_path / "a.dta", na_values=[code]).age) == [30, None, 41]


def _zipped(text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr("a.csv", text)
    return archive.getvalue()


SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without bom": TEXT.encode("utf-16-be"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": _zipped(TEXT),
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "aligned": TEXT.replace(",", "    "),
    "semicolons": TEXT.replace(",", ";").replace(".", ","),
    "grouped": TEXT.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted thousands": TEXT.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "title": "Our study\n\n" + TEXT,
    "title with a comma": "Our study, final\n" + TEXT,
    "padded title and note": "Our study,,\n" + TEXT + ",,\nSource: registry,,\n",
    "empty rows": TEXT.replace("\n", "\n\n,,\n"),
    "spaces": TEXT.replace(",", " , ").replace("\n", " \n"),
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "trailing delimiter on rows only": TEXT.replace("\n", ",\n").replace("town,", "town"),
    "typeset minus": TEXT.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_alike_however_it_was_saved(read, form):
    expected = {"d": [1, 0, 1], "y": [1.5, -2.25, 1234.5], "town": ["Århus", "Köln", "Århus"]}
    assert read(SAVED[form]).to_dict("list") == expected


def test_missing_codes_and_truth_values(read):
    table = read("a,b,c,d\n1,None,TRUE,Yes\n.,NA,false,yes\n.a,x,,NO\n4,x,True,\n")
    assert _plain(table.a) == [1, None, None, 4]
    assert _plain(table.b) == ["None", None, "x", "x"]
    assert _plain(table.c) == [True, False, None, True]
    assert _plain(table.d) == ["Yes", "Yes", "NO", None]


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (
            "a,b\n1,2\n3,high\n5,6\n",
            "Line 3 has 'high' in the number column 'b'",
            {"na_values": "high"},
            [2, None, 6],
        ),
        ("a,b\n1,2\n3,4a\n5,6\n", "--text-columns", {"text_columns": ["b"]}, ["2", "4a", "6"]),
        (
            "a;b\n1;1.234\n2;5.678\n",
            "Line 2 has '1.234'.*--decimal",
            {"decimal": ","},
            [1234, 5678],
        ),
        ('a,b\n1,"1,234"\n2,5\n', "--decimal", {"decimal": "."}, [1234, 5]),
        ("1,2\n3,4\na,b\n5,6\n", "Line 1 holds numbers", {"header_row": 3}, [6]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, text, message, options, expected):
    with pytest.raises(CalmatchError, match=message):
        read(text)
    assert _plain(read(text, **options).b) == expected


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "no table"),
        ("a,b\n", "a.csv", "no rows"),
        ("id,t,y\n1,0,5,\n2,1,6,late\n", "a.csv", "Line 3 has 4 cell"),
        ('{"a": 1, "b": 2}\n{"a": 3, "b": 4}\n', "a.jsonl", "It is JSON"),
        ('a,b\n1,x\n2,"y\n3,z\n', "a.csv", "Line 3 opens a quote"),
        ("a,b\n" + "1,2\n" * 300 + "3\n4,5\n", "a.csv", "Line 302 has 1 cell"),
        ("a,b\n" + "1,2\n" * 300 + "\n3,x\n", "a.csv", "Line 303 has 'x'"),
        pytest.param(",".join(["a"] * 500_000), "a.csv", "500,000 columns", id="wide"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "a.csv", "Line 3 has 2 cell"),
        ("a,b,c\n1,2,3\n4,5,6,7\n6,7,8\n", "a.csv", "Line 3 has 4 cell"),
        ('a,b,c\n1,2,x\n1,2,x\n4,5,"y\n6,7,z\n8,9,z"\n', "a.csv", "Line 4 opens a quote"),
        ("a;b\n1;1,5\n2;2,5\n3;2.5\n", "a.csv", "Line 4 has '2.5'"),
        ("a,b\n1,5%\n2,7\n", "a.csv", "without %"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "a.csv.gz", "damaged"),
        (bytes(range(256)), "a.bin", "not text"),
        ("rubbish", "a.dta", "damaged"),
        ("rubbish", "a.rds", "damaged"),
    ],
)
def test_a_broken_file_is_refused(read, content, name, message):
    with pytest.raises(CalmatchError, match=message):
        read(content, name)


def test_a_guessed_code_page_is_reported_and_can_be_set(read):
    content = "a,b\n1,Łódź\n".encode("cp1250")
    with pytest.warns(DataWarning, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1250").b[0] == "Łódź"


@pytest.mark.parametrize("pack", [lambda text: gzip.compress(text.encode()), _zipped])
def test_a_file_that_unpacks_too_far_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "SMALL_BYTES", 1000)
    with pytest.raises(CalmatchError, match="unpacks to over"):
        read(pack("a,b\n" + "0,0\n" * 2_000_000))


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_ROWS", 10)
    with pytest.raises(CalmatchError, match="limits are 10 rows"):
        read("a,b\n" + "0,0\n" * 5000)
    with pytest.raises(CalmatchError, match="limits are 10 rows"):
        read_table(FILES / "study.sav")


def test_an_option_that_cannot_apply_and_a_missing_extra_are_named(monkeypatch):
    with pytest.raises(CalmatchError, match="'decimal' cannot apply"):
        read_table(FILES / "study.dta", decimal=",")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(calmatch.MissingExtraError, match=r"calmatch\[io\]"):
        read_table(FILES / "study.dta")


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", "\t.", "\t,"]),
)
def test_numbers_survive_a_round_trip(tmp_path, values, marks):
    pd.DataFrame({"a": 0.5, "b": values}).to_csv(tmp_path / "a.csv", sep=marks[0], decimal=marks[1])
    np.testing.assert_array_equal(read_table(tmp_path / "a.csv").b, values)
