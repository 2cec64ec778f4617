"""One outcome on one matching: the effect, its variance, and the checks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calmatch._base.arrays import weighted
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError, MissingOutcomeError, VarianceWarning, warn
from calmatch._designs.study import Study
from calmatch._effects.e_values import RARE, EValues, e_values
from calmatch._effects.linearised import (
    Linearised,
    of_numbers,
)
from calmatch._effects.measures import (
    Measure,
    difference,
    one_arm,
)
from calmatch._effects.reweighted import WeightRange, weight_range
from calmatch._effects.survival import Incidence, incidences
from calmatch._inputs.outcome import Counts, Outcome
from calmatch._options.option import refuse
from calmatch._options.validation import refuse_together
from calmatch._pipeline import interval_checks
from calmatch._pipeline.adjusting import linearised, with_learned
from calmatch._pipeline.dropout_check import check_weights
from calmatch._pipeline.effect_interval import estimated, within_sets
from calmatch._pipeline.request import Request, features_in_use, measure_for
from calmatch._pipeline.rows.analysis_rows import AnalysisRows, analysis_rows
from calmatch._pipeline.rows.verbs import ESTIMATE
from calmatch._pipeline.safeguards.declared import guard
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.safeguards.of_effects import GuardedEffect
from calmatch._pipeline.safeguards.of_sets import guard_sets
from calmatch._pipeline.spread import Spread, Variance
from calmatch._pipeline.variances import INFLUENCE, kind_for, uses_splines, variance_for
from calmatch._variance import few_events
from calmatch._variance.few_events import ArmScoreInterval, ScoreInterval
from calmatch._variance.intervals import Interval, PoissonInterval


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """All that was found for one outcome."""

    # The outcome as it was read, for other matchings; and as far as this matching has use for it.
    given: Outcome
    outcome: Outcome
    request: Request
    measure: Measure
    variance: Variance
    linear: Linearised
    spread: Spread
    interval: Interval

    @property
    def study(self) -> Study:
        """The matching that it rests on."""
        return self.variance.study

    @property
    def rows(self) -> AnalysisRows:
        """The rows that were analysed."""
        return AnalysisRows(study=self.study, outcome=self.outcome, request=self.request)

    @property
    def title(self) -> str:
        """The effect measure in words, with its time."""
        name, quantity = self.measure.words, self.measure.quantity
        if self.outcome.competes and not quantity.of_each_arm:
            name = f"cause-specific {name}"
        if self.request.conditional:
            name = f"conditional {name}"
        if self.request.period is not None:
            start, end = self.request.period[0], self.request.at or self.request.period[1]
            return f"{name} after {start:g}" + f" and up to {end:g}" * (end < math.inf)
        return f"{name} {quantity.until} {self.request.at:g}" if quantity.until else name

    @property
    def curves(self) -> ByArm[Incidence]:
        """Each arm's cumulative incidence, if the outcome is a time to event."""
        if self.linear.followed is None:
            raise CalmatchError("Curves need an outcome such as 'Surv(time, status)'.")
        return incidences(self.linear.followed, self.outcome)

    @cached_property
    def censoring_weights(self) -> WeightRange | None:
        """The range of any weights for drop-out or crossover."""
        followed = self.linear.followed
        return None if followed is None else weight_range(followed, self.request.at)

    @property
    def arm_values(self) -> ByArm[float]:
        """Each arm's quantity; NaN for a hazard."""
        return (
            self.linear.means.values
            if self.measure.quantity.of_each_arm
            else ByArm(math.nan, math.nan)
        )

    @cached_property
    def is_common(self) -> bool:
        """Whether the event is too common for a hazard or odds ratio to pass for a risk ratio."""
        if self.measure.quantity.of_each_arm:
            return max(self.arm_values) > RARE
        return max(arm.risk[-1] for arm in self.curves) > RARE

    def e_values(self, level: float) -> EValues | None:
        """Return the E-values of a ratio and its interval; None for a difference."""
        if not self.measure.is_ratio:
            return None
        if self.measure.comparison == "odds ratio" and not self.request.conditional:
            # The risks are known, so a marginal odds ratio needs no approximate conversion.
            ratio = estimated(
                self.variance, replace(self.measure, comparison="ratio"), self.linear
            ).interval
            return e_values("risk_ratio", ratio.estimate, ratio.limits(level), common=False)
        return e_values(
            self.measure.name, self.interval.estimate, self.interval.limits(level), self.is_common
        )

    @property
    def has_few_events(self) -> bool:
        """Whether the interval is of the score type."""
        return isinstance(self.interval, ScoreInterval)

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
        return replace(
            self,
            given=replace(self.outcome, values=values),
            outcome=replace(self.outcome, values=values),
            variance=replace(self.variance, study=study),
            linear=replace(self.linear, means=replace(self.linear.means, outcome=values)),
        )

    @property
    def _unit_variance(self) -> Variance:
        """The variance, with the influence function for the kernel, which covers one contrast."""
        if self.variance.kernel is None:
            return self.variance
        return replace(self.variance, kind=INFLUENCE, kernel=None)

    @cached_property
    def arm_intervals(self) -> ByArm[Interval]:
        """Each arm's own quantity."""

        def of_arm(k: int) -> Interval:
            effect, tallies = one_arm(self.linear.means, k), self.linear.tallies
            spread, multiplier = (
                self._unit_variance.of(self.linear.means, effect),
                self.linear.multiplier,
            )
            usual = Interval(linear=effect.estimate, std_error=spread.std_error, df=spread.df)
            if tallies is None:
                return usual
            cohort = self.study.cohort
            is_plain = not (self.study.kind.balances or cohort.sampled or self.variance.clusters)
            if is_plain and isinstance(self.outcome, Counts):
                units = weighted(cohort.treated == k, cohort.frequency)
                events, time = units @ self.outcome.values, units @ self.outcome.time
                return PoissonInterval(**vars(usual), events=float(events), person_time=float(time))
            low, high = usual.limits(0.95)
            inside = low >= 0 and (high <= abs(multiplier) or tallies[k].is_rate)
            if inside and tallies[k].events >= few_events.ENOUGH_EVENTS:
                return replace(
                    usual, bounds=(0, math.inf if tallies[k].is_rate else abs(multiplier))
                )
            plain = abs(multiplier) * math.sqrt(few_events.plain_variance(tallies[k]))
            stretch = few_events.stretch(spread.std_error, plain, tallies[k].events)
            return ArmScoreInterval(
                **vars(usual), arm=tallies[k], stretch=stretch, multiplier=multiplier
            )

        return for_each_arm(of_arm)


def _guarded(analysis: Analysis) -> GuardedEffect:
    return GuardedEffect(
        variance=analysis.variance,
        outcome=analysis.outcome,
        request=analysis.request,
        measure=analysis.measure,
        linear=analysis.linear,
        std_error=analysis.interval.implied_error,
        bias=analysis.spread.bias,
    )


def _check(analysis: Analysis) -> None:
    spread, interval = analysis.spread, analysis.interval
    for caution in analysis.linear.cautions:
        warn(VarianceWarning, caution)
    if analysis.request.conditional:
        if analysis.request.check_model:
            guard_sets(analysis.rows, Verb.ESTIMATE)
        return
    check_weights(analysis.censoring_weights, analysis.request.at)
    if isinstance(interval, ScoreInterval):
        interval_checks.warn_of_few_events(interval.arms)
    else:
        interval_checks.check_std_error(spread, analysis.request.kernel is not None)
    interval_checks.check_clusters(analysis.variance, spread)
    if math.isfinite(interval.linear) and interval.implied_error > 0:
        guard(_guarded(analysis), analysis.request.check_model)


def _as_far_as_used(study: Study, outcome: Outcome, request: Request) -> Outcome:
    """Forget the rows without weight, unless a spline or a learner is fitted to them too."""
    on_all_rows = request.learners is not None or uses_splines(study, outcome, request)
    if on_all_rows and outcome.unknown is None:
        return outcome
    used = study.matching.row_weights() > 0
    if outcome.unknown is not None and (lacking := np.sum(outcome.unknown & (used | on_all_rows))):
        raise MissingOutcomeError(
            f"{outcome.name!r} is missing in {lacking:,} of the rows that this matching needs. "
            "Impute it, or match again on the rows that have it."
        )
    return outcome if used.all() else outcome.only_where(used)


def analyse(study: Study, outcome: Outcome, request: Request) -> Analysis:
    """Estimate an effect, and warn about what should stop its publication."""
    if not study.matching.target_size > 0:
        raise CalmatchError("Nobody was matched, so there is no estimate. Relax the caliper.")
    given, rows = outcome, analysis_rows(study, outcome, request)
    ESTIMATE.require(rows.kinds)
    request = rows.request
    if request.learners is not None:
        # Otherwise the rows outside a subset would be reported as missing.
        refuse(study.kind.refusals(), {"flexible"})
    outcome = _as_far_as_used(study, rows.outcome, request)
    measure = measure_for(outcome, request)
    in_use = features_in_use(study, outcome, request, measure)
    refuse(study.kind.refusals(), in_use)
    refuse_together(in_use)
    for part in (measure, kind_for(study, outcome, request)):
        refuse(part.refusals(), in_use)
    if request.learners is not None and type(outcome) is Outcome:
        given = outcome = with_learned(study, outcome, request, outcome.is_binary())
    variance = variance_for(study, outcome, request, measure)
    linear = linearised(variance, outcome, request, measure)
    effect = (
        within_sets(study, outcome, measure)
        if request.conditional
        else estimated(variance, measure, linear)
    )
    analysis = Analysis(
        given=given,
        outcome=outcome,
        request=request,
        measure=measure,
        variance=variance,
        linear=linear,
        spread=effect.spread,
        interval=effect.interval,
    )
    _check(analysis)
    return analysis


def influence_error(study: Study, outcome: Outcome) -> float:
    """Return the influence-function error of a mean difference, without any checks."""
    request = Request(variance="influence")
    variance = variance_for(study, outcome, request, measure_for(outcome, request))
    means = of_numbers(variance.matching, outcome, None).means
    return variance.of(means, difference(means)).std_error
