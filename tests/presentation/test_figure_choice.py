"""Which figures a design gets, and the fonts of their labels."""

import numpy as np
import pytest
from matplotlib import font_manager

import calmatch
from calmatch import CalmatchError
from calmatch._presentation import figures, fonts
from calmatch._presentation.labels import PLAIN_ARMS
from tests.presentation import tiny
from tests.presentation.drawing import axes, labelled


def test_without_a_score_the_overlap_is_that_of_the_first_covariate():
    ax = calmatch.crude("d ~ x + y", tiny.people()).plot_overlap(axes())
    edges = labelled(ax.patches)["Controls, before"].get_data().edges
    assert (ax.get_xlabel(), edges[0], edges[-1]) == ("x", 1, 9)
    with pytest.raises(CalmatchError, match="no score and no covariate"):
        calmatch.crude("d ~ 1", tiny.people()).plot_overlap(ax)


def test_a_design_has_a_figure_of_balance_and_one_of_overlap():
    sample = tiny.weighted()
    study, balance = sample._record.study, sample.balance()
    love, overlap = figures.design_figures(study, balance, ", for y", PLAIN_ARMS)
    assert love.caption.startswith("Covariate balance before and after weighting, for y. ")
    assert (love.size, overlap.name) == (pytest.approx((7, 1.6 + 0.24)), "overlap")
    assert figures.design_figures(study, balance[:0], "", PLAIN_ARMS) == []


def test_a_large_study_is_matched_at_fewer_other_calipers_and_a_huge_one_at_none(monkeypatch):
    finding, asked = calmatch.estimate("d ~ x", tiny.people(), "y")._record, []
    every = finding.sample.recipe.calipers_around(finding.sample.study).widths
    monkeypatch.setattr(figures, "sensitivity", lambda _, widths: asked.append(widths) or [None])
    for fewer_above, none_above in ((10, 10), (9, 10), (9, 9)):
        monkeypatch.setattr(figures, "_ROWS_FOR_FEWER_WIDTHS", fewer_above)
        monkeypatch.setattr(figures, "_ROWS_FOR_NO_WIDTHS", none_above)
        assert figures.sensitivity_figures(finding) == []
    whole, fewer = asked
    np.testing.assert_array_equal(whole, every)
    assert (len(set(fewer)), fewer[0], fewer[-1]) == (4, every[0], every[-1])


def test_the_estimates_at_other_calipers_repeat_no_warning(recwarn):
    finding = calmatch.estimate("d ~ x", tiny.people(), "y")._record
    recwarn.clear()
    (figure,) = figures.sensitivity_figures(finding)
    assert figure.caption.startswith("The estimate at other calipers, with 95% intervals.")
    assert not recwarn.list


def test_labels_are_plain_text_with_a_box_for_what_no_font_has(monkeypatch):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    assert fonts.plain_text("$x$") == {"parse_math": False, "usetex": False}
    with pytest.warns(calmatch.DataWarning, match="No installed font"):
        assert fonts.drawable("é\t\U00012002\n", axes()) == "é \u25a1\n"
