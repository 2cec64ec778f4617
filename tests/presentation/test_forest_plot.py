"""What stands where in a forest plot."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from calmatch._presentation.forest import Forest, Whisker, _ticks, _title, forest_plot, size_of
from tests.presentation.drawing import are_hairlines, axes, points, texts

HEADINGS = ("Effect\n(95% CI)", "Unused", "P")
WEIGHT = Forest(
    "Weight",
    False,
    [
        Whisker("All", 2, 1, 3, ("2 (1 to 3)", "", "")),
        Whisker("Men", -1, -2, 0.5, ("-1", "", "0.04")),
        Whisker("Women", 4, 1, 8, ("4", "", "")),
    ],
    HEADINGS,
)
DEATH = Forest("Death", True, [Whisker("All", 4, 0, math.inf, ("4", "", ""))], HEADINGS)


def test_each_estimate_lies_on_its_whisker_beside_its_label():
    ax = forest_plot([WEIGHT], axes())
    null, overall, subgroups = ax.lines
    assert (points(overall), points(subgroups)) == ([(2, 0)], [(-1, -1), (4, -2)])
    assert subgroups.get_markersize() == overall.get_markersize() - 1
    whiskers = [segment.tolist() for segment in ax.collections[0].get_segments()]
    assert whiskers == [[[1, 0], [3, 0]], [[-2, -1], [0.5, -1]], [[1, -2], [8, -2]]]
    assert list(ax.get_yticks()) == [0, -1, -2]
    assert texts(ax.get_yticklabels()) == ["All", "Men", "Women"]
    assert list(null.get_xdata()) == [0, 0]
    assert are_hairlines(null)
    # The whiskers span 10, and 8% of that is left at each side.
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((-2.8, 8.8, -2.6, 0.6))
    assert texts(ax.get_xticklabels()) == ["0", "5"]
    assert [side for side, spine in ax.spines.items() if spine.get_visible()] == ["bottom"]
    assert ax.yaxis.get_major_ticks()[0].tick1line.get_markersize() == 0


def test_the_columns_of_text_stand_to_the_right_under_their_headings():
    ax = forest_plot([WEIGHT], axes())
    # A column is 4.7 points a character, after a gap of 9. One without texts takes no room.
    first, last = 9 + 47, 9 + 47 + 9 + 18.8
    written = [each for each in ax.texts if each.get_text()]
    assert [(each.get_text(), each.xy, each.get_va()) for each in written] == [
        ("Effect\n(95% CI)", (1, 0.6), "bottom"),
        ("P", (1, 0.6), "bottom"),
        ("2 (1 to 3)", (1, 0), "center"),
        ("-1", (1, -1), "center"),
        ("0.04", (1, -1), "center"),
        ("4", (1, -2), "center"),
    ]
    offsets = [(right, 0) for right in (first, last, first, first, last, first)]
    np.testing.assert_allclose([each.xyann for each in written], offsets)
    assert {(each.get_fontsize(), each.get_annotation_clip()) for each in written} == {(8, False)}
    assert ax.get_title("left") == "Weight"


def test_a_ratio_without_limits_runs_to_both_edges_of_a_log_axis():
    ax = forest_plot([DEATH], axes())
    edges = 4**-0.08, 4**1.08
    assert (ax.get_xscale(), list(ax.lines[0].get_xdata())) == ("log", [1, 1])
    assert ax.get_xlim() == pytest.approx(edges)
    assert ax.collections[0].get_segments()[0][:, 0] == pytest.approx(edges)


def test_a_ratio_below_one_is_inside_the_axis_and_no_effect_at_all_has_an_axis_too():
    half = DEATH._replace(lines=[Whisker("All", 0.5, 0.25, 1, ("", "", ""))])
    assert forest_plot([half], axes()).get_xlim() == pytest.approx((4**-1.08, 4**0.08))
    nothing = WEIGHT._replace(lines=[Whisker("All", 0, 0, 0, ("", "", ""))])
    assert forest_plot([nothing], axes()).get_xlim() == pytest.approx((-0.08, 0.08))


@pytest.mark.parametrize(
    ("limits", "is_ratio", "ticks"),
    [
        ((-4.2, 4.2), False, [-4, -2, 0, 2, 4]),
        ((-0.1, 4.4), False, [0, 1, 2, 3, 4]),
        # Steps of 1 would be less than 22% of this axis.
        ((-0.1, 4.8), False, [0, 2, 4]),
        ((-0.1, 5.2), False, [0, 2, 4]),
        ((-0.1, 10.5), False, [0, 5, 10]),
        ((0.85, 1.25), True, [0.9, 1, 1.1, 1.2]),
        ((0.9, 2.6), True, [1, 1.5, 2]),
        ((0.9, 3.1), True, [1, 2]),
        ((0.4, 5.5), True, [0.5, 1, 2, 5]),
        ((0.09, 11), True, [0.2, 1, 5]),
        ((0.9, 23), True, [1, 5, 20]),
    ],
)
def test_ticks_are_round_well_apart_and_include_no_effect(limits, is_ratio, ticks):
    assert _ticks(np.array(limits), is_ratio) == ticks


@pytest.mark.parametrize("in_a_grid", [True, False])
def test_panels_stack_in_order_with_room_for_their_lines(in_a_grid):
    ax = axes() if in_a_grid else Figure().add_axes((0.1, 0.1, 0.8, 0.8))
    assert forest_plot([WEIGHT, DEATH], ax) is ax
    assert [panel.get_title("left") for panel in ax.figure.axes] == ["Weight", "Death"]
    upper, lower = (panel.get_position() for panel in ax.figure.axes)
    # A line is as tall in one panel as in the other, and together they fill the usual place.
    assert upper.height / lower.height == pytest.approx(3.2 / 1.2)
    assert upper.y0 - lower.y1 == pytest.approx(0.15 * (upper.height + lower.height) / 2)
    assert (lower.x0, lower.y0, upper.x1, upper.y1) == pytest.approx(axes().get_position().extents)


def test_a_title_wraps_after_65_characters_and_stops_after_three_lines():
    assert _title("x" * 63 + " y").count("\n") == 0
    assert _title("x" * 64 + " y").count("\n") == 1
    assert _title(" ".join(["x" * 60] * 4)) == "\n".join(["x" * 60] * 3) + "\u2026"


def test_the_figure_grows_with_its_lines_titles_and_texts():
    assert size_of([WEIGHT, DEATH]) == pytest.approx((7.5, 0.27 * (4 + 2 * 3.4)))
    wordy = Forest("word " * 20, False, [Whisker("x" * 90, 0, 0, 0, ("1" * 50,))], ("Effect",))
    # The label is cut to 40 characters of 5 points, and the panel keeps 2.2 inches.
    assert size_of([wordy]) == pytest.approx(((200 + 9 + 235) / 72 + 2.2, 0.27 * 4.4 + 0.17))
