"""Checks of single-valued arguments."""

import math
from numbers import Real
from typing import TypeGuard, cast

import numpy as np

from calmatch._base.errors import CalmatchError


def _is_number(value: object) -> TypeGuard[float]:
    # NumPy registers its durations as whole numbers.
    is_real = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    return is_real and math.isfinite(cast(float, value))


def as_flag(name: str, value: object) -> bool:
    """Accept True, False, 1 or 0."""
    if isinstance(value, Real | np.bool_) and value in (0, 1):
        return bool(value)
    raise CalmatchError(f"{name} must be True or False, not {value!r}.")


def as_amount(name: str, value: object, *, zero: bool = False) -> float:
    """Accept a finite positive number, and 0 if `zero`."""
    if _is_number(value) and (value > 0 or (zero and value == 0)):
        return float(value)
    bound = "0 or more" if zero else "above 0"
    raise CalmatchError(f"{name} must be a finite number, {bound}, not {value!r}.")


def as_count(name: str, value: object, least: int) -> int:
    """Accept a whole number of at least `least`."""
    if _is_number(value) and value == int(value) and value >= least:
        return int(value)
    raise CalmatchError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def as_level(level: object) -> float:
    """Accept a confidence level."""
    if _is_number(level) and 0 < level < 1:
        return float(level)
    raise CalmatchError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
