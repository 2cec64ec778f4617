"""The whole HTML, text, CSV and JSON of tiny documents, and the formats of cells."""

import json
import math
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from calmatch import CalmatchError
from calmatch._presentation import html_writer, save
from calmatch._presentation.documents import (
    Document,
    Heading,
    Paragraph,
    References,
    once_over_imputations,
    warning_paragraphs,
)
from calmatch._presentation.export import as_csv, as_json
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell, facts_table, frame_table
from calmatch._presentation.text_writer import as_prose, as_text, table_as_text

DEATHS = Table(
    rows=[
        Row("Death from any cause", [BLANK, BLANK, BLANK]),
        Row("Crude", [cell("12"), cell("1,200"), cell("1.71")], True),
    ],
    columns=[Column("Yes", "Events"), Column("No", "Events"), Column("HR", "Gap")],
    corner="Row",
    caption="Table 2. Deaths",
    note="A note.",
    kind="outcomes",
)
PLAIN = Table(rows=[Row("a", [cell("1")])], columns=[Column("n")])
PROSE = [
    Heading("One"),
    Heading("Two", 2),
    Paragraph("a"),
    Paragraph("b"),
    Paragraph("c", "warning"),
    Paragraph("d", "warning"),
    Paragraph("e", "footer"),
    References(["Cox", "Rubin"]),
]


def body(*blocks):
    page = html_writer.as_page(Document("T", blocks))
    return page.partition("<h1>T</h1>\n")[2].removesuffix("\n</body></html>\n")


def test_prose_as_html():
    assert body(*PROSE).splitlines() == [
        "<h2>One</h2>",
        "<h3>Two</h3>",
        "<p>a</p>",
        "<p>b</p>",
        '<p class="warning"><b>Warning.</b> c</p>',
        '<p class="warning"><b>Warning.</b> d</p>',
        "<footer>e</footer>",
        "<ol><li>Cox</li><li>Rubin</li></ol>",
    ]


def test_tables_as_html():
    assert body(DEATHS) == (
        '<div class="scroll"><table class="numbers outcomes"><caption>Table 2. Deaths</caption>'
        '<thead><tr><td></td><th colspan="2">Events</th><th colspan="1">Gap</th></tr>'
        "<tr><th>Row</th><th>Yes</th><th>No</th><th>HR</th></tr></thead>"
        '<tbody><tr><th scope="rowgroup" colspan="4">Death from any cause</th></tr>'
        '<tr><th scope="row">\u2003Crude</th><td>12</td><td>1,200</td><td>1.71</td></tr>'
        '</tbody></table></div><p class="note">A note.</p>'
    )
    assert body(PLAIN) == (
        '<div class="scroll"><table class="numbers"><thead><tr><td></td><th>n</th></tr></thead>'
        '<tbody><tr><th scope="row">a</th><td>1</td></tr></tbody></table></div>'
    )


def test_what_is_pasted_carries_its_own_styles():
    def alignments(markup):
        return re.findall(r'text-align:(\w+)[^>]*">(\w+)<', markup)

    fragment = html_writer.as_fragment(Document("T", [facts_table([("Seed", "7")])]))
    assert fragment.startswith("<div><b>T</b><div")
    assert alignments(fragment) == [("left", "Seed"), ("left", "7")]
    page = html_writer.table_as_page(PLAIN)
    assert alignments(page) == [("right", "n"), ("left", "a"), ("right", "1")]
    assert html_writer.as_fragment(Document("", [Paragraph("a")])) == "<div><p>a</p></div>"


def test_a_figure_is_held_in_the_page():
    figure = SimpleNamespace(caption="A & B", image=lambda *how: b"Man" * (how == ("png", 160)))
    assert body(figure) == (
        '<figure><img src="data:image/png;base64,TWFu" alt="A &amp; B">'
        "<figcaption>A &amp; B</figcaption></figure>"
    )


def test_prose_as_text():
    assert as_text(Document("T", PROSE)) == (
        "T\n\nOne\nTwo\na\n\nb\n\nWarning: c\nWarning: d\n\ne\n\n[1] Cox\n[2] Rubin"
    )
    assert as_prose([*PROSE[1:3], PLAIN, PROSE[-1]]) == "Two\n\na\n\n[1] Cox\n[2] Rubin"


def test_a_table_as_text_is_not_widened_by_an_outcomes_name():
    assert table_as_text(DEATHS).splitlines() == [
        "Table 2. Deaths",
        "          Events    Gap",
        "Row      Yes     No    HR",
        "Death from any cause",
        "  Crude   12  1,200  1.71",
        "A note.",
    ]


def test_facts_line_up_through_a_summary_and_so_do_tables_of_the_same_headings():
    wide = Table(rows=[Row("long", [cell("1,000")])], columns=PLAIN.columns)
    other = Table(rows=[Row("b", [cell("2")])], columns=[Column("m")])
    first, second = facts_table([("Seed", "7"), ("Note", "")]), facts_table([("Estimand", "ATT")])
    text = as_text(Document("T", [first, facts_table([]), PLAIN, wide, other, second]))
    assert text.split("\n\n") == [
        "T",
        "Seed      7\nNote",
        "          n\na         1",
        "          n\nlong  1,000",
        "   m\nb  2",
        "Estimand  ATT",
    ]


def test_text_wraps_after_96_columns_and_never_at_a_hyphen():
    def lines(text):
        return as_text(Document("", [Paragraph(text, "warning")])).strip().splitlines()

    assert lines("x" * 75 + " person-time") == [f"Warning: {'x' * 75} person-time"]
    assert lines("x" * 76 + " person-time") == [f"Warning: {'x' * 76}", "         person-time"]


@pytest.mark.parametrize(
    ("template", "value", "text"),
    [
        ("{:count}", 1234.56, "1,234.6"),
        ("{:p}", 0.01234, "0.012"),
        ("{:p}", math.nan, ""),
        ("{:p3}", math.nan, ""),
        ("{:p3}", 0.00099, "<0.001"),
        ("{:p3}", 0.001, "0.001"),
        ("{:p3}", 0.4567, "0.457"),
        ("{:journal_p}", 0.4567, "0.46"),
        ("{:date}", 31.9, "1970-02-01"),
        ("{:3s}", 12.345, "12.3"),
        ("{:10s}", 0.5, "0.5000000000"),
        ("{:5d}", 12, "   12"),
        ("{:.1f}", -1.26, "-1.3"),
        ("{:z.1f}", -1.26, "\u22121.3"),
        ("{:z.1f}", -0.01, "0.0"),
    ],
)
def test_the_formats_of_cells(template, value, text):
    assert str(cell(template, value)) == text


def test_blank_columns_are_dropped_and_a_lone_label_is_filled():
    rows = [Row("only", []), Row("a", [BLANK, cell("1"), BLANK])]
    table = Table(rows=rows, columns=[Column(name) for name in "xyz"]).without_blank_columns()
    assert table.columns == [Column("y")]
    assert table.rows == [Row("only", [BLANK]), Row("a", [cell("1")])]
    assert DEATHS.title == "Deaths"


def test_a_frame_as_a_table():
    frame = pd.DataFrame({"a": [1.26, np.nan]}, pd.Index(["x", "y"], name="Term"))
    assert table_as_text(frame_table(frame, "{:.1f}")) == "Term    a\nx     1.3\ny"


def test_warnings_that_differ_only_in_figures_are_said_once():
    warnings = ["y: 3 rows.", "y: 3 rows.", "z: 3 rows.", "y: 1,204 rows."]
    assert once_over_imputations(warnings) == [
        "y: 3 rows. Other imputations warn alike, with other figures.",
        "z: 3 rows.",
    ]
    assert warning_paragraphs("aba") == [Paragraph("a", "warning"), Paragraph("b", "warning")]


def test_csv_is_spelt_for_r_and_runs_nothing_in_a_spreadsheet():
    frame = pd.DataFrame(
        {
            "=n": [-1.5, np.nan],
            "flag": [True, None],
            "text": ["=A1", "-2"],
            "stay": pd.to_timedelta([36, 48], unit="h"),
            "day": pd.to_datetime(["2020-01-31", None]),
        },
        index=[7, 9],
    )
    assert as_csv(frame, row_labels=False) == (
        "'=n,flag,text,stay,day\n-1.5,TRUE,'=A1,1.5,2020-01-31\n,NA,-2,2.0,NA\n"
    )
    assert as_csv(frame[["text"]], row_labels=True) == ",text\n7,'=A1\n9,-2\n"
    listed = pd.DataFrame({"a": ["x;y"], "b": [1]})
    assert as_csv(listed, row_labels=False) == '"a","b"\n"x;y",1\n'


def test_json_has_null_for_what_it_cannot_hold():
    frame = pd.DataFrame({"a": [1.5, np.inf], "b": ["x", "y"]})
    assert as_json(frame, one_row=True) == '{\n  "a": 1.5,\n  "b": "x"\n}\n'
    assert json.loads(as_json(frame, one_row=False))[1] == {"a": None, "b": "y"}


def test_a_saved_table_goes_by_its_ending(tmp_path):
    frame = save.saved_table(DEATHS, tmp_path / "t.CSV")
    assert (tmp_path / "t.CSV").read_text("utf-8") == (
        'Row,Yes,No,HR\nDeath from any cause,,,\n  Crude,12,"1,200",1.71\n'
    )
    assert frame.attrs["note"] == "A note."
    assert repr(frame).startswith("Table 2. Deaths\n")
    assert "Table 2. Deaths</caption>" in frame._repr_html_()
    accented = Table(rows=[Row("é", [cell("1")])], columns=[Column("n", key="size")])
    assert save.table_as_csv(accented) == "\ufeff,size\né,1\n"
    with pytest.raises(CalmatchError, match="would be misnamed"):
        save.table_file(PLAIN, "t.pdf")


def test_a_summary_shows_in_a_notebook_with_or_without_tables():
    assert save.Summary("a < b")._repr_html_() == "<pre>a &lt; b</pre>"
    assert save.Summary.of_prose([Paragraph("a")])._repr_html_() == "<div><p>a</p></div>"
