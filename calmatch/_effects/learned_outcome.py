"""Cross-fitted predictions of the outcome, so that matching has only their residuals to balance."""

from dataclasses import replace

from calmatch._base.by_arm import ARM_NAMES, FOCAL_ARMS, for_each_arm, other
from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.outcome import Outcome
from calmatch._score.learners import Learners, Task, cross_fit


def with_predictions(
    outcome: Outcome,
    cohort: Cohort,
    estimand: str,
    learners: Learners,
    seed: int | None,
    for_events: bool,
) -> Outcome:
    """Learn the outcome in each arm that supplies matches."""
    if cohort.design is None or not cohort.design.names:
        raise CalmatchError(
            "flexible= needs covariates to learn from, but a score alone was given."
        )
    # A caller's learner may reproduce its own rows, whose noise would then be counted twice.
    by_fold = learners.outcome is None
    learned = {}
    for k in map(other, FOCAL_ARMS[estimand]):
        label = f"{outcome.name!r} in the {ARM_NAMES[k]} arm"
        task = Task(
            label,
            learners.outcome,
            cohort.design.matrix,
            outcome.values,
            cohort.treated == k,
            for_events,
        )
        learned[k] = cross_fit(
            task, cohort, outcome.clusters or cohort.clusters, seed or 0, by_fold=by_fold
        )
    # An arm that supplies no matches needs no learner: any prediction cancels from its mean.
    fits = for_each_arm(lambda k: learned[k if k in learned else other(k)])
    return replace(
        outcome,
        predictions=for_each_arm(lambda k: fits[k].prediction),
        fold_predictions=for_each_arm(lambda k: fits[k].by_fold),
    )
