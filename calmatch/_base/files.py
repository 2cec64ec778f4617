"""Writing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from calmatch._base.errors import CalmatchError
from calmatch._base.types import FilePath

_Path = TypeVar("_Path", bound=FilePath)


def write_atomically(texts: Mapping[_Path, str | bytes]) -> None:
    """Write every text beside its path first, and only then move them all into place."""
    drafts: dict[Path, Path] = {}
    path: FilePath = ""
    try:
        for path, text in texts.items():
            target = Path(path).expanduser().resolve()
            if target.exists() and not target.is_file():
                raise CalmatchError(f"Cannot write {path}: it is not a regular file. Name a file.")
            draft = target.with_name(f".{secrets.token_hex(8)}.part")
            with draft.open("xb") as file:
                drafts[target] = draft
                # Study data may be private: an earlier file's permissions carry over.
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(text.encode() if isinstance(text, str) else text)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise CalmatchError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
