"""The covariance of several estimates, from each row's influence on them, as R sums it.

With U_g the total influence of cluster g, it is sum U_g U_g' (Liang and Zeger 1986). Clustered two
ways, it is the sum for each way less that for their crossing (Cameron, Gelbach and Miller 2011).
In a survey, the totals of the n_h PSUs of a stratum are centred, and their sum is multiplied by
n_h / (n_h - 1) (Binder 1983).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, renumbered, sum_by
from calmatch._inputs.clusters import Clusters
from calmatch._variance.sums import within_strata


def _totals(influence: Floats, codes: Ints, count: int) -> Floats:
    totals = np.empty((count, influence.shape[1]), order="F")
    for j, column in enumerate(influence.T):
        totals[:, j] = sum_by(codes, column, count)
    return totals


@dataclass(frozen=True, kw_only=True)
class Sandwich:
    """Sums by row, within one or two clusterings, or by a survey's design."""

    clusterings: tuple[Clusters, ...] = ()
    # Whether G clusters get G / (G - 1), as in R's sandwich and not in its survival.
    bessel: bool = True
    factor: float = 1.0
    # Adds to the influence what the rows do through the fit of their weights.
    through_weights: Callable[[Floats], Floats] | None = None

    @property
    def survey(self) -> Clusters | None:
        """The design, if this is a survey's."""
        return (
            self.clusterings[0]
            if self.clusterings and self.clusterings[0].strata is not None
            else None
        )

    @property
    def counts(self) -> list[int]:
        """The number of clusters of each way that have rows."""
        return [int(np.count_nonzero(np.bincount(way.codes))) for way in self.clusterings]

    @property
    def survey_df(self) -> int:
        """The PSUs with rows, less their strata."""
        assert self.survey is not None
        assert self.survey.strata is not None
        present = np.unique(self.survey.codes)
        return len(present) - len(np.unique(self.survey.strata[present]))

    def _one_way(self, influence: Floats, codes: Ints | None) -> Floats:
        totals, count = influence, len(influence)
        if codes is not None:
            count = int(np.count_nonzero(np.bincount(codes)))
            if count < len(influence):
                totals = _totals(influence, renumbered(codes), count)
        if count < 2:
            return np.full((influence.shape[1],) * 2, np.nan)
        return totals.T @ totals * (count / (count - 1) if self.bessel else 1.0)

    def covariance(self, influence: Floats, at_baseline: Floats | None = None) -> Floats:
        """Take a column of influence for each estimate, and any that no fitted weight scales."""
        if self.through_weights is not None:
            influence = self.through_weights(influence)
        if at_baseline is not None:
            influence = influence + at_baseline
        if (survey := self.survey) is not None and (strata := survey.strata) is not None:
            totals = _totals(influence, survey.codes, len(strata))
            for column in totals.T:
                column[:] = within_strata(column, strata)
            return totals.T @ totals
        if len(self.clusterings) < 2:
            return self.factor * self._one_way(
                influence, self.clusterings[0].codes if self.clusterings else None
            )
        first, second = (way.codes.astype(np.int64) for way in self.clusterings)
        both = pd.factorize(first * (second.max() + 1) + second)[0]
        each = self._one_way(influence, first) + self._one_way(influence, second)
        return self.factor * (each - self._one_way(influence, both))
