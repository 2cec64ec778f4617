import io
import sys
import warnings
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

import calmatch

HOSTILE = "<script>alert(1)</script> $\\frac{$"


@pytest.fixture(params=["adaptive", None], ids=["radius", "nearest"])
def result(request, sim):
    x = sim[["x1", "x2"]].rename(columns={"x1": HOSTILE}).assign(kind=np.where(sim.b, "<b>", "a&b"))
    return calmatch.Match(sim.y.rename("<i>y"), sim.d, x, caliper=request.param, seed=7)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_self_contained(result, tmp_path):
    page = Page(result.report(tmp_path / "r.html"))
    assert Page((tmp_path / "r.html").read_text(encoding="utf-8")).text == page.text
    assert [link[:15] for link in page.links] == ["data:image/png;"] * 4
    assert not {"script", "i", "link"} & set(page.tags)
    for part in (
        HOSTILE,
        "kind: <b>",
        "Who was included",
        "Table 1",
        "[2]",
        "Seed: 7",
        "numpy",
        f"{result.est:.2f} (95% CI",
    ):
        assert part in page.text


def test_notebook_output_keeps_names_as_text(result):
    for html in (result._repr_html_(), result.summary()._repr_html_()):
        assert not {"script", "i"} & set(Page(html).tags)
    assert "<i>y" in Page(result._repr_html_()).text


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
