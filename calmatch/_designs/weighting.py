"""Weighting by the score: inverse probabilities, overlap weights, or fine strata."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Bools, Floats, take, total, weighted
from calmatch._base.by_arm import ARM_NAMES, ARMS, FOCAL_ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, OverlapWarning, UnmatchedWarning, warn
from calmatch._base.wording import number
from calmatch._designs.kinds import FINE_STRATA, OVERLAP, WEIGHTING
from calmatch._designs.overlap_checks import check_overlap, check_strata
from calmatch._designs.recipe import DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import outside_common_support
from calmatch._matching.matching import Matching
from calmatch._matching.subclasses import cut_at_quantiles
from calmatch._matching.weights import TILTS, inverse_weights, stratum_weights
from calmatch._score import links
from calmatch._score.learned import learned_score
from calmatch._score.learners import Learners
from calmatch._score.score import Score
from calmatch._score.sources import obtain_score

# The variance of a weighted mean is itself estimated from about (sum w^2)^2 / sum w^4 units. Below
# this many, the intervals fell short in our simulations.
_FEWEST_TELLING_UNITS = 3
_FORMULAS = {
    "ATT": "1 for the treated and p / (1 - p) for the controls",
    "ATC": "(1 - p) / p for the treated and 1 for the controls",
    "ATE": "1 / p for the treated and 1 / (1 - p) for the controls",
    "ATO": "1 - p for the treated and p for the controls (Li, Morgan and Zaslavsky 2018)",
}
# Beyond this logit, a chance cannot be told from 0 or 1.
_CERTAIN = 36


@dataclass(frozen=True, kw_only=True)
class Weigher(Recipe):
    """`trim` keeps the scores between two limits, or with True those that both arms cover."""

    estimand: str
    link: str
    strata: int | None
    trim: tuple[float, float] | bool
    learners: Learners | None
    seed: int | None

    def _trimmed(self, cohort: Cohort, score: Score) -> Bools | None:
        if not self.trim:
            return None
        treated = cohort.treated
        if isinstance(self.trim, tuple):
            trimmed = (score.probability() < self.trim[0]) | (score.probability() > self.trim[1])
        else:
            trimmed = outside_common_support(
                score.linear_predictor, treated, np.ones(cohort.size, dtype=bool), 0.0
            )
        require_both_arms(treated[~trimmed], "what trim leaves", "Trim less.")
        if trimmed.any():
            warn(
                UnmatchedWarning,
                f"Trimming removed {np.sum(trimmed & treated):,} treated and "
                f"{np.sum(trimmed & ~treated):,} control rows. The estimate describes the rest.",
            )
        return trimmed

    def _in_strata(
        self, cohort: Cohort, logit: Floats, trimmed: Bools | None, count: int
    ) -> Matching:
        inside = np.ones(cohort.size, dtype=bool) if trimmed is None else ~trimmed
        target = inside & np.isin(cohort.treated, FOCAL_ARMS[self.estimand])
        numbers = cut_at_quantiles(logit, target, cohort.frequency, np.linspace(0, 1, count + 1))
        # Beyond the target's own scores, a unit resembles nobody in its stratum.
        inside &= (logit >= logit[target].min()) & (logit <= logit[target].max())
        matching = stratum_weights(cohort, numbers * inside, self.estimand, trimmed)
        check_strata(matching, numbers * inside, "Use fewer strata, or trim.")
        return matching

    def match(self, cohort: Cohort) -> Study:
        """Fit the score, weigh, and warn of extreme weights."""
        if self.learners is None:
            cohort, score = obtain_score(cohort, self.link, self.estimand)
        else:
            cohort, score = learned_score(cohort, self.estimand, self.learners, self.seed or 0)
        logit, trimmed = (
            links.logit(score.link, score.linear_predictor),
            self._trimmed(cohort, score),
        )
        if self.strata is not None:
            kind, matching = FINE_STRATA, self._in_strata(cohort, logit, trimmed, self.strata)
        else:
            _refuse_certain(cohort, logit, self.estimand, trimmed)
            kind = OVERLAP if self.estimand == "ATO" else WEIGHTING
            matching = inverse_weights(cohort, logit.clip(-700, 700), self.estimand, trimmed)
        if isinstance(self.trim, tuple):
            matching = replace(
                matching, kept=f"with a score of {self.trim[0]:g} to {self.trim[1]:g}"
            )
        elif self.trim:
            matching = replace(matching, kept="with a score that both arms cover")
        study = Study(kind=kind, cohort=cohort, score=score, matching=matching, seed=self.seed)
        if kind is not WEIGHTING or not _has_extreme_weights(study, logit):
            check_overlap(study)
        return study

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the weights in words."""
        assert study.score is not None
        how = _FORMULAS[self.estimand]
        if (numbers := study.subclasses) is not None:
            how = (
                f"the target's share of each of {numbers.max():,} strata of the score, over "
                "the arm's own (Desai and others 2017)"
            )
        weights = study.matching.row_weights() / weighted(
            np.ones(study.cohort.size), study.cohort.weights
        )
        ends = f"{number(weights[weights > 0].min(), 3)} to {number(weights.max(), 3)}"
        settings = [
            ("Score", study.score.description),
            ("Weighting", how),
            ("Range of weights", ends),
        ]
        return DesignWords(
            settings=settings,
            sentences=[
                score_sentence(study, cite),
                f"The weights were {how}; they ranged from {ends}.",
            ],
        )


def _refuse_certain(cohort: Cohort, logit: Floats, estimand: str, trimmed: Bools | None) -> None:
    """Refuse a score of 0 or 1 in the target, for whom the other arm then says nothing."""
    tilt = TILTS[estimand]
    certain = ((logit > _CERTAIN) & (not tilt.b)) | ((logit < -_CERTAIN) & (not tilt.a))
    if count := np.count_nonzero(certain if trimmed is None else certain & ~trimmed):
        raise CalmatchError(
            f"The score is 0 or 1 in {count:,} of {cohort.size:,} rows, so no weights can stand "
            'for them. Pass trim=, or estimand="ATO".'
        )


def _has_extreme_weights(study: Study, logit: Floats) -> bool:
    """Warn by the weights that the scores imply: a sample that lacks the heaviest misleads most."""
    matching, tilt = study.matching, TILTS[study.matching.estimand]
    inside = None if matching.trimmed is None else ~matching.trimmed
    logit, counts = (
        take(logit, inside).clip(-_CERTAIN, _CERTAIN),
        take(study.cohort.frequency, inside),
    )
    shares = tilt.weights(logit)
    for k in (k for k in ARMS if matching.arms[k].usage.any()):
        weights = tilt.weights(logit, k)
        telling = total(shares * weights, counts) ** 2 / total(
            shares * weights * weights**2, counts
        )
        if telling < _FEWEST_TELLING_UNITS:
            spread = study.concentrations[k]
            warn(
                OverlapWarning,
                f"Extreme weights: the scores imply {ARM_NAMES[k]} weights of up to "
                f"{weights.max():,.0f}, so the result hangs on whether a few such units happen to "
                f"occur. The heaviest here has {spread.largest_share:.1%} of its arm's weight, "
                f"and the {matching.arms[k].arm.size:,.0f} units count as "
                f'{spread.effective_size:,.1f}. The interval may be wrong. Pass estimand="ATO", '
                "or trim=.",
            )
            return True
    return False
