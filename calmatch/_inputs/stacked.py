"""Imputations stacked in one long table, as mice, Stata, SAS and SPSS write them."""

import re

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._inputs.blanks import without_blanks
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import has_numeric_values, lookup, require_present
from calmatch._inputs.copies import comparable, equal_cells, share_people
from calmatch._inputs.imputed_rows import gaps_of, with_imputed_rows

# The columns that number the imputations in mice, Stata's mi and ice, SAS and SPSS. R's read.csv
# puts an X before a leading underscore.
_NUMBERS_IMPUTATIONS = re.compile(r"(?i)x?(\.imp|_mi_m|_mj|_imputation_)|imputation_").fullmatch
_NUMBERS_PEOPLE = re.compile(r"(?i)x?(\.id|_mi_id|_mi)").fullmatch
_MARKS_INCOMPLETE = re.compile(r"(?i)x?_mi_miss").fullmatch
_MAY_NUMBER_IMPUTATIONS = re.compile(r"(?i)[\W_]*(.*imput.*|imp([\W_].*|no|num)?|mi?)").fullmatch
# These may as well number matched sets or visits, so they only give cause for a closer look.
MAY_NUMBER_COPIES = re.compile(
    r"(?i)[\W_]*(\.id|(data_?)?set|draw|iter(ation)?|rep(licate|lication)?|copy|sim)[\W_]*(id|no|num)?"
).fullmatch
_SAME_PEOPLE = (
    "Pass completed copies of one data set. To restrict on an imputed column, use sample.subset()."
)


def is_bookkeeping(name: object) -> bool:
    """Tell whether a column may keep track of a stack, so that a reader must not skip it."""
    tests = (_NUMBERS_IMPUTATIONS, _NUMBERS_PEOPLE, _MAY_NUMBER_IMPUTATIONS, MAY_NUMBER_COPIES)
    return any(test(str(name)) for test in tests)


def _numbers(column: pd.Series) -> Floats:
    """Return each row's imputation, with 0 for the incomplete original."""
    require_present(column, "Every row needs the number of its imputation.")
    if has_numeric_values(column):
        return to_floats(column)
    # R's factors hold these numbers as text, and SPSS labels the 0.
    text = column.astype(str).str.replace(r"(?i)^orig.*", "0", regex=True)
    numbers = pd.to_numeric(text, errors="coerce")
    return pd.factorize(text)[0] + 1.0 if numbers.hasnans else numbers.to_numpy(float)


def _agree_in_most_columns(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Tell whether two tables agree, row by row, in at least half of the columns that vary."""
    varying = [name for name, column in first.items() if column.nunique() > 1]
    if len(first) != len(second) or not varying:
        return False
    return bool(equal_cells(first[varying], second[varying]).all().mean() >= 1 / 2)


def _looks_stacked(frame: pd.DataFrame, name: object) -> bool:
    column = frame[name]
    if kind_of(column) is Kind.ODD or column.hasnans:
        return False
    numbers = _numbers(column)
    last_two = np.unique(numbers)[-2:]
    if len(last_two) < 2:
        return False
    columns = [other for other in comparable(frame) if other != name]
    first, second = (frame.loc[numbers == k, columns] for k in last_two)
    return share_people(first, second) or _agree_in_most_columns(first, second)


def _numbering(frame: pd.DataFrame) -> pd.Series | None:
    """Find the column that numbers the imputations. One of the user's own must be named."""
    for name in frame.columns:
        if _NUMBERS_IMPUTATIONS(str(name)) and frame[name].nunique() > 1:
            return frame[name]
    for name in frame.columns:
        if _MAY_NUMBER_IMPUTATIONS(str(name)) and _looks_stacked(frame, name):
            raise CalmatchError(
                f"The data look like {frame[name].nunique():,} stacked imputations, numbered by "
                f"{name!r}, so each person would count that often. Pass imputations={name!r} to "
                "pool over them, or imputations=False if the rows are different people."
            )
    return None


def _counts_from_zero(frame: pd.DataFrame, numbers: Floats) -> bool:
    """Tell whether the rows numbered 0 are as complete as the next, and so are no original."""
    zero, one = frame[numbers == 0], frame[numbers == 1]
    return len(zero) == len(one) > 0 and zero.count().sum() >= one.count().sum()


def _zero_is_an_imputation(frame: pd.DataFrame, numbers: Floats, name: object) -> bool:
    """Tell the same of a well-known numbering, whose 0 is the original unless it cannot be."""
    columns = [other for other in comparable(frame) if not is_bookkeeping(other)]
    columns = [other for other in columns if not _MARKS_INCOMPLETE(str(other))]
    zero, one = (frame.loc[numbers == k, columns] for k in (0, 1))
    if len(zero) != len(one) or zero.empty:
        return False
    if any(without_blanks(zero[k]).count() < without_blanks(one[k]).count() for k in columns):
        return False
    first, second = (pd.util.hash_pandas_object(part, index=False) for part in (zero, one))
    if first.isin(second).all():
        return False
    warn(
        DataWarning,
        f"The rows in which {name!r} is 0 have no gaps that the others fill, and yet differ from "
        "them, so they were pooled as one more imputation. If they are the original, drop them.",
    )
    return True


def _by_person(blocks: dict[float, Ints], people: pd.Series, original: Ints) -> list[Ints]:
    """Put each imputation's rows in one order of people."""
    ids = {number: pd.Index(people.iloc[rows]) for number, rows in blocks.items()}
    first = next(iter(ids.values()))
    for number, index in ids.items():
        if index.has_duplicates:
            raise CalmatchError(
                f"{people.name!r} repeats in {index.duplicated().sum():,} rows of imputation "
                f"{number:g}. {_SAME_PEOPLE}"
            )
        if len(odd := index.symmetric_difference(first)):
            raise CalmatchError(
                f"Imputation {number:g} and the first differ in {len(odd):,} people "
                f"({people.name} {listing(odd)}). {_SAME_PEOPLE}"
            )
    everyone = pd.Index(people.iloc[original])
    # Stata's mlong style repeats only the incomplete people. The rest are among the original rows.
    is_mlong = "_mi_id" in str(people.name) and everyone.is_unique and first.isin(everyone).all()
    if len(everyone) and everyone.is_unique and not first.isin(everyone).any():
        # So it is, too, once the original's incomplete rows have been dropped.
        return [
            np.r_[original, rows[ids[number].get_indexer(first)]] for number, rows in blocks.items()
        ]
    if not is_mlong and len(others := everyone.difference(first)):
        warn(
            DataWarning,
            f"{len(others):,} people ({people.name} {listing(others)}) occur only in the rows "
            "numbered 0, and so are left out. To analyse them, put them in every imputation.",
        )
    order = everyone if is_mlong else first
    lined_up = []
    for number, rows in blocks.items():
        places = ids[number].get_indexer(order)
        lined_up.append(np.where(places >= 0, rows[places], original) if is_mlong else rows[places])
    return lined_up


def _by_position(blocks: dict[float, Ints], original: Ints) -> list[Ints]:
    first = next(iter(blocks.values()))
    for number, rows in blocks.items():
        if len(rows) != len(first):
            raise CalmatchError(
                f"Imputation {number:g} has {len(rows):,} rows, and the first {len(first):,}. "
                f"{_SAME_PEOPLE}"
            )
    if len(original) > len(first):
        raise CalmatchError(
            f"The imputations have {len(first):,} rows each, and the original {len(original):,}. "
            "If they repeat only the incomplete people, keep Stata's _mi_id; otherwise drop the "
            "original rows, which are numbered 0."
        )
    return list(blocks.values())


def unstacked(frame: pd.DataFrame, column: str | bool | None) -> list[pd.DataFrame] | None:
    """Return the completed data sets of a long table, on one index; None if it is not stacked.

    `column` numbers the imputations; None looks for a well-known name, and False for nothing.
    Rows numbered 0 are the incomplete original, and are left out. So are the columns that only
    keep track of the stack, so that no '.' in a formula takes them for covariates.
    """
    if column is False:
        return None
    if column is True:
        raise CalmatchError('imputations must name the column that numbers them, such as ".imp".')
    numbering = _numbering(frame) if column is None else lookup(frame, column)
    if numbering is None:
        return None
    numbers = _numbers(numbering)
    if _NUMBERS_IMPUTATIONS(str(numbering.name)):
        numbers = numbers + _zero_is_an_imputation(frame, numbers, numbering.name)
    elif _counts_from_zero(frame, numbers):
        numbers = numbers + 1
    distinct = np.unique(numbers[numbers != 0])
    if not 2 <= len(distinct) <= len(frame) / 2:
        raise CalmatchError(
            f"{numbering.name!r} numbers {len(distinct):,} imputations in {len(frame):,} rows, "
            "apart from an original that is numbered 0. Pooling needs two or more copies of the "
            "data. Pass a single one by itself."
        )
    blocks: dict[float, Ints] = {
        float(number): np.flatnonzero(numbers == number) for number in distinct
    }
    original = np.flatnonzero(numbers == 0)

    others = [name for name in frame.columns if name != numbering.name]
    ids = [name for name in others if _NUMBERS_PEOPLE(str(name))][:1]
    marks = [name for name in frame.columns if _MARKS_INCOMPLETE(str(name))]
    rows = _by_person(blocks, frame[ids[0]], original) if ids else _by_position(blocks, original)
    if ids:
        index = pd.Index(frame[ids[0]].iloc[rows[0]])
    elif frame.index[rows[0]].equals(frame.index[rows[1]]):
        index = frame.index[rows[0]]
    else:
        index = pd.RangeIndex(len(rows[0]))
    kept = frame.drop(columns=[numbering.name, *ids, *marks])
    completed = [kept.iloc[places].set_axis(index) for places in rows]
    if ids:
        people = pd.Index(frame[ids[0]].iloc[original])
        is_whole = people.is_unique and index.isin(people).all()
        original = original[people.get_indexer(index)] if is_whole else original[:0]
    if len(original) != len(index):
        return completed
    gaps = gaps_of(kept.iloc[original])
    return [with_imputed_rows(table, gaps) for table in completed]
