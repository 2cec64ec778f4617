"""A study's folder of output: written whole or not at all, and never over a file of the user's."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from calmatch._base.errors import CalmatchError
from calmatch._base.files import write_atomically
from calmatch._base.progress import track
from calmatch._presentation.documents import Document, Figure
from calmatch._presentation.html_writer import as_page
from calmatch._presentation.save import table_as_csv
from calmatch._presentation.tables import Table
from calmatch._presentation.word_writer import as_word

RECORD = "record.json"
_FIGURE_FORMATS = ("pdf", "png")
_DOTS_PER_INCH = 300


def digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def earlier_files(folder: Path) -> list[Path]:
    """Return what an earlier run wrote into a folder. Refuse one that holds only other things."""
    try:
        names = json.loads((folder / RECORD).read_text(encoding="utf-8"))["files"]
        return [
            folder / RECORD,
            *(
                folder / name
                for name in names
                if ".." not in Path(name).parts and not Path(name).is_absolute()
            ),
        ]
    except (OSError, ValueError, KeyError, TypeError):
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise CalmatchError(
                f"{folder} exists, and is not the output of an earlier run. Choose another with "
                "--into."
            ) from None
        return []


def files_of(document: Document) -> dict[str, str | bytes]:
    """Return the report in both formats, and each table and figure by itself."""
    files: dict[str, str | bytes] = {
        "report.html": as_page(document),
        "report.docx": as_word(document),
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


def write_folder(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write the files, and then remove those of the earlier run that are no longer made."""
    earlier, paths = (
        earlier_files(folder),
        {folder / name: content for name, content in files.items()},
    )
    for path in paths:
        if path.exists() and path not in earlier:
            raise CalmatchError(
                f"{path} is not from an earlier run. Move it, or choose another folder."
            )
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(paths)
    for path in set(earlier) - set(paths):
        path.unlink(missing_ok=True)
