"""The numbers and text of R's binary and ASCII streams, read within a budget of memory."""

import codecs
import re
import struct
from collections.abc import Callable
from functools import cache
from typing import BinaryIO, NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Ints
from calmatch._inputs import limits

MISSING_INTEGER = -(2**31)
_PIECE = 2**20
# A string is its flags, which end in its type 9, its length, and characters that are never 0.
_STRING, _HEAD = re.compile(rb"\0..\t....[^\0]*", re.DOTALL), 8
# About as many bytes as a short string takes in the stream.
_BYTES_A_STRING = 32


class Deferred(NamedTuple):
    """A vector that is built only if it is used."""

    length: int
    build: Callable[[], np.ndarray]


class Budget:
    """The bytes that one file may still take."""

    def __init__(self, most: int) -> None:
        self.most, self.spent = most, 0.0

    def allows(self, size: float) -> bool:
        """Tell whether so many more bytes fit."""
        return self.spent + size <= self.most

    def spend(self, size: float) -> None:
        """Take some bytes, or refuse the file."""
        limits.check_unpacked(self.spent + size, self.most)
        self.spent += size

    def deferred(self, length: int, size: float, build: Callable[[], np.ndarray]) -> Deferred:
        """Put off a vector of `size` bytes, which is refused on use if they do not fit."""

        def within_budget() -> np.ndarray:
            self.spend(size)
            return build()

        return Deferred(length, cache(within_budget))


class Strings(NamedTuple):
    """Some strings of a vector: their flags, and their characters with a 0 byte before each."""

    flags: Ints
    missing: Bools
    joined: bytes


class Binary:
    """R's usual format. In a `workspace`, a vector past the budget is skipped, not refused."""

    def __init__(self, file: BinaryIO, order: str, budget: Budget, workspace: bool) -> None:
        self._file, self._order, self._budget, self._workspace = file, order, budget, workspace
        self._buffer, self._at, self._skipped = b"", 0, 0
        self._unpack = struct.Struct(f"{order}i").unpack_from

    def _fill(self, size: int) -> int:
        """Buffer so many bytes if there are, and return how many are at hand."""
        if (lacking := self._at + size - len(self._buffer)) > 0:
            self._budget.spend(lacking)
            more = self._file.read(max(lacking, _PIECE))
            self._budget.spent += len(more) - lacking
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return len(self._buffer) - self._at

    def _advance(self, size: int) -> int:
        if size < 0 or self._fill(size) < size:
            raise ValueError("it ends early")
        self._at += size
        return self._at - size

    def _skip(self, size: int) -> None:
        self._skipped += size
        limits.check_unpacked(self._skipped, limits.UNPACKED_BYTES)
        size -= len(self._buffer) - self._at
        self._buffer, self._at = b"", 0
        while size > 0:
            if not (read := len(self._file.read(min(size, _PIECE)))):
                raise ValueError("it ends early")
            size -= read

    def integer(self) -> int:
        """Read one whole number."""
        start = self._advance(4)
        return self._unpack(self._buffer, start)[0]

    def characters(self, size: int) -> bytes:
        """Read the bytes of one string."""
        start = self._advance(size)
        return self._buffer[start : self._at]

    def numbers(self, code: str, count: int) -> np.ndarray | Deferred:
        """Read a vector of NumPy's type `code`."""
        stored = np.dtype(self._order + code)
        size = count * stored.itemsize
        if self._workspace and size > 2 * _PIECE and not self._budget.allows(size):
            self._skip(size)
            return self._budget.deferred(count, size, lambda: np.empty(0))
        start = self._advance(size)
        return np.frombuffer(self._buffer, stored, count, start).astype(code)

    def strings(self, most: int) -> Strings | None:
        """Read up to `most` strings at once; None if the next must be read by itself."""
        window = min(
            self._fill(min(_BYTES_A_STRING * most, _PIECE)), _BYTES_A_STRING * most, _PIECE
        )
        strings = _STRING.findall(self._buffer, self._at, self._at + window)[:most]
        if self._order != ">" or not strings:
            return None
        sizes = np.fromiter(map(len, strings), np.int64, len(strings))
        starts = np.cumsum(sizes) - sizes
        data = np.frombuffer(self._buffer, np.uint8, window, self._at)
        flags, lengths = data[starts[:, None] + np.arange(_HEAD)].view(">i4").T
        # The pattern is a guess, which each string's own type and length must confirm.
        confirmed = (flags & 0xFF == 9) & (np.maximum(lengths, 0) + _HEAD == sizes)
        if not (count := len(strings) if confirmed.all() else int(confirmed.argmin())):
            return None
        end = int(starts[count - 1] + sizes[count - 1])
        kept = np.ones(end, dtype=bool)
        kept[starts[:count, None] + np.arange(1, _HEAD)] = False
        self._at += end
        return Strings(flags[:count], lengths[:count] < 0, data[:end][kept].tobytes())


class Ascii:
    """The format of ``ascii = TRUE``, with one value to a line."""

    def __init__(self, file: BinaryIO, budget: Budget) -> None:
        self._file, self._budget = file, budget

    def _line(self) -> bytes:
        if not (line := self._file.readline(self._budget.most)):
            raise ValueError("it ends early")
        self._budget.spend(len(line))
        return line.strip()

    def integer(self) -> int:
        """Read one whole number."""
        return MISSING_INTEGER if (line := self._line()) == b"NA" else int(line)

    def characters(self, size: int) -> bytes:
        """Read the bytes of one string."""
        line = self._line().replace(b"\\?", b"?")
        return codecs.decode(line, "unicode_escape").encode("latin-1")

    def numbers(self, code: str, count: int) -> np.ndarray:
        """Read a vector of NumPy's type `code`."""
        if code == "i4":
            return np.array([self.integer() for _ in range(count)], dtype=code)
        lines = (self._line().decode().replace("NA", "nan") for _ in range(count))
        hexadecimal = code == "u1"
        return np.array([float.fromhex(t) if hexadecimal or "x" in t else float(t) for t in lines])

    def strings(self, most: int) -> None:
        """Leave each string to be read by itself."""
