import pickle
import re

import pandas as pd
import pytest

import calmatch
from calmatch._presentation.documents import Document, Heading, Paragraph
from calmatch._presentation.html_writer import as_fragment, as_page
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell
from calmatch._presentation.text_writer import as_text

TABLE = Table(
    rows=[
        Row("site", [BLANK, BLANK]),
        Row("<a>", [cell("{:count} ({:.1f})", 1200, 12.34), cell("{:3s}", 0.012345)], True),
    ],
    columns=[Column("n (%)", "Both"), Column("SMD", "Both")],
    note="A note.",
)
DOCUMENT = Document("Title", [Heading("Part"), TABLE, Paragraph("Look & see.", "warning")])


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
