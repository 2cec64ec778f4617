"""What the figures show."""

import io
import itertools
import re
import sys
import warnings
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager, style
from matplotlib.figure import Figure

import calmatch
from calmatch import Radius
from calmatch._presentation.manuscript.flow import flow_figure, flow_lines
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.plots import love_size
from tests.support.data import DEATH, QUITTING, with_codes, with_follow_up

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


HOSTILE = "<script>alert(1)</script> $\\frac{$"


@pytest.fixture(params=["adaptive", None], ids=["radius", "nearest"])
def result(request, sim):
    x = sim[["x1", "x2"]].rename(columns={"x1": HOSTILE}).assign(kind=np.where(sim.b, "<b>", "a&b"))
    return calmatch.Match(sim.y.rename("<i>y"), sim.d, x, caliper=request.param, seed=7)


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def axes():
    return Figure().subplots()


@pytest.fixture
def narrow(sim):
    return calmatch.estimate("d ~ x1 + x2 + b", sim, "y", caliper=Radius(0.003))


def test_the_overlap_plot_has_the_treated_on_top(sim, narrow):
    patches = {
        p.get_label(): p.get_data() for p in narrow.plot_overlap(Figure().subplots()).patches
    }
    values, edges, _ = patches["Treated, before"]
    counts = np.histogram(narrow.score[sim.d == 1], edges)[0]
    np.testing.assert_allclose(values, 100 * counts / counts.sum())
    counts = np.histogram(narrow.score[sim.d == 0], edges, weights=narrow.weights[sim.d == 0])[0]
    np.testing.assert_allclose(patches["Controls, after"].values, -100 * counts / counts.sum())


def test_the_love_plot_and_sensitivity_show_their_own_stage_and_level(sim, narrow):
    lines = {line.get_label(): line for line in narrow.plot_balance(Figure().subplots()).lines}
    assert sorted(lines["Before matching"].get_xdata()) == sorted(narrow.balance().smd_before)
    wider = calmatch.estimate("d ~ x1 + x2 + b", sim, "y", caliper=Radius(0.05))
    row = narrow.sensitivity(0.05).iloc[1]
    assert (row.conf_low, row.conf_high) == pytest.approx(wider.conf_int())


def test_the_forest_plot_and_the_table_show_tidys_numbers(cohort):
    table = calmatch.matchit(QUITTING, cohort).estimate_many([DEATH, "wt82_71"], by="sex")
    tidy, panels = table.tidy(0.9), table.plot(Figure().subplots(), level=0.9).figure.axes
    for ax, rows, null in zip(panels, (tidy[:3], tidy[3:]), (1, 0), strict=True):
        ends = np.array(ax.collections[0].get_segments())
        np.testing.assert_allclose(ends[:, :, 0], rows[["conf_low", "conf_high"]])
        points = np.vstack([line.get_xydata() for line in ax.lines[1:]])
        np.testing.assert_allclose(points, np.c_[rows.estimate, ends[:, 0, 1]])
        np.testing.assert_allclose(points[:, 1], ax.get_yticks())
        assert [artist.get_text() for artist in ax.get_yticklabels()] == [
            "All",
            "sex = 0",
            "sex = 1",
        ]
        assert (ax.lines[0].get_xdata()[0], ax.get_xscale()) == (null, "log" if null else "linear")
        assert points[0, 1] > points[1, 1]
    women, line = tidy.iloc[5], re.findall(r"sex = 1 .*", table.summary(0.9))[1].split()[3:]
    matched = str(cohort.sex[cohort.qsmk == 1].sum())
    assert line[:6] == [
        matched,
        matched,
        f"{women.estimate:.2f}",
        f"{women.conf_low:.2f}",
        "to",
        f"{women.conf_high:.2f}",
    ]


def test_the_overlap_and_sensitivity_plots(cohort):
    result = calmatch.estimate(QUITTING, cohort, "wt82_71")
    drawn = {
        artist.get_label(): artist.get_data()
        for artist in result.plot_overlap(Figure().subplots()).patches
    }
    for who, k, sign in (("Treated", 1, 100), ("Controls", 0, -100)):
        for stage, weights in (("before", pd.Series(1, cohort.index)), ("after", result.weights)):
            heights, edges, _ = drawn[f"{who}, {stage}"]
            shares = weights * (cohort.qsmk == k)
            np.testing.assert_allclose(
                heights,
                sign * np.histogram(result.score, edges, weights=shares / shares.sum())[0],
                atol=1e-9,
            )
    table = result.sensitivity([0.01, 0.1])
    lines = {
        artist.get_label(): artist
        for artist in result.plot_sensitivity(Figure().subplots(), [0.01, 0.1]).lines
    }
    np.testing.assert_allclose(lines["Estimate"].get_xydata(), table[["width", "estimate"]])
    assert lines["Chosen"].get_xdata()[0] == result.radius


def test_the_legend_of_the_curves_matches_their_lines():
    result = sample().estimate(TIMED)
    ax = result.plot_curves(ax=Figure().subplots())
    ends = result.curves().groupby("arm").survival.last()
    legend = ax.get_legend()
    for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
        look = handle.get_color(), handle.get_linestyle()
        (line,) = (
            artist for artist in ax.lines if (artist.get_color(), artist.get_linestyle()) == look
        )
        assert line.get_ydata()[-1] == pytest.approx(ends[text.get_text().lower().rstrip("s")])


def test_the_tallest_love_plot_fits_the_height_of_a_page():
    assert love_size(5)[1] < love_size(30)[1] < love_size(1000)[1] < 11.69


def test_a_love_plot_of_many_covariates_keeps_the_worst():
    data, codes = with_codes(codes=45)
    wide = data.join(pd.DataFrame(codes.toarray()).add_prefix("c"))
    design = calmatch.matchit("d ~ " + " + ".join(f"c{k}" for k in range(45)), wide)
    shown = [
        text.get_text() for text in design.plot_balance(ax=Figure().subplots()).get_yticklabels()
    ]
    assert len(shown) == 40
    assert design.balance().smd_after.abs().idxmin() not in shown
    assert "least balanced" not in sample().plot_balance(ax=Figure().subplots()).get_xlabel()


def test_curves_carry_the_effect_and_read_in_grey(cohort):
    result = calmatch.estimate(QUITTING, cohort, DEATH)
    ax = result.plot_curves(axes(), kind="incidence", labels={"qsmk": {0: "Smoked", 1: "Quit"}})
    assert (
        ax.get_legend().get_title().get_text()
        == "Hazard ratio: {:.2f} ({:.2f} to {:.2f})".format(result.estimate, *result.conf_int())
    )
    assert [(artist.get_label(), artist.get_linestyle()) for artist in ax.lines] == [
        ("Quit", "-"),
        ("Smoked", "--"),
    ]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(91 / 403)
    assert ax.get_xlim() == (0, 120)
    assert all(artist.xyann[1] < 0 for artist in ax.texts)


@pytest.mark.parametrize("name", ["plot_balance", "plot_overlap", "plot_sensitivity"])
def test_plots_take_and_return_axes(result, name):
    ax = Figure().subplots()
    assert getattr(result, name)(ax) is ax
    ax.figure.savefig(io.BytesIO())
    assert getattr(result, name)().get_xlabel() == ax.get_xlabel() != ""


def test_the_love_plot_shows_the_balance_table(result):
    ax = result.plot_balance(Figure().subplots())
    (after,) = (line for line in ax.lines if line.get_label() == "After matching")
    shown = dict(
        zip((label.get_text() for label in ax.get_yticklabels()), after.get_xdata(), strict=True)
    )
    assert shown == result.balance().smd_after.to_dict()


def test_the_chosen_radius_is_marked(sim):
    result = calmatch.estimate("d ~ x1", sim, "y")
    (mark,) = (
        line
        for line in result.plot_sensitivity(Figure().subplots()).lines
        if line.get_label() == "Chosen"
    )
    assert mark.get_xdata()[0] == result.radius


def test_a_missing_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(calmatch.MissingExtraError, match=r"calmatch\[plot\]"):
        result.plot_overlap()


def test_labels_are_drawn_in_a_font_that_has_them(sim, monkeypatch):
    # matplotlib ships STIX, which has this letter where its usual DejaVu Sans does not.
    stix = font_manager.findfont("STIXGeneral")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [stix])
    result = calmatch.Match(sim.y, sim.d, sim[["x1", "x2"]].rename(columns={"x1": "\U0001d49c"}))
    ax = result.plot_balance(Figure().subplots())
    assert ax.get_yticklabels()[0].get_fontfamily()[-1] == "STIXGeneral"
    with warnings.catch_warnings(action="error"):
        ax.figure.savefig(io.BytesIO())


def test_long_arm_labels_leave_the_curves_their_room():
    labels = {"d": {0: "Usual care without any " * 4, 1: "Intensive treatment for " * 4}}
    ax = (
        sample()
        .estimate(TIMED)
        .plot_curves(Figure((7, 4.6), layout="constrained").subplots(), labels=labels)
    )
    ax.figure.draw_without_rendering()
    assert ax.get_position().width > 0.8


def test_the_ticks_of_a_forest_never_touch():
    labels = {"b": "A characteristic with a very long name indeed, and more"}
    data = with_follow_up(400).eval("rare = event * (index % 9 == 0)")
    table = calmatch.weight(MODEL, data).estimate_many(["rare"], by="b", effect="odds_ratio")
    ax = table.plot(labels=labels)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def _flow(labels=None):
    contents = sample().__report_contents__()
    options = ReportOptions.of(contents, labels)
    return flow_figure(
        flow_lines(contents.samples, (), options), contents.samples[0].study, options
    )


@pytest.mark.usefixtures("images")
def test_saved_figures_ignore_the_users_style_and_have_fonts_that_journals_take():
    usual = _flow().image("png", 20)
    with style.context("dark_background"):
        assert _flow().image("png", 20) == usual
        assert sample().plot_flow(axes()).patches[0].get_edgecolor() == (1, 1, 1, 1)
    pdf = _flow().image("pdf", 20)
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


@pytest.mark.usefixtures("images")
def test_characters_that_cannot_be_drawn_break_nothing_and_warn_once(monkeypatch):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with warnings.catch_warnings(record=True, action="always") as raised:
        image = _flow({"d": {0: "a\x0bb", 1: "\U00012000\U00012001"}}).image("svg", 20)
    assert [warning.category for warning in raised] == [calmatch.DataWarning]
    ElementTree.fromstring(image)
