"""Whether two tables hold the same people, as two imputations of one data set do."""

import numpy as np
import pandas as pd

from calmatch._inputs.column_types import Kind, kind_of

# Fewer rows can agree by chance.
FEWEST_PEOPLE = 30
# These differ between the imputations of matched_data(), even for people without gaps.
_ADDED_BY_A_DESIGN = ("weights", "score", "distance", "subclass")
# What R, pandas and readr call the row numbers that they wrote to a file and read back.
_ROW_NUMBERS = ("X", "X.1", "Unnamed: 0", "...1", "index", "level_0", "rownames", "rowname")


def comparable(frame: pd.DataFrame) -> list[str]:
    """Name the columns in which a person's copies should agree, unless a value was imputed."""
    kinds = {name: dtype.kind for name, dtype in zip(frame.columns, frame.dtypes, strict=True)}
    return [
        name
        for name, kind in kinds.items()
        if name not in _ADDED_BY_A_DESIGN
        and (kind in "biufmM" or kind_of(frame[name]) is not Kind.ODD)
        and not (name in _ROW_NUMBERS and kind == "i" and frame[name].is_unique)
    ]


def equal_cells(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Compare two tables of one length, row by row. Two missing values are equal."""
    first, second = (np.where(t.isna(), "", t.to_numpy(dtype=object)) for t in (one, other))
    return pd.DataFrame(first == second, columns=one.columns)


def share_people(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether rows that are unique within one table recur in another, in any order."""
    if one.empty or min(len(one), len(other)) < FEWEST_PEOPLE:
        return False
    first, second = (pd.util.hash_pandas_object(part, index=False) for part in (one, other))
    are_unique = max(first.duplicated().mean(), second.duplicated().mean()) < 0.02
    return bool(are_unique and max(first.isin(second).mean(), second.isin(first).mean()) > 0.1)
