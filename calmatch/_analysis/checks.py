"""Warnings about an estimate that should not be published as it stands."""

import math
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import blocks, take, total
from calmatch._base.errors import (
    BiasWarning,
    OverlapWarning,
    UnmatchedWarning,
    VarianceWarning,
    listing,
    warn,
)
from calmatch._inputs.columns import level_name
from calmatch._inputs.sample import Sample
from calmatch._matching.arms import WeightedArm
from calmatch._matching.radius import RadiusMatching

ARM_NAMES = ("control", "treated")
_FEWEST_EFFECTIVE_UNITS = 10
_LARGEST_SHARE = 0.1
# An effective size under this share of the attainable one matters only while it is small.
_SMALLEST_EFFECTIVE_SHARE, _AMPLE_UNITS = 0.2, 100


@dataclass(frozen=True)
class Concentration:
    """How evenly one arm's units share its weight."""

    effective_size: float
    largest_share: float


def concentration(side: WeightedArm) -> Concentration:
    """Return Kish's effective sample size, and the heaviest unit's share."""
    first = second = largest = 0.0
    for part in blocks(len(side.focal)):
        weights, frequency = side.weights(part), take(side.arm.frequency, part)
        first, second = first + total(weights, frequency), second + total(weights**2, frequency)
        largest = max(largest, weights.max())
    return Concentration(first**2 / second, largest / first)


def check_overlap(arms: list[WeightedArm], spreads: list[Concentration]) -> None:
    """Warn when a few units carry the estimate."""
    target = arms[0].target_size + arms[1].target_size
    for name, side, spread in zip(ARM_NAMES, arms, spreads, strict=True):
        enough = min(_SMALLEST_EFFECTIVE_SHARE * min(side.arm.size, target), _AMPLE_UNITS)
        too_few = spread.effective_size < max(enough, _FEWEST_EFFECTIVE_UNITS)
        if too_few or spread.largest_share > _LARGEST_SHARE:
            warn(
                OverlapWarning,
                f"Poor overlap: a few {name} units carry the estimate. The {side.arm.size:,.0f} "
                f"{name} units count as {spread.effective_size:,.1f}, and the heaviest has "
                f"{spread.largest_share:.0%} of the arm's weight, so the interval may be wrong. "
                "Estimate the effect in the smaller arm (ATT or ATC), trim to common support, "
                "or narrow the study population.",
            )


def strata_lacking_an_arm(sample: Sample, arms: list[WeightedArm]) -> list[str]:
    """Name the strata in which nobody can be matched."""
    if sample.strata is None:
        return []
    example = np.zeros(int(sample.strata.max()) + 1, dtype=np.int64)
    present = np.zeros(len(example), dtype=np.int64)
    for side in arms:
        assert side.arm.strata is not None
        first = np.flatnonzero(np.diff(side.arm.strata, prepend=-1))
        example[side.arm.strata[first]] = side.arm.rows[first]
        present[side.arm.strata[first]] += 1
    columns = [
        [f"{name}={level_name(level)}" for level in factor[example[present == 1]]]
        for name, factor in sample.stratum_variables.items()
    ]
    return [", ".join(parts) for parts in zip(*columns, strict=True)]


def check_unmatched(matching: RadiusMatching, empty_strata: list[str], kept: bool) -> None:
    """Warn about strata and units without matches."""
    if empty_strata:
        warn(
            UnmatchedWarning,
            f"{len(empty_strata):,} of the strata lack a treated or a control unit, so nobody in "
            f"them is matched: {listing(empty_strata)}. Merge strata to use their rows.",
        )
    counts = [
        f"{count:,} of {len(side.focal):,} {name}"
        for name, side, count in zip(ARM_NAMES, matching.arms, matching.unmatched, strict=True)
        if count
    ]
    if counts:
        fate = (
            "They count as zero effects, which shrinks the estimate."
            if kept
            else f"They are dropped, so the estimand is the {matching.estimand} of matched units."
        )
        remedy = "" if matching.width.widens else ' caliper="adaptive" matches every unit it can.'
        warn(UnmatchedWarning, f"{' and '.join(counts)} rows are unmatched. {fate}{remedy}")


def check_bias(
    bias: float, std_error: float, *, ratio: bool, adaptive: bool, adjusted: bool
) -> None:
    """Warn when the leftover bias exceeds half a standard error."""
    if not abs(bias) > std_error / 2 > 0:
        return
    remedies = [] if adaptive else ['caliper="adaptive"']
    remedies += [] if adjusted else ["bias adjustment (bias_adjust=True; BiasAdjust=True in Match)"]
    warn(
        BiasWarning,
        f"Loose matches leave an estimated bias of {bias:,.4g}{' in the log ratio' * ratio}, which "
        f"is {abs(bias) / std_error:.1f} standard errors, so the interval may miss the truth. "
        f"Use {' or '.join(remedies) or 'trimming to common support'}.",
    )


def checked_std_error(components: dict[str, float], kernel: bool) -> float:
    """Return the standard error, with a warning if it is undefined or zero."""
    variance = sum(components.values())
    remedy = 'Use variance="influence", or another bandwidth.'
    if kernel and not 0 <= variance < math.inf:
        warn(
            VarianceWarning,
            f"The kernel variance is {'negative' if variance < 0 else 'not finite'}, so the "
            f"standard error and interval are NaN. {remedy}",
        )
        return math.nan
    if components["tau"] < 0:
        warn(
            VarianceWarning,
            "The kernel estimate of V_tau is negative, so the standard error may be too small. "
            + remedy,
        )
    if variance <= 0:
        warn(
            VarianceWarning,
            "The standard error is 0: the outcome does not vary, or there are too few units.",
        )
    return math.sqrt(max(variance, 0))
