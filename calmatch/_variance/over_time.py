"""Influence where sets are made over time, and a person can have entries in many of them.

Matching removes the part of an outcome that the score, the day and the stratum explain. So each
arm is regressed on those, and only the residuals and the sets' differing effects are left.

With m_k(x) that regression in arm k, M_k the arm's mean, g the contrast's gradient, W an entry's
weight, f = 1 for a matched starter and N their number, an entry of arm k has the influence

    (g_k W (y - m_k(x)) + f * sum over j of g_j (m_j(x) - M_j)) / N,

which is that of a matching estimator (Abadie and Imbens 2006). The influences are summed by person
and squared. Its use over time rests on simulation.
"""

import numpy as np

from calmatch._base.arrays import Floats, Ints, sum_by
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._effects.means import Means
from calmatch._inputs.clusters import Clusters
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._variance.fixed_weights import around_curves, linear_fit
from calmatch._variance.influence import T_CORRECTION
from calmatch._variance.sums import cluster_totals
from calmatch._variance.units import UnitInfluence

# A stratum needs this many sets for a mean of its own; the smaller ones share one.
_SETS_FOR_A_MEAN = 25
_SETS_FOR_CURVES = 200


def _columns(score: Floats, time_zero: Floats, sets: float) -> Floats:
    first, second = (
        (column - column.mean()) / (column.std() or 1) for column in (score, time_zero)
    )
    curves = [first**2, second**2, first * second] if sets >= _SETS_FOR_CURVES else []
    return np.array([first, second, *curves]).T


def over_time(
    matching: Matching,
    means: Means,
    gradient: ByArm[float],
    score: Floats,
    time_zero: Floats,
    strata: Ints,
) -> UnitInfluence:
    """Return each entry's influence, which must still be summed by person."""
    weights, sets = matching.row_weights(), matching.target_size
    large = sum_by(strata, weights) >= 2 * _SETS_FOR_A_MEAN
    groups = np.where(large, np.cumsum(large), 0)[strata]
    columns = _columns(score, time_zero, sets)

    def regress(k: int) -> Floats:
        rows = matching.arms[k].arm.rows
        sizes = sum_by(groups[rows], weights[rows], groups.max() + 1)

        def group_means(values: Floats) -> Floats:
            return ratio_or_zero(sum_by(groups[rows], weights[rows] * values, len(sizes)), sizes)[
                groups
            ]

        within = np.array([column - group_means(column[rows]) for column in columns.T]).T
        return group_means(means.remainders(matching, k)) + linear_fit(matching, means, within, k)

    units = around_curves(matching, means, gradient, for_each_arm(regress))
    # The regressions took this many degrees of freedom from the residuals.
    return units.scaled(sets / max(sets - columns.shape[1] - large.sum(), sets / 2))


def few_people_factor(units: UnitInfluence, clusters: Clusters) -> float:
    """Return a factor on the variance, for a few people who serve in many sets and make it noisy.

    With each person's total influence t, the variance has about df = sum(t^2)^2 / sum(t^4) degrees
    of freedom (Satterthwaite 1946), and the square of a t quantile exceeds the normal one by about
    the factor 1 + T_CORRECTION / df. Only the part of 1 / df beyond 3 / G, for G people, counts.
    """
    squares = cluster_totals(units, clusters) ** 2
    if not squares.any():
        return 1.0
    # Normal totals would give 3 / G, for which the t quantile on G - 1 allows already.
    excess = squares @ squares / squares.sum() ** 2 - 3 / np.count_nonzero(squares)
    return 1 + T_CORRECTION * max(float(excess), 0)
