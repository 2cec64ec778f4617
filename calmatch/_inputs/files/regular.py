"""A quick test that delimited text is a plain rectangle, which pandas can be left to read.

pandas pads a short row and cuts a long one in silence, so it is never given either.
"""

from typing import BinaryIO

import numpy as np

from calmatch._base.arrays import expand_ranges

# A piece of this size, with its masks, stays in cache.
_PIECE = 2**19
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'


def _quotes_are_plain(data: np.ndarray, quotes: np.ndarray, ends: np.ndarray, mark: int) -> bool:
    """Tell whether every quote opens or closes a cell, or is doubled, within one line."""
    if (quotes.searchsorted(ends) % 2).any():
        return False
    # A piece ends in a newline, which stands in for what precedes its first byte.
    neighbours = np.r_[data[quotes[::2] - 1], data[quotes[1::2] + 1]]
    return bool(np.isin(neighbours, (mark, _QUOTE, _NEWLINE, _RETURN)).all())


def _rows_in(piece: bytes, mark: int, width: int) -> int | None:
    data = np.frombuffer(piece, dtype=np.uint8)
    ends, is_mark = np.flatnonzero(data == _NEWLINE), data == mark
    has_return = data[ends - 1] == _RETURN
    if _RETURN in piece and np.count_nonzero(data == _RETURN) != has_return.sum():
        return None
    if _QUOTE in piece:
        quotes = np.flatnonzero(data == _QUOTE)
        if not _quotes_are_plain(data, quotes, ends, mark):
            return None
        is_mark[expand_ranges(quotes[::2], quotes[1::2])] = False
    if mark == ord(" "):
        marks = np.flatnonzero(is_mark)
        if np.isin(np.r_[data[marks - 1], data[marks + 1]], (mark, _NEWLINE, _RETURN)).any():
            return None
    starts = np.r_[0, ends[:-1] + 1]
    lengths = ends - starts - has_return
    # Summing in single bytes is several times faster. It wraps at 256, which the total reveals.
    small = np.uint8 if width <= 256 else np.int64
    counts = np.add.reduceat(is_mark.view(np.uint8), starts, dtype=small)
    # A row of delimiters alone is empty, and pandas would keep it.
    full = (counts == width - 1) & (lengths > counts)
    regular = (full | (lengths == 0)).all() and np.count_nonzero(is_mark) == full.sum() * (
        width - 1
    )
    return int(full.sum()) if regular else None


def regular_rows(stream: BinaryIO, delimiter: str, width: int) -> int | None:
    """Count the remaining rows if each is one line of `width` cells; otherwise return None."""
    if not delimiter.isascii():
        return None
    rows = 0
    while piece := stream.read(_PIECE) + stream.readline():
        in_piece = _rows_in(
            piece if piece.endswith(b"\n") else piece + b"\n", ord(delimiter), width
        )
        if in_piece is None:
            return None
        rows += in_piece
    return rows
