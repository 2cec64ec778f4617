"""Mahalanobis gaps under the pooled within-arm covariance, and the best partner by them."""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, cross_product, row_products, weighted
from calmatch._base.errors import CalmatchError
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._matching.pairs.problem import Problem, stable_order
from calmatch._matching.pairs.turns import Nominee

# Directions with under this share of the largest variance are left out, as by R's ginv.
_SPANNED = float(np.finfo(float).eps) ** 0.5


METRICS = {
    "mahalanobis": "Mahalanobis",
    "euclidean": "Euclidean",
    "scaled_euclidean": "scaled Euclidean",
}


class Space(NamedTuple):
    """Points whose Euclidean distances are the gaps, and the values that line the rows up."""

    points: Floats
    line: Floats
    # The one column, if there is just one.
    only_column: Floats | None


def _columns(design: ModelMatrix) -> dict[str, Floats]:
    """Return the model's columns, with an indicator for every level of a factor."""
    columns: dict[str, Floats] = {}
    for name, values in zip(design.names, design.matrix.T, strict=True):
        owner = (
            None
            if ":" in name or name in design.variables
            else max((f for f in design.factors if name.startswith(f)), key=len, default=None)
        )
        if owner is None:
            columns[name] = values
            continue
        factor = design.factors[owner]
        columns |= {
            f"{owner}\0{k}": (factor.codes == k) * 1.0 for k in range(len(factor.categories))
        }
    return {name: values for name, values in columns.items() if np.ptp(values) > 0}


def _precision(covariance: Floats) -> Floats:
    return np.linalg.pinv(covariance, _SPANNED, hermitian=True)


def space_of(
    design: ModelMatrix,
    treated: Bools,
    eligible: Bools,
    weights: Floats | None,
    bounded: list[str],
    metric: str,
) -> Space:
    """Whiten the columns. `bounded` names those that have a caliper of their own."""
    columns = _columns(design)
    if not columns:
        raise CalmatchError(f"A {METRICS[metric]} distance needs covariates that vary. Name some.")
    raw = np.array(list(columns.values())).T
    standard = (raw - raw.mean(axis=0)) / raw.std(axis=0, ddof=1)
    counts, centred = weighted(eligible * 1.0, weights), standard.copy()
    for arm in (treated, ~treated):
        centred[arm] -= np.average(standard[arm], axis=0, weights=counts[arm])
    covariance = cross_product(centred, counts) / counts.sum()
    if metric != "mahalanobis":
        # Two levels of a factor differ in two indicators, and are one unit apart.
        units = [2**0.5 if "\0" in name else 1 for name in columns]
        scales = (
            raw.std(axis=0, ddof=1) * np.sqrt(np.diag(covariance))
            if metric != "euclidean"
            else units
        )
        points = raw / np.where(np.asarray(scales) > 0, scales, 1)
        return Space(points, points[:, 0], raw[:, 0] if len(columns) == 1 else None)
    sizes, directions = np.linalg.eigh(covariance)
    spanned, origin = sizes > _SPANNED * sizes[-1], np.zeros(len(columns))
    axes = (directions[:, spanned] / np.sqrt(sizes[spanned])).T
    if not len(axes):
        raise CalmatchError("The covariates do not vary within the arms, so they give no distance.")
    points = np.column_stack([row_products(standard, axis, origin) for axis in axes])

    precision = _precision(covariance)
    line = row_products(standard, precision[np.diag(precision).argmax()], origin)
    left = list(range(len(columns)))
    while bounded and len(left) > 1:
        left.pop(int(np.diag(_precision(covariance[np.ix_(left, left)])).argmax()))
    if list(columns)[left[0]] in bounded:
        line = raw[:, left[0]]
    return Space(points, line, raw[:, 0] if len(columns) == 1 else None)


class SpacePool:
    """Partners in order of stratum and score, so that a caliper narrows each search."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.points = problem, space.points
        size = len(problem.eligible)
        self.strata = np.zeros(size, dtype=np.intp) if problem.strata is None else problem.strata
        self.score = np.zeros(size) if problem.score is None else problem.score
        order = stable_order(space.line)
        self.place = np.argsort(order[np.argsort(self.strata[order], kind="stable")])
        rows = np.flatnonzero(problem.eligible & ~problem.is_focal)
        self.rows = rows[np.lexsort((self.score[rows], self.strata[rows]))]
        self.starts = self.strata[self.rows].searchsorted(np.arange(self.strata.max() + 2))
        self.keys, self.columns = (
            self.score[self.rows],
            np.ascontiguousarray(space.points[self.rows].T),
        )
        # 0 for a free partner and infinity for one that is used up, to be added to its gap.
        self.barred = np.zeros(len(rows))

    def row_in(self, slot: int) -> int:
        """Return a slot's row."""
        return self.rows.item(slot)

    def remove(self, slot: int) -> None:
        """Take a partner that is used up out of the pool."""
        self.barred[slot] = np.inf

    def _stretch(self, row: int) -> slice:
        first, last = self.starts[self.strata[row] : self.strata[row] + 2]
        # The exact test follows, so the stretch only must not be too short.
        reach = self.problem.caliper * (1 + 1e-9) + 1e-9 * (1 + abs(self.score[row]))
        low, high = self.keys[first:last].searchsorted(
            [self.score[row] - reach, self.score[row] + reach]
        )
        return slice(first + low, first + high)

    def best(self, row: int, earlier: list[int], lost: int | None) -> Nominee | None:
        """Return the smallest gap; of equal ones the most places from the unit, then the upper."""
        stretch, problem = self._stretch(row), self.problem
        squares = self.barred[stretch].copy()
        for column, coordinate in zip(self.columns, self.points[row], strict=True):
            squares += (column[stretch] - coordinate) ** 2
        squares[[slot - stretch.start for slot in earlier]] = np.inf
        if problem.is_restricted or problem.caliper < np.inf:
            squares[~problem.permits(row, self.rows[stretch])] = np.inf
        if (least := squares.min(initial=np.inf)) == np.inf:
            return None
        tied = stretch.start + np.flatnonzero(squares == least)
        offsets = self.place[self.rows[tied]] - self.place[row]
        return Nominee(float(least), int(tied[np.argmax(2 * np.abs(offsets) + (offsets > 0))]))
