"""What stands where in the plots of balance, overlap, calipers and weights."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import calmatch
from calmatch._base.by_arm import ByArm
from calmatch._presentation import plots
from tests.presentation.drawing import are_hairlines, axes, labelled, outline, points, texts

BALANCE = pd.DataFrame(
    {"smd_before": [-0.5, 0.2, 0.3, 0.1], "smd_after": [0.05, -0.4, 0.01, 0.02]},
    index=["age", "sex", "bmi", "ldl"],
)
CALIPERS = pd.DataFrame(
    {
        "width": [0.1, 0.4, np.inf],
        "estimate": [2.0, 3.0, 4.0],
        "conf_low": [1.0, 2.5, 3.0],
        "conf_high": [3.0, 3.5, 5.0],
        "unmatched": [1, 0, 0],
        "chosen": [False, True, False],
    }
)


def with_codes(table):
    table = table.copy()
    table.attrs["codes"] = 2
    return table


def overlap(ax, arms=("Old", "New")):
    score, treated = np.array([0.0, 3.0, 0.0, 1.55, 3.0]), np.array([1, 1, 0, 0, 0]) == 1
    before, after = np.array([1.0, 1, 2, 1, 1]), np.array([1.0, 3, 0, 1, 4])
    return plots.overlap_plot(score, treated, before, after, "Score", ax, ByArm(*arms))


def bars(patch):
    return {place: height for place, height in enumerate(patch.get_data().values) if height}


@pytest.mark.parametrize(
    ("draw", "size"),
    [
        (lambda: plots.balance_plot(BALANCE, None, ""), (7, 1.6 + 4 * 0.24)),
        (lambda: plots.balance_plot(with_codes(BALANCE), None, ""), (7, 4.6)),
        (lambda: overlap(None), (7, 3.8)),
    ],
)
def test_a_new_figure_has_a_pages_width_and_no_frame(draw, size):
    ax = draw()
    pyplot.close(ax.figure)
    assert ax.figure.get_size_inches() == pytest.approx(size)
    assert [side for side, spine in ax.spines.items() if spine.get_visible()] == ["left", "bottom"]


def test_a_long_label_loses_its_middle():
    assert plots.shortened("abcdef", 6) == "abcdef"
    assert plots.shortened("abcdefg", 6) == "ab\u2026efg"
    assert plots.shortened("x" * 40) == "x" * 40
    assert plots.shortened("a" * 20 + "-" + "b" * 20) == "a" * 19 + "\u2026" + "b" * 20


def test_the_love_plot_has_the_worst_before_matching_on_top():
    ax = plots.balance_plot(BALANCE.assign(smd_after_worst=[1, 2, 3, 4]), axes(), "matching")
    assert texts(ax.get_yticklabels()) == ["ldl", "sex", "bmi", "age"]
    guides, lines = ax.lines[:3], labelled(ax.lines)
    assert [(line.get_xdata()[0], line.get_linestyle()) for line in guides] == [
        (0, "-"),
        (-0.1, "--"),
        (0.1, "--"),
    ]
    assert are_hairlines(*guides)
    assert points(lines["Before matching"]) == [(0.1, 0), (0.2, 1), (0.3, 2), (-0.5, 3)]
    assert points(lines["After matching"]) == [(0.02, 0), (-0.4, 1), (0.01, 2), (0.05, 3)]
    assert points(lines["Worst imputation"]) == [(4, 0), (2, 1), (3, 2), (1, 3)]
    assert ax.get_ylim() == pytest.approx((-0.7, 3.7))
    assert ax.get_xlabel() == "Standardised mean difference (dashed: ±0.1)"
    assert ax.yaxis.get_major_ticks()[0].tick1line.get_markersize() == 0


def test_a_legend_is_one_row_centred_above_the_plot():
    ax = plots.balance_plot(BALANCE.assign(smd_after_worst=0), axes(), "$")
    legend = ax.get_legend()
    box, plot = legend.get_window_extent(), ax.get_window_extent()
    assert box.x0 + box.x1 == pytest.approx(plot.x0 + plot.x1)
    assert 0 < box.y0 - plot.y1 < box.height < 25
    assert not legend.get_frame_on()
    assert not any(text.get_parse_math() for text in legend.get_texts())


def test_of_41_covariates_the_best_balanced_is_left_out():
    gaps = np.arange(41) / 100
    table = pd.DataFrame({"smd_before": gaps, "smd_after": -gaps}, index=map(str, range(41)))
    ax = plots.balance_plot(table, axes(), "weighting")
    assert texts(ax.get_yticklabels()) == [str(k) for k in range(1, 41)]
    assert ax.get_xlabel().endswith("\nThe 40 of 41 covariates least balanced after weighting")


def test_codes_are_a_scatter_that_names_the_three_worst():
    ax = plots.balance_plot(with_codes(BALANCE), axes(), "matching")
    (dots,), (diagonal, limit) = ax.collections, ax.lines
    assert dots.get_offsets().tolist() == [[0.5, 0.05], [0.2, 0.4], [0.3, 0.01], [0.1, 0.02]]
    assert (dots.get_rasterized(), list(dots.get_linewidths())) == (True, [0])
    assert [(text.get_text(), text.xy, text.xyann) for text in ax.texts] == [
        ("sex", (0.2, 0.4), (3, 3)),
        ("age", (0.5, 0.05), (3, 3)),
        ("ldl", (0.1, 0.02), (3, 3)),
    ]
    ends = (diagonal.get_transform() - ax.transData).transform(diagonal.get_xydata())
    np.testing.assert_allclose(ends, [[0, 0], [0.44, 0.44]], atol=1e-9)
    assert list(limit.get_ydata()) == [0.1, 0.1]
    assert are_hairlines(diagonal, limit)
    assert (ax.get_xlim()[0], *ax.get_ylim()) == pytest.approx((0, 0, 0.44))
    assert ax.get_xlabel() == "|SMD| before matching"
    # The dashed line shows though every code is far below it.
    assert plots.balance_plot(with_codes(BALANCE / 100), axes(), "").get_ylim() == (0, 0.12)


def test_overlap_is_each_arms_per_cent_in_30_bars():
    ax = overlap(axes())
    assert {
        name: (bars(patch), patch.get_fill()) for name, patch in labelled(ax.patches).items()
    } == {
        "New, before": ({0: 50, 29: 50}, True),
        "New, after": ({0: 25, 29: 75}, False),
        "Old, before": ({0: -50, 15: -25, 29: -25}, True),
        "Old, after": ({15: -20, 29: -80}, False),
    }
    assert list(ax.lines[0].get_ydata()) == [0, 0]
    assert are_hairlines(ax.lines[0])
    assert ax.patches[1].get_linewidth() == 2 * ax.lines[0].get_linewidth()
    assert ax.yaxis.get_major_formatter()(-20, 0) == "20%"


@pytest.mark.parametrize(("length", "columns"), [(11, 4), (12, 2)])
def test_long_names_of_arms_take_two_rows_of_the_legend(length, columns):
    assert overlap(axes(), ("a", "x" * length)).get_legend()._ncols == columns


def test_the_estimate_is_drawn_at_each_finite_caliper():
    ax = plots.sensitivity_plot(CALIPERS, "Radius", "Risk ratio", True, axes())
    estimate, lossy, chosen, null = ax.lines
    assert (points(estimate), points(lossy)) == ([(0.1, 2), (0.4, 3)], [(0.1, 2)])
    assert outline(ax.collections[0]) == {(0.1, 1), (0.1, 3), (0.4, 2.5), (0.4, 3.5)}
    assert list(ax.collections[0].get_linewidth()) == [0]
    assert (list(chosen.get_xdata()), list(null.get_ydata())) == ([0.4, 0.4], [1, 1])
    assert are_hairlines(null)
    names = texts(ax.get_legend().get_texts())
    assert names == ["95% interval", "Estimate", "Some unmatched", "Chosen"]
    assert ax.get_legend()._ncols == len(names)
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == ("log", "Radius", "Risk ratio")
    ticks = ax.xaxis.get_major_locator().tick_values(0.1, 1)
    assert [tick for tick in ticks.round(9) if 0.1 <= tick < 1] == [0.1, 0.2, 0.5]


def test_no_caliper_is_a_level_line_and_a_caliper_of_zero_needs_a_plain_axis():
    table = CALIPERS.assign(width=[0, 0.4, np.inf], unmatched=0, chosen=[False, False, True])
    ax = plots.sensitivity_plot(table, "", "", False, axes())
    _, chosen, null = ax.lines
    assert (chosen.get_label(), list(chosen.get_ydata())) == ("Chosen: no caliper", [4, 4])
    assert (list(null.get_ydata()), ax.get_xscale()) == ([0, 0], "linear")


def weighted(weights=(2, 2, 2, 2, 4, 8, 2, 2, 2, 2, 2, 4), **options):
    """Six treated, and then six controls."""
    data = pd.DataFrame({"d": [1] * 6 + [0] * 6, "x": np.arange(12) % 5, "w": weights})
    return calmatch.weight("d ~ x", data, given="w", estimand="ATE", **options)


def test_weights_are_mirrored_histograms_with_the_heaviest_marked():
    ax = weighted().plot_weights(axes())
    upper, lower = ax.patches
    # The treated weigh 2, 2, 2, 2, 4 and 8: 20 squared over 96. The controls have 14 and 36.
    assert (upper.get_label(), lower.get_label()) == (
        "Treated (effective size 4)",
        "Controls (effective size 5)",
    )
    edges = upper.get_data().edges
    assert (len(edges), edges[0], edges[-1]) == pytest.approx((41, 2 / 1.05, 8.4))
    assert list(bars(upper).values()) == pytest.approx([400 / 6, 100 / 6, 100 / 6])
    assert list(bars(lower).values()) == pytest.approx([-500 / 6, -100 / 6])
    assert upper.get_fill()
    treated, controls, axis = ax.lines
    assert points(treated) == [(2, 0), (2, 0), (2, 0), (4, 0), (8, 0)]
    assert points(controls) == [(2, 0), (2, 0), (2, 0), (2, 0), (4, 0)]
    assert [line.markers[line.get_marker()] for line in ax.lines[:2]] == ["tickup", "tickdown"]
    assert list(axis.get_ydata()) == [0, 0]
    assert are_hairlines(axis)
    assert ax.get_xlabel() == "Weight (log scale; ticks mark each arm's five heaviest)"
    assert [tick for tick in ax.get_xticks() if 1 <= tick < 10] == [1, 2, 5]
    assert ax.get_legend()._ncols == 2


def test_a_cap_is_drawn_where_it_cut_a_weight():
    def caps(cap):
        ax = weighted(np.arange(1.0, 13), cap=cap).plot_weights(axes())
        assert ax.get_xlabel().endswith("five heaviest; dashed: the cap)")
        assert are_hairlines(*ax.lines[3:])
        return [line.get_xdata()[0] for line in ax.lines[3:]]

    assert caps(0.75) == [9.25]
    assert caps((0.25, 0.75)) == [3.75, 9.25]


def test_tiny_weights_share_the_first_bar_and_a_wide_axis_is_marked_by_tens():
    ax = weighted([1e-9, *[2] * 11]).plot_weights(axes())
    assert ax.patches[0].get_data().edges[0] == pytest.approx(2e-6 / 1.05)
    assert bars(ax.patches[0]) == pytest.approx({0: 100 / 6, 39: 500 / 6})
    assert [tick for tick in ax.get_xticks() if 1 <= tick < 10] == [1]
