"""Tests over imputations, by the two rules of Li and others (1991)."""

import math

import numpy as np

from calmatch._base.arrays import Floats


def _upper_tail(statistic: float, df: int, bottom_df: float) -> float:
    from scipy.special import chdtrc, fdtrc

    return float(fdtrc(df, bottom_df, statistic) if bottom_df < 1e8 else chdtrc(df, df * statistic))


def pooled_wald(gaps: Floats, covariances: Floats, design_df: float) -> tuple[float, float]:
    """Return F and p for the hypothesis that some estimates, a row for each imputation, are 0."""
    (m, k), mean = gaps.shape, gaps.mean(axis=0)
    inverse = np.linalg.pinv(covariances.mean(axis=0), hermitian=True)
    between = (gaps - mean).T @ (gaps - mean) / (m - 1)
    increase, t = (1 + 1 / m) * float(np.trace(between @ inverse)) / k, k * (m - 1)
    statistic, df = float(mean @ inverse @ mean) / (k * (1 + increase)), math.inf
    if increase > 1e-12:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
        df = large if t > 4 else t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    return statistic, _upper_tail(statistic, k, min(df, design_df))


def pooled_chi_squared(statistics: Floats, df: int) -> tuple[float, float]:
    """Return F and p from each imputation's chi-squared statistic."""
    m = len(statistics)
    increase = (1 + 1 / m) * float(np.var(np.sqrt(statistics), ddof=1))
    statistic = max((statistics.mean() / df - (m + 1) / (m - 1) * increase) / (1 + increase), 0)
    bottom_df = df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2 if increase > 1e-12 else math.inf
    return float(statistic), _upper_tail(statistic, df, bottom_df)
