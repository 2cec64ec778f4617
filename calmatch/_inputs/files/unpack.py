"""A file's content, unpacked within limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs import limits

_OPENERS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ": lzma.open}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_WORKBOOK_MEMBERS = {"xl/workbook.xml": ".xlsx", "content.xml": ".ods"}
# The limit on unpacking is checked after each piece of this size.
_PIECE = 2**24


@dataclass(frozen=True)
class Content:
    """A plain file, which is read only as needed, or bytes; and the suffix that describes it."""

    source: Path | bytes
    suffix: str = ""

    def open(self) -> BinaryIO:
        """Return a stream from the start."""
        return self.source.open("rb") if isinstance(self.source, Path) else io.BytesIO(self.source)

    def read(self, size: int = -1) -> bytes:
        """Return the first bytes, or all."""
        with self.open() as stream:
            return stream.read(size)


def _check_size(unpacked: int, packed: int) -> None:
    most = min(limits.UNPACKED_BYTES, max(limits.SMALL_BYTES, limits.PACKING_RATIO * packed))
    if unpacked > most:
        raise CalmatchError(
            f"It unpacks to over {most / 2**20:,.0f} MiB, past the limit of "
            f"{limits.UNPACKED_BYTES / 2**30:g} GiB or {limits.PACKING_RATIO} times its size. "
            "Unpack it yourself, or save fewer rows or columns."
        )


def _from_archive(content: Content, packed: int) -> Content:
    with content.open() as stream, zipfile.ZipFile(stream) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), packed)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        for member, suffix in _WORKBOOK_MEMBERS.items():
            if member in names:
                return Content(content.source, suffix)
        if len(names) != 1:
            raise CalmatchError(
                f"It is an archive of {listing(names)}. Pass one table, as .xlsx or CSV."
            )
        return Content(archive.read(names[0]), Path(names[0]).suffix.lower())


def unpacked(path: Path) -> Content:
    """Return a file's content without any compression."""
    size = path.stat().st_size
    _check_size(size, size)
    suffix = (Path(path.stem) if path.suffix.lower() in _PACKED_SUFFIXES else path).suffix.lower()
    # A pipe can be read only once.
    content = Content(path if path.is_file() else path.read_bytes(), suffix)
    for magic, opener in _OPENERS.items():
        if re.match(magic, content.read(10)):
            whole = io.BytesIO()
            with content.open() as packed, opener(packed) as stream:  # type: ignore[operator]
                while piece := stream.read(_PIECE):
                    _check_size(whole.tell() + len(piece), size)
                    whole.write(piece)
            content = Content(whole.getvalue(), suffix)
    return _from_archive(content, size) if content.read(4) == b"PK\x03\x04" else content
