"""The estimates that a report sets beside one that was asked for. None is where there is none."""

from contextlib import suppress
from dataclasses import replace

from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import CalmatchError, recording
from calmatch._base.types import Foreign
from calmatch._designs.everyone import Everyone
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.answer import answer
from calmatch._pipeline.findings import Effect, Finding, analysed
from calmatch._pipeline.request import Question, Request
from calmatch._pipeline.sample import Defaults, Sample, crude_of, designed

_UNADJUSTED: dict[str, Foreign] = {
    "bias_adjust": False,
    "censoring": False,
    "adherence": False,
    "history": None,
    "cap": None,
}


def _crude_on_the_same_rows(sample: Sample) -> Sample:
    """Return the crude comparison without any rows that the design set aside."""
    if sample.study.view is not None:
        return crude_of(sample)
    cohort = sample.study.source_cohort
    nobody = for_each_arm(lambda k: cohort.set_aside[k][:0])
    rows = replace(cohort, before_setting_aside=None, set_aside=nobody)
    return designed(sample.recipe.crude() or Everyone(), rows, Defaults())


def crude_finding(finding: Finding) -> Effect | None:
    """Estimate the same effect on everyone, unadjusted."""
    sample, outcome, request, question = (
        finding.sample,
        finding.outcome,
        Request(check_model=False),
        None,
    )
    if isinstance(finding, Effect):
        asked, outcome, question = (
            finding.analysis.request,
            finding.analysis.given,
            finding.question,
        )
        request = Request(
            effect=asked.effect,
            at=asked.at,
            period=asked.period,
            crossover=asked.crossover,
            check_model=False,
        )
    assert outcome is not None
    cohort = sample.study.source_cohort
    lacks_rows = outcome.unknown is not None or cohort.with_set_aside() is not cohort
    with recording(quiet=True), suppress(CalmatchError):
        if question is not None and (lacks_rows or question.arguments.changes_weights):
            arguments = replace(question.arguments, **_UNADJUSTED)
            unadjusted = Question(arguments=arguments, request=request, missing="drop")
            return answer(crude_of(sample), unadjusted)
        outcome = replace(outcome, adjusters=None, predictions=None, fold_predictions=None)
        outcome = outcome.without_weights() if isinstance(outcome, TimeToEvent) else outcome
        return analysed(_crude_on_the_same_rows(sample), outcome, request, [])
    return None


def on_the_other_scale(finding: Finding, horizon: float | None) -> Effect | None:
    """Estimate the difference that goes with a ratio, or the ratio that goes with a difference."""
    if not isinstance(finding, Effect):
        return None
    analysis, is_ratio = finding.analysis, finding.interval.is_ratio
    if finding.effect in ("rate_ratio", "rate_difference"):
        effect, horizon = "rate_difference" if is_ratio else "rate_ratio", None
    elif analysis.outcome.is_binary():
        effect = "difference" if is_ratio else "risk_ratio"
    else:
        return None
    request = replace(
        analysis.request, effect=effect, at=horizon, conditional=False, check_model=False
    )
    with recording(quiet=True), suppress(CalmatchError):
        return analysed(finding.sample, analysis.given, request, [])
    return None


def effect_of_starting(finding: Finding) -> Effect | None:
    """Estimate the same effect without censoring those who stop or switch."""
    if isinstance(finding, Effect) and finding.question is not None:
        with recording(quiet=True), suppress(CalmatchError):
            return answer(finding.sample, finding.question.of_starting())
    return None
