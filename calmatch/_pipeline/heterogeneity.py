"""Wald's test that subgroups share one effect, on the scale of their standard errors."""

import math
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import VarianceWarning, warn
from calmatch._pipeline.analysis import Analysis
from calmatch._variance import sums


class Heterogeneity(NamedTuple):
    """The statistic Q, its degrees of freedom and its p-value."""

    statistic: float
    df: int
    p_value: float


def _correlation(analyses: list[Analysis]) -> Floats:
    """Subgroups are independent, unless they share clusters."""
    totals = []
    for analysis in analyses:
        clusters, units = analysis.variance.clusters, analysis.spread.units
        if clusters is None or units is None:
            return np.eye(len(analyses))
        of_clusters = sums.cluster_totals(units, clusters)
        totals.append(
            of_clusters
            if clusters.strata is None
            else sums.within_strata(of_clusters, clusters.strata)
        )
    size = max(map(len, totals))
    padded = np.array([np.pad(of_clusters, (0, size - len(of_clusters))) for of_clusters in totals])
    padded /= np.linalg.norm(padded, axis=1, keepdims=True)
    return padded @ padded.T


def gaps_between(analyses: list[Analysis]) -> tuple[Floats, Floats]:
    """Return each subgroup's effect less the first's, and the covariance of those gaps."""
    estimates = np.array([analysis.interval.linear for analysis in analyses])
    errors = np.array([analysis.interval.implied_error for analysis in analyses])
    against_first = np.c_[-np.ones(len(analyses) - 1), np.eye(len(analyses) - 1)]
    covariance = _correlation(analyses) * np.outer(errors, errors)
    return against_first @ estimates, against_first @ covariance @ against_first.T


def is_testable(analysis: Analysis) -> bool:
    """Tell whether a subgroup has a finite estimate and error."""
    interval = analysis.interval
    return math.isfinite(interval.linear) and 0 < interval.implied_error < math.inf


def heterogeneity(analyses: list[Analysis], levels: int) -> Heterogeneity:
    """Test the subgroups that have a finite estimate, of `levels` in all."""
    from scipy.special import chdtrc, fdtrc

    usable = list(filter(is_testable, analyses))
    if len(usable) < levels:
        warn(
            VarianceWarning,
            f"The test of heterogeneity leaves out {levels - len(usable)} of the {levels} "
            "subgroups, which have no finite estimate and standard error.",
            limit="The test of interaction leaves out the subgroups without a finite estimate.",
        )
    if len(usable) < 2:
        return Heterogeneity(math.nan, 0, math.nan)
    (gaps, covariance), df = gaps_between(usable), len(usable) - 1
    statistic = float(gaps @ np.linalg.pinv(covariance, hermitian=True) @ gaps)
    design_df = max(analysis.interval.df for analysis in usable)
    if design_df == math.inf:
        return Heterogeneity(statistic, df, float(chdtrc(df, statistic)))
    # A covariance from G clusters makes Q follow Hotelling's distribution, and not the chi-squared.
    left = design_df - df + 1
    p_value = fdtrc(df, left, statistic * left / (df * design_df)) if left > 0 else math.nan
    return Heterogeneity(statistic, df, float(p_value))
