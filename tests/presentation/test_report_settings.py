"""The settings in a report's appendix, and what is of the first imputation alone."""

import numpy as np
import pytest

import calmatch
from calmatch._presentation.manuscript import drawings
from calmatch._presentation.manuscript.adjusted_models import models_table, shown_model
from calmatch._presentation.manuscript.balance import characteristics, worst_smd
from calmatch._presentation.privacy import Privacy
from calmatch._presentation.report import _settings
from tests.presentation import tiny
from tests.presentation.manuscripts import Manuscript, imputed, rows


def settings(result):
    paper = Manuscript(result)
    blocks = _settings(paper.contents, paper.options)
    return [dict(tiny.cells(block)) for block in blocks[::2]]


def test_one_outcomes_settings_join_the_designs_and_several_stand_apart():
    (together,) = settings(tiny.crude().estimate("y"))
    assert {"Formula", "Variance"} <= set(together)
    assert together["Effective size"] == "4 treated, 6 control"
    design, *each = settings(tiny.crude().estimate_many(["y", "t"]))
    assert ["Variance" in part for part in (design, *each)] == [False, True, True]


def test_the_figures_that_are_said_to_be_the_first_imputations_are():
    # In the first the controls count as 8 * 8 / 12, and in the second as 6.
    second = tiny.people(w=2.0 - tiny.people().d)
    sample = calmatch.weight("d ~ x", [tiny.people(), second], "ATT", given="w")
    for result in (sample, sample.estimate("y"), sample.estimate_many(["y", "t"])):
        assert settings(result)[0]["Effective size"] == "4 treated, 5.3 control (first imputation)"
        assert "4 treated, 5.3 control (first imputation)" in result.summary()
    # The controls' mean of x is 27 / 8 and then 4, against 2.5 in the treated.
    assert worst_smd(Manuscript(sample).samples) == pytest.approx(1.5 / np.sqrt(5 / 3))


def test_table_one_of_a_report_is_the_mean_over_imputations():
    paper = Manuscript(imputed())
    # The controls' x has mean 4 and SD 2.83, and then mean 3 and SD 1.41.
    assert rows(characteristics(paper.samples, paper.options))[1].startswith(
        "x, mean (SD) | 2.5 (1.3) | 3.5 (2.1) | 0.526 | 0.682"
    )


def test_a_forest_of_designs_withholds_what_stands_on_a_small_count():
    answer = tiny.crude().estimate("e")._record
    assert drawings.design_line("Plain", answer)[1:3] == (answer, False)
    assert drawings.design_line("Plain", answer, Privacy(2))[1:3] == (None, True)


def test_a_model_counts_a_person_in_both_arms_once():
    # The second starter is nearest to the first, and so serves as their control.
    sample = tiny.starters(x=[1, 1.01, 5, 1.1, 5.1, 3])
    paper = Manuscript(sample.regress("Surv(exit, death) ~ began", crossover="ignore"))
    table = models_table([shown_model(paper.contents.models[0], paper.options)], paper.options)
    assert table.rows[0].label.endswith("; 5 people, 3 with the event")
