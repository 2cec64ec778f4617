"""What a variance is: one way to turn the contrasts of one study and outcome into their spread."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from calmatch._designs.study import Study
from calmatch._effects.means import Means
from calmatch._effects.measures import Contrast
from calmatch._inputs.clusters import Clusters
from calmatch._matching.matching import Matching
from calmatch._options.option import Refusal
from calmatch._variance import fixed_weights, sums
from calmatch._variance.kernel import KernelVariance
from calmatch._variance.regressions import Regressions
from calmatch._variance.units import UnitInfluence


@dataclass(frozen=True, kw_only=True)
class Spread:
    """A contrast's variance in parts, and its leftover bias. The kernel has no unit's influence."""

    components: dict[str, float]
    units: UnitInfluence | None = None
    bias: float = math.nan
    df: float = math.inf
    shape: sums.Shape | None = None

    @property
    def std_error(self) -> float:
        """The root of the variance, or NaN if the kernel has made that negative."""
        variance = sum(self.components.values())
        return math.sqrt(max(variance, 0)) if self.units or variance >= 0 else math.nan


@dataclass(frozen=True, kw_only=True)
class VarianceKind:
    """A row of the table of variances. {fit} in `sentence` is what it does of a fitted score."""

    words: str
    sentence: str
    spread: Callable[["Variance", Means, Contrast], Spread]
    # Whether it regresses the outcome on any score, if only for the leftover bias.
    smooths: bool = False
    allows_for_fit: bool = False
    excludes: tuple[str, ...] = ()
    subject: str = ""

    def refusals(self) -> list[Refusal]:
        """List what it cannot be combined with."""
        return [Refusal(self.subject, self.excludes, 'Pass variance="influence".')]


@dataclass(frozen=True, kw_only=True)
class Variance:
    """A kind of variance, on one study and outcome."""

    study: Study
    kind: VarianceKind
    clusters: Clusters | None
    kernel: KernelVariance | None
    uses_splines: bool
    # R's survival package leaves out the factor G / (G - 1) that sandwich and survey apply.
    bessel: bool
    # For a linear model, sandwich also applies (n - 1) / (n - 2).
    linear_model: bool

    @property
    def matching(self) -> Matching:
        """The matching, in the order of rows that the means must follow."""
        return self.study.along_score.matching if self.uses_splines else self.study.matching

    @property
    def independent(self) -> bool:
        """Whether each row is a unit of its own."""
        return self.clusters is None or self.clusters.name is None

    def bias(self, means: Means, effect: Contrast) -> float:
        """Estimate the bias that the matches' differences leave."""
        if self.uses_splines:
            return Regressions(self.study.along_score, means, effect.gradient).leftover_bias()
        if not (self.study.kind.balances and self.study.kind.has_gaps):
            return math.nan
        return fixed_weights.linear_bias(
            self.matching, means, effect.gradient, self.study.matched_on()
        )

    def summed(
        self, units: UnitInfluence, effect: Contrast, bias: float, *, corrected: bool
    ) -> Spread:
        """Sum over any clusters, and if `corrected` allow for unequal ones."""
        if self.clusters is None:
            return Spread(components=units.components, units=units, bias=bias)
        along = self.study.along_score if corrected and self.uses_splines else None
        shape = sums.shape_of(self.matching, self.clusters, effect.gradient, along)
        if corrected and not self.independent:
            units = units.scaled(shape.correction)
        domain = None if self.study.view is None else self.study.view.chosen
        summed = sums.over_clusters(
            units, self.clusters, shape.count, bessel=corrected or self.bessel, domain=domain
        )
        components = units.components | {"clusters": summed.variance - units.variance}
        return Spread(components=components, units=units, bias=bias, df=summed.df, shape=shape)

    def of(self, means: Means, effect: Contrast) -> Spread:
        """Return a contrast's spread."""
        return self.kind.spread(self, means, effect)
