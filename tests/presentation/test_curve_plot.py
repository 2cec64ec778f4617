"""What stands where in a plot of survival."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from calmatch._base.by_arm import ByArm
from calmatch._presentation.curve_plot import CurveWords, curve_plot
from tests.presentation.drawing import axes, outline, points, texts

WORDS = CurveWords("Years", ByArm("Usual", "New"), "HR 0.5", "At risk")


def curves(shown, times, treated, control):
    table = pd.DataFrame(
        {
            "arm": np.repeat(["treated", "control"], len(times)),
            "time": np.tile(times, 2),
            shown: np.r_[treated, control],
        }
    )
    return table.assign(
        **{f"{shown}_low": table[shown] - 0.0625, f"{shown}_high": table[shown] + 0.0625}
    )


def at_risk(arm, times):
    return [f"{arm}:{time:g}" for time in times]


def drawn(table, words=WORDS, as_steps=True):
    ax = axes()
    ax.margins(0)
    ax.set_xticks([-1, 0, 2, 3])
    return curve_plot(table, table.columns[2], words, at_risk, ax, as_steps=as_steps)


SURVIVAL = curves("survival", [0, 2], [0.75, 0.5], [0.75, 0.375])


def test_each_arm_has_its_steps_its_band_and_its_name():
    ax = drawn(SURVIVAL)
    assert [points(line) for line in ax.lines] == [[(0, 0.75), (2, 0.5)], [(0, 0.75), (2, 0.375)]]
    assert {line.get_drawstyle() for line in ax.lines} == {"steps-post"}
    band = ax.collections[0]
    assert outline(band) >= {(0, 0.6875), (2, 0.6875), (2, 0.4375), (2, 0.8125)}
    assert list(band.get_linewidth()) == [0]
    legend = ax.get_legend()
    assert texts([legend.get_title(), *legend.get_texts()]) == ["HR 0.5", "New", "Usual"]
    assert not legend.get_frame_on()
    assert not legend.get_in_layout()
    assert not any(text.get_parse_math() for text in legend.get_texts())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Years", "Survival")


def test_a_curve_known_at_some_times_is_joined_by_lines():
    ax = drawn(SURVIVAL, as_steps=False)
    assert {(line.get_drawstyle(), line.get_marker()) for line in ax.lines} == {("default", ".")}
    assert outline(ax.collections[0]) == {(0, 0.6875), (0, 0.8125), (2, 0.4375), (2, 0.5625)}


@pytest.mark.parametrize(
    ("shown", "values", "limits", "corner"),
    [
        # The bands span 0.5, and a fifth of that is added on the legend's side.
        ("survival", [0.75, 0.375], (0.2125, 0.8125), "lower left"),
        ("risk", [0.375, 0.75], (0.3125, 0.9125), "upper left"),
        ("survival", [1, 0], (0, 1.001), "lower left"),
    ],
)
def test_the_legend_has_room_in_the_corner_that_the_curves_leave(shown, values, limits, corner):
    ax = drawn(curves(shown, [0, 2], values, values))
    assert ax.get_ylim() == pytest.approx(limits)
    assert ax.get_legend()._loc == ax.get_legend().codes[corner]


def test_the_numbers_at_risk_stand_under_the_ticks_of_the_follow_up():
    ax = drawn(SURVIVAL)
    assert [(each.get_text(), each.xy, each.xyann, each.get_ha()) for each in ax.texts] == [
        ("At risk", (0, 0), (-20, -42), "left"),
        ("New", (0, 0), (-24, -55), "right"),
        ("1:0", (0, 0), (0, -55), "center"),
        ("1:2", (2, 0), (0, -55), "center"),
        ("Usual", (0, 0), (-24, -68), "right"),
        ("0:0", (0, 0), (0, -68), "center"),
        ("0:2", (2, 0), (0, -68), "center"),
    ]
    assert {each.get_annotation_clip() for each in ax.texts} == {False}


@pytest.mark.parametrize(("length", "rows"), [(14, [1, 1, 1, 2, 2, 2]), (15, [1, 2, 2, 3, 4, 4])])
def test_a_long_name_goes_above_its_numbers(length, rows):
    heading, *others = drawn(SURVIVAL, WORDS._replace(arms=ByArm("a", "x" * length))).texts
    assert [(heading.xyann[1] - each.xyann[1]) / 13 for each in others] == rows
    assert (others[0].xyann[0] == heading.xyann[0]) == (length == 15)


def test_long_names_are_wrapped_in_the_legend_and_cut_below_it():
    fits, spills = "x" * 46 + " y", "x" * 47 + " y"
    long = " ".join(["z" * 40] * 4)
    ax = drawn(SURVIVAL, WORDS._replace(arms=ByArm(fits, long), effect=spills))
    legend = ax.get_legend()
    assert texts(legend.get_texts()) == ["\n".join(["z" * 40] * 3) + "\u2026", fits]
    assert legend.get_title().get_text() == "x" * 47 + "\ny"
    assert ax.texts[1].get_text() == "z" * 39 + "\u2026" + "z" * 40


@pytest.mark.parametrize(
    ("steps", "kept"),
    [(4000, range(4000)), (4001, range(0, 4001, 2)), (4002, [*range(0, 4001, 2), 4001])],
)
def test_too_many_steps_are_thinned_and_the_last_is_kept(steps, kept):
    values = np.linspace(1, 0.5, steps)
    ax = drawn(curves("survival", np.arange(steps), values, values))
    assert list(ax.lines[0].get_xdata()) == list(kept)


def test_a_new_figure_has_a_pages_width_and_an_axis_though_no_time_passes():
    table = curves("risk", [0], [0.5], [0.5])
    ax = curve_plot(table, "risk", WORDS, at_risk, None, as_steps=True)
    pyplot.close(ax.figure)
    assert tuple(ax.figure.get_size_inches()) == (7, 4.6)
    assert (ax.get_xlim(), ax.get_ylabel()) == ((0, 1), "Cumulative incidence")
