"""matchit(method=None): the score is fitted and rows may be discarded, but nobody is matched."""

from dataclasses import dataclass, replace

from calmatch._base.citations import Citations
from calmatch._designs.everyone import as_they_stand
from calmatch._designs.kinds import CRUDE
from calmatch._designs.pairs import PairMatcher
from calmatch._designs.recipe import DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort

# The score is there to be looked at, and the variance must not lean on it.
_UNMATCHED = replace(CRUDE, smooths=False)


@dataclass(frozen=True, kw_only=True)
class ScoreOnly(Recipe):
    """`scorer` fits the score and discards, as it would before pairing."""

    scorer: PairMatcher

    def match(self, cohort: Cohort) -> Study:
        """Leave each row that is not discarded its own weight, so that any effect is crude."""
        cohort, score, discarded = self.scorer.scored_and_discarded(cohort)
        matching = replace(
            as_they_stand(cohort, discarded),
            planned_estimand=self.scorer.estimand,
            kept=None if discarded is None else "among those who were not discarded",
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
