"""Tables as CSV and JSON."""

import csv
import json
import math
import re

import pandas as pd

from calmatch._inputs.column_types import Kind, holds_numbers, kind_of, level_name, to_floats

_STARTS_A_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(value: object) -> object:
    """Put a quote mark before text that a spreadsheet would run."""
    risky = (
        isinstance(value, str) and _STARTS_A_FORMULA.match(value) and not _NUMBER.fullmatch(value)
    )
    return f"'{value}" if risky else value


def _for_r(column: pd.Series) -> pd.Series:
    """Spell truth values and missing text as read.csv expects, and durations as days."""
    kind, cells = kind_of(column), column.astype(object)
    if kind is Kind.DURATION:
        return pd.Series(to_floats(column))
    is_truth = pd.api.types.infer_dtype(column, skipna=True) == "boolean"
    if kind is Kind.NUMBER and not is_truth:
        return column
    written = cells.map(level_name if is_truth or kind is Kind.DATE else _inert)
    return written.astype(object).where(column.notna(), "NA")


def as_csv(frame: pd.DataFrame, *, row_labels: bool) -> str:
    """Write CSV that R and spreadsheets read as data, with any row labels as write.csv has them."""
    table = frame.reset_index(drop=True)
    if row_labels:
        table.insert(0, "", frame.index.to_flat_index(), allow_duplicates=True)
    columns = [_for_r(column) for _, column in table.items()]
    table = pd.concat(columns, axis=1).set_axis(
        [_inert(str(name)) for name in table.columns], axis=1
    )
    # Where the list separator is a semicolon, an unquoted one would start a new cell.
    texts = [table.columns.to_series(), *(c for c in columns if not holds_numbers(c))]
    splittable = any(text.astype(str).str.contains("[;\t\r]").any() for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL
    return table.to_csv(index=False, lineterminator="\n", quoting=quoting)  # type: ignore[call-overload]


def as_json(table: pd.DataFrame, one_row: bool) -> str:
    """Write one object, or a list with one for each row, with null for what JSON cannot hold."""
    rows = [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in table.to_dict("records")
    ]
    return json.dumps(rows[0] if one_row else rows, indent=2) + "\n"
