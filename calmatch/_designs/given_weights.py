"""The user's own weights, which no score of ours is behind."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Bools, Floats
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._base.citations import Citations
from calmatch._base.wording import named
from calmatch._designs.kinds import GIVEN
from calmatch._designs.overlap_checks import check_overlap
from calmatch._designs.recipe import DesignWords, Recipe
from calmatch._designs.study import Study
from calmatch._designs.weight_words import FIT_IGNORED, with_weight_words
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._matching.weights import weighted_matching, with_cap


def evenly_weighted(weights: Floats, among: Bools) -> bool:
    """Tell whether the positive weights of some rows are all equal."""
    positive = weights[among & (weights > 0)]
    return bool(np.allclose(positive, positive[:1], rtol=1e-6, atol=0))


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenWeights(Recipe):
    """`weights` has one for each of the caller's rows.

    If `tilted`, the effect is averaged over the estimand's people under these weights, and
    otherwise over those people as they stand.
    """

    weights: Floats
    name: str
    estimand: str
    tilted: bool
    cap: tuple[float, float] | None

    def match(self, cohort: Cohort) -> Study:
        """Take the weights as they are. Rows of weight 0 are left out."""
        weights = self.weights[cohort.positions()]
        zero = weights == 0
        require_both_arms(
            cohort.treated[~zero], f"the rows where {self.name!r} is positive", "Check the weights."
        )

        def weigh(values: Floats) -> Matching:
            in_target = np.isin(cohort.treated, FOCAL_ARMS[self.estimand])
            tilt = values * in_target if self.tilted else None
            return weighted_matching(
                cohort, self.estimand, values, zero if zero.any() else None, tilt
            )

        matching = with_cap(weigh, weights, cohort.frequency, self.cap)
        kept = ["with a positive weight"] * bool(zero.any())
        kept += [f"as weighted by {named(self.name)}"] * self.tilted
        matching = replace(matching, kept=", ".join(kept) or None)
        study = Study(kind=GIVEN, cohort=cohort, score=None, matching=matching)
        check_overlap(study)
        return study

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the weights in words."""
        words = DesignWords(
            settings=[("Weighting", f"given, in {named(self.name)}")],
            sentences=[
                f"The weights ({named(self.name)}) had been computed beforehand, and were taken as "
                "known."
            ],
        )
        return with_weight_words(words, study, self.cap, FIT_IGNORED, cite)
