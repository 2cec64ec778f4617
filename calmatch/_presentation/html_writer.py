"""Documents and tables as HTML: one file, with no scripts and nothing to fetch."""

import base64
from html import escape
from importlib import resources

from calmatch._presentation.documents import Block, Document, Figure, Heading, Paragraph, References
from calmatch._presentation.tables import Table

# Sharp on a dense screen and in print, at about 60 KB a figure.
_DOTS_PER_INCH = 160
_RULE, _PADDING = "1px solid", "padding:2px 10px"
# A notebook has no style sheet of ours, and a word processor keeps none on pasting.
_INLINE = {
    "table": f"border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}",
    "caption": "text-align:left",
    "group": f"{_PADDING};text-align:center",
    "corner": f"{_PADDING};text-align:left;border-bottom:{_RULE}",
    "column": f"{_PADDING};text-align:right;border-bottom:{_RULE}",
    "label": f"{_PADDING};text-align:left;font-weight:normal",
    "number": f"{_PADDING};text-align:right",
    "fact": f"{_PADDING};text-align:left",
}


def _table(table: Table, inline: bool) -> str:
    def tag(name: str, part: str, content: str, attributes: str = "") -> str:
        style = f' style="{_INLINE[part]}"' if inline else ""
        return f"<{name}{attributes}{style}>{content}</{name}>"

    head = ""
    if groups := table.groups():
        spans = (tag("th", "group", escape(name), f' colspan="{size}"') for name, size in groups)
        head += f"<tr><td></td>{''.join(spans)}</tr>"
    if table.columns:
        names = (tag("th", "column", escape(column.label)) for column in table.columns)
        corner = tag("th" if table.corner else "td", "corner", escape(table.corner))
        head += f"<tr>{corner}{''.join(names)}</tr>"
    part, body = "fact" if table.kind == "facts" else "number", ""
    for row in table.rows:
        if table.is_heading(row):
            span = f' scope="rowgroup" colspan="{len(table.columns) + 1}"'
            body += f"<tr>{tag('th', 'label', escape(row.label), span)}</tr>"
            continue
        label = tag("th", "label", "\u2003" * row.indented + escape(row.label), ' scope="row"')
        body += f"<tr>{label}{''.join(tag('td', part, escape(str(c))) for c in row.cells)}</tr>"
    caption = tag("caption", "caption", escape(table.caption)) if table.caption else ""
    classes = table.kind if table.kind in ("facts", "numbers") else f"numbers {table.kind}"
    content = f"{caption}<thead>{head}</thead><tbody>{body}</tbody>"
    markup = tag("table", "table", content, f' class="{classes}"')
    note = _paragraph(Paragraph(table.note, "note")) if table.note else ""
    return f'<div class="scroll">{markup}</div>{note}'


def _paragraph(paragraph: Paragraph) -> str:
    text = escape(paragraph.text)
    if paragraph.role == "footer":
        return f"<footer>{text}</footer>"
    if paragraph.role == "body":
        return f"<p>{text}</p>"
    lead = "<b>Warning.</b> " if paragraph.role == "warning" else ""
    return f'<p class="{paragraph.role}">{lead}{text}</p>'


def _figure(figure: Figure) -> str:
    image = base64.b64encode(figure.image("png", _DOTS_PER_INCH)).decode()
    caption = escape(figure.caption)
    return (
        f'<figure><img src="data:image/png;base64,{image}" alt="{caption}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _block(block: Block, inline: bool) -> str:
    if isinstance(block, Table):
        return _table(block, inline)
    if isinstance(block, Heading):
        return f"<h{block.depth + 1}>{escape(block.text)}</h{block.depth + 1}>"
    if isinstance(block, References):
        return f"<ol>{''.join(f'<li>{escape(work)}</li>' for work in block.works)}</ol>"
    return _paragraph(block) if isinstance(block, Paragraph) else _figure(block)


def as_fragment(document: Document) -> str:
    """Write a document for a notebook."""
    title = f"<b>{escape(document.title)}</b>" if document.title else ""
    return f"<div>{title}{''.join(_block(block, inline=True) for block in document.blocks)}</div>"


def _page(title: str, head: str, body: str) -> str:
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>{head}</head><body>
{body}
</body></html>
"""


def as_page(document: Document) -> str:
    """Write a document as a whole page."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    blocks = "\n".join(_block(block, inline=False) for block in document.blocks)
    return _page(
        document.title, f"<style>{style}</style>", f"<h1>{escape(document.title)}</h1>\n{blocks}"
    )


def table_as_page(table: Table) -> str:
    """Write one table as a page that pastes into a manuscript."""
    return _page(table.caption, "", _table(table, inline=True))
