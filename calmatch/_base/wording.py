"""Numbers as prose and tables write them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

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


_LABELS: ContextVar[Mapping[str, str] | None] = ContextVar("labels", default=None)


@contextmanager
def naming(labels: Mapping[str, str]) -> Iterator[None]:
    """Let the prose that is written meanwhile call columns by their labels."""
    token = _LABELS.set(labels)
    try:
        yield
    finally:
        _LABELS.reset(token)


def named(*columns: object) -> str:
    """Name some columns in prose."""
    labels = _LABELS.get() or {}
    return ", ".join(labels.get(str(column), str(column)) for column in columns)


def joined(items: Sequence[str]) -> str:
    """List some items in a sentence, with semicolons if they hold commas."""
    mark = "; " if any("," in item for item in items) else ", "
    return " and ".join(filter(None, [mark.join(items[:-1]), *items[-1:]]))


def without_figures(text: str) -> str:
    """Put # for every number, apart from those in quotes and in names."""
    numbers = r"""('[^']*'|"[^"]*")|(?<![\w.])\d+(?:[,.]\d+)*(?!\w)"""
    return re.sub(numbers, lambda match: match[1] or "#", text)
