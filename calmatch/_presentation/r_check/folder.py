"""Writing the two files: never over someone's work, and never where counts are hidden."""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.files import cannot_write, remove_drafts, write_atomically
from calmatch._base.types import FilePath
from calmatch._presentation.r_check.file_texts import ROWS, SCRIPT, is_as_written, md5_of


def _hides_counts(folder: Path) -> bool:
    try:
        record = json.loads((folder / "record.json").read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return False
    return isinstance(record, dict) and bool(record.get("min_count"))


def _not_ours(folder: Path) -> list[Path]:
    """List the files in the way that an earlier export did not leave as they are now."""
    rows, script = folder / ROWS, folder / SCRIPT
    text = script.read_bytes().decode(errors="replace") if script.is_file() else ""
    are_ours = {
        script: is_as_written(text),
        rows: rows.is_file() and md5_of(rows.read_bytes()) in text,
    }
    return [
        path
        for path, is_ours in are_ours.items()
        if path.is_symlink() or (path.exists() and not is_ours)
    ]


def shared_folder_around(path: Path) -> Path | None:
    """Return the folder made with `min_count` in which a path lies, if there is one."""
    return next(filter(_hides_counts, path.expanduser().resolve().parents), None)


def refuse_shared_folder(path: Path) -> None:
    """Refuse to put people's rows at a path within a folder that is meant to be shared."""
    if (place := shared_folder_around(path)) is not None:
        raise CalmatchError(
            f"{place} was written with min_count, so that it can be shared, and {ROWS} would "
            "put personal data in it. Choose a folder outside it."
        )


def write_check(texts: Mapping[str, str], into: FilePath) -> Path:
    """Write the files into a folder, which is made if need be."""
    folder = Path(into).expanduser()
    refuse_shared_folder(folder.resolve() / ROWS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if in_the_way := _not_ours(folder):
            places = (folder / f"earlier_{number}" for number in itertools.count(1))
            aside = next(place for place in places if not os.path.lexists(place))
            aside.mkdir()
            names = [path.rename(aside / path.name).name for path in in_the_way]
            warn(
                DataWarning,
                f"Moved {listing(names)} to {aside}, since no export left that as it is now.",
            )
    except OSError as error:
        raise cannot_write(folder, error) from error
    write_atomically({folder / name: text for name, text in texts.items()})
    remove_drafts(folder)
    return folder
