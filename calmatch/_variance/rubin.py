"""Rubin's (1987) rules for multiply imputed data, and the tests that go with them.

Each of m imputations gives an estimate Q and its variance U. The pooled estimate is the mean of
the Q. Its variance is T = W + (1 + 1/m) B, where W is the mean of the U and B the variance of
the Q.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._variance.intervals import Interval

# A relative increase in variance below this is rounding.
_NO_INCREASE = 1e-12


def between_covariance(estimates: Floats) -> Floats:
    """Return B, from a row of estimates for each imputation. Copies give exactly 0."""
    with np.errstate(invalid="ignore"):
        shifted = estimates - estimates[0]
        deviations = shifted - shifted.mean(axis=0)
        return deviations.T @ deviations / (len(estimates) - 1)


@dataclass(frozen=True, kw_only=True)
class Variances:
    """m, W and B of one estimate."""

    imputations: int
    within: float
    between: float

    @classmethod
    def of(cls, estimates: Floats, errors: Floats) -> "Variances":
        """Take one estimate and its standard error from each imputation."""
        between = float(between_covariance(estimates[:, None])[0, 0])
        return cls(imputations=len(estimates), within=float(np.mean(errors**2)), between=between)

    @property
    def added(self) -> float:
        """(1 + 1/m) B: the variance that is due to the missing values."""
        return (1 + 1 / self.imputations) * self.between

    @property
    def total(self) -> float:
        """T, the total variance."""
        return self.within + self.added


def degrees_of_freedom(variances: Variances, complete_df: float, rule: str | None = None) -> float:
    """Return the degrees of freedom of a pooled estimate, whose complete data have `complete_df`.

    With the share L = (1 + 1/m) B / T, Rubin's (1987) are v = (m - 1) / L^2. Barnard and Rubin's
    (1999) are 1 / (1/v + 1/o), where o = (1 - L) c (c + 1) / (c + 3) for c complete ones. They
    are the default, and equal Rubin's when c is infinite. Imputations that agree exactly have
    lost nothing, so by default they keep c.
    """
    if rule is None and not variances.between:
        return complete_df
    share = variances.added / variances.total if variances.between else 0.0
    rubin = (variances.imputations - 1) / share**2 if share**2 else math.inf
    if rule == "rubin" or not complete_df < math.inf:
        return rubin
    observed = (1 - share) * complete_df * (complete_df + 1) / (complete_df + 3)
    return 1 / (1 / rubin + 1 / observed) if observed else rubin


def pool_intervals(intervals: Sequence[Interval]) -> Interval:
    """Pool normal or t intervals. Ratios are pooled as logarithms."""
    estimates = np.array([interval.linear for interval in intervals])
    variances = Variances.of(estimates, np.array([interval.std_error for interval in intervals]))
    return Interval(
        linear=float(estimates.mean()),
        std_error=math.sqrt(variances.total),
        is_ratio=intervals[0].is_ratio,
        df=degrees_of_freedom(variances, min(interval.df for interval in intervals)),
        bounds=intervals[0].bounds,
    )


def _upper_tail(statistic: float, df: int, denominator_df: float) -> float:
    from scipy.special import chdtrc, fdtrc

    if denominator_df < 1e8:
        return float(fdtrc(df, denominator_df, statistic))
    return float(chdtrc(df, df * statistic))


def pooled_wald(estimates: Floats, covariances: Floats, complete_df: float) -> tuple[float, float]:
    """Return F and p for the hypothesis that k estimates, a row for each imputation, are all 0.

    This is D1 of Li, Raghunathan and Rubin (1991). With the mean estimates Q and the relative
    increase in variance r = (1 + 1/m) trace(B W^-1) / k, it is F = Q' W^-1 Q / (k (1 + r)). With
    t = k (m - 1), its denominator has 4 + (t - 4) (1 + (1 - 2/t) / r)^2 degrees of freedom, or
    t (1 + 1/k) (1 + 1/r)^2 / 2 if t is 4 or less. We never allow it more than `complete_df`.
    """
    (m, k), mean = estimates.shape, estimates.mean(axis=0)
    within = covariances.mean(axis=0)
    # On the scale of correlations, so that a term in large units is not taken for redundant.
    errors = np.sqrt(np.diag(within))
    scale = np.outer(*[np.where(errors > 0, errors, 1.0)] * 2)
    inverse = np.linalg.pinv(within / scale, hermitian=True) / scale
    increase = (1 + 1 / m) * float(np.trace(between_covariance(estimates) @ inverse)) / k
    statistic, t = float(mean @ inverse @ mean) / (k * (1 + increase)), k * (m - 1)
    if increase <= _NO_INCREASE:
        df = math.inf
    elif t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        df = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    return statistic, _upper_tail(statistic, k, min(df, complete_df))


def pooled_chi_squared(statistics: Floats, df: int) -> tuple[float, float]:
    """Return F and p from each imputation's chi-squared statistic d, on k = `df` degrees.

    This is D2 of Li, Meng, Raghunathan and Rubin (1991). With r = (1 + 1/m) var(sqrt(d)), it is
    F = (mean(d) / k - r (m + 1) / (m - 1)) / (1 + r). Its denominator has
    k^(-3/m) (m - 1) (1 + 1/r)^2 degrees of freedom.
    """
    m = len(statistics)
    increase = (1 + 1 / m) * float(np.var(np.sqrt(statistics), ddof=1))
    statistic = max((statistics.mean() / df - (m + 1) / (m - 1) * increase) / (1 + increase), 0)
    denominator_df = math.inf
    if increase > _NO_INCREASE:
        denominator_df = df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2
    return float(statistic), _upper_tail(statistic, df, denominator_df)
