"""The pipeline of matching each unit to its nearest neighbours, overall or within strata."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base import citations
from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.by_arm import ARMS, FOCAL_ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import (
    ArgumentWarning,
    CalmatchError,
    UnmatchedWarning,
    plural,
    recording,
    warn,
)
from calmatch._base.generator import RGenerator
from calmatch._base.progress import track
from calmatch._designs.kinds import NEIGHBOURS
from calmatch._designs.recipe import CaliperGrid, DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._matching.arms import outside_common_support
from calmatch._matching.matching import ListedSets, matching_from_usage
from calmatch._matching.nearest.driver import find_matches
from calmatch._matching.nearest.metric import prepare
from calmatch._matching.nearest.problem import NeighbourPlan, Rows
from calmatch._matching.sets import MatchSets, Usage, count_pairs, usage_of
from calmatch._score.as_r_fits import with_current_model
from calmatch._score.score import Score
from calmatch._score.sources import accept_model_as_r_does, obtain_score

# With no caliper, a sensitivity analysis centres on the customary one.
USUAL_CALIPER = 0.2
CALIPER_FACTORS = 2.0 ** np.arange(-3, 4)
# Pair weights that differ by more than this share were not merely rounded.
_WEIGHT_ROUNDING = 1e-8


@dataclass(frozen=True, kw_only=True)
class Search:
    """A search's outcome. `parts` and `usage` count among `rows`, those that were not trimmed."""

    rows: Rows
    trimmed: Bools | None
    parts: list[MatchSets]
    usage: Usage
    bounds: Floats | None

    @property
    def entered(self) -> Ints | None:
        """The rows of the cohort that took part; None for all."""
        return None if self.trimmed is None else np.flatnonzero(~self.trimmed)


def strata_of(cohort: Cohort) -> list[Ints]:
    """List each stratum's rows."""
    assert cohort.strata is not None
    ends = np.cumsum(np.bincount(cohort.strata))
    return np.split(np.argsort(cohort.strata, kind="stable"), ends[:-1])


def _report_drops(usage: Usage, estimand: str) -> None:
    dropped, sought = np.count_nonzero(usage.dropped), np.count_nonzero(usage.sought)
    if not usage.total > 0:
        warn(
            UnmatchedWarning,
            "No unit found a match, so est is NaN. Relax caliper, exact or restrict.",
        )
    elif dropped:
        warn(
            UnmatchedWarning,
            f"{dropped:,} of {sought:,} units found no match and were dropped, so the estimand is "
            f"the {estimand} of matched units only.",
        )


@dataclass(frozen=True, kw_only=True)
class NeighbourMatcher(Recipe):
    """The options of nearest-neighbour matching. A cohort with strata is matched within each."""

    plan: NeighbourPlan
    # The name of each column that is matched on.
    columns: list[str]
    # The link of a score that is to be fitted.
    link: str | None = None
    # The random stream as it stood before the first matching, so that a rerun draws alike.
    stream: RGenerator | None = None
    seed: int | None = None

    def scored(self, cohort: Cohort) -> tuple[Cohort, Score | None]:
        """Return the rows to match and their score, which is None if covariates are matched on."""
        if cohort.model is not None:
            return cohort, accept_model_as_r_does(cohort.model)
        if cohort.given_score is None and self.link is None:
            return cohort, None
        scored = obtain_score(cohort, self.link or "logit", self.plan.estimand)
        if scored.cohort.size < cohort.size and self.plan.restrict is not None:
            raise CalmatchError(
                "restrict counts positions, but some rows have no counterpart. Drop those first."
            )
        return scored

    def _trim(self, rows: Rows) -> Bools | None:
        if not self.plan.common_support:
            return None
        treated, everyone = rows.treated, np.ones(len(rows.treated), dtype=bool)
        slack = self.plan.distance_tolerance
        outside = outside_common_support(rows.matrix[:, 0], treated, everyone, slack)
        remedy = "X's first column does not overlap."
        require_both_arms(treated[~outside], "the common support", remedy)
        if outside.any():
            warn(
                UnmatchedWarning,
                f"CommonSupport removed {np.sum(outside & treated):,} treated and "
                f"{np.sum(outside & ~treated):,} control rows. As in R, the index fields count "
                "positions among the rest; pairs() gives the original labels.",
            )
        return outside

    def _within_strata(
        self, rows: Rows, strata: list[Ints], generator: RGenerator | None
    ) -> list[MatchSets]:
        parts, barren = [], 0
        with recording(quiet=True) as within:
            for members in track(strata, "strata"):
                stratum, sets = rows.select(members), []
                if all(stratum.arm_weight(arm) for arm in ARMS):
                    sets = find_matches(
                        stratum, prepare(stratum, self.plan).space, self.plan, generator
                    )
                barren += not count_pairs(sets)
                parts += [part.renumbered(members) for part in sets]
        for message in dict.fromkeys(within):
            warn(ArgumentWarning, f"In {within.count(message):,} of the strata: {message}")
        if barren:
            warn(
                UnmatchedWarning,
                f"{barren:,} of {len(strata):,} strata lack an arm or gave no pair.",
            )
        if not parts:
            raise CalmatchError(f"None of the {len(strata):,} strata has both arms. Merge strata.")
        return parts

    def search(
        self,
        cohort: Cohort,
        score: Score | None,
        generator: RGenerator | None,
        earlier: Callable[[Ints | None], list[MatchSets]] | None = None,
    ) -> Search:
        """Find the match sets, or take `earlier` ones for the rows that were not trimmed."""
        design = cohort.design
        matrix = score.probability()[:, None] if score else design.matrix if design else None
        assert matrix is not None
        rows = Rows(cohort.treated, matrix, cohort.weights)
        trimmed = self._trim(rows)
        entered = None if trimmed is None else np.flatnonzero(~trimmed)
        rows = rows.select(entered)
        bounds = None
        if cohort.strata is not None:
            parts = self._within_strata(rows, strata_of(cohort), generator)
        else:
            space, bounds = prepare(rows, self.plan)
            parts = earlier(entered) if earlier else find_matches(rows, space, self.plan, generator)
            del space
        usage = usage_of(parts, rows.weights, len(rows.treated))
        usage = replace(usage, sought=np.isin(rows.treated, FOCAL_ARMS[self.plan.estimand]))
        if abs(usage.used.sum() - usage.total) > _WEIGHT_ROUNDING * usage.total:
            raise CalmatchError(
                "Breaking ties left a unit with matches of weight 0 only. Drop rows of weight 0."
            )
        _report_drops(usage, self.plan.estimand)
        return Search(rows=rows, trimmed=trimmed, parts=parts, usage=usage, bounds=bounds)

    def study(self, cohort: Cohort, score: Score | None, search: Search) -> Study:
        """Give a search's outcome the common form."""
        entered = search.entered
        parts = search.parts if entered is None else [p.renumbered(entered) for p in search.parts]
        source = ListedSets(parts, order_by=cohort.strata)
        matching = matching_from_usage(
            cohort, self.plan.estimand, source, search.usage, search.trimmed
        )
        return Study(kind=NEIGHBOURS, cohort=cohort, score=score, matching=matching, seed=self.seed)

    def search_again(self, cohort: Cohort, score: Score | None) -> Search:
        """Search with the random draws of the first time."""
        return self.search(cohort, score, copy.deepcopy(self.stream))

    def match(self, cohort: Cohort) -> Study:
        """Match other rows by the same options."""
        if self.plan.restrict is not None or cohort.weighting is Weighting.SURVEY:
            raise CalmatchError(
                "This needs a fresh matching, which Match's restrict and a survey do not allow. "
                "Use radius_match or matchit, or call Match on the rows that you need."
            )
        cohort, score = self.scored(with_current_model(cohort))
        return self.study(cohort, score, self.search_again(cohort, score))

    def calipers_around(self, study: Study) -> CaliperGrid:
        """Return the calipers of a sensitivity analysis; of several, the narrowest leads."""
        given = np.array([]) if self.plan.caliper is None else self.plan.caliper
        chosen = float(given.min(where=np.isfinite(given), initial=np.inf))
        middle = chosen if 0 < chosen < np.inf else USUAL_CALIPER
        return CaliperGrid(chosen, middle * CALIPER_FACTORS, "Caliper (standard deviations)")

    def with_width(self, study: Study, width: float) -> "NeighbourMatcher":
        """Scale every caliper, so that the narrowest is `width`."""
        chosen, calipers = self.calipers_around(study).chosen, np.full(len(self.columns), width)
        if self.plan.caliper is not None and 0 < chosen < np.inf:
            calipers = self.plan.caliper * (width / chosen)
        return replace(self, plan=replace(self.plan, caliper=calipers))

    def at_width(self, study: Study, width: float) -> Study:
        """Match on the same score at another caliper."""
        matcher = self.with_width(study, width)
        return matcher.study(
            study.cohort, study.score, matcher.search_again(study.cohort, study.score)
        )

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the matching in words."""
        plan, score = self.plan, study.score
        fitted = score is not None and score.fit is not None
        target = "the score" if fitted else ", ".join(dict.fromkeys(self.columns))
        distance = "Mahalanobis" if plan.mahalanobis else "standardised Euclidean"
        details = [
            f"{plural(plan.matches, 'nearest neighbour')} on {target}",
            f"by {distance if plan.metric is None else 'weighted'} distance",
            "with replacement" if plan.replace else "without replacement",
            "keeping ties" if plan.ties else "breaking ties at random",
        ]
        if plan.caliper is not None:
            details.append(f"within {', '.join(f'{width:.7g}' for width in plan.caliper)} SD")
        if plan.exact is not None and plan.exact.any():
            details.append(
                f"exactly on {', '.join(dict.fromkeys(np.array(self.columns)[plan.exact]))}"
            )
        if study.cohort.strata is not None:
            details.append(f"within strata of {', '.join(study.cohort.stratum_variables)}")
        if plan.restrict is not None:
            details.append("with restrictions on single pairs")
        settings = [("Score", score.description)] if score else []
        sentences = [score_sentence(study, cite)] if score else []
        sentences.append(
            f"As in R's Matching package {cite(citations.MATCHING_PACKAGE)}, units were matched "
            f"{cite(citations.NEAREST_NEIGHBOURS)} to their {', '.join(details)}."
        )
        return DesignWords(
            settings=[*settings, ("Matching", ", ".join(details))],
            sentences=sentences,
        )
