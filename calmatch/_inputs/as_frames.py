"""Vectors, matrices and tables from any library become frames, on one index."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api import types

from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import Foreign
from calmatch._inputs.column_types import distinct_names
from calmatch._inputs.foreign import native


def as_frame(value: Foreign, name: str) -> pd.DataFrame:
    """View a vector, matrix, mapping or frame as a frame, without copying."""
    value = native(value)
    if isinstance(value, pd.DataFrame):
        frame = value
    elif isinstance(value, pd.Series):
        frame = pd.DataFrame({name if value.name is None else value.name: value}, copy=False)
        frame.attrs = value.attrs
    elif isinstance(value, Mapping):
        parts = {key: as_frame(part, str(key)) for key, part in value.items()}
        index = shared_index(value, parts)
        columns = {
            key if part.shape[1] == 1 else f"{key}.{inner}": column.array
            for key, part in parts.items()
            for inner, column in part.items()
        }
        frame = pd.DataFrame(columns, index)
    else:
        frame = _frame_from_array(value, name)
    if frame.columns.has_duplicates and name == "data":
        # Only the columns that an analysis names need names of their own.
        frame = frame.set_axis(distinct_names(list(frame.columns)), axis=1)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise CalmatchError(
            f"{name} has more than one column named {listing(repeated)}. Rename or drop the copies."
        )
    return frame


def _frame_from_array(value: Foreign, name: str) -> pd.DataFrame:
    if isinstance(value, range):
        value = np.asarray(value)
    if not types.is_list_like(value) or not hasattr(value, "__getitem__"):
        raise CalmatchError(
            f"{name} must be a list, array, Series or data frame, not {type(value).__name__}."
        )
    try:
        shape = np.shape(value)
    except ValueError:
        # Rows of unequal length make a column of lists, which is refused only if it is used.
        return pd.Series(list(value), dtype=object, name=name).to_frame()
    if len(shape) > 2:
        raise CalmatchError(f"{name} has {len(shape)} dimensions. Pass a vector or a matrix.")
    frame = pd.DataFrame(list(value) if isinstance(value, tuple) else value, copy=False)
    width = frame.shape[1]
    frame.columns = pd.Index([name] if width == 1 else [f"{name}{k}" for k in range(width)])
    return frame


def shared_index(given: Mapping[str, object], frames: Mapping[str, pd.DataFrame]) -> pd.Index:
    """Return the index common to some arguments, refusing unequal lengths or indexes."""
    lengths = {name: len(frame) for name, frame in frames.items()}
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{name} has {rows:,}" for name, rows in lengths.items())
        raise CalmatchError(f"The lengths differ: {counts} rows. Pass the same rows to each.")
    rows = next(iter(lengths.values()), 0)
    if rows == 0:
        raise CalmatchError("The data have no rows. Check the filter that produced them.")
    indexed = [name for name in frames if isinstance(given[name], pd.Series | pd.DataFrame)]
    for name in indexed[1:]:
        first, other = frames[indexed[0]].index, frames[name].index
        if not first.equals(other):
            differ = sum(a != b for a, b in zip(first, other, strict=True))
            raise CalmatchError(
                f"The indexes of {indexed[0]} and {name} disagree in {differ:,} of {rows:,} rows. "
                "Align them with .loc, or pass .to_numpy() to pair rows by position."
            )
    return frames[indexed[0]].index if indexed else pd.RangeIndex(rows)


def aligned_frames(**given: object) -> dict[str, pd.DataFrame]:
    """Return the arguments that are not None as frames on one index."""
    frames = {name: as_frame(v, name) for name, v in given.items() if native(v) is not None}
    index = shared_index(given, frames)
    for name, frame in frames.items():
        frames[name] = frame.copy(deep=False)
        frames[name].index = index
    return frames
