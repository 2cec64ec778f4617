"""Random choices among tied matches."""

import math

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._base.frozen import record_of
from calmatch._base.generator import LARGEST_R_SEED, RGenerator

# Up to this many ties, a Python loop is quicker than NumPy.
_FEW_TIES = 12


class TieBreaker:
    """Breaks ties as Matching does: strike out random positions until enough remain."""

    def __init__(self, generator: RGenerator) -> None:
        self._draws = record_of(generator)
        self.uniform = self._draws.uniform
        # Whether any uniform choice will do, so that the ties need not all be listed.
        self.direct = generator.seed > LARGEST_R_SEED

    def pick_positions(self, positions: Ints, rows: Ints, keep: int) -> list[int]:
        """Choose as `pick` does among rows[positions], and return the positions."""
        if self.direct:
            return self.pick(positions, keep)
        tied_rows = rows[positions]
        return [positions.item((tied_rows == row).argmax()) for row in self.pick(tied_rows, keep)]

    def pick(self, rows: Ints, keep: int) -> list[int]:
        """Choose `keep` of the tied rows."""
        size = len(rows)
        if self.direct:
            chosen: set[int] = set()
            while len(chosen) < keep:
                chosen.add(int(self.uniform() * size))
            return [rows.item(position) for position in chosen]
        if size <= _FEW_TIES:
            standing = dict(enumerate(sorted(rows.tolist())))
            while len(standing) > keep:
                standing.pop(int(self.uniform() * size), None)
            return list(standing.values())
        return np.sort(rows)[self._survivors(size, keep)].tolist()

    def _survivors(self, size: int, keep: int) -> Ints:
        """Return the `keep` positions that the draws reach last, spending just R's draws."""
        draws = int(size * (math.log(size / keep) + 0.7)) + 1
        while True:
            struck = (self._draws.peek(draws) * size).astype(np.intp)
            first_hit = np.full(size, draws)
            np.minimum.at(first_hit, struck, np.arange(draws))
            latest = first_hit.argpartition(size - keep - 1)[size - keep - 1 :]
            last_struck = first_hit.item(latest.item(0))
            if last_struck < draws:
                self._draws.spend(last_struck + 1)
                return latest[1:]
            draws += 2 * size
