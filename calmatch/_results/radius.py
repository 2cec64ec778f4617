"""The result of radius matching."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._designs.overlap_checks import strata_lacking_an_arm
from calmatch._matching.windows import Windows
from calmatch._pipeline.findings import Effect
from calmatch._presentation.r.match_views import RadiusView
from calmatch._results.diagnosed import Diagnosed
from calmatch._results.effect_result import EffectResult
from calmatch._results.r_fields import RFields

_Sample = TypeVar("_Sample", bound=Diagnosed)


class RadiusResult(EffectResult[_Sample], RFields):
    """The frozen result of `estimate`, and of `Match` with a radius rule.

    It has the members of `EffectResult`, and the fields of R's result.

    Notes
    -----
    `weights` has one entry for each row. R's weights, one for each pair, are `pair_weights`:
    use those beside ``index_treated`` and ``index_control``.
    """

    @cached_property
    def _view(self) -> RadiusView:
        return RadiusView(self._record)

    def __r_view__(self) -> RadiusView:
        return self._view

    @property
    def _windows(self) -> Windows:
        source = self._study.matching.source
        assert isinstance(source, Windows)
        return source

    def _series(self, values_of: Callable[[int], Floats], name: str, fill: float) -> pd.Series:
        return self._study.cohort.series(self._study.matching.by_row(values_of, fill), name, fill)

    @property
    def radius(self) -> float:
        """The rule's radius, on the scale named by `radius_scale`."""
        return self._windows.width.radius

    @property
    def radius_scale(self) -> str:
        """Either "probability" or "logit"."""
        return self._windows.width.scale

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, as `unit_weights`. For one weight a pair, use `pair_weights`."""
        return self.unit_weights

    @property
    def match_counts(self) -> pd.Series:
        """M: how many units of the other arm lie within each row's radius."""
        return self._series(self._windows.counts, "match_counts", 0)

    @property
    def match_weights(self) -> pd.Series:
        """w: the sum of 1/M over the focal units that each row is matched to."""
        return self._series(lambda k: self._study.matching.arms[k].usage, "match_weights", 0.0)

    @property
    def radii(self) -> pd.Series:
        """Each row's own radius; above `radius` only under the adaptive rule."""
        return self._series(self._windows.radii, "radii", np.nan)

    @property
    def strata_lacking_an_arm(self) -> list[str]:
        """The exact strata in which nobody could be matched."""
        return strata_lacking_an_arm(self._study)


def result_for(effect: Effect, sample: _Sample) -> EffectResult[_Sample]:
    """Return the public result of an effect, with R's fields after radius matching."""
    is_radius = isinstance(effect.sample.study.matching.source, Windows)
    return RadiusResult(effect, sample) if is_radius else EffectResult(effect, sample)
