"""Outcome models: bad input, what the summary says, and properties that need no R."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError
from tests.reference.models import SCORE, imputations, sample_of, study
from tests.support.reading import facts


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ d", {"subset": "x1 > 99"}, "x1 > 99 holds none"),
        ("y ~ d + gappy", {}, "'gappy' is missing in .*missing=\"drop\""),
        ("y ~ d + x11", {}, "Did you mean 'x1'"),
        ("y ~ d", {"family": "binomial"}, "0/1 outcome, but 'y'"),
        ("y ~ d", {"family": "binomal"}, "Did you mean 'binomial'"),
        ("y ~ d + (1 | ward)", {}, "no random effects"),
        ("Surv(time, died) ~ d + frailty(ward)", {}, "frailties"),
        ("Surv(time, died) ~ d", {"family": "poisson"}, "plain outcome"),
        ("Surv(time, died) ~ d", {"family": "fine_gray"}, "Nothing competes"),
        ("Surv(time, time, died) ~ d", {}, "'time' is not after 'time'"),
        ("event ~ d + y", {"family": "binomial", "link": "log"}, "did not converge"),
        ("y ~ d", {"cluster": "ward", "variance": "model"}, "cluster= needs"),
        ("y ~ d + strata(g)", {}, "has no strata"),
    ],
)
def test_what_cannot_be_fitted(formula, options, message):
    data = study().assign(gappy=lambda own: own.x1.mask(own.b == 1))
    with pytest.raises(CalmatchError, match=message):
        sample_of("pairs").regress(formula, data=data, **options)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("died", "binomial"),
        ("died", "poisson"),
        ("Surv(time, died)", None),
        ("died", "conditional_logistic"),
    ],
)
def test_an_infinite_coefficient_is_named(formula, family):
    data = study().eval("spared = (died == 0) * b")
    with pytest.warns(calmatch.ModelWarning, match="Separation: .*'spared'"):
        fit = sample_of("pairs").regress(f"{formula} ~ d + spared", family, data=data)
    assert fit.coefficients["spared"] == -np.inf
    assert np.isfinite(fit.tidy().set_index("term").std_error["d"])


def test_dropped_rows_are_counted():
    data = study().assign(gappy=lambda own: own.x1.mask(own.b == 1))
    rows = sample_of("pairs").matched_data()
    with pytest.warns(calmatch.DataWarning, match=f"Dropped {rows.b.sum()} of {len(rows)} rows"):
        fit = sample_of("pairs").regress("y ~ d + gappy", data=data, missing="drop")
    assert list(fit.coefficients) == pytest.approx(
        list(smf.ols("y ~ d + x1", rows[rows.b == 0]).fit().params)
    )


def test_the_summary_says_how_to_read_the_coefficients():
    sample = sample_of("1:3")
    rows, plain = sample.matched_data(), sample.regress("event ~ d", "binomial")
    said = facts(plain.summary())
    assert (said["Coefficients"], said["Weights"]) == ("marginal", "used")
    assert said["Rows"] == f"{rows.d.sum()} treated, {(1 - rows.d).sum()} control (unweighted)"
    assert said["Events"] == f"{rows.event.sum()} (unweighted)"
    assert f"matched set ({rows.subclass.max()})" in said["Standard errors"]
    ratio = plain.tidy(exponentiate=True).iloc[1]
    assert said["d"].split()[2:6] == [
        f"{ratio.estimate:.4g}",
        f"{ratio.conf_low:.4g}",
        "to",
        f"{ratio.conf_high:.4g}",
    ]
    said = facts(sample.regress("event ~ d + x1", "binomial", weighted=False).summary())
    assert said["Coefficients"].startswith("conditional on its other terms")
    assert said["Weights"] == "the design's weights were left out"


def test_start_stop_rows_from_a_longer_table_change_nothing():
    data = study().assign(person=np.arange(500))
    early = data.assign(start=0.0, stop=data.time / 2, died=0)
    long = pd.concat([data.assign(start=data.time / 2, stop=data.time), early])
    sample = calmatch.radius_match(SCORE, data)
    split = sample.regress("Surv(start, stop, died) ~ d + x1", data=long, id="person")
    pd.testing.assert_frame_equal(split.tidy(), sample.regress("Surv(time, died) ~ d + x1").tidy())


@settings(max_examples=12)
@given(
    scale=st.floats(1e-6, 1e6),
    shift=st.floats(-1e3, 1e3),
    outcome=st.sampled_from(["y", "Surv(year, died)"]),
)
def test_the_unit_and_origin_of_a_covariate_change_only_its_own_coefficient(scale, shift, outcome):
    data = study().eval(f"z = (x1 + {shift}) * {scale}")
    plain, moved = (
        sample_of("radius").regress(f"{outcome} ~ d + {name}", data=data).tidy()[-2:]
        for name in ("x1", "z")
    )
    assert list(moved.estimate * [1, scale]) == pytest.approx(list(plain.estimate), rel=1e-6)
    assert list(moved.statistic) == pytest.approx(list(plain.statistic), rel=1e-6)


@pytest.mark.parametrize("options", [{"at": 3}, {"at": 3, "effect": "rmst_difference"}])
def test_a_standardised_survival_has_the_error_of_the_infinitesimal_jackknife(options):
    data = study(rows=60).assign(w=1.0)

    def fit(weights):
        sample = calmatch.radius_match("d ~ 1", data.assign(w=weights), survey=calmatch.Survey("w"))
        return sample.crude.regress("Surv(year, died) ~ d", variance="robust").standardise(
            **options
        )

    base = fit(data.w)
    slopes = [(fit(data.w + 1e-6 * own).estimate - base.estimate) / 1e-6 for own in np.eye(60)]
    assert base.std_error == pytest.approx(np.linalg.norm(slopes), rel=1e-3)


def test_pool_takes_statsmodels_fits():
    frames = imputations()
    theirs = calmatch.pool([smf.ols("y ~ d + x2", own).fit() for own in frames]).tidy()
    ours = calmatch.radius_match(SCORE, frames).crude.regress("y ~ d + x2", variance="model").tidy()
    np.testing.assert_allclose(theirs.iloc[:, 1:], ours.iloc[:, 1:], rtol=1e-7)
    with pytest.raises(CalmatchError, match="terms 'x1', 'x2'"):
        calmatch.pool([smf.ols(f"y ~ {name}", frames[0]).fit() for name in ("x1", "x2")])


def test_an_ordinary_model_warns_of_nothing():
    assert calmatch.matchit(SCORE, study()).regress("y ~ d + x1").warnings == ()


def test_a_cox_model_whose_only_term_is_its_stratum_is_refused():
    with pytest.raises(CalmatchError, match=r"No term of .* varies"):
        calmatch.matchit(SCORE, study()).regress("Surv(time, died) ~ b + strata(b)")


@pytest.mark.parametrize(
    "options", [{"cluster": "site"}, {"survey": calmatch.Survey("share")}, {"variance": "model"}]
)
def test_cluster_in_a_formula_excludes_each_other_choice_of_errors(options):
    with pytest.raises(CalmatchError, match=r"The model has cluster\(\)"):
        calmatch.matchit(SCORE, study()).regress("y ~ d + cluster(ward)", **options)


def influence_on_slope(rows):
    """Each row's influence on d's coefficient in y ~ d, weighted by share."""
    x, w = np.c_[np.ones(len(rows)), rows.d], rows.share.to_numpy()
    residuals = smf.wls("y ~ d", rows, weights=w).fit().resid
    return w * residuals * (x @ np.linalg.inv(x.T * w @ x))[:, 1]


def test_a_stratified_survey_without_psus_is_the_matched_rows_alone():
    pairs = calmatch.matchit(SCORE, study(), caliper=0.1)
    fit = pairs.regress("y ~ d", survey=calmatch.Survey("share", strata="site")).tidy()
    rows = pairs.matched_data()
    influence = influence_on_slope(rows)
    by_stratum = influence.groupby(rows.site)
    assert fit.std_error[1] == pytest.approx(np.sqrt(by_stratum.var() @ by_stratum.size()))


def test_a_psu_without_a_matched_row_still_counts_in_its_stratum():
    data = study().assign(psu=study().index // 2, zone=study().index // 50)
    pairs = calmatch.matchit(SCORE, data, caliper=0.1)
    fit = pairs.regress("y ~ d", survey=calmatch.Survey("share", "psu", "zone")).tidy()
    influence = influence_on_slope(pairs.matched_data())
    totals = influence.reindex(data.index, fill_value=0).groupby([data.zone, data.psu]).sum()
    assert (totals == 0).any()
    assert fit.std_error[1] == pytest.approx(np.sqrt(25 * totals.groupby("zone").var().sum()))


def test_separation_names_every_infinite_term_and_no_other():
    data = study().assign(y=study().event * study().b)
    fit = calmatch.matchit(SCORE, data).regress("y ~ d + b", family="binomial", check_model=False)
    (text,) = fit.warnings
    assert "the coefficient of '(Intercept)', 'b' is infinite" in text


def test_a_standardised_summary_states_its_model():
    said = facts(calmatch.matchit(SCORE, study()).regress("y ~ d + x1").standardise().summary())
    assert said["Model"] == "y ~ d + x1"
    assert "Coefficients" not in said


def test_clusters_alone_make_the_log_rank_test_robust():
    data = study()
    found = calmatch.radius_match("d ~ 1", data, cluster="ward").crude.logrank("Surv(time, died)")
    dead, at_risk = (
        data[data.died == 1],
        data.time.to_numpy()[:, None] >= data.time[data.died == 1].to_numpy(),
    )
    gaps = data.d.to_numpy()[:, None] - data.d.to_numpy() @ at_risk / at_risk.sum(axis=0)
    dies = data.index.to_numpy()[:, None] == dead.index.to_numpy()
    scores = pd.Series((gaps * (dies - at_risk / at_risk.sum(axis=0))).sum(axis=1))
    wanted = scores.sum() ** 2 / (scores.groupby(data.ward).sum() ** 2).sum()
    assert found.statistic == pytest.approx(wanted)
