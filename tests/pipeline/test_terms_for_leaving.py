"""The score tests of a model for leaving, and the warnings that follow from them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from calmatch._effects.reweighted import Reweighted
from calmatch._pipeline import leaving_check, leaving_terms
from calmatch._pipeline.leaving_check import LeavingCheck, _one_visit_each, check_positivity
from calmatch._pipeline.leaving_terms import Feature, LeavingFit, ModelMatrix, step_times
from tests.support.thresholds import Stub, said, timed

N = 41
X, Z, W, HAZARD = np.random.RandomState(0).uniform(0.1, 0.5, (4, N))
W = W * 4 * (np.arange(N) != 3)
LEFT = np.arange(N) % 4 == 0


def fit_of(clusters=None, left=LEFT, steps=()):
    design = ModelMatrix(X[:, None], ("x",), variables={"x": X})
    return LeavingFit(
        arm=Stub(rows=np.arange(N), weights=W),
        departures=Stub(time=np.arange(N) + 1.0),
        visits=_one_visit_each(design),
        expected=Stub(left=left, stayed=~left, by_span=np.outer([0.3, 0.7], HAZARD)),
        steps=list(steps),
        clusters=clusters,
    )


def feature(name, values=Z):
    return Feature(name, name, name, values, None)


def test_steps_are_the_lower_quartiles_to_three_digits_with_a_leaver_after_each():
    assert step_times(np.arange(1, 11) * 1.1111) == [3.33, 5.56, 7.78]
    assert step_times(np.array([1.0, 1, 1, 2, 5, 5, 5, 5])) == [1, 2]
    assert step_times(np.array([1.004, 1.004, 1.004, 9])) == []


def test_a_historys_covariates_are_its_numbers_and_its_text_of_few_levels():
    rows = np.arange(21)
    values = pd.DataFrame({
        "number": rows, "few": [f"l{k % 20}" for k in rows], "many": [f"l{k}" for k in rows],
        "day": pd.Timestamp("2020-01-01"),
    })  # fmt: skip
    variables = leaving_terms.history_variables(Stub(values=values))
    assert list(variables) == ["number", "few"]
    assert len(leaving_terms.history_features(Stub(values=values))) == 1 + 19


@pytest.mark.parametrize("clusters", [None, np.arange(N) % 4])
@pytest.mark.parametrize("left", [LEFT, np.arange(N) % 20 == 0, ~LEFT])
def test_a_covariates_deviate_is_its_score_over_the_larger_of_two_errors(clusters, left):
    z = Z - np.average(Z, weights=W * HAZARD)
    rest = z - np.polyval(np.polyfit(X, z, 1, w=np.sqrt(W * HAZARD)), X)
    scores = W * rest * (left - HAZARD)
    parts = scores if clusters is None else np.bincount(clusters, scores)
    variance = max(np.sum(parts**2), np.sum(W**2 * rest**2 * HAZARD))
    fit = fit_of(clusters, left)
    assert fit._deviate(z[W > 0]) == pytest.approx(scores.sum() / np.sqrt(variance))
    assert fit._deviate((X - np.average(X, weights=W * HAZARD))[W > 0]) == 0


@pytest.mark.parametrize(("above", "below", "records"), [(2, 0, False), (1, 2, True), (3, 0, True)])
def test_a_column_records_the_leaving_if_a_fifth_of_leavers_lie_beyond_all(above, below, records):
    values = np.arange(N) % 3 * 1.0
    values[LEFT] = [3] * above + [-1] * below + [1] * (11 - above - below)
    assert fit_of()._records_the_leaving(values[W > 0]) == records


def test_a_covariate_is_centred_and_is_0_where_it_was_not_recorded():
    values = np.where(np.arange(N) < 5, np.nan, Z)
    wanted = np.r_[np.zeros(4), Z[5:] - Z[5:].mean()]
    np.testing.assert_allclose(fit_of()._values(feature("z", values), False), wanted)
    assert not fit_of()._values(feature("z", Z * np.nan), False).any()
    fit = fit_of()
    object.__setattr__(fit.visits, "records", np.maximum(np.arange(N) - 5, -1))
    wanted = np.r_[np.zeros(4), Z[:-5] - Z[:-5].mean()]
    np.testing.assert_allclose(fit._values(feature("z"), True), wanted)


@pytest.mark.parametrize(("beyond", "wanted"), [(0.01, ["h", "a"]), (-0.01, [])])
def test_left_out_covariates_are_named_once_one_passes_bonferronis_bar(beyond, wanted, monkeypatch):
    # Of the five, x is in the model, and the history's h takes the place of the data's.
    deviates = iter([-norm.isf(0.01 / 2 / 3) - beyond, 2.01, 1.99])
    monkeypatch.setattr(LeavingFit, "_deviate", lambda *_: next(deviates))
    fixed = [feature(name, np.arange(N) % 3) for name in "xhab"]
    found = fit_of()._left_out(fixed, [feature("h", np.arange(N) % 3)])
    assert [name for name, _ in found] == wanted


def test_the_three_clearest_products_and_two_clearest_changes_are_kept(monkeypatch):
    def chosen(places):
        return Stub(term=lambda k: "abcde"[places[k]], values=lambda _: np.ones((len(places), 40)))

    def missing(*_, weights, clusters):
        np.testing.assert_array_equal(weights, W[W > 0])
        return Stub(statistics=np.array([3, -6, 1, 5, 4]), products=Stub(chosen=chosen))

    sizes = {"p": 3, "after(2)": 9, "q": 5, "r": 4}
    effects = [Stub(feature=feature(name), statistic=size) for name, size in sizes.items()]
    monkeypatch.setattr(leaving_terms, "missing_hazard_terms", missing)
    monkeypatch.setattr(leaving_terms, "changing_effects", lambda *_, **__: effects)
    terms = fit_of(steps=[5]).lacking([], []).terms
    assert terms == ["b", "d", "e", "q:after(5)", "r:after(5)"]
    assert fit_of().lacking([], []).terms == ["b", "d", "e"]
    assert fit_of(left=np.zeros(N, bool)).lacking([], []) is None


def test_a_changing_effect_cuts_each_row_at_the_steps_that_it_outlasts():
    visits = fit_of(steps=[2, 30])._widened([Z[W > 0]], [feature("x", X[W > 0])])
    for row in np.flatnonzero(W):
        pieces = [
            [X[row], Z[row], 0, 0],
            [X[row], Z[row], X[row], 0],
            [X[row], Z[row], *X[[row] * 2]],
        ]
        found = visits.design.matrix[visits.begin[row] : visits.end[row]]
        np.testing.assert_allclose(found, pieces[: 1 + (row + 1 > 2) + (row + 1 > 30)])
    assert (visits.begin[3], visits.end[3]) == (0, 1)
    assert len(fit_of(steps=[2])._widened([Z[W > 0]], []).start) == 40


def check_with(monkeypatch, shift, terms=("a", 'b == "c"')):
    """Both arms lack some terms, whose weights move the effect by `shift` standard errors."""
    arms = [
        Stub(risk_sets=None, weights=np.array([1.0, 3.0]), direct_derivative=lambda parts: parts)
    ] * 2
    # Each arm's derivatives rise by the shift over 4, and the gradient's sum is the error.
    again = Stub(direct_derivative=lambda parts: parts + shift / 4)
    monkeypatch.setattr(leaving_check, "Reweighted", lambda *_: again)
    monkeypatch.setattr(leaving_check, "visits_for", lambda *_: None)
    monkeypatch.setattr(LeavingCheck, "_lacking", lambda *_: Stub(terms=list(terms), visits=None))
    return LeavingCheck(
        study=Stub(cohort=Stub(stratum_variables=["site"])), matching=Stub(has_weight=lambda: None),
        outcome=timed([1], [1]), at=None, arms=arms, martingales=[np.array([5.0, 7.0])] * 2,
        gradient=(-0.5, 3), std_error=2.5, clusters=None,
    )  # fmt: skip


@pytest.mark.parametrize("shift", [0.39, -0.41, 0.49, 0.51, 2.2])
def test_weights_are_advised_from_a_smaller_shift_than_other_terms_or_no_cap(shift, monkeypatch):
    check, figure = check_with(monkeypatch, shift), f"about {abs(shift):.1f} standard errors"
    advice = f"{figure}. Pass censoring=\"a + b == 'c'\","
    assert (advice in said(check.without_weights, "censoring")) == (abs(shift) > 0.4)
    design = ModelMatrix(np.ones((1, 1)), ("x",), terms=("x",))
    text = said(check.model, "adherence", design)
    assert (f'{figure}. Pass adherence="x + a + ' in text) == (abs(shift) > 0.5)
    assert "changes over time" not in text
    assert (figure in said(check.cap)) == (abs(shift) > 0.5)


@pytest.mark.parametrize(
    ("count", "wanted"), [(9, "x8 + factor(site) + new"), (10, "and add new.")]
)
def test_a_model_of_up_to_ten_terms_is_spelt_out(count, wanted, monkeypatch):
    terms = tuple(f"x{k}" for k in range(count))
    design = ModelMatrix(np.ones((1, count + 1)), (*terms, "siteB"), terms=terms)
    assert wanted in check_with(monkeypatch, 1)._advice("censoring", design, ["new"])


@pytest.mark.parametrize(
    ("certain", "leavers", "share"), [(5, 20, "25%"), (4, 4, None), (11, 200, "6%"), (9, 200, None)]
)
def test_leaving_is_certain_for_some_from_five_cases_and_one_in_twenty(certain, leavers, share):
    arm = Reweighted.__new__(Reweighted)
    arm.name, arm.leaving = (
        "treated",
        {"adherence": Stub(certain_leavers=lambda: (certain, leavers))},
    )
    text = said(check_positivity, [arm])
    assert (f"switching predicts {share} of the cases" in text) if share else not text
