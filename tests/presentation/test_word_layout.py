"""The Word file of a tiny document, as Word would read it."""

import io
import re
from types import SimpleNamespace

import docx
import pytest

from calmatch._presentation.documents import Document, Figure, Heading, Paragraph, References
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell
from calmatch._presentation.word_writer import _column_widths, _Writer, as_word

DEATHS = Table(
    rows=[
        Row("Death from any cause at all", [BLANK, BLANK, BLANK]),
        Row("Matched", [cell("12"), cell("7"), cell("1.71 (0.7 to 4.3)")], True),
        Row("Crude", [cell("15"), cell("1,200"), cell("2")], True),
    ],
    columns=[
        Column("Treated arm", "Eventualities"),
        Column("C", "Eventualities"),
        Column("HR", "Effect"),
    ],
    corner="Outcome",
    caption="Table 2. Deaths",
    note="HR: hazard ratio.",
    kind="outcomes",
)
FACTS = Table(rows=[Row("Seed", [cell("7")])], kind="facts")


def opened(*blocks, title=""):
    return docx.Document(io.BytesIO(as_word(Document(title, blocks))))


def runs(paragraph):
    return [(run.text, run.bold, run.font.size and run.font.size.pt) for run in paragraph.runs]


def across(row, read):
    """Read each cell's paragraph. A merged cell appears once for each column that it spans."""
    return [read(each.paragraphs[0]) for each in row.cells]


def test_the_page_is_a4_with_margins_of_two_centimetres_in_black_times():
    file = opened(title="a\x00" + "b" * 300)
    page = file.sections[0]
    margins = page.left_margin, page.right_margin, page.top_margin, page.bottom_margin
    assert [round(margin.cm, 1) for margin in margins] == [2.0] * 4
    names = "Title", "Heading 1", "Heading 2", "Normal", "Caption"
    fonts = [file.styles[name].font for name in names]
    assert [font.size.pt for font in fonts] == [17, 13, 11, 11, 10]
    assert {(font.name, str(font.color.rgb)) for font in fonts} == {("Times New Roman", "000000")}
    # Word's limit on a property is 255 characters.
    assert file.core_properties.title == "a " + "b" * 253
    assert (file.core_properties.author, file.core_properties.comments) == ("", "")


def test_each_kind_of_prose_has_its_style():
    roles = "body", "limit", "warning", "note", "footer"
    blocks = [Heading("Part", 2), *(Paragraph(role, role) for role in roles), References("AB")]
    paragraphs = opened(*blocks, title="Trial").paragraphs
    assert [(each.style.name, runs(each)) for each in paragraphs] == [
        ("Title", [("Trial", None, None)]),
        ("Heading 2", [("Part", None, None)]),
        ("Normal", [("body", None, None)]),
        ("List Bullet", [("limit", None, 10)]),
        ("Normal", [("Warning. ", True, None), ("warning", None, None)]),
        ("Normal", [("note", None, 9)]),
        ("Normal", [("footer", None, 9)]),
        ("Normal", [("[1] A", None, 9)]),
        ("Normal", [("[2] B", None, 9)]),
    ]
    assert [each.text for each in paragraphs if "w:shd" in each._p.xml] == ["Warning. warning"]


def test_a_figure_is_drawn_for_print_fits_the_page_and_keeps_its_caption():
    dot, asked = Figure(None, (1, 1), "").image("png", 1), []

    def figure(size):
        return SimpleNamespace(size=size, caption="C", image=lambda *how: asked.append(how) or dot)

    writer = _Writer("")
    for size in [(5, 2), (9, 3), (6, 12)]:
        writer.figure(figure(size))
    # The second is cut to the text's width, and the third to a height of 8.8 inches.
    widths = [shape.width.inches for shape in writer.file.inline_shapes]
    assert widths == pytest.approx([5, 6.7, 4.4], abs=1e-3)
    assert set(asked) == {("png", 300)}
    picture, caption = writer.file.paragraphs[:2]
    assert picture.paragraph_format.keep_with_next
    assert (caption.style.name, runs(caption)) == ("Caption", [("C", False, None)])


def test_a_table_cell_by_cell():
    rows = opened(DEATHS).tables[0].rows
    assert [across(row, lambda each: each.text) for row in rows] == [
        ["", "Eventualities", "Eventualities", "Effect"],
        ["Outcome", "Treated arm", "C", "HR"],
        ["Death from any cause at all"] * 4,
        ["Matched", "12", "7", "1.71 (0.7 to 4.3)"],
        ["Crude", "15", "1,200", "2"],
    ]
    aligned = ["".join(across(row, lambda each: each.alignment.name[0])) for row in rows]
    assert aligned == ["LCCR", "LRRR", "LLLL", "LRRR", "LRRR"]
    bold = [set(across(row, lambda each: each.runs[0].bold)) for row in rows]
    assert bold == [{True}, {True}, {True}, {None}, {None}]
    indents = [across(row, lambda each: each.paragraph_format.left_indent) for row in rows[2:]]
    assert [round(first.inches, 2) for first, *_ in indents] == [0, 0.12, 0.12]
    assert indents[1][1:] == [None] * 3
    rules = [set(re.findall(r"<w:(top|bottom) ", row._tr.xml)) for row in rows]
    assert rules == [{"top"}, {"bottom"}, set(), set(), {"bottom"}]
    assert ["tblHeader" in row._tr.xml for row in rows] == [True, True, False, False, False]


def test_a_table_stays_with_its_caption_and_fills_the_width_of_the_text():
    file = opened(DEATHS)
    (caption, note), (table,) = file.paragraphs, file.tables
    assert (caption.text, caption.paragraph_format.keep_with_next) == ("Table 2. Deaths", True)
    assert runs(note) == [("HR: hazard ratio.", None, 9)]
    assert note.paragraph_format.space_before.pt == 4
    # "Matched" and 6; then "Treated ", "1,200" and the interval, each and 3.5.
    characters = [13, 11.5, 8.5, 20.5]
    assert _column_widths(DEATHS) == characters
    widths = [column.width.inches for column in table.columns]
    assert widths == pytest.approx([6.7 * each / 53.5 for each in characters], abs=1e-3)
    assert table.autofit is False
    style = table.cell(3, 1).paragraphs[0].style
    layout = style.paragraph_format
    assert (style.type.name, style.base_style.name) == ("PARAGRAPH", "Normal")
    assert (layout.space_before.pt, layout.space_after.pt) == (1.5, 1.5)
    assert (layout.line_spacing, layout.keep_with_next) == (1, True)


def test_labels_may_wrap_and_a_lone_groups_name_may_not():
    long = Table(rows=[Row("x" * 50, [cell("1")])], columns=[Column("n", "Standardised gap")])
    assert _column_widths(long) == [34, len("Standardised ") + 3.5]
    assert _column_widths(Table(rows=[], columns=[Column("")])) == [6, 3.5]


def test_facts_have_no_headings_and_start_at_the_left():
    file = opened(FACTS)
    (row,) = file.tables[0].rows
    assert across(row, lambda each: (each.text, each.alignment.name)) == [
        ("Seed", "LEFT"),
        ("7", "LEFT"),
    ]
    widths = [column.width.inches / 6.7 for column in file.tables[0].columns]
    assert widths == pytest.approx([0.22, 0.78], abs=1e-3)
    assert [paragraph.text for paragraph in file.paragraphs] == [""]


def test_wider_tables_are_set_in_smaller_type():
    def table(characters):
        # The label takes 7 characters, and each number 3.5 more than its digits.
        cells = [cell("1"), cell("1" * (characters - 15))]
        return Table(rows=[Row("a", cells)], columns=[Column(""), Column("")])

    tables = opened(*map(table, (99, 100, 119, 120))).tables
    assert [each.cell(1, 1).paragraphs[0].style.font.size.pt for each in tables] == [9, 8, 8, 7]
