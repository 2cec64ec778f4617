"""A date is the same day, and a duration the same length, whatever file it comes from."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError, DataWarning
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.written_dates import date_readings

ODD = Path(__file__).parents[1] / "files" / "odd"
DAY = pd.Timestamp("2018-10-24")
FROM_1960 = (DAY - pd.Timestamp("1960-01-01")).days
FROM_1582 = (DAY.date() - datetime.date(1582, 10, 14)).days * 86_400


def _value(expression, data):
    return list(Evaluator(data).evaluate(parse(expression)))


def _stored(tmp_path, suffix, display, number):
    path = tmp_path / f"x.{suffix}"
    write = getattr(pyreadstat, f"write_{'xport' if suffix == 'xpt' else suffix}")
    write(pd.DataFrame({"x": [float(number), np.nan]}), str(path), variable_format={"x": display})
    column = calmatch.read_table(path).x
    assert column.isna().tolist() == [False, True]
    return column[0]


@pytest.mark.parametrize(
    ("suffix", "display", "number"),
    [
        *(("dta", own, FROM_1960) for own in ("%td", "%tdDD/NN/CCYY", "%-td", "%d", "%dD_m_Y")),
        ("dta", "%tcDDmonCCYY_HH:MM", FROM_1960 * 86_400_000),
        *(
            ("xpt", own, FROM_1960)
            for own in ("WORDDATE18", "MONYY7", "EURDFDD10", "MMDDYY10", "YYMMDDN8", "YYQ6")
        ),
        *(("xpt", own, FROM_1960 * 86_400) for own in ("DATETIME20", "E8601DT19", "DTDATE9")),
        *(("sav", own, FROM_1582) for own in ("MOYR8", "QYR8", "WKYR10", "EDATE10", "DATETIME20")),
    ],
)
def test_every_date_format_gives_the_date(tmp_path, suffix, display, number):
    assert pd.Timestamp(_stored(tmp_path, suffix, display, number)) == DAY


@pytest.mark.parametrize(
    ("suffix", "display"),
    [("sav", "TIME8"), ("sav", "DTIME11"), ("xpt", "TIME8"), ("xpt", "HHMM6")],
)
def test_a_duration_does_not_wrap_at_a_day(tmp_path, suffix, display):
    assert _stored(tmp_path, suffix, display, 211 * 3600) == pd.Timedelta(hours=211)


@pytest.mark.parametrize(
    ("suffix", "display"), [("dta", "%9.0g"), ("xpt", "DOLLAR8"), ("sav", "F8.2")]
)
def test_other_formats_stay_numbers(tmp_path, suffix, display):
    assert _stored(tmp_path, suffix, display, 12) == 12


def test_a_time_keeps_its_zones_clock():
    with pytest.warns(DataWarning, match="'bare' has no time zone"):
        data = calmatch.read_table(ODD / "zones.rds")
    wanted = list(pd.to_datetime(["2012-01-01", "2012-07-01"]))
    assert list(data.day) == _value("as.Date(night)", data) == wanted
    assert _value("I(24 * (night - day))", data) == pytest.approx([0.5, 1.5])
    assert _value('I(night >= "2012-01-01")', data) == [True, True]
    assert _value('as.Date(night, tz = "UTC")', data)[0] == pd.Timestamp("2011-12-31")
    from_polars = calmatch._inputs.foreign.native(pl.from_pandas(data[["day", "night"]]))
    assert _value("as.Date(night)", from_polars) == wanted


def _text_file(tmp_path, **columns):
    pd.DataFrame(columns).assign(n=1).to_csv(tmp_path / "dates.csv", index=False)
    return tmp_path / "dates.csv"


@pytest.mark.parametrize(
    "style",
    [
        "%Y/%m/%d", "%d%b%Y", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%B %d, %Y", "%d%b%Y:00:00:00",
        "%m/%d/%Y 12:00 AM", "%Y-%m-%dT00:00:00+02:00",
    ],
)  # fmt: skip
def test_dates_in_text_that_can_be_read_one_way(tmp_path, style):
    days = pd.to_datetime(["2018-10-24", "2019-02-03", None])
    assert calmatch.read_table(_text_file(tmp_path, seen=days.strftime(style))).seen.equals(
        pd.Series(days).astype("datetime64[us]")
    )


def test_where_day_and_month_could_swap_there_is_a_message_and_an_option(tmp_path):
    path = _text_file(tmp_path, seen=["01/02/2020", "03/04/2020"])
    with pytest.warns(DataWarning, match="day and month could swap.*date_order="):
        data = calmatch.read_table(path)
    with pytest.raises(CalmatchError, match=r"as\.Date\(seen, format"):
        _value("I(seen - 1)", data)
    assert _value('as.Date(seen, format = "%d/%m/%Y")', data)[0] == pd.Timestamp("2020-02-01")
    with pytest.raises(CalmatchError, match="2 values, such as '01/02/2020', do not fit"):
        _value('as.Date(seen, "%Y-%m-%d")', data)
    for order, month in (("dmy", 2), ("mdy", 1)):
        assert calmatch.read_table(path, date_order=order).seen[0].month == month
    path = _text_file(tmp_path, seen=["01/02/2020"] * 2, left=["13/02/2020"] * 2)
    assert calmatch.read_table(path).seen[0] == pd.Timestamp("2020-02-01")
    with pytest.warns(DataWarning, match="'left'.*'13/02/2020' is no date"):
        calmatch.read_table(path, date_order="mdy")


@given(st.lists(st.dates(datetime.date(1969, 1, 1), datetime.date(2068, 12, 31)), min_size=1))
def test_a_written_date_is_read_back(days):
    for order, style in (("dmy", "%d.%m.%y"), ("mdy", "%m/%d/%Y"), ("ymd", "%y-%m-%d")):
        (found,) = date_readings([day.strftime(style) for day in days], order).values()
        assert found.astype("datetime64[D]").tolist() == days


def test_full_width_digits_are_numbers(tmp_path):
    assert list(calmatch.read_table(_text_file(tmp_path, x=["\uff11\uff12", "3.5"])).x) == [12, 3.5]


def test_a_birth_that_falls_in_the_future_is_warned_of(tmp_path, recwarn):
    (tmp_path / "born.csv").write_text("born,seen,d\n13/02/65,13/02/15,1\n14/03/70,14/03/16,0\n")
    calmatch.read_table(tmp_path / "born.csv", date_order="dmy")
    (warning,) = recwarn
    assert "'born' has years of two digits" in str(warning.message)
    assert "'13/02/65' became 2065-02-13" in str(warning.message)
    data = pd.DataFrame({"born": ["13/02/65", "14/03/70"] * 3, "d": [0, 0, 0, 1, 1, 1]})
    with pytest.warns(DataWarning, match="'13/02/65' became 2065-02-13"):
        calmatch.crude('d ~ as.Date(born, "%d/%m/%y")', data)


def test_the_cell_that_is_no_date_is_the_one_quoted(tmp_path):
    (tmp_path / "days.csv").write_text("day,d\n2020-01-01,1\n0000-00-00,0\n2020-02-01,1\n")
    with pytest.warns(DataWarning, match="since '0000-00-00' is no date"):
        data = calmatch.read_table(tmp_path / "days.csv")
    with pytest.raises(calmatch.CalmatchError, match="but also '0000-00-00' in 1 of 3 rows"):
        calmatch.crude("d ~ I(day - 1)", data)


def test_numbers_as_text_are_not_called_dates(recwarn):
    data = pd.DataFrame({"d": [0, 1] * 40, "age": [f"{20 + k // 2}.0" for k in range(80)]})
    with pytest.raises(calmatch.CalmatchError, match="numbers stored as text"):
        calmatch.crude("d ~ age", data)
    assert not recwarn


def test_a_constant_date_may_have_slashes_and_a_range_may_fall():
    days = pd.date_range("2015-12-29", periods=8)
    data = pd.DataFrame(
        {"d": [0, 1] * 4, "day": days, "g": [1, 1, 2, 2, 3, 3, 3, 3], "y": range(8)}
    )
    sample = calmatch.crude("d ~ 1", data)
    fit = sample.regress('y ~ I(day >= "2016/1/01")')
    assert fit.coefficients.tolist() == pytest.approx([1, 4])
    fit = sample.regress("y ~ factor(g, levels = 3:1)")
    assert fit.coefficients.tolist() == pytest.approx([5.5, -3, -5])
