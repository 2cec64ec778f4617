"""The standardised differences and tests of R's tableone, for one sample as it is shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, take, weighted
from calmatch._base.by_arm import ARMS
from calmatch._base.errors import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.model_matrix import Described
from calmatch._pipeline.rows.dependence import among_matched
from calmatch._variance.fisher import fisher_p_value
from calmatch._variance.sandwich import Sandwich


@dataclass(frozen=True, kw_only=True)
class Shown:
    """The rows of one half of a table. `units` is how many each row stands for."""

    rows: Ints
    treated: Bools
    weights: Floats
    units: Floats
    clusters: Clusters | None

    @classmethod
    def of(cls, cohort: Cohort, weights: Floats) -> "Shown":
        """Keep the rows with weight."""
        rows = np.flatnonzero(weights > 0)
        return cls(
            rows=rows,
            treated=cohort.treated[rows],
            weights=weights[rows],
            units=weighted(np.ones(len(rows)), take(cohort.frequency, rows)),
            clusters=cohort.clusters and among_matched(cohort.clusters, weights > 0).subset(rows),
        )

    @property
    def is_plain(self) -> bool:
        """Whether its units are independent and count alike, as the classical tests assume."""
        return self.clusters is None and np.allclose(self.weights, self.units)

    def shares(self, k: int) -> Floats:
        """Return each row's share of one arm's weight."""
        weights = self.weights * (self.treated == k)
        return weights / weights.sum()

    def design_based(self, influence: Floats) -> tuple[Floats, float]:
        """Return the covariance that some influence implies, and its degrees of freedom."""
        sandwich = Sandwich(clusterings=(self.clusters,) if self.clusters else ())
        if not sandwich.clusterings:
            return sandwich.covariance(
                influence / np.sqrt(self.units)[:, None]
            ), self.units.sum() - 1
        return sandwich.covariance(
            influence
        ), sandwich.survey_df if sandwich.survey else sandwich.counts[0] - 1


def _levels(values: Described, rows: Ints) -> Ints | None:
    """Number the levels that occur, if the variable is a factor or 0/1."""
    if isinstance(values, pd.Categorical):
        return np.unique(values.codes[rows], return_inverse=True)[1]
    is_binary = ((values == 0) | (values == 1)).all()
    return np.unique(values[rows], return_inverse=True)[1] if is_binary else None


def pooled_smd(values: Described, shown: Shown) -> float:
    """Divide by the root mean of the arms' variances. A factor gets Yang and Dalton's distance."""
    if (codes := _levels(values, shown.rows)) is not None:
        shares = [sum_by(codes, shown.shares(k))[1:] for k in ARMS]
        covariance = sum(np.diag(arm) - np.outer(arm, arm) for arm in shares) / 2
        gap = shares[1] - shares[0]
        if not gap.any():
            return 0.0
        solved = np.linalg.pinv(covariance, hermitian=True) @ gap
        # If no level is in both arms, nothing within them can scale the gap.
        return float(np.sqrt(gap @ solved)) if np.allclose(covariance @ solved, gap) else np.inf
    numbers, means, variance = np.asarray(values)[shown.rows], [], 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in ARMS:
            units = shown.units[shown.treated == k].sum()
            means.append(shown.shares(k) @ numbers)
            variance += shown.shares(k) @ (numbers - means[k]) ** 2 * units / (units - 1) / 2
        return float(abs(means[1] - means[0]) / np.sqrt(variance)) if np.ptp(numbers) else 0.0


def _midranks(numbers: Floats, weights: Floats) -> Floats:
    codes = np.unique(numbers, return_inverse=True)[1]
    totals = sum_by(codes, weights)
    return (np.cumsum(totals) - totals / 2)[codes]


def _of_means(numbers: Floats, shown: Shown) -> float:
    """Return the p-value of the equal-variance t test, or under weights of a robust one."""
    from scipy.special import stdtr

    shares = [shown.shares(k) for k in ARMS]
    means = np.array([arm @ numbers for arm in shares])
    residuals = numbers - means[shown.treated * 1]
    if shown.is_plain:
        sizes = sum_by(shown.treated * 1, shown.units)
        df = sizes.sum() - 2
        variance = shown.units @ residuals**2 / df * np.sum(1 / sizes)
    else:
        covariance, df = shown.design_based(((shares[1] - shares[0]) * residuals)[:, None])
        variance, df = covariance[0, 0], df - 1
    return float(2 * stdtr(df, -abs(means[1] - means[0]) / np.sqrt(variance)))


def _of_ranks(numbers: Floats, shown: Shown) -> float:
    """Return the p-value of Kruskal and Wallis's test, or under weights of a t test on ranks."""
    from scipy.special import chdtrc

    ranks = _midranks(numbers, shown.weights)
    if not shown.is_plain:
        return _of_means(ranks, shown)
    ranks -= np.average(ranks, weights=shown.units)
    arms = shown.treated * 1
    between = np.sum(sum_by(arms, shown.units * ranks) ** 2 / sum_by(arms, shown.units))
    return float(chdtrc(1, (shown.units.sum() - 1) * between / (shown.units @ ranks**2)))


def _exactly(codes: Ints, shown: Shown) -> float:
    if not shown.is_plain:
        raise CalmatchError(
            "Fisher's exact test needs independent people who count alike, and these rows have "
            "weights or clusters. Pass weighted=False, or leave the exact test out."
        )
    count = int(codes.max()) + 1
    table = sum_by(shown.treated * count + codes, shown.units, 2 * count).reshape(2, count)
    return fisher_p_value(np.rint(table).astype(np.int64))


def _of_levels(codes: Ints, shown: Shown, yates: bool) -> float:
    """Return the p-value of Pearson's test, with Yates's correction or Rao and Scott's."""
    from scipy.special import chdtrc, fdtrc

    size, count = shown.units.sum(), int(codes.max()) + 1
    cells, shares = shown.treated * count + codes, shown.weights / shown.weights.sum()
    table = sum_by(cells, shares, 2 * count).reshape(2, count)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    gaps = np.abs(table - expected)
    if shown.is_plain:
        gaps = np.maximum(gaps - 0.5 / size, 0) if yates and count == 2 else gaps
        return float(chdtrc(count - 1, size * np.sum(gaps**2 / expected)))
    # The contrasts that are left once the two margins are fitted, each over its cell's share.
    levels = np.eye(count)[:, 1:] - 1 / count
    contrasts, seen = np.vstack([-levels, levels]), table.ravel()
    scaled = contrasts * np.divide(1, seen, out=np.zeros(len(seen)), where=seen > 0)[:, None]
    covariance, df = shown.design_based(shares[:, None] * (scaled[cells] - seen @ scaled))
    effects = np.linalg.pinv(contrasts.T @ scaled / size) @ covariance
    top_df = np.trace(effects) ** 2 / np.trace(effects @ effects)
    return float(fdtrc(top_df, top_df * df, size * np.sum(gaps**2 / expected) / np.trace(effects)))


def p_value(
    values: Described, shown: Shown, by_median: bool, *, exact: bool = False, yates: bool = True
) -> float:
    """Test that the arms do not differ; NaN for a variable that is constant.

    Levels get Fisher's test if `exact`, and otherwise the chi-squared test.
    """
    codes = None if by_median else _levels(values, shown.rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        if codes is not None:
            if not codes.any():
                return np.nan
            return _exactly(codes, shown) if exact else _of_levels(codes, shown, yates)
        numbers = np.asarray(values)[shown.rows]
        return (
            (_of_ranks if by_median else _of_means)(numbers, shown) if np.ptp(numbers) else np.nan
        )
