"""The crude comparison: everyone, with no score and no adjustment."""

import numpy as np

from calmatch._base.arrays import take, total
from calmatch._base.by_arm import for_each_arm
from calmatch._base.citations import Citations
from calmatch._designs.kinds import CRUDE
from calmatch._designs.recipe import DesignWords, Recipe
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching


class Everyone(Recipe):
    """Each row keeps its own weight."""

    def match(self, cohort: Cohort) -> Study:
        """Weigh all rows, those that another design set aside too."""
        cohort = cohort.with_set_aside()
        everyone = total(np.ones(cohort.size), cohort.weights)

        def weigh(k: int) -> WeightedArm[Arm]:
            rows = np.flatnonzero(cohort.treated == k)
            arm = Arm(rows=rows, weights=take(cohort.weights, rows), sampled=cohort.sampled)
            # Each arm stands for all rows, evenly. That moves no mean, and `pool_scale` hides it.
            usage = np.full(len(rows), everyone / arm.total_weight - 1)
            return WeightedArm(arm=arm, focal=np.ones(len(rows), dtype=bool), usage=usage)

        matching = Matching(
            estimand="crude", arms=for_each_arm(weigh), rows=cohort.size, pool_scale=0.0
        )
        return Study(kind=CRUDE, cohort=cohort, score=None, matching=matching)

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the comparison in words."""
        return DesignWords(
            settings=[], sentences=["The arms were compared as they stand, without adjustment."]
        )
