"""Dates such as 20201101 are never counted as numbers."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._inputs.digit_dates import dates_from_digits, digit_format

DAYS = 1 + np.arange(60) * 37 % 200
START = pd.Series(pd.Timestamp("2020-11-01") + pd.to_timedelta(np.arange(60) * 5, unit="D"))
END = START + pd.to_timedelta(DAYS, unit="D")


def written(pattern):
    start, end = (dates.dt.strftime(pattern).astype(int) for dates in (START, END))
    data = pd.DataFrame({"d": np.arange(60) % 2, "start": start, "end": end, "died": 1})
    return data.assign(vaccine=start.where(data.d == 1), day=END)


@pytest.mark.parametrize("pattern", ["%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d"])
def test_the_advice_gives_the_days(pattern):
    sample = calmatch.crude("d ~ 1", written(pattern))
    with pytest.raises(CalmatchError, match=f'as.Date\\(end, "{pattern}"\\)'):
        sample.estimate("Surv(end - start, died)", at=90)
    outcome = f'Surv(as.Date(end, "{pattern}") - as.Date(start, "{pattern}"), died)'
    risks = sample.estimate(outcome, at=90).arm_means().estimate
    assert risks.tolist() == pytest.approx([np.mean(DAYS[1::2] <= 90), np.mean(DAYS[::2] <= 90)])


@pytest.mark.parametrize(
    "outcome",
    [
        "Surv(end, died)",
        "Surv(start, end, died)",
        "Surv(day - start, died)",
        "Surv(pmin(end, 20210301) - start, died)",
        "Surv(difftime(end, start), died)",
        "Surv(as.Date(end) - as.Date(start), died)",
    ],
)
def test_every_time_refuses_them(outcome):
    with pytest.raises(CalmatchError, match="holds dates written as digits, such as 202"):
        calmatch.crude("d ~ 1", written("%Y%m%d")).estimate(outcome)


def test_risk_sets_refuse_them():
    with pytest.raises(CalmatchError, match="'vaccine' holds dates written as digits"):
        calmatch.risk_set_match("vaccine ~ 1", written("%Y%m%d"), follow_up=("start", "end"))


def test_large_numbers_are_no_dates():
    for size in (200_000, 2_000_000, 20_200_000):
        assert digit_format(pd.Series(size + np.arange(0, 9000, 7))) is None
    assert digit_format(written("%Y%m").end) == "%Y%m"
    assert digit_format(pd.Series([0, 99999999, np.nan, 20201101])) == "%Y%m%d"


def test_a_column_is_converted_on_request():
    assert (dates_from_digits(written("%d%m%Y").end, "dmy") == END).all()
    with pytest.raises(CalmatchError, match="1 values of 'x', such as 20200230"):
        dates_from_digits(pd.Series([20200229, 20200230], name="x"))


def test_no_caliper_measures_in_them():
    data = written("%Y%m%d").assign(entry=0, exit=DAYS, began=np.where(DAYS > 150, 20, np.nan))
    widths = {"caliper": {"start": 7}, "std_caliper": False}
    for match in (
        lambda: calmatch.matchit("d ~ exit", data, **widths),
        lambda: calmatch.risk_set_match("began ~ d", data, ("entry", "exit"), **widths),
        lambda: calmatch.Match(None, data.d, data[["exit", "start"]], caliper=[np.inf, 0.1]),
        lambda: calmatch.Matchby(None, data.d, data.start, by=data.died, caliper=0.1),
    ):
        with pytest.raises(CalmatchError, match="'start' holds dates written as digits"):
            match()
    same_day = data.assign(start=data.start.iloc[np.arange(60) // 2].to_numpy())
    assert calmatch.matchit("d ~ exit", same_day, caliper={"start": 0}).n_pairs == 30


def test_a_covariate_of_digits_is_warned_of():
    with pytest.warns(calmatch.DataWarning, match="'start' seems to hold dates written as digits"):
        calmatch.weight("d ~ start", written("%Y%m%d"))
