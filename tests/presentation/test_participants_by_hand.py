"""The flow, the missing values and the balance of the ten people in `tiny`."""

import numpy as np
import pandas as pd

import calmatch
from calmatch._presentation.manuscript import balance, flow
from calmatch._presentation.manuscript.missing import missing_table
from calmatch._presentation.manuscript.opening import people_sentence
from tests.presentation import tiny
from tests.presentation.manuscripts import Manuscript, criterion, headings, imputed, rows

IN_ARMS = "{} in the treated arm and {} in the control arm."


def steps(paper):
    return flow.flow_lines(paper.samples, paper.contents.ineligible, paper.options)


def sentence(paper):
    return people_sentence(steps(paper), paper.study, len(paper.samples), paper.options)


def flow_table(paper):
    return flow.flow_table(steps(paper), paper.samples, paper.options)


def boxes(paper):
    return flow.flow_figure(steps(paper), paper.study, paper.options).draw.args[0]


def test_the_flow_of_pairs_after_a_criterion():
    paper = Manuscript(tiny.pairs(), ineligible=[criterion("adult", 1, 0, 0, np.nan)])
    assert sentence(paper).startswith("Of 14 people, 8 were analysed after ")
    assert sentence(paper).endswith(": " + IN_ARMS.format(4, 4))
    table = flow_table(paper)
    assert headings(table) == ["Treated", "Control", "Arm unknown", "Total"]
    assert [
        (row.partition(" | ")[2], line.indented)
        for row, line in zip(rows(table), table.rows, strict=True)
    ] == [
        ("5 | 8 | 1 | 14", False),
        ("1 | 2 | 1 | 4", True),
        ("4 | 6 | 0 | 10", False),
        ("0 | 2 | 0 | 2", True),
        ("4 | 4 | 0 | 8", False),
    ]
    assert table.note == (
        "All are unweighted counts. Under their weights, the two arms tell as much as 4 and 4 "
        "equally weighted people (their effective sizes)."
    )
    drawn = boxes(paper)
    assert [box.is_main for box in drawn] == [True, False, True, False, True]
    assert drawn[0].text == "All people\n    Treated: 5; Control: 8; Arm unknown: 1"
    assert drawn[-1].text == "Matched\n    Treated: 4; Control: 4"


def test_counts_wrap_within_the_width_of_a_box():
    def lines(length):
        paper = Manuscript(tiny.crude(), {"d": {0: "b", 1: "a" * length}})
        return boxes(paper)[0].text.splitlines()[1:]

    assert lines(39) == [f"    {'a' * 39}: 4; b: 6"]
    assert len(lines(39)[0]) == flow.CHARACTERS
    assert lines(40) == [f"    {'a' * 40}: 4; b:", "    6"]


def test_everyone_in_each_imputation():
    paper = Manuscript(imputed())
    assert sentence(paper) == (
        f"All 10 people were analysed: {IN_ARMS.format(4, 6)} Counts are means over 2 imputations."
    )
    assert headings(flow_table(paper)) == ["Treated", "Control", "Total"]
    assert flow_table(paper).note.startswith(
        "All are unweighted counts, and means over 2 imputations. Under their weights, the two "
        "arms tell as much as 4 and 6 "
    )
    table = missing_table(paper.samples, paper.contents, paper.options, "")
    assert (headings(table), rows(table)) == (["Values imputed, at least"], ["x | 1"])
    assert "only the values in which the imputations differ are counted" in table.note


def test_rows_that_stand_for_several_people():
    paper = Manuscript(calmatch.crude("d ~ x", tiny.people(), weights="w"))
    assert sentence(paper) == (
        f"All 10 rows of the data were analysed: {IN_ARMS.format(4, 6)} Those rows stand for 4 and "
        "8 people."
    )
    assert "counts of rows, whatever their frequencies" in flow_table(paper).note
    assert not boxes(paper)[0].text.startswith("All people")


def test_small_counts_in_the_flow():
    paper = Manuscript(tiny.pairs(), min_count=3)
    assert sentence(paper).startswith("8 people were analysed after ")
    table = flow_table(paper)
    assert [row.partition(" | ")[2] for row in rows(table)] == ["4 | hidden", "0 | <3", "4 | 4"]
    assert "effective" not in table.note
    paper = Manuscript(tiny.crude(), min_count=5)
    assert sentence(paper) == "The number of people who were analysed is hidden."


def test_missing_values_are_counted_under_each_variable():
    data = tiny.people()
    data.loc[[0, 9], "x"], data.loc[9, "y"] = np.nan, np.nan
    paper = Manuscript(calmatch.crude("d ~ x + y", data, missing="drop"), {"x": "age"})
    table = missing_table(paper.samples, paper.contents, paper.options, "")
    assert (headings(table), rows(table)) == (["Rows left out"], ["Age | 2", "y | 1"])
    assert table.note == "A row that lacks several values is counted under each."


def test_the_table_of_balance():
    paper = Manuscript(calmatch.weight("d ~ x + e", tiny.people(), given="w"))
    gaps = balance.balance_over(paper.samples, None)
    table, *figures = balance.balance_blocks(paper.samples, gaps, paper.options, "")
    assert headings(table) == ["Treated", "Control", "SMD", "VR", "KS"] * 2
    x, e = tiny.cells(table)
    # The variances of x are 5 / 3 and 8, and at x = 4 the distributions differ by 1 - 4 / 6.
    assert x[:6] == ["x", "2.50 (1.29)", "4.00 (2.83)", "-1.162", "0.21", "0.333"]
    assert x[8::2] == ["-0.678", "0.250"]
    assert e == [
        "e",
        "75.0%",
        "33.3%",
        "0.962",
        "",
        "0.417",
        "75.0%",
        "37.5%",
        "0.866",
        "",
        "0.375",
    ]
    assert [figure.name for figure in figures] == ["balance", "overlap"]


def test_a_tiny_difference_has_no_sign():
    names = (
        "mean_treated",
        "sd_treated",
        "mean_control",
        "sd_control",
        "smd",
        "variance_ratio",
        "ks",
    )
    row = pd.Series({f"{name}_{stage}": -1e-9 for name in names for stage in ("before", "after")})
    assert " ".join(map(str, balance._cells(row, True)[:5])) == "0.0% 0.0% 0.000 0.00 0.000"


def test_balance_keeps_only_the_variables_without_a_hidden_count():
    paper = Manuscript(calmatch.weight("d ~ x + e", tiny.people(), given="w"), min_count=2)
    gaps = balance.balance_over(paper.samples, None)
    figure, note = balance.balance_blocks(paper.samples, gaps, paper.options, "")
    assert list(figure.draw.args[0].index) == ["x"]
    assert note.text.startswith("The table of balance and the plot of the scores are left out")


def test_which_analyses_are_unbalanced():
    def unbalanced(result):
        paper = Manuscript(result)
        return balance.unbalanced_analyses(paper.contents, paper.options)

    assert unbalanced(tiny.crude()) == unbalanced(tiny.pairs()) == []
    assert unbalanced(tiny.weighted()) == [""]
    designs = {"Pairs": tiny.pairs(), "Given": tiny.weighted()}
    assert unbalanced(calmatch.compare(designs, "y")) == ["Given"]
    gappy = tiny.weighted(z=tiny.people().y.mask(lambda y: y == 1))
    assert unbalanced(gappy.estimate_many(["y", "z"], missing="drop")) == ["", "z"]
    assert unbalanced(gappy.estimate("z", missing="drop")) == [""]
    assert unbalanced(tiny.weighted().estimate_many("y", by="g"))[1:] == [
        "the subgroup g = 0",
        "the subgroup g = 1",
    ]
