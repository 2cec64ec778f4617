import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression

import calmatch
from calmatch import CalmatchError, Learners, ModelWarning
from calmatch._score.shapes import Shapes
from calmatch._score.term_search import TermSearch

LINEAR = "d ~ a + b + c"


@pytest.fixture(scope="module")
def data():
    """Both the treatment and the outcome depend on a square and a product. The effect is 1."""
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 1500))
    hidden = 0.4 * a**2 + 0.5 * b * c
    d = rng.random(1500) < expit(-0.8 + 0.4 * a + hidden)
    y = d + a + 2 * hidden + rng.normal(size=1500)
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "y": y, "event": y > 1.5})


def test_the_warning_names_terms_that_mend_the_estimate(data):
    with pytest.warns(ModelWarning) as caught:
        wrong = calmatch.estimate(LINEAR, data, "y")
    terms = re.search("Add (.*) to the formula", str(caught.pop(ModelWarning).message))[1]
    assert set(terms.split(" + ")) == {"I(a^2)", "b:c"}
    mended = calmatch.estimate(f"{LINEAR} + {terms}", data, "y")
    assert wrong.conf_int()[0] > 1
    assert mended.conf_int()[0] < 1 < mended.conf_int()[1]
    assert not [text for text in mended.warnings if "looks wrong" in text]
    assert not calmatch.estimate(LINEAR, data, "y", check_model=False).warnings
    gaps = wrong.balance(terms).loc["I(a^2)"]
    assert gaps["mean_treated_before"] == pytest.approx(np.mean(data.a[data.d] ** 2))
    assert wrong.balance(terms).loc["b:c", "smd_after"] > 0.2


def test_terms_that_do_not_move_the_estimate_bring_no_warning(data):
    noise = np.random.default_rng(1).normal(size=len(data))
    assert not calmatch.estimate(LINEAR, data, data.a.to_numpy() + noise).warnings


@pytest.mark.parametrize("estimand", ["ATT", "ATE", "ATC"])
def test_learners_mend_a_wrong_formula(data, estimand):
    result = calmatch.estimate(LINEAR, data, "y", estimand=estimand, flexible=True, seed=1)
    assert abs(result.estimate - 1) < 3 * result.std_error < 0.4
    assert "cross-fit" in result.report()


def test_learners_are_seeded_and_left_unfitted(data):
    forest = RandomForestClassifier(10, min_samples_leaf=20)
    options = {"flexible": Learners(LinearRegression(), forest), "effect": "risk_ratio"}
    first = calmatch.estimate(LINEAR, data, "event", **options)
    again = calmatch.estimate(LINEAR, data, "event", seed=first.seed, **options)
    assert again.conf_int() == first.conf_int()
    assert "RandomForestClassifier" in first.summary()
    assert not hasattr(forest, "estimators_")
    with pytest.raises(CalmatchError, match="predict_proba"):
        Learners(score=LinearRegression())


def test_the_learners_follow_a_curve_beyond_the_controls():
    rng = np.random.default_rng(0)
    z = rng.normal(size=800)
    d = rng.random(800) < expit(3 * z)
    data = pd.DataFrame({"dose": np.exp(z), "d": d, "y": 10 * z + d + rng.normal(0, 0.1, 800)})
    result = calmatch.estimate("d ~ dose", data, "y", flexible=True, seed=1)
    assert result.estimate == pytest.approx(1, abs=0.15)


def test_an_unsteady_learner_widens_the_interval_where_matching_cannot_balance_it(data):
    sample = calmatch.radius_match(LINEAR, data, seed=1)
    result = sample.estimate("y", flexible=True)
    folds = result._analysis.outcome.fold_predictions.control
    gaps = [
        fold[data.d].mean() - np.average(fold[~data.d], weights=sample.weights[~data.d])
        for fold in folds
    ]
    assert len(gaps) == 10
    assert result.variance_components["learner"] / result.n == pytest.approx(np.var(gaps))
    assert np.sum(result.influence**2) == pytest.approx(result.std_error**2)
    linear = sample.estimate("y", flexible=Learners(LinearRegression()))
    assert "learner" not in linear.variance_components


def test_the_search_finds_a_parabola_and_a_product_without_main_effects(data):
    controls = data[~data.d]
    matrix = controls[["a", "b", "c"]].to_numpy()
    search = TermSearch(Shapes(matrix), matrix, controls.y.to_numpy(), rounds=5)
    truth = controls.a + 0.8 * controls.a**2 + controls.b * controls.c
    # Its products are of centred covariates, so they differ from these by linear terms.
    terms = np.c_[search.transform(matrix), matrix]
    assert LinearRegression().fit(terms, truth).score(terms, truth) == pytest.approx(1)


class _Meddling(LinearRegression):
    def fit(self, matrix, response):
        warnings.warn("from the learner", UserWarning, stacklevel=1)
        warnings.simplefilter("ignore")
        return super().fit(matrix, response)


def test_a_learner_cannot_silence_later_warnings(data):
    with pytest.warns(UserWarning, match="from the learner") as caught:  # noqa: PT031
        before = list(warnings.filters)
        calmatch.radius_match(LINEAR, data).estimate("y", flexible=Learners(_Meddling()))
        assert warnings.filters == before
    assert sum("from the learner" in str(warning.message) for warning in caught) == 1


def _rare_codes(seed, codes=40):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame((rng.random((3000, codes)) < 0.015) * 1).add_prefix("c")
    return data.assign(d=rng.random(3000) < 0.1, y=rng.normal(size=3000))


@pytest.mark.unchecked
def test_products_that_one_person_holds_raise_no_alarm():
    results = [calmatch.estimate("d ~ .", _rare_codes(seed), "y") for seed in range(12)]
    assert [text for result in results for text in result.warnings if "looks wrong" in text] == []


def test_the_claimed_move_is_that_of_adjusting_for_the_terms():
    data, rng = _rare_codes(0), np.random.default_rng(1)
    data["a"] = rng.normal(size=len(data))
    data["d"] = rng.random(len(data)) < expit(-2.5 + 0.5 * data.a**2)
    data["y"] += data.a**2
    plain = calmatch.estimate("d ~ .", data, "y")
    adjusted = calmatch.estimate("d ~ .", data, "y", bias_adjust=". + I(a^2)")
    claimed = re.search(r"moves the estimate by ([\d.]+)", " ".join(plain.warnings))[1]
    moved = abs(plain.estimate - adjusted.estimate) / plain.std_error
    assert float(claimed) == pytest.approx(moved, rel=0.1)


def test_a_suggested_term_has_no_call_of_i_inside_another():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(size=3000), "size": rng.choice(["<50", ">50"], 3000)})
    hidden = data.a**2 * (data["size"] == ">50")
    data = data.assign(d=rng.random(3000) < expit(hidden - 1), y=3 * hidden + rng.normal(size=3000))
    with pytest.warns(ModelWarning, match=re.escape('I((a^2) * (size == ">50"))')):
        calmatch.estimate("d ~ I(a^2) + size", data, "y")


class _Witness(RegressorMixin, BaseEstimator):
    """Predicts 1 for a row whose first column it has seen, and 0 for any other."""

    def fit(self, matrix, response):
        self.seen_ = matrix[:, 0]
        return self

    def predict(self, matrix):
        return np.isin(matrix[:, 0], self.seen_) * 1000.0


@pytest.mark.parametrize("cluster", [None, "a"])
def test_no_learner_predicts_a_row_or_cluster_that_it_has_seen(data, cluster):
    rows = data.assign(a=data.index % 50) if cluster else data
    sample = calmatch.radius_match(LINEAR, rows, cluster=cluster)
    learned = sample.estimate("y", flexible=Learners(outcome=_Witness()))
    assert learned.estimate == pytest.approx(sample.estimate("y").estimate)
    assert not learned._analysis.outcome.predictions.control.any()
