"""Documents and tables as text, HTML, Word and CSV."""

import pickle
import re
from functools import cache

import docx
import pandas as pd
import pytest

import calmatch
from calmatch._presentation.documents import Document, Heading, Paragraph
from calmatch._presentation.export import as_csv
from calmatch._presentation.html_writer import as_fragment, as_page
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell
from calmatch._presentation.text_writer import as_text
from tests.support.data import simulate, with_follow_up

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


TABLE = Table(
    rows=[
        Row("site", [BLANK, BLANK]),
        Row("<a>", [cell("{:count} ({:.1f})", 1200, 12.34), cell("{:3s}", 0.012345)], True),
    ],
    columns=[Column("n (%)", "Both"), Column("SMD", "Both")],
    note="A note.",
)


DOCUMENT = Document("Title", [Heading("Part"), TABLE, Paragraph("Look & see.", "warning")])


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def test_row_labels_come_first_in_csv():
    frame = pd.DataFrame({"a": [5]}, index=["r"])
    assert as_csv(frame, row_labels=True).replace('"', "").split() == [",a", "r,5"]


def test_words_headings_span_their_columns_and_levels_are_indented(data, tmp_path):
    sample = calmatch.radius_match("d ~ x1 + factor(site)", data)
    sample.table_one(path=tmp_path / "t.docx")
    rows = docx.Document(tmp_path / "t.docx").tables[0].rows
    assert [cell.text for cell in rows[0].cells[1:]] == [
        *["Before matching"] * 3,
        *["After matching"] * 3,
    ]
    indented = [row for row in rows if row.cells[0].paragraphs[0].paragraph_format.left_indent]
    assert [row.cells[0].text.strip() for row in indented] == ["0", "1", "2", "3"]


def test_word_has_a_journals_tables_on_a4(tmp_path):
    sample().report(tmp_path / "r.docx")
    file = docx.Document(tmp_path / "r.docx")
    page = file.sections[0]
    assert (round(page.page_width.mm), round(page.page_height.mm)) == (210, 297)

    def aligned(row):
        return [cell.paragraphs[0].alignment.name for cell in row.cells]

    rows = file.tables[0].rows
    rules = [set(re.findall(r"<w:(top|bottom) ", row._tr.xml)) for row in rows]
    assert rules == [{"top"}, {"bottom"}, set(), set(), {"bottom"}]
    assert aligned(rows[0]) == ["LEFT", *["CENTER"] * 6]
    assert aligned(rows[3]) == ["LEFT", *["RIGHT"] * 6]
    assert aligned(file.tables[-1].rows[0]) == ["LEFT", "LEFT"]


def test_a_column_without_a_name_can_stand_beside_row_labels():
    frame = pd.DataFrame({"": [5]}, index=["r"])
    assert as_csv(frame, row_labels=True).replace('"', "").split() == [",", "r,5"]


def test_text():
    assert as_text(DOCUMENT).splitlines() == [
        "Title",
        "",
        "Part",
        "              Both",
        "              n (%)     SMD",
        "site",
        "  <a>  1,200 (12.3)  0.0123",
        "A note.",
        "",
        "Warning: Look & see.",
    ]


@pytest.mark.parametrize("writer", [as_page, as_fragment])
def test_html_escapes_labels_and_spans_groups(writer):
    page = writer(DOCUMENT)
    assert "\u2003&lt;a&gt;</th>" in page
    assert "Look &amp; see." in page
    assert re.search(r'colspan="2"[^>]*>Both<', page)


def test_a_long_table_one_prints_whole_and_stays_a_data_frame(cohort):
    sample = calmatch.radius_match("qsmk ~ sex + wt71", cohort.assign(code=cohort.seqn % 90 // 1))
    table = sample.table_one(cohort[["age"]].assign(code=(cohort.seqn % 90).astype("category")))
    for shown in (repr(table), table._repr_html_()):
        assert "..." not in shown
        assert table.iloc[45, 4] in shown
    assert type(table.head()) is type(pickle.loads(pickle.dumps(table))) is pd.DataFrame
    table.iloc[0, 0] = "changed"
    assert "changed" in repr(table)
