"""Writing files: all of them whole, or none."""

import os
import re
import secrets
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from calmatch._base.errors import CalmatchError
from calmatch._base.types import FilePath

_Path = TypeVar("_Path", bound=FilePath)
# Only a process that was killed leaves one of these behind.
is_draft_name = re.compile(r"\.[0-9a-f]{16}\.part").fullmatch


def remove_drafts(folder: Path) -> None:
    """Remove what a killed process left in a folder, since it may hold people's rows."""
    for draft in (entry for entry in folder.glob(".*.part") if is_draft_name(entry.name)):
        with suppress(OSError):
            draft.unlink()


def _draft_beside(target: Path, cleanup: ExitStack) -> Path:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    cleanup.callback(draft.unlink, missing_ok=True)
    return draft


def _drafted(target: Path, text: str | bytes, cleanup: ExitStack) -> Path:
    draft = _draft_beside(target, cleanup)
    with draft.open("xb") as file:
        # Study data may be private: an earlier file's permissions carry over.
        if target.exists():
            shutil.copymode(target, draft)
        file.write(text.encode() if isinstance(text, str) else text)
    return draft


def _backed_up(target: Path, cleanup: ExitStack) -> Path | None:
    if not target.exists():
        return None
    backup = _draft_beside(target, cleanup)
    try:
        os.link(target, backup)
    except OSError:
        shutil.copy2(target, backup)
    return backup


def _restore(target: Path, backup: Path | None) -> None:
    if backup is None:
        target.unlink(missing_ok=True)
    else:
        shutil.move(backup, target)


def cannot_write(path: FilePath, error: OSError) -> CalmatchError:
    """Explain a failure after which every file is as it was."""
    remedy = "If it is open in another program, close it" * isinstance(error, PermissionError)
    return CalmatchError(
        f"Cannot write {path}: {error.strerror or error}. No file was changed. "
        + (f"{remedy}; or choose another path." if remedy else "Choose another path.")
    )


def write_atomically(texts: Mapping[_Path, str | bytes | None]) -> None:
    """Write each text, and remove the files whose text is None. A failure undoes it all.

    Every text is first written beside its path, and only then are they moved into place.
    """
    drafts: dict[Path, Path | None] = {}
    path: FilePath = ""
    try:
        with ExitStack() as cleanup, ExitStack() as undo:
            for path, text in texts.items():
                target = Path(path).expanduser().resolve()
                if target.exists() and not target.is_file():
                    raise CalmatchError(
                        f"Cannot write {path}: it is not a regular file. Name a file."
                    )
                drafts[target] = None if text is None else _drafted(target, text, cleanup)
            for path, draft in drafts.items():
                backup = _backed_up(path, cleanup)
                if draft is None:
                    path.unlink(missing_ok=True)
                else:
                    os.replace(draft, path)
                undo.callback(_restore, path, backup)
            undo.pop_all()
    except OSError as error:
        raise cannot_write(path, error) from error
