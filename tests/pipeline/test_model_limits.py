"""What an outcome model refuses or warns of, and its degrees of freedom, at each boundary."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline import hypotheses
from calmatch._pipeline.models import families, model_rows, regression
from calmatch._pipeline.models.families import FAMILIES, ModelData, ModelMatrix
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Coefficients, Regression
from calmatch._pipeline.models.request import ModelRequest
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said, timed


def outcome_of(values):
    return Outcome(name="y", values=np.array(values, float))


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        ("poisson", [-0.5, 0, 3], "counts of 0 or more, .* in 1 rows"),
        ("quasibinomial", [-0.1, 0, 0.5, 1, 1.1], "shares from 0 to 1, .* in 2 rows"),
        ("binomial", [0, 0.5, 1], "a 0/1 outcome, .* in 1 rows"),
        ("conditional_logistic", [0, 2, 1], "a 0/1 outcome, .* in 1 rows"),
        ("binomial", [1], "is 1 in all 1 rows"),
        ("poisson", [0, 0], "is 0 in all 2 rows"),
    ],
)
def test_an_outcome_outside_its_familys_range(family, values, message):
    with pytest.raises(CalmatchError, match=message):
        families._require_range(FAMILIES[family], outcome_of(values))


def test_only_counts_of_fixed_dispersion_must_be_whole():
    def says(family, values):
        return said(families._require_range, FAMILIES[family], outcome_of(values))

    assert "no whole number in 1 rows" in says("poisson", [1, 2.5, 3])
    assert "no whole number in 1 rows" in says("negative_binomial", [1, 2.5, 3])
    assert (
        says("quasipoisson", [2.5]) == says("poisson", [1, 1]) == says("quasibinomial", [0.5]) == ""
    )


def model_of(family, values, **others):
    data = Stub(outcome=outcome_of(values), weights=np.ones(len(values)))
    return Stub(family=FAMILIES[family], data=data, **others)


@pytest.mark.parametrize(
    ("family", "events", "rarer"),
    [
        ("binomial", 9, 9),
        ("binomial", 10, None),
        ("binomial", 31, 9),
        ("cox", 31, None),
        ("cox", 9, 9),
        ("gaussian", 9, None),
    ],
)
def test_five_events_are_wanted_for_each_coefficient(family, events, rarer):
    fit = Stub(whitened=np.zeros(2), redundant=[], diverging=np.zeros(2))
    text = said(regression._check_terms, model_of(family, np.arange(40) < events), fit)
    assert ("Only 9 events or non-events inform 2 coefficients" in text) if rarer else not text


def test_infinite_redundant_and_negative_are_marked_on_the_coefficients_that_have_them():
    fit = Stub(
        names=tuple("abcde"), whitened=np.zeros(4), redundant=[1], transform=2 * np.eye(5),
        diverging=np.array([0, 0, -1, 0, 1]), coefficients=np.arange(5.0),
    )  # fmt: skip
    text = said(regression._check_terms, model_of("gaussian", [1, 2]), fit)
    assert text.startswith("'b' cannot be estimated")
    assert "coefficient of 'c', 'e' is infinite" in text
    whitened = np.diag([0.01, 1, 1, -0.1, 1])
    assert "variance of 'd' is negative" in said(regression._on_model_scale, fit, whitened)
    estimates, covariance = regression._on_model_scale(fit, whitened)
    np.testing.assert_array_equal(estimates, [0, np.nan, -np.inf, 3, np.inf])
    terms = Coefficients(
        names=fit.names, estimates=estimates, covariance=covariance, df=np.ones(5), warnings=()
    )
    errors = [interval.std_error for interval in terms.intervals().values()]
    np.testing.assert_allclose(errors, [0.2, *[np.nan] * 4])


@pytest.mark.parametrize(
    ("family", "df", "width", "wanted"),
    [
        ("gaussian", 7, 1, 7),
        ("binomial", math.inf, 3, 17),
        ("cox", math.inf, 3, 2),
        ("cox", math.inf, 9, 1),
    ],
)
def test_complete_data_have_their_rows_or_events_less_the_coefficients(family, df, width, wanted):
    model = model_of(family, np.arange(20) < 5)
    fitted = Stub(df=[df], model=model, fit=Stub(whitened=np.zeros(width)))
    assert Regression.residual_df.fget(fitted) == wanted


@pytest.mark.parametrize(
    ("family", "width", "wanted"),
    [("gaussian", 2, 3), ("binomial", 4, 1), ("binomial", 5, math.nan), ("cox", 5, math.inf)],
)
def test_a_surveys_degrees_of_freedom_lose_one_for_each_slope(family, width, wanted):
    survey = Clusters(name="psu", codes=np.arange(12) // 2, strata=np.arange(6) // 3)
    model = model_of(
        family, np.ones(12), request=Stub(variance="cluster"), clusterings=(survey,),
        weight_influence=None,
    )  # fmt: skip
    arguments = regression._sandwich_and_df, model, "identity", width
    assert arguments[0](*arguments[1:])[1] == pytest.approx(wanted, nan_ok=True)
    assert ("survey's 4 degrees of freedom are too few" in said(*arguments)) == math.isnan(wanted)


@pytest.mark.parametrize(
    ("terms", "nested", "figure"),
    [(20, True, None), (22, True, 1.1), (300, True, 2.0), (300, False, None)],
)
def test_sets_as_terms_and_as_clusters_inflate_the_errors(terms, nested, figure, monkeypatch):
    monkeypatch.setattr(regression, "set_columns", lambda _: np.ones(terms))
    sets = np.arange(8) // 2
    model = Stub(
        entries=Stub(sets=sets), clusterings=[Stub(codes=sets if nested else np.arange(8))]
    )
    text = said(regression._check_set_coefficients, model, 100)
    assert (f"about {figure} times too large" in text) if figure else not text


@pytest.mark.parametrize(
    ("family", "rows", "names", "intercept", "message"),
    [
        ("gaussian", 3, "ab", True, "3 rows are too few for 2 terms"),
        ("gaussian", 4, "ab", False, None),
        ("gaussian", 4, "", True, None),
        ("gaussian", 4, "", False, "no term to estimate"),
        ("cox", 4, "", True, "no term to estimate"),
    ],
)
def test_a_model_needs_a_term_and_a_row_to_spare(family, rows, names, intercept, message):
    design = ModelMatrix(np.ones((rows, len(names))), tuple(names), intercept)
    model = Stub(family=FAMILIES[family], data=Stub(design=design), formula=Stub(text="y ~ 0"))
    if message:
        with pytest.raises(CalmatchError, match=message):
            regression._check_size(model)
    else:
        regression._check_size(model)


@pytest.mark.parametrize(("weights", "unequal"), [([1e-12, 2e-12], True), ([5.0], False)])
def test_weights_are_unequal_in_any_unit(weights, unequal):
    assert Prepared.is_weighted.fget(Stub(data=Stub(weights=np.array(weights)))) == unequal


def test_what_keeps_rows_from_being_independent_people():
    def causes(design=None, family="gaussian", **options):
        model = Stub(
            request=Stub(**{"cluster": None, "id": None} | options), family=FAMILIES[family],
            all_rows=Stub(design=design, entries=Stub(shares_people=False)), is_weighted=False,
            formula=Stub(clusters=()),
        )  # fmt: skip
        return regression.departures_from_likelihood(model)

    assert causes() == causes(Stub(name="id", are_people=True)) == causes(Stub(name=None)) == []
    assert causes(Stub(name="site", are_people=False)) == causes(cluster="site") == ["clusters"]
    assert causes(id="id") == ["several rows for each person"]
    assert causes(id="id", family="cox") == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "a", "variance": "model"}, 'cluster= needs variance="cluster"'),
        ({"survey": "a", "variance": "robust"}, 'survey= needs variance="cluster"'),
        ({"survey": "a", "cluster": "a"}, "has its own clusters"),
        ({"id": "a"}, "Pass data too"),
        ({"by_set": "yes"}, "by_set"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(CalmatchError, match=message):
        ModelRequest(formula="y ~ a", **options)


def test_a_short_list_of_clusters_is_several_and_a_long_one_is_a_column():
    read = model_rows._cluster_arguments
    assert read(" ~a + b") == read(["a", "b"]) == ["a", "b"]
    assert (read(None), read("a")) == ([], ["a"])
    assert (len(read(["a"] * 9)), len(read(["a"] * 10))) == (9, 1)


def test_a_fine_gray_model_takes_no_late_entry_and_a_conditional_one_no_offset():
    late = timed([2, 3], [1, 0], entry=np.ones(2))
    data = ModelData(outcome=late, design=None, weights=None, offset=np.ones(2), strata=np.ones(2))
    for family, message in (("fine_gray", "late entry"), ("conditional_logistic", "no offset")):
        with pytest.raises(CalmatchError, match=message):
            FAMILIES[family].fit(FAMILIES[family], data, None)
    with pytest.raises(CalmatchError, match="Nothing competes"):
        families._fine_gray(None, replace(data, outcome=timed([2], [1])), None)


def test_a_models_rows_show_its_strata_its_offset_and_a_column_whose_name_is_taken():
    data = baseline(60).assign(stratum=lambda rows: rows.age)
    sample = calmatch.weight("a ~ age", data)
    fit = sample.regress("Surv(t, e) ~ stratum + strata(site) + offset(sex)", check_model=False)
    rows = fit.rows()
    assert rows.stratum.tolist() == (data.site.factorize()[0] + 1).tolist()
    assert rows.data_stratum.tolist() == data.age.tolist()
    assert rows.offset.tolist() == data.sex.tolist()
    for options in ({"cluster": "sex"}, {"variance": "model"}, {"survey": calmatch.Survey("age")}):
        with pytest.raises(CalmatchError, match="The model has cluster"):
            sample.regress("y ~ a + cluster(site)", **options)
    with pytest.raises(CalmatchError, match="ties= needs a model of Surv"):
        sample.regress("y ~ a", ties="breslow")


@pytest.mark.parametrize("k", [1, 2, 5])
def test_a_robust_joint_test_is_warned_of_where_its_true_level_passes_7_percent(k):
    for clusters in range(k + 1, 140, 3):
        sandwich = Stub(survey=None, counts=[500, clusters])
        fitted = Stub(sandwich=sandwich, model=Stub(data=Stub(weights=np.ones(1000))))
        text = said(hypotheses._warn_if_thinly_based, fitted, list(range(k)))
        hotelling = stats.f(k, clusters - k, scale=k * (clusters - 1) / (clusters - k))
        assert bool(text) == (k > 1 and hotelling.sf(stats.chi2.isf(0.05, k)) > 0.07)


@pytest.mark.parametrize(
    ("rows", "dispersion", "warns"),
    [(50, 1.39, False), (50, 1.41, True), (800, 1.19, False), (800, 1.21, True)],
)
def test_counts_are_overdispersed_beyond_a_fifth_and_chance(rows, dispersion, warns, monkeypatch):
    monkeypatch.setattr(hypotheses, "departures_from_likelihood", lambda _: [])
    monkeypatch.setattr(hypotheses, "GlmFit", Stub)
    model = model_of("poisson", np.ones(rows), request=Stub(family="poisson"))
    fitted = Stub(model=model, fit=Stub(pearson_dispersion=dispersion))
    assert bool(said(hypotheses._require_likelihood, fitted)) == warns


def coefficients(covariance, df=math.inf):
    return Coefficients(
        names=("a", "b"), estimates=np.array([0.3, -0.2]), covariance=np.array(covariance, float),
        df=np.full(2, df), warnings=(),
    )  # fmt: skip


def test_walds_test_and_a_contrast_of_two_correlated_coefficients():
    covariance = [[0.04, 0.01], [0.01, 0.09]]
    q = np.array([0.3, -0.2]) @ np.linalg.solve(covariance, [0.3, -0.2])
    for df, wanted in ((math.inf, (q, stats.chi2.sf(q, 2))), (9, (q / 2, stats.f.sf(q / 2, 2, 9)))):
        test = hypotheses.joint_test(coefficients(covariance, df), ["a", "b"], "wald")
        assert (test.statistic, test.p_value) == pytest.approx(wanted)
    contrast = hypotheses.contrast(coefficients(covariance, 9), {"a": 2, "b": -1}, False)
    interval = contrast.interval
    assert (interval.linear, interval.std_error**2, interval.df) == pytest.approx((0.8, 0.21, 9))
    assert (contrast.title, contrast.effect) == ("2 * a + -1 * b", "difference")


@pytest.mark.parametrize("covariance", [[[4, 4], [4, 4]], [[0, 0], [0, 0]]])
def test_a_singular_covariance_is_refused(covariance):
    with pytest.raises(CalmatchError, match="is singular"):
        hypotheses.joint_test(coefficients(covariance), ["a", "b"], "wald")
    with pytest.raises(CalmatchError, match="variance is not above 0"):
        hypotheses.contrast(coefficients(covariance), "a - b", False)
