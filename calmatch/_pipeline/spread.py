"""The choice among the variances, and the spread that the chosen one gives to a contrast."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from calmatch._base.arrays import Floats
from calmatch._designs.study import Study
from calmatch._effects.means import Means
from calmatch._effects.measures import Contrast, Measure
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._pipeline.request import Request
from calmatch._score import links
from calmatch._variance import fixed_weights, sums
from calmatch._variance.folds import between_folds
from calmatch._variance.influence import influence_function
from calmatch._variance.kernel import KernelVariance, kernel_variance
from calmatch._variance.regressions import Regressions
from calmatch._variance.units import UnitInfluence

Method = Literal["influence", "kernel", "robust", "sets", "conditional"]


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


def method_for(study: Study, outcome: Outcome, request: Request) -> Method:
    """Choose the variance: disjoint sets are their own clusters, unless there are others."""
    if request.conditional:
        return "conditional"
    if request.kernel is not None:
        return "kernel"
    clustered = (outcome.clusters or study.cohort.clusters) is not None
    by_sets = not clustered and study.cohort.frequency is None and request.variance != "influence"
    if by_sets and study.subclasses is not None:
        return "sets"
    return "robust" if request.variance == "robust" else "influence"


def uses_splines(study: Study, outcome: Outcome, request: Request) -> bool:
    """Tell whether the outcome is regressed on the score, in the unmatched rows too."""
    method = method_for(study, outcome, request)
    by_sets = method in ("sets", "conditional") or (
        method == "robust" and outcome.unknown is not None
    )
    return study.score is not None and not by_sets


@dataclass(frozen=True, kw_only=True)
class Variance:
    """One way to turn contrasts on one study and outcome into their spread."""

    study: Study
    method: Method
    clusters: Clusters | None
    kernel: KernelVariance | None
    # R's survival package leaves out the factor G / (G - 1) that sandwich and survey apply.
    bessel: bool
    # For a linear model, sandwich also applies (n - 1) / (n - 2).
    linear_model: bool
    uses_splines: bool

    @classmethod
    def chosen(
        cls, study: Study, outcome: Outcome, request: Request, measure: Measure
    ) -> "Variance":
        """Apply the caller's request."""
        return cls(
            study=study,
            method=method_for(study, outcome, request),
            clusters=outcome.clusters or study.cohort.clusters,
            kernel=request.kernel,
            uses_splines=uses_splines(study, outcome, request),
            bessel=not isinstance(outcome, TimeToEvent),
            linear_model=type(outcome) is Outcome and not measure.is_ratio,
        )

    @property
    def matching(self) -> Matching:
        """The matching, in the order of rows that the means must follow."""
        return self.study.along_score.matching if self.uses_splines else self.study.matching

    @property
    def independent(self) -> bool:
        """Whether each row is a unit of its own."""
        return self.clusters is None or self.clusters.name is None

    def _matched_on(self) -> Floats:
        score, design = self.study.score, self.study.cohort.design
        if score is not None:
            return links.logit(score.link, score.linear_predictor)[:, None]
        assert design is not None
        return design.matrix

    def _bias(self, means: Means, effect: Contrast) -> float:
        if self.uses_splines:
            return Regressions(self.study.along_score, means, effect.gradient).leftover_bias()
        return fixed_weights.linear_bias(self.matching, means, effect.gradient, self._matched_on())

    def _summed(self, units: UnitInfluence, effect: Contrast, bias: float) -> Spread:
        """Sum over any clusters; the influence function also corrects for unequal ones."""
        if self.clusters is None:
            return Spread(components=units.components, units=units, bias=bias)
        corrected = self.method == "influence"
        along = self.study.along_score if corrected and self.uses_splines else None
        shape = sums.shape_of(self.matching, self.clusters, effect.gradient, along)
        if corrected and not self.independent:
            units = units.scaled(shape.correction)
        summed = sums.over_clusters(
            units, self.clusters, shape.count, bessel=corrected or self.bessel
        )
        components = units.components | {"clusters": summed.variance - units.variance}
        return Spread(components=components, units=units, bias=bias, df=summed.df, shape=shape)

    def _with_fixed_weights(self, means: Means, effect: Contrast) -> Spread:
        units = fixed_weights.with_fixed_weights(self.matching, means, effect.gradient)
        bias, sets = self._bias(means, effect), self.study.subclasses
        rows = sum(side.arm.sum_over_units(side.weights() > 0) for side in self.matching.arms)
        if self.method == "robust" or sets is None:
            factor = rows / (rows - 1) if self.bessel and self.clusters is None else 1.0
            return self._summed(units.scaled(factor), effect, bias)
        count = int(sets.max())
        if count < 2:
            return Spread(components={"sigma": math.nan}, bias=bias)
        units = units.scaled((rows - 1) / (rows - 2) if self.linear_model else 1.0)
        summed = sums.over_clusters(
            units, Clusters(name="sets", codes=sets), count, bessel=self.bessel
        )
        components = units.components | {"sets": summed.variance - units.variance}
        return Spread(components=components, units=units, bias=bias)

    def of(self, means: Means, effect: Contrast) -> Spread:
        """Return a contrast's spread."""
        spread = self._with_known_predictions(means, effect)
        extra = (
            0.0 if self.method == "robust" else between_folds(self.matching, means, effect.gradient)
        )
        if not (extra > 0 and spread.units and spread.std_error > 0):
            return spread
        units = spread.units.scaled(1 + extra / spread.std_error**2)
        return replace(spread, components=spread.components | {"learner": extra}, units=units)

    def _with_known_predictions(self, means: Means, effect: Contrast) -> Spread:
        if self.method not in ("influence", "kernel"):
            return self._with_fixed_weights(means, effect)
        if not self.uses_splines:
            units = fixed_weights.on_covariates(
                self.matching, means, effect.gradient, self._matched_on()
            )
            return self._summed(units, effect, self._bias(means, effect))
        along = self.study.along_score
        if self.kernel is not None:
            bias = self._bias(means, effect)
            components = kernel_variance(self.kernel, along, means.outcome, effect.estimate)
            return Spread(components=components, bias=bias)
        units, bias = influence_function(
            along, means, effect.gradient, independent=self.independent
        )
        return self._summed(units, effect, bias)
