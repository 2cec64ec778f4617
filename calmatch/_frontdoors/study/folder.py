"""A study's folder of output: written whole or not at all, and with no loss of anyone's work.

The folder's record holds the SHA-256 of each file that a run wrote. The next run of the same study
replaces only the files that still have it. Whatever else is in its way is moved aside.
"""

import hashlib
import itertools
import json
import os
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.files import cannot_write, is_draft_name, remove_drafts, write_atomically
from calmatch._base.types import Foreign

RECORD = "record.json"
CHECK, _KEPT = "check", "earlier"
_OUR_FOLDERS = ("tables", "figures", CHECK)
_OUR_NAMES = (RECORD, "report.html", "report.docx", "checks.html", *_OUR_FOLDERS, _KEPT)
# What Windows leaves in folders. Other systems hide theirs behind a dot.
_LITTER = ("thumbs.db", "desktop.ini")
# These can hold nothing of a study.
_HARMLESS = ("desktop.ini", ".ds_store", ".gitkeep", ".gitignore")


class _EarlierRun(NamedTuple):
    """The files that a run wrote, with their hashes; None where it recorded none."""

    hashes: dict[str, str | None]
    is_of_another_study: bool


def digest(path: Path) -> str:
    """Return the SHA-256 of a file, or of the names and hashes of a folder's files."""
    if path.is_dir():
        parts = sorted(part for part in path.rglob("*") if part.is_file())
        return _hash("".join(f"{digest(p)}  {p.relative_to(path).as_posix()}\n" for p in parts))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def _study_key(study: Path, folder: Path) -> str:
    """Identify a study file by the way to it, which survives moving both and names no folder."""
    try:
        way = os.path.relpath(study.resolve(), folder.resolve())
    except ValueError:
        # Windows has no way from one drive to another.
        way = str(study.resolve())
    return _hash(Path(way).as_posix())[:16]


def _sealed(record: Mapping[str, Foreign]) -> str:
    """Write a record with the hash of the rest of it, so that an edit of the record shows too."""
    rest = {key: value for key, value in record.items() if key != "seal"}
    return json.dumps(rest | {"seal": _hash(json.dumps(rest))}, indent=2, ensure_ascii=False) + "\n"


def _earlier_run(folder: Path, study: Path) -> _EarlierRun | None:
    """Read the folder's record; None if it has none that calmatch wrote."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8-sig"))
        if "calmatch" not in record["versions"]:
            return None
        inside = [n for n in record["files"] if ".." not in Path(n).parts and not Path(n).anchor]
        hashes = {name: record.get("written", {}).get(name) for name in inside}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    if record.get("study") != _study_key(study, folder):
        return _EarlierRun(dict.fromkeys([*hashes, RECORD]), "study" in record)
    return _EarlierRun(hashes | {RECORD: _hash(_sealed(record))}, False)


def check_folder(folder: Path, study: Path) -> None:
    """Refuse, before any work, a folder that is plainly meant for something else."""
    if not folder.exists() or _earlier_run(folder, study):
        return
    if not folder.is_dir() or any(
        not entry.name.startswith((".", "~$")) and entry.name.lower() not in _OUR_NAMES + _LITTER
        for entry in folder.iterdir()
    ):
        raise CalmatchError(
            f"{folder} exists, and is not the output of an earlier run. Choose another with "
            "output in the study file, or with --into."
        )


def _not_ours(folder: Path, name: str, hashes: Collection[str | None]) -> Path | None:
    """Return what must make way for a file, unless it has one of these hashes."""
    path = folder / name
    for parent in (folder / part for part in reversed(Path(name).parents[:-1])):
        if parent.is_symlink() or parent.is_file():
            return parent
    if path.is_symlink() or (path.exists() and not (path.is_file() and digest(path) in hashes)):
        return path
    return None


def _held(folder: Path, place: Path) -> list[str]:
    """Name every file and link at or under a place, hidden ones too. No link is followed."""
    if place.is_dir() and (place == folder or not place.is_symlink()):
        return [name for entry in sorted(place.iterdir()) for name in _held(folder, entry)]
    is_held = os.path.lexists(place) and place.name.lower() not in _HARMLESS
    return [place.relative_to(folder).as_posix()] * is_held


def _left_over(folder: Path, inputs: Collection[Path]) -> list[str]:
    """Name what lies among the tables, figures and exports, and so may come from any older run."""
    sources = {source.resolve() for source in inputs}
    return [
        name
        for ours in _OUR_FOLDERS
        for name in _held(folder, folder / ours)
        if not is_draft_name(Path(name).name) and (folder / name).resolve() not in sources
    ]


def _place_to_keep(folder: Path, *, outside: bool) -> Path:
    """Return a new folder for what is moved aside."""
    whole = folder.resolve()
    parent = whole.with_name(f"{whole.name}_{_KEPT}") if outside else folder / _KEPT
    return next(place for k in itertools.count(1) if not os.path.lexists(place := parent / str(k)))


def _make_folder(path: Path, undo: ExitStack) -> None:
    def remove(made: Path) -> None:
        with suppress(OSError):
            made.rmdir()

    for missing in (part for part in (*reversed(path.parents), path) if not part.exists()):
        missing.mkdir()
        undo.callback(remove, missing)


def _refuse_to_move(moved: Collection[Path], inputs: Collection[Path]) -> None:
    for path, source in itertools.product(moved, inputs):
        if not path.is_symlink() and source.resolve().is_relative_to(path.resolve()):
            raise CalmatchError(
                f"The study reads {source}, which its output would displace. Move that file, or "
                "choose another folder."
            )


def write_folder(
    folder: Path,
    files: Mapping[str, str | bytes],
    record: Mapping[str, Foreign],
    inputs: list[Path],
    *,
    withholds: bool,
) -> None:
    """Write a run's files and its record, in place of the earlier run's.

    The first of the `inputs` is the study file. If this run `withholds` counts or outcomes, older
    files might show them, and so are kept outside the folder.
    """
    written = {name: _hash(files[name]) for name in sorted(files)}
    identity = {"files": list(written), "written": written, "study": _study_key(inputs[0], folder)}
    files = {**files, RECORD: _sealed({**record, **identity})}
    earlier = _earlier_run(folder, inputs[0]) or _EarlierRun({}, False)
    try:
        # Without its record, nothing tells an older run's tables from the author's own files.
        unaccounted = _left_over(folder, inputs) if withholds or not earlier.hashes else []
        obstacles = {
            name: _not_ours(folder, name, {earlier.hashes.get(name), _hash(files.get(name, ""))})
            for name in (*files, *earlier.hashes, *unaccounted)
        }
        moved = list(dict.fromkeys(filter(None, obstacles.values())))
        moved += [folder / _KEPT] * (withholds and (folder / _KEPT).exists())
        _refuse_to_move([*moved, *(folder / name for name in obstacles)], inputs)
        stale = [name for name, obstacle in obstacles.items() if name not in files and not obstacle]
        place = _place_to_keep(folder, outside=withholds)
        with ExitStack() as undo:
            for path in moved:
                kept = place / path.relative_to(folder)
                _make_folder(kept.parent, undo)
                path.rename(kept)
                undo.callback(kept.rename, path)
            for name in files:
                _make_folder((folder / name).parent, undo)
            changes = dict.fromkeys(stale) | files
            write_atomically({folder / name: content for name, content in changes.items()})
            undo.pop_all()
    except OSError as error:
        raise cannot_write(error.filename or folder, error) from error
    moved_names = [path.relative_to(folder).as_posix() for path in moved]
    _sweep(folder, [*stale, *moved_names])
    if moved:
        _say_moved(moved_names, place, earlier)
    if withholds:
        _warn_of_others(folder, files)


def _sweep(folder: Path, removed: Collection[str]) -> None:
    """Remove the drafts of a run that was killed, and the folders that this one emptied."""
    remove_drafts(folder)
    for ours in (folder / name for name in _OUR_FOLDERS):
        if not ours.is_symlink():
            remove_drafts(ours)
    emptied = {parent for name in removed for parent in Path(name).parents[:-1]}
    for parent in sorted({Path(CHECK), *emptied}, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()


def _warn_of_others(folder: Path, files: Collection[str]) -> None:
    """Name what else would be shared with a folder that holds something back."""
    try:
        others = [name for name in _held(folder, folder) if name not in files]
    except OSError as error:
        others = [str(error.filename)]
    if others:
        warn(
            DataWarning,
            f"{folder} also holds {listing(others, 4)}, which this run did not write, and which "
            "may show what it holds back. Look at that before you share the folder.",
        )


def _say_moved(names: list[str], place: Path, earlier: _EarlierRun) -> None:
    if earlier.is_of_another_study:
        why = "they came from another study file. Give each study its own output folder"
    elif not earlier.hashes:
        why = f"the folder had no {RECORD} to say where they came from"
    elif not any(earlier.hashes.values()):
        why = "an older calmatch wrote them, and kept no record by which to tell your edits"
    else:
        why = "they were changed since the last run, or are not from this study's last run"
    warn(DataWarning, f"Moved {listing(names, 4)} to {place}, because {why}.")
