"""Joining a long table to the data by person. A join is made only where it is sure."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._inputs.column_types import Kind, holds_numbers, kind_of
from calmatch._inputs.columns import label_codes, require_present

_NAMES_A_CODE = re.compile(r"(?i)code|icd|atc|diag|^dx").search


class Join(NamedTuple):
    """The long table's column of people, each of its rows' place in the data, and that in words."""

    key: object
    places: Ints
    words: str


def _as_numbers(labels: pd.Series) -> pd.Series:
    """Read labels such as "00003" as numbers, unless that would make two people one."""
    numbers = pd.to_numeric(labels.astype(str), errors="coerce")
    if numbers.hasnans:
        return labels
    if (merged := numbers.duplicated(keep=False)).any():
        raise CalmatchError(
            f"{labels.name!r} is text in one table and numbers in the other, and as numbers "
            f"{listing(labels[merged])} would be the same. Read both as text, with text_columns."
        )
    return numbers


def places_among(people: pd.Series, ids: pd.Series) -> Ints:
    """Return where each of some distinct people stands among distinct ids; -1 for nowhere."""
    if holds_numbers(ids) and not holds_numbers(people):
        people = _as_numbers(people)
    elif holds_numbers(people) and not holds_numbers(ids):
        ids = _as_numbers(ids)
    both = pd.Series([*ids.tolist(), *people.tolist()], dtype=object)
    places = label_codes(both)[len(ids) :]
    return np.where(places < len(ids), places, -1)


def _plain(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def _named_keys(table: pd.DataFrame, data: pd.DataFrame) -> list[tuple[object, pd.Series]]:
    """List the table's columns that the data have too: by the very name, or else by its letters."""
    ours: dict[object, pd.Series] = {name: data[name] for name in data.columns}
    for place, level in enumerate(data.index.names):
        if level is not None:
            ours.setdefault(level, data.index.get_level_values(place).to_series())
    if any(name in ours for name in table.columns):
        return [(name, ours[name]) for name in table.columns if name in ours]
    return [
        (key, ours[name]) for key in table.columns for name in ours if _plain(name) == _plain(key)
    ]


def _check_index_is_meant(people: pd.Series, data: pd.DataFrame) -> None:
    """Refuse to look people up in the index while a column of the data may be what they mean."""
    rename = "Give the column of people the name that it has in the data"
    if _NAMES_A_CODE(str(people.name)):
        raise CalmatchError(f"codes shares no column with the data. {rename}.")
    index = data.index.to_series()
    in_index = places_among(people, index) if data.index.is_unique else None
    for name, column in data.items():
        if kind_of(column) is Kind.ODD or column.hasnans or not column.is_unique:
            continue
        places = places_among(people, column)
        if np.mean(places >= 0) > 1 / 2 and (in_index is None or (places != in_index).any()):
            raise CalmatchError(
                f"The data have no column {people.name!r}, which names the people in codes. It may "
                f"mean {name!r}, which holds {np.sum(places >= 0):,} of its {len(people):,} "
                f"people. {rename}; for the index, write data.rename_axis({people.name!r})."
            )
    counts_rows = data.index.equals(pd.RangeIndex(len(data)))
    if counts_rows and in_index is not None and (in_index > 0).all():
        warn(
            DataWarning,
            f"The data have no column {people.name!r}, so the people in codes are taken for row "
            "numbers that start at 0. Row 0 has no code: if they start at 1, each code is on the "
            f"wrong person. {rename}.",
        )


def join_codes(table: pd.DataFrame, data: pd.DataFrame) -> Join:
    """Find the table's people in the column that the data have too, or else in their index."""
    keys = _named_keys(table, data)
    keys = [(key, ids) for key, ids in keys if ids.is_unique] or keys[:1]
    if len(keys) > 1:
        raise CalmatchError(
            f"Any of {listing(ids.name for _, ids in keys)} could name the people in codes. Rename "
            "the columns, so that the two tables share just one."
        )
    key, ids = keys[0] if keys else (table.columns[0], data.index.to_series(name="the index"))
    for column in (table[key], ids):
        require_present(column, "Drop those rows.")
    source = repr(ids.name) if keys else "the index"
    if repeated := int(ids.duplicated().sum()):
        raise CalmatchError(
            f"{source} repeats in {repeated:,} rows of the data. Codes need one row for each "
            "person."
        )
    which, distinct = pd.factorize(table[key])
    people = pd.Series(np.asarray(distinct), name=key)
    if not keys:
        _check_index_is_meant(people, data)
    places = places_among(people, ids)
    if (strangers := places < 0).any():
        raise CalmatchError(
            f"codes has {np.sum(strangers[which]):,} rows of {strangers.sum():,} people who are "
            f"not in {source} of the data: {listing(distinct[strangers])}. Drop those rows, or "
            "check that both tables name people alike."
        )
    return Join(key, places[which], f"{key!r} in the codes is {source} in the data")
