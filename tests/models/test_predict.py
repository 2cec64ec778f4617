"""predict(): new rows of every type, bad ones, and pooling. The golden files hold R's numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit, logit

import calmatch
from calmatch import CalmatchError
from tests.reference.models import imputations, study
from tests.support.data import roll_out


@pytest.fixture(scope="module")
def data():
    rows = study()
    return rows.assign(
        grade=pd.Categorical(rows.g, list("dcba"), ordered=True),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows.family, "D"),
        spared=(rows.died == 0) * (rows.site == 1),
    )


@pytest.fixture(scope="module")
def sample(data):
    return calmatch.crude("d ~ 1", data)


@pytest.mark.parametrize(
    "terms",
    [
        "grade + half + day",
        "factor(site) * d + cut(x1, 3)",
        "ns(x1, 3) + poly(x2, 2) + I(p > median(p))",
        "0 + g + scale(x1) + offset(x2)",
    ],
)
def test_one_row_alone_gets_what_it_gets_among_the_fitted_rows(sample, data, terms):
    fit, before = sample.regress(f"y ~ {terms}"), data.copy()
    whole = fit.predict(data)
    # Least squares leaves residuals that sum to 0, and are unrelated to the fitted values.
    assert (data.y - whole.estimate).sum() == pytest.approx(0, abs=1e-8)
    assert (data.y - whole.estimate) @ (whole.estimate - data.x2 * ("offset" in terms)) == (
        pytest.approx(0, abs=1e-7)
    )
    plain = pd.DataFrame([data.loc[7].to_dict()], [7]).assign(half=data.half[7] * 1)
    pd.testing.assert_frame_equal(fit.predict(plain), whole.loc[[7]])
    pd.testing.assert_frame_equal(data, before)


def test_the_interval_uses_the_models_robust_errors(sample, data):
    fit = smf.ols("y ~ d + x1", data).fit(cov_type="HC1", use_t=True)
    wanted = fit.get_prediction(data[:4]).summary_frame(0.1).iloc[:, [0, 2, 3]]
    np.testing.assert_allclose(sample.regress("y ~ d + x1").predict(data[:4], level=0.9), wanted)


@pytest.mark.parametrize(("status", "options"), [("died", {}), ("cause", {"event": 1})])
def test_a_predicted_risk_has_the_error_of_the_infinitesimal_jackknife(data, status, options):
    rows = data[:150].eval("part = ward % 6")

    def hazards(weights):
        sample = calmatch.crude("d ~ 1", rows.assign(w=weights), survey=calmatch.Survey("w"))
        formula = f"Surv(time, {status}) ~ d + x1 + strata(b)"
        fit = sample.regress(formula, cluster="part", **options)
        return -np.log1p(-fit.predict(rows[:5], at=2))

    base = hazards(rows.share)
    moved = [hazards(rows.share * (1 + 1e-6 * (rows.part == k))).estimate for k in range(6)]
    errors = np.linalg.norm([(values - base.estimate) / 1e-6 for values in moved], axis=0)
    np.testing.assert_allclose((base.conf_high - base.estimate) / 1.959964, errors, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("y ~ g", {"g": "z"}, {}, "'g' is 'z' in 3 .* never saw. Its levels are 'a', 'b'"),
        ("y ~ I(g == 'a')", {"g": "A"}, {}, "never saw"),
        ("y ~ factor(site)", {"site": 9}, {}, r"factor\(site\) is '9' in 3 "),
        ("y ~ half", {"half": 2}, {}, "never saw"),
        ("y ~ x1", {"x1": np.nan}, {}, "'x1' is missing"),
        ("y ~ x1", {"x1": np.inf}, {}, "'x1'.*infinite"),
        ("y ~ x1", {"x1": "high"}, {}, "'x1' held numbers"),
        ("y ~ log(p)", {"p": -1}, {}, r"log\(p\) is undefined"),
        ("y ~ cut(x1, 3)", {"x1": 50}, {}, "Write out its breaks"),
        ("y ~ x1", {}, {"at": 2}, "at= needs"),
        ("y ~ x1", {}, {"level": 95}, "level"),
        ("Surv(time, died) ~ x1", {}, {}, r"predict\(\) needs a time"),
        ("Surv(time, died) ~ x1", {}, {"at": 99}, "beyond the follow-up"),
        ("Surv(time, died) ~ x1 + strata(site)", {"site": 9}, {"at": 1}, "stratum of 'site'"),
    ],
)
def test_what_cannot_be_predicted(sample, data, formula, change, options, message):
    with pytest.raises(CalmatchError, match=message):
        sample.regress(formula).predict(data[:3].assign(**change), **options)


def test_a_level_outside_the_subset_was_never_seen_and_a_column_must_be_there(sample, data):
    fit = sample.regress("y ~ g + x1", subset="g != 'd'")
    with pytest.raises(CalmatchError, match=r"'d' in .* never saw"):
        fit.predict(data)
    with pytest.raises(CalmatchError, match="'x1'"):
        fit.predict({"g": ["a"]})


@pytest.mark.parametrize(
    ("outcome", "family", "at"), [("died", "binomial", None), ("Surv(time, died)", None, 3)]
)
def test_a_prediction_from_an_infinite_coefficient_has_no_interval(sample, outcome, family, at):
    fit = sample.regress(f"{outcome} ~ d + spared", family)
    with pytest.warns(calmatch.VarianceWarning, match="for 1 rows have no interval"):
        table = fit.predict({"d": [1, 1], "spared": [0, 1]}, at)
    assert table.isna().sum(axis=1).tolist() == [0, 2]
    assert table.estimate[1] < 1e-6


def test_predictions_are_pooled_on_the_scale_of_the_link():
    frames, new = imputations(), pd.DataFrame({"d": [1], "x2": [2.0]})
    fits = [smf.logit("event ~ d + x2", frame).fit(disp=0) for frame in frames]
    logits, x = np.array([logit(fit.predict(new)[0]) for fit in fits]), np.array([1, 1, 2])
    added = 1.25 * logits.var(ddof=1)
    total = np.mean([x @ fit.cov_params() @ x for fit in fits]) + added
    observed = (1 - added / total) * 497 * 498 / 500
    margin = stats.t.ppf(0.975, 1 / ((added / total) ** 2 / 3 + 1 / observed)) * total**0.5
    pooled = calmatch.crude("d ~ 1", frames).regress("event ~ d + x2", "binomial", variance="model")
    wanted = expit(logits.mean() + np.array([0, -margin, margin]))
    np.testing.assert_allclose(pooled.predict(new).iloc[0], wanted, rtol=1e-7)


def test_a_time_of_starting_is_not_taken_for_an_arm():
    sample = calmatch.risk_set_match("began ~ x1", roll_out(), seed=1)
    fit = sample.regress("Surv(exit, death) ~ began", crossover="censor", check_model=False)
    with pytest.raises(CalmatchError, match="'began' stands for the arm"):
        fit.predict({"began": [12]}, at=5)


def test_limits_do_not_fold_back_where_a_link_turns(sample):
    assert (
        sample.regress("count ~ x1", "poisson", link="sqrt").predict({"x1": [99]}).conf_low[0] == 0
    )
    unbounded = sample.regress("share ~ x1", link="inverse").predict({"x1": [99]})
    assert unbounded.iloc[0, 1:].tolist() == [-np.inf, np.inf]
