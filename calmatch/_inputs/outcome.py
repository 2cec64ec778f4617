"""The validated outcome, with one value for each row of a cohort."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.design import Design


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A number, or a 0/1 event. `kept` is that of the cohort for which it was read."""

    name: str
    values: Floats
    kept: Ints | None = None
    # The value that counts as the event, unless that is plainly 1 or True.
    event_level: str | None = None
    # The covariates of regression adjustment.
    adjusters: Design | None = None

    def non_binary_rows(self) -> int:
        """Count the values that are neither 0 nor 1."""
        return int(np.count_nonzero((self.values != 0) & (self.values != 1)))

    def on(self, cohort: Cohort) -> Self:
        """Keep the rows of a cohort that has lost some since the outcome was read."""
        if cohort.size == len(self.values):
            return self
        positions = cohort.positions()
        rows = positions if self.kept is None else self.kept.searchsorted(positions)
        return replace(self._subset(rows), kept=positions)

    def _subset(self, rows: Ints) -> Self:
        adjusters = self.adjusters and self.adjusters.subset(rows)
        return replace(self, values=self.values[rows], adjusters=adjusters)
