"""The k nearest rows to some queries: from a KD-tree, or by blocked search in many dimensions."""

import numpy as np

from calmatch._base.arrays import Floats, Ints, thread_count
from calmatch._matching.nearest.space import Space

# Beyond this, a tree visits most of its leaves and matrix products are faster.
_MOST_TREE_COLUMNS = 12
# A block of this many distances takes 16 MiB.
_BLOCK_CELLS = 1 << 21


class Candidates:
    """Searches one pool of rows."""

    def __init__(self, space: Space, pool: Ints) -> None:
        self.space, self.pool = space, pool
        self.tree = None
        if space.points.shape[1] <= _MOST_TREE_COLUMNS:
            from scipy.spatial import KDTree

            self.tree = KDTree(self._separated(pool), leafsize=24, balanced_tree=False)

    def _separated(self, rows: Ints) -> Floats:
        """Add a coordinate that puts different blocks out of each other's reach."""
        if self.space.blocks is None:
            return self.space.points[rows]
        spacing = 2 * np.sqrt(self.space.reach) + 1
        return np.c_[self.space.points[rows], self.space.blocks[rows] * spacing]

    def nearest(self, rows: Ints, k: int) -> tuple[Ints, Floats, Floats]:
        """Return pool positions and distances by rank, and a distance that no other row beats.

        Inadmissible rows have infinite distance.
        """
        k = min(k, len(self.pool))
        if self.tree is None:
            positions, horizon = self._by_products(rows, k)
        else:
            # A tree query costs as much as a simple pass over dozens of rows.
            workers = thread_count(50 * len(rows))
            roots, positions = self.tree.query(self._separated(rows), k, workers=workers)
            positions = positions.reshape(len(rows), k)
            horizon = roots.reshape(len(rows), k)[:, -1] ** 2 * (1 - 1e-12)
        distances = self.space.distances(rows[:, None], self.pool[positions])
        distances[~self.space.admissible(rows[:, None], self.pool[positions])] = np.inf
        order = np.argsort(distances, axis=1, kind="stable")
        horizon[(horizon > self.space.reach) | (k == len(self.pool))] = np.inf
        return (
            np.take_along_axis(positions, order, 1),
            np.take_along_axis(distances, order, 1),
            horizon,
        )

    def _by_products(self, rows: Ints, k: int) -> tuple[Ints, Floats]:
        points, blocks = self.space.points[self.pool], self.space.blocks
        lengths = np.einsum("ij,ij->i", points, points)
        positions, horizon = np.empty((len(rows), k), dtype=np.int64), np.empty(len(rows))
        step = max(_BLOCK_CELLS // len(points), 1)
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            queries = self.space.points[rows[part]]
            rough = (-2 * queries) @ points.T
            rough += lengths
            if blocks is not None:
                rough[blocks[rows[part], None] != blocks[self.pool]] = np.inf
            positions[part] = np.argpartition(rough, k - 1, axis=1)[:, :k]
            query_lengths = np.einsum("ij,ij->i", queries, queries)
            rounding = 1e-12 * (query_lengths + lengths.max())
            horizon[part] = (
                np.take_along_axis(rough, positions[part], 1).max(1) + query_lengths - rounding
            )
        return positions, horizon
