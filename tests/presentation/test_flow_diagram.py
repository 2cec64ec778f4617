"""The boxes and arrows of a flow diagram."""

import numpy as np
import pytest

from calmatch._presentation.flow_diagram import CHARACTERS, Box, flow_diagram
from tests.presentation.drawing import are_hairlines, axes, texts

BOXES = [Box("10 eligible", True), Box("Left out:\n4 unmatched", False), Box("6 analysed", True)]


def test_boxes_follow_each_other_down_the_page_and_arrows_join_them():
    figure = flow_diagram(BOXES, "Flow")
    ax = figure.draw(axes())
    # A line takes 0.165 inches. A box has 0.17 more, and as much lies between two boxes.
    assert figure.size == pytest.approx((7, 0.335 + 0.5 + 0.335 + 3 * 0.17))
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((0, 7, 1.68, 0))
    np.testing.assert_allclose(
        [box.get_bbox().extents for box in ax.patches],
        [(0.05, 0.05, 3.95, 0.385), (3.05, 0.555, 6.95, 1.055), (0.05, 1.225, 3.95, 1.56)],
    )
    words = [text for text in ax.texts if text.get_text()]
    assert texts(words) == [box.text for box in BOXES]
    np.testing.assert_allclose(
        [text.get_position() for text in words], [(0.17, 0.2175), (3.17, 0.805), (0.17, 1.3925)]
    )
    # The main arrow joins the middles of its boxes, and the other branches from it.
    arrows = [text for text in ax.texts if not text.get_text()]
    np.testing.assert_allclose(
        [(*arrow.xyann, *arrow.xy) for arrow in arrows],
        [(2, 0.805, 3.05, 0.805), (2, 0.385, 2, 1.225)],
    )
    assert {(each.arrow_patch.shrinkA, each.arrow_patch.shrinkB) for each in arrows} == {(0, 0)}
    assert are_hairlines(*ax.patches)
    assert not any(box.get_fill() for box in ax.patches)


def test_full_lines_fill_their_box_and_stay_inside_it():
    line = ("1,234 without a match in the other arm, " * 2)[:CHARACTERS]
    figure = flow_diagram([Box("\n".join([line] * 6), True)], "")
    ax = axes(figure.size)
    ax.set_position((0, 0, 1, 1))
    figure.draw(ax)
    box, text = ax.patches[0].get_window_extent(), ax.texts[0].get_window_extent()
    assert box.contains(*text.min)
    assert box.contains(*text.max)
    assert text.width > 0.8 * box.width
    assert text.height > 0.7 * box.height
