"""Warnings about an estimate that should not be published as it stands."""

import math

from calmatch._base.by_arm import ByArm
from calmatch._base.errors import (
    BiasWarning,
    VarianceWarning,
    warn,
)
from calmatch._designs.overlap_checks import is_adaptive
from calmatch._designs.study import Study
from calmatch._effects.linearised import Tally
from calmatch._effects.measures import Measure
from calmatch._inputs.cohort import Weighting
from calmatch._matching.windows import Windows
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.spread import Spread, Variance

# A bias of this many standard errors takes a 95% interval's coverage to 92%.
LARGEST_BIAS = 0.5
# Cluster-robust intervals are known to undercover with fewer clusters, in all or in one arm.
_FEW_CLUSTERS, _FEW_IN_AN_ARM = 30, 10


def closer_matches(study: Study) -> list[str]:
    """List the ways in which a design could compare more alike people."""
    if study.kind.bias_remedy is not None:
        return [study.kind.bias_remedy]
    if study.matching.source is None:
        return ["more strata"]
    if RowKind.OWN_TIME_ZERO in kinds_of(study, None):
        return ["a narrower caliper"]
    narrower = [] if isinstance(study.matching.source, Windows) else ["a narrower caliper"]
    return narrower if is_adaptive(study) else [*narrower, 'caliper="adaptive"']


def check_bias(
    study: Study, measure: Measure, bias: float, std_error: float, adjustable: bool
) -> None:
    """Warn when the leftover bias exceeds half a standard error."""
    if not abs(bias) > LARGEST_BIAS * std_error > 0:
        return
    scale = " in the log ratio" if measure.is_ratio else ""
    harm = (
        f"an estimated bias of {bias:,.4g}{scale}, which is {abs(bias) / std_error:.1f} standard "
        "errors, so the interval may miss the truth"
    )
    if study.cohort.weighting is Weighting.ON_TOP:
        warn(
            BiasWarning,
            f"With s_weights, each partner keeps its own sampling weight, which can undo the "
            f"balance of the pairs. Here the weighted arms leave {harm}. For the population's "
            "effect, pass the weights as survey=.",
        )
        return
    remedies = closer_matches(study)
    if adjustable:
        remedies.append("bias adjustment (bias_adjust=True; BiasAdjust=True in Match)")
    warn(
        BiasWarning,
        f"{study.kind.bias_cause} leave {harm}. "
        f"Use {' or '.join(remedies) or 'trimming to common support'}.",
    )


def check_std_error(spread: Spread, kernel: bool) -> None:
    """Warn if the standard error is undefined or zero."""
    remedy = 'Use variance="influence", or another bandwidth.'
    if kernel and not math.isfinite(spread.std_error):
        negative = sum(spread.components.values()) < 0
        warn(
            VarianceWarning,
            f"The kernel variance is {'negative' if negative else 'not finite'}, so the "
            f"standard error and interval are NaN. {remedy}",
            limit="No confidence interval or p-value could be worked out.",
        )
    elif kernel and spread.components["tau"] < 0:
        warn(
            VarianceWarning,
            "The kernel estimate of V_tau is negative, so the standard error may be too small. "
            + remedy,
        )
    if spread.std_error == 0 or (math.isnan(spread.std_error) and not kernel):
        warn(
            VarianceWarning,
            f"The standard error is {spread.std_error:g}: the outcome does not vary, or there are "
            "too few units.",
        )


def warn_of_few_events(tallies: ByArm[Tally]) -> None:
    """Say why the interval is not the estimate plus or minus some standard errors."""
    control, treated = (f"{arm.events:.1f}" for arm in tallies)
    rarer = "events" if tallies.treated.is_rate or tallies.treated.value < 1 / 2 else "non-events"
    warn(
        VarianceWarning,
        f"Few {rarer}: they count as {treated} among the treated and {control} among the controls. "
        "The interval and p-value are of the score type (Wilson, Newcombe). Report those, and not "
        "the standard error.",
        limit="An arm had few people with the event, or few without it, once any weights are "
        "allowed for. So the confidence interval and the p-value are of a kind made for that, and "
        "are approximate.",
    )


def check_clusters(variance: Variance, spread: Spread) -> None:
    """Warn when the standard error rests on few clusters."""
    shape, clusters = spread.shape, variance.clusters
    if shape is None or clusters is None or clusters.name is None:
        return
    if shape.count < _FEW_CLUSTERS:
        cause = f"the matched rows come from only {shape.count:,} values of {clusters.name!r}"
    elif shape.fewest_in_an_arm < _FEW_IN_AN_ARM:
        cause = f"one arm comes from only {shape.fewest_in_an_arm:,} values of {clusters.name!r}"
    elif shape.effective_count < _FEW_IN_AN_ARM:
        cause = (
            f"a few of the {shape.count:,} values of {clusters.name!r} hold most of the weight, "
            f"so they tell only as much as {shape.effective_count:.0f} clusters of equal size"
        )
    else:
        return
    warn(
        VarianceWarning,
        f"Few clusters: {cause}. The interval may then be too narrow; say so when you report it.",
    )
