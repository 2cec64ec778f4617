import numpy as np
import pandas as pd
import polars as pl
import pytest

import calmatch
from calmatch import CalmatchError

METHODS = pytest.mark.parametrize("caliper", ["auto", None])
FORMS = {
    "lists": lambda y, d, x: (list(y), list(d), x.to_numpy().tolist()),
    "tuples": lambda y, d, x: (tuple(y), tuple(d == 1), x),
    "arrays": lambda y, d, x: (y.to_numpy()[:, None], d.to_numpy(np.uint8), np.array(x, order="C")),
    "nullable": lambda y, d, x: (y.astype("Float64"), d.astype("boolean"), x.convert_dtypes()),
    "arrow": lambda y, d, x: (y, d.astype("int64[pyarrow]"), x.astype("float64[pyarrow]")),
    "objects": lambda y, d, x: (y.astype(object), d.astype(object), x.astype(object)),
    "labels": lambda y, d, x: (
        y,
        d.map({0: "No", 1: " yes"}),
        x.assign(b=x.b.map({0: "f", 1: "m"})),
    ),
    "categories": lambda y, d, x: (y, d.astype("category"), x.astype({"b": "category"})),
    "dict": lambda y, d, x: (y.to_frame(), d, dict(x.items())),
    "polars": lambda y, d, x: (
        pl.Series(y.to_numpy()),
        pl.Series(d.to_numpy()),
        pl.DataFrame(x.to_dict("list")),
    ),
}


@METHODS
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_gives_one_answer(sim, form, caliper):
    data = sim.y, sim.d, sim[["x1", "x2", "b"]]
    expected, found = (calmatch.Match(*v, caliper=caliper) for v in (data, FORMS[form](*data)))
    assert (found.est, found.se) == pytest.approx((expected.est, expected.se), rel=1e-9)


def _with(column, value, dtype=float):
    return column.astype(dtype).mask(column.index == 12, value)


@METHODS
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: {"Y": s.y.to_numpy()[1:]}, "Y has 299, Tr has 300"),
        (lambda s: {"Y": s.y[::-1]}, "indexes of Y and Tr disagree in 300 of 300"),
        (lambda s: {"Y": _with(s.y, np.nan)}, r"'y' is missing in 1 of 300 rows \(first: row 12\)"),
        (lambda s: {"Y": _with(s.y, pd.NA, "Float64")}, "'y' is missing in 1"),
        (lambda s: {"Y": np.ma.masked_array(s.y, s.index == 12)}, "'Y' is missing in 1"),
        (lambda s: {"Y": _with(s.y, "high", object)}, "'high' in 1 of 300"),
        (lambda s: {"Y": s.y + 1j}, "must be numeric"),
        (lambda s: {"Y": s[["y", "x1"]]}, "Y must be one column"),
        (lambda s: {"X": s[["x2"]].assign(x1=_with(s.x1, np.inf))}, "'x1' is infinite in 1"),
        (lambda s: {"X": np.c_[s.x2, _with(s.x1, np.nan)]}, "'X1' is missing in 1"),
        (lambda s: {"X": _with(s.x1, "n.a.", object)}, "text such as 'n.a.' in 1 of 300"),
        (lambda s: {"X": pd.Series([[1, 2]] * 300)}, "holds lists"),
        (lambda s: {"X": [f"id{k}" for k in s.index]}, "300 levels in 300 rows"),
        (lambda s: {"X": s[["x1", "x1"]]}, "more than one column named 'x1'"),
        (lambda s: {"X": np.zeros((300, 2, 2))}, "3 dimensions"),
        (lambda s: {"X": s[[]]}, "no columns"),
        (lambda s: {"X": None}, "X is required"),
        (lambda s: {"X": "x1"}, "X must be a list"),
        (lambda s: {"Tr": _with(s.d, np.nan)}, "'d' is missing in 1"),
        (lambda s: {"Tr": s.site}, "must have two values, but has 4"),
        (lambda s: {"Tr": s.d + 1}, "unclear which means 1"),
        (lambda s: {"Tr": s.d * 0}, "treated arm is empty"),
        (lambda s: {"Tr": s.d * 0 + 1}, "control arm is empty"),
        (lambda s: {"weights": -s["count"]}, "negative"),
        (lambda s: {"weights": 0 * s["count"]}, "all 0|arm is empty"),
        (lambda s: {"Y": _with(s.y, 8.99e307)}, r"'y' is 8.99e\+307 in 1"),
        (lambda s: {"Y": [], "Tr": [], "X": []}, "no rows"),
    ],
)
def test_bad_data_are_named(sim, caliper, spoil, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.Match(**{"Y": sim.y, "Tr": sim.d, "X": sim.p} | spoil(sim), caliper=caliper)


@pytest.mark.parametrize("value", [1.2, -0.1])
def test_a_score_outside_the_unit_interval_is_not_taken_for_a_covariate(sim, value):
    with pytest.raises(CalmatchError, match=r"'p' is outside \[0, 1\] in 1 of 300"):
        calmatch.Match(sim.y, sim.d, _with(sim.p, value), caliper="auto")


def test_the_summary_says_whether_the_score_was_given(sim):
    def summary(x, **options):
        return calmatch.Match(sim.y, sim.d, x, caliper="auto", **options).summary()

    assert "given" in summary(sim.p)
    assert "fitted on all 300 rows" in summary(sim.x1)
    assert "fitted on all 300 rows" in summary(sim.p, fit_score=True)
    with pytest.raises(CalmatchError, match="outside"):
        summary(sim.x1, fit_score=False)


@METHODS
def test_the_data_and_the_result_leave_each_other_alone(sim, caliper):
    for x in (sim.p.to_numpy(copy=True), np.array(sim[["x1", "x2"]], order="F")):
        data = [sim.y.to_numpy(copy=True), sim.d.to_numpy(copy=True), x]
        for array in data:
            array.flags.writeable = False
        result = calmatch.Match(*data, caliper=caliper, BiasAdjust=True)
        before = result.balance(), result.matched_data(), result.sensitivity([0.1])
        for array in data:
            array.flags.writeable = True
            array[:] = 0
        after = result.balance(), result.matched_data(), result.sensitivity([0.1])
        for tables in zip(before, after, strict=True):
            pd.testing.assert_frame_equal(*tables)


def test_rows_of_weight_zero_are_as_good_as_absent(sim):
    used = sim[sim["count"] > 1]
    full, part = (
        calmatch.Match(s.y, s.d, s.p, weights=s["count"] - 1, caliper="auto") for s in (sim, used)
    )
    assert (full.est, full.se) == (part.est, part.se)
    assert full.pairs().equals(part.pairs())
    assert sim.index[full.index_treated].equals(used.index[part.index_treated])
