"""Which columns of a model are the arm, and which seem to have been computed from it."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._pipeline.models import arm_setting, guarding
from calmatch._pipeline.models.arm_coefficient import treatment_coefficient, warn_of_reversed_arms
from calmatch._pipeline.models.prepare import prepare
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.safeguards.guarded import Change
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said

TREATED = np.arange(40) % 2 == 1
X = np.random.RandomState(0).normal(5, 3, 40)


def test_a_line_needs_ten_points_that_lie_on_it_exactly():
    line = arm_setting._exact_line
    assert line(3 - 2 * X[:10], X[:10]) == pytest.approx((3, -2))
    assert line(3 - 2 * X[:9], X[:9]) is None
    assert line(100 * X + 1e-5 * TREATED, X) is not None
    assert line(100 * X + 1e-2 * TREATED, X) is None
    assert line(np.ones(40), X) is line(X, np.ones(40)) is None


@pytest.mark.parametrize(
    ("intercept", "slope", "differs"),
    [(0, 0, False), (1e-2, 0, False), (0.1, 0, True), (0, 1e-3, False), (0, 0.01, True)],
)
def test_two_lines_must_part_by_a_ten_thousandth_of_the_sd(intercept, slope, differs):
    # The SD of y is about 300, and x reaches 12.
    columns = {"noise": X**2, "x": X, "y": 7 + 100 * X + TREATED * (intercept + slope * X)}
    assert arm_setting._other_factor("y", columns, TREATED) == ("x" if differs else None)


def test_two_lines_that_meet_far_from_0_are_compared_where_the_data_lie():
    x = 1e5 + X
    columns = {"x": x, "y": x + TREATED * 1e-6 * (x - 1e5)}
    assert arm_setting._other_factor("y", columns, TREATED) is None


@pytest.mark.parametrize(("arm", "name"), [(0, "control"), (1, "treated")])
@pytest.mark.parametrize("differing", [0, 6, 7])
def test_a_column_that_is_constant_in_one_arm_beyond_chance(arm, name, differing):
    # A quarter of the rows are outside the arm, and 4^-7 < 1e-4 < 4^-6.
    treated, values = (np.arange(40) >= 10) == arm, (np.arange(40) < differing) * 1.0
    sign = arm_setting._how_tied_to_arm("v", {"v": values, "x": X}, treated)
    assert sign == (f"it has one value in all 30 {name} rows" if differing == 7 else None)


def test_a_product_with_a_column_of_the_model_needs_no_such_evidence():
    rare = (np.arange(40) < 4) * 1.0
    columns = {"rare": rare, "product": rare * TREATED}
    assert "20 control rows" in arm_setting._how_tied_to_arm("product", columns, TREATED)
    assert arm_setting._how_tied_to_arm("rare", columns, TREATED) is None


@pytest.mark.parametrize(
    ("values", "as_numbers", "as_levels"),
    [
        ([1, 2, 3, 4], True, True),
        ([4, 3, 2, 1], True, True),
        ([1, 3, 2, 4], False, True),
        ([1, 2, 2, 4], False, False),
    ],
)
def test_arms_that_share_no_values(values, as_numbers, as_levels):
    for kind, wanted in ((float, as_numbers), ("category", as_levels)):
        column = pd.Series(values).astype(kind)
        numbers = arm_setting._comparable(column)
        assert arm_setting._has_no_overlap(column, numbers, np.arange(4) > 1) == wanted


@pytest.fixture(scope="module")
def sample():
    data = baseline(120).assign(dose=lambda rows: 5 - 3 * rows.a, one=1.0)
    return calmatch.weight("a ~ age", data.assign(gappy=data.sex.where(data.index > 0)))


def prepared(sample, terms, **options):
    return prepare(sample._sample, ModelRequest(formula=f"y ~ {terms}", **options))


@pytest.mark.parametrize(
    ("terms", "wanted"),
    [
        ("age + a", ("a", 1)),
        ("age + I(0.5 * a + 2)", ("I(0.5 * a + 2)", 0.5)),
        ("I(1 - a / 2) + age", ("I(1 - a/2)", -0.5)),
        ("a * age", None),
        ("I(a * age)", None),
        ("I((1 - a) * age)", None),
        ("a + offset(a)", None),
        ("age", None),
    ],
)
def test_the_one_coefficient_that_compares_the_arms(sample, terms, wanted):
    model = prepared(sample, terms)
    assert treatment_coefficient(model) == wanted
    assert bool(said(warn_of_reversed_arms, model)) == (wanted is not None and wanted[1] < 0)


def test_one_arm_alone_has_no_such_coefficient(sample):
    model = prepared(sample, "a + age", subset="a == 1")
    assert treatment_coefficient(model) is None
    assert guarding._of_treatment(model).tolist() == [False, False]


def test_the_treatments_columns_are_found_under_any_name(sample):
    model = prepared(sample, "one + dose * age + sex + I(a * age^2)")
    found = np.array(model.data.design.names)[guarding._of_treatment(model)]
    assert set(found) == {"dose", "dose:age", "I(a * age^2)"}
    assert arm_setting.columns_to_set(prepared(sample, "one + dose * age")) == {"dose"}


@pytest.mark.parametrize(
    ("terms", "options", "wanted"),
    [
        ("a", {}, None),
        ("a", {"subset": "age > 0"}, Change.SUBSET),
        ("a + gappy", {"missing": "drop"}, Change.GAPS),
        ("a", {"survey": calmatch.Survey("age")}, Change.SURVEY),
    ],
)
def test_why_a_models_rows_are_not_the_designs(sample, terms, options, wanted):
    assert guarding._change(prepared(sample, terms, **options)) is wanted


def test_a_new_entry_begins_where_the_row_the_person_or_the_set_changes():
    entries = Stub(
        rows=np.array([4, 4, 4, 2, 2, 2]), people=np.array([0, 0, 0, 0, 0, 1]), sets=None
    )
    cut = Stub(first_stretches="some", kinds=())
    assert guarding._entry_numbers(cut, entries).tolist() == [0, 0, 0, 1, 1, 2]
    entries.sets = np.array([1, 1, 2, 2, 2, 2])
    assert guarding._entry_numbers(cut, entries).tolist() == [0, 0, 1, 2, 2, 3]
    assert guarding._entry_numbers(Stub(first_stretches=None, kinds=()), entries) is None


def test_what_the_safeguards_are_told_of_a_fit(monkeypatch):
    answers, data = [], baseline(120)
    monkeypatch.setattr(guarding, "guard", lambda answer, **_: answers.append(answer))
    pairs = calmatch.matchit("a ~ age", data)
    pairs.regress("y ~ age + a + factor(subclass)")
    pairs.regress("Surv(t, e) ~ a")
    pairs.logrank("Surv(t, e)")
    pairs.logrank("Surv(t, e)", stratified=True)
    linear, cox, logrank, stratified = answers
    assert linear.of_treatment.tolist() == [False, True]
    np.testing.assert_allclose(
        linear.fitted_residuals, data.y[linear.rows] - data.y[linear.rows].mean()
    )
    assert [answer.takes_censoring for answer in answers] == [False, True, True, True]
    assert all(answer.claims_balance and not answer.is_area for answer in answers)
    assert [answer.noun for answer in (cox, logrank)] == ["estimate", "test"]

    t, e = (data[name][logrank.rows].to_numpy() for name in "te")
    nelson_aalen = [sum(1 / np.sum(t >= u) for u in t[(e == 1) & (t <= exit)]) for exit in t]
    np.testing.assert_allclose(logrank.fitted_residuals, e - nelson_aalen, atol=1e-12)
    # Within sets the same residuals are found on a grid of times.
    assert stratified.strata is None
    assert np.median(abs(stratified.fitted_residuals - logrank.fitted_residuals)) < 0.01
