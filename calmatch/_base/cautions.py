"""A warning as a result keeps it: its text, and what a report may tell a reader about it."""

from collections.abc import Sequence
from typing import Self


class Caution(str):
    """The text of a warning, after the names of the analyses that it is about.

    `message` is for the author, and may hold code and advice. `limit` says in plain words how the
    result is limited: "" if it is not, and None to leave that to the warning's `category`.
    """

    message: str
    category: type[Warning]
    limit: str | None
    about: tuple[str, ...]

    def __new__(
        cls,
        message: str,
        category: type[Warning] = UserWarning,
        limit: str | None = None,
        about: Sequence[str] = (),
    ) -> Self:
        """Join the names and the message."""
        caution = super().__new__(cls, ": ".join([*about, message]))
        caution.message, caution.category = message, category
        caution.limit, caution.about = limit, tuple(about)
        return caution


def as_caution(warning: str) -> Caution:
    """Return a warning's record. Bare text has no category and is about everything."""
    return warning if isinstance(warning, Caution) else Caution(warning)


def concerning(name: str, warning: str) -> Caution:
    """Start a warning with the outcome, subgroup or design that raised it."""
    caution = as_caution(warning)
    return Caution(caution.message, caution.category, caution.limit, (name, *caution.about))
