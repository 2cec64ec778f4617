"""Optimal matching: the most pairs that the restrictions allow, with the least total gap."""

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError
from calmatch._base.progress import track
from calmatch._inputs import limits
from calmatch._matching.pairs.problem import NOBODY, Partners, Problem


def _assign(problem: Problem, points: Floats, focal: Ints, pool: Ints) -> Ints:
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    gaps, allowed = cdist(points[focal], points[pool]), problem.permits(focal[:, None], pool)
    # A pair gains more than all gaps can add up to, and a unit's first more than its later ones.
    gain = (gaps.max() or 1) * (min(problem.ratio * len(focal), len(pool)) + 1)
    costs = np.vstack(
        [np.where(allowed, gaps - gain * (1 + (k == 0)), 0) for k in range(problem.ratio)]
    )
    seats, chosen = linear_sum_assignment(costs)
    units = seats % len(focal)
    units, chosen = units[allowed[units, chosen]], chosen[allowed[units, chosen]]
    order = np.lexsort((gaps[units, chosen], units))
    units, chosen = units[order], chosen[order]
    matrix = np.full((len(focal), problem.ratio), NOBODY)
    matrix[units, np.arange(len(units)) - units.searchsorted(units)] = pool[chosen]
    return matrix


def match_optimally(problem: Problem, points: Floats) -> Partners:
    """Solve one assignment problem in each stratum."""
    rows = np.flatnonzero(problem.eligible)
    groups = [rows]
    if problem.strata is not None:
        rows = rows[np.argsort(problem.strata[rows], kind="stable")]
        groups = np.split(rows, np.flatnonzero(np.diff(problem.strata[rows])) + 1)
    sides = [(group[problem.is_focal[group]], group[~problem.is_focal[group]]) for group in groups]
    largest = max(problem.ratio * len(focal) * len(pool) for focal, pool in sides)
    if largest > limits.ASSIGNMENT_CELLS:
        raise CalmatchError(
            f"Optimal matching would weigh {largest:,} possible pairs at once, past the limit of "
            f'{limits.ASSIGNMENT_CELLS:,}. Divide the rows with exact=, or use method="nearest".'
        )
    matrices = [
        _assign(problem, points, focal, pool)
        if len(focal) and len(pool)
        else np.full((len(focal), problem.ratio), NOBODY)
        for focal, pool in track(sides, "strata")
    ]
    return Partners(np.concatenate([focal for focal, _ in sides]), np.vstack(matrices))
