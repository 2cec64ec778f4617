"""Regression on the score within one arm: a linear spline per stratum, fitted in linear time."""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, prefix_sums, take, total, weighted
from calmatch._matching.arms import SortedArm
from calmatch._matching.line import Line, group_edges
from calmatch._matching.rules import LOGIT_ROUNDING

# N^0.6 pieces follow the outcome almost as closely as matching does; N^0.3 gave wide intervals.
_KNOT_EXPONENT = 0.6
# With fewer units to a piece, the spline would absorb much of the noise.
_UNITS_PER_PIECE = 15
# A smaller stratum gets a flat line.
_UNITS_FOR_A_SLOPE = 5
# This many tied units leave residuals around a knot of their own.
_UNITS_FOR_A_CELL = 3
# Differences between strata weigh this much in the trend: enough if strata hold no spread.
_ACROSS_STRATA = 0.01


class _Knots(NamedTuple):
    strata: Ints
    logits: Floats


def _quantile_rows(edges: Ints, running: Floats | None) -> Ints:
    """Return the rows at evenly spaced ranks of each stratum; `running` sums the frequencies."""
    offsets = edges if running is None else np.rint(running[edges]).astype(np.int64)
    sizes = np.diff(offsets)
    pieces = np.minimum(sizes**_KNOT_EXPONENT + 1e-9, sizes / _UNITS_PER_PIECE).astype(np.int64)
    # An odd number of pieces puts no knot at the middle rank, which could round either way.
    pieces = np.maximum(np.where(pieces % 2 == 1, pieces, pieces - 1), 1)
    counts = np.where(sizes >= _UNITS_FOR_A_SLOPE, pieces + 1, 0)
    strata = np.repeat(np.arange(len(sizes)), counts)
    number = np.arange(len(strata)) - np.repeat(np.cumsum(counts) - counts, counts)
    steps, parts = number * (sizes[strata] - 1), pieces[strata]
    # Ranks are rounded towards the middle, so that low and high scores are treated alike.
    rounded_down, rounded_up = steps // parts, -(-steps // parts)
    ranks = offsets[strata] + np.where(2 * number < parts, rounded_up, rounded_down)
    return ranks if running is None else running.searchsorted(ranks, "right") - 1


def _shared_tie_rows(arm: SortedArm, other: SortedArm, running: Floats | None) -> Ints:
    """Return a row from each run of tied scores that the other arm can match exactly."""
    changes = arm.linear_predictor[1:] != arm.linear_predictor[:-1]
    if running is None and changes.all():
        return np.array([], dtype=np.int64)
    if arm.strata is not None:
        changes |= arm.strata[1:] != arm.strata[:-1]
    edges = np.flatnonzero(np.r_[True, changes, True])
    rows = edges[:-1][np.diff(edges if running is None else running[edges]) >= _UNITS_FOR_A_CELL]
    return rows[
        Line(other.linear_predictor, other.strata).gaps(
            arm.linear_predictor[rows], take(arm.strata, rows)
        )[1]
        == 0
    ]


def _choose_knots(
    arm: SortedArm, other: SortedArm, line: Line, edges: Ints, spacing: float
) -> _Knots:
    """Return the knots' strata and values, thinned to about `spacing` apart.

    Every step treats low and high scores alike, so that swapping the arms changes nothing.
    """
    running = None if arm.frequency is None else prefix_sums(arm.frequency)
    sizes = np.diff(edges if running is None else running[edges])
    flat = sizes < _UNITS_FOR_A_SLOPE
    ties = _shared_tie_rows(arm, other, running)
    ties = ties[~flat[edges.searchsorted(ties, "right") - 1]]
    rows = np.unique(np.r_[_quantile_rows(edges, running), ties, edges[:-1][flat & (sizes > 0)]])
    strata, knots = edges.searchsorted(rows, "right") - 1, line.keys[rows]

    middle = (line.keys[edges[strata]] + line.keys[edges[strata + 1] - 1]) / 2
    cell = np.rint((knots - middle) / spacing)
    new = np.r_[True, (np.diff(cell) != 0) | (np.diff(strata) != 0), True]
    outermost = (new[:-1] & (cell <= 0)) | (new[1:] & (cell >= 0)) | flat[strata]
    strata, knots = strata[outermost], knots[outermost]
    distinct = np.r_[True, (np.diff(knots) > LOGIT_ROUNDING) | (np.diff(strata) != 0)]
    return _Knots(strata[distinct], knots[distinct])


def _pivots(diagonal: Floats, beside: Floats) -> Floats:
    from scipy.linalg.lapack import dpttrf

    return diagonal if len(diagonal) == 1 else dpttrf(diagonal, beside)[0]


class Smoother:
    """Least squares on hat functions of the score's logit, flat beyond the end knots.

    Pieces are about as narrow as match windows, so they resolve what matching resolves.
    """

    def __init__(
        self, arm: SortedArm, other: SortedArm, stratum_count: int, spacing: float
    ) -> None:
        line = arm.line("logit")
        rows = len(line.keys)
        self.weights, self._sampling_weights = arm.weights, arm.sampling_weights
        edges = group_edges(arm.strata, rows, stratum_count)
        strata, self.knots = _choose_knots(arm, other, line, edges, spacing)
        self.edges = edges
        self.knot_edges = group_edges(strata, len(strata), stratum_count)
        self.knot_line = Line(self.knots, None if arm.strata is None else strata)
        self.first_rows = line.search(self.knots, self.knot_line.groups)
        ends = np.r_[np.diff(strata) != 0, True]
        self.inverse_gaps = np.zeros(len(strata))
        np.divide(1, np.diff(self.knots, append=0), out=self.inverse_gaps, where=~ends)
        lengths = np.diff(self.first_rows, append=rows)
        self.piece = np.repeat(np.arange(len(strata), dtype=arm.rows.dtype), lengths)
        self.fraction = np.empty(rows)
        for part in blocks(rows):
            piece = self.piece[part].astype(np.intp)
            self.fraction[part] = (line.keys[part] - self.knots[piece]) * self.inverse_gaps[piece]

        counts = lengths if arm.weights is None else self._sums(arm.weights)
        first = self._sums(weighted(self.fraction, arm.weights))
        second = self._sums(weighted(self.fraction**2, arm.weights))
        self.diagonal = counts - 2 * first + second + np.r_[0, second[:-1]]
        self.beside = (first - second)[:-1]
        # The inverse's central bands, from the pivots of elimination in both directions.
        forward = _pivots(self.diagonal, self.beside)
        backward = _pivots(self.diagonal[::-1], self.beside[::-1])[::-1]
        inverse_diagonal = 1 / (forward + backward - self.diagonal)
        next_diagonal = np.r_[inverse_diagonal[1:], 0]
        inverse_beside = np.r_[-self.beside / forward[:-1], 0] * next_diagonal
        self.leverage_terms = (
            inverse_diagonal,
            2 * (inverse_beside - inverse_diagonal),
            inverse_diagonal - 2 * inverse_beside + next_diagonal,
        )
        # The fit of the logit itself, which differs from the logit only where the spline is flat.
        self.logit_heights = self.fit(line.keys)

    def _sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first_rows)

    def fit(self, values: Floats) -> Floats:
        """Return the fitted value at each knot."""
        from scipy.linalg.lapack import dptsv

        values = weighted(values, self.weights)
        upper = self._sums(values * self.fraction)
        sums = self._sums(values) - upper + np.r_[0, upper[:-1]]
        return (
            sums / self.diagonal if len(sums) == 1 else dptsv(self.diagonal, self.beside, sums)[2]
        )

    def _between(self, heights: Floats, piece: Ints, fraction: Floats) -> Floats:
        low = heights[piece]
        return low + fraction * (heights.take(piece + 1, mode="clip") - low)

    def fitted(self, heights: Floats, part: slice) -> Floats:
        """Return a fit at some of the arm's own rows."""
        return self._between(heights, self.piece[part].astype(np.intp), self.fraction[part])

    def remove(self, values: Floats) -> Floats:
        """Turn `values` into residuals in place, and return the fit."""
        heights = self.fit(values)
        for part in blocks(len(values)):
            values[part] -= self.fitted(heights, part)
        return heights

    def leverage(self, part: slice) -> Floats:
        """Return the leverage of one unit of each of some rows."""
        piece, fraction = self.piece[part].astype(np.intp), self.fraction[part]
        constant, linear, square = (terms[piece] for terms in self.leverage_terms)
        per_weight = constant + fraction * (linear + fraction * square)
        return weighted(per_weight, take(self._sampling_weights, part))

    def shared_leverage(self, clusters: Ints, count: int) -> Floats:
        """Return the part of a shift in a whole cluster that the fit absorbs, beyond its units'.

        That is b'(B'B)^-1 b / n, where b sums the hat functions over the cluster's n units.
        """
        from scipy.linalg.lapack import dptsv

        knots, cells = len(self.knots), self.piece.astype(np.intp) * count + clusters
        whole = np.bincount(cells, self.weights, knots * count).reshape(knots, count)
        upper = np.bincount(cells, weighted(self.fraction, self.weights), knots * count)
        upper = upper.reshape(knots, count)
        sums = whole - upper + np.roll(upper, 1, axis=0)
        solved = sums / self.diagonal if knots == 1 else dptsv(self.diagonal, self.beside, sums)[2]
        sizes = whole.sum(axis=0)
        absorbed = np.sum(sums * solved, axis=0) / np.where(sizes > 0, sizes, 1)
        units = sizes.sum() if self._sampling_weights is None else len(self.piece)
        return np.maximum(absorbed - knots / units, 0)

    def predict(self, fits: list[Floats], logits: Floats, strata: Ints | None) -> list[Floats]:
        """Return some fits at other scores."""
        if strata is None:
            return [np.interp(logits, self.knots, heights) for heights in fits]
        # A stratum without this arm gets some other stratum's knot; its units have no weight.
        first = np.minimum(self.knot_edges[strata], len(self.knots) - 1)
        last = np.maximum(self.knot_edges[strata + 1] - 1, first)
        inside = np.clip(logits, self.knots[first], self.knots[last])
        piece = np.clip(self.knot_line.search(inside, strata, "right") - 1, first, last)
        fraction = (inside - self.knots[piece]) * self.inverse_gaps[piece]
        return [self._between(heights, piece, fraction) for heights in fits]

    def trend(self, values: Floats, logits: Floats) -> float:
        """Return the straight-line slope within strata, or across them if they hold no spread."""
        starts, sizes = self.edges[:-1][np.diff(self.edges) > 0], np.diff(self.edges)
        counts = sizes[sizes > 0]
        if self.weights is not None:
            counts = np.add.reduceat(self.weights, starts)
        centred = logits - total(logits, self.weights) / counts.sum()
        counted = weighted(centred, self.weights)
        means = np.add.reduceat(counted, starts) / counts
        rise, run = (
            np.einsum("i,i", counted, v)
            - (1 - _ACROSS_STRATA) * means @ np.add.reduceat(weighted(v, self.weights), starts)
            for v in (values, centred)
        )
        return float(rise / run) if run > LOGIT_ROUNDING**2 * counts.sum() else 0.0
