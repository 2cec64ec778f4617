"""Hiding small counts, and the counts from which they would follow by subtraction."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats
from calmatch._base.options import as_count
from calmatch._presentation.tables import Cell

HIDDEN = Cell("hidden")


@dataclass(frozen=True)
class Privacy:
    """Counts from 1 to just under `least` are small. With `least` at 1, none is."""

    least: int = 1

    @classmethod
    def of(cls, min_count: int | None) -> "Privacy":
        """Read the caller's argument."""
        return cls(1 if min_count is None else as_count("min_count", min_count, 1))

    def __bool__(self) -> bool:
        return self.least > 1

    def is_small(self, *counts: float | Floats) -> bool:
        """Tell whether any of some counts is."""
        return bool(self) and any(
            np.any((np.asarray(c) > 0) & (np.asarray(c) < self.least)) for c in counts
        )

    def instead_of(self, count: float) -> Cell:
        """Return what stands for a count that must not be shown."""
        return Cell(f"<{self.least}") if self.is_small(count) else HIDDEN

    def parts_to_hide(self, counts: Floats) -> Bools:
        """Choose among parts of a known total. Each row of `counts` is one way to count them."""
        hidden = np.array([self.is_small(own) for own in counts.T], dtype=bool)

        def gives_one_away() -> bool:
            chosen = counts[:, hidden]
            is_alone = np.count_nonzero(chosen, axis=1) == 1
            all_at_the_limit = ((chosen == 0) | (chosen == self.least - 1)).all(axis=1)
            has_small = np.array([self.is_small(own) for own in chosen])
            return self.is_small(chosen.sum(axis=1)) or bool(
                (has_small & (is_alone | all_at_the_limit)).any()
            )

        for part in np.argsort(counts.sum(axis=0), kind="stable"):
            if hidden.any() and gives_one_away():
                hidden[part] = True
        return hidden

    @property
    def note(self) -> str:
        """The sentence under a table."""
        return (
            f" Counts of 1 to {self.least - 1} people are hidden, and so is what would reveal them."
        ) * bool(self)
