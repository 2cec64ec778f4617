"""Imputations that were bound into one table without a well-known column that numbers them."""

from collections.abc import Mapping
from math import gcd

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import DataWarning, warn
from calmatch._base.types import Foreign
from calmatch._inputs.copies import FEWEST_PEOPLE, comparable, equal_cells, share_people
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.stacked import MAY_NUMBER_COPIES

_MOST_IMPUTATIONS = 100
_VALUES_LOOKED_AT = 8
# So many rows show which column varies most, and so many may share one of its values.
_ROWS_LOOKED_AT, _MOST_ALIKE = 200, 2000
# Of a very wide table, only the two ends are compared. That is where a numbering is put.
_COLUMNS_AT_AN_END = 100
_TOO_NARROW = "People may be counted several times, which makes the intervals too narrow."


def _agreement(one: pd.DataFrame, other: pd.DataFrame, *, or_all: bool = False) -> pd.Series | None:
    """Return each column's share of equal cells, if two blocks are copies but for some cells.

    With `or_all`, they may also agree in every cell.
    """
    shares = equal_cells(one, other).mean()
    is_distinctive = one.loc[:, (shares == 1).to_numpy()].duplicated().mean() < 1 / 2
    agrees = shares.min() > 1 / 4 and (or_all or shares.min() < 1)
    return shares if agrees and is_distinctive else None


def _copies_in_blocks(frame: pd.DataFrame, *, or_all: bool = False) -> int | None:
    """Count the copies, if one follows another, as after rbind()."""
    size = len(frame)
    blocks = [size // m for m in range(_MOST_IMPUTATIONS, 1, -1) if size % m == 0]
    blocks = [block for block in blocks if block >= FEWEST_PEOPLE]
    if not blocks:
        return None
    # A first look at the start of each block, which spares nearly all data the whole comparison.
    looked_at = np.add.outer([0, *blocks], np.arange(FEWEST_PEOPLE))
    numbers = frame.iloc[looked_at.ravel()].select_dtypes("number").to_numpy(float, na_value=np.nan)
    start, *later = np.split(numbers, len(looked_at))
    is_varied = np.count_nonzero(np.diff(np.sort(start, axis=0), axis=0), axis=0) > len(start) / 3
    for block, again in zip(blocks, later, strict=True):
        is_repeated = (is_varied & (again == start).all(axis=0)).any()
        if (
            is_repeated
            and _agreement(frame[:block], frame[block : 2 * block], or_all=or_all) is not None
        ):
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


def _copies_in_any_order(frame: pd.DataFrame, *, or_all: bool = False) -> int | None:
    """Count the copies, if each value of the complete columns occurs a multiple of that often."""
    counted = ((name, _counts_with_a_common_factor(column)) for name, column in frame.items())
    complete = {name: counts for name, counts in counted if counts is not None}
    finest = max(complete.values(), key=len, default=np.empty(0, dtype=np.intp))
    if len(finest) < FEWEST_PEOPLE or (copies := int(np.gcd.reduce(finest))) > _MOST_IMPUTATIONS:
        return None
    keys = [frame[name] for name, counts in complete.items() if not (counts % copies).any()]
    order = np.lexsort(keys)
    shares = _agreement(frame.iloc[order[::copies]], frame.iloc[order[1::copies]], or_all=or_all)
    # The members of a family or a ward share only a few columns.
    return copies if shares is not None and np.mean(shares == 1) >= 1 / 2 else None


def _between_twins(frame: pd.DataFrame) -> list[str]:
    """Name the columns in which each of a few rows differs from the row that is most like it."""
    sample = frame.iloc[:: max(len(frame) // _ROWS_LOOKED_AT, 1)]
    for key in sample.nunique().nlargest(3).index:
        pairs = []
        for row in np.linspace(0, len(frame) - 1, _VALUES_LOOKED_AT, dtype=int):
            is_alike = (frame[key] == frame[key].iloc[row]).to_numpy(bool, na_value=False)
            if 1 < np.count_nonzero(is_alike) <= _MOST_ALIKE:
                alike = np.setdiff1d(np.flatnonzero(is_alike), row)
                pairs.append(np.c_[np.full(len(alike), row), alike])
        if len(pairs) < _VALUES_LOOKED_AT / 2:
            continue
        rows, others = np.concatenate(pairs).T
        equal = equal_cells(frame.take(rows), frame.take(others))
        twins = equal.loc[equal.sum(axis=1).groupby(rows).idxmax()]
        if twins.to_numpy().mean() >= 1 / 2:
            return list(twins.columns[twins.mean() <= 1 / 4])
    return []


def _numbers_copies(frame: pd.DataFrame, name: str) -> bool:
    """Tell whether the people of one value of a column recur under its next."""
    codes, values = pd.factorize(frame[name], sort=frame[name].dtype.kind in "iuf")
    if not 2 <= len(values) <= _MOST_IMPUTATIONS + 1:
        return False
    rest = frame.drop(columns=[name])
    first, second = (rest[codes == code] for code in (len(values) - 2, len(values) - 1))
    if share_people(first, second):
        return True
    return len(values) in (_copies_in_blocks(rest), _copies_in_any_order(rest))


def _own_numbering(frame: pd.DataFrame, given: Mapping[str, Foreign]) -> str | None:
    """Find a column of any name that numbers copies of the same people."""
    if len(frame) < 2 * FEWEST_PEOPLE:
        return None
    names = _between_twins(frame)
    if given.get("cluster") is not None or given.get("id") is not None:
        # A person's rows are expected to recur then, numbered by the visit or the period.
        names = [name for name in names if MAY_NUMBER_COPIES(str(name))]
    if not names:
        return None
    # The arms of a paired study are alike too.
    arms = split_formula(given["formula"]).left.names() if given.get("formula") else []
    return next((n for n in names if n not in arms and _numbers_copies(frame, n)), None)


def _to_compare(frame: pd.DataFrame) -> pd.DataFrame:
    names = comparable(frame)
    if len(names) > 2 * _COLUMNS_AT_AN_END:
        names = names[:_COLUMNS_AT_AN_END] + names[-_COLUMNS_AT_AN_END:]
    return frame if len(names) == frame.shape[1] else frame[names]


def warn_if_vectors_are_stacked(frames: Mapping[str, pd.DataFrame]) -> None:
    """Warn if the rows of Match()'s Y, Tr and X recur but for some cells."""
    people = [frames[name] for name in ("Y", "Tr") if name in frames]
    frame = _to_compare(pd.concat([*people, frames["X"]], axis=1, ignore_index=True))
    copies = _copies_in_blocks(frame) or _copies_in_any_order(frame)
    if copies is None and frames["X"].shape[1] == 1 and "Y" in frames:
        # A score differs in every row between imputations, so only the outcome can tell.
        copies = _copies_in_blocks(frame.iloc[:, :-1], or_all=True)
    if copies is not None:
        warn(
            DataWarning,
            f"The same {len(frame) // copies:,} rows occur {copies} times, but for some cells. If "
            f"these are {copies} stacked imputations, each person counts that often, and the "
            "interval is far too narrow. Pass the table to matchit() or radius_match(), which "
            "pool over imputations.",
            limit=_TOO_NARROW,
        )


def warn_if_stacked(frame: pd.DataFrame, given: Mapping[str, Foreign]) -> None:
    """Warn if each row recurs but for some cells. `given` has a door's arguments."""
    if given.get("imputations") is False or frame.columns.has_duplicates:
        return
    frame = _to_compare(frame)
    if (name := _own_numbering(frame, given)) is not None:
        warn(
            DataWarning,
            f"The same people recur under the {frame[name].nunique()} values of {name!r}. If these "
            "are stacked imputations, each person counts that often, and the interval is far too "
            f"narrow: pass imputations={name!r} to pool over them. If they are a person's visits, "
            "name the person in cluster=. If they are different people, pass imputations=False.",
            limit=_TOO_NARROW,
        )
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
            limit=_TOO_NARROW,
        )
    elif given.get("cluster") is None and given.get("id") is None:
        _warn_if_repeated(frame)


def _warn_if_repeated(frame: pd.DataFrame) -> None:
    copies = _copies_in_blocks(frame, or_all=True) or _copies_in_any_order(frame, or_all=True)
    if copies is not None:
        warn(
            DataWarning,
            f"The same {len(frame) // copies:,} rows occur {copies} times, alike in every cell, as "
            "after binding or joining a table twice. Each person then counts that often, and the "
            "interval is too narrow. Drop the repeats, or pass imputations=False if they are "
            "different people.",
            limit=_TOO_NARROW,
        )
