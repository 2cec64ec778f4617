"""Multiply imputed data: a list of frames, R's mids object, or a file that holds either."""

import os
from collections.abc import Mapping

import pandas as pd

from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import Foreign
from calmatch._inputs.columns import as_frame
from calmatch._inputs.files.read import read_imputations
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.foreign import r_classes, r_function


def _is_table(value: object) -> bool:
    return (
        isinstance(value, Mapping) or hasattr(value, "columns") or "data.frame" in r_classes(value)
    )


def imputations_in(data: Foreign) -> list[pd.DataFrame] | None:
    """Return the completed data sets; None if `data` is a single table."""
    if isinstance(data, str | os.PathLike):
        if (found := read_imputations(data, Settings())) is None:
            raise CalmatchError(
                f"{data} holds no imputations. For a single table, pass read_table(path)."
            )
        data = found
    if "mids" in r_classes(data):
        data = r_function("mice", "complete")(data, "all")
    if "mild" in r_classes(data):
        data = list(data)
    if not (isinstance(data, list | tuple) and data and all(map(_is_table, data))):
        return None
    frames = [as_frame(own, "data") for own in data]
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
    return frames
