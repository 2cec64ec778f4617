"""The crude comparison: everyone, with no score and no adjustment."""

import numpy as np

from calmatch._base.arrays import Bools, take, total
from calmatch._base.by_arm import for_each_arm
from calmatch._base.citations import Citations
from calmatch._designs.kinds import CRUDE
from calmatch._designs.recipe import DesignWords, Recipe
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching


def as_they_stand(cohort: Cohort, discarded: Bools | None) -> Matching:
    """Leave each row that is not discarded its own weight."""
    kept = np.ones(cohort.size, dtype=bool) if discarded is None else ~discarded
    everyone = total(kept, cohort.weights)

    def weigh(k: int) -> WeightedArm[Arm]:
        rows = np.flatnonzero(kept & (cohort.treated == k))
        arm = Arm(rows=rows, weights=take(cohort.weights, rows), sampled=cohort.sampled)
        # Each arm stands for all rows, evenly. That moves no mean, and `pool_scale` hides it.
        usage = np.full(len(rows), everyone / arm.total_weight - 1)
        return WeightedArm(arm=arm, focal=np.ones(len(rows), dtype=bool), usage=usage)

    arms = for_each_arm(weigh)
    return Matching(
        estimand="crude", arms=arms, rows=cohort.size, trimmed=discarded, pool_scale=0.0
    )


class Everyone(Recipe):
    """Each row keeps its own weight."""

    def match(self, cohort: Cohort) -> Study:
        """Weigh all rows, those that another design set aside too."""
        cohort = cohort.with_set_aside()
        return Study(kind=CRUDE, cohort=cohort, score=None, matching=as_they_stand(cohort, None))

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the comparison in words."""
        return DesignWords(
            settings=[], sentences=["The arms were compared as they stand, without adjustment."]
        )
