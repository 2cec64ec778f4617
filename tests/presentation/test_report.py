"""The report as a whole."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest

import calmatch
from tests.support.reading import row_of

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


def test_no_two_tables_or_figures_share_a_number(sim):
    data = sim.assign(gappy=sim.y.mask(sim.index < 30))
    page = (
        calmatch.weight("d ~ x1", data).estimate_many(["event", "gappy"], missing="drop").report()
    )
    numbers = re.findall(r"caption>(\w+ S?\d+)\. ", page)
    assert len(numbers) == len(set(numbers)) == page.count("<caption>") + page.count("<figcaption>")
    assert row_of(page.partition("Missing values, for gappy")[2], "gappy") == ["30"]
    assert f"its own people: {data.d[30:].sum()} in the treated arm" in page


def test_an_imputed_outcome_is_among_the_missing_values(sim):
    frames = [sim.assign(y=sim.y + k * (sim.index < 7), x2=sim.x2 + k) for k in range(2)]
    page = calmatch.weight("d ~ x1", frames).estimate("y").report().partition("Missing values")[2]
    assert row_of(page, "y") == ["7"]
    assert ">x2<" not in page
