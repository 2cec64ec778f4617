"""Nearest-neighbour matching, from a prepared space to match sets."""

import numpy as np

from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._base.errors import ArgumentWarning, CalmatchError, warn
from calmatch._base.generator import RGenerator
from calmatch._matching.nearest.greedy import match_greedily
from calmatch._matching.nearest.problem import NeighbourPlan, Rows
from calmatch._matching.nearest.search import break_ties, find_neighbours, sets_from_pairs
from calmatch._matching.nearest.space import WEIGHT_SLACK, Space
from calmatch._matching.nearest.tie_breaking import TieBreaker
from calmatch._matching.sets import MatchSets


def _matches_wanted(rows: Rows, plan: NeighbourPlan) -> int:
    focal_arms = FOCAL_ARMS[plan.estimand]
    wanted = min(plan.matches, *(int(np.sum(rows.treated != arm)) for arm in focal_arms))
    if wanted < plan.matches:
        warn(ArgumentWarning, f"M={plan.matches} exceeds the pool, so it is capped, as in R.")
    for arm in focal_arms:
        if rows.arm_weight(1 - arm) < wanted - WEIGHT_SLACK:
            raise CalmatchError(
                f"The weights of the pool sum to {rows.arm_weight(1 - arm):.4g}, less than "
                f"M={wanted}. Weights act as frequencies: scale them up."
            )
    if not plan.replace and any(rows.arm_weight(k) > rows.arm_weight(1 - k) for k in focal_arms):
        warn(
            ArgumentWarning,
            "With replace=False the pool is smaller than the arm to match, so its later rows "
            "find no match.",
        )
    return wanted


def find_matches(
    rows: Rows, space: Space, plan: NeighbourPlan, generator: RGenerator | None
) -> list[MatchSets]:
    """Return the match sets that R's Match finds."""
    wanted = _matches_wanted(rows, plan)
    focal_arms, treated = FOCAL_ARMS[plan.estimand], rows.treated
    parts = []
    if plan.replace:
        need = np.broadcast_to(float(wanted), len(treated))
        for arm in focal_arms:
            sides = np.flatnonzero(treated == arm), np.flatnonzero(treated != arm)
            parts += find_neighbours(space, *sides, need)
    if plan.ties:
        return parts
    assert generator is not None
    if plan.replace:
        pairs = break_ties(parts, wanted, TieBreaker(generator))
    else:
        pairs = match_greedily(space, treated, focal_arms, wanted, TieBreaker(generator))
    return sets_from_pairs(*pairs, treated, focal_arms)
