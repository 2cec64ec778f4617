"""Numbers as prose and tables write them."""

import math

Facts = list[tuple[str, str]]


def number(value: float, digits: int = 4) -> str:
    """Write a number to a few significant digits, avoiding exponents where reasonable."""
    if not math.isfinite(value) or value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def count(value: float) -> str:
    """Write a count, which weights may have made fractional."""
    return f"{value:,.1f}".removesuffix(".0")


# Smaller p-values are not distinguished from 0 in double precision.
_SMALLEST_P_VALUE = 1e-16


def p_value_in_words(p_value: float) -> str:
    """Write a p-value to two digits."""
    return f"< {_SMALLEST_P_VALUE:g}" if p_value < _SMALLEST_P_VALUE else number(p_value, 2)
