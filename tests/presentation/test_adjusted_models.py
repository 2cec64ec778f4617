"""The report of an adjusted model, against statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import calmatch
from tests.support.reading import row_of

LABELS = {
    "qsmk": {0: "Smoked on", 1: "Quit"},
    "sex": ("Sex", {0: "Male", 1: "Female"}),
    "exercise": ("Exercise", {0: "Much", 1: "Some", 2: "None"}),
    "age": "Age",
}


def test_each_coefficient_stands_under_its_own_name(cohort):
    model = "death ~ qsmk * sex + C(exercise) + age"
    fit = calmatch.crude("qsmk ~ 1", cohort).regress(model, "binomial", variance="model")
    page, expected = fit.report(labels=LABELS), smf.logit(model, cohort).fit(disp=False)
    for label, name in {
        "Quit against Smoked on": "qsmk",
        "Sex: Female against Male": "sex",
        "Exercise: None against Much": "C(exercise)[T.2]",
        "Age": "age",
        "(Quit against Smoked on) \u00d7 (Sex: Female against Male)": "qsmk:sex",
    }.items():
        ratios = np.exp([expected.params[name], *expected.conf_int().loc[name]])
        assert row_of(page, label)[0] == "{:.2f} ({:.2f} to {:.2f})".format(*ratios)
    assert f"odds ratio; 1,566 people, {cohort.death.sum()} with the event" in page
    assert "ratio for the treatment" not in page  # with a product, no one coefficient is that
    assert "We fitted a logistic model of death" in fit.methods()
    assert "Standard errors were the model's own." in fit.methods()


def test_a_linear_model_opens_with_the_treatments_difference(cohort):
    page = calmatch.crude("qsmk ~ 1", cohort).regress("wt82_71 ~ qsmk + age").report()
    expected = smf.ols("wt82_71 ~ qsmk + age", cohort).fit(cov_type="HC1")
    figures = expected.params["qsmk"], *expected.conf_int().loc["qsmk"]
    assert (
        "difference for the treatment was {:.1f} (95% CI {:.1f} to {:.1f})".format(*figures) in page
    )


def test_the_coefficient_of_a_level_with_few_events_is_hidden(cohort):
    data = cohort.assign(rare=(cohort.index % 60 == 0) * 1)
    assert 0 < data.death[data.rare == 1].sum() < 11
    fit = calmatch.crude("qsmk ~ 1", data).regress("death ~ qsmk + rare", "binomial")
    page = fit.report(min_count=11)
    assert row_of(page, "rare") == ["hidden"] * 2
    assert row_of(page, "Treated against Control")[0][0].isdigit()


def test_a_rare_reference_level_hides_every_contrast_with_it(cohort):
    site = np.where(cohort.index % 200 == 0, "a", np.where(cohort.index % 3, "b", "c"))
    fit = calmatch.crude("qsmk ~ 1", cohort.assign(site=site)).regress("wt82_71 ~ qsmk + site")
    page = fit.report(min_count=11)
    assert row_of(page, "site: b against a") == row_of(page, "site: c against a") == ["hidden"] * 2


@pytest.mark.parametrize("codes", [("quit", "smoked"), (1, 2), (0, 1), (10, 5)])
def test_the_treatments_coefficient_runs_the_way_of_the_rest_of_the_report(cohort, codes):
    data = cohort.assign(habit=np.where(cohort.qsmk, *codes))
    fit = calmatch.crude("habit ~ 1", data, treated=codes[0]).regress("wt82_71 ~ habit + age")
    expected = smf.ols("wt82_71 ~ qsmk + age", cohort).fit().params["qsmk"]
    assert row_of(fit.report(), "Treated against Control")[0].startswith(f"{expected:.1f} (")
    assert f"for the treatment was {expected:.1f} (" in fit.report()


def test_a_product_sets_the_treated_against_controls_whichever_way_the_codes_run(cohort):
    sample = calmatch.crude("arm ~ 1", cohort.assign(arm=2 - cohort.qsmk), treated=1)
    page = sample.regress("wt82_71 ~ arm * age").report()
    expected = smf.ols("wt82_71 ~ qsmk * age", cohort).fit().params["qsmk"]
    assert row_of(page, "Treated against Control")[0].startswith(f"{expected:.1f} (")
