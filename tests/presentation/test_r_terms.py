"""Which terms R computes for itself, and where the two files of a check may be written."""

import numpy as np
import pytest

from calmatch import CalmatchError, DataWarning
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.formula.terms import expand
from calmatch._presentation.r_check import file_texts, folder
from calmatch._presentation.r_check.formulas import right_side
from calmatch._presentation.r_check.part import Check, Part
from tests.presentation import tiny


@pytest.mark.parametrize(
    ("formula", "options", "code", "columns", "trusted"),
    [
        ("x + log(x):g", {}, "x + log(x):g", "x g", 0),
        ("0 + (x > 2)", {}, "0 + I(x > 2)", "x", 0),
        ("`my y` + sqrt(`my y`)", {}, "my_y + sqrt(my_y)", "my_y", 0),
        ("ns(x, df = 2)", {}, "ns(x, df = 2)", "x", 0),
        (
            "poly(x, 2)",
            {"keeps_rows": False},
            "cbind(poly_x_2_1, poly_x_2_2)",
            "poly_x_2_1 poly_x_2_2",
            1,
        ),
        ('I(site == "a")', {}, "I_site_a", "I_site_a", 1),
        ("log(two)", {}, "log_two", "log_two", 0),
        ("log(two)", {"of_people": False}, "log(two)", "two", 0),
    ],
)
def test_a_term_is_exported_as_values_only_where_r_cannot_compute_it(
    formula, options, code, columns, trusted
):
    frame = tiny.people(site=list("ab") * 5, two=2.0).rename(columns={"y": "my y"})
    part, terms = Part(), expand(parse(formula), [])
    values = Evaluator(frame).evaluate_terms(terms)
    side = right_side(part, terms, values, frame, None, **{"of_people": True} | options)
    assert (side.code(), " ".join(part.people | part.rows)) == (code, columns)
    assert len(part.unchecked) == trusted
    assert part.packages == ({"splines"} if "ns(" in formula else set())


def test_a_factor_of_one_level_becomes_a_constant():
    frame, part, terms = tiny.people(site="a", two=2.0), Part(), expand(parse("site + two"), [])
    right_side(part, terms, dict(frame.items()), frame, np.arange(3), of_people=True)
    assert {name: list(values) for name, values in part.people.items()} == {
        "site": [1, 1, 1],
        "two": [2, 2, 2],
    }


def texts():
    part = Part()
    part.people["treated"] = np.array([True, False])
    return file_texts.texts_of([Check("Title", [part])])


def test_an_export_replaces_its_own_files_and_sets_edited_ones_aside(tmp_path):
    into = tmp_path / "new" / "folder"
    for _ in range(2):
        folder.write_check(texts(), into)
    assert sorted(path.name for path in into.iterdir()) == ["check.R", "rows.csv"]
    for number in (1, 2):
        (into / "rows.csv").write_text(f"edit {number}")
        with pytest.warns(DataWarning, match=f"rows.csv.* to .*earlier_{number},"):
            folder.write_check(texts(), into)
        assert (into / f"earlier_{number}" / "rows.csv").read_text() == f"edit {number}"


@pytest.mark.parametrize("record", ['{"min_count": null}', "[11]", "no JSON"])
def test_only_a_folder_that_hides_counts_refuses_peoples_rows(tmp_path, record):
    (tmp_path / "record.json").write_text(record)
    assert folder.shared_folder_around(tmp_path / "rows.csv") is None
    (tmp_path / "record.json").write_text('{"min_count": 11}')
    with pytest.raises(CalmatchError, match="was written with min_count"):
        folder.write_check(texts(), tmp_path / "inside")
    assert not (tmp_path / "inside").exists()
