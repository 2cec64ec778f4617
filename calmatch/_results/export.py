"""Tables as CSV and JSON."""

import csv
import json
import math
import re

import pandas as pd

from calmatch._inputs.columns import holds_numbers

_STARTS_A_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(value: object) -> object:
    """Put a quote mark before text that a spreadsheet would run."""
    risky = (
        isinstance(value, str) and _STARTS_A_FORMULA.match(value) and not _NUMBER.fullmatch(value)
    )
    return f"'{value}" if risky else value


def as_csv(frame: pd.DataFrame, *, row_labels: bool) -> str:
    """Write CSV that R and spreadsheets read as data, with any row labels as write.csv has them."""
    table = frame.reset_index(drop=True)
    if row_labels:
        table.insert(0, "", frame.index.to_flat_index(), allow_duplicates=True)
    columns = [c if holds_numbers(c) else c.astype(object).map(_inert) for _, c in table.items()]
    table = pd.concat(columns, axis=1).set_axis(
        [_inert(str(name)) for name in table.columns], axis=1
    )
    # Where the list separator is a semicolon, an unquoted one would start a new cell.
    texts = [table.columns.to_series(), *(c for c in columns if not holds_numbers(c))]
    splittable = any(text.astype(str).str.contains("[;\t\r]").any() for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL
    return table.to_csv(index=False, lineterminator="\n", quoting=quoting)  # type: ignore[call-overload]


def as_json(tidy: pd.DataFrame) -> str:
    """Write a one-row table as one object, with null for what JSON cannot hold."""
    (row,) = tidy.to_dict("records")
    valid = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()
    }
    return json.dumps(valid, indent=2) + "\n"
