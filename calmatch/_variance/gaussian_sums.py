"""Sums of Gaussian kernels between two sorted sets of points, in linear time.

Points are grouped in boxes and replaced by Chebyshev nodes. The error is relative to each
target's largest term, because the callers divide by these sums: the farther a target lies from
every source, the narrower its boxes. Binning with an FFT has an absolute error, and fails there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._matching.line import Line

# Up to this many rows, direct sums take a fraction of a second.
EXACT_ROWS = 4000
# This many nodes in a box give about six digits.
_ORDER = 12
_NODES = np.cos((2 * np.arange(_ORDER)[::-1] + 1) * np.pi / (2 * _ORDER))
# Turns powers of a position in a box into the values of the nodes' Lagrange polynomials.
_TO_NODES = np.linalg.inv(np.vander(_NODES, increasing=True)).T
# Boxes are one bandwidth wide up to this distance, and halve each time it doubles.
_NEAR = 3.0
# Terms below exp(-this) of the largest are left out.
_NEGLIGIBLE = 40.0
# Direct sums go this many targets at a time, to bound their memory.
_EXACT_BLOCK = 128


class _Boxes:
    """Sorted points cut into boxes; with no `width`, into blocks that are their own nodes."""

    def __init__(self, points: Floats, width: float | None) -> None:
        if width is None:
            self.nodes = points
            self.edges = self.node_edges = np.r_[0 : len(points) : _EXACT_BLOCK, len(points)]
            return
        scaled = points / width
        number = np.floor(scaled)
        self.edges = np.r_[0, np.flatnonzero(np.diff(number)) + 1, len(points)]
        self.nodes = ((number[self.edges[:-1], None] + (_NODES + 1) / 2) * width).ravel()
        self.node_edges = np.arange(len(self.edges)) * _ORDER
        self.offsets = 2 * (scaled - number) - 1

    def __iter__(self) -> Iterator[tuple[slice, slice]]:
        for k in range(len(self.edges) - 1):
            yield slice(*self.edges[k : k + 2]), slice(*self.node_edges[k : k + 2])

    def _lagrange_powers(self, points: slice) -> Floats:
        offsets = self.offsets[points]
        powers = np.ones((_ORDER, len(offsets)))
        for k in range(1, _ORDER):
            np.multiply(powers[k - 1], offsets, out=powers[k])
        return powers

    @property
    def exact(self) -> bool:
        return self.edges is self.node_edges

    def gather(self, values: Floats, points: slice) -> Floats:
        """Move one box's values, a row for each quantity, from its points to its nodes."""
        return values if self.exact else values @ self._lagrange_powers(points).T @ _TO_NODES.T

    def scatter(self, values: Floats, points: slice) -> Floats:
        """Interpolate values from one box's nodes to its points."""
        return values if self.exact else values @ _TO_NODES @ self._lagrange_powers(points)


@dataclass(frozen=True)
class _Level:
    """The targets at about one distance from the sources, and the sources within their reach."""

    targets: Ints
    sources: Ints
    target_boxes: _Boxes
    source_boxes: _Boxes
    gaps: Floats
    width: float

    def tiles(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield a box of targets, its source nodes, and source minus target for their nodes."""
        nodes, edges = self.source_boxes.nodes, self.source_boxes.node_edges
        for points, box_nodes in self.target_boxes:
            targets = self.target_boxes.nodes[box_nodes]
            reach = _reach(self.gaps[points].max()) + 2 * self.width
            first, last = nodes.searchsorted([targets[0] - reach, targets[-1] + reach])
            # Nodes stand for their box only all together.
            near = slice(
                edges[edges.searchsorted(first, "right") - 1], edges[edges.searchsorted(last)]
            )
            yield points, near, nodes[near] - targets[:, None]


def _reach(gap: Floats) -> Floats:
    return np.sqrt(gap**2 + 2 * _NEGLIGIBLE)


def within_reach(sources: Floats, targets: Floats) -> slice:
    """Return the stretch of sources that can matter to some targets."""
    ends = targets[[0, -1]]
    # No target reaches beyond what the end ones reach, and a box is at most 1 wide.
    reach = _reach(np.minimum(*Line(sources, None).gaps(ends, None))) + 4
    return slice(*sources.searchsorted([ends[0] - reach[0], ends[1] + reach[1]]))


def _levels(sources: Floats, targets: Floats, exact: bool) -> Iterator[_Level]:
    gaps = np.minimum(*Line(sources, None).gaps(targets, None))
    depth = np.zeros(len(gaps), dtype=np.int64)
    far = np.flatnonzero(gaps > (np.inf if exact else _NEAR))
    depth[far] = np.ceil(np.log2(gaps[far] / _NEAR))
    for level in np.flatnonzero(np.bincount(depth)):
        chosen, needed = np.flatnonzero(depth == level), np.arange(len(sources))
        if level:
            nearest = np.minimum(*Line(targets[chosen], None).gaps(sources, None))
            needed = np.flatnonzero(nearest <= _reach(gaps[chosen].max()) * (1 + 1e-12))
        width = None if exact else 0.5**level
        boxes = _Boxes(targets[chosen], width), _Boxes(sources[needed], width)
        yield _Level(chosen, needed, *boxes, gaps[chosen], width or 0.0)


def kernel_sums(
    sources: Floats, targets: Floats, values: Floats, exact: bool
) -> tuple[Floats, Floats, Floats]:
    """Sum rows of `values` against exp(-u^2/2) and u exp(-u^2/2), where u = source - target.

    Both sums come divided by exp(scale), which is returned third, so that none underflows.
    """
    sums, scale = np.empty((2 * len(values), len(targets))), np.empty(len(targets))
    for level in _levels(sources, targets, exact):
        boxes, source_values = level.source_boxes, values[:, level.sources]
        at_nodes = np.hstack(
            [boxes.gather(source_values[:, points], points) for points, _ in boxes]
        )
        for points, near, u in level.tiles():
            shift = (
                level.gaps[points] if exact else level.gaps[points].min(keepdims=True)
            ) ** 2 / 2
            kernel = np.exp(shift[:, None] - u**2 / 2)
            both = np.vstack([at_nodes[:, near] @ kernel.T, at_nodes[:, near] @ (u * kernel).T])
            sums[:, level.targets[points]] = level.target_boxes.scatter(both, points)
            scale[level.targets[points]] = -shift
    return sums[: len(values)], sums[len(values) :], scale


def transposed_slope_sums(
    sources: Floats, targets: Floats, log_weights: Floats, values: Floats, exact: bool
) -> Floats:
    """For each source, sum exp(log_weight) * value * u exp(-u^2/2) over the targets."""
    sums = np.zeros((len(values), len(sources)))
    for level in _levels(sources, targets, exact):
        boxes = level.source_boxes
        at_nodes = np.zeros((len(values), len(boxes.nodes)))
        for points, near, u in level.tiles():
            logs = log_weights[level.targets[points]]
            shift = logs if exact else logs.max(keepdims=True)
            terms = values[:, level.targets[points]] * np.exp(logs - shift)
            kernel = u * np.exp(shift[:, None] - u**2 / 2)
            at_nodes[:, near] += level.target_boxes.gather(terms, points) @ kernel
        sums[:, level.sources] += np.hstack(
            [boxes.scatter(at_nodes[:, box_nodes], at) for at, box_nodes in boxes]
        )
    return sums
