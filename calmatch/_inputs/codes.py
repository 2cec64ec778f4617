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
from calmatch._inputs.column_types import to_floats
from calmatch._inputs.columns import (
    aligned_frames,
    as_factor,
    as_frame,
    label_codes,
    lookup,
    require_numbers,
    require_present,
)
from calmatch._inputs.files.read import read_file
from calmatch._inputs.files.settings import Settings

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


# What a code's name starts with, among the covariates'.
CODE = "code: "


@dataclass(frozen=True)
class Codes:
    """A sparse matrix with all the caller's rows, and its columns' names."""

    matrix: "csr_matrix"
    names: pd.Index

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
        own = column.array
        if isinstance(own, pd.arrays.SparseArray):
            # pandas fills a sparse matrix's empty cells with NaN, which here means absent.
            if not (pd.isna(own.fill_value) or own.fill_value == 0):
                raise CalmatchError(
                    f"The sparse column {name!r} is filled with {own.fill_value}. Fill it with 0."
                )
            rows, numbers = own.sp_index.indices, np.asarray(own.sp_values, dtype=float)
        else:
            require_numbers(column)
            rows = np.flatnonzero(to_floats(column) != 0)
            numbers = to_floats(column)[rows]
        limits.check_code_size(frame.shape[1], count := count + len(rows))
        places.append(rows)
        values.append(numbers)
    ends = np.r_[0, np.cumsum([len(own) for own in places])]
    matrix = csc_matrix((np.concatenate(values), np.concatenate(places), ends), frame.shape)
    return _from_matrix(matrix, frame.columns, len(data))


def _from_long(table: pd.DataFrame, data: pd.DataFrame) -> Codes:
    """Find the people in the column that the data have too, or else the first in their index."""
    from scipy.sparse import csr_matrix

    shared = [name for name in table.columns if name in data.columns or name == data.index.name]
    key = shared[0] if shared else table.columns[0]
    people, code = table[key], table.drop(columns=key).iloc[:, 0]
    ours = data[key] if key in data.columns else data.index.to_series()
    for column in (people, code, ours):
        require_present(column, "Drop those rows.")
    if repeated := int(ours.duplicated().sum()):
        raise CalmatchError(
            f"{key!r} repeats in {repeated:,} rows of the data. Codes need one row for each person."
        )
    which, distinct = pd.factorize(people)
    numbers = label_codes(pd.Series([*ours.tolist(), *distinct.tolist()], dtype=object))[
        len(ours) :
    ]
    if (strangers := numbers >= len(ours)).any():
        source = repr(key) if key in data.columns else "the index"
        raise CalmatchError(
            f"codes has {np.sum(strangers[which]):,} rows of {strangers.sum():,} people who are "
            f"not in {source} of the data: {listing(distinct[strangers])}. Drop those rows, or "
            "check that both tables name people alike."
        )
    factor = as_factor(code).remove_unused_categories()
    limits.check_code_size(len(factor.categories), len(table))
    places = numbers.astype(np.int32)[which], factor.codes
    matrix = csr_matrix(
        (np.ones(len(table), dtype=bool), places), (len(data), len(factor.categories))
    )
    return Codes(matrix.astype(np.float64), factor.categories)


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
    is_sparse = any(isinstance(own, pd.SparseDtype) for own in table.dtypes)
    if table.shape[1] == 2 and not is_sparse:
        return _from_long(table, data)
    if not is_sparse and (len(table) != len(data) or table.columns.isin(data.columns).any()):
        raise CalmatchError(
            f"codes has {len(table):,} rows and {table.shape[1]:,} columns, and the data "
            f"{len(data):,} rows. Pass two columns, of people and codes, or a sparse matrix with "
            "a row for each of the data's."
        )
    return _from_columns(table if hasattr(given, "index") else table.set_axis(data.index), data)
