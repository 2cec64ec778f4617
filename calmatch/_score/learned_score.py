"""A cross-fitted score, which the variance treats as known."""

import numpy as np

from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort
from calmatch._score import counterparts
from calmatch._score.learners import FOLDS, Learners, Task, cross_fit, learner_in_words
from calmatch._score.score import Score
from calmatch._score.sources import Scored, obtain_score

# A learner's chance of 0 or 1 means only that it is too small to see: a tenth of one row.
_SMALLEST_COUNT = 0.1


def learned_score(cohort: Cohort, estimand: str, learners: Learners, seed: int) -> Scored:
    """Set aside the levels that have one arm only, and learn the score of the other rows."""
    if cohort.lasso is not None:
        if learners.score is not None:
            raise CalmatchError("With codes=, the score is a lasso. Leave score out of Learners().")
        return obtain_score(cohort, "logit", estimand)
    if cohort.design is None or not cohort.design.names:
        raise CalmatchError("flexible= needs covariates to learn from. Name some in the formula.")
    design = cohort.design
    while (separated := counterparts.one_armed_levels(design, cohort.treated, None)) is not None:
        cohort = counterparts.set_aside(cohort, separated, estimand)
        design = cohort.design or design
    everyone = np.ones(cohort.size, dtype=bool)
    task = Task("the score", learners.score, design.matrix, cohort.treated * 1.0, everyone, True)
    least = _SMALLEST_COUNT / cohort.size
    chances = np.clip(cross_fit(task, cohort, cohort.clusters, seed).prediction, least, 1 - least)
    description = (
        f"learner cross-fitted in {FOLDS} folds ({learner_in_words(learners.score, True)})"
    )
    return Scored(cohort, Score(linear_predictor=chances, link="identity", description=description))
