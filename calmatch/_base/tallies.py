"""Counts of people in prose, which a report with `min_count` must leave out."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from calmatch._base.errors import plural

_HIDDEN: ContextVar[bool] = ContextVar("hidden", default=False)


@contextmanager
def hiding_counts(hidden: bool) -> Iterator[None]:
    """Let the prose that is written meanwhile do without its counts."""
    token = _HIDDEN.set(hidden)
    try:
        yield
    finally:
        _HIDDEN.reset(token)


def tally(count: int, noun: str) -> str:
    """Write "12 rows", or "some rows" where counts are hidden."""
    return f"some {noun}s" if _HIDDEN.get() else plural(int(count), noun)


def unless_hidden(text: str) -> str:
    """Return words from which a count could be worked out, or nothing where counts are hidden."""
    return "" if _HIDDEN.get() else text
