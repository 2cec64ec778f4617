"""pandas parses a plain rectangle of text. Only what it leaves as text is looked at again."""

import io
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from calmatch._base.pandas_versions import EXACT_FLOATS
from calmatch._inputs.files import cells
from calmatch._inputs.files.labelled import LARGEST_EXACT_INTEGER, without_missing_codes
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.files.spellings import mixes_zeros, warn_of_merged_codes
from calmatch._inputs.files.unpack import Content

ROW_NAMES = "\0row names"
# A cell like this has no space to trim, and no character with two spellings.
_TIDY = "[!-~]+"
# In a larger table, numbers are read again as text only if its first rows give cause.
_CELLS_READ_TWICE = 50_000


@dataclass(frozen=True, kw_only=True)
class Rectangle:
    """UTF-8 rows of equal width, below `skipped` lines. `lines` lists their line numbers."""

    content: Content
    skipped: int
    separator: str
    names: list[str]
    lines: Callable[[], Sequence[int]]

    def read(self, columns: list[str], **options: object) -> pd.DataFrame:
        """Parse some columns. Given a path and all of them, recent pandas uses every core."""
        source = self.content.source
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(  # type: ignore[call-overload]
                source if isinstance(source, Path) else io.BytesIO(source),
                sep=self.separator,
                skiprows=self.skipped,
                names=self.names,
                usecols=None if columns == self.names else columns,
                index_col=False,
                compression=None,
                keep_default_na=False,
                **options,
            )


def _are_numbers(column: pd.Series, notation: cells.Notation) -> bool:
    """Tell whether pandas surely read a column right, with no identifier too long for a double."""
    if column.dtype.kind != "f":
        return column.dtype.kind in "iu"
    values = column.to_numpy()
    too_long = max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= LARGEST_EXACT_INTEGER
    return notation.is_sure(str(column.name)) and not too_long


def typed_frame(
    rectangle: Rectangle, sample: list[list[str]], settings: Settings, delimiter: str
) -> pd.DataFrame:
    """Settle the notation on a sample of rows, and read. `delimiter` is the file's own."""
    names = rectangle.names
    settings.require_text_columns(names)
    wanted = settings.to_read(names) or names
    first = dict(zip(names, itertools.zip_longest(*sample, fillvalue=""), strict=False))
    notation = cells.Notation({name: first.get(name, ()) for name in names}, settings, delimiter)
    plain = {name for name in wanted if notation.is_plain(name)}
    special = {name for name in plain if notation.has_special_codes(name)}
    missing = {
        name: [
            *cells.MISSING,
            *settings.codes_for(name),
            *(cells.MISSING_NUMBERS if name in special else ()),
        ]
        for name in wanted
    }
    frame = rectangle.read(
        wanted,
        decimal=notation.mark,
        na_values=missing
        if special or isinstance(settings.na_values, Mapping)
        else missing[wanted[0]],
        **EXACT_FLOATS,
    )
    columns, texts, unread = {}, {}, []
    for name, column in ((name, frame[name]) for name in wanted):
        is_text = pd.api.types.infer_dtype(column) == "string" and name not in special
        if name in plain and _are_numbers(column, notation):
            columns[name] = without_missing_codes(column, {}, settings)
        elif not is_text or name in settings.text_columns:
            unread.append(name)
        elif notation.is_identifier(name) and column.str.fullmatch(_TIDY, na=True).all():
            columns[name] = column
        else:
            texts[name] = column
    if unread:
        raw = rectangle.read(unread, dtype=object, na_filter=False)
        texts |= {name: raw[name] for name in unread}
    is_small = frame.size <= _CELLS_READ_TWICE
    del frame
    columns |= cells.Interpreter(settings, notation, rectangle.lines, ROW_NAMES).convert(texts)
    numbers = [n for n in wanted if columns[n].dtype.kind in "iuf" and settings.matters(n)]
    doubtful = [n for n in numbers if is_small or mixes_zeros(first.get(n, ()), notation.mark)]
    if doubtful:
        warn_of_merged_codes(rectangle.read(doubtful, dtype=object, na_filter=False), notation.mark)
    return pd.DataFrame({name: columns[name] for name in wanted}, copy=False)
