"""The summaries of models of the ten people in `tiny`."""

import math

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch._presentation.models import model_facts, ratio_name, regression_summary
from tests.presentation import tiny
from tests.support.reading import facts

FIXED = "they take the weights as fixed"


def test_a_linear_model():
    fit = tiny.crude().regress("y ~ d")
    document = regression_summary(fit._record, 0.9)
    table, settings = document.blocks[:2]
    error = math.sqrt((20 / 16 + 34 / 36) * 10 / 8)
    low, high = stats.t.interval(0.9, 8, 2, error)
    assert document.title == "Linear model of y"
    assert [column.label for column in table.columns][2:] == ["90% interval", "p-value"]
    assert tiny.cells(table)[1] == [
        "d",
        "2.000",
        f"{error:.3f}",
        f"{low:.3f} to {high:.3f}",
        "0.26",
    ]
    assert dict(tiny.cells(settings)) == {
        "Model": "y ~ d",
        "Family": "linear model, identity link",
        "Design": "a crude comparison; crude, the contrast of the arms as they stand",
        "Rows": "4 treated, 6 control (unweighted)",
        "Weights": "all equal",
        "Coefficients": "marginal",
        "Standard errors": f"robust, clustered by person (10); {FIXED}",
    }


def test_a_logistic_model_shows_its_odds_ratio():
    fit = tiny.crude().regress("e ~ d", "binomial", variance="model")
    table, settings = regression_summary(fit._record, 0.95).blocks[:2]
    error = math.sqrt(1 / 3 + 1 + 1 / 2 + 1 / 4)
    assert table.columns[2].label == "Odds ratio"
    assert tiny.cells(table)[1][:4] == ["d", f"{math.log(6):.3f}", f"{error:.3f}", "6.000"]
    read = dict(tiny.cells(settings))
    assert (read["Events"], read["Standard errors"]) == ("5 (unweighted)", "the model's own")


@pytest.mark.parametrize(
    ("link", "name"), [("log", "ratio"), ("cloglog", "hazard ratio"), ("probit", None)]
)
def test_the_link_names_the_ratio(link, name):
    assert ratio_name(tiny.crude().regress("e ~ d", "binomial", link=link)._record) == name


def test_a_redundant_term_has_a_row_of_blanks():
    fit = tiny.crude().regress("y ~ d + I(2 * d)")
    assert tiny.cells(regression_summary(fit._record, 0.95).blocks[0])[2][1:] == [
        "none",
        "",
        "",
        "",
    ]


@pytest.mark.parametrize(
    ("sample", "formula", "options", "wanted"),
    [
        (
            tiny.weighted,
            "y ~ d + x",
            {"subset": "x < 9"},
            {
                "Rows": "4 treated, 5 control (unweighted)",
                "Subset": "x < 9",
                "Weights": "used",
                "Coefficients": "conditional on its other terms; standardise() gives a marginal "
                "effect",
            },
        ),
        (
            tiny.weighted,
            "y ~ d",
            {"weighted": False, "subset": np.arange(10) > 0},
            {
                "Subset": "the rows that were marked",
                "Weights": "the design's weights were left out",
            },
        ),
        (
            tiny.crude,
            "Surv(t, e) ~ d + strata(g)",
            {"ties": "breslow"},
            {
                "Family": "Cox model, Breslow's ties",
                "Status": "in e, 1 is the event; nothing competes; 0 is censored",
                "Competing events": None,
                "Censoring": None,
                "Coefficients": "conditional on the strata; standardise() gives a marginal effect",
            },
        ),
        (
            lambda: tiny.crude(cause=[1, 1, 1, 0, 1, 2, 0, 0, 0, 1]),
            "Surv(t, cause) ~ d",
            {"event": 1, "censored": 0},
            {"Competing events": "end follow-up, so the ratios are cause-specific"},
        ),
        (
            lambda: tiny.crude(cause=[1, 1, 1, 0, 1, 2, 0, 0, 0, 1]),
            "Surv(t, cause) ~ d + strata(g)",
            {"event": 1, "censored": 0, "family": "fine_gray"},
            {
                "Competing events": None,
                "Censoring": "one curve for all strata, since they are small",
            },
        ),
        (
            lambda: calmatch.crude("d ~ x", tiny.people(), survey=calmatch.Survey("w")),
            "y ~ d",
            {},
            {"Standard errors": "from the survey's design, with 9 degrees of freedom"},
        ),
    ],
)
def test_the_facts_follow_the_options(sample, formula, options, wanted):
    read = dict(model_facts(sample().regress(formula, **options)._record))
    assert {label: read.get(label) for label in wanted} == wanted


def test_a_standardised_effect_of_the_treatment_alone_is_that_of_the_means():
    read = facts(tiny.crude().regress("y ~ d").standardise().summary())
    assert read["Arms"] == "6.000 treated, 4.000 control"
    assert read["Covariates"].startswith("fixed, so the interval is for people like these")
    assert read["Model"] == "y ~ d"
    assert not {"Coefficients", "Risks", "Imputations"} & set(read)


def test_a_pooled_model_marks_what_is_of_the_first_imputation():
    data = tiny.people()
    fit = calmatch.crude("d ~ x", [data, data.assign(y=data.y + data.d)]).regress("y ~ d")
    read = facts(fit.summary())
    assert read["d"].startswith("2.500 ")
    assert (read["Imputations"], read["Model"]) == ("2, pooled by Rubin's rules", "y ~ d")
    assert read["Rows"] == "4 treated, 6 control (unweighted), in the first imputation"
    assert read["Standard errors"] == (
        f"pooled; within each imputation, robust, clustered by person; {FIXED}"
    )
