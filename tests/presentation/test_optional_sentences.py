"""Sentences of a report that only a rare option calls for: present with it, and absent without."""

from dataclasses import replace

import numpy as np
import pytest

import calmatch
from calmatch import BiasWarning
from calmatch._base.cautions import Caution
from calmatch._presentation.documents import Figure, Paragraph
from calmatch._presentation.manuscript import checks_page, drawings
from calmatch._presentation.manuscript.comparisons import has_few_weights
from calmatch._presentation.manuscript.contents import DesignReport
from calmatch._presentation.manuscript.estimates_file import estimates_table
from calmatch._presentation.manuscript.follow_up import follow_up_table
from calmatch._presentation.manuscript.opening import outcome_paragraphs
from calmatch._presentation.manuscript.outcomes import table_two
from calmatch._presentation.report import _curves, _footer, _forests, _further_balance
from tests.presentation import tiny
from tests.presentation.manuscripts import TIMED, YEARS, Manuscript, imputed


def results(result):
    """Return the opening and the note of Table 2."""
    paper = Manuscript(result, YEARS)
    (opening,) = outcome_paragraphs(paper.outcomes, [None], paper.samples[0], paper.options)
    return f"{opening.text} {table_two(paper.outcomes, paper.options).note}"


def test_a_restriction_and_an_outcome_model():
    plain = results(tiny.pairs().estimate("y"))
    restricted = results(tiny.pairs().subset("x < 4").estimate("y"))
    for words in ("is restricted to those with x < 4.", "restricted, so are its crude rows."):
        assert (words in restricted, words in plain) == (True, False)
    adjusted = results(tiny.pairs().estimate("y", bias_adjust=True))
    for words in ("The adjusted mean was 6.00", "are adjusted by the outcome model"):
        assert (words in adjusted, words in plain) == (True, False)


@pytest.mark.parametrize(
    ("outcome", "options", "is_said"),
    [
        ("Surv(start, t, e)", {"effect": "rmst_difference", "at": 5}, True),
        ("Surv(start, t, e)", {"at": 5}, False),
        (TIMED, {"effect": "rmst_difference", "at": 5}, False),
    ],
)
def test_a_restricted_mean_after_late_entry_counts_from_zero(outcome, options, is_said):
    text = results(tiny.crude(start=0.5).estimate(outcome, **options))
    assert ("it counts from 0, as if nobody had the event" in text) == is_said


def test_counts_and_curves_over_imputations_are_means():
    paper = Manuscript(imputed().estimate(TIMED, at=5))
    assert follow_up_table(paper.outcomes, paper.options).note.endswith("over 2 imputations.")
    assert drawings.curve_figure(paper.entry, paper.options).caption.endswith("over 2 imputations.")


@pytest.mark.parametrize(
    ("main", "words"),
    [
        ({"weights": "w"}, "It did not use the frequency weights."),
        ({"survey": calmatch.Survey("w")}, "It did not use the sampling weights."),
        ({"missing": "drop"}, "Nobody was excluded from it for missing covariates."),
    ],
)
def test_what_a_further_design_does_without(main, words):
    data = tiny.people(x=tiny.people().x.replace(9, np.nan if "missing" in main else 9))
    special, plain = calmatch.crude("d ~ x", data, **main), tiny.crude()

    def is_said(first, second):
        paper = Manuscript(first, other_designs={"Other": DesignReport([second._record])})
        return words in paper.methods()["Sensitivity analyses"]

    assert is_said(special, plain)
    assert not is_said(special, special)
    assert not is_said(plain, plain)


def test_only_the_adjusted_designs_beside_a_crude_one_can_be_causal():
    others = {"Given": DesignReport([tiny.weighted()._record])}
    closing = Manuscript(tiny.crude().estimate("y"), other_designs=others).methods()
    assert "The crude contrast has no causal reading, and" in closing["Inference and software"]


def test_a_model_says_whom_it_left_out_and_whose_the_estimand_is():
    sample = tiny.crude(z=tiny.people().x.replace(1, np.nan))
    methods = Manuscript(sample.regress("y ~ d + z", missing="drop")).methods()
    assert " We left out 2 rows with missing values. " in methods["Adjusted models"]
    assert "The design's estimand was crude" in methods["Design and participants"]


@pytest.mark.parametrize(
    ("population", "words"),
    [(False, "takes the covariates as fixed."), (True, "for the sampling of the covariates.")],
)
def test_a_standardised_effect_says_what_its_interval_allows_for(population, words):
    fit = tiny.crude().regress("y ~ d + x")
    (model,) = fit.__report_contents__().models
    effect = fit.standardise(population=population)._record
    paper = Manuscript(fit, models=[replace(model, standardised=effect, label="Full")])
    text = paper.methods()["Adjusted models"]
    assert text.startswith("For \u201cFull\u201d, we fitted a linear model of y to the analysed ")
    assert text.endswith(words)


def test_further_designs_show_their_balance_only_while_outcomes_are_held_back():
    other = calmatch.weight("d ~ x", tiny.people(), seed=7)
    paper = Manuscript(tiny.crude(), other_designs={"Other": DesignReport([other._record])})
    assert _further_balance(paper.contents, paper.options) == []
    table, *_ = _further_balance(replace(paper.contents, design_only=True), paper.options)
    assert table.caption == "Balance of the model's terms, under \u201cOther\u201d"
    assert _footer(paper.contents).text.endswith("Seed: 7.")


def test_two_measures_of_an_outcome_share_its_curves_and_a_forest():
    asked = [{"outcome": TIMED, "at": 5, "effect": name} for name in ("difference", "risk_ratio")]
    table = tiny.crude().estimate_many(asked)
    paper = Manuscript(table)
    assert [*map(type, _curves(paper.outcomes, paper.options))] == [Figure]
    assert [figure.name for figure in _forests(paper.contents, paper.options)] == ["forest"]
    paper = Manuscript(table, min_count=3)
    assert [*map(type, _curves(paper.outcomes, paper.options))] == [Paragraph]


def test_a_warning_names_its_subgroup_in_the_readers_words():
    subjects = "y, g = 1", "y, by g", "Subgroups of g", "y (at=5)", "elsewhere"
    warnings = [Caution("Bias.", BiasWarning, about=[subject]) for subject in subjects]
    labels = {"y": "weight", "g": ("sex", {0: "M", 1: "F"})}
    paper = Manuscript(tiny.crude().estimate_many("y", by="g"), labels, warnings=warnings)
    (check,) = checks_page.checks_of(paper.contents, paper.options)
    assert check.analyses == [
        "weight (Sex: F)",
        "weight (by sex)",
        "the subgroups of sex",
        "weight",
        "elsewhere",
    ]
    assert not check.has_other_figures


def test_a_hidden_effect_hides_every_p_value_by_holms_rule():
    paper = Manuscript(tiny.crude().estimate_many(["y", "e"], p_adjust="holm"), min_count=2)
    assert tiny.cells(table_two(paper.outcomes, paper.options))[1][-2:] == ["0.20", "hidden"]
    frame = estimates_table(paper.contents, paper.options)
    assert (list(frame.hidden), "p_value_holm" in frame) == (["no", "yes"], False)


def test_ten_different_weights_are_few_on_any_scale():
    weights = np.arange(1, 12) * 1e-12
    assert (has_few_weights(weights[:10]), has_few_weights(weights)) == (True, False)
    assert has_few_weights(1 + weights)
