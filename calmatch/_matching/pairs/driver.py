"""Chooses the search for a problem, and gives its partners the common form."""

import numpy as np

from calmatch._base.arrays import Bools, position_type, sum_by, take, total, weighted
from calmatch._base.by_arm import for_each_arm
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching
from calmatch._matching.pairs.in_score_order import match_in_score_order
from calmatch._matching.pairs.lineup import LineUp
from calmatch._matching.pairs.mahalanobis import Space, SpacePool
from calmatch._matching.pairs.on_score import ScorePool, match_with_free_reuse
from calmatch._matching.pairs.optimal import match_optimally
from calmatch._matching.pairs.problem import NOBODY, Partners, Problem
from calmatch._matching.pairs.turns import match_in_rounds
from calmatch._matching.partner_sets import PartnerSets


def find_partners(problem: Problem, space: Space | None, *, optimal: bool) -> Partners:
    """Match on the Mahalanobis gaps of `space`, or without one on the score."""
    values = (
        problem.score if space is None else None if problem.score is not None else space.only_column
    )
    if optimal:
        assert space is not None or values is not None
        return match_optimally(problem, space.points if space else np.asarray(values)[:, None])
    if values is None:
        assert space is not None
        return match_in_rounds(problem, SpacePool(problem, space))
    line = LineUp(problem, values, problem.caliper)
    if problem.reuse >= np.count_nonzero(problem.is_focal) and problem.ratio > 1:
        return match_with_free_reuse(problem, line)
    if (
        problem.reuse == 1
        and problem.order in ("largest", "smallest")
        and not problem.is_restricted
    ):
        return match_in_score_order(problem, line)
    return match_in_rounds(problem, ScorePool(problem, line))


def matching_of(
    cohort: Cohort, estimand: str, sets: PartnerSets, discarded: Bools | None, *, for_survey: bool
) -> Matching:
    """Weigh the partners as MatchIt does or, `for_survey`, by their focal units' weights."""
    matched, usage = np.zeros(cohort.size, dtype=bool), np.zeros(cohort.size)
    sizes = np.count_nonzero(sets.matrix != NOBODY, axis=1)
    matched[sets.focal] = sizes > 0
    shares = weighted(
        1 / np.maximum(sizes, 1), take(cohort.weights, sets.focal) if for_survey else None
    )
    for column in sets.matrix.T:
        usage += sum_by(column + 1, shares, cohort.size + 1)[1:]
    pool_scale = 1.0
    if not for_survey:
        # MatchIt's weights average 1 over the partners. Ours give both arms one total.
        to_ours = total(matched, cohort.weights) / total(usage, cohort.weights)
        pool_scale = np.count_nonzero(usage) / np.count_nonzero(matched) / to_ours
        usage *= to_ours

    def build(k: int) -> WeightedArm[Arm]:
        in_arm = cohort.treated == k
        rows = np.flatnonzero(in_arm if discarded is None else in_arm & ~discarded).astype(
            position_type(cohort.size)
        )
        arm = Arm(rows=rows, weights=take(cohort.weights, rows), sampled=cohort.sampled)
        return WeightedArm(arm=arm, focal=matched[rows], usage=usage[rows])

    return Matching(
        estimand=estimand,
        arms=for_each_arm(build),
        source=sets,
        rows=cohort.size,
        trimmed=discarded,
        pool_scale=float(pool_scale),
    )
