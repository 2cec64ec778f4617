"""The part of the influence-function variance that needs no outcome, and so serves many."""

import copy
from dataclasses import replace
from functools import cached_property

from calmatch._base.arrays import Floats, in_threads, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm, other
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._matching.rules import adaptive_radius
from calmatch._score.score import Score
from calmatch._variance.smoother import Smoother


class AlongScore:
    """A matching with its arms in order of the score, and a spline ready for each arm."""

    def __init__(self, cohort: Cohort, score: Score, matching: Matching) -> None:
        self.cohort, self.score = cohort, score
        self.arms = matching.along_score(cohort, score)
        self.matching = replace(matching, arms=self.arms)
        arms = for_each_arm(lambda k: self.arms[k].arm)
        strata = 1 if cohort.strata is None else int(cohort.strata.max()) + 1
        spacing = adaptive_radius(arms)

        def prepare(k: int) -> Smoother:
            return Smoother(arms[k], arms[other(k)], strata, spacing)

        self.smoothers = ByArm(*in_threads(prepare, ARMS, cohort.size))

    def under(self, matching: Matching) -> "AlongScore":
        """Keep the splines for another matching of the same sorted arms."""
        shared = copy.copy(self)
        shared.arms, shared.matching = matching.along_score(self.cohort, self.score), matching
        return shared

    @cached_property
    def score_leverage(self) -> ByArm[Floats]:
        """x'I^-1 x for one unit of each row, in each arm's order."""
        assert self.score.fit is not None
        leverage = self.score.fit.leverage()
        arms = [side.arm for side in self.arms]
        return for_each_arm(lambda k: weighted(leverage[arms[k].rows], arms[k].sampling_weights))
