"""MatchIt's exact matching and subclassification."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base import citations
from calmatch._base.arrays import renumbered
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, DataWarning, OverlapWarning, plural, warn
from calmatch._designs.kinds import EXACT, SUBCLASSES
from calmatch._designs.overlap_checks import check_overlap, check_strata
from calmatch._designs.pairs import PairMatcher
from calmatch._designs.recipe import DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._matching.subclasses import cut_as_matchit, filled
from calmatch._matching.weights import stratum_weights


@dataclass(frozen=True, kw_only=True)
class ExactMatcher(Recipe):
    """A stratum for each combination of the covariates' values."""

    estimand: str

    def match(self, cohort: Cohort) -> Study:
        """Number the strata, as MatchIt does, by their first rows in the arm of the first row."""
        assert cohort.design is not None
        if not cohort.design.names:
            raise CalmatchError("Exact matching needs covariates. Name some in the formula.")
        cells = np.zeros(cohort.size, dtype=np.int64)
        for column in cohort.design.matrix.T:
            codes, values = pd.factorize(column)
            cells = pd.factorize(cells * len(values) + codes)[0]
        order = np.argsort(cohort.treated != cohort.treated[0], kind="stable")
        cells[order] = pd.factorize(cells[order])[0] + 1
        matching = stratum_weights(cohort, cells, self.estimand, None)
        check_strata(matching, cells, "Match on fewer or coarser columns to use them.")
        study = Study(kind=EXACT, cohort=cohort, score=None, matching=matching)
        check_overlap(study)
        return study

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the strata in words."""
        assert study.subclasses is not None
        strata = f"{study.subclasses.max():,} strata of equal covariates that have both arms"
        return DesignWords(
            settings=[("Matching", strata)],
            sentences=[
                f"We matched exactly, as in R's MatchIt {cite(citations.MATCHIT)}, in the {strata}."
            ],
        )


@dataclass(frozen=True, kw_only=True)
class Subclassifier(Recipe):
    """`scorer` fits the score and discards, as it would before pairing."""

    scorer: PairMatcher
    # The quantiles at which to cut, with 0 and 1.
    shares: tuple[float, ...]

    def match(self, cohort: Cohort) -> Study:
        """Cut the score at quantiles, and see that each subclass has both arms."""
        cohort, score, discarded = self.scorer.scored_and_discarded(cohort)
        assert score is not None
        estimand, values = self.scorer.estimand, score.shown()
        target = np.isin(cohort.treated, FOCAL_ARMS[estimand])
        cut = cut_as_matchit(values, target, np.array(self.shares))
        cut = cut if discarded is None else cut * ~discarded
        # The discarded keep 0, and subclasses that have nobody are skipped.
        cut = renumbered(np.r_[0, cut])[1:]
        if cut.max() < len(self.shares) - 1:
            warn(
                DataWarning,
                f"Tied or discarded scores leave {cut.max()} subclasses of the "
                f"{len(self.shares) - 1}.",
            )
        numbers = filled(cut, values, cohort.treated)
        if moved := np.count_nonzero(numbers != cut):
            warn(
                OverlapWarning,
                f"Some subclasses had one arm only. As in MatchIt, {plural(int(moved), 'row')} "
                "moved over from their neighbours. Pass a smaller subclass, or discard.",
                limit="Some subclasses held one arm only, so people were moved into them from "
                "neighbouring subclasses, whose scores differ.",
            )
        matching = stratum_weights(cohort, numbers, estimand, discarded)
        study = Study(
            kind=SUBCLASSES, cohort=cohort, score=score, matching=matching, seed=self.scorer.seed
        )
        check_overlap(study)
        return study

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the subclasses in words."""
        assert study.score is not None
        assert study.subclasses is not None
        strata = f"{study.subclasses.max():,} subclasses, at quantiles of the target's scores"
        return DesignWords(
            settings=[("Score", study.score.description), ("Matching", strata)],
            sentences=[
                score_sentence(study, cite),
                f"We formed {strata}, as in R's MatchIt {cite(citations.MATCHIT)}.",
            ],
        )
