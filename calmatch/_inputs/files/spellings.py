"""Codes that differ only in their zeros, such as 250.0 and 250.00, and so merge as numbers."""

import re
from collections.abc import Iterable

import pandas as pd

from calmatch._base.errors import DataWarning, warn
from calmatch._inputs.files.settings import flag


def mixes_zeros(cells: Iterable[str], mark: str) -> bool:
    """Tell whether numbers have needless zeros, though they have no fixed number of digits."""
    parts = [cell.strip().partition(mark) for cell in cells if cell.strip()[:1].isdigit()]
    leading = any(len(whole) > 1 and whole.startswith("0") for whole, _, _ in parts)
    trailing = any(len(decimals) > 1 and decimals.endswith("0") for _, _, decimals in parts)
    return (leading and len({len(whole) for whole, _, _ in parts}) > 1) or (
        trailing and len({len(decimals) for _, _, decimals in parts}) > 1
    )


def _merged_pair(cells: pd.Series, mark: str) -> tuple[str, str] | None:
    """Return two spellings of one number. 7 beside 7.0 is too common to mean anything."""
    digits = re.compile(rf"\s*(\d+)(?:\{mark}(\d+))?\s*", re.ASCII).fullmatch
    first_seen: dict[tuple[str, str], tuple[tuple[str, str], str]] = {}
    for match in filter(None, map(digits, cells.unique())):
        whole, decimals = spelling = match[1], match[2] or "0"
        number = whole.lstrip("0"), decimals.rstrip("0")
        earlier_spelling, earlier_cell = first_seen.setdefault(number, (spelling, match[0]))
        if earlier_spelling != spelling:
            return earlier_cell.strip(), match[0].strip()
    return None


def warn_of_merged_codes(texts: pd.DataFrame, mark: str) -> None:
    """Warn of each column of numbers in which one number is written in two ways."""
    for name, cells in texts.items():
        if pair := _merged_pair(cells, mark):
            warn(
                DataWarning,
                f"{name!r} holds both {pair[0]} and {pair[1]}, which were read as one number. If "
                f"they are different codes, keep the column as text with {flag('text_columns')}.",
            )
