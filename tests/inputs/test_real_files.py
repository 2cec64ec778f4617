"""Files as other programs and people save them."""

import bz2
import datetime
import pickle
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from calmatch import CalmatchError, DataWarning, read_table
from calmatch._inputs.files import parse, text
from calmatch._inputs.files import read as reading
from calmatch._inputs.files.settings import Settings
from tests.inputs.test_files import FILES, STUDY, _plain, read  # noqa: F401

ODD = FILES / "odd"


@pytest.mark.parametrize("name", ["odd.rds", "odd_ascii.rds", "beside.RData"])
def test_awkward_r_columns_have_rs_values(name):
    with pytest.warns(DataWarning, match="Windows-1252"):
        table = read_table(ODD / name)
    expected = {
        "scaled": [1, 0.25, 1.5, 0.5],
        "surv.status": [1, 1, 1, 0],
        "with_na": ["b", "a", "a", "<NA>"],
        "code": ["female", "male", "male", "female"],
        "dose": [None, "none", "high", "low"],
        "seen": [*map(pd.Timestamp, ["2021-01-01", "2020-01-02 03:04:05", "2022-06-01"]), None],
        "town": ["Århus", "Köln", "€", None],
        "digits": ["3", "1", "4", "2"],
        "flag": [False, True, True, None],
        "running": [None, 4.5, 5.5, 6],
        "twice...18": [1, 2, 3, 4],
        "twice...19": [5, 6, 7, 8],
    }
    assert {column: _plain(table[column]) for column in expected} == expected
    assert list(table.born.dt.year[:3]) == [9999, 1970, 1600]
    assert list(table.index) == [3, 1, 4, 2]
    if "ascii" not in name:
        assert _plain(table.big) == [1, 2**53 + 1, 2, None]


def test_a_mids_object_gives_its_completed_data_sets():
    with pytest.raises(CalmatchError, match=r"imputed data sets are '1', '2'.*--table"):
        read_table(ODD / "imputed.rds")
    table = read_table(ODD / "imputed.rds", table=2)
    assert table.to_dict("list") == pd.read_csv(ODD / "imputed_2.csv").to_dict("list")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('id,sg,visits\n1,1.025,"1,2"\n', {}, {"sg": [1.025], "visits": ["1,2"]}),
        ('a,b\n1.5,"1,2,3"\n2.5,4\n', {}, {"b": ["1,2,3", "4"]}),
        ('a,b\n1,"1,5"\n2,"2,25"\n', {}, {"b": [1.5, 2.25]}),
        ("a,b\n-99.0,1\n2.5,-99\n", {"na_values": ["-99"]}, {"a": [None, 2.5], "b": [1, None]}),
        (
            "a;b\n-99,0;$1\n2,5;$-99\n".replace("$-", "-$"),
            {"na_values": [-99]},
            {"a": [None, 2.5], "b": [1, None]},
        ),
        (
            'a,b\n"say \\"no\\" now",C:\\data\n"5\\"",x\\y\n',
            {},
            {"a": ['say "no" now', '5"'], "b": ["C:\\data", "x\\y"]},
        ),
        ('a,b\n5\\" pipe,C:\\data\n', {}, {"a": ['5\\" pipe'], "b": ["C:\\data"]}),
        (
            "a,b\nNA,1\nDK,NA\n,3\n",
            {"text_columns": "a"},
            {"a": ["NA", "DK", None], "b": [1, None, 3]},
        ),
        (
            'a,b,c\n1,2,"one, two,\nthree, 4, five"\n3,4,x\n',
            {},
            {"c": ["one, two,\nthree, 4, five", "x"]},
        ),
        ("a,Complete?,b,Complete?\n1,2,3,0\n", {}, {"Complete?...2": [2], "Complete?...4": [0]}),
        ("id,2019,2020\n1,5,6\n", {"header_row": 1}, {"2019": [5]}),
        ("a,b\n2020-01-31,1\nNA,2\n", {}, {"a": [pd.Timestamp("2020-01-31"), None]}),
        ("a;b\n" + "1;1\n" * 300 + "2;1,5\n", {}, {"b": [1] * 300 + [1.5]}),
        (bz2.compress(b"a,b\n1,2\n", 1), {}, {"b": [2]}),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_text_keeps_its_meaning(read, content, options, expected):  # noqa: F811
    table = read(content, **options)
    assert {name: _plain(table[name]) for name in expected} == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [("a;b\n1.025;1,5\n", "taken to group thousands"), ("a,b\nx,1,2\ny,3,4\n", "as row names")],
)
def test_a_reading_that_could_be_wrong_is_reported(read, content, message):  # noqa: F811
    with pytest.warns(DataWarning, match=message):
        read(content)


CELLS = st.sampled_from(["1", "2.5", "", "NA", "x", '"a,b"', '"q""r"', '5"', " 7", '"3"'])


@given(st.lists(st.lists(CELLS, min_size=2, max_size=4), min_size=1, max_size=5), st.booleans())
def test_the_quick_route_and_the_careful_one_agree(tmp_path, rows, windows):
    lines = [
        "a,b,c",
        "1,x,2",
        *(",".join([*row, "x"][:3] if len(row) < 4 else row) for row in rows),
    ]
    (tmp_path / "a.csv").write_bytes(("\r\n" if windows else "\n").join(lines).encode())

    def attempt():
        try:
            return {k: _plain(v) for k, v in read_table(tmp_path / "a.csv", delimiter=",").items()}
        except CalmatchError as error:
            return str(error)

    quick = attempt()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "regular_rows", lambda *_: None)
        assert attempt() == quick


def test_only_the_needed_columns_are_parsed(monkeypatch):
    asked, original = [], parse.Rectangle.read
    monkeypatch.setattr(
        parse.Rectangle, "read", lambda s, c, **k: asked.extend(c) or original(s, c, **k)
    )
    for name in ("write_csv.csv", "study.dta"):
        table = reading.read_file(FILES / name, Settings(used={"d", "y"}, only_used=True))
        assert list(table.columns) == ["d", "y"]
    assert "note" not in asked


def test_more_formats(tmp_path):
    table = STUDY[["d", "y", "smoker"]].rename(columns=str.upper)
    table.to_excel(tmp_path / "a.ods", index=False)
    table.to_feather(tmp_path / "a.feather")
    pyreadstat.write_por(table, str(tmp_path / "a.por"))
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for row, cells in enumerate([table.columns, *table.fillna("").to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(tmp_path / "a.xls"))
    for path in tmp_path.iterdir():
        found = read_table(path)
        assert (list(found.D), _plain(found.SMOKER)) == (list(table.D), _plain(table.SMOKER))
        np.testing.assert_allclose(found.Y, table.Y, rtol=1e-12)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_members(tmp_path, version):
    parts = []
    for name, values in (("FIRST", [1.0, 2.0]), ("SECOND", [7.0, 8.0, 9.0])):
        path = tmp_path / "a.xpt"
        frame = pd.DataFrame({"x": values})
        pyreadstat.write_xport(frame, str(path), table_name=name, file_format_version=version)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(CalmatchError, match=r"'FIRST', 'SECOND'.*--table"):
        read_table(path)
    assert [list(read_table(path, table=t).x) for t in ("FIRST", "SECOND")] == [[1, 2], [7, 8, 9]]


def test_one_far_date_does_not_stop_an_spss_file(tmp_path):
    seconds = (datetime.date(2020, 1, 2) - datetime.date(1582, 10, 14)).total_seconds()
    frame = pd.DataFrame({"seen": [seconds, 9e11, np.nan], "x": [1.0, 2, 3]})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_format={"seen": "DATE11"})
    table = read_table(tmp_path / "a.sav")
    assert (table.seen[0], table.seen[1].year > 9999) == (pd.Timestamp("2020-01-02"), True)


def test_tables_feed_statsmodels_and_can_be_stored(tmp_path):
    STUDY.convert_dtypes().to_parquet(tmp_path / "a.parquet")
    for path in (FILES / "study.rds", tmp_path / "a.parquet"):
        fit = smf.logit("d ~ y + age + smoker", read_table(path)).fit(disp=False)
        assert fit.llf == pytest.approx(
            smf.logit("d ~ y + age + smoker", STUDY).fit(disp=False).llf
        )
    assert b"calmatch" not in pickle.dumps(read_table(FILES / "study.dta"))


def test_a_stray_cell_is_named_and_spares_the_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("clean")):
        sheet.append(["a", "b"])
        sheet.append([1, datetime.date(2020, 1, 2)])
    book.active["XFD60000"] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(CalmatchError, match="row 60,000 and column 16,384"):
        read_table(tmp_path / "a.xlsx", table="Sheet")
    assert read_table(tmp_path / "a.xlsx", table="clean").b[0] == pd.Timestamp("2020-01-02")


def test_running_out_of_memory_is_not_called_damage(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(reading, "read_text", exhausted)
    with pytest.raises(CalmatchError, match="not enough memory"):
        read_table(FILES / "write_csv.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a working ulimit")
def test_a_model_that_cannot_fit_in_memory_is_refused():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30));"
        "import calmatch, numpy; k = numpy.arange(200_000);"
        "calmatch.estimate('d ~ factor(g)', {'d': k // 1900 % 2, 'g': k % 1900, 'y': k}, 'y')"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "8.7 GiB of memory, and the limit is 4.0. Its widest term is 'factor(g)'" in error
