"""Where a model's predictions are refused or warned of, and their intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline.models import new_rows, predict
from calmatch._pipeline.models.delta_method import DeltaMethod
from calmatch._pipeline.models.predict import Predictions
from calmatch._pipeline.models.prediction_checks import check_follow_up
from calmatch._pipeline.rows.verbs import RowKind
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said, timed


def follow_up_says(time, at, strata=None, entry=None, shares=(1,)):
    outcome = timed(time, np.ones(len(time)), entry=entry)
    kinds = set() if entry is None else {RowKind.LATE_ENTRY}
    model = Stub(data=Stub(outcome=outcome, strata=strata), kinds=kinds)
    return said(check_follow_up, model, np.arange(len(shares)), np.array(shares, float), at, "it")


def test_fewer_than_ten_at_risk_are_few_and_none_are_refused():
    time = np.arange(1, 21)
    assert not follow_up_says(time, 11)
    assert "at 11.5: only 9 rows, so" in follow_up_says(time, 11.5)
    assert "only 1 rows" in follow_up_says(time, 20)
    with pytest.raises(CalmatchError, match=r"the follow-up, which ends at 20\. .*the data\.$"):
        follow_up_says(time, 20.1)


def test_a_thin_stratum_matters_if_it_holds_over_a_tenth_of_the_target():
    time, strata = np.r_[1:11, 1:31], np.repeat([0, 1], [10, 30])
    assert not follow_up_says(time, 5, strata, shares=[9, 91])
    assert "only 6 rows in one stratum" in follow_up_says(time, 5, strata, shares=[11, 89])
    assert "only 3 rows in one" in follow_up_says(time, 28, strata, shares=[0, 1])
    with pytest.raises(CalmatchError, match=r"1 of the 2 strata, .* ends at 10\..* a term"):
        follow_up_says(time, 12, strata, shares=[1, 1])


@pytest.mark.parametrize(
    ("rows", "count", "is_refused"),
    [(20, 2, False), (19, 2, True), (9, 1, False), (2000, 200, False), (2010, 201, True)],
)
def test_strata_must_be_few_and_hold_ten_rows_each(rows, count, is_refused):
    arguments = np.ones(rows), 1, np.arange(rows) % count
    if is_refused:
        with pytest.raises(CalmatchError, match=f"rows are in {count} strata"):
            follow_up_says(*arguments)
    else:
        follow_up_says(*arguments)


def entering(early):
    """Some enter at 0, of whom one has the event at 1 and one at 2. Twenty more enter at 3."""
    return np.r_[1, 2, np.full(early + 18, 9)], np.r_[np.zeros(early), np.full(20, 3)]


@pytest.mark.parametrize(
    ("early", "at", "until"), [(11, 5, None), (10, 5, 2), (9, 5, 2), (9, 1, 1)]
)
def test_events_while_fewer_than_ten_had_entered(early, at, until):
    time, entry = entering(early)
    text = follow_up_says(time, at, entry=entry)
    assert (f"until {until}, fewer than 10 rows had" in text) if until else not text


def test_late_entry_within_strata():
    time, entry = entering(5)
    time, entry, strata = np.r_[time, [9] * 20], np.r_[entry, [4] * 20], np.repeat([0, 1], [25, 20])
    assert "rows of some stratum had" in follow_up_says(time, 5, strata, entry, [1, 1])
    with pytest.raises(CalmatchError, match="Nobody of some stratum has entered by at=4"):
        follow_up_says(time, 4, strata, entry, [1, 1])
    assert "Few remain" not in follow_up_says(time, 4, strata, entry, [1, 0])
    entry[25:] = 0
    assert not follow_up_says(time, 5, strata, entry, [9, 91])
    assert follow_up_says(time, 5, strata, entry, [11, 89])
    with pytest.raises(CalmatchError, match="Nobody has entered"):
        follow_up_says([5, 6], 1, entry=np.array([2.0, 2.0]))


def test_limits_are_walds_on_the_links_scale_and_unbounded_across_a_pole():
    predicted = Predictions(
        np.array([4.0, 4, 0.1, -0.1]), np.full(4, 0.5), np.array([np.inf, 5, 5, 5]), np.reciprocal
    )
    frame = predict.prediction_frame(predicted, pd.RangeIndex(4), 0.9)
    margins = 0.5 * np.array([stats.norm.isf(0.05), stats.t.isf(0.05, 5)])
    np.testing.assert_allclose(frame.conf_low, [*1 / (4 + margins), -np.inf, -np.inf])
    np.testing.assert_allclose(frame.conf_high, [*1 / (4 - margins), np.inf, np.inf])
    assert predict._square_if_positive(np.array([-0.5, 0.5, 3])).tolist() == [0, 0.25, 9]
    assert predict._risk_from_hazard(np.array([-0.5, np.log(4)])) == pytest.approx([0, 0.75])


def test_without_a_sandwich_the_fits_covariances_add_up():
    information, slopes = np.array([[2.0, 1], [1, 3]]), np.array([[1.0, 2], [0.5, -1]])
    fits = [Stub(dispersion=k, inverse_information=information) for k in (0.5, 4)]
    derivatives = [
        [Stub(in_coefficients=k * row, in_hazards=None) for k in (1, 3)] for row in slopes
    ]
    delta, wanted = DeltaMethod(None, fits, derivatives), 36.5 * slopes @ information @ slopes.T
    np.testing.assert_allclose(delta.covariance(), wanted)
    np.testing.assert_allclose(delta.covariance(slopes), wanted + slopes.T @ slopes)


@pytest.fixture(scope="module")
def data():
    rows = baseline(120)
    return rows.assign(twice=2000 * rows.age, status=rows.e * (1 + rows.sex), old=rows.age > 60)


@pytest.fixture(scope="module")
def sample(data):
    return calmatch.weight("a ~ age", data)


def test_a_redundant_column_matters_only_where_it_departs_from_its_rule(sample, data):
    fit, rows = sample.regress("y ~ age + twice", check_model=False), data[:5].copy()
    assert not said(fit.predict, rows.assign(twice=rows.twice + 0.01))
    rows.loc[:1, "twice"] += 1
    assert "for 2 rows need the coefficient of 'twice'" in said(fit.predict, rows)


def test_incidences_are_the_same_in_batches_and_too_many_are_refused(sample, data, monkeypatch):
    fit = sample.regress("Surv(t, status) ~ a + age", event=1, check_model=False)
    together = fit.predict(data[:18], at=4)
    for row in (0, 15, 17):
        np.testing.assert_allclose(fit.predict(data[row : row + 1], at=4), together[row : row + 1])
    monkeypatch.setattr(predict, "_MOST_ROWS_TIMES_ROWS", 3 * 120)
    with pytest.raises(CalmatchError, match="at most 3 rows for a model of this size, not 4"):
        fit.predict(data[:4], at=4)
    with pytest.raises(CalmatchError, match="no rows to predict for"):
        fit.predict(data[:0], at=4)


def test_a_prediction_is_the_coefficients_times_the_terms_plus_the_offsets(sample, data):
    model = "y ~ old + site + I(age - mean(age)) + offset(t) + offset(2 * sex)"
    fit = sample.regress(model, check_model=False)
    new = pd.DataFrame({"old": [1, 0], "site": ["c", "a"], "age": [90, 20], "t": 3, "sex": [1, 0]})
    mean = data.age.mean()
    wanted = np.array([[1, 1, 0, 1, 90 - mean], [1, 0, 0, 0, 20 - mean]]) @ fit.tidy().estimate
    np.testing.assert_allclose(fit.predict(new).estimate, wanted + np.array([5, 3]))


def test_new_values_are_given_the_type_that_was_fitted():
    def converted(new, fitted):
        return new_rows._in_fitted_type(pd.Series(new, name="v"), pd.Series(fitted)).tolist()

    days = pd.to_datetime(["2020-01-01", "2020-03-01"])
    assert converted(["2020-03-01"], days) == [days[1]]
    assert converted(["2021-05-05"], ["2020-01-01", "2020-03-01"]) == ["2021-05-05"]
    assert converted([2, 1], pd.Categorical([1, 2, 3])) == [2, 1]
    assert converted([0, 1], [True, False]) == [False, True]
    with pytest.raises(CalmatchError, match="held numbers when the model was fitted"):
        converted(["a"], [1.5])
    with pytest.raises(CalmatchError, match="'v' is 'z' in 2 of the rows"):
        converted(["a", "z", "z", "b"], ["a", "b"])


def test_a_basis_is_carried_over_only_if_it_keeps_its_span():
    x, new = np.linspace(0, 3, 7)[:, None], np.array([[10.0]])
    assert new_rows._basis_columns(1e3 * (2 - x), x, new, "b").item() == pytest.approx(-8e3)
    assert new_rows._basis_columns(1e3 * x + 1e-5 * x**2, x, new, "b").item() == pytest.approx(1e4)
    with pytest.raises(CalmatchError, match="b changes its meaning"):
        new_rows._basis_columns(1e3 * x + 1e-2 * x**2, x, new, "b")


def test_each_stratum_of_a_new_row_gets_its_own_hazard_and_an_unseen_one_is_refused(sample, data):
    model = "Surv(t, e) ~ a + strata(site)"
    fit = sample.regress(model, subset="site != 'b'", weighted=False, ties="breslow")
    new, ratio = pd.DataFrame({"a": 0, "site": ["c", "a"]}), np.exp(fit.tidy().estimate[0])
    for site, risk in zip(new.site, fit.predict(new, at=4).estimate, strict=True):
        rows = data[data.site == site]
        events = rows.t[(rows.e == 1) & (rows.t <= 4)]
        hazard = sum(1 / np.sum(ratio ** rows.a[rows.t >= time]) for time in events)
        assert risk == pytest.approx(1 - np.exp(-hazard))
    with pytest.raises(CalmatchError, match=r"^2 of the rows .* never saw"):
        fit.predict(pd.DataFrame({"a": 0, "site": ["b", "a", "b"]}), at=4)
