"""Nearest neighbours on several columns. Equal rows are searched once, as one cell."""

import numpy as np

from calmatch._base.arrays import Floats, Ints, row_products
from calmatch._base.progress import track
from calmatch._matching.nearest.candidates import Candidates
from calmatch._matching.nearest.space import WEIGHT_SLACK, Space
from calmatch._matching.sets import MatchSets

# Past this many candidates, a scan within the bounds is cheaper than asking the tree again.
_MOST_CANDIDATES = 512
# A batch of this many differences takes 16 MiB.
_BATCH_CELLS = 1 << 21


def _cells(space: Space, rows: Ints, *extra: Floats) -> tuple[Ints, Ints]:
    """Order the rows so that equal ones are adjacent; return them and the edges of the runs."""
    blocks = [] if space.blocks is None else [space.blocks[rows]]
    table = np.column_stack([space.points[rows], space.bounded[rows], *blocks, *extra])
    mix = np.sqrt(np.arange(table.shape[1]) + np.pi)
    order = np.argsort(row_products(table, mix, 0 * mix))
    table = table[order]
    changes = np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1
    return rows[order], np.r_[0, changes, len(rows)]


def _scan_leftovers(
    space: Space, seekers: Ints, cells: Ints, weights: Floats, need: Floats
) -> list[Ints]:
    """Look at every cell that the tightest bound admits."""
    columns = list(zip(space.bounded.T, space.bounds, strict=True))
    columns += [] if space.blocks is None else [(space.blocks, 0.0)]
    options = []
    for column, bound in columns or [(space.points[:, 0], np.inf)]:
        order = np.argsort(column[cells])
        keys, values = column[cells[order]], column[seekers]
        margin = bound + 1e-9 * (bound + np.abs(values))
        options.append(
            (order, keys.searchsorted(values - margin), keys.searchsorted(values + margin, "right"))
        )
    nearest_cells: list[Ints] = []
    for k, row in enumerate(track(seekers.tolist(), "matching hard cases")):
        near = min((order[low[k] : high[k]] for order, low, high in options), key=len)
        nearest_cells.append(near[space.scan(row, cells[near], need[row], weights[near])])
    return nearest_cells


def search_space(space: Space, focal: Ints, pool: Ints, need: Floats) -> MatchSets:
    """Return each focal row's `need[row]` nearest units, and their ties."""
    pool, edges = _cells(space, pool)
    cells = pool[edges[:-1]]
    weights = np.diff(edges) * 1.0
    if space.weights is not None:
        weights = np.add.reduceat(space.weights[pool], edges[:-1])
    focal, focal_edges = _cells(space, focal, need[focal])
    seekers = focal[focal_edges[:-1]]
    candidates = Candidates(space, cells)
    owners, members = [], []
    pending = np.arange(len(seekers))
    k = int(min(np.ceil(np.median(need[seekers])) + 1, len(cells)))
    most = max(_MOST_CANDIDATES, k)
    while pending.size and k <= most:
        batches = np.array_split(
            pending, len(pending) * k * space.points.shape[1] // _BATCH_CELLS + 1
        )
        unsettled = []
        for batch in track(batches, "matching"):
            positions, distances, horizon = candidates.nearest(seekers[batch], k)
            short = (
                np.cumsum(weights[positions], axis=1) < need[seekers[batch], None] - WEIGHT_SLACK
            )
            cutoff = np.where(short, np.inf, distances).min(axis=1) + space.tie_slack
            settled = (cutoff < horizon) | np.isinf(horizon)
            which, rank = np.nonzero(
                (distances <= cutoff[:, None]) & (settled & np.isfinite(cutoff))[:, None]
            )
            owners.append(batch[which])
            members.append(positions[which, rank])
            unsettled.append(batch[~settled])
        pending, k = np.concatenate(unsettled), 4 * k
    if pending.size:
        nearest_cells = _scan_leftovers(space, seekers[pending], cells, weights, need)
        owners.append(np.repeat(pending, [len(cell_list) for cell_list in nearest_cells]))
        members += nearest_cells
    owner, member = np.concatenate(owners), np.concatenate(members)
    order = np.argsort(owner, kind="stable")
    shared = np.repeat(np.arange(len(seekers)), np.diff(focal_edges))
    member = member[order]
    return MatchSets(focal, pool, edges[member], edges[member + 1], owner[order], shared)
