"""Histories and times of deviating, right and wrong."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning, History
from calmatch._inputs.surv import tied_to
from tests.support.drug_study import SCORE, SURV, drug_study

PEOPLE, VISITS = drug_study(150)
OPTIONS = {"deviation": "stopped", "adherence": "marker", "at": 5, "check_model": False}


def estimate(people=PEOPLE, visits=VISITS, outcome=SURV, **options):
    options = {"history": History(visits, "pid", "month")} | OPTIONS | options
    return calmatch.weight(SCORE, people).estimate(outcome, **options)


def changed(frame, row, **values):
    frame = frame.astype({name: object for name, value in values.items() if isinstance(value, str)})
    return frame.assign(**{k: frame[k].mask(frame.index == row, v) for k, v in values.items()})


def as_dates(column):
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(column, "D")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"people": changed(PEOPLE, 3, stopped=-1)},
            r"before the start .* 1 of the people \(pid 104",
        ),
        ({"people": PEOPLE.assign(stopped=PEOPLE.stopped.notna())}, "looks like a flag"),
        ({"people": PEOPLE.assign(stopped=PEOPLE.pid % 2)}, "looks like a flag"),
        ({"people": changed(PEOPLE, 3, stopped="2020-01-01")}, r"mixes dates .*\(pid 104"),
        ({"people": PEOPLE.assign(stopped=as_dates(PEOPLE.stopped))}, r"holds dates for .*\(pid"),
        ({"people": PEOPLE.rename(columns={"pid": "id"})}, "names people by 'pid'"),
        ({"people": changed(PEOPLE, 3, pid=101)}, r"several rows for 1 of the people \(pid 101"),
        ({"visits": VISITS.drop(3)}, r"no value of 'marker' at time zero .*\(pid 104\)"),
        ({"visits": VISITS[VISITS.pid != 104]}, r"no value of 'marker' at time zero .*\(pid 104\)"),
        ({"visits": changed(VISITS, 3, marker=np.nan)}, r"at time zero .*\(pid 104\)"),
        ({"visits": pd.concat([VISITS, VISITS[3:4]])}, r"two rows at one 'month' .*\(pid 104\)"),
        ({"visits": changed(VISITS, 3, month=np.nan)}, r"missing or infinite .*\(pid 104\)"),
        ({"visits": changed(VISITS, 3, month="2020-01-01")}, r"mixes dates .*\(pid 104\)"),
        (
            {"visits": VISITS.assign(month=as_dates(VISITS.month))},
            r"holds dates for 150 .*\(pid 101",
        ),
        ({"visits": VISITS.assign(pid=VISITS.pid + 1000)}, "None of the history's people"),
        ({"visits": VISITS[["pid", "month"]]}, "at least one value"),
        ({"history": VISITS}, "must be a History"),
        ({"history": None}, "names 'marker', .* pass history="),
        ({"adherence": "markr"}, "Did you mean 'marker'"),
        ({"adherence": "time"}, "'time' is the outcome"),
        ({"adherence": "stopped"}, "'stopped' is the time of deviating"),
        ({"adherence": "age:after(age)"}, "must hold one time"),
        ({"deviation": "age"}, "the matching used it"),
        ({"deviation": None}, "adherence= needs deviation="),
        ({"deviation": None, "adherence": False, "lag": 1}, "lag= needs deviation="),
        ({"lag": -1}, "lag must be"),
        ({"cap": 10}, "cap must be a quantile"),
        ({"cap": 0.99, "adherence": False}, "neither was passed"),
        ({"outcome": "status", "at": None}, "needs an outcome such as"),
    ],
)
def test_bad_input_is_refused_by_name(given, message):
    with pytest.raises(CalmatchError, match=message):
        estimate(**given)


def test_what_is_read_under_an_assumption_is_counted():
    expected, stayed = estimate().estimate, PEOPLE.stopped.isna().idxmax()
    with pytest.warns(DataWarning, match=rf"after the end .* 1 of the people \(pid {stayed + 101}"):
        assert estimate(changed(PEOPLE, stayed, stopped=99)).estimate == expected
    with pytest.warns(DataWarning, match=r"1 rows of 1 people who are not in the data \(pid 7\)"):
        assert estimate(
            visits=pd.concat([VISITS[:1].assign(pid=7), VISITS])
        ).estimate == pytest.approx(expected)
    with pytest.warns(DataWarning, match="If 0 means never"):
        estimate(PEOPLE.fillna(0), at=2)
    with pytest.warns(DataWarning, match="If it is a flag"):
        estimate(PEOPLE.assign(stopped=PEOPLE.stopped.clip(upper=1)))
    gaps = VISITS.month == 2
    with pytest.warns(DataWarning, match=rf"empty cells \('marker': {gaps.sum()}\)"):
        carried = estimate(visits=VISITS.assign(marker=VISITS.marker.mask(gaps)))
    assert carried.estimate == pytest.approx(estimate(visits=VISITS[~gaps]).estimate)


def test_a_file_an_index_of_ids_and_earlier_visits_change_nothing(tmp_path):
    expected, visits = estimate().estimate, VISITS.copy()
    visits.to_csv(tmp_path / "visits.csv", index=False)
    assert estimate(visits=tmp_path / "visits.csv").estimate == pytest.approx(expected)
    assert estimate(PEOPLE.set_index("pid")).estimate == expected
    flagged = PEOPLE.assign(stops=PEOPLE.stopped.notna(), stopped=PEOPLE.stopped.fillna(0))
    assert estimate(flagged, deviation="ifelse(stops, stopped, NA)").estimate == expected
    earlier = visits.assign(month=visits.month.replace(0, -3))
    earlier = pd.concat([earlier, visits[visits.month == 0].assign(month=-9, marker=50.0)])
    assert estimate(visits=earlier).estimate == pytest.approx(expected)
    history = History(visits, "pid", "month")
    pd.testing.assert_frame_equal(visits, VISITS)
    visits.loc[:, "marker"] = 0.0
    assert estimate(history=history).estimate == expected


def test_only_the_matched_need_a_history():
    sample = calmatch.matchit(SCORE, PEOPLE, caliper=0.1)
    visits = VISITS[VISITS.pid.isin(PEOPLE.pid[sample.weights > 0])]
    some, every = (
        sample.estimate(SURV, history=History(rows, "pid", "month"), **OPTIONS)
        for rows in (visits, VISITS)
    )
    assert len(visits) < len(VISITS)
    assert some.conf_int() == pytest.approx(every.conf_int())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"visits": VISITS.assign(month=VISITS.month * 30)}, "'month' is beyond everyone's"),
        ({"visits": VISITS.assign(month=VISITS.month / 12)}, "'month' is never above 0.58"),
        ({"people": PEOPLE.assign(stopped=PEOPLE.stopped / 12)}, "'stopped' is never above 0.58"),
    ],
)
def test_another_unit_of_time_is_warned_of(given, message):
    with pytest.warns(DataWarning, match=message):
        estimate(**given)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_empty_text_is_an_empty_cell(dtype):
    visits, blank = (
        VISITS.assign(marker=np.where(VISITS.marker > 0, "high", "low")),
        VISITS.month % 3 > 0,
    )
    with pytest.warns(DataWarning, match="empty cells"):
        carried = estimate(visits=visits.assign(marker=visits.marker.mask(blank, "").astype(dtype)))
    assert carried.estimate == pytest.approx(estimate(visits=visits[~blank]).estimate)


def test_durations_need_an_outcome_that_counts_in_days():
    visits = VISITS.assign(month=pd.to_timedelta(VISITS.month, "D"))
    people = PEOPLE.assign(stopped=pd.to_timedelta(PEOPLE.stopped, "D"))
    dated = PEOPLE.assign(start=as_dates(PEOPLE.time * 0), stop=as_dates(PEOPLE.stopped))
    for given in ({"visits": visits}, {"people": people}):
        with pytest.raises(
            CalmatchError, match=r"holds durations, .* unit of the time .* not known"
        ):
            estimate(**given)
    expected = pytest.approx(estimate().estimate)
    assert (
        estimate(people.assign(time=pd.to_timedelta(PEOPLE.time, "D")), visits).estimate == expected
    )
    with pytest.warns(DataWarning, match="stop - start, which counts in days"):
        assert estimate(dated, deviation="stop - start").estimate == expected


def test_times_that_differ_by_rounding_are_tied():
    times = np.array([0.1 + 0.2, 0.7 - 0.2, 0.5, 0.4, np.inf])
    tied = tied_to(times, np.array([0.3]))
    assert tied.tolist() == [0.3, tied[2], pytest.approx(0.5), 0.4, np.inf]
