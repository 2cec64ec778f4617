"""The opening paragraphs and the tables of results for the ten people in `tiny`."""

import numpy as np
import pytest

import calmatch
from calmatch._presentation.manuscript.effect_lines import other_designs_table, subgroup_table
from calmatch._presentation.manuscript.estimates_file import estimates_table
from calmatch._presentation.manuscript.follow_up import follow_up_table
from calmatch._presentation.manuscript.opening import outcome_paragraphs
from calmatch._presentation.manuscript.outcomes import both_scales_table, number_cell, table_two
from tests.presentation import tiny
from tests.presentation.manuscripts import TIMED, YEARS, Manuscript, headings, imputed, rows

CRUDE = "Estimand: crude, the contrast of the arms as they stand."
IN_ARMS = "{} in the treated arm and {} in the control arm"


def opening(paper):
    paragraphs = outcome_paragraphs(
        paper.outcomes, [None] * len(paper.contents.outcomes), paper.samples[0], paper.options
    )
    return [paragraph.text.replace("\u2212", "-") for paragraph in paragraphs]


def second_table(paper):
    return table_two(paper.outcomes, paper.options)


def test_a_mean():
    paper = Manuscript(tiny.crude().estimate("y"))
    assert opening(paper) == [
        f"Y. The mean was {IN_ARMS.format('6.00', '4.00')}. The mean difference was 2.0 "
        "(95% CI -1.1 to 5.1)."
    ]
    table = second_table(paper)
    assert headings(table) == ["People", "Risk or mean", "Effect (95% CI)", "p"]
    assert rows(table) == [
        "Y: mean difference",
        "Included: Treated | 4 | 6.00 | 2.0 (-1.1 to 5.1) | 0.20",
        "Included: Control | 6 | 4.00 | Reference",
    ]
    assert [row.indented for row in table.rows] == [False, True, True]
    assert (table.caption, table.note) == ("Table 2. Outcomes", CRUDE)
    assert follow_up_table(paper.outcomes, paper.options) is None


def test_weights_stand_beside_the_crude_rows():
    paper = Manuscript(tiny.weighted().estimate("e"), {"d": {0: "Old", 1: "New"}})
    assert opening(paper)[0].startswith(
        "E. The events numbered 3 in the \u201cNew\u201d arm and 2 in the \u201cOld\u201d arm. The "
        "weighted risks were 75.0% and 37.5%. The risk difference was 37.5 percentage points ("
    )
    table = second_table(paper)
    assert [row.partition(" (")[0] for row in rows(table)[1:]] == [
        "Crude: New | 4 | 3 | 75.0% | 41.7",
        "Crude: Old | 6 | 2 | 33.3% | Reference",
        "Weighted: New | 4 | 3 | 75.0% | 37.5",
        "Weighted: Old | 6 | 2 | 37.5% | Reference",
    ]
    assert table.caption == "Table 2. Outcomes, with crude and adjusted effects"
    assert table.note == (
        "Estimand: ATT, the average effect in the treated. Crude rows are all who were eligible "
        "and had complete data, without the design's weights or any adjustment."
    )


def test_a_risk_at_a_time():
    paper = Manuscript(tiny.crude().estimate(TIMED, at=5, effect="risk_ratio"), YEARS)
    assert opening(paper)[0].startswith(
        f"Death. The events by 5 years numbered {IN_ARMS.format(3, 2)}. The median of all "
        "follow-up was 6 years in both. The risks at 5 years were 75.0% and 33.3%. The risk ratio "
        "at 5 years was 2.25 ("
    )
    table = second_table(paper)
    assert headings(table)[:4] == [
        "People",
        "Events",
        "Person-years",
        "Rate per 1,000 person-years",
    ]
    assert table.groups() == [("Unweighted", 3), ("Weighted", 2), ("", 2)]
    # By 5 years the treated have 1 + 2 + 3 + 5 years, and the controls 2 + 4 + 4 * 5.
    assert [row.partition(" (")[0] for row in rows(table)] == [
        "Death: risk ratio at 5 years",
        "Included: Treated | 4 | 3 | 11.0 | 273 | 75.0% | 2.25",
        "Included: Control | 6 | 2 | 26.0 | 76.9 | 33.3% | Reference",
    ]
    assert table.note == (
        f"{CRUDE} Death: time is in years; risks are at 5 years; counts and time end there too; "
        "the E-value is 3.93, and 1.00 for the interval."
    )
    (outcome,) = paper.outcomes
    both = both_scales_table([outcome], [outcome.on_the_other_scale()], paper.options)
    assert [(row.label, str(row.cells[0])[:4], row.indented) for row in both.rows] == [
        ("Death", "", False),
        ("Risk difference at 5 years, percentage points", "41.7", True),
        ("Risk ratio at 5 years", "2.25", True),
    ]
    assert both_scales_table([outcome], [None], paper.options) is None


def test_long_follow_up_in_an_unknown_unit():
    times = np.array([1, 2, 3, 1234, 2, 6, 6, 6, 6, 4.0])
    paper = Manuscript(tiny.crude(t=times).estimate(TIMED))
    assert " Median follow-up was 1234 and 6 time units. " in opening(paper)[0]
    table = second_table(paper)
    assert headings(table)[2:4] == ["Person-time", "Rate per 1,000 units of person-time"]
    assert rows(table)[0] == "E: hazard ratio"
    assert rows(table)[1].startswith("Included: Treated | 4 | 3 | 1,240 | 2.42 | ")
    assert " E: time is in the units of t; risks are at " in table.note
    assert "end there too" not in table.note


def test_a_restricted_mean_with_competing_events():
    sample = tiny.crude(e=[1, 2, 1, 0, 1, 0, 0, 0, 0, 1])
    result = sample.estimate(TIMED, at=5, effect="rmst_difference", event=1, censored=0)
    paper = Manuscript(result, YEARS)
    assert opening(paper)[0].endswith("even a death, counts as time without the event.")
    assert "The mean was" not in opening(paper)[0]
    table = second_table(paper)
    # The treated are free of it for 1, 5, 3 and 5 years.
    assert [str(row.cells[4]) for row in table.rows[1:]] == ["3.50", "4.33"]
    assert "the mean time without the event is taken at 5 years; it includes the" in table.note
    table = follow_up_table(paper.outcomes, paper.options)
    assert headings(table)[2:5] == ["Events", "Competing events", "Censored, n (%)"]
    assert rows(table)[1:] == [
        "Treated | 6.00 | 4 | 2 | 1 | 1 (25.0) | 1 | 0",
        "Control | 6.00 | 6 | 2 | 0 | 4 (66.7) | 4 | 0",
    ]


def test_why_follow_up_ended():
    sample = tiny.crude(t=[1, 2, 3, 6, 2, 1, 6, 6, 6, 4.0], e=[1, 1, 1, 1, 1, 0, 0, 0, 0, 1])
    several = [{"outcome": TIMED, "at": 5, "effect": name} for name in ("difference", "risk_ratio")]
    paper = Manuscript(sample.estimate_many(several), YEARS)
    table = follow_up_table(paper.outcomes, paper.options)
    assert headings(table)[-2:] == ["Followed to the end", "Lost, or the data ended"]
    assert rows(table) == [
        "Death (until 5 years)",
        "Treated | not reached | 4 | 3 | 1 (25.0) | 1 | 0",
        "Control | 6.00 | 6 | 2 | 4 (66.7) | 3 | 1",
    ]
    assert [row.indented for row in table.rows] == [False, True, True]
    assert table.note.endswith("The censored include those followed to the end.")


@pytest.mark.parametrize(
    ("period", "span", "risks"),
    [
        ((0, 5), "after 0 and up to 5 years", "at 5 years were 75.0% and 33.3%"),
        (
            (1, 5),
            "after 1 and up to 5 years",
            "from 1 to 5 years, in those free of the event at 1, were 66.7% and 33.3%",
        ),
    ],
)
def test_a_period(period, span, risks):
    paper = Manuscript(tiny.crude().estimate(TIMED, period=period, effect="difference"), YEARS)
    assert "The events in the period numbered " in opening(paper)[0]
    assert f" The risks {risks}. " in opening(paper)[0]
    assert rows(follow_up_table(paper.outcomes, paper.options))[0] == f"Death ({span})"
    assert rows(second_table(paper))[0].endswith(f"{span}, percentage points")


def test_the_primary_outcome_leads_and_the_others_get_a_sentence():
    table = tiny.crude().estimate_many(["y", "g"], p_adjust="holm")
    paper = Manuscript(table, entries=[{"role": "negative control"}, {"role": "primary"}])
    first, second = opening(paper)
    assert first.startswith(f"Primary outcome: G. The events numbered {IN_ARMS.format(2, 3)}.")
    assert second == "Negative control: Y. The mean difference was 2.0 (95% CI -1.1 to 5.1)."
    assert ["The mean was" in text for text in opening(Manuscript(table))] == [True, False]
    # The smaller of the two p-values is y's, and is doubled.
    assert rows(second_table(paper))[:2] == [
        "Y, negative control outcome: mean difference",
        "Included: Treated | 4 |  | 6.00 | 2.0 (-1.1 to 5.1) | 0.20 | 0.40",
    ]
    frame = estimates_table(paper.contents, paper.options)
    assert list(frame.role) == ["negative control", "primary"]
    assert frame.p_value_holm[0] == pytest.approx(2 * 0.20026, abs=1e-4)
    assert list(frame.columns[-2:]) == ["label", "role"]


def test_imputations_are_counted():
    table = second_table(Manuscript(imputed().estimate("y")))
    assert rows(table)[1].startswith("Included: Treated | 4 | 6.50 | 2.5 (")
    assert table.note == f"{CRUDE} Figures are means over 2 imputations, and effects are pooled."


def test_a_hidden_effect():
    paper = Manuscript(tiny.crude().estimate("e"), min_count=3)
    assert opening(paper) == ["E. The effect is hidden, since it could reveal a small count."]
    assert rows(second_table(paper))[1:] == [
        "Included: Treated | 4 | hidden | hidden | hidden | hidden",
        "Included: Control | 6 | <3 | hidden | Reference",
    ]
    assert second_table(paper).note.endswith("could be worked out is hidden too.")
    frame = estimates_table(paper.contents, paper.options)
    assert (frame.hidden[0], "estimate" in frame) == ("yes", False)
    assert [str(number_cell("{}", value, False)) for value in (1, np.nan)] == ["hidden", ""]


def test_the_file_of_estimates_keeps_three_digits_if_counts_are_hidden():
    paper = Manuscript(tiny.crude().estimate("y"), min_count=3)
    row = estimates_table(paper.contents, paper.options).iloc[0]
    assert (row.std_error, row.hidden) == (1.56, "no")


def test_subgroups():
    paper = Manuscript(tiny.crude().estimate_many("y", by="g"), level=0.9)
    table = subgroup_table(paper.contents.outcomes, paper.options)
    # The variances are (8 / 4 + 14 / 27) * 5 / 4 and (8 / 4 + 56 / 27) * 5 / 4.
    assert rows(table) == [
        "Y: mean difference",
        "All | 4 | 6 | 2.0 (-0.6 to 4.6) | 0.20",
        "g = 0 | 2 | 3 | 2.3 (-0.6 to 5.3) | 0.19 | 0.82",
        "g = 1 | 2 | 3 | 1.7 (-2.0 to 5.4) | 0.46",
    ]
    assert [row.indented for row in table.rows] == [False, True, True, True]
    assert table.note == (
        "In each subgroup people were compared separately. For an outcome without events, the "
        "counts are of people."
    )
    frame = estimates_table(paper.contents, paper.options)
    assert list(frame.subgroup) == ["", "g = 0", "g = 1"]
    assert list(frame.estimate) == pytest.approx([2, 7 / 3, 5 / 3])


def test_a_subgroup_without_an_arm_and_people_without_a_subgroup():
    sample = tiny.weighted(g=[0, 1, 0, 1, 0, 1, 0, 1, 2, np.nan])
    paper = Manuscript(sample.estimate_many("e", by="g", missing="drop"))
    table = subgroup_table(paper.contents.outcomes, paper.options)
    assert rows(table)[1].startswith("All | 3/4 | 2/6 | 37.5 (")
    # The controls' weighted mean of x is 27 / 8, and the treated's SD is 1.291.
    assert rows(table)[1].endswith(" | 0.678")
    assert rows(table)[-1] == "g = 2 |  |  | no estimate"
    assert table.note == (
        "In each subgroup people were compared under the same given weights. Worst SMD: the "
        "largest absolute standardised mean difference that was left. People with no value of g "
        "are in none of its subgroups."
    )


def test_other_designs():
    designs = {"Plain": tiny.crude(), "Given": tiny.weighted(), "Pairs": tiny.pairs()}
    compared = calmatch.compare(designs, "y")
    paper = Manuscript(compared)
    table = other_designs_table(paper.contents, paper.options)
    assert [row.partition(" (")[0] for row in rows(table)] == [
        "Y: mean difference",
        "Given | ATT | 4 / 5 | 0.678 | 2.6",
        "Pairs | ATT | 4 / 4 | 0.000 | 3.0",
    ]
    assert [row.indented for row in table.rows] == [False, True, True]
    treated = "ATT, the average effect in the treated."
    assert table.note == (
        f"Effective sizes are weighted, Treated / Control. Given: {treated} Pairs: {treated}"
    )
    assert list(estimates_table(paper.contents, paper.options).design) == ["Given", "Pairs"]
    paper = Manuscript(compared, min_count=2)
    table = other_designs_table(paper.contents, paper.options)
    assert headings(table) == ["Estimand", "Effect (95% CI)", "p"]
    assert table.note.startswith("Effective sizes and balance are left out")
