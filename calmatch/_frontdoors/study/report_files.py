"""The files of a study's folder."""

import io
import zipfile
from collections import Counter

from calmatch._base.progress import track
from calmatch._presentation.documents import Document, Figure
from calmatch._presentation.html_writer import as_page
from calmatch._presentation.save import table_as_csv
from calmatch._presentation.tables import Table
from calmatch._presentation.word_writer import as_word

_FIGURE_FORMATS = ("pdf", "png")
_DOTS_PER_INCH = 300


def _without_dates(archive: bytes) -> bytes:
    """Take the time of writing out of a Word file, so that a rerun gives the same bytes."""
    undated = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()


def report_files(document: Document) -> dict[str, str | bytes]:
    """Return the report in both formats, and each table and figure by itself."""
    files: dict[str, str | bytes] = {
        "report.html": as_page(document),
        "report.docx": _without_dates(as_word(document)),
    }
    uses: Counter[str] = Counter()
    for block in track(document.blocks, "writing", len(document.blocks)):
        if isinstance(block, Table | Figure) and block.name:
            stem = f"{'tables' if isinstance(block, Table) else 'figures'}/{block.name}"
            uses[stem] += 1
            stem += f"_{uses[stem]}" * (uses[stem] > 1)
            if isinstance(block, Table):
                files[f"{stem}.csv"] = table_as_csv(block)
            else:
                files |= {
                    f"{stem}.{kind}": block.image(kind, _DOTS_PER_INCH) for kind in _FIGURE_FORMATS
                }
    return files
