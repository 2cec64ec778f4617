"""A file's content, unpacked within limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import Foreign
from calmatch._inputs import limits

_OPENERS: dict[bytes, Foreign] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
R_SIGNATURE = rb"RD[ABX][23]\r?\n|X\n\0\0|A\r?\n[23]\r?\n\d{6}"
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_WORKBOOK_MEMBERS = {"xl/workbook.xml": ".xlsx", "content.xml": ".ods"}
# The limit on unpacking is checked after each piece of this size.
_PIECE = 2**24


@dataclass(frozen=True)
class Content:
    """A plain file, which is read only as needed, or bytes; and the suffix that describes it."""

    source: Path | bytes
    suffix: str = ""
    # The most bytes that a reader may make of it.
    budget: int = limits.UNPACKED_BYTES
    # R's files stay packed, so that an object which is not wanted can be passed over.
    opener: Callable[[Path | BinaryIO], BinaryIO] | None = None

    def open(self) -> BinaryIO:
        """Return a stream from the start."""
        source = self.source if isinstance(self.source, Path) else io.BytesIO(self.source)
        if self.opener is not None:
            return self.opener(source)
        return source.open("rb") if isinstance(source, Path) else source

    def read(self, size: int = -1) -> bytes:
        """Return the first bytes, or all."""
        with self.open() as stream:
            return stream.read(size)


def _from_archive(content: Content) -> Content:
    with content.open() as stream, zipfile.ZipFile(stream) as archive:
        limits.check_unpacked(
            sum(member.file_size for member in archive.infolist()), content.budget
        )
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        for member, suffix in _WORKBOOK_MEMBERS.items():
            if member in names:
                return replace(content, suffix=suffix)
        if len(names) != 1:
            raise CalmatchError(
                f"It is an archive of {listing(names)}. Pass one table, as .xlsx or CSV."
            )
        return Content(archive.read(names[0]), Path(names[0]).suffix.lower(), content.budget)


def unpacked(path: Path) -> Content:
    """Return a file's content without any compression."""
    size = path.stat().st_size
    limits.check_unpacked(size, limits.UNPACKED_BYTES)
    suffix = (Path(path.stem) if path.suffix.lower() in _PACKED_SUFFIXES else path).suffix.lower()
    # A pipe can be read only once.
    source = path if path.is_file() else path.read_bytes()
    budget = limits.most_unpacked(size if isinstance(source, Path) else len(source))
    content = Content(source, suffix, budget)
    for magic, opener in _OPENERS.items():
        if re.match(magic, content.read(10)):
            packed, whole = replace(content, opener=opener), io.BytesIO()
            if re.match(R_SIGNATURE, packed.read(20)):
                return packed
            with packed.open() as stream:
                while piece := stream.read(_PIECE):
                    limits.check_unpacked(whole.tell() + len(piece), budget)
                    whole.write(piece)
            content = replace(content, source=whole.getvalue())
    return _from_archive(content) if content.read(4) == b"PK\x03\x04" else content
