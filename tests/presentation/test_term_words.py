"""Terms, labels and units of time in a reader's words."""

import pytest

from calmatch._base.by_arm import ByArm
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.labels import Labels, read_labels
from calmatch._presentation.term_words import factors_of, term_in_words
from calmatch._presentation.time_unit import TimeUnit, counting_time_in, in_time_units
from tests.presentation import tiny

LABELS = Labels(
    variables={"age": "age at entry", "a: b": "odd name", "state": "Vital state"},
    levels={
        "sex": {"0": "Men", "1": "Women"},
        "site": {"1": "Leeds", "2": "York"},
        "cause": {"1": "Stroke", "2": "Yes"},
        "state": {"1": "Dead"},
    },
    columns=["age", "sex", "bmi", "a-b"],
)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("a", "A"),
        ("I(a^2)", "A squared"),
        ("I(a^3)", "A cubed"),
        ("I(a^4)", "A to the power 4"),
        ("I(a * 2)", "A \u00d7 2"),
        ("a:log(b)", "A \u00d7 logarithm of B"),
        ("log(a + 1)", "logarithm of (A + 1)"),
        ("np.sqrt(a)", "square root of A"),
        ("splines::ns(a, 3)", "natural spline in A"),
        ("relevel(a, 2)", "A"),
        ("I((a - b) / 2)", "(A - B) / 2"),
        ("I(-a)", "-A"),
        ("I(!a)", "not A"),
        ("I(a >= 65 & b != 0)", "A \u2265 65 and B \u2260 0"),
        ('I(a == "x")', "A = x"),
        ("pmin(a, b)", "a function of A and B"),
        ("I(a %in% b)", "a function of A and B"),
        ("no formula (", "NO FORMULA ("),
    ],
)
def test_terms(term, words):
    assert term_in_words(term, str.upper) == words


def test_a_product_is_split_into_its_variables():
    assert factors_of("a:log(b):I(c * d)") == ["a", "log(b)", "I(c * d)"]
    assert factors_of("a + b") == ["a + b"]
    assert factors_of("no formula (") == ["no formula ("]


@pytest.mark.parametrize(
    ("how", "name", "words"),
    [
        ("of_term", "I(sex == 1)", "sex = Women"),
        ("of_term", "I(sex > 1)", "sex > 1"),
        ("of_term", "I(sex == bmi)", "sex = bmi"),
        ("of_term", "a-b", "a-b"),
        ("of_event", "cause == 1", "Stroke"),
        ("of_event", "cause == 2", "cause = Yes"),
        ("of_event", "state == 1", "Vital state = Dead"),
        ("as_heading", "age", "Age at entry"),
        ("as_heading", "other", "other"),
        ("as_heading", "I(bmi^2)", "bmi squared"),
        ("as_heading", "log(bmi)", "Logarithm of bmi"),
        ("of_balance_row", "site: 2", "site: York"),
        ("of_balance_row", "a: b", "Odd name"),
        ("of_balance_row", "sex", "sex: Women"),
        ("of_balance_row", "site", "site"),
        ("in_warning", "age: 'age' is odd", "age at entry: 'age at entry' is odd"),
        ("in_warning", "y, age = 1: the age is odd", "y, age at entry = 1: the age is odd"),
    ],
)
def test_labels(how, name, words):
    assert getattr(LABELS, how)(name) == words


@pytest.mark.parametrize(
    ("given", "arms"),
    [
        ({}, ("Control", "Treated")),
        ({"d": {0: "Old", 1: "New"}}, ("Old", "New")),
        ({"d": ("Quit", {0: "No", 1: "Yes"})}, ("Quit: No", "Quit: Yes")),
        ({"d": {0: "False", 1: "True"}}, ("d: False", "d: True")),
    ],
)
def test_arms_that_only_say_yes_or_no_are_named_with_the_treatment(given, arms):
    study = tiny.crude()._record.study
    assert read_labels(given, study.cohort).of_arms(study) == ByArm(*arms)


def test_a_word_with_its_own_capital_keeps_its_spelling():
    assert [*map(capitalised, ["eGFR", "pH", "ldL", "Age", "a"])] == [
        "eGFR",
        "pH",
        "LdL",
        "Age",
        "A",
    ]


@pytest.mark.parametrize(
    ("name", "label", "unit"),
    [
        ("fu_months", "", "person-months"),
        ("days", "Follow-up (Years)", "person-years"),
        ("days / 365", "", "units of person-time"),
        ("days_or_weeks", "", "units of person-time"),
        ("birthday", "", "units of person-time"),
    ],
)
def test_the_unit_of_time_is_read_from_a_label_or_a_name(name, label, unit):
    assert TimeUnit.of_column(name, label).person_time == unit


def test_one_is_singular():
    with counting_time_in(TimeUnit("days")):
        assert [in_time_units(1), in_time_units(1.5)] == ["1 day", "1.5 days"]
    assert in_time_units(1) == "1"
    assert TimeUnit("days").after("0 to 1") == "0 to 1 day"
