"""What the results' members do when they are given no options, and for rows that were left out."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from tests.rows.cohorts import baseline

DATA = baseline(120).assign(age=lambda rows: rows.age.mask(rows.index == 3))


@pytest.fixture(scope="module")
def sample():
    return calmatch.radius_match("a ~ age", DATA, missing="drop")


@pytest.fixture(scope="module")
def results(sample):
    risk = sample.estimate("Surv(ceiling(t / 2), e)", at=2)
    fit = sample.regress("b ~ a", "binomial")
    table, contrast = sample.estimate_many(["y"]), fit.contrast("a")
    imputed = calmatch.weight("a ~ sex", [DATA, DATA.assign(y=DATA.y + DATA.a / 9)])
    pooled = calmatch.pool([risk, risk])
    return [risk, pooled, fit, fit.standardise(), contrast, table, imputed.estimate_many(["y"])]


@pytest.mark.parametrize(
    "member", ["tidy", "summary", "conf_int", "arm_means", "medians", "number_needed_to_treat"]
)
def test_intervals_are_at_95_percent_unless_asked(results, member):
    for method in (getattr(result, member) for result in results if hasattr(result, member)):
        assert str(method()) == str(method(level=0.95))


def test_a_notebook_shows_95_percent_too(results):
    for result in (result for result in results if hasattr(result, "_repr_html_")):
        assert "95%" in result._repr_html_()


def test_a_row_that_was_left_out_has_no_weight_and_no_influence(sample):
    result = sample.estimate("y")
    columns = [sample.weights, result.unit_weights, result.match_counts, result.match_weights]
    assert [column[3] for column in (*columns, result.influence)] == [0] * 5
    assert np.count_nonzero(result.influence) > 50
    assert sum(result.variance_components.values()) / result.n == pytest.approx(result.std_error**2)


def test_pooled_components_and_rows(sample):
    fits = [sample.estimate(DATA.y + k * DATA.a) for k in (0, 1)]
    pooled = calmatch.pool(fits)
    assert pooled.variance_components["imputations"] == pytest.approx(1.5 * 0.5 * pooled.n)
    fit = sample.regress("y ~ a")
    assert calmatch.pool([fit, fit]).rows().imputation.unique().tolist() == [1, 2]
    for unlike in (fits[:1], [fits[0], fit]):
        with pytest.raises(CalmatchError, match="two or more results"):
            calmatch.pool(unlike)


def test_the_usual_gammas_and_none_below_1():
    pairs = calmatch.matchit("a ~ sex", DATA)
    assert pairs.rosenbaum_bounds("y").gamma.tolist() == [1, 1.25, 1.5, 2, 2.5, 3]
    for gammas in (0.99, []):
        with pytest.raises(CalmatchError, match="gammas must be 1 or more"):
            pairs.rosenbaum_bounds("y", gammas)


def test_a_refusal_names_its_imputation():
    sample = calmatch.weight("a ~ sex", [DATA, DATA.assign(y=DATA.y.mask(DATA.index == 0))])
    with pytest.raises(CalmatchError, match=r"^Imputation 2: "):
        sample.estimate("y")
    with pytest.raises(CalmatchError, match="3 imputations, and the sample 2"):
        sample.estimate("b", data=[DATA] * 3)


def test_an_imputed_log_rank_test_of_copies_is_the_test_itself():
    single, imputed = (
        calmatch.weight("a ~ sex", d).logrank("Surv(t, e)") for d in (DATA, [DATA] * 2)
    )
    assert (imputed.statistic, imputed.p_value) == pytest.approx((single.statistic, single.p_value))


def test_the_matches_begin_with_their_id_set_and_weight(sample):
    matches = calmatch.matchit("a ~ sex", DATA, replace=True).get_matches()
    assert list(matches)[:-1] == ["id", "subclass", "weights", *DATA]
    assert pd.unique(matches.subclass).tolist() == list(range(1, DATA.a.sum() + 1))
