"""standardise(): whom it averages over, what it sets, where it stops, and its errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import calmatch
from calmatch import CalmatchError
from calmatch._models import predictions
from tests.reference.models import SCORE, imputations, study
from tests.support.data import roll_out
from tests.support.drug_study import drug_study
from tests.support.reading import facts


@pytest.fixture(scope="module")
def data():
    rows = study()
    return rows.assign(
        arm=rows.d.map({0: "no", 1: "yes"}),
        d_x1=rows.d * rows.x1,
        dose=rows.d * rows["count"],
        rare=(rows.index % 60 == 0) * 1,
        d_rare=rows.d * (rows.index % 60 == 0),
        cell=rows.g + rows.d.astype(str),
        short=np.minimum(rows.time, np.where(rows.b, 2, 99)),
        late=rows.entry + 1,
        out=rows.time + 1,
    )


@pytest.fixture(scope="module")
def sample(data):
    return calmatch.weight(SCORE, data)


def fit_of(sample, formula, family=None, **options):
    return sample.regress(formula, family, check_model=False, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ d + x1 + arm:x1",
        "y ~ arm * x1",
        "y ~ d * x1 + offset(2 * d)",
        "y ~ I(d - mean(d)) * x1",
    ],
)
def test_every_way_of_naming_the_arm_is_set(sample, formula):
    rows = sample.matched_data()
    b = smf.wls("y ~ d * x1", rows, weights=rows.weights).fit().params
    wanted = b["d"] + b["d:x1"] * rows.x1[rows.d == 1].mean()
    assert fit_of(sample, formula).standardise().estimate == pytest.approx(wanted)


@pytest.mark.parametrize("shift", [-0.5, 1])
def test_a_product_with_a_recoded_treatment_is_refused(data, shift):
    columns = data.assign(product=(data.d + shift) * data.x1, twice=2 * data.x1 + 1)
    sample = calmatch.weight("d ~ x1 + x2", columns)
    with pytest.raises(CalmatchError, match=r"'product' seems to depend.* follows from 'x1'"):
        sample.regress("y ~ d + x1 + product").standardise()
    # One line in both arms owes nothing to the treatment.
    rescaled = sample.regress("y ~ d + I(x1^2) + twice")
    assert rescaled.standardise().estimate == pytest.approx(rescaled.coefficients["d"])


def test_a_treatment_from_several_values_can_be_set_only_as_it_was_written(data):
    sample = calmatch.weight("I(dose > 0) ~ x1 + x2 + b", data)
    fit = fit_of(sample, "y ~ I(dose > 0) + x1")
    assert fit.standardise().estimate == pytest.approx(fit.coefficients.iloc[1])
    with pytest.raises(CalmatchError, match="treated arm has several values of 'dose'"):
        fit_of(sample, "y ~ dose + x1").standardise()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ d + x1 + d_x1", {}, "'d_x1' seems to depend on the treatment.* control rows"),
        ("y ~ d + rare + d_rare", {}, "'d_rare' seems to depend"),
        ("y ~ d + offset(dose)", {}, "'dose' seems to depend"),
        ("y ~ d + cell", {}, "the two arms share none of its values"),
        ("y ~ x1", {}, "needs 'd' among the model's terms"),
        ("Surv(time, died) ~ d:x1 + strata(arm)", {"at": 1}, "both arms share"),
        ("Surv(time, died) ~ d + strata(family)", {"at": 1}, "many rows inform"),
        ("Surv(short, died) ~ d + strata(b)", {"at": 3}, "of 1 of the 2 strata.* ends at 2"),
        ("Surv(short, died) ~ d", {"at": 9}, "beyond the follow-up, which ends at"),
        ("Surv(late, out, died) ~ d", {"at": 0.5}, "Nobody has entered by at=0.5"),
        ("Surv(year, died) ~ d", {"at": 0.5}, "no event by at=0.5.* first is at 1"),
        ("y ~ d", {"population": "yes"}, "population"),
    ],
)
def test_what_cannot_be_standardised(sample, formula, options, message):
    with pytest.raises(CalmatchError, match=message):
        fit_of(sample, formula).standardise(**options)


def test_the_arm_of_an_entry_cannot_be_a_stratum():
    sample = calmatch.risk_set_match("began ~ x1", roll_out(), seed=1)
    fit = fit_of(sample, "Surv(exit, death) ~ treated:x1 + strata(treated)", crossover="censor")
    with pytest.raises(CalmatchError, match="both arms share"):
        fit.standardise(at=5)


def test_a_stratum_that_enters_late_is_warned_of(data):
    later = data.assign(entry=2.0 * data.b, time=data.time + 2 * data.b)
    fit = calmatch.crude("d ~ 1", later).regress("Surv(entry, time, died) ~ d + strata(b)")
    with pytest.warns(calmatch.VarianceWarning, match="early risk sets .* of some stratum"):
        fit.standardise(at=4)


def test_a_time_at_which_few_remain_is_warned_of(sample, data):
    fit, times = fit_of(sample, "Surv(time, died) ~ d"), data.time.nlargest(10)
    assert not any("Few remain" in text for text in fit.standardise(at=times.iloc[9]).warnings)
    with pytest.warns(calmatch.VarianceWarning, match="Few remain at risk .* only 9 rows"):
        fit.standardise(at=times.iloc[8])


def test_a_prediction_that_needs_a_redundant_coefficient_is_warned_of(data):
    rows = data[(data.g != "d") | (data.d == 0)]
    fits = {k: fit_of(calmatch.weight(SCORE, rows, k), "y ~ d * g") for k in ("ATT", "ATE")}
    assert not any("taken as 0" in text for text in fits["ATT"].standardise().warnings)
    with pytest.warns(calmatch.ModelWarning, match=f"{sum(rows.g == 'd')} rows need .*'d:gd'"):
        fits["ATE"].standardise()


def test_an_unweighted_fit_keeps_the_designs_target(data):
    p, b = smf.logit(SCORE, data).fit(disp=0).predict(), smf.ols("y ~ d * x1", data).fit().params
    wanted = b["d"] + b["d:x1"] * np.average(data.x1, weights=np.where(data.d, 1 - p, p))
    fit = fit_of(calmatch.weight(SCORE, data, "ATO"), "y ~ d * x1", weighted=False)
    assert fit.standardise().estimate == pytest.approx(wanted)


def test_a_person_whose_weight_changes_counts_once_in_the_target():
    people, visits = drug_study(300)
    sample = calmatch.weight("drug ~ age + male", people)
    history = calmatch.History(visits, id="pid", time="month")
    options = {"deviation": "stopped", "adherence": "marker", "history": history}
    fit = fit_of(sample, "Surv(time, status) ~ drug * age", **options)
    treated = people[people.drug == 1]
    assert fit.rows().treated.sum() > 2 * len(treated)
    wanted = [fit.predict(treated.assign(drug=k), at=6).estimate.mean() for k in (1, 0)]
    assert list(fit.standardise(at=6, population=True).arm_means().estimate) == pytest.approx(
        wanted
    )
    assert "fit of the weights over time" in facts(fit.summary())["Standard errors"]


def test_an_entry_that_is_cut_into_stretches_counts_once_in_the_target():
    sample = calmatch.risk_set_match("began ~ x1", roll_out(), seed=1, ratio=3, caliper=0.05)
    fit = fit_of(sample, "Surv(exit, death) ~ treated * x2", crossover="censor_pair")
    starters = sample.matched_data().query("treated == 1")
    assert fit.rows().treated.sum() > len(starters)
    wanted = [fit.predict(starters.assign(treated=k), at=10).estimate.mean() for k in (1, 0)]
    assert list(fit.standardise(at=10).arm_means().estimate) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("formula", "options", "asked"),
    [
        ("Surv(year, cause) ~ d * x1 + strata(b)", {"event": 1}, {"at": 3}),
        ("Surv(year, died) ~ d * x1", {}, {"at": 3, "effect": "rmst_difference"}),
        ("Surv(year, died) ~ d * x1 + strata(b)", {}, {"at": 3, "effect": "odds_ratio"}),
        ("visits ~ d * x1 + offset(log(time))", {"family": "poisson"}, {"effect": "rate_ratio"}),
    ],
)
def test_the_populations_error_is_the_infinitesimal_jackknifes(formula, options, asked):
    """Each cluster's weight moves the fits and the target alike."""
    data = study(rows=150).eval("part = ward % 6")
    options = options | ({"ties": "breslow"} if "Surv" in formula else {})

    def effect(weights):
        sample = calmatch.crude("d ~ 1", data.assign(w=weights), survey=calmatch.Survey("w"))
        fit = fit_of(sample, formula, cluster="part", **options)
        return fit.standardise(population=True, **asked)

    base, scale = effect(data.share), np.log if "ratio" in asked.get("effect", "") else float
    moved = [effect(data.share * (1 + 1e-6 * (data.part == k))).estimate for k in range(6)]
    slopes = [(scale(value) - scale(base.estimate)) / 1e-6 for value in moved]
    factor = 1 if "Surv" in formula else np.sqrt(6 / 5)
    assert base.std_error == pytest.approx(factor * np.linalg.norm(slopes), rel=1e-4)


def test_the_default_says_when_the_population_needs_a_wider_interval(data):
    sample = calmatch.crude("d ~ 1", data.eval("z = y + 3 * d * x1"))
    fit = sample.regress("z ~ d * x1", variance="model")
    fixed, sampled = fit.standardise(), fit.standardise(population=True)
    added = fit.coefficients["d:x1"] ** 2 * data.x1.var(ddof=0) / len(data)
    assert sampled.std_error**2 == pytest.approx(fixed.std_error**2 + added)
    (text,) = fixed.warnings
    assert f"{sampled.std_error / fixed.std_error - 1:.0%} wider. Pass population=True" in text
    assert facts(fixed.summary())["Covariates"].startswith("fixed")
    assert facts(sampled.summary())["Covariates"].startswith("sampled")
    assert sampled.warnings == sample.regress("z ~ d + x1").standardise().warnings == ()
    assert fit.standardise(check_model=False).warnings == ()


def test_taking_neighbouring_times_together_hardly_moves_an_incidence(sample, monkeypatch):
    fit = fit_of(sample, "Surv(time, cause) ~ d + x1", event=1)
    exact = fit.standardise(at=6)
    monkeypatch.setattr(predictions, "_MOST_CELLS", 0)
    coarse = fit.standardise(at=6)
    assert 0 < abs(coarse.estimate - exact.estimate) < 1e-3 * exact.std_error
    assert coarse.std_error == pytest.approx(exact.std_error, rel=1e-3)
    with pytest.raises(CalmatchError, match="gives no restricted mean"):
        fit.standardise("rmst_difference", at=6)


def e_value(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def test_pooled_effects_count_the_variance_between_imputations():
    frames, formula = imputations(), "event ~ d * x2"
    parts = [
        fit_of(calmatch.weight(SCORE, frame), formula, "binomial").standardise("risk_ratio")
        for frame in frames
    ]
    logs, errors = np.array([[np.log(part.estimate), part.std_error] for part in parts]).T
    fit = fit_of(calmatch.weight(SCORE, frames), formula, "binomial")
    pooled = fit.standardise("risk_ratio")
    assert pooled.std_error**2 == pytest.approx(np.mean(errors**2) + 1.25 * logs.var(ddof=1))
    assert fit.standardise("odds_ratio").e_value == pytest.approx(e_value(np.exp(logs.mean())))
    assert fit.standardise().e_value is None


@pytest.mark.parametrize(
    ("formula", "family", "as_risk_ratio"),
    [
        ("event ~ d + x1", "binomial", np.sqrt),
        ("event ~ arm + x1", "binomial", None),
        ("I(y > 6) ~ d + x1", "binomial", float),
        ("visits ~ d + x1", "poisson", float),
        ("Surv(time, died) ~ d + x1", None, lambda r: (1 - 0.5**r**0.5) / (1 - 0.5**r**-0.5)),
        ("Surv(time, died & time < 0.3) ~ d + x1", None, float),
        ("event ~ d * x1", "binomial", None),
        ("y ~ d + x1", None, None),
    ],
)
def test_the_e_value_of_an_adjusted_ratio(sample, formula, family, as_risk_ratio):
    fit = fit_of(sample, formula, family)
    if as_risk_ratio is None:
        assert fit.e_value is None
        return
    row = fit.tidy(exponentiate=True).set_index("term").loc["d"]
    nearer = pd.Series([row.conf_low, 1, row.conf_high]).median()
    wanted = [e_value(as_risk_ratio(ratio)) for ratio in (row.estimate, nearer)]
    assert fit.e_value == pytest.approx(wanted[0])
    assert facts(fit.summary())["E-value"] == "{:.2f} ({:.2f} for the interval)".format(*wanted)


def test_a_model_of_rates_gives_no_risks(cohort):
    fit = calmatch.crude("qsmk ~ 1", cohort).regress(
        "death ~ qsmk + offset(log(months))", "poisson"
    )
    with pytest.raises(calmatch.CalmatchError, match="a model of rates"):
        fit.standardise("risk_ratio")
    with pytest.warns(calmatch.BiasWarning, match="no risk difference"):
        fit.standardise()
    rates = cohort.groupby("qsmk").death.sum() / cohort.groupby("qsmk").months.sum()
    assert fit.standardise("rate_ratio").estimate == pytest.approx(rates[1] / rates[0])
