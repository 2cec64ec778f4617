"""matchit(method=None): the score is fitted and rows may be discarded, but nobody is matched."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import take, total
from calmatch._base.by_arm import for_each_arm
from calmatch._base.citations import Citations
from calmatch._designs.kinds import CRUDE
from calmatch._designs.pairs import PairMatcher
from calmatch._designs.recipe import DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching

# The score is there to be looked at, and the variance must not lean on it.
_UNMATCHED = replace(CRUDE, smooths=False)


@dataclass(frozen=True, kw_only=True)
class ScoreOnly(Recipe):
    """`scorer` fits the score and discards, as it would before pairing."""

    scorer: PairMatcher

    def match(self, cohort: Cohort) -> Study:
        """Leave each row that is not discarded its own weight, so that any effect is crude."""
        cohort, score, discarded = self.scorer.scored_and_discarded(cohort)
        kept = np.ones(cohort.size, dtype=bool) if discarded is None else ~discarded
        everyone = total(kept, cohort.weights)

        def weigh(k: int) -> WeightedArm[Arm]:
            rows = np.flatnonzero(kept & (cohort.treated == k))
            arm = Arm(rows=rows, weights=take(cohort.weights, rows), sampled=cohort.sampled)
            # Each arm stands for all rows, evenly. That moves no mean, and `pool_scale` hides it.
            usage = np.full(len(rows), everyone / arm.total_weight - 1)
            return WeightedArm(arm=arm, focal=np.ones(len(rows), dtype=bool), usage=usage)

        matching = Matching(
            estimand="crude",
            planned_estimand=self.scorer.estimand,
            arms=for_each_arm(weigh),
            rows=cohort.size,
            trimmed=discarded,
            kept=None if discarded is None else "who were not discarded",
            pool_scale=0.0,
        )
        # No estimate uses the score, so neither its fit nor its model bears on one.
        shown = None if score is None else replace(score, fit=None)
        return Study(kind=_UNMATCHED, cohort=cohort, score=shown, matching=matching)

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Say that nobody was matched."""
        settings = [("Score", study.score.description)] if study.score else []
        sentences = [score_sentence(study, cite)] if study.score else []
        return DesignWords(
            settings=[*settings, ("Matching", "none")],
            sentences=[*sentences, "Nobody was matched, and the arms were compared as they stand."],
        )
