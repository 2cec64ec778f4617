"""Dates, durations, labelled codes and odd columns mean the same on every route."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import calmatch
from calmatch import CalmatchError, DataWarning
from calmatch._presentation.export import as_csv
from tests.support.reading import facts


def _estimate(formula, data, outcome="y", **options):
    return pytest.approx(calmatch.estimate(formula, data, outcome, **options).estimate, rel=1e-7)


def _saved(path, frame):
    frame.to_csv(path, index=False)
    return calmatch.read_table(path)


DATES = {
    "nanoseconds": lambda f, _: f.astype({"start": "datetime64[ns]"}),
    "seconds": lambda f, _: f.astype({"start": "datetime64[s]"}),
    "zone": lambda f, _: f.assign(start=f.start.dt.tz_localize("UTC")),
    "objects": lambda f, _: f.assign(start=f.start.dt.date),
    "arrow": lambda f, _: f.astype({"start": "date32[pyarrow]"}),
    "text": lambda f, _: f.assign(start=f.start.dt.strftime("%Y-%m-%d")),
    "polars": lambda f, _: pl.from_pandas(f).cast({"start": pl.Date}),
    "file": lambda f, folder: _saved(folder / "a.csv", f),
    "duration": lambda f, _: f.assign(start=f.start - pd.Timestamp("1970-01-01")),
}


@pytest.mark.parametrize("route", DATES)
def test_dates_are_days_since_1970_and_can_be_missing(sim, route, tmp_path):
    sim["days"] = (18262 + 200 * sim.x1).round().mask(sim.index % 10 == 0)
    data = DATES[route](sim.assign(start=pd.to_datetime(sim.days, unit="D")), tmp_path)
    terms = {
        "start": "days",
        "as.numeric(start)": "days",
        "x2 + I(as.numeric(start) > 18262)": "x2 + I(days > 18262)",
        "x2 + I(start > as.Date('2020-01-01'))": "x2 + I(days > 18262)",
        "ns(start, 2)": "ns(days, 2)",
    }
    for dated, counted in terms.items():
        found = calmatch.estimate(f"d ~ {dated}", data, "y", missing="drop")
        assert found.missing_counts == {"start": 30}
        assert found.estimate == _estimate(f"d ~ {counted}", sim, missing="drop")


def test_times_of_day_count_seconds_as_in_r(sim):
    sim["seen"] = pd.to_datetime(sim.x1 * 1e5, unit="s")
    with pytest.warns(DataWarning, match="seconds since 1970"):
        found = calmatch.estimate("d ~ I(as.numeric(seen) > 1e4)", sim, "y")
    assert found.estimate == _estimate("d ~ I(x1 > 0.1)", sim)


@pytest.fixture
def coded(sim):
    dose = sim.site.map(dict(enumerate([0, 5, 20, 40])))
    return sim.assign(sex=sim.b + 1, dose=dose, answer=2 - sim.event, arm=2 - sim.d)


@pytest.fixture(params=["read", "renamed and merged", "pickled"])
def labelled(coded, tmp_path, request):
    labels = {
        "d": {0: "No", 1: "Yes"},
        "arm": {1: "new", 2: "old"},
        "sex": {1: "male", 2: "female"},
        "dose": {0: "none", 5: "low", 20: "middle", 40: "high"},
        "answer": {1: "yes", 2: "no"},
    }
    coded.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    table = calmatch.read_table(tmp_path / "a.dta")
    if request.param == "renamed and merged":
        table = table.add_prefix("_").merge(pd.DataFrame({"k": [1]}), how="cross")
        table = table.rename(columns=lambda name: name.removeprefix("_"))
    return pickle.loads(pickle.dumps(table)) if request.param == "pickled" else table


def test_labelled_columns_keep_their_codes(coded, labelled):
    for formula in (
        "I(as.numeric(d) == 1) ~ x1",
        "d ~ x2 + I(sex == 2 | x1 > 1)",
        "d ~ x1 + as.numeric(dose)",
        "d ~ x1 + I(dose > 5) + I(dose %in% c(0, 40)) + log(dose + 1)",
        "d ~ x1 + as.numeric(factor(dose)) + factor(sex, levels = c(2, 1))",
    ):
        assert calmatch.estimate(formula, labelled, "y").estimate == _estimate(formula, coded)
    by_label = calmatch.estimate("d ~ dose + I(sex == 'female')", labelled, "y")
    assert by_label.estimate == _estimate("d ~ factor(dose) + sex", coded)
    with pytest.warns(DataWarning, match="analysed by its codes"):
        assert calmatch.estimate("d ~ x1", labelled, "dose").estimate == _estimate(
            "d ~ x1", coded, "dose"
        )
    assert (
        calmatch.Match(labelled.y, labelled.d, labelled.p).est
        == calmatch.Match(coded.y, coded.d, coded.p).est
    )


def test_summaries_name_the_treated_level_and_the_event(coded, labelled):
    with pytest.raises(CalmatchError, match='treated="new" or treated="old"'):
        calmatch.estimate("arm ~ x1", labelled, "y")
    result = calmatch.estimate("arm ~ x1", labelled, "answer", treated=1)
    assert result.estimate == _estimate("d ~ x1", coded, "event")
    read = facts(result.summary())
    assert (read["Treated"], read["Event"]) == ("arm = new", "answer = yes")


@pytest.mark.parametrize("term", ["sex == 0", "sex == 'Female'", "dose %in% 1:4", "x1 != 'a'"])
def test_a_comparison_that_can_match_no_level_is_refused(labelled, term):
    with pytest.raises(CalmatchError, match="is not among the values of"):
        calmatch.estimate(f"d ~ I({term})", labelled, "y")


def test_an_outcome_of_two_codes_is_never_used_in_silence(coded):
    expected = calmatch.Match(coded.event, coded.d, coded.p).est
    with pytest.warns(DataWarning, match="only 1 and 2.*event=1 or event=2"):
        assert calmatch.Match(coded.answer, coded.d, coded.p).est == pytest.approx(-expected)
    assert calmatch.Match(coded.answer, coded.d, coded.p, event=1).est == expected


def test_hints_do_not_depend_on_row_order(coded):
    messages = set()
    for data in (coded.sort_values("arm"), coded.sort_values("arm")[::-1]):
        with pytest.raises(CalmatchError) as caught:
            calmatch.estimate("arm ~ x1", data, "y")
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_sampling_weights_passed_as_frequencies_are_flagged(sim):
    weights = 2000 + 700 * sim.family
    for call in (
        lambda: calmatch.estimate("d ~ x1", sim, "y", weights=weights),
        lambda: calmatch.Match(sim.y, sim.d, sim.p, weights=weights),
    ):
        with pytest.warns(DataWarning, match="survey="):
            call()
    assert "survey=" not in calmatch.estimate("d ~ x1", sim, "y", weights="count").summary()


def test_an_odd_column_stops_only_an_analysis_that_uses_it(sim):
    cells = [[1] * (k % 3) for k in sim.index]
    containers = (
        sim.assign(odd=cells),
        pd.concat([sim, sim[["b", "b"]].set_axis(["odd", "odd"], axis=1)], axis=1),
        sim.to_dict("list") | {"odd": cells, "matrix": np.eye(300, 2)},
        pl.from_pandas(sim).with_columns(odd=pl.Series(cells), pair=pl.struct("x1", "x2")),
    )
    for data in containers:
        result = calmatch.estimate("d ~ x1", data, "y")
        assert (result.estimate, "x2" in result.matched_data()) == (_estimate("d ~ x1", sim), True)
        with pytest.raises(CalmatchError, match=r"holds lists|more than one column named 'odd'"):
            calmatch.estimate("d ~ odd", data, "y")


def test_a_model_of_two_columns(sim):
    counts = np.c_[sim.d, 1 - sim.d] * sim[["count"]].to_numpy()
    model = sm.GLM(counts, sm.add_constant(sim.x1), sm.families.Binomial()).fit()
    found = calmatch.Match(sim.y, sim.d, model, weights=sim["count"], caliper="adaptive")
    assert found.est == _estimate("d ~ x1", sim, weights="count")
    model = smf.glm("d ~ x1", sim.astype({"d": bool}), family=sm.families.Binomial()).fit()
    np.testing.assert_allclose(calmatch.Match(sim.y, sim.d, model).score, 1 - model.fittedvalues)


def test_csv_output_is_spelt_as_r_reads_it():
    frame = pd.DataFrame({
        "flag": [True, False],
        "maybe": pd.array([None, True]),
        "text": ["a", None],
        "day": pd.to_datetime(["2020-01-31", None]),
        "span": pd.to_timedelta([36, 48], unit="h"),
    })  # fmt: skip
    lines = as_csv(frame, row_labels=False).splitlines()
    assert lines[1:] == ["TRUE,NA,a,2020-01-31,1.5", "FALSE,TRUE,NA,NA,2.0"]


def test_limits_name_their_cause(sim):
    table = pd.DataFrame(
        np.random.default_rng(0).uniform(-1, 1, (3000, 8)), columns=list("abcdefgt")
    )
    result = calmatch.radius_match("t > 0 ~ (a + b + c + d + e + f + g)^7", table)
    assert "127 covariate columns" in result.summary()
    knots = ", ".join(map(str, np.linspace(-1, 1, 60)))
    for terms, message in (
        (" + ".join(f"v{k}" for k in range(20_000)), "limit of 2,000 columns"),
        (f"ns(x1, knots = c({knots}))", "at most 50"),
    ):
        with pytest.raises(CalmatchError, match=message):
            calmatch.estimate(f"d ~ {terms}", sim, "y")
    wide = pd.DataFrame(np.eye(4, 500_000)).rename(columns={0: "d", 1: "y"})
    for call in (
        lambda: calmatch.estimate("d ~ .", wide, "y"),
        lambda: calmatch.Match(wide.y, wide.d, wide),
    ):
        with pytest.raises(CalmatchError, match="columns, past the limit"):
            call()


@pytest.mark.parametrize("style", ["%d/%m/%Y", "%d.%m.%y", "%d %b %Y"])
def test_dates_in_another_spelling_are_not_a_factor_in_silence(sim, style):
    sim["seen"] = pd.to_datetime(sim.index % 12, unit="D").strftime(style)
    with pytest.warns(DataWarning, match="12 dates as text"):
        calmatch.estimate("d ~ seen", sim, "y")
