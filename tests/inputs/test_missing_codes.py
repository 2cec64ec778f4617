"""na_values: no code is passed over."""

import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning

TABLE = pd.DataFrame({"age": [50, -99, -98], "change": [-99, 1, 2], "stage": ["I", "Unknown", "I"]})
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "dta": lambda path: TABLE.to_stata(path, write_index=False),
    "parquet": TABLE.to_parquet,
}


@pytest.fixture
def path(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


@pytest.mark.parametrize("kind", WRITERS)
def test_codes_by_column_leave_the_other_columns_alone(tmp_path, kind):
    WRITERS[kind](tmp_path / f"table.{kind}")
    codes = {"age": [-99, "-98"], "stage": "Unknown"}
    table = calmatch.read_table(tmp_path / f"table.{kind}", na_values=codes)
    assert table.isna().sum().tolist() == [2, 0, 1]
    assert table.change.tolist() == [-99, 1, 2]


@pytest.mark.parametrize(
    ("codes", "message"),
    [
        ({"aeg": [-99]}, "na_values names 'aeg'.*Did you mean 'age'"),
        ("-99,-98", "one code .* 'age' still holds -99 in 1 rows"),
        (["-99 -98"], "one code"),
        (["age=-99"], "one code"),
        (["[-99]"], "one code"),
        ([[-99, -98]], "a list inside a list"),
    ],
)
def test_codes_that_would_do_nothing_are_refused(path, codes, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.read_table(path, na_values=codes)


def test_a_code_in_other_capitals_is_warned_of(path):
    with pytest.warns(DataWarning, match="'stage' holds 'unknown' in another spelling"):
        calmatch.read_table(path, na_values=["unknown"])


@pytest.mark.parametrize("code", ["1900-01-01", "01/01/1900", pd.Timestamp("1900-01-01")])
def test_a_date_is_a_code_however_it_is_written(path, code):
    path.write_text("day,n\n01Jan1900,1\n13Feb2020,2\n")
    assert calmatch.read_table(path, na_values=[code]).day.isna().tolist() == [True, False]


@pytest.mark.parametrize("code", ["no, unknown", "Unknown (9)", "1900-01-01 00:00:00", "-9,99"])
def test_one_code_may_have_several_parts(path, code):
    path.write_text(f"a;b;c\n{code};9;no\n;0;99\n;1;unknown\n")
    assert calmatch.read_table(path, na_values=[code], text_columns=["c"]).a.isna().all()


def test_a_code_for_a_column_that_lacks_it_is_warned_of(path):
    with pytest.warns(DataWarning, match="'-98' for 'change', but no cell"):
        calmatch.read_table(path, na_values={"change": [-98]})
    assert calmatch.read_table(path, na_values=["\u221299"]).age.isna().sum() == 1
