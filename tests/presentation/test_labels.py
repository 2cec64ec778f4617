"""The author's words for variables and levels."""

import re

import docx
import pyreadstat
import pytest

import calmatch
from calmatch import CalmatchError
from tests.support.data import DEATH, QUITTING, simulate
from tests.support.reading import row_of

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def visible(page):
    return re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)


def test_a_level_is_labelled_in_the_table_of_balance(data):
    sample = calmatch.radius_match("d ~ x1 + factor(site)", data)
    assert "Clinic: Leeds" in sample.report(labels={"site": ("Clinic", {2: "Leeds"})})


def test_false_sets_a_files_labels_aside(data, tmp_path):
    data.to_stata(tmp_path / "s.dta", write_index=False, variable_labels={"x1": "Frailty"})
    sample = calmatch.radius_match(MODEL, calmatch.read_table(tmp_path / "s.dta"))
    assert "Frailty" in sample.methods()
    assert "Frailty" not in sample.methods(labels=False)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_files_own_labels_are_the_default(kind, cohort, tmp_path):
    texts = {"qsmk": "Quit smoking", "age": "Age in 1971", "death": "Died"}
    levels = {"qsmk": {0: "No", 1: "Yes"}, "sex": {0: "Men", 1: "Women"}}
    getattr(pyreadstat, f"write_{kind}")(
        cohort, str(tmp_path / f"s.{kind}"), column_labels=texts, variable_value_labels=levels
    )
    result = calmatch.estimate(QUITTING, calmatch.read_table(tmp_path / f"s.{kind}"), DEATH)
    page = result.report(labels={"wt71": "Weight"})
    assert "Effect of Quit smoking on Died" in page
    assert row_of(page, "Age in 1971, mean (SD)") == list(
        result.matched_sample.table_one(labels=True).loc["Age in 1971, mean (SD)"]
    )
    assert row_of(page, "Matched: Quit smoking: Yes")[:2] == ["403", "91"]
    assert "qsmk" not in visible(page).partition("Appendix")[0]
    assert "age, mean (SD)" in result.matched_sample.table_one().index
    assert "Effect of qsmk on death" in result.report(labels=False)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"agee": "Age"}, "Did you mean 'age'"),
        ({"sex": {"m": "Men"}}, "No level of 'sex'"),
        ({"age": 3}, "must be text"),
    ],
)
def test_bad_labels(labels, message, cohort):
    with pytest.raises(CalmatchError, match=message):
        calmatch.matchit(QUITTING, cohort).table_one(labels=labels)


def test_labels_stay_text_in_word(cohort, tmp_path):
    hostile = "<w:b/> & {{ x }} =SUM(A1) $\\frac$ \x0b"
    text = calmatch.matchit(QUITTING, cohort).report(tmp_path / "r.docx", labels={"age": hostile})
    cells = [
        cell.text
        for table in docx.Document(tmp_path / "r.docx").tables
        for cell in table.columns[0].cells
    ]
    assert f"{hostile[:-1]} , mean (SD)" in cells
    assert "Table 1" in text
