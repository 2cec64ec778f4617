"""Radius matching: each focal unit gets every unit of the other arm within its radius.

This is the caliper matching estimator of Kormos, van der Pas and van der Vaart (2023), section 2.2.
Unit i has the match set J(i) = {j: D_j != D_i, |pi(X_j) - pi(X_i)| <= delta}, of size M_i, and

    tau_t = (1 / N_1) * sum over treated i with M_i > 0 of [Y_i - (1 / M_i) sum over J(i) of Y_j]

is the ATT. The ATE, tau, averages such differences over both arms. Collecting the terms in each
Y_j makes either a difference of two weighted means, in which unit j has the weight f_j + w_j:

    f_j = 1 if j is focal and M_j > 0,    w_j = sum of 1 / M_i over the focal i with j in J(i)

Here they are `focal` and `usage`. They need no outcome; `_effects.means.arm_means` applies them.
"""

import numpy as np

from calmatch._base.arrays import Bools, weighted
from calmatch._base.by_arm import FOCAL_ARMS, ByArm, for_each_arm, other
from calmatch._base.errors import CalmatchError, UnmatchedWarning, warn
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, SortedArm, WeightedArm, outside_common_support, sort_arms
from calmatch._matching.matching import Matching
from calmatch._matching.population import for_population
from calmatch._matching.rules import Rule, Width, choose_width
from calmatch._matching.windows import Windows
from calmatch._score.score import Score


def _trim(cohort: Cohort, score: Score, among: Bools) -> Bools:
    treated = cohort.treated
    trimmed = outside_common_support(score.linear_predictor, treated, among, 0.0)
    require_both_arms(treated[among & ~trimmed], "the common support", "The scores do not overlap.")
    if trimmed.any():
        warn(
            UnmatchedWarning,
            f"Common support removed {np.sum(trimmed & treated):,} treated and "
            f"{np.sum(trimmed & ~treated):,} control rows. The estimate describes the rest.",
        )
    return trimmed


def _nobody_matched(arms: ByArm[SortedArm], estimand: str, width: Width) -> CalmatchError:
    place, remedy = "", 'Widen the radius, or pass caliper="adaptive".'
    if arms.control.strata is not None:
        place, remedy = " in its stratum", "Match exactly on fewer or coarser columns."
    seeking = sum(len(arms[k].rows) for k in FOCAL_ARMS[estimand])
    return CalmatchError(
        f"None of the {seeking:,} units has a match{place} within {width.radius:.4g} "
        f"on the {width.scale} scale. {remedy}"
    )


def match_within_radius(
    cohort: Cohort,
    score: Score,
    rule: Rule,
    estimand: str,
    *,
    common_support: bool,
    keep_unmatched: bool,
) -> Matching:
    """Match the rows that did not fit the score, and return each unit's weight."""
    included = None if score.fitting_rows is None else ~score.fitting_rows
    trimmed = None
    if common_support:
        included = np.ones(cohort.size, dtype=bool) if included is None else included
        trimmed = _trim(cohort, score, included)
        included &= ~trimmed
    arms = sort_arms(cohort, score, included)
    return match_sorted_arms(cohort, score, arms, rule, estimand, trimmed, keep_unmatched)


def match_sorted_arms(
    cohort: Cohort,
    score: Score,
    arms: ByArm[SortedArm],
    rule: Rule,
    estimand: str,
    trimmed: Bools | None,
    keep_unmatched: bool,
) -> Matching:
    """Find each focal unit's window in the other arm. One sort serves every radius."""
    windows = Windows(arms=arms, rule=rule, width=choose_width(rule, arms), estimand=estimand)

    focal = [np.zeros(len(arm.rows), dtype=bool) for arm in arms]
    usage = [np.broadcast_to(0.0, len(arm.rows)) for arm in arms]
    for k in FOCAL_ARMS[estimand]:
        J = windows.of_arm(k)
        M = J.totals(arms[other(k)].frequency)
        focal[k] = M > 0
        one_over_M = np.divide(1, M, out=M, where=focal[k])
        usage[other(k)] = J.spread(weighted(one_over_M, arms[k].weights))
    if not any(flags.any() for flags in focal):
        raise _nobody_matched(arms, estimand, windows.width)

    def weigh(k: int) -> WeightedArm[Arm]:
        some_idle = keep_unmatched and k in FOCAL_ARMS[estimand] and not focal[k].all()
        idle = ~focal[k] if some_idle else None
        return WeightedArm(arm=arms[k], focal=focal[k], usage=usage[k], idle=idle)

    matching = Matching(
        estimand=estimand,
        arms=for_each_arm(weigh),
        source=windows,
        rows=cohort.size,
        trimmed=trimmed,
    )
    return for_population(matching, cohort, score, windows.width) if cohort.sampled else matching
