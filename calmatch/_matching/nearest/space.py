"""The space in which neighbours are sought: distances, bounds, blocks and the tie rule."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, row_products, take

# A running weight this close to the number of matches wanted has reached it.
WEIGHT_SLACK = 1e-10


@dataclass(frozen=True)
class Space:
    """Distance is squared Euclidean on `points`; those within `tie_slack` of the last are tied.

    A pair is admissible if it shares a block and differs by at most `bounds` in `bounded`.
    No admissible pair is farther apart than `reach`. `overrides` replaces single distances,
    with infinity for a forbidden pair.
    """

    points: Floats
    bounded: Floats
    bounds: Floats
    blocks: Ints | None
    reach: float
    weights: Floats | None
    tie_slack: float
    overrides: dict[int, dict[int, float]]

    @property
    def is_line(self) -> bool:
        """Whether match sets are windows of one sorted column."""
        return self.points.shape[1] == 1

    def admissible(self, rows: Ints | int, others: Ints) -> Bools:
        """Test pairs of rows against the blocks and bounds; the arguments broadcast."""
        allowed = np.ones(np.broadcast_shapes(np.shape(rows), np.shape(others)), dtype=bool)
        if self.blocks is not None:
            allowed &= self.blocks[rows] == self.blocks[others]
        for column, bound in zip(self.bounded.T, self.bounds, strict=True):
            allowed &= np.abs(column[rows] - column[others]) <= bound
        return allowed

    def distances(self, rows: Ints | int, others: Ints) -> Floats:
        """Return the distances of pairs of rows; the arguments broadcast."""
        differences = self.points[rows] - self.points[others]
        return np.einsum("...k,...k->...", differences, differences)

    def scan(self, row: int, pool: Ints, need: float, weights: Floats | None = None) -> Ints:
        """Find one unit's matches by looking at the whole pool; return positions in it."""
        positions = np.flatnonzero(self.admissible(row, pool))
        rows = pool[positions]
        distances = self.distances(row, rows)
        if replaced := self.overrides.get(row):
            listed = np.flatnonzero(np.isin(rows, list(replaced)))
            distances[listed] = [replaced[other] for other in rows[listed].tolist()]
        counts = take(self.weights, rows) if weights is None else weights[positions]
        if counts is None:
            last = round(need) - 1
            cutoff = np.partition(distances, last)[last] if last < len(rows) else np.inf
        else:
            order = np.argsort(distances)
            last = int(np.searchsorted(np.cumsum(counts[order]), need - WEIGHT_SLACK))
            cutoff = distances[order[last]] if last < len(rows) else np.inf
        return positions[(distances <= cutoff + self.tie_slack) & np.isfinite(cutoff)]


def build_space(
    raw: Floats,
    centre: Floats,
    scale: Floats,
    metric: Floats,
    bounds: Floats,
    *,
    weights: Floats | None,
    tie_slack: float,
    overrides: dict[int, dict[int, float]],
) -> Space:
    """Whiten the columns for `metric`, which applies to (raw - centre) / scale.

    A column whose bound admits only equal values becomes blocks, and leaves the distance.
    """
    blocks: Ints | None = None
    free = []
    for k, bound in enumerate(bounds):
        if np.isfinite(bound):
            values = np.unique(raw[:, k])
            if np.all(np.diff(values) > bound):
                codes = values.searchsorted(raw[:, k])
                combined = codes if blocks is None else blocks * len(values) + codes
                blocks = np.unique(combined, return_inverse=True)[1]
                continue
        free.append(k)
    transform = np.zeros((len(bounds), max(len(free), 1)))
    if free:
        transform[free] = np.linalg.cholesky(metric[np.ix_(free, free)]) / scale[free, None]
    points = np.column_stack([row_products(raw, column, centre) for column in transform.T])
    bounded = [k for k in free if np.isfinite(bounds[k])]
    spans = np.minimum(bounds, np.ptp(raw, axis=0))
    reach = float(np.sum((spans @ np.abs(transform)) ** 2)) * (1 + 1e-9) + tie_slack
    return Space(
        points, raw[:, bounded], bounds[bounded], blocks, reach, weights, tie_slack, overrides
    )
