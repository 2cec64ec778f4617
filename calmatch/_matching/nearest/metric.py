"""The scaling, metric and calipers of nearest-neighbour matching, which follow R's Matching."""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, precise_sum, total, weighted
from calmatch._base.errors import ArgumentWarning, CalmatchError, DataWarning, warn
from calmatch._matching.nearest.problem import NeighbourPlan, Rows
from calmatch._matching.nearest.space import Space, build_space

# R adds this to distance.tolerance, even when that is 0.
_FIXED_TIE_SLACK = 1e-10
# Below this, R takes the covariance for singular.
_SMALLEST_MAHALANOBIS_EIGENVALUE = 1e-7


class _Scales(NamedTuple):
    """A column's mean, R's one-pass SD, and the SD behind R's caliper."""

    mean: float
    scale: float
    caliper_sd: float


class Prepared(NamedTuple):
    """The space to search, and each column's bound in its own units."""

    space: Space
    bounds: Floats | None


def _column_scales(column: Floats, weights: Floats | None, floor: float) -> _Scales:
    rows = len(column)
    size = rows if weights is None else precise_sum(weights)
    mean = precise_sum(weighted(column, weights)) / size
    variance = max(floor, precise_sum(weighted(column * column, weights))) / size - mean * mean
    squares = (column - mean) ** 2
    exact = total(squares, weights) / size
    if column.min() == column.max():
        return _Scales(mean, 1.0, np.sqrt(precise_sum(squares) / size))
    if variance < 0 or max(variance, floor) == 0:
        raise CalmatchError(
            f"A column of X varies too little around its mean of {mean:.3g} for R's scaling, "
            "which fails on it too. Subtract its mean."
        )
    scale = max(np.sqrt(variance) * np.sqrt(rows / (rows - 1)), floor)
    if abs(scale**2 * (rows - 1) / rows - exact) > 1e-4 * exact > 0:
        warn(
            DataWarning,
            f"R's scaling, kept here, misjudges a column of X with mean {mean:.3g} and SD "
            f"{np.sqrt(exact):.3g}, which can change the matches. Centre and rescale it.",
        )
    return _Scales(mean, scale, np.sqrt(precise_sum(squares) / size))


def _metric(matrix: Floats, centre: Floats, scale: Floats, plan: NeighbourPlan) -> Floats:
    identity = np.eye(matrix.shape[1])
    metric = identity if plan.metric is None else plan.metric
    if plan.metric is None and plan.mahalanobis:
        standard = (matrix - centre) / scale
        covariance = standard.T @ standard / len(matrix)
        if np.linalg.eigvalsh(covariance)[0] > _SMALLEST_MAHALANOBIS_EIGENVALUE:
            metric = np.linalg.inv(covariance)
        else:
            warn(ArgumentWarning, "X has redundant columns, so Weight=2 acts as Weight=1, as in R.")
    if np.linalg.eigvals(metric).real.min() < plan.tolerance:
        metric = metric + plan.tolerance * identity
    metric = np.triu(metric) + np.triu(metric, 1).T
    try:
        np.linalg.cholesky(metric)
    except np.linalg.LinAlgError:
        raise CalmatchError("Weight_matrix is not positive definite. Check its entries.") from None
    return metric


def _overrides(restrict: Floats | None, rows: int) -> dict[int, dict[int, float]]:
    overrides: dict[int, dict[int, float]] = {}
    if restrict is None:
        return overrides
    ends = restrict[:, :2]
    if wrong := np.count_nonzero((ends < 0) | (ends >= rows) | (ends != np.floor(ends))):
        raise CalmatchError(
            f"{wrong:,} position(s) in restrict are not among 0 to {rows - 1}. Positions are "
            "0-based here: subtract 1 from R's."
        )
    if alone := np.count_nonzero(ends[:, 0] == ends[:, 1]):
        warn(
            ArgumentWarning,
            f"{alone:,} row(s) of restrict pair a unit with itself, and have no effect.",
        )
    for a, b, value in restrict.tolist():
        for row, other in ((int(a), int(b)), (int(b), int(a))):
            overrides.setdefault(row, {})[other] = value if value >= 0 else np.inf
    return overrides


def prepare(rows: Rows, plan: NeighbourPlan) -> Prepared:
    """Scale the columns, and turn calipers and exact flags into bounds."""
    matrix = rows.matrix
    centre, scale, caliper_sd = np.transpose(
        [_column_scales(column, rows.weights, plan.tolerance) for column in matrix.T]
    )
    bounds, reported = np.full(len(centre), np.inf), None
    if plan.caliper is not None:
        with np.errstate(invalid="ignore"):
            reported = plan.caliper * caliper_sd
        bounds = np.where(np.isnan(reported), np.inf, reported)
    if plan.exact is not None:
        others = np.ptp(matrix) + 100 * plan.tolerance if reported is None else reported
        reported = np.where(plan.exact, plan.tolerance, others)
        bounds[plan.exact] = plan.distance_tolerance
    space = build_space(
        matrix,
        centre,
        scale,
        _metric(matrix, centre, scale, plan),
        bounds,
        weights=rows.weights,
        tie_slack=plan.distance_tolerance + _FIXED_TIE_SLACK,
        overrides=_overrides(plan.restrict, len(matrix)),
    )
    return Prepared(space, reported)
