"""The sum of the units' influence: over independent units, clusters, or a survey's design."""

import math
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, sum_by, take, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._matching.matching import Matching
from calmatch._variance.along_score import AlongScore
from calmatch._variance.influence import T_CORRECTION
from calmatch._variance.units import UnitInfluence

# A cluster's share of its arm counts at most this much, so that its factor stays finite.
_LARGEST_SHARE = 0.9
# With more clusters times knots than this, the splines absorb next to nothing of any one cluster.
_MOST_CELLS = 20_000


@dataclass(frozen=True, kw_only=True)
class Shape:
    """How the matched weight lies over the clusters."""

    # The clusters that hold any weight.
    count: int
    # As many equal clusters would give as steady a variance.
    effective_count: float
    # Of those that hold an arm's weight, the smaller number.
    fewest_in_an_arm: int
    # The factor that restores the squares that the arms' means and splines took from the clusters.
    restore: float

    @property
    def correction(self) -> float:
        """What unequal clusters need beyond G / (G - 1) and t on G - 1 degrees of freedom.

        The first factor, 1 + 2.42 (1 / G* - 1 / G), moves t's degrees of freedom from the count G
        to the effective count G*. The second replaces G / (G - 1) by the mean of 1 / (1 - share),
        as Bell and McCaffrey's (2002) correction does. Neither is taken below 1.
        """
        noise = 1 + T_CORRECTION * (1 / self.effective_count - 1 / self.count)
        return max(noise, 1) * max(self.restore * (self.count - 1) / self.count, 1)


@dataclass(frozen=True, kw_only=True)
class Summed:
    """A variance, and the degrees of freedom of its t quantile."""

    variance: float
    df: float = math.inf


def _absorbed(along: AlongScore | None, clusters: Clusters, size: int) -> Floats | float:
    """Return what each arm's spline absorbs of each cluster: much, if its units share a score."""
    if along is None or size * max(len(s.knots) for s in along.smoothers) > _MOST_CELLS:
        return 0.0

    def of_arm(k: int) -> Floats:
        side = along.arms[k]
        # What the spline takes from a unit's weight as a focal unit stays in its smooth part.
        as_matches = side.arm.sum_over_units(side.usage) / side.arm.sum_over_units(side.weights())
        return as_matches * along.smoothers[k].shared_leverage(clusters.codes[side.arm.rows], size)

    return np.array(for_each_arm(of_arm))


def shape_of(
    matching: Matching, clusters: Clusters, gradient: ByArm[float], along: AlongScore | None
) -> Shape:
    """Describe the clusters by each one's share of each arm's weight, and of any splines."""
    size = int(clusters.codes.max()) + 1
    arms = matching.arms
    shares = np.array(
        [sum_by(clusters.codes[arms[k].arm.rows], matching.arm_weights(k), size) for k in ARMS]
    )
    shares /= shares.sum(axis=1, keepdims=True)
    count = int(np.count_nonzero(shares.any(axis=0)))
    if count < 2:
        raise CalmatchError(
            f"All matched rows are in one cluster of {clusters.name!r}, which gives no variance. "
            "Check that column."
        )
    squares = (np.array(gradient)[:, None] * shares) ** 2
    by_cluster = squares.sum(axis=0)
    leverage = np.minimum(np.maximum(shares, _absorbed(along, clusters, size)), _LARGEST_SHARE)
    return Shape(
        count=count,
        effective_count=float(by_cluster.sum() ** 2 / np.sum(by_cluster**2)),
        fewest_in_an_arm=int(np.count_nonzero(shares, axis=1).min()),
        restore=float(np.sum(squares / (1 - leverage)) / squares.sum()),
    )


def cluster_totals(units: UnitInfluence, clusters: Clusters) -> Floats:
    """Sum the influence within each cluster."""
    size = int(clusters.codes.max()) + 1 if clusters.strata is None else len(clusters.strata)
    totals = np.zeros(size)
    for group in units.groups:
        totals += np.bincount(
            clusters.codes[group.rows], weighted(group.values, group.frequency), size
        )
    return totals


def within_strata(totals: Floats, strata: np.ndarray) -> Floats:
    """Centre PSU totals in their strata, and scale them so that their squares are the variance."""
    counts = np.bincount(strata)
    centred = totals - (np.bincount(strata, totals) / counts)[strata]
    return centred * np.sqrt(counts / (counts - 1))[strata]


def over_clusters(
    units: UnitInfluence,
    clusters: Clusters,
    count: int,
    *,
    bessel: bool = True,
    domain: Bools | None = None,
) -> Summed:
    """Sum over `count` clusters, with G / (G - 1) if `bessel`; or over PSUs within strata.

    With t a cluster's total influence, the variance is G / (G - 1) * sum of t^2 (Liang and Zeger
    1986). In a survey, each stratum of n PSUs adds n / (n - 1) * sum of (t - its mean t)^2, which
    is the linearised variance for PSUs drawn with replacement (Binder 1983). If only some
    rows are analysed, `domain` flags them.
    """
    totals = cluster_totals(units, clusters)
    if clusters.strata is None:
        factor = count / (count - 1) if bessel else 1.0
        return Summed(variance=factor * float(totals @ totals), df=count - 1)
    # A subgroup has only the PSUs and strata in which it occurs to learn its variance from.
    occurs = np.bincount(take(clusters.codes, domain), minlength=len(totals)) > 0
    df = max(int(occurs.sum()) - len(np.unique(clusters.strata[occurs])), 1)
    return Summed(variance=float(np.sum(within_strata(totals, clusters.strata) ** 2)), df=df)
