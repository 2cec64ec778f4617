"""Public objects whose public attributes cannot change."""

import copy
from collections.abc import Sequence
from typing import Self


class Frozen:
    """Holds its stages in private attributes, and shows them through properties."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are frozen, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Results are frozen, so {name!r} cannot be deleted.")


class Warned(Frozen):
    """A frozen object that records its warnings."""

    _warnings: tuple[str, ...]

    def _after_warnings(self, earlier: Sequence[str]) -> Self:
        """Return a copy that also records some earlier warnings."""
        changed = copy.copy(self)
        changed._warnings = (*earlier, *self._warnings)
        return changed
