"""Empty text, which R's readers, Stata and SAS leave where a text file has a missing value."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import DataWarning, warn
from calmatch._inputs.column_types import Kind, kind_of
from calmatch._inputs.columns import require_present, where


def is_blank(value: object) -> bool:
    """Tell whether a value is text without any visible character."""
    return isinstance(value, str) and not value.strip()


def blank_rows(column: pd.Series) -> Bools:
    """Flag the cells that hold empty text."""
    if kind_of(column) is not Kind.FACTOR:
        return np.zeros(len(column), dtype=bool)
    return column.isin(list(filter(is_blank, column.unique()))).to_numpy(bool)


def without_blanks(column: pd.Series) -> pd.Series:
    """Return a column in which empty text is missing."""
    if not (blank := blank_rows(column)).any():
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(list(filter(is_blank, column.cat.categories)))
    return column.mask(blank)


def blanks_as_missing(column: pd.Series, advice: str = "") -> pd.Series:
    """Do the same, and say so, since R's is.na() does not find those cells."""
    if (blank := blank_rows(column)).any():
        message = f"{column.name!r} is blank {where(blank, column.index)}, which counts as missing."
        warn(DataWarning, f"{message} {advice}".strip())
        return without_blanks(column)
    return column


def blanks_among_values(column: pd.Series, advice: str = "") -> pd.Series:
    """Make blanks missing, unless the column has one other value, of which they may be the "no"."""
    if blank_rows(column).any() and without_blanks(column).nunique() > 1:
        return blanks_as_missing(column, advice)
    return column


def warn_of_blanks(column: pd.Series, reading: str) -> None:
    """Say how blanks were read, where they are kept as a value, as R keeps them."""
    if (blank := blank_rows(column)).any():
        warn(
            DataWarning,
            f"{column.name!r} is blank {where(blank, column.index)}. {reading} If a blank means "
            "that the value is unknown, make it missing.",
        )


def require_ids(column: pd.Series, remedy: str) -> None:
    """Refuse missing and blank ids, which would all be one person."""
    require_present(without_blanks(column), remedy)
