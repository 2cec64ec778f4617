"""Further columns must come in the rows that were matched. An index cannot always tell."""

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.types import TableLike
from calmatch._inputs.as_frames import aligned_frames
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import has_numeric_values
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.formula.values import texts
from calmatch._inputs.roles import is_monotone_in, same_values

# A column with so many values is no reordering of another by chance.
_MANY_VALUES = 3


def _keys(column: pd.Series) -> np.ndarray:
    return to_floats(column) if has_numeric_values(column) else texts(column).astype(str)


def _is_reordering(matched: pd.Series, given: pd.Series) -> bool:
    if Kind.ODD in (kind_of(matched), kind_of(given)) or matched.hasnans:
        return False
    first, second = _keys(matched), _keys(given)
    if first.dtype.kind != second.dtype.kind:
        return False
    if first.dtype.kind == "f" and (first.min(), first.max()) != (second.min(), second.max()):
        return False
    return np.array_equal(np.sort(first), np.sort(second)) and not np.array_equal(first, second)


def _is_function_of(values: pd.Series, source: pd.Series) -> bool:
    """Tell whether values recode or transform a column, as 0/1 does labels."""
    if Kind.ODD in (kind_of(values), kind_of(source)):
        return False
    if has_numeric_values(values) and has_numeric_values(source) and is_monotone_in(values, source):
        return True
    groups, distinct = pd.factorize(source)
    pairs = pd.DataFrame({"source": groups, "values": pd.factorize(values)[0]})
    return len(pairs.drop_duplicates()) <= len(distinct) + source.hasnans <= len(source) / 2


def _has_distinctive_counts(column: pd.Series) -> bool:
    """Tell whether another column could hardly have the same counts by design, as halves can."""
    counts = column.value_counts()
    return counts.nunique() > 1 or len(counts) > len(column) / _MANY_VALUES


def _other_rows(name: object, how: str) -> CalmatchError:
    return CalmatchError(
        f"{name!r} {how}. Pass the rows that were matched, in their order: sorting with "
        "ignore_index, or merging, can change it. If it is another variable, rename it."
    )


def rows_of(
    cohort: Cohort, table: TableLike, argument: str, *, strict: bool = False
) -> pd.DataFrame:
    """Return a table on the caller's rows, unless its values show that they are other rows.

    If `strict`, it may not give a matched column's name to other values either.
    """
    given = aligned_frames(matched=pd.Series(0, cohort.labels), **{argument: table})[argument]
    rows, frame = select(given, cohort.kept), cohort.frame()
    # Without a formula's data, the matched vectors may have no names, or be transforms.
    from_vectors = cohort.data is None
    for name in frame.columns if from_vectors else frame.columns.intersection(given.columns):
        matched = select(frame[name], cohort.kept)
        if name in given.columns:
            if same_values(matched, rows[name]):
                if strict and not from_vectors and not same_values(frame[name], given[name]):
                    raise _other_rows(name, f"has other values in {argument} than were matched")
                continue
            recoded = _is_function_of(matched, rows[name])
            is_treatment = name == cohort.treatment_name
            if not recoded and (is_treatment or _is_reordering(matched, rows[name])):
                raise _other_rows(name, f"is in another order in {argument} than was matched")
            if strict and not (from_vectors and recoded):
                raise _other_rows(name, f"has other values in {argument} than were matched")
        elif _has_distinctive_counts(matched):
            moved = [other for other, column in rows.items() if _is_reordering(matched, column)]
            if moved and not any(_is_function_of(matched, column) for _, column in rows.items()):
                raise _other_rows(moved[0], f"holds the values of {name!r} in another order")
    return given
