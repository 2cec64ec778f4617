"""Match sets held as a table of each focal unit's partners."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._matching.sets import MatchSets, Pairs, check_pair_count, sets_from_lists


@dataclass(frozen=True, kw_only=True)
class PartnerSets:
    """Focal rows, and their partners' rows in the order obtained; a negative entry is nobody."""

    focal: Ints
    matrix: Ints
    # Whether no partner could be used twice.
    disjoint: bool

    def in_row_order(self) -> tuple[Ints, Ints]:
        """Return the focal rows and their partners, in the order of the data."""
        order = np.argsort(self.focal)
        return self.focal[order], self.matrix[order]

    def sets(self) -> list[MatchSets]:
        """Return the match sets, in rows of the cohort."""
        units, columns = np.nonzero(self.matrix >= 0)
        pool, members = np.unique(self.matrix[units, columns], return_inverse=True)
        return [sets_from_lists(self.focal, pool, units, members)]

    def pairs(self, frequency: Floats | None, limit: float) -> Pairs:
        """List the pairs by focal row, each unit's in the order obtained."""
        focal, matrix = self.in_row_order()
        units, columns = np.nonzero(matrix >= 0)
        check_pair_count(len(units), limit)
        return Pairs(focal[units], matrix[units, columns], 1 / np.bincount(units)[units])

    def subclasses(self, rows: int) -> Ints | None:
        """Number each row's set from 1, by its focal row; None if reuse was allowed."""
        if not self.disjoint:
            return None
        leads = np.zeros(rows, dtype=bool)
        leads[self.focal] = self.matrix[:, 0] >= 0
        numbers = np.cumsum(leads) * leads
        units, columns = np.nonzero(self.matrix >= 0)
        numbers[self.matrix[units, columns]] = numbers[self.focal[units]]
        return numbers
