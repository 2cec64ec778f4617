"""Imputations that were bound into one table without a column that numbers them."""

from collections.abc import Mapping
from math import gcd

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import DataWarning, warn
from calmatch._base.types import Foreign

_MOST_IMPUTATIONS, _FEWEST_PEOPLE = 100, 30
_VALUES_LOOKED_AT = 8
# Marks a table that was read with imputations=False, which the doors are not told.
NOT_STACKED = "calmatch_not_stacked"


def _agreement(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series | None:
    """Return each column's share of equal cells, if two blocks are copies but for some cells."""
    one, other = (block.reset_index(drop=True).astype(str) for block in (one, other))
    shares = (one == other).mean()
    is_distinctive = one.loc[:, (shares == 1).to_numpy()].duplicated().mean() < 1 / 2
    return shares if 1 / 4 < shares.min() < 1 and is_distinctive else None


def _copies_in_blocks(frame: pd.DataFrame) -> int | None:
    """Count the copies, if one follows another, as after rbind()."""
    size = len(frame)
    blocks = [size // m for m in range(_MOST_IMPUTATIONS, 1, -1) if size % m == 0]
    blocks = [block for block in blocks if block >= _FEWEST_PEOPLE]
    if not blocks:
        return None
    # A first look at the start of each block, which spares nearly all data the whole comparison.
    looked_at = np.add.outer([0, *blocks], np.arange(_FEWEST_PEOPLE))
    numbers = frame.iloc[looked_at.ravel()].select_dtypes("number").to_numpy(float, na_value=np.nan)
    start, *later = np.split(numbers, len(looked_at))
    is_varied = np.count_nonzero(np.diff(np.sort(start, axis=0), axis=0), axis=0) > len(start) / 3
    for block, again in zip(blocks, later, strict=True):
        is_repeated = (is_varied & (again == start).all(axis=0)).any()
        if is_repeated and _agreement(frame[:block], frame[block : 2 * block]) is not None:
            return size // block
    return None


def _counts_with_a_common_factor(column: pd.Series) -> Ints | None:
    """Count each number in a column, if all the counts share a factor, as in a complete one."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iuf":
        return None
    values, factor = column.to_numpy(), len(column)
    # A few values clear nearly every column without a sort.
    for value in values[:: max(len(values) // _VALUES_LOOKED_AT, 1)]:
        if (factor := gcd(factor, int(np.count_nonzero(values == value)))) == 1:
            return None
    counts = np.unique(values, return_counts=True)[1]
    return counts if np.gcd.reduce(counts) > 1 else None


def _copies_in_any_order(frame: pd.DataFrame) -> int | None:
    """Count the copies, if each value of the complete columns occurs a multiple of that often."""
    counted = ((name, _counts_with_a_common_factor(column)) for name, column in frame.items())
    complete = {name: counts for name, counts in counted if counts is not None}
    finest = max(complete.values(), key=len, default=np.empty(0, dtype=np.intp))
    if len(finest) < _FEWEST_PEOPLE or (copies := int(np.gcd.reduce(finest))) > _MOST_IMPUTATIONS:
        return None
    keys = [frame[name] for name, counts in complete.items() if not (counts % copies).any()]
    order = np.lexsort(keys)
    shares = _agreement(frame.iloc[order[::copies]], frame.iloc[order[1::copies]])
    # The members of a family or a ward share only a few columns.
    return copies if shares is not None and np.mean(shares == 1) >= 1 / 2 else None


def warn_if_stacked(frame: pd.DataFrame, given: Mapping[str, Foreign]) -> None:
    """Warn if each row recurs but for some cells. `given` has a door's arguments."""
    is_denied = given.get("imputations") is False or frame.attrs.get(NOT_STACKED)
    if is_denied or frame.columns.has_duplicates:
        return
    copies = _copies_in_blocks(frame)
    if copies is None and given.get("cluster") is None and given.get("id") is None:
        copies = _copies_in_any_order(frame)
    if copies is not None:
        warn(
            DataWarning,
            f"The same {len(frame) // copies:,} rows occur {copies} times, but for some cells. If "
            f"these are {copies} stacked imputations, each person counts that often, and the "
            "interval is far too narrow. Pass them as a list, or number them in a column and "
            "name it in imputations=. If not, pass imputations=False.",
            limit="People may be counted several times, which makes the intervals too narrow.",
        )
