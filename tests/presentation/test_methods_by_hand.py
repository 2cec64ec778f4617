"""Whole paragraphs of the methods, each sentence under its own option."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._presentation.manuscript import design_methods
from calmatch._presentation.manuscript.contents import DesignReport
from calmatch._presentation.manuscript.effect_methods import _after_a_comma
from tests.presentation import tiny
from tests.presentation.manuscripts import TIMED, YEARS, Manuscript, criterion, imputed

AIM, CLOSING = "Design and participants", "Inference and software"
SOFTWARE = f"The analysis was done with calmatch {calmatch.__version__}."
ATT = "The estimand was the ATT, the average effect in the treated"


def quoted(text):
    """Write curly quotes for angle brackets."""
    return text.replace("<", "\u201c").replace(">", "\u201d")


def test_a_crude_difference():
    assert Manuscript(tiny.crude().estimate("y"), level=0.9).methods() == {
        AIM: "We estimated the effect of d on y. The estimand was crude, the contrast of the arms "
        "as they stand.",
        "Outcomes": "The effect on y was expressed as a mean difference.",
        "Comparison": "The arms were compared as they stand, without adjustment.",
        "Uncertainty": "The standard error was robust, with the weights taken as fixed.",
        CLOSING: "Intervals are at 90%, and p-values are two-sided. This contrast has no causal "
        f"reading. {SOFTWARE}",
    }


@pytest.mark.parametrize(
    ("count", "own", "said"),
    [
        (1, 0, "The criterion of eligibility was <a>."),
        (2, 0, "The criteria of eligibility were, in this order, <a> and <b>."),
        (
            2,
            1,
            "The criterion of eligibility was <a>. The main analysis was restricted to those who "
            "met <b>; the further designs were not, unless that is said of them.",
        ),
    ],
)
def test_a_blind_design_with_its_criteria(count, own, said):
    criteria = [criterion(label, 1) for label in "ab"[:count]]
    changes = {"ineligible": criteria, "own_criteria": own, "design_only": True}
    methods = Manuscript(tiny.weighted(), min_count=3, **changes).methods()
    assert methods[AIM] == (
        f"We designed a comparison for the effect of d. {ATT}. No outcome was analysed, so that "
        f"the design could be settled blind. {quoted(said)}"
    )
    assert methods[CLOSING] == (
        "Counts of 1 to 2 people are hidden, and so are the figures from which they could be "
        f"worked out. {SOFTWARE}"
    )


def test_roles_measures_and_subgroups():
    asked = ["y", "t", {"outcome": "e", "effect": "odds_ratio"}, "e"]
    roles = [{"role": role} for role in ("secondary", "secondary", "primary", "primary")]
    methods = Manuscript(tiny.weighted().estimate_many(asked), entries=roles).methods()
    assert methods["Outcomes"] == (
        "The primary outcome was e. The secondary outcomes were y and t. The effect on y was "
        "expressed as a mean difference. The effect on t was expressed as a mean difference. The "
        "effect on e was expressed as an odds ratio and a risk difference."
    )
    shared, few, ratio = methods["Uncertainty"].splitlines()
    assert shared.startswith("The standard error")
    assert few.startswith("For e (odds ratio) and e (risk difference), an arm had few people")
    assert ratio.startswith("For e (odds ratio), the E-value [")
    assert "No allowance was made for multiple comparisons. A causal reading" in methods[CLOSING]
    table = tiny.crude().estimate_many("y", by="g")
    methods = Manuscript(table, entries=[{"role": "negative control"}]).methods()
    assert methods["Outcomes"].startswith(
        "The negative control outcome was y. The treatment is not expected to affect a negative "
    )
    assert methods["Subgroups"] == (
        "In each subgroup of g, people were compared separately. Heterogeneity was tested by "
        "Wald's test, for ratios on the log scale."
    )
    assert "No allowance" in methods[CLOSING]
    assert [*map(_after_a_comma, ["An arm", "IPCW was"])] == ["an arm", "IPCW was"]


@pytest.mark.parametrize(
    ("levels", "censored", "said"),
    [
        ("a b c", "a", "an earlier event (c) was a competing event."),
        ("a b 2c", "a", "an earlier event of another kind was a competing event."),
        ("a b c2", "a", "an earlier event (c2) was a competing event."),
        (
            "a b c",
            ["a", "c"],
            "the values <a> and <c> of cause were all taken as censoring, as if the event could "
            "still have followed.",
        ),
    ],
)
def test_what_competes_and_what_is_censored(levels, censored, said):
    sample = tiny.crude(cause=np.array(levels.split())[[1, 2, 1, 0, 1, 0, 0, 0, 0, 1]])
    result = sample.estimate("Surv(t, cause)", event="b", censored=censored)
    outcomes = Manuscript(result, entries=[{"label": "stroke"}]).methods()["Outcomes"]
    assert outcomes.endswith(f"hazard ratio. For stroke, {quoted(said)}")


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (None, "d"),
        ({"d": ("Drug", {0: "Old", 1: "New"})}, "Drug (<New> against <Old>)"),
        ({"d": ("Drug", {0: "None", 1: "drug A"})}, "drug A (against <None>)"),
        ({"d": ("Drug", {0: "No", 1: "Yes"})}, "Drug"),
    ],
)
def test_the_treatment_is_named_with_its_arms(labels, words):
    paper = Manuscript(tiny.crude(), labels)
    assert design_methods.treatment_in_words(paper.study, paper.options) == quoted(words)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, []),
        ({"weights": "w"}, ["Rows were counted by their frequency weights."]),
        (
            {"survey": calmatch.Survey("w")},
            ["The sampling weights entered the fit of the score and the estimates."],
        ),
    ],
)
def test_peoples_own_weights(options, said):
    study = calmatch.weight("d ~ x", tiny.people(), **options)._record.study
    assert design_methods.participant_sentences(study, ["the estimates"]) == said


def test_what_the_sampling_weights_enter():
    sample = calmatch.crude("d ~ x", tiny.people(), survey=calmatch.Survey("w"))
    entered = "The sampling weights entered "
    assert Manuscript(sample).methods()[AIM].endswith(f"{entered}the table of characteristics.")
    for result in (sample.estimate("y"), sample.regress("y ~ d")):
        aim = Manuscript(result).methods()[AIM]
        assert aim.endswith(f"{entered}the estimates and the table of characteristics.")


def test_who_was_left_out_of_a_matching():
    data = tiny.people(x=[1, 2, 3, 20, 1, 2, 3, 4, 5, np.nan], site=list("aaaaaaaaba"))
    options = {"exact": "site", "missing": "drop", "caliper": calmatch.Radius(1e-6)}
    methods = Manuscript(calmatch.radius_match("d ~ x + I(x > 2)", data, **options)).methods()
    assert methods[AIM].endswith("We excluded 1 person with missing values of x.")
    design = methods["Matching"].splitlines()[0]
    assert design.startswith(
        "The only covariate was x. The model had these terms made from them: x > 2."
    )
    assert design.endswith("Matching was exact on site. Those without a match (1) were dropped.")


def test_a_subset_and_an_unweighted_view():
    paper = Manuscript(tiny.weighted().subset("x < 9").unweighted)
    assert design_methods.view_sentences(paper.study, paper.options, "young") == [
        quoted("The analysis was then restricted to those who met the criterion <young>; ")
        + "nobody was weighted again.",
        "The weights were then left out, so that each person counted once.",
    ]
    paper = Manuscript(tiny.pairs().subset("x < 4"))
    assert design_methods.view_sentences(paper.study, paper.options) == [
        "The analysis was then restricted to those with x < 4; nobody was matched again."
    ]


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [
        ([0.01, -0.099], "Every term met that criterion; the largest was 0.099."),
        ([0.1, 0, np.nan], "1 of the 2 terms did not meet it, the worst at 0.100: a."),
        (
            [1, 2, 3, 4, -5],
            "5 of the 5 terms did not meet it, the worst at 5.000: e, d, c, b and a.",
        ),
        (
            [1, 2, 3, 4, 5, 6],
            "6 of the 6 terms did not meet it, the worst at 6.000, among them f, e, d, c and b.",
        ),
    ],
)
def test_the_verdict_on_balance(gaps, verdict):
    paper = Manuscript(tiny.weighted())
    table = pd.DataFrame({"smd_after": gaps}, list("abcdef")[: len(gaps)])
    rule, said = design_methods.balance_sentences(paper.study, table, paper.options)
    assert "difference was under 0.1, in units of the " in rule
    assert said == verdict


def test_the_score_is_no_term_and_the_worst_imputation_decides():
    paper = Manuscript(tiny.pairs())
    table = pd.DataFrame({"smd_after": 0.0, "smd_after_worst": [9, 0.2]}, ["distance", "x"])
    assert design_methods.balance_sentences(paper.study, table, paper.options)[1] == (
        "1 of the 1 terms did not meet it in at least one imputation, the worst at 0.200: x."
    )


def test_imputations():
    first = "Apart from the balance, the figures in these methods are those of the first."
    within = "The arms were compared within each of 2 imputed data sets"
    assert Manuscript(imputed()).methods()["Missing data"] == f"{within}. {first}"
    assert Manuscript(imputed().estimate("y")).methods()["Missing data"] == (
        f"{within}, and estimates were pooled by Rubin's rules. {first}"
    )


def test_further_designs_say_only_how_they_differ():
    adults = [criterion("adult", 1)]
    others = {
        "Same": DesignReport([tiny.weighted()._record], adults),
        "Plain": DesignReport([calmatch.crude("g ~ x", tiny.people())._record], adults),
    }
    same, plain = (
        Manuscript(tiny.pairs(), other_designs=others)
        .methods()["Sensitivity analyses"]
        .splitlines()
    )
    assert same.startswith(
        quoted(
            "The analysis named <Same> used weighting with given weights. Its estimand was the "
            "ATT, the average effect in the treated, among those who met <adult>. The covariates "
            "were those of the main design. "
        )
    )
    assert plain == quoted(
        "The analysis named <Plain> used a crude comparison. Its treatment was g. People also had "
        "to meet <adult>. The arms were compared as they stand, without adjustment."
    )


@pytest.mark.parametrize(
    ("sample", "formula", "options", "said"),
    [
        (
            tiny.weighted,
            "y ~ d + x",
            {"subset": "x < 9"},
            "We fitted a linear model of y to the analysed sample. Its terms were d and x. It was "
            "restricted to those with x < 9. People were weighted, and the design's weights were "
            "taken as fixed. Standard errors were robust, clustered by person.",
        ),
        (
            tiny.weighted,
            "y ~ d + offset(x)",
            {"weighted": False, "variance": "model", "subset": np.arange(10) > 0},
            "We fitted a linear model of y to the analysed sample. Its one term was d. It was "
            "restricted to a part of it. The offset was x. The design's weights were left out. "
            "Standard errors were the model's own.",
        ),
        (
            tiny.crude,
            f"{TIMED} ~ d + strata(g)",
            {"variance": "model"},
            "We fitted a Cox model of death to the analysed sample. Its one term was d. It was "
            "stratified by g. Ties were handled by Efron's method. Standard errors were the "
            "model's own.",
        ),
        (
            lambda: tiny.crude(e=[1, 2, 1, 0, 1, 0, 0, 0, 0, 1], stop=[np.nan] * 8 + [1, np.nan]),
            f"{TIMED} ~ d",
            {"variance": "model", "event": 1, "censored": 0, "deviation": "stop", "lag": 1},
            "Competing events ended follow-up, so the ratios are cause-specific. Follow-up was "
            "censored 1 year after a person stopped or switched treatment. ",
        ),
    ],
)
def test_a_model(sample, formula, options, said):
    methods = Manuscript(sample().regress(formula, **options), YEARS).methods()
    assert said in methods["Adjusted models"]
    assert "A causal reading assumes no unmeasured confounding." in methods[CLOSING]
