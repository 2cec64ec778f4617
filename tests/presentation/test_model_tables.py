"""The table of adjusted models, for the ten people in `tiny`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._presentation.manuscript import adjusted_models
from calmatch._presentation.manuscript.adjusted_models import (
    model_paragraph,
    models_table,
    shown_model,
)
from calmatch._presentation.manuscript.estimates_file import estimates_table
from calmatch._variance.intervals import Interval
from tests.presentation import tiny
from tests.presentation.manuscripts import TIMED, Manuscript, imputed, rows

NOTE = (
    "Each estimate is adjusted for its model's other terms, and that of a number is for one unit "
    "more. Only the treatment's is meant as an effect. Counts are unweighted."
)
ARMS = "Treated against Control"


def written(paper):
    """Return the table and the sentences of results."""
    shown = [shown_model(model, paper.options) for model in paper.contents.models]
    texts = [part.text for each in shown for part in model_paragraph(each, paper.options)]
    return models_table(shown, paper.options), [text.replace("\u2212", "-") for text in texts]


def test_a_linear_model():
    table, texts = written(Manuscript(tiny.crude().regress("y ~ d")))
    # The standard error is 1.656, and t on 8 degrees of freedom is 2.306.
    assert rows(table) == [
        "Linear model of y: difference; 10 people",
        f"{ARMS} | 2.0 (-1.8 to 5.8) | 0.26",
    ]
    assert ([row.indented for row in table.rows], table.note) == ([False, True], NOTE)
    assert texts == [
        "Linear model of y (10 people). The difference for the treatment was 2.0 (95% CI -1.8 to "
        "5.8)."
    ]


@pytest.mark.parametrize(
    ("formula", "options", "heading", "estimate"),
    [
        ("e ~ d", {"family": "binomial"}, "Logistic model of e: odds ratio", "6.00"),
        (
            "e ~ d",
            {"family": "binomial", "link": "log"},
            "with the log link of e: risk ratio",
            "2.25",
        ),
        ("e ~ d", {"family": "binomial", "link": "probit"}, "of e: coefficient", "1.1"),
        ("e ~ d", {"family": "poisson"}, "Poisson model of e: risk ratio", "2.25"),
        ("e ~ d + offset(log(t))", {"family": "poisson"}, "of e: rate ratio", "3.75"),
        ("y ~ d", {"family": "poisson"}, "of y: mean ratio", "1.50"),
        ("y ~ d", {"link": "log"}, "of y: mean ratio", "1.50"),
        ("e ~ 0 + factor(d)", {"family": "binomial"}, "e: exponentiated coefficient", "0.50"),
        ("y ~ 0 + factor(d)", {}, "of y: coefficient", "4.0"),
        (f"{TIMED} ~ d", {}, "Cox model of e: hazard ratio", ""),
        ("y ~ d", {"subset": "x < 9"}, "y, in those with x < 9: difference", "2.8"),
        ("y ~ d", {"subset": np.arange(10) < 9}, "y, in a subset: difference", "2.8"),
    ],
)
def test_the_measure_follows_the_family_and_the_link(formula, options, heading, estimate):
    table, _ = written(Manuscript(tiny.crude().regress(formula, **options)))
    about, counts = table.rows[0].label.split("; ")
    assert about.endswith(heading)
    assert counts.endswith("people" if formula[0] == "y" else "10 people, 5 with the event")
    assert str(table.rows[1].cells[0]).startswith(estimate)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("I(x > 3)", ["x > 3"]),
        ("rank", ["rank, linear trend", "rank, quadratic trend"]),
        ("poly(x, 2)", ["Polynomial in x, part 1", "Polynomial in x, part 2"]),
        ("g + factor(e)", ["Sex: F against M", "e: 1 against 0"]),
        ("I(3 * d)", [ARMS]),
        ("dose", [ARMS]),
        ("factor(g) / x", ["Sex: F against M", "x, where Sex is M", "x, where Sex is F"]),
        ("0 + factor(g)", ["Where Sex is M", "Where Sex is F"]),
        ("0 + g", ["Sex"]),
        ("x:g", ["x \u00d7 (Sex: F against M)"]),
    ],
)
def test_each_coefficient_says_what_it_compares(terms, names):
    rank = pd.Categorical(np.arange(10) % 3, ordered=True)
    fit = tiny.crude(rank=rank, dose=5 - 2 * tiny.people().d).regress(f"y ~ {terms}")
    table, _ = written(Manuscript(fit, {"g": ("Sex", {0: "M", 1: "F"})}))
    assert [row.label for row in table.rows[1:]] == names
    assert ("the first level, of the other." in table.note) == (terms in ("factor(g) / x", "x:g"))


def test_cells_without_an_estimate_or_an_interval():
    options = Manuscript(tiny.crude()).options
    intervals = (
        None,
        Interval(linear=np.nan, std_error=np.nan),
        Interval(linear=1.234, std_error=np.nan),
        Interval(linear=50, std_error=10),
    )
    assert [[*map(str, adjusted_models._cells(each, options))] for each in intervals] == [
        ["hidden", "hidden"],
        ["not estimable", ""],
        ["1.23 (no interval)", ""],
        ["50 (30 to 70)", "<0.001"],
    ]


@pytest.mark.parametrize(
    ("formula", "family", "row"),
    [
        ("y ~ d", "gaussian", "Mean difference by standardisation | 2.0 ("),
        ("e ~ d", "binomial", "Standardised risk difference, percentage points | 41.7 ("),
        # The rates are 3 / 12 and 2 / 30, and the mean time is 4.2.
        (
            "e ~ d + offset(log(t))",
            "poisson",
            "Standardised difference in expected events, per person | 0.8 (",
        ),
    ],
)
def test_a_standardised_effect_follows_its_model(formula, family, row):
    fit = tiny.crude().regress(formula, family)
    (model,) = fit.__report_contents__().models
    model = replace(model, standardised=fit.standardise()._record, design="Other")
    paper = Manuscript(fit, models=[model])
    table, (text,) = written(paper)
    assert rows(table)[2].startswith(row)
    assert table.rows[2].indented
    assert "; Other; 10 people" in table.rows[0].label
    assert ", under \u201cOther\u201d (10 people" in text
    assert f" was {row.split()[-2]} " in text.rpartition(". The ")[2]
    frame = estimates_table(paper.contents, paper.options)
    assert (frame.design[0], frame.estimate[0] > 0, "hidden" in frame) == ("Other", True, False)


def test_models_of_one_name_are_numbered():
    fits = [tiny.crude().regress(formula) for formula in ("y ~ d", "x ~ d", "y ~ d + x")]
    paper = Manuscript(fits[0], models=[fit.__report_contents__().models[0] for fit in fits])
    assert [text.partition(" (10")[0] for text in written(paper)[1]] == [
        "Linear model of y (model 1)",
        "Linear model of x",
        "Linear model of y (model 3)",
    ]
    assert paper.methods()["Adjusted models"].startswith("For model 1, we fitted a linear model")


def test_frequencies_imputations_and_unused_weights():
    fit = calmatch.crude("d ~ x", tiny.people(), weights="w").regress("e ~ d", "binomial")
    assert written(Manuscript(fit))[0].rows[0].label.endswith("; 12 people, 6 with the event")
    table, _ = written(Manuscript(imputed().regress("y ~ d")))
    assert table.note == f"{NOTE} Counts are means over 2 imputations, and estimates are pooled."
    table, _ = written(Manuscript(tiny.weighted().regress("y ~ d", weighted=False)))
    assert table.rows[0].label.startswith("Linear model of y, without the design's weights: ")


def test_an_e_value_goes_with_its_coefficient():
    fit = tiny.crude().regress("e ~ d", "poisson")
    table, _ = written(Manuscript(fit))
    assert table.note.endswith("of e: the treatment's E-value is 3.93, and 1.00 for the interval.")
    table, texts = written(Manuscript(fit, min_count=2))
    assert rows(table) == ["Poisson model of e: risk ratio", f"{ARMS} | hidden | hidden"]
    assert (texts, "E-value" in table.note) == ([], False)


def test_only_a_term_that_marks_a_few_people_is_withheld():
    sample = tiny.crude(two=[0] * 9 + [1], three=[0, 1] * 4 + [0, 2])
    table, _ = written(Manuscript(sample.regress("y ~ d + two + three"), min_count=2))
    assert [row.label for row in table.rows if str(row.cells[0]) == "hidden"] == ["two"]


def test_any_coding_of_the_arms_gives_the_difference_between_them():
    table, _ = written(Manuscript(tiny.crude(dose=5 - 2 * tiny.people().d).regress("y ~ dose")))
    assert rows(table)[1] == f"{ARMS} | 2.0 (-1.8 to 5.8) | 0.26"
