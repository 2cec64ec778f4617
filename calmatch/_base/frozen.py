"""Public objects whose public attributes cannot change."""

import copy
from typing import Generic, TypeVar, cast

from calmatch._base.types import Foreign

_Record = TypeVar("_Record")


class Frozen:
    """Holds its stages in private attributes, and shows them through properties."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are frozen, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Results are frozen, so {name!r} cannot be deleted.")


class Holder(Generic[_Record]):
    """A public object over one private record, which other doors may ask for."""

    def __init__(self, record: _Record) -> None:
        self._record = record


_Holder = TypeVar("_Holder", bound=Holder[Foreign])


def record_of(holder: Holder[_Record]) -> _Record:
    """Return what a public object stands for. This is the one way in from another module."""
    return cast(_Record, vars(holder)["_record"])


def with_record(holder: _Holder, record: object) -> _Holder:
    """Return a copy of a public object that stands for a changed record."""
    changed = copy.copy(holder)
    Holder.__init__(changed, record)
    return changed
