"""Each value of a status is the event, competes or is censored, and the summary says which."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning
from calmatch._inputs.column_types import with_labels
from calmatch._inputs.status import read_status
from tests.support import by_hand
from tests.support.reading import facts

TIME = np.arange(1.0, 61)


def _data(status):
    return pd.DataFrame({"d": np.arange(60) // 30, "time": TIME % 30 + 1, "status": status})


def _cycle(*values):
    return list(values) * (60 // len(values))


def _factor(*levels):
    return pd.Categorical(_cycle(*levels), levels)


def _labelled(**codes):
    return with_labels(pd.Series(_cycle(*codes.values())), {v: k for k, v in codes.items()})


READINGS = [
    (_cycle(0, 1), {}, "1", "nothing", "0"),
    (_cycle(1, 2), {}, "2", "nothing", "1"),
    (_cycle(1), {}, "1", "nothing", "nothing"),
    (_cycle(False, True), {}, "TRUE", "nothing", "FALSE"),
    (_cycle("no", "yes"), {}, "yes", "nothing", "no"),
    (_cycle("Dead", "Survived"), {}, "Dead", "nothing", "Survived"),
    (_cycle("Dead", "dead ", "Alive"), {}, "Dead", "nothing", "Alive"),
    (_cycle("Dead", "dead", "Alive"), {"event": "Dead"}, "Dead", "nothing", "Alive"),
    (_cycle(0, 1, 2), {"event": 2}, "2", "1", "0"),
    (_cycle(0, 1, 9), {"censored": [0, 9]}, "1", "nothing", "0 or 9"),
    (_labelled(Alive=1, Dead=2), {}, "Dead", "nothing", "Alive"),
    (_labelled(Well=0, Stroke=1), {}, "Stroke", "nothing", "Well"),
    (_labelled(Dead=1, Alive=2), {"event": 1}, "Dead", "nothing", "Alive"),
    (_labelled(yes=1, no=2), {}, "yes", "nothing", "no"),
    (_labelled(Well=0, Stroke=1, Dead=2), {"event": "Stroke"}, "Stroke", "Dead", "Well"),
    (_labelled(Dead=0, Alive=1, Stroke=2), {"event": 2}, "Stroke", "Dead", "Alive"),
    (
        _factor("death", "event-free", "relapse"),
        {"event": "relapse"},
        "relapse",
        "death",
        "event-free",
    ),
    (_factor("well", "cancer", "stroke"), {"event": "stroke"}, "stroke", "cancer", "well"),
    (
        _factor("Lost", "Alive", "Dead"),
        {"censored": ["Alive", "Lost"]},
        "Dead",
        "nothing",
        "Lost or Alive",
    ),
    (
        _factor("Lost", "Alive", "Dead"),
        {"event": "Dead", "censored": "Alive"},
        "Dead",
        "Lost",
        "Alive",
    ),
]


@pytest.mark.parametrize(("status", "options", "event", "competing", "censored"), READINGS)
def test_the_reading_is_printed_and_used(status, options, event, competing, censored):
    data = _data(status)
    result = calmatch.estimate("d ~ 1", data, "Surv(time, status)", at=20, **options)
    said = f"in status, {event} is the event; {competing} competes; {censored} is censored"
    assert facts(result.summary())["Status"] == said
    names = data.status.astype(str).str.strip().str.lower()[30:]
    events, others = names == event.lower(), names == competing.lower()
    wanted = by_hand.risk(20, data.time[30:], events, events | others, np.ones(30))
    assert result.arm_means().estimate["treated"] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("status", "options"),
    [
        (_labelled(Dead=1, Alive=2), {}),
        (_labelled(Dead=0, Alive=1), {}),
        (_labelled(Tot=1, Lebend=2), {}),
        (_cycle("Alive", "Lost"), {}),
        (_cycle(0, 1, 2), {}),
        (_cycle(0, 1, 2), {"censored": 0}),
        (_factor("Lost", "Alive", "Dead"), {"event": "Dead"}),
        (_factor("cancer", "stroke", "well"), {"event": "stroke"}),
        (_factor("death", "well", "relapse"), {"event": "relapse"}),
        (_cycle("well", "cancer", "stroke"), {"event": "stroke"}),
    ],
)
def test_a_doubt_is_put_to_the_user(status, options):
    with pytest.raises(CalmatchError, match="event= and the censored values with censored="):
        calmatch.estimate("d ~ 1", _data(status), "Surv(time, status)", **options)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("Surv(time)", {"event": "status"}, "has no status"),
        ("Surv(time)", {"censored": 0}, "has no status"),
        ("status", {"censored": 0}, "censored= needs"),
        ("Surv(time, status)", {"event": 1, "censored": [1]}, "both the event and censored"),
        ("Surv(time, status)", {"censored": "Lost"}, "censored='Lost' is not a value"),
        ("Surv(time, status)", {"at": np.timedelta64(9, "D")}, "unit of the time .* is not known"),
    ],
)
def test_options_without_a_meaning_are_refused(outcome, options, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.estimate("d ~ 1", _data(_cycle(0, 1)), outcome, **options)


@pytest.mark.parametrize("word", ["NA", ".", "?", "-", "N/A", "not recorded"])
def test_a_word_for_unknown_does_not_compete_in_silence(word):
    with pytest.raises(CalmatchError, match="may be censored or compete"):
        read_status(pd.Series(["Alive", "Dead", word], name="s"), "Dead", None)


@pytest.mark.parametrize("code", [9, 99, -1, -99, 888])
def test_a_code_for_unknown_does_not_compete_in_silence(code):
    with pytest.warns(DataWarning, match=f"is {code} in 1 rows, which was read as a competing"):
        read_status(pd.Series([0, 1, 2, code], name="s"), 1, None)


@pytest.mark.parametrize("label", ["Disenrolled", "End of data", "Study end", "Administrative"])
def test_a_label_that_names_no_cause_does_not_compete_in_silence(label, recwarn):
    column = pd.Series(["Alive", "MI", "Death", label], name="s")
    assert read_status(column, "MI", ["Alive", label]).competing.tolist() == [0, 0, 1, 0]
    read_status(column[:3], "MI", None)
    assert not recwarn
    with pytest.warns(DataWarning, match=f"is '{label}' in 1 rows, which was read as a competing"):
        read_status(column, "MI", None)


@pytest.mark.parametrize("name", ["CNSR", "censored", "alive", "os_cens"])
def test_a_status_named_for_censoring_is_warned_of(name, recwarn):
    column = pd.Series([0, 1, 1], name=name)
    assert read_status(column, 0, None).events.tolist() == [True, False, False]
    read_status((column == 0).rename(f"{name} == 0"), None, None)
    assert not recwarn
    with pytest.warns(DataWarning, match="suggests that 1 means censored"):
        read_status(column, None, None)


def test_several_events_are_told_how_to_make_a_composite():
    data = pd.DataFrame({"d": [0, 1] * 30, "time": TIME, "cause": [0, 1, 2] * 20})
    with pytest.raises(CalmatchError, match=r"cause %in% c\(1, 2\)"):
        calmatch.crude("d ~ 1", data).estimate("Surv(time, cause)", event=[1, 2])
