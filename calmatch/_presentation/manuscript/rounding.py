"""Numbers, as a journal rounds them."""

import math

from calmatch._variance.intervals import Interval


def decimals_for(size: float, digits: int) -> int:
    """Return how many decimals show a size to some significant digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else digits


def fixed(value: float, decimals: int) -> str:
    """Write a number to some decimals, with a true minus sign."""
    if math.isinf(value):
        return "\u221e" if value > 0 else "\u2212\u221e"
    return f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "\u2212")


def ratio_text(value: float) -> str:
    """Write a ratio to two decimals, or to about as many digits if it is far from 1."""
    if value >= 10:
        return fixed(value, 1)
    return fixed(value, 2 if value >= 0.1 or value == 0 else decimals_for(value, 2))


def percent(share: float) -> str:
    """Write a risk to one decimal, or to two digits if it is under 1%."""
    return (
        fixed(100 * share, 1 if share >= 0.01 or share <= 0 else decimals_for(100 * share, 2)) + "%"
    )


def mean_text(mean: float, difference: Interval) -> str:
    """Write a mean to three digits, or to the decimals of the difference that stands beside it."""
    low, high = difference.limits(0.95)
    return fixed(mean, max(decimals_for(abs(mean), 3), decimals_for(high - low, 2)))
