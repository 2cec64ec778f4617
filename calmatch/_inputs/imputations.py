"""Multiply imputed data: a list of frames, a stack of them, R's mids object, or an R file."""

import os
from collections.abc import Mapping

import pandas as pd

from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import Foreign
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.files.read import read_imputations
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.foreign import r_classes, r_function
from calmatch._inputs.imputed_rows import gaps_of, with_imputed_rows
from calmatch._inputs.stacked import is_bookkeeping, unstacked


def _is_table(value: object) -> bool:
    is_frame = hasattr(type(value), "columns") or "data.frame" in r_classes(value)
    return is_frame or isinstance(value, Mapping)


def _may_be_stacked(table: Foreign) -> bool:
    """Look at the names alone, since converting another library's frame takes time."""
    if hasattr(type(table), "collect_schema"):
        names = table.collect_schema().names()
    elif isinstance(table, Mapping | pd.DataFrame):
        names = table.keys()
    else:
        names = as_frame(table, "data").columns
    return any(map(is_bookkeeping, names))


def imputations_in(data: Foreign, column: str | bool | None = None) -> list[pd.DataFrame] | None:
    """Return the completed data sets; None if `data` is a single table.

    `column` is a door's `imputations`, which numbers those of a stacked table.
    """
    if _is_table(data):
        # Other tables are not converted just to look for a stack without numbers.
        is_plain = column is None and not (isinstance(data, pd.DataFrame) or _may_be_stacked(data))
        return None if is_plain else unstacked(as_frame(data, "data"), column)
    if isinstance(column, str):
        raise CalmatchError(
            "imputations= names a column of one stacked table, and data is no table. For a list "
            "of frames, leave it out; for a file, pass read_table(path)."
        )
    if isinstance(data, str | os.PathLike):
        if (stored := read_imputations(data, Settings())) is None:
            raise CalmatchError(
                f"{data} holds no imputations. For a single table, pass read_table(path)."
            )
        data = stored
    gaps = None
    if "mids" in r_classes(data):
        gaps = gaps_of(as_frame(r_function("mice", "complete")(data, 0), "data"))
        data = r_function("mice", "complete")(data, "all")
    if "mild" in r_classes(data):
        data = list(data)
    if not (isinstance(data, list | tuple) and data and all(map(_is_table, data))):
        return None
    frames = [as_frame(table, "data") for table in data]
    if len(frames) < 2:
        raise CalmatchError("Imputed data need two or more frames. Pass a single one by itself.")
    for number, frame in enumerate(frames[1:], 2):
        if len(frame) != len(frames[0]):
            raise CalmatchError(
                f"Imputation {number} has {len(frame):,} rows, and the first {len(frames[0]):,}. "
                "Pass completed copies of one data set."
            )
        if odd := set(frame.columns) ^ set(frames[0].columns):
            raise CalmatchError(
                f"Imputation {number} and the first differ in the columns "
                f"{listing(sorted(map(str, odd)))}. Pass completed copies of one data set."
            )
    return frames if gaps is None else [with_imputed_rows(frame, gaps) for frame in frames]
