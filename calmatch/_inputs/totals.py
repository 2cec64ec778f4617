"""The row of totals that a spreadsheet often has below its people."""

import re

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs.column_types import holds_numbers, to_floats

NAMES_A_TOTAL = re.compile(
    r"\s*((grand |column )?totals?|totaa?l[et]?|sum(me)?|gesamt|mean|average)\s*:?\s*",
    re.IGNORECASE,
).fullmatch
# Among fewer rows, the last can be the sum of the others by chance.
_FEWEST_ROWS = 20
_FIRST_LOOK = 100
# Tables wider than this are judged by their first columns.
_MOST_COLUMNS = 200


def _ends_in_its_sum(column: pd.Series) -> bool:
    if not holds_numbers(column):
        return False
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        # Slicing an array is many times as fast as slicing a Series.
        cells = column.to_numpy()
        last, first = float(cells[-1]), cells[:-1][:_FIRST_LOOK].astype(float)
    else:
        last, first = to_floats(column.iloc[-1:])[0], to_floats(column.iloc[:-1][:_FIRST_LOOK])
    # An infinite last cell means "never", and is no total.
    if not np.fmax.reduce(np.abs(first), initial=0) < abs(last) < np.inf:
        return False
    above = to_floats(column)[:-1]
    with np.errstate(all="ignore"):
        adds_up = np.isclose(np.nansum(above), last, rtol=1e-6, atol=0)
    return bool(adds_up and np.count_nonzero(np.nan_to_num(above)) > 2)


def summed_columns(frame: pd.DataFrame) -> list[str]:
    """Name the columns whose last cell is the sum of the others, if that row is one of totals."""
    if len(frame) < _FEWEST_ROWS:
        return []
    frame = frame.iloc[:, :_MOST_COLUMNS]
    summed = [str(name) for name, column in frame.items() if _ends_in_its_sum(column)]
    is_bare = len(summed) == 1 and frame.iloc[-1].isna().mean() >= 1 / 2
    return summed if len(summed) > 1 or is_bare else []


def refuse_totals(frame: pd.DataFrame) -> None:
    """Refuse a table whose last row is no person."""
    if summed := summed_columns(frame):
        raise CalmatchError(
            f"The last row (row {frame.index[-1]}) holds the totals of {listing(summed)}, and is "
            "no person. Remove it, as with data.iloc[:-1]."
        )
