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


def journal_p(p_value: float) -> str:
    """Write a p-value as journals do: two decimals, or three where it is small or near 0.05."""
    if math.isnan(p_value):
        return ""
    if p_value < 0.001 or p_value > 0.99:
        return "<0.001" if p_value < 0.001 else ">0.99"
    return f"{p_value:.3f}" if p_value < 0.1 else f"{p_value:.2f}"
