"""Thousands of sparse codes: a matrix, sparse columns, or a long table of people and codes."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import FilePath, Foreign
from calmatch._inputs import limits
from calmatch._inputs.as_frames import aligned_frames, as_frame
from calmatch._inputs.column_types import to_floats
from calmatch._inputs.columns import as_factor, lookup, require_numbers, require_present
from calmatch._inputs.files.read import read_file
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.joins import join_codes

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


# What a code's name starts with, among the covariates'.
CODE = "code: "


@dataclass(frozen=True)
class Codes:
    """A sparse matrix with all the caller's rows, and its columns' names."""

    matrix: "csr_matrix"
    names: pd.Index
    # How the codes found their people, in words.
    join: str = "by position, with a row for each of the data's"

    def of_rows(self, kept: Ints | None) -> "csr_matrix":
        """Return some rows; None is all."""
        return self.matrix if kept is None else self.matrix[kept]


@dataclass(frozen=True, kw_only=True)
class Lasso:
    """The caller's wish for a penalised score."""

    codes: Codes | None
    penalises_terms: bool
    seed: int


def _from_matrix(given: Foreign, names: pd.Index | None, rows: int) -> Codes:
    from scipy.sparse import csr_matrix

    if given.ndim != 2 or given.shape[0] != rows:
        raise CalmatchError(
            f"codes has {given.shape[0]:,} rows, and the data {rows:,}. Pass a row for each of the "
            "data's, in their order, or a long table of people and codes."
        )
    limits.check_code_size(given.shape[1], given.nnz)
    matrix = csr_matrix(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    names = pd.RangeIndex(matrix.shape[1]) if names is None else names
    if (odd := ~np.isfinite(matrix.data)).any():
        raise CalmatchError(
            f"codes is missing or infinite in {odd.sum():,} cells, of "
            f"{listing(names[np.unique(matrix.indices[odd])])}. Write 0 for a code that a person "
            "lacks."
        )
    return Codes(matrix, names)


def _from_columns(frame: pd.DataFrame, data: pd.DataFrame) -> Codes:
    from scipy.sparse import csc_matrix

    aligned_frames(data=data.iloc[:, :0], codes=frame.iloc[:, :0])
    places, values, count = [], [], 0
    for name, column in frame.items():
        cells = column.array
        if isinstance(cells, pd.arrays.SparseArray):
            # pandas fills a sparse matrix's empty cells with NaN, which here means absent.
            if not (pd.isna(cells.fill_value) or cells.fill_value == 0):
                raise CalmatchError(
                    f"The sparse column {name!r} is filled with {cells.fill_value}. Fill it with 0."
                )
            rows, numbers = cells.sp_index.indices, np.asarray(cells.sp_values, dtype=float)
        else:
            require_numbers(column)
            rows = np.flatnonzero(to_floats(column) != 0)
            numbers = to_floats(column)[rows]
        limits.check_code_size(frame.shape[1], count := count + len(rows))
        places.append(rows)
        values.append(numbers)
    ends = np.r_[0, np.cumsum([len(rows) for rows in places])]
    matrix = csc_matrix((np.concatenate(values), np.concatenate(places), ends), frame.shape)
    return _from_matrix(matrix, frame.columns, len(data))


def _from_long(table: pd.DataFrame, data: pd.DataFrame) -> Codes:
    """Mark each person's codes. A code that a person has twice counts once."""
    from scipy.sparse import csr_matrix

    join = join_codes(table, data)
    code = table.loc[:, table.columns != join.key].iloc[:, 0]
    require_present(code, "Drop those rows.")
    factor = as_factor(code).remove_unused_categories()
    limits.check_code_size(len(factor.categories), len(table))
    places = join.places.astype(np.int32), factor.codes
    matrix = csr_matrix(
        (np.ones(len(table), dtype=bool), places), (len(data), len(factor.categories))
    )
    return Codes(matrix.astype(np.float64), factor.categories, join.words)


def _is_wide(table: pd.DataFrame, data: pd.DataFrame) -> bool:
    """Tell two columns of flags or counts, with a row for each person, from people and codes."""
    if len(table) != len(data):
        return False
    values = table.apply(pd.to_numeric, errors="coerce").astype(float)
    return bool(
        values.notna().all(axis=None) and (values.nunique() <= max(len(data) / 20, 2)).all()
    )


def _from_file(path: FilePath) -> pd.DataFrame:
    """Read codes as text, since 250.1 and 250.10 are two of them."""
    names = read_file(path, Settings(used=())).columns
    return read_file(path, Settings(text_columns=list(map(str, names)), used=()))


def read_codes(given: Foreign, data: pd.DataFrame) -> Codes:
    """Accept any form of the codes, and never make them dense."""
    from scipy.sparse import issparse

    if issparse(given):
        return _from_matrix(given, None, len(data))
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        return _from_columns(pd.concat([lookup(data, name) for name in given], axis=1), data)
    table = _from_file(given) if isinstance(given, str | os.PathLike) else as_frame(given, "codes")
    if table.empty:
        raise CalmatchError("codes is empty. Check the filter that produced it.")
    is_sparse = any(isinstance(dtype, pd.SparseDtype) for dtype in table.dtypes)
    if table.shape[1] == 2 and not is_sparse and not _is_wide(table, data):
        return _from_long(table, data)
    if not is_sparse and (len(table) != len(data) or table.columns.isin(data.columns).any()):
        raise CalmatchError(
            f"codes has {len(table):,} rows and {table.shape[1]:,} columns, and the data "
            f"{len(data):,} rows. Pass two columns, of people and codes, or a sparse matrix with "
            "a row for each of the data's."
        )
    return _from_columns(table if hasattr(given, "index") else table.set_axis(data.index), data)
