"""Warnings about a design, which need no outcome."""

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.errors import OverlapWarning, UnmatchedWarning, listing, warn
from calmatch._designs.study import Study
from calmatch._inputs.column_types import level_name
from calmatch._matching.matching import Matching
from calmatch._matching.windows import Windows

# With fewer effective units, or a heavier one, an arm's mean is far from normal.
_FEWEST_EFFECTIVE_UNITS = 10
_LARGEST_SHARE = 0.1
# An effective size under this share of the attainable one matters only while it is small.
_SMALLEST_EFFECTIVE_SHARE, _AMPLE_UNITS = 0.2, 100


def is_adaptive(study: Study) -> bool:
    """Tell whether every unit reaches as far as it must for a match."""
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
            # The warning about the rows themselves then says what became of them.
            limit="" if matching.keeps_unmatched else None,
        )
    counts = [
        f"{matching.unmatched[k]:,} of {len(matching.arms[k].focal):,} {ARM_NAMES[k]}"
        for k in ARMS
        if matching.unmatched[k]
    ]
    if counts:
        fate = f"They are dropped, so the estimand is the {matching.estimand} of matched units."
        limit = None
        if matching.keeps_unmatched:
            fate = "They count as zero effects, which shrinks the estimate."
            limit = (
                "People without a match counted as having no effect, which shrinks the estimate."
            )
        # A radius rule is no remedy for those who chose to match without a score.
        could_adapt = study.score is not None and not is_adaptive(study)
        remedy = ' caliper="adaptive" matches every unit it can.' if could_adapt else ""
        warn(
            UnmatchedWarning,
            f"{' and '.join(counts)} rows are unmatched. {fate}{remedy}",
            limit=limit,
        )


def check_strata(matching: Matching, numbers: Ints, remedy: str) -> None:
    """Warn of the strata, numbered from 1, that were dropped for having one arm."""
    assert matching.subclasses is not None
    lone = (numbers > 0) & (matching.subclasses == 0)
    if lone.any():
        control, treated = (int(lone[side.arm.rows].sum()) for side in matching.arms)
        scope = "the rest" if any(matching.unmatched) else "the same units"
        warn(
            UnmatchedWarning,
            f"{len(np.unique(numbers[lone])):,} of the {len(np.unique(numbers[numbers > 0])):,} "
            f"strata have one arm only, so their {treated:,} treated and {control:,} control rows "
            f"are dropped. The {matching.estimand} describes {scope}. {remedy}",
        )
