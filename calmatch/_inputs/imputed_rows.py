"""Which cells of a completed data set were imputed, where the incomplete original is known."""

from collections.abc import Hashable, Mapping
from typing import Self

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._inputs.column_types import IMPUTED_ROWS


class _Labels(tuple[Hashable, ...]):
    """Row labels that are never copied, as pandas would copy them at each step."""

    __slots__ = ()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[type[tuple[Hashable, ...]], tuple[list[Hashable]]]:
        # A stored table must open without calmatch.
        return tuple, (list(self),)


def gaps_of(original: pd.DataFrame) -> dict[str, Bools]:
    """Flag the missing cells of each column that has any."""
    return {str(name): cells.isna().to_numpy() for name, cells in original.items() if cells.hasnans}


def with_imputed_rows(completed: pd.DataFrame, gaps: Mapping[str, Bools]) -> pd.DataFrame:
    """Note in a frame of our own which of the original's gaps it has filled."""
    filled = {
        name: np.flatnonzero(rows & completed[name].notna().to_numpy())
        for name, rows in gaps.items()
        if name in completed.columns
    }
    labels = {k: _Labels(completed.index[rows].tolist()) for k, rows in filled.items() if len(rows)}
    completed.attrs = {**completed.attrs, IMPUTED_ROWS: labels}
    return completed
