"""What differs between the supported versions of pandas."""

from typing import Any

import pandas as pd

_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])

# Before 3.1, read_csv's default parser could miss a number's last digit.
EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


def private_copy(data: pd.DataFrame) -> pd.DataFrame:
    """Copy a frame; from pandas 3 on, copy-on-write makes a shallow copy enough."""
    return data.copy(deep=_VERSION < (3, 0))
