"""R's scaling, metric and calipers, and the search that they set up."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, total, weighted
from calmatch._base.errors import ArgumentWarning, CalmatchError, DataWarning, warn
from calmatch._matching.arms import FOCAL_ARMS
from calmatch._matching.nearest.greedy import match_greedily
from calmatch._matching.nearest.search import break_ties, find_neighbours, sets_from_pairs
from calmatch._matching.nearest.space import WEIGHT_SLACK, Space, build_space
from calmatch._matching.sets import MatchSets
from calmatch._rcompat.arguments import Options
from calmatch._rcompat.generator import RGenerator, Striker

# R adds this to distance.tolerance, even when that is 0.
_FIXED_TIE_SLACK = 1e-10
_SMALLEST_MAHALANOBIS_EIGENVALUE = 1e-7


@dataclass(frozen=True)
class Rows:
    """The rows that R's Match works on."""

    outcome: Floats
    treated: Bools
    matrix: Floats
    weights: Floats | None

    def select(self, rows: "slice | np.ndarray") -> "Rows":
        """Keep some of the rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Rows(self.outcome[rows], self.treated[rows], self.matrix[rows], weights)

    def arm_weight(self, arm: int) -> float:
        """Return one arm's total weight."""
        return r_sum(weighted(self.treated == arm, self.weights))


def r_sum(values: Floats) -> float:
    """Sum in extended precision, as R does."""
    return float(np.sum(values, dtype=np.longdouble))


def _column_scales(column: Floats, weights: Floats | None, floor: float) -> tuple[float, ...]:
    """Return the mean, R's one-pass SD, and the SD behind R's caliper."""
    rows = len(column)
    size = rows if weights is None else r_sum(weights)
    mean = r_sum(weighted(column, weights)) / size
    variance = max(floor, r_sum(weighted(column * column, weights))) / size - mean * mean
    squares = (column - mean) ** 2
    exact = total(squares, weights) / size
    if column.min() == column.max():
        return mean, 1.0, np.sqrt(r_sum(squares) / size)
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
    return mean, scale, np.sqrt(r_sum(squares) / size)


def _metric(matrix: Floats, centre: Floats, scale: Floats, options: Options) -> Floats:
    identity = np.eye(matrix.shape[1])
    metric = identity if options.metric is None else options.metric
    if options.metric is None and options.mahalanobis:
        standard = (matrix - centre) / scale
        covariance = standard.T @ standard / len(matrix)
        if np.linalg.eigvalsh(covariance)[0] > _SMALLEST_MAHALANOBIS_EIGENVALUE:
            metric = np.linalg.inv(covariance)
        else:
            warn(ArgumentWarning, "X has redundant columns, so Weight=2 acts as Weight=1, as in R.")
    if np.linalg.eigvals(metric).real.min() < options.tolerance:
        metric = metric + options.tolerance * identity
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


def prepare(rows: Rows, options: Options) -> tuple[Space, Floats | None]:
    """Return the space to search, and the bounds that R reports as ecaliper."""
    matrix = rows.matrix
    centre, scale, caliper_sd = np.transpose(
        [_column_scales(column, rows.weights, options.tolerance) for column in matrix.T]
    )
    bounds, reported = np.full(len(centre), np.inf), None
    if options.caliper is not None:
        with np.errstate(invalid="ignore"):
            reported = options.caliper * caliper_sd
        bounds = np.where(np.isnan(reported), np.inf, reported)
    if options.exact is not None:
        others = np.ptp(matrix) + 100 * options.tolerance if reported is None else reported
        reported = np.where(options.exact, options.tolerance, others)
        bounds[options.exact] = options.distance_tolerance
    space = build_space(
        matrix,
        centre,
        scale,
        _metric(matrix, centre, scale, options),
        bounds,
        weights=rows.weights,
        tie_slack=options.distance_tolerance + _FIXED_TIE_SLACK,
        overrides=_overrides(options.restrict, len(matrix)),
    )
    return space, reported


def _matches_wanted(rows: Rows, options: Options) -> int:
    focal_arms = FOCAL_ARMS[options.estimand]
    wanted = min(options.matches, *(int(np.sum(rows.treated != arm)) for arm in focal_arms))
    if wanted < options.matches:
        warn(ArgumentWarning, f"M={options.matches} exceeds the pool, so it is capped, as in R.")
    for arm in focal_arms:
        if rows.arm_weight(1 - arm) < wanted - WEIGHT_SLACK:
            raise CalmatchError(
                f"The weights of the pool sum to {rows.arm_weight(1 - arm):.4g}, less than "
                f"M={wanted}. Weights act as frequencies: scale them up."
            )
    if not options.replace and any(rows.arm_weight(k) > rows.arm_weight(1 - k) for k in focal_arms):
        warn(
            ArgumentWarning,
            "With replace=False the pool is smaller than the arm to match, so its later rows "
            "find no match.",
        )
    return wanted


def find_matches(
    rows: Rows, space: Space, options: Options, generator: RGenerator | None
) -> list[MatchSets]:
    """Return the match sets that R's Match finds."""
    wanted, focal_arms, treated = (
        _matches_wanted(rows, options),
        FOCAL_ARMS[options.estimand],
        rows.treated,
    )
    parts = []
    if options.replace:
        need = np.broadcast_to(float(wanted), len(treated))
        for arm in focal_arms:
            sides = np.flatnonzero(treated == arm), np.flatnonzero(treated != arm)
            parts += find_neighbours(space, *sides, need)
    if options.ties:
        return parts
    assert generator is not None
    if options.replace:
        pairs = break_ties(parts, wanted, Striker(generator))
    else:
        pairs = match_greedily(space, treated, focal_arms, wanted, Striker(generator))
    return sets_from_pairs(*pairs, treated, focal_arms)
