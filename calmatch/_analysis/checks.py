"""Warnings about a matching or an estimate that should not be published as it stands."""

import math

import numpy as np

from calmatch._analysis.spread import Spread, Variance
from calmatch._analysis.study import Study
from calmatch._base.by_arm import ARM_NAMES, ARMS, ByArm
from calmatch._base.errors import (
    BiasWarning,
    OverlapWarning,
    UnmatchedWarning,
    VarianceWarning,
    listing,
    warn,
)
from calmatch._effects.linearised import Tally
from calmatch._effects.measures import Measure
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.kinds import level_name
from calmatch._matching.windows import Windows

# With fewer effective units, or a heavier one, an arm's mean is far from normal.
_FEWEST_EFFECTIVE_UNITS = 10
_LARGEST_SHARE = 0.1
# An effective size under this share of the attainable one matters only while it is small.
_SMALLEST_EFFECTIVE_SHARE, _AMPLE_UNITS = 0.2, 100
# A bias of this many standard errors takes a 95% interval's coverage to 92%.
LARGEST_BIAS = 0.5
# Cluster-robust intervals are known to undercover with fewer clusters, in all or in one arm.
_FEW_CLUSTERS, _FEW_IN_AN_ARM = 30, 10


def _is_adaptive(study: Study) -> bool:
    source = study.matching.source
    return isinstance(source, Windows) and source.width.widens


def check_overlap(study: Study) -> None:
    """Warn when a few units carry the estimate."""
    arms = study.matching.arms
    target = sum(side.arm.sum_over_units(side.counted) for side in arms)
    for k in ARMS:
        name, size, spread = ARM_NAMES[k], arms[k].arm.size, study.concentrations[k]
        enough = min(_SMALLEST_EFFECTIVE_SHARE * min(size, target), _AMPLE_UNITS)
        too_few = spread.effective_size < max(enough, _FEWEST_EFFECTIVE_UNITS)
        if too_few or spread.largest_share > _LARGEST_SHARE:
            warn(
                OverlapWarning,
                f"Poor overlap: a few {name} units carry the estimate. The {size:,.0f} "
                f"{name} units count as {spread.effective_size:,.1f}, and the heaviest has "
                f"{spread.largest_share:.0%} of the arm's weight, so the interval may be wrong. "
                "Estimate the effect in the smaller arm (ATT or ATC), trim to common support, "
                "or narrow the study population.",
            )


def strata_lacking_an_arm(study: Study) -> list[str]:
    """Name the strata in which nobody can be matched."""
    cohort = study.cohort
    if cohort.strata is None:
        return []
    # One row of each arm in each stratum, or -1.
    example = np.full((2, int(cohort.strata.max()) + 1), -1)
    for k in ARMS:
        rows = study.matching.arms[k].arm.rows
        example[k, cohort.strata[rows]] = rows
    lacking = example.max(axis=0)[(example >= 0).sum(axis=0) == 1]
    columns = [
        [f"{name}={level_name(level)}" for level in factor[lacking]]
        for name, factor in cohort.stratum_variables.items()
    ]
    return [", ".join(parts) for parts in zip(*columns, strict=True)]


def check_unmatched(study: Study) -> None:
    """Warn about strata and units without matches."""
    matching = study.matching
    if empty := strata_lacking_an_arm(study):
        warn(
            UnmatchedWarning,
            f"{len(empty):,} of the strata lack a treated or a control unit, so nobody in "
            f"them is matched: {listing(empty)}. Merge strata to use their rows.",
        )
    counts = [
        f"{matching.unmatched[k]:,} of {len(matching.arms[k].focal):,} {ARM_NAMES[k]}"
        for k in ARMS
        if matching.unmatched[k]
    ]
    if counts:
        fate = f"They are dropped, so the estimand is the {matching.estimand} of matched units."
        if matching.keeps_unmatched:
            fate = "They count as zero effects, which shrinks the estimate."
        remedy = "" if _is_adaptive(study) else ' caliper="adaptive" matches every unit it can.'
        warn(UnmatchedWarning, f"{' and '.join(counts)} rows are unmatched. {fate}{remedy}")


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
    remedies = [] if _is_adaptive(study) else ['caliper="adaptive"']
    if not isinstance(study.matching.source, Windows):
        remedies.insert(0, "a narrower caliper")
    if adjustable:
        remedies.append("bias adjustment (bias_adjust=True; BiasAdjust=True in Match)")
    warn(
        BiasWarning,
        f"Loose matches leave {harm}. Use {' or '.join(remedies) or 'trimming to common support'}.",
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
