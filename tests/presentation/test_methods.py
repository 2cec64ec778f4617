"""The sentences of the methods."""

import re
from functools import cache

import numpy as np
import pytest

import calmatch
from tests.support.data import QUITTING, roll_out, simulate, with_follow_up

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def test_the_order_is_named_only_where_it_matters(data):
    def names_it(**options):
        return "largest score down" in calmatch.matchit(MODEL, data, **options).methods()

    assert names_it()
    assert not names_it(replace=True)
    assert not names_it(method="optimal")


def test_the_methods_take_the_right_article_and_say_what_the_error_allows_for(data):
    sample = calmatch.radius_match(MODEL, data, caliper="auto", split=True, seed=1)
    assert "as an odds ratio" in sample.estimate("event", effect="odds_ratio").methods()
    assert "as a risk ratio" in sample.estimate("event", effect="risk_ratio").methods()
    assert "does not allow" not in sample.estimate("y", variance="kernel").methods()
    assert "does not allow" in sample.estimate("y", variance="robust").methods()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (
            lambda d: calmatch.radius_match(QUITTING, d),
            "influence function, allowing for the fit of the score;",
        ),
        (
            lambda d: calmatch.matchit(QUITTING, d, distance=d.wt71 / 200, replace=True),
            "influence function; its",
        ),
        (
            lambda d: calmatch.matchit(QUITTING, d),
            "by matched set; it does not allow for the fit of the score.",
        ),
        (lambda d: calmatch.matchit(QUITTING, d, distance=d.wt71 / 200), "by matched set.</p>"),
    ],
)
def test_the_methods_say_whether_the_scores_fit_was_allowed_for(cohort, make, said):
    assert said in make(cohort).estimate("wt82_71").report().partition("Methods")[2]


def test_the_methods_say_that_the_kernel_variance_allows_for_the_fit():
    options = {"variance": "kernel", "split": True, "seed": 1}
    result = calmatch.estimate(MODEL, with_follow_up(400), "y", **options)
    assert ", allowing for the fit of the score" in result.methods()


def test_competing_events_are_named_only_where_there_are_any():
    labels = {"cause": {1: "relapse", 2: "death"}}
    text = sample().estimate("Surv(time, cause)", event=1).methods(labels=labels)
    assert "For relapse, an earlier event (death) was a competing event." in text
    assert "compet" not in sample().estimate(TIMED).methods()


def test_the_methods_list_further_terms_but_no_factor_twice():
    text = calmatch.radius_match("d ~ x1*b + factor(site)", with_follow_up(400)).methods()
    assert (
        "The covariates were x1, b and site. The model had these terms made from them: x1 \u00d7 b."
        in text
    )


def test_the_methods_name_only_the_outcome_that_was_matched_afresh():
    data = with_follow_up(400)
    data["gappy"] = data.y.mask(data.index < 40)
    table = calmatch.radius_match(MODEL, data).estimate_many(["y", "gappy"], missing="drop")
    assert re.findall(r"For (\w+), (\d+) persons had complete data", table.methods()) == [
        ("gappy", "360")
    ]


@pytest.mark.parametrize(
    ("estimand", "weights"),
    [
        ("ATE", "1 / p for the treated and 1 / (1 - p) for the controls"),
        ("ATT", "1 for the treated and p / (1 - p) for the controls"),
        ("ATC", "(1 - p) / p for the treated and 1 for the controls"),
        ("ATO", "1 - p for the treated and p for the controls"),
    ],
)
def test_the_weights_are_given_to_the_right_arms(estimand, weights):
    assert weights in calmatch.weight(MODEL, with_follow_up(400), estimand).methods()


def test_terms_and_subsets_are_words_and_never_code():
    formula = "d ~ log1p(time) + I(x1^2) + ns(x2, 2) + I(k1 > 0) + ifelse(b == 1, x1, 0)"
    text = (
        calmatch.weight(formula, with_follow_up(400)).subset("b == 1").methods(labels={"x1": "age"})
    )
    assert "The covariates were time, age, x2, k1 and b." in text
    assert (
        "logarithm of 1 + time, age squared, natural spline in x2, k1 > 0 and a function "
        "of b and age"
    ) in text
    assert "restricted to those with b = 1; nobody was weighted again" in text


@pytest.mark.parametrize(
    "make",
    [
        lambda: calmatch.weight(MODEL, with_follow_up(400), "ATE", strata=5).estimate(TIMED),
        lambda: calmatch.risk_set_match("began ~ x1", roll_out(), ratio=1),
        lambda: calmatch.Match(*(with_follow_up(400)[name] for name in ("y", "d", "x1"))),
    ],
)
def test_every_citation_is_in_the_references(make):
    text, _, references = make().methods().partition("References")
    assert set(re.findall(r"\[\d+\]", text)) == set(re.findall(r"\[\d+\]", references))
    assert not re.search(r"[A-Za-z],? \(?(19|20)\d\d\)", text)


def test_a_crude_comparison_is_never_said_to_be_matched():
    data = with_follow_up(400).assign(w=1 + np.arange(400) % 3)
    result = calmatch.crude(MODEL, data).estimate("y", survey=calmatch.Survey("w"))
    assert not re.search("(?i)matched|afresh", result.methods() + result.summary())


def test_holms_rule_is_said_and_shown():
    table = sample().estimate_many(["y", "event"], p_adjust="holm")
    smaller, larger = sorted(table.tidy().p_value)
    shown = table.table_two()["p, by Holm's rule"]
    assert f"{max(2 * smaller, larger):.3f}".replace("0.000", "<0.001") in list(shown)
    assert "adjusted by Holm's rule" in table.methods()
    assert "No allowance" not in table.methods()
