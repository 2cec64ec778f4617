"""Conditions that are unknown or depend on the rows, and columns whose names are taken."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline import views
from calmatch._pipeline.models import new_rows
from calmatch._pipeline.rows import conditions, matched_data, outcomes
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.verbs import RowKind
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said, timed

DATA = baseline(90).assign(w=lambda rows: rows.index % 3, one=1.0)


@pytest.fixture(scope="module")
def pairs():
    return calmatch.matchit("a ~ age", DATA)


def test_an_unknown_condition_is_refused_or_left_out():
    condition = pd.Series([True, None, False], dtype="boolean", name="old")
    assert conditions.true_rows(condition, "drop").tolist() == [True, False, False]
    assert "Those rows are left out" in said(conditions.true_rows, condition, "drop")
    with pytest.raises(CalmatchError, match="The subset old is missing"):
        conditions.true_rows(condition, "raise")


def test_a_condition_reaches_the_unused_rows_only_if_it_needs_nothing_from_the_design(pairs):
    study = pairs._record.study
    assert views._where_it_holds(study, views.parse("age > 60")).tolist() == list(DATA.age > 60)
    assert views._where_it_holds(study, views.parse("a == 1 | age > 60")) is None
    assert views._where_it_holds(study, pd.Series([True, None], dtype="boolean")).sum() == 1
    assert pairs.subset("age > mean(age)")._record.study.view.among is None
    assert pairs.subset("age > 60").crude.weights.gt(0).equals(DATA.age > 60)


def test_an_added_column_overwrites_none():
    frame = pd.DataFrame({"weights": [1], "calmatch_weights": [2]})
    assert "named 'calmatch_calmatch_weights'" in said(matched_data._add, frame, "weights", [3])
    assert not said(matched_data._add, frame, "score", [4])
    assert frame.iloc[0].tolist() == [1, 2, 3, 4]


def test_further_data_come_first_and_a_column_that_differs_is_kept_too(pairs):
    rows = pairs.matched_data(DATA[["age", "y"]].assign(y=0.0))
    assert list(rows)[:2] == ["age", "y"]
    assert [name for name in rows if name.startswith("calmatch_")] == ["calmatch_y"]
    assert rows.calmatch_y.tolist() == DATA.y[rows.index].tolist()


def test_a_summary_in_an_outcome_counts_frequencies_but_not_sampling_weights():
    def counts(**options):
        return outcomes._frequencies(
            calmatch.weight("a ~ age", DATA, **options)._record.study.cohort
        )

    assert counts() is None
    assert counts(weights="w").tolist() == DATA.w.tolist()
    assert counts(survey=calmatch.Survey("w")).tolist() == (DATA.w > 0).tolist()


def test_the_kinds_of_some_rows(pairs):
    assert kinds_of(pairs._record.study, timed([1], [1])) == set()
    assert kinds_of(pairs.subset("age > 60")._record.study, None) == {RowKind.SUBSET}
    late = timed([1], [1], entry=np.zeros(1), clusters=Stub(are_people=False))
    wanted = {RowKind.UNWEIGHTED, RowKind.LATE_ENTRY, RowKind.CLUSTERS}
    assert kinds_of(pairs.unweighted._record.study, late) == wanted


@pytest.mark.parametrize(("drift", "is_portable"), [(1e-11, True), (1e-6, False)])
def test_a_term_must_keep_its_fitted_values_beside_new_rows(drift, is_portable, monkeypatch):
    fitted = np.array([0.0, 50, 100])
    again = pd.Series(fitted + 100 * drift)
    monkeypatch.setattr(new_rows, "_on_both", lambda *_: (again, pd.Series([7.0])))
    model = Stub(kept=None, formula=Stub(terms=Stub(expressions={"f(x)": None})))
    if is_portable:
        assert new_rows._new_variable(model, "f(x)", fitted, None).tolist() == [7]
    else:
        with pytest.raises(CalmatchError, match="changes its meaning"):
            new_rows._new_variable(model, "f(x)", fitted, None)


def test_a_level_without_competing_events_is_warned_of():
    data = DATA.assign(status=np.where(DATA.e == 0, 0, 1 + (DATA.sex == 1) * (DATA.index % 2)))
    sample = calmatch.weight("a ~ age", data, given="one")
    fit = sample.regress("Surv(t, status) ~ a + sex", event=1, check_model=False)
    wanted = f"{np.sum(data.status == 2)} competing events, in which the coefficient of 'sex' is"
    assert wanted in said(fit.predict, data[:1], at=4)
