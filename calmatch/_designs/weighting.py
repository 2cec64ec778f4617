"""Weighting by the score: inverse probabilities, overlap or matching weights, or fine strata."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Bools, Floats, take, total
from calmatch._base.by_arm import ARM_NAMES, ARMS, CONTROL, FOCAL_ARMS, TREATED
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, OverlapWarning, warn
from calmatch._designs import kinds
from calmatch._designs.overlap_checks import check_overlap, check_strata
from calmatch._designs.recipe import DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._designs.trimming import Trim, on_all_rows, warn_of_trimmed
from calmatch._designs.weight_words import FIT_ALLOWED_FOR, FIT_IGNORED, with_weight_words
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Matching
from calmatch._matching.subclasses import cut_at_quantiles
from calmatch._matching.weights import (
    BOUNDED,
    TILTS,
    inverse_weights,
    stabilised,
    stratum_weights,
    weighted_matching,
    with_cap,
)
from calmatch._score import links
from calmatch._score.learned_score import learned_score
from calmatch._score.learners import Learners
from calmatch._score.score import Score
from calmatch._score.sources import obtain_score

# The variance of a weighted mean is itself estimated from about (sum w^2)^2 / sum w^4 units. Below
# this many, the intervals fell short in our simulations.
_FEWEST_UNITS_FOR_A_VARIANCE = 3
# Beyond this logit, a chance cannot be told from 0 or 1.
_CERTAIN = 36
_FORMULAS = {
    "ATT": "1 for the treated and p / (1 - p) for the controls",
    "ATC": "(1 - p) / p for the treated and 1 for the controls",
    "ATE": "1 / p for the treated and 1 / (1 - p) for the controls",
    "ATO": "1 - p for the treated and p for the controls",
    "ATM": "min(p, 1 - p) divided by p for the treated and by 1 - p for the controls",
}
_SOURCES = {
    kinds.OVERLAP: "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity "
    "score weighting. Journal of the American Statistical Association.",
    kinds.MATCHING_WEIGHTS: "Li L, Greene T (2013). A weighting analogue to pair matching in "
    "propensity score analysis. International Journal of Biostatistics.",
    kinds.FINE_STRATA: "Desai RJ, Rothman KJ, Bateman BT, Hernandez-Diaz S, Huybrechts KF (2017). "
    "A propensity-score-based fine stratification approach for confounding adjustment when "
    "exposure is infrequent. Epidemiology.",
}


@dataclass(frozen=True, kw_only=True)
class Weigher(Recipe):
    """Fit the score, trim, fit again, weigh, stabilise and cap: each as asked, in that order."""

    estimand: str
    link: str
    strata: int | None
    trim: Trim | None
    learners: Learners | None
    seed: int | None
    stabilise: bool = False
    # The two quantiles to which the weights are cut.
    cap: tuple[float, float] | None = None

    @property
    def _kind(self) -> kinds.DesignKind:
        if self.strata is not None:
            return kinds.FINE_STRATA
        if self.cap is not None:
            return kinds.CAPPED
        by_estimand = {"ATO": kinds.OVERLAP, "ATM": kinds.MATCHING_WEIGHTS}
        return by_estimand.get(self.estimand, kinds.WEIGHTING)

    def _scored(self, cohort: Cohort) -> tuple[Cohort, Score]:
        if self.learners is None:
            return obtain_score(cohort, self.link, self.estimand)
        return learned_score(cohort, self.estimand, self.learners, self.seed or 0)

    def _refitted(self, cohort: Cohort, first: Score, trimmed: Bools) -> tuple[Score, Bools]:
        """Fit on the rows that are left. Any that have lost their counterparts are trimmed too."""
        remaining, score = self._scored(cohort.subset(np.flatnonzero(~trimmed)))
        is_used = np.isin(cohort.positions(), remaining.positions())
        return on_all_rows(score, np.flatnonzero(is_used), first), ~is_used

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

    def _by_inverse(self, cohort: Cohort, logit: Floats, trimmed: Bools | None) -> Matching:
        _refuse_certain(logit, self.estimand, trimmed)
        logit = logit.clip(-700, 700)
        weights = inverse_weights(cohort.treated, logit, self.estimand)
        if self.stabilise:
            weights = stabilised(cohort, weights, trimmed)
        tilt = TILTS[self.estimand].weights(logit) if self.estimand in BOUNDED else None

        def weigh(values: Floats) -> Matching:
            return weighted_matching(cohort, self.estimand, values, trimmed, tilt)

        return with_cap(weigh, weights, cohort.frequency, self.cap)

    def match(self, cohort: Cohort) -> Study:
        """Fit the score, weigh, and warn of extreme weights."""
        cohort, score = self._scored(cohort)
        trimmed = kept = None
        if self.trim is not None:
            trimmed, kept = self.trim.apply(cohort, score)
            if self.trim.refit and trimmed.any():
                score, trimmed = self._refitted(cohort, score, trimmed)
            warn_of_trimmed(cohort.treated, trimmed)
        logit = links.logit(score.link, score.linear_predictor)
        if self.strata is None:
            matching = self._by_inverse(cohort, logit, trimmed)
        else:
            matching = self._in_strata(cohort, logit, trimmed, self.strata)
        matching = replace(matching, kept=kept)
        study = Study(
            kind=self._kind, cohort=cohort, score=score, matching=matching, seed=self.seed
        )
        if study.kind is not kinds.WEIGHTING or not _has_extreme_weights(study, logit):
            check_overlap(study)
        return study

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the weights in words."""
        assert study.score is not None
        settings, sentences = [("Score", study.score.description)], [score_sentence(study, cite)]
        if self.trim is not None and self.trim.refit:
            settings.append(("Trimming", "by a first score of all rows, before this one"))
            sentences.append(
                "A first score, fitted before any trimming, had decided who was trimmed."
            )
        how = _FORMULAS[self.estimand]
        if (numbers := study.subclasses) is not None:
            how = (
                f"the target's share of each of {numbers.max():,} strata of the score, over "
                "the arm's own"
            )
        if self.stabilise:
            how += ", stabilised by multiplying by the arm's share of the people"
        source = f" {cite(_SOURCES[study.kind])}" if study.kind in _SOURCES else ""
        opening = "With p for the score, the" if self.strata is None else "The"
        words = DesignWords(
            settings=[*settings, ("Weighting", how)],
            sentences=[*sentences, f"{opening} weights were {how}{source}."],
        )
        fit = FIT_IGNORED if study.score.fit is None else FIT_ALLOWED_FOR
        return with_weight_words(words, study, self.cap, fit, cite)


def _refuse_certain(logit: Floats, estimand: str, trimmed: Bools | None) -> None:
    """Refuse a score of 0 or 1 in the target, for whom the other arm then says nothing."""
    target = () if estimand in BOUNDED else FOCAL_ARMS[estimand]
    certain = ((logit > _CERTAIN) & (TREATED in target)) | (
        (logit < -_CERTAIN) & (CONTROL in target)
    )
    if count := np.count_nonzero(certain if trimmed is None else certain & ~trimmed):
        raise CalmatchError(
            f"The score is 0 or 1 in {count:,} of {len(logit):,} rows, so no weights can stand "
            'for them. Pass trim=, or estimand="ATO".'
        )


def _has_extreme_weights(study: Study, logit: Floats) -> bool:
    """Warn by the weights that the scores imply: a sample that lacks the heaviest misleads most."""
    matching, tilt = study.matching, TILTS[study.matching.estimand]
    inside = None if matching.trimmed is None else ~matching.trimmed
    logit = take(logit, inside).clip(-_CERTAIN, _CERTAIN)
    counts, shares = take(study.cohort.frequency, inside), tilt.weights(logit)
    for k in (k for k in ARMS if matching.arms[k].usage.any()):
        weights = tilt.weights(logit, k)
        # A row is in this arm with the chance share / weight, so these are the expected sums.
        squares, fourth_powers = total(shares * weights, counts), total(shares * weights**3, counts)
        if squares**2 / fourth_powers < _FEWEST_UNITS_FOR_A_VARIANCE:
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
