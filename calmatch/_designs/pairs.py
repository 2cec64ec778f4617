"""The pipeline of matching to a fixed number of partners: score, discard, match, check."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base import citations
from calmatch._base.arrays import Bools, Floats, take, weighted
from calmatch._base.by_arm import ARM_NAMES, FOCAL_ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, UnmatchedWarning, warn
from calmatch._base.wording import named
from calmatch._designs.kinds import GREEDY, OPTIMAL
from calmatch._designs.neighbours import CALIPER_FACTORS, USUAL_CALIPER
from calmatch._designs.overlap_checks import check_overlap, check_unmatched
from calmatch._designs.partner_counts import check_pool, shortfall_sentences, up_to
from calmatch._designs.recipe import CaliperGrid, DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.columns import finite_numbers, label_codes
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.terms import Terms
from calmatch._matching.pairs.driver import find_partners, matching_of
from calmatch._matching.pairs.mahalanobis import METRICS, Space, space_of
from calmatch._matching.pairs.problem import Bound, Problem
from calmatch._matching.partner_sets import PartnerSets
from calmatch._matching.population import for_population
from calmatch._score.as_r_fits import score_as_glm_fits_it
from calmatch._score.score import Score

_ORDERS = {
    "largest": "from the largest score down",
    "smallest": "from the smallest score up",
    "data": "in the order of the data",
    "random": "in random order",
    "closest": "closest pairs first",
}


@dataclass(frozen=True)
class Caliper:
    """A width, in standard deviations if `standardised`. Without a `column` it is on the score."""

    width: float
    standardised: bool
    column: pd.Series | None = None

    def in_words(self, score: str) -> str:
        """Write it as in "0.2 SD of the score"."""
        subject = score if self.column is None else named(self.column.name)
        return f"{self.width:g} {'SD of' if self.standardised else 'on'} {subject}"


def _are_chances(values: Floats) -> bool:
    return bool(values.min() > 0 and values.max() < 1)


def _bound(caliper: Caliper, values: Floats, eligible: Bools) -> Bound:
    scale = values[eligible].std(ddof=1) if caliper.standardised else 1.0
    return Bound(values, caliper.width * float(scale))


@dataclass(frozen=True, kw_only=True)
class PairMatcher(Recipe):
    """The options of greedy or optimal matching. Columns cover all the caller's rows."""

    estimand: str
    optimal: bool
    # The link of a score that is to be fitted; None if it is given or there is none.
    link: str | None
    # The name of the column that holds a given score, or another value to be near in.
    given_name: Hashable = None
    linear: bool
    ratio: int
    reuse: float
    order: str
    calipers: tuple[Caliper, ...]
    # The arms whose units are discarded outside the other arm's range of scores.
    discard: tuple[int, ...]
    # Or the caller's own choice of rows to discard.
    unwanted: Bools | None = None
    # The distance of the covariates, where that is matched on.
    metric: str = "mahalanobis"
    reestimate: bool
    # The terms of a Mahalanobis distance that goes with a score.
    distance_terms: Terms | None
    antiexact: tuple[pd.Series, ...]
    seed: int | None

    def _scored(self, cohort: Cohort) -> tuple[Cohort, Score | None]:
        if (given := cohort.given_score) is not None:
            # Any numbers can serve. Unless they are probabilities, they stand for a logit.
            link = "identity" if _are_chances(given) else "logit"
            description = "given, and treated as known"
            return cohort, Score(
                linear_predictor=given, link=link, description=description, shown_as_is=True
            )
        if self.link is None:
            return cohort, None
        cohort, score = score_as_glm_fits_it(cohort, self.link, self.estimand)
        return cohort, replace(score, shown_as_is=self.linear)

    def _discarded(self, cohort: Cohort, score: Score | None) -> Bools | None:
        if self.unwanted is not None:
            chosen = take(self.unwanted, cohort.kept)
            require_both_arms(cohort.treated[~chosen], "what is not discarded", "Discard fewer.")
            return chosen
        if score is None or not self.discard:
            return None
        values, discarded = score.shown(), np.zeros(cohort.size, dtype=bool)
        for k in self.discard:
            opposite = values[cohort.treated != k]
            discarded |= (cohort.treated == k) & (
                (values < opposite.min()) | (values > opposite.max())
            )
        require_both_arms(
            cohort.treated[~discarded], "what is not discarded", "The scores do not overlap."
        )
        if lost := np.count_nonzero(discarded & (cohort.treated == FOCAL_ARMS[self.estimand][0])):
            warn(
                UnmatchedWarning,
                f"Discarded {lost:,} {ARM_NAMES[FOCAL_ARMS[self.estimand][0]]} rows outside the "
                f"other arm's range of scores, so the estimand is the {self.estimand} of the rest.",
            )
        return discarded

    def _refitted(self, cohort: Cohort, score: Score, discarded: Bools) -> Score:
        """Fit the score again on the kept rows. Discarded ones keep theirs, and leave the fit."""
        kept = np.flatnonzero(~discarded)
        part, new = self._scored(cohort.subset(kept))
        if part.size < len(kept) or new is None or new.fit is None:
            raise CalmatchError(
                "The score cannot be fitted again on the kept rows. Leave reestimate out."
            )
        predictor, basis = (
            score.linear_predictor.copy(),
            np.zeros((cohort.size, new.fit.basis.shape[1])),
        )
        predictor[kept], basis[kept] = new.linear_predictor, new.fit.basis
        fit = replace(
            new.fit,
            basis=basis,
            linear_predictor=predictor,
            weights=weighted(~discarded * 1.0, cohort.weights),
        )
        return replace(new, linear_predictor=predictor, fit=fit)

    def _space(self, cohort: Cohort, score: Score | None, eligible: Bools) -> Space | None:
        design = cohort.design
        if self.distance_terms is not None:
            evaluator = Evaluator(cohort.frame())
            design = evaluator.design(
                self.distance_terms, evaluator.evaluate_terms(self.distance_terms), cohort.kept
            )
        elif score is not None:
            return None
        assert design is not None
        bounded = [str(c.column.name) for c in self.calipers if c.column is not None]
        return space_of(design, cohort.treated, eligible, cohort.weights, bounded, self.metric)

    def _problem(self, cohort: Cohort, score: Score | None, eligible: Bools) -> Problem:
        values, width, bounds = None if score is None else score.shown(), np.inf, []
        for caliper in self.calipers:
            if caliper.column is not None:
                bounds.append(
                    _bound(caliper, finite_numbers(select(caliper.column, cohort.kept)), eligible)
                )
            elif values is not None:
                width = _bound(caliper, values, eligible).width
        is_focal = cohort.treated == FOCAL_ARMS[self.estimand][0]
        return Problem(
            is_focal=is_focal,
            eligible=eligible,
            ratio=min(self.ratio, int(np.count_nonzero(~is_focal))),
            reuse=self.reuse,
            order=self.order,
            score=values,
            caliper=width,
            strata=cohort.strata,
            bounds=tuple(bounds),
            unequal=tuple(label_codes(select(column, cohort.kept)) for column in self.antiexact),
            seed=self.seed,
        )

    def on_score(self, cohort: Cohort, score: Score | None, discarded: Bools | None) -> Study:
        """Match the rows that were not discarded."""
        eligible = np.ones(cohort.size, dtype=bool) if discarded is None else ~discarded
        problem, space = (
            self._problem(cohort, score, eligible),
            self._space(cohort, score, eligible),
        )
        focal, matrix = find_partners(problem, space, optimal=self.optimal)
        if not (matrix[:, 0] >= 0).any():
            raise CalmatchError(
                f"None of the {len(focal):,} units found a partner. Widen the caliper, or match "
                "exactly on fewer columns."
            )
        sets = PartnerSets(focal=focal, matrix=matrix, disjoint=self.reuse == 1)
        for_survey = cohort.weighting is Weighting.SURVEY
        if for_survey and score is None:
            raise CalmatchError(
                "A survey's weights need a score. Pass mahvars= with the default distance."
            )
        matching = matching_of(cohort, self.estimand, sets, discarded, for_survey=for_survey)
        if self.unwanted is not None:
            matching = replace(matching, kept="who were not discarded")
        if for_survey and score is not None:
            matching = for_population(matching, cohort, score)
        return Study(
            kind=OPTIMAL if self.optimal else GREEDY,
            cohort=cohort,
            score=score,
            matching=matching,
            seed=self.seed,
        )

    def scored_and_discarded(self, cohort: Cohort) -> tuple[Cohort, Score | None, Bools | None]:
        """Fit or accept the score, and flag the rows that take no part."""
        cohort, score = self._scored(cohort)
        discarded = self._discarded(cohort, score)
        if self.reestimate and score is not None and discarded is not None and discarded.any():
            score = self._refitted(cohort, score, discarded)
        return cohort, score, discarded

    def match(self, cohort: Cohort) -> Study:
        """Match, and warn about the matching."""
        study = self.on_score(*self.scored_and_discarded(cohort))
        check_unmatched(study)
        check_pool(study, self.ratio, self.reuse)
        if self.reuse > 1:
            check_overlap(study)
        return study

    def _leading(self) -> Caliper | None:
        """Return the caliper that a sensitivity analysis varies: the score's, or the first."""
        return min(self.calipers, key=lambda caliper: caliper.column is not None, default=None)

    def calipers_around(self, study: Study) -> CaliperGrid:
        """Return the calipers of a sensitivity analysis."""
        leading = self._leading()
        if leading is None:
            widths = USUAL_CALIPER * CALIPER_FACTORS if study.score else np.empty(0)
            return CaliperGrid(np.inf, widths, "Caliper (SDs of the score)")
        unit = replace(leading, width=1).in_words("the score").removeprefix("1 ")
        return CaliperGrid(
            leading.width, (leading.width or USUAL_CALIPER) * CALIPER_FACTORS, f"Caliper ({unit})"
        )

    def at_width(self, study: Study, width: float) -> Study:
        """Match on the same score at another caliper."""
        leading = self._leading()
        if leading is None and study.score is None:
            raise CalmatchError("There is no score and no caliper to vary.")
        changed = replace(leading or Caliper(width, standardised=True), width=width)
        calipers = (changed, *(caliper for caliper in self.calipers if caliper is not leading))
        return replace(self, calipers=calipers).on_score(
            study.cohort, study.score, study.matching.trimmed
        )

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the matching in words."""
        score = f"the {self.link} of the score" if self.linear else "the score"
        given = study.cohort.given_score
        # Values such as ages, or logits, must not be called a propensity score.
        is_propensity = study.score is not None and (given is None or _are_chances(given))
        if given is not None and not is_propensity:
            score = "the given distance" if self.given_name is None else named(self.given_name)
        gap = score
        if self.distance_terms is not None or study.score is None:
            names = (
                named(*self.distance_terms.expressions) if self.distance_terms else "the covariates"
            )
            gap = f"the {METRICS[self.metric]} distance of {names}"
        reuse = {1: "without replacement", np.inf: "with replacement"}.get(
            self.reuse, f"using each at most {self.reuse:g} times"
        )
        details = [f"{up_to(study, self.ratio)}1:{self.ratio} on {gap}", reuse]
        if not self.optimal and self.reuse < np.inf:
            details.append(_ORDERS[self.order])
        if self.calipers:
            details.append(f"within {' and '.join(c.in_words(score) for c in self.calipers)}")
        if self.antiexact:
            details.append(f"differing in {named(*(column.name for column in self.antiexact))}")
        settings = [("Score", study.score.description)] if study.score else []
        sentences = [score_sentence(study, cite)] if is_propensity else []
        is_discarding = study.matching.trimmed is not None and study.matching.trimmed.any()
        if self.reestimate and self.link is not None and is_discarding:
            sentences.append("It was fitted again without those who were discarded.")
        source = "" if self.optimal else f", as in R's MatchIt {cite(citations.MATCHIT)}"
        sentences.append(f"We used {study.kind.name}{source}: {', '.join(details)}.")
        sentences += shortfall_sentences(study, self.ratio)
        return DesignWords(
            settings=[*settings, ("Matching", ", ".join(details))], sentences=sentences
        )
