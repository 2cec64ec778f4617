"""Cross-fitted predictions of the outcome, so that matching has only their residuals to balance."""

from dataclasses import replace

import numpy as np

from calmatch._base.by_arm import ARM_NAMES, FOCAL_ARMS, for_each_arm, other
from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.outcome import Outcome
from calmatch._score import links
from calmatch._score.learners import Learners, Task, cross_fit
from calmatch._score.score import Score


def with_predictions(
    outcome: Outcome,
    cohort: Cohort,
    score: Score | None,
    estimand: str,
    learners: Learners,
    seed: int | None,
) -> Outcome:
    """Learn the outcome in each arm that supplies matches."""
    if cohort.design is None or not cohort.design.names:
        raise CalmatchError(
            "flexible= needs covariates to learn from, but a score alone was given."
        )
    matrix = cohort.design.matrix
    if score is not None and learners.outcome is None:
        # An error that follows the score is the kind that biases the effect most.
        matrix = np.c_[matrix, links.logit(score.link, score.linear_predictor)]
    learned = {}
    for k in map(other, FOCAL_ARMS[estimand]):
        label = f"{outcome.name!r} in the {ARM_NAMES[k]} arm"
        task = Task(
            label,
            learners.outcome,
            matrix,
            outcome.values,
            cohort.treated == k,
            outcome.is_binary(),
        )
        learned[k] = cross_fit(task, cohort, outcome.clusters or cohort.clusters, seed or 0)
    # An arm that supplies no matches needs no learner: any prediction cancels from its mean.
    return replace(
        outcome, predictions=for_each_arm(lambda k: learned[k if k in learned else other(k)])
    )
