"""A file's bytes, unpacked within limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path
from typing import Any

from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs import limits

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_CHUNK = 2**24


def _check_size(unpacked: int, packed: int) -> None:
    most = min(limits.UNPACKED_BYTES, max(limits.SMALL_BYTES, limits.PACKING_RATIO * packed))
    if unpacked > most:
        raise CalmatchError(
            f"It unpacks to over {most / 2**20:,.0f} MiB, past the limit of "
            f"{limits.UNPACKED_BYTES / 2**30:g} GiB or {limits.PACKING_RATIO} times its size. "
            "Unpack it yourself, or save fewer rows or columns."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    if (
        rows > limits.FILE_ROWS
        or columns > limits.FILE_COLUMNS
        or 8 * rows * columns > limits.UNPACKED_BYTES
    ):
        raise CalmatchError(
            f"It has {rows:,} rows or more, of {columns:,} columns. The limits are "
            f"{limits.FILE_ROWS:,} rows, {limits.FILE_COLUMNS:,} columns and "
            f"{limits.UNPACKED_BYTES // 8:,} cells. Save a part of it."
        )


def unpacked_bytes(path: Path) -> tuple[bytes, str]:
    """Return a file's content without any compression, and the suffix that then describes it."""
    _check_size(path.stat().st_size, path.stat().st_size)
    data = path.read_bytes()
    suffix = (Path(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else path).suffix.lower()
    for magic, opener in _OPENERS.items():
        if data.startswith(magic):
            whole = io.BytesIO()
            with opener(io.BytesIO(data)) as stream:
                while chunk := stream.read(_CHUNK):
                    _check_size(whole.tell() + len(chunk), len(data))
                    whole.write(chunk)
            data = whole.getvalue()
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), len(data))
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if "xl/workbook.xml" in names:
                return data, ".xlsx"
            if len(names) != 1:
                raise CalmatchError(
                    f"It is an archive of {listing(names)}. Pass one table, as .xlsx or CSV."
                )
            return archive.read(names[0]), Path(names[0]).suffix.lower()
    return data, suffix
