"""The radius engine that both front doors share: score, match, estimate, check."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, UnmatchedWarning, check_choice, warn
from calmatch._base.progress import stages
from calmatch._inference import checks
from calmatch._inference.effects import EFFECTS, RATIOS, contrast
from calmatch._inference.influence import Influence
from calmatch._inference.kernel import KernelVariance, kernel_variance
from calmatch._inference.means import arm_means
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.sample import Sample
from calmatch._matching.arms import ESTIMANDS, outside_common_support, sort_arms
from calmatch._matching.radius import RadiusMatching, match_within_radius
from calmatch._matching.rules import Rule, check_rule
from calmatch._score.links import LINK_NAMES
from calmatch._score.score import Score, obtain_score


@dataclass(frozen=True)
class Plan:
    """The options of one analysis. `fitting_rows` marks the rows set aside to fit the score."""

    caliper: Rule
    estimand: str
    effect: str = "difference"
    link: str = "logit"
    variance: str | KernelVariance = "influence"
    unmatched: str = "drop"
    common_support: bool = False
    fitting_rows: Bools | None = None
    seed: int | None = None

    @property
    def kernel(self) -> KernelVariance | None:
        """The kernel variance's settings, if it was chosen."""
        if isinstance(self.variance, KernelVariance):
            return self.variance
        return KernelVariance() if self.variance == "kernel" else None


@dataclass(frozen=True)
class Analysis:
    """All that an analysis found. A ratio's `estimate`, `std_error` and `bias` are of its log."""

    sample: Sample
    plan: Plan
    score: Score
    matching: RadiusMatching
    estimate: float
    std_error: float
    bias: float
    means: Floats
    components: dict[str, float]
    spreads: list[checks.Concentration]
    trimmed: Bools | None
    empty_strata: list[str]


def check_plan(sample: Sample, plan: Plan) -> None:
    """Refuse, in one place, the options that are invalid or that cannot be honoured together."""
    check_rule(plan.caliper)
    check_choice("estimand", plan.estimand, ESTIMANDS)
    check_choice("effect", plan.effect, EFFECTS)
    check_choice("link", plan.link, LINK_NAMES)
    check_choice("unmatched", plan.unmatched, ("drop", "zero"))
    if not isinstance(plan.variance, KernelVariance):
        check_choice("variance", plan.variance, ("influence", "kernel"))
    given, split = sample.given_score is not None, plan.fitting_rows is not None
    if split and (given or sample.model):
        raise CalmatchError("split needs covariates to fit the score on, but X is already fitted.")
    if plan.link != "logit" and (given or (sample.model and sample.model.link != plan.link)):
        raise CalmatchError(f"link={plan.link!r} cannot apply to a score that X already holds.")
    if plan.effect in RATIOS:
        other = np.count_nonzero((sample.outcome != 0) & (sample.outcome != 1))
        if other:
            raise CalmatchError(
                f"A {plan.effect.replace('_', ' ')} needs a 0/1 outcome, but "
                f"{sample.outcome_name!r} has other values in {other:,} rows. Recode it, or pass "
                'effect="difference".'
            )
    if plan.kernel is not None:
        _check_kernel(sample, plan, plan.kernel)


def _check_kernel(sample: Sample, plan: Plan, kernel: KernelVariance) -> None:
    given = sample.given_score is not None
    if not given and plan.fitting_rows is None:
        raise CalmatchError(
            "The kernel variance does not hold for a score fitted on the matched rows. Pass "
            'covariates with split=True, or variance="influence".'
        )
    if given and kernel.index_bandwidth is not None:
        raise CalmatchError("index_bandwidth has no use with a given score. Leave it out.")
    for name, used in (
        ("exact strata", sample.strata is not None),
        ("bias adjustment", sample.adjusters is not None),
        ("ratios", plan.effect in RATIOS),
    ):
        if used:
            raise CalmatchError(
                f'The kernel variance does not cover {name}. Pass variance="influence".'
            )


def _included_rows(sample: Sample, plan: Plan, score: Score) -> tuple[Any, Any]:
    """Return the rows to match and the rows trimmed; None for all, and for no trimming."""
    included = None if plan.fitting_rows is None else ~plan.fitting_rows
    if not plan.common_support:
        return included, None
    if included is None:
        included = np.ones(len(sample.treated), dtype=bool)
    trimmed = outside_common_support(score.index, sample.treated, included, 0.0)
    included = included & ~trimmed
    require_both_arms(sample.treated[included], "the common support", "The scores do not overlap.")
    if trimmed.any():
        warn(
            UnmatchedWarning,
            f"Common support removed {np.sum(trimmed & sample.treated):,} treated and "
            f"{np.sum(trimmed & ~sample.treated):,} control rows. The estimate describes the rest.",
        )
    return included, trimmed


def _infer(sample: Sample, plan: Plan, score: Score, matching: RadiusMatching) -> Any:
    means = arm_means(sample.outcome, matching.arms, sample.adjusters)
    estimate, gradient = contrast(plan.effect, means.centred, means.centre)
    influence = Influence(matching.arms, means, gradient)
    if plan.kernel is None:
        components, bias = influence.variance(score, sample.treated, sample.frequency)
    else:
        bias = influence.leftover_bias()
        components = kernel_variance(
            plan.kernel, matching, score, sample.outcome, sample.frequency, estimate
        )
    return estimate, means.values, components, bias


def analyse(sample: Sample, plan: Plan, score: Score | None = None) -> Analysis:
    """Run a checked plan; pass `score` to reuse a fit."""
    with stages(("fitting the score", "sorting", "matching", "standard error")) as advance:
        score = score or obtain_score(sample, plan.link, plan.fitting_rows)
        advance()
        included, trimmed = _included_rows(sample, plan, score)
        arms = sort_arms(score, sample.treated, included, sample.strata, sample.frequency)
        advance()
        matching = match_within_radius(arms, plan.caliper, plan.estimand, plan.unmatched == "zero")
        advance()
        estimate, means, components, bias = _infer(sample, plan, score, matching)
    empty_strata = checks.strata_lacking_an_arm(sample, matching.arms)
    checks.check_unmatched(matching, empty_strata, plan.unmatched == "zero")
    spreads = [checks.concentration(side) for side in matching.arms]
    checks.check_overlap(matching.arms, spreads)
    std_error = checks.checked_std_error(components, plan.kernel is not None)
    checks.check_bias(
        bias,
        std_error,
        ratio=plan.effect in RATIOS,
        adaptive=matching.width.widens,
        adjusted=sample.adjusters is not None,
    )
    # Copy last, once the working arrays are gone; and let go of the large basis.
    score = replace(score, basis=None)
    sample = sample.detached()
    if sample.given_score is not None:
        score = replace(score, index=sample.given_score)
    return Analysis(
        sample, plan, score, matching, estimate, std_error, bias, means, components, spreads,
        trimmed, empty_strata,
    )  # fmt: skip
