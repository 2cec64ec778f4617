"""Documents and tables as Word files, by python-docx. All text goes in as text, never as markup."""

import io
import re
from collections.abc import Sequence

from calmatch._base.errors import import_extra
from calmatch._base.types import Foreign
from calmatch._presentation.documents import Document, Figure, Heading, Paragraph
from calmatch._presentation.tables import Table

_DOTS_PER_INCH, _FONT = 300, "Times New Roman"
# In inches: A4's width less the margins, and the tallest figure that leaves room for its caption.
_WIDTH, _TALLEST, _MARGIN = 6.7, 8.8, 0.78
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _element(tag: str, **attributes: str) -> Foreign:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


class _Writer:
    def __init__(self, title: str) -> None:
        self._units = import_extra("docx.shared", "word")
        self._table_styles: dict[float, Foreign] = {}
        self.file = import_extra("docx", "word").Document()
        section, inches = self.file.sections[0], self._units.Inches
        section.page_width, section.page_height = inches(8.27), inches(11.69)
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = (
            inches(_MARGIN)
        )
        sizes = {"Normal": 11, "Title": 17, "Heading 1": 13, "Heading 2": 11, "Caption": 10}
        for name, size in sizes.items():
            style = self.file.styles[name]
            fonts = style.element.get_or_add_rPr().get_or_add_rFonts()
            # The theme's fonts would override ours.
            fonts.attrib.clear()
            style.font.name, style.font.size = _FONT, self._units.Pt(size)
            style.font.color.rgb = self._units.RGBColor(0, 0, 0)
        properties = self.file.core_properties
        properties.title, properties.author, properties.comments = (
            _NOT_IN_XML.sub(" ", title)[:255],
            "",
            "",
        )

    def _run(
        self, paragraph: Foreign, text: str, size: float | None = None, bold: bool | None = None
    ) -> None:
        run = paragraph.add_run(_NOT_IN_XML.sub(" ", text))
        run.bold, run.font.size = bold, self._units.Pt(size) if size else None

    def text(
        self,
        text: str,
        style: str | None = None,
        size: float | None = None,
        bold: bool | None = None,
    ) -> Foreign:
        paragraph = self.file.add_paragraph(style=style)
        self._run(paragraph, text, size, bold)
        return paragraph

    def paragraph(self, prose: Paragraph) -> None:
        if prose.role == "warning":
            paragraph = self.text("Warning. ", bold=True)
            self._run(paragraph, prose.text)
            paragraph._p.get_or_add_pPr().append(_element("shd", val="clear", fill="EEEEEE"))
        elif prose.role == "limit":
            self.text(prose.text, "List Bullet", size=10)
        else:
            self.text(prose.text, size=9 if prose.role in ("note", "footer") else None)

    def figure(self, figure: Figure) -> None:
        width = min(_WIDTH, figure.size[0], _TALLEST * figure.size[0] / figure.size[1])
        paragraph = self.file.add_paragraph()
        paragraph.add_run().add_picture(
            io.BytesIO(figure.image("png", _DOTS_PER_INCH)), self._units.Inches(width)
        )
        paragraph.paragraph_format.keep_with_next = True
        self.text(figure.caption, "Caption", bold=False)

    def _table_style(self, size: float) -> Foreign:
        """Return a style for cells, which sizes the empty ones too."""
        if size not in self._table_styles:
            style = self._table_styles[size] = self.file.styles.add_style(f"Table text {size}", 1)
            style.base_style, style.font.size = self.file.styles["Normal"], self._units.Pt(size)
            layout = style.paragraph_format
            layout.space_before = layout.space_after = self._units.Pt(1.5)
            layout.line_spacing, layout.keep_with_next = 1, True
        return self._table_styles[size]

    def _row(
        self,
        grid: Foreign,
        texts: list[tuple[str, int]],
        size: float,
        *,
        bold: bool = False,
        rules: Sequence[str] = (),
        left: int = 1,
    ) -> Foreign:
        """Add texts that each span some columns. The first `left` of them start at the left."""
        row, place = grid.add_row(), 0
        cells = row.cells
        for number, (text, span) in enumerate(texts):
            merged = cells[place].merge(cells[place + span - 1]) if span > 1 else cells[place]
            paragraph, place = merged.paragraphs[0], place + span
            paragraph.style = self._table_style(size)
            self._run(paragraph, text, bold=bold or None)
            paragraph.alignment = 0 if number < left else 1 if span > 1 else 2

            if rules:
                borders = _element("tcBorders")
                borders.extend(
                    _element(side, val="single", sz="6", color="000000") for side in rules
                )
                merged._tc.get_or_add_tcPr().append(borders)
        row._tr.get_or_add_trPr().append(_element("cantSplit"))
        return row

    def table(self, table: Table) -> None:
        if table.caption:
            self.text(table.caption, "Caption").paragraph_format.keep_with_next = True
        widths = _column_widths(table)
        size = 9 if sum(widths) < 100 else 8 if sum(widths) < 120 else 7
        grid = self.file.add_table(0, len(widths))
        grid.autofit = False
        margins = _element("tblCellMar")
        margins.extend(_element(side, w="45", type="dxa") for side in ("left", "right"))
        # The schema wants the margins before the table's look.
        grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = self._units.Inches(_WIDTH * width / sum(widths))
        heads = [[("", 1), *table.groups()]] * bool(table.groups())
        heads += [
            [(text, 1) for text in (table.corner, *(column.label for column in table.columns))]
        ] * bool(table.columns)
        for number, texts in enumerate(heads):
            rules = ["top"] * (number == 0) + ["bottom"] * (number == len(heads) - 1)
            row = self._row(grid, texts, size, bold=True, rules=rules)
            row._tr.get_or_add_trPr().append(_element("tblHeader"))
        for number, line in enumerate(table.rows, 1):
            is_heading = table.is_heading(line)
            texts = (
                [(line.label, len(widths))]
                if is_heading
                else [(text, 1) for text in (line.label, *map(str, line.cells))]
            )
            rules = ["bottom"] * (number == len(table.rows))
            row = self._row(
                grid,
                texts,
                size,
                bold=is_heading,
                rules=rules,
                left=2 if table.kind == "facts" else 1,
            )
            row.cells[0].paragraphs[0].paragraph_format.left_indent = self._units.Inches(
                0.12 * line.indented
            )
        self.text(table.note, size=9).paragraph_format.space_before = self._units.Pt(4)


def _column_widths(table: Table) -> list[float]:
    """Return widths in characters. Labels and headings may wrap, and numbers may not."""
    if table.kind == "facts":
        return [22, 78]
    rows = [row for row in table.rows if not table.is_heading(row)]
    widths = [min(max((len(row.label) for row in rows), default=0) + 6, 34.0)]
    for j, column in enumerate(table.columns):
        is_alone = sum(other.group == column.group for other in table.columns) == 1
        headings = [*column.label.split(), *column.group.split() * is_alone]
        # Bold headings are wider.
        texts = [*(word + " " for word in headings), *(str(row.cells[j]) for row in rows)]
        widths.append(max(map(len, texts), default=0) + 3.5)
    return widths


def as_word(document: Document) -> bytes:
    """Write a document as the bytes of a .docx file."""
    writer = _Writer(document.title)
    if document.title:
        writer.text(document.title, "Title")
    for block in document.blocks:
        if isinstance(block, Heading):
            writer.text(block.text, f"Heading {block.depth}")
        elif isinstance(block, Paragraph):
            writer.paragraph(block)
        elif isinstance(block, Table):
            writer.table(block)
        elif isinstance(block, Figure):
            writer.figure(block)
        else:
            for number, work in enumerate(block.works, 1):
                writer.text(f"[{number}] {work}", size=9)
    content = io.BytesIO()
    writer.file.save(content)
    return content.getvalue()
