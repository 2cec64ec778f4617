"""A radius result with R's fields added."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from calmatch._base.arrays import Ints, total
from calmatch._base.errors import ArgumentWarning, warn
from calmatch._inference.abadie_imbens import Differences, differences, usage_of
from calmatch._inference.effects import RATIOS
from calmatch._matching.arms import FOCAL_ARMS
from calmatch._rcompat.pair_fields import PairFields
from calmatch._results.radius import RadiusEffect


class RadiusResult(RadiusEffect, PairFields):
    """The frozen result of `estimate`, and of `Match` with a radius rule.

    Attributes
    ----------
    estimate, std_error : float
        For a ratio, `std_error` is that of its logarithm. Also named `est` and `se`.
    radius : float
        On the scale named by `radius_scale`, "probability" or "logit".
    leftover_bias : float
        The estimated bias from matching unequal scores, on the scale of `std_error`.
    warnings : tuple of str
        The text of each warning that the analysis raised.
    seed : int or None
        Passing it as ``seed=`` repeats the analysis.

    Notes
    -----
    `weights` has one entry for each row. R's weights, one for each pair, are `pair_weights`.
    """

    version = "radius"
    se_cond = caliper = ecaliper = exact = None

    @property
    def est(self) -> float:
        """R's name for `estimate`."""
        return self.estimate

    @property
    def se(self) -> float:
        """R's name for `std_error`."""
        return self.std_error

    @cached_property
    def _unadjusted(self) -> Differences:
        sample, parts = self._sample, self._match_sets()
        usage = usage_of(parts, sample.frequency, len(sample.treated))
        return differences(parts, usage, sample.frequency, sample.treated, [sample.outcome] * 2)

    @property
    def est_noadj(self) -> float:
        """The pairs' mean difference, without bias adjustment."""
        return self._unadjusted.estimate

    @property
    def se_standard(self) -> float:
        """R's naive standard error of `est_noadj`, which treats the pairs as independent."""
        return math.sqrt(self._unadjusted.squares) / self.wnobs

    @property
    def index_dropped(self) -> Ints | None:
        """The positions of the focal units without a match, or None."""
        dropped = np.flatnonzero(self.status == "unmatched")
        return dropped if dropped.size else None

    @property
    def orig_nobs(self) -> int:
        """The number of complete rows."""
        return len(self._sample.treated)

    nobs = orig_nobs

    @property
    def orig_wnobs(self) -> float:
        """Their total weight."""
        return total(np.ones(self.orig_nobs), self._sample.frequency)

    @property
    def orig_treated_nobs(self) -> int:
        """The number of treated rows."""
        return int(self._sample.treated.sum())

    @property
    def wnobs(self) -> float:
        """The total weight of the pairs."""
        return sum(total(side.focal, side.arm.frequency) for side in self._analysis.matching.arms)

    @property
    def ndrops(self) -> float:
        """The weight of the focal units without a match."""
        arms = self._analysis.matching.arms
        return sum(arms[k].arm.size for k in FOCAL_ARMS[self.estimand]) - self.wnobs

    @property
    def ndrops_matches(self) -> int:
        """The number of focal rows without a match."""
        return sum(self._analysis.matching.unmatched)

    def _r_fields(self) -> dict[str, Any]:
        fields = super()._r_fields()
        if self.effect in RATIOS:
            warn(ArgumentWarning, "R's summary tests est / se, so est holds the ratio's logarithm.")
            fields["est"] = np.array([[self._linear]])
        return fields
