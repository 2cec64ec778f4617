"""Values, formulas and files as R is to read them."""

import hashlib
import math

import numpy as np
import pandas as pd
import pytest

from calmatch._inputs.formula.syntax import parse
from calmatch._presentation.r_check import file_texts, formulas, r_text
from calmatch._presentation.r_check.part import Check, Code, Part, _are_equal


def test_text_is_ascii_and_cannot_leave_its_string_or_comment():
    assert r_text.string('a "~\\\n\x7f') == r'"a \"~\\\u000a\u007f"'
    assert r_text.string("\uffff\U00010000\x00\ud800") == r'"\uffff\U00010000\ufffd\ufffd"'
    assert r_text.comment('é\n"q()" ~') == r'# \u00e9 "q()" ~'
    assert r_text.comment("x" * 96 + " y") == f"# {'x' * 96} y"
    assert r_text.comment("x" * 97 + " y") == f"# {'x' * 97}\n# y"


def test_numbers():
    values = math.nan, math.inf, -math.inf, 2, 0.1
    assert [*map(r_text.number, values)] == ["NA", "Inf", "-Inf", "2", "0.1"]


def test_long_vectors_and_formulas_are_broken_between_their_items():
    assert [r_text.vector(items) for items in ("", "a", "ab")] == ["c()", "a", "c(a, b)"]
    assert r_text.vector(["x" * 72, "a"]) == f"c({'x' * 72}, a)"
    assert r_text.vector(["x" * 80, "y" * 73, "a", "b"]) == (
        f"c({'x' * 80},\n    {'y' * 73},\n    a, b)"
    )
    assert r_text.vector(["x" * 80, "a", "b", "c" * 70]).count("\n") == 2

    def code(*terms, intercept=True):
        return formulas.RightSide(list(terms), intercept).code()

    assert [code(), code("a", intercept=False)] == ["1", "0 + a"]
    assert code("x" * 66, "a") == f"{'x' * 66} + a"
    assert code("x" * 80, "y" * 67, "a", "b") == f"{'x' * 80} +\n    {'y' * 67} +\n    a + b"
    assert code("x" * 80, "a", "b", "c" * 63).count("\n") == 2


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("âge (years)", "age_years"),
        ("1a", "x1a"),
        ("a1", "a1"),
        ("if", "if_2"),
        ("a", "a_3"),
        ("b" * 61, "b" * 60),
    ],
)
def test_names_need_no_quotes(text, name):
    assert r_text.plain_name(text, {"a", "a_2"}) == name


@pytest.mark.parametrize(
    ("term", "rows", "is_same"),
    [
        ("log(x + 1)", 4, True),
        ("log(x)", 3, True),
        ("log(x, base = 2)", 4, False),
        ("log(absent)", 4, False),
        ("log(gaps)", 4, False),
        ("I(text == 1)", 4, False),
        ('I(x == "1")', 4, False),
        ("I(x - mean(x))", 4, True),
        ("I(x - mean(x))", 3, False),
    ],
)
def test_r_computes_a_term_only_if_it_would_get_our_values(term, rows, is_same):
    frame = pd.DataFrame({"x": [1.0, 2, 3, 4], "gaps": [1, np.nan, 2, 3], "text": list("abcd")})
    ours, allowed = frame.x[:rows] - 2.5, formulas._ROW_BY_ROW | formulas._OF_ALL_ROWS
    assert formulas._r_gives_the_same(parse(term), ours, frame[:rows], allowed) is is_same


def test_columns_are_equal_only_if_r_would_treat_them_alike():
    flags, factor = np.array([True, False]), pd.Categorical([1, 0])
    columns = flags, flags * 1.0, ~flags, factor, factor.reorder_categories([1, 0]), factor[::-1]
    assert np.array_equal([[_are_equal(a, b) for a in columns] for b in columns], np.eye(6))
    assert _are_equal(factor, factor.add_categories(2))


def part_of(places=(2, 0, 0), estimate=1.5):
    part = Part()
    part.people["treated"], part.places = np.array([True, False, False]), np.array(places)
    part.rows["outcome"] = np.arange(len(places)) + 0.5
    part.figure("estimate", estimate)
    part.write("fit(<what>)", what="people")
    return part


def test_a_column_is_exported_once_under_a_name_that_is_free():
    part, ages = part_of(), np.array([30.0, 40, 50])
    assert part.add("age", ages, of_people=True) == "age"
    assert part.add("age", ages[[2, 0, 0]], of_people=False) == "age"
    assert part.add("age", ages, of_people=False) == "age_2"
    assert part.add("age", ages, of_people=False) == "age_2"
    assert part.add("score", ages, of_people=True) == "score_2"
    assert part.renamed == {"age_2": "age", "score_2": "score"}
    assert (list(part.people)[1:], list(part.rows)[1:]) == (["age", "score_2"], ["age_2"])
    assert not Code().borrows_error


def test_the_two_files_of_one_check():
    part = part_of()
    part.add("my site", pd.Categorical(['a"', "b", None], ordered=True), of_people=True)
    part.take("The score.")
    texts = file_texts.texts_of([Check("Death", [part])])
    assert texts["rows.csv"].splitlines() == [
        "row,treated,my_site,outcome",
        '1,TRUE,"a""",1.5',
        '1,TRUE,"a""",2.5',
        '2,FALSE,"b",',
        "3,FALSE,,0.5",
    ]
    script = texts["check.R"]
    assert (
        f"# {'=' * 98}\n"
        'heading("Death")\n\n'
        "# calmatch's numbers.\n"
        "calmatch <- list(\n  estimate = 1.5\n)\n\n"
        "# The column my_site holds my site.\n"
        'lines <- with_numbers(exported, except = "my_site")\n'
        'lines$my_site <- factor(lines$my_site, c("a\\"", "b"), ordered = TRUE)\n'
        "people <- lines[!duplicated(lines$row), ]\n"
        "fit(people)\n\n"
        'not_checked("The score.")\n'
    ) in script
    assert hashlib.md5(texts["rows.csv"].encode()).hexdigest() in script
    assert "precise_cox" not in script
    assert file_texts.is_as_written(script)
    assert not file_texts.is_as_written(script.replace("1.5", "1.6"))


@pytest.mark.parametrize(
    ("earlier", "rows"), [(0, "exported$part == k,"), (1, "exported$part == 1 + k,")]
)
def test_imputations_share_a_loop_while_their_code_is_the_same(earlier, rows):
    parts = [part_of((0, 1, 2), estimate) for estimate in range(4)]
    parts[3].write("again()")
    checks = [Check("First", [part_of()])] * earlier + [Check("Pooled", parts)]
    texts = file_texts.texts_of(checks)
    lines = texts["check.R"].splitlines()
    assert [line for line in lines if line.startswith("for (k in")] == [
        "for (k in 1:3) {",
        "for (k in 4:4) {",
    ]
    assert lines.count(f"  lines <- with_numbers(exported[{rows} ])") == 2
    assert lines.count("lines <- with_numbers(exported[exported$part == 1, ])") == earlier
    assert lines.count("  people <- lines") == 2
    header, first, *_, last = texts["rows.csv"].splitlines()
    assert (header[:9], first[:2], last[:2]) == ("part,row,", "1,", f"{4 + earlier},")


def test_levels_that_would_look_alike_are_numbered():
    assert file_texts._level_texts(pd.Categorical(["a\nb", "a b"])) == ["a b (1)", "a b (2)"]
    assert file_texts._level_texts(pd.Categorical([1, "1"])) == ["1 (1)", "1 (2)"]


@pytest.mark.parametrize(("levels", "is_ordered"), [(20, True), (21, False)])
def test_a_factor_of_many_levels_loses_its_order(levels, is_ordered):
    part = part_of()
    part.people["z"] = pd.Categorical([0, 1, 2], range(levels), ordered=True)
    assert ("ordered = TRUE" in "".join(file_texts._body(part, "rows"))) == is_ordered
