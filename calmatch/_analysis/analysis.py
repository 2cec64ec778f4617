"""One outcome on one matching: the effect, its variance, and the checks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from calmatch._analysis import checks
from calmatch._analysis.request import Request, check_request
from calmatch._analysis.study import Study
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._effects.adjustment import linear_adjustments
from calmatch._effects.means import Means, arm_means
from calmatch._effects.measures import MEASURES, Contrast, Measure, contrast, one_arm
from calmatch._inputs.outcome import Outcome
from calmatch._variance.influence import influence_function
from calmatch._variance.intervals import Interval
from calmatch._variance.kernel import kernel_variance
from calmatch._variance.regressions import Regressions
from calmatch._variance.units import UnitInfluence


@dataclass(frozen=True, kw_only=True)
class Spread:
    """A contrast's variance in parts, and its leftover bias. The kernel has no unit's influence."""

    components: dict[str, float]
    units: UnitInfluence | None
    bias: float

    @property
    def variance(self) -> float:
        """The squared standard error."""
        return sum(self.components.values())


def _spread(study: Study, means: Means, effect: Contrast, request: Request) -> Spread:
    along = study.along_score
    if request.kernel is None:
        units, bias = influence_function(along, means, effect.gradient)
        return Spread(components=units.components, units=units, bias=bias)
    bias = Regressions(along, means, effect.gradient).leftover_bias()
    components = kernel_variance(request.kernel, along, means.outcome, effect.estimate)
    return Spread(components=components, units=None, bias=bias)


def _means(study: Study, outcome: Outcome) -> Means:
    matching = study.along_score.matching
    adjustments = None
    if outcome.adjusters is not None:
        adjustments = linear_adjustments(outcome.adjusters, matching, outcome.values)
    return arm_means(outcome.values, matching, adjustments)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """All that was found for one outcome."""

    study: Study
    outcome: Outcome
    request: Request
    measure: Measure
    means: Means
    spread: Spread
    interval: Interval

    def detached(self) -> "Analysis":
        """Copy what may still point into the caller's arrays, and let go of the splines.

        Copying last, once the working arrays are gone, keeps the peak of memory low.
        """
        study = self.study
        vars(study).pop("along_score", None)
        if study.cohort.given_score is not None and study.score is not None:
            given = study.cohort.given_score.copy()
            cohort = replace(study.cohort, given_score=given)
            study = replace(
                study, cohort=cohort, score=replace(study.score, linear_predictor=given)
            )
        values = self.outcome.values.copy()
        outcome, means = replace(self.outcome, values=values), replace(self.means, outcome=values)
        return replace(self, study=study, outcome=outcome, means=means)

    def _interval_of(self, effect: Contrast, is_ratio: bool) -> Interval:
        request = replace(self.request, variance="influence")
        variance = _spread(self.study, self.means, effect, request).variance
        return Interval(
            linear=effect.estimate, std_error=math.sqrt(max(variance, 0)), is_ratio=is_ratio
        )

    @cached_property
    def arm_intervals(self) -> ByArm[Interval]:
        """Each arm's own quantity."""
        return for_each_arm(lambda k: self._interval_of(one_arm(self.means, k), False))

    @cached_property
    def risk_ratio(self) -> Interval:
        """The ratio of the arms' risks, on which the E-value of an odds ratio rests."""
        return self._interval_of(contrast(MEASURES["risk_ratio"], self.means), True)


def analyse(study: Study, outcome: Outcome, request: Request) -> Analysis:
    """Estimate an effect, and warn about what should stop its publication."""
    measure = check_request(study, outcome, request)
    means = _means(study, outcome)
    effect = contrast(measure, means)
    spread = _spread(study, means, effect, request)
    std_error = checks.checked_std_error(spread.components, request.kernel is not None)
    checks.check_bias(study, outcome, measure, spread.bias, std_error)
    return Analysis(
        study=study,
        outcome=outcome,
        request=request,
        measure=measure,
        means=means,
        spread=spread,
        interval=Interval(linear=effect.estimate, std_error=std_error, is_ratio=measure.is_ratio),
    )
