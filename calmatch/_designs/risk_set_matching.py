"""Risk-set matching: each person who starts is matched to people who have not started yet."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats, sum_by, take
from calmatch._base.by_arm import CRUDE_AT_START, ByArm
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, DataWarning, UnmatchedWarning, plural, warn
from calmatch._designs.kinds import CRUDE_RISK_SETS, RISK_SETS
from calmatch._designs.neighbours import CALIPER_FACTORS, USUAL_CALIPER
from calmatch._designs.pairs import Caliper
from calmatch._designs.partner_counts import shortfall_sentences, up_to
from calmatch._designs.recipe import CaliperGrid, DesignWords, Recipe
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._inputs.clock import Clock
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import finite_numbers
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.daily.driver import match_daily
from calmatch._matching.daily.problem import DailyBound, DailyProblem, DailySets
from calmatch._matching.matching import ListedSets, Matching
from calmatch._matching.rules import ADAPTIVE_FACTOR, LOGIT_ROUNDING
from calmatch._matching.sets import MatchSets
from calmatch._score.score import Score
from calmatch._score.starting import Days, StartModel, fit_start_model

# A radius takes at most so many partners, which keeps memory linear. With 20, the controls add a
# twentieth to the variance of a set.
MOST_PARTNERS = 20
RISK_SET_SCORE = (
    "Lu B (2005). Propensity score matching with time-dependent covariates. Biometrics."
)


@dataclass(frozen=True, kw_only=True)
class RiskSetMatcher(Recipe):
    """Without a `ratio` it matches by radius. Unless it `adjusts`, partners are drawn by lot."""

    clock: Clock
    ratio: int | None
    replace: bool
    calipers: tuple[Caliper, ...]
    seed: int
    adjusts: bool = True
    # The model's one covariate, if partners are the nearest in it and not in the score.
    nearest_in: str | None = None

    @property
    def _on_score(self) -> Caliper | None:
        return next((caliper for caliper in self.calipers if caliper.column is None), None)

    @property
    def _is_adaptive(self) -> bool:
        return self.ratio is None and self._on_score is None

    def _whole_people(self, cohort: Cohort) -> Cohort:
        """Leave out the other rows of a person who has lost one."""
        people = self.clock.people[cohort.positions()]
        whole = np.bincount(people)[people] == np.bincount(self.clock.people)[people]
        if not whole.all():
            warn(
                DataWarning,
                f"Also dropped the other {np.sum(~whole):,} rows of the "
                f"{len(np.unique(people[~whole])):,} people who have an incomplete row. To keep "
                "them, carry their last values forward.",
            )
            cohort = replace(
                cohort.subset(np.flatnonzero(whole)),
                incomplete_rows=cohort.incomplete_rows + int(np.sum(~whole)),
            )
        people = self.clock.people[cohort.positions()]
        return replace(
            cohort,
            people=people,
            clusters=cohort.clusters or Clusters(name="person", codes=people, are_people=True),
        )

    def _radii(self, days: Days, score: Floats) -> Floats:
        """Return each day's largest gap, from what is known on that day."""
        if (caliper := self._on_score) is not None:
            return caliper.width * (
                days.spread(score) if caliper.standardised else np.ones(len(days.times))
            )
        if not self._is_adaptive:
            return np.full(len(days.times), np.inf)
        so_far = np.cumsum(days.risk_sets.sum_by_slot(None, days.starts))[1:]
        size = np.maximum(
            np.minimum(so_far, days.risk_sets.at_risk(None, np.ones(len(score)))[1:]), 3
        )
        return np.maximum(
            ADAPTIVE_FACTOR * days.spread(score) * np.log(size) / (size + 1), LOGIT_ROUNDING
        )

    def _problem(self, source: Cohort, model: StartModel) -> DailyProblem:
        days, bounds, people = model.days, [], self.clock.people[source.positions()]
        for caliper in self.calipers:
            if caliper.column is not None:
                values = finite_numbers(select(caliper.column, source.kept))
                scale = days.spread(values) if caliper.standardised else np.ones(len(days.times))
                bounds.append(DailyBound(values, caliper.width * scale))
        position = model.predictor
        if self.nearest_in is not None and source.design is not None:
            position = source.design.matrix[:, 0]
        return DailyProblem(
            first=days.first,
            # Who starts on a day is no control on that day.
            stop=days.stop - days.starts,
            starts=days.starts,
            people=people,
            strata=model.strata,
            score=position,
            ratio=self.ratio or MOST_PARTNERS,
            replace=self.replace,
            radii=self._radii(days, position),
            widens=self._is_adaptive,
            bounds=tuple(bounds),
        )

    def match(self, cohort: Cohort) -> Study:
        """Fit the model for starting, and match day by day."""
        source, clock = self._whole_people(cohort), self.clock
        days = Days.of(
            *(take(times, source.kept) for times in (clock.entry, clock.exit, clock.began))
        )
        if not days.starts.any():
            raise CalmatchError("Nobody starts the treatment during follow-up. Check the times.")
        design, strata = source.design, source.strata
        assert design is not None
        if not self.adjusts:
            design, strata = ModelMatrix(design.matrix[:, :0], ()), None
        model = fit_start_model(design, days, strata)
        problem = self._problem(source, model)
        lots = np.random.default_rng(abs(self.seed)).random(problem.people.max() + 1)
        sets = match_daily(problem, lots[problem.people])
        if not len(sets.partners):
            raise CalmatchError(
                f"None of the {len(sets.starters):,} people who start has anybody to be matched "
                "to on that day. Widen the calipers, or match exactly on fewer columns."
            )
        study = self._study(source, model, sets)
        _check_days(study)
        return study

    def _study(self, source: Cohort, model: StartModel, sets: DailySets) -> Study:
        """List the entries: the starters, and then their partners."""
        count, rows = len(sets.starters), np.r_[sets.starters, sets.partners]
        start_days, treated = model.days.stop[sets.starters] - 1, np.arange(len(rows)) < count
        timeline = Timeline(
            source=source,
            clock=self.clock,
            model=model,
            rows=rows,
            days=np.r_[start_days, start_days[sets.owners]],
            treated=treated,
            in_calipers={
                str(caliper.column.name): finite_numbers(select(caliper.column, source.kept))
                for caliper in self.calipers
                if caliper.column is not None
            },
        )
        sizes = np.bincount(sets.owners, minlength=count)
        leaders, members = np.arange(count), np.arange(count, len(rows))
        arms = ByArm(
            control=WeightedArm(
                arm=Arm(rows=members, weights=None, sampled=False),
                focal=np.zeros(len(members), dtype=bool),
                usage=1 / sizes[sets.owners],
            ),
            treated=WeightedArm(
                arm=Arm(rows=leaders, weights=None, sampled=False),
                focal=sizes > 0,
                usage=np.zeros(count),
            ),
        )
        listed = ListedSets(
            [MatchSets(leaders, members, np.cumsum(sizes) - sizes, np.cumsum(sizes))]
        )
        score = Score(
            linear_predictor=model.predictor[rows],
            link="logit",
            description=(
                "Cox model for starting, with "
                f"{plural(len(model.coefficients), 'covariate column')}"
            ),
            coefficients=model.coefficients,
            shown_as_is=True,
        )
        return Study(
            kind=RISK_SETS if self.adjusts else CRUDE_RISK_SETS,
            cohort=replace(source.subset(rows), treated=treated, repeats_rows=True),
            score=score if model.coefficients else None,
            matching=Matching(
                estimand="ATT" if self.adjusts else CRUDE_AT_START,
                arms=arms,
                source=listed,
                rows=len(rows),
            ),
            seed=self.seed,
            timeline=timeline,
        )

    def crude(self) -> "RiskSetMatcher":
        """Match on the day alone: ever against never would credit the treatment with the wait."""
        return replace(self, adjusts=False, ratio=None, replace=True, calipers=(), nearest_in=None)

    def calipers_around(self, study: Study) -> CaliperGrid:
        """Return the calipers of a sensitivity analysis."""
        caliper = self._on_score
        widths = (
            np.empty(0) if caliper is None else (caliper.width or USUAL_CALIPER) * CALIPER_FACTORS
        )
        unit = "SDs of the score" if caliper is None or caliper.standardised else "score"
        return CaliperGrid(
            np.inf if caliper is None else caliper.width, widths, f"Caliper ({unit})"
        )

    def at_width(self, study: Study, width: float) -> Study:
        """Match on the same score at another caliper."""
        assert study.timeline is not None
        caliper = replace(self._on_score or Caliper(width, standardised=True), width=width)
        changed = replace(
            self, calipers=(caliper, *(c for c in self.calipers if c.column is not None))
        )
        return changed.match(study.timeline.source)

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the matching in words."""
        scale = self.nearest_in or "the score"
        if study.score is None:
            partners = f"up to {self.ratio or MOST_PARTNERS} drawn at random"
        elif self.ratio is not None:
            partners = f"{up_to(study, self.ratio)}the {self.ratio} nearest in {scale}"
        else:
            radius = "an adaptive radius" if self._is_adaptive else "the caliper"
            partners = f"all within {radius} of {scale}, or the nearest {MOST_PARTNERS} of those"
        details = [partners, "with replacement" if self.replace else "without replacement"]
        if self.calipers:
            details.append(
                f"within {' and '.join(caliper.in_words(scale) for caliper in self.calipers)}"
            )
        settings, sentences = [("Controls", ", ".join(details))], []
        if study.score is not None:
            settings.insert(0, ("Score", study.score.description))
            sentences.append(
                "The score was the linear predictor of a Cox model for starting the treatment "
                f"{cite(RISK_SET_SCORE)}, with covariates as they stood at each time."
                + " It was not matched on."
                * (self.nearest_in is not None)
            )
        sentences += [
            "At each time at which somebody started, they were matched to people who were in "
            f"follow-up and had not started: {', '.join(details)}.",
            *(shortfall_sentences(study, self.ratio) if self.ratio else ()),
            "That time was time zero for the whole set. A control could start later, and then "
            "led a set of their own.",
        ]
        return DesignWords(settings=settings, sentences=sentences)


def _check_days(study: Study) -> None:
    timeline, matched = study.timeline, study.matching.arms.treated.focal
    assert timeline is not None
    if not matched.all():
        days = timeline.days[: len(matched)]
        empty = np.count_nonzero(sum_by(days, matched) == 0)
        warn(
            UnmatchedWarning,
            f"{np.sum(~matched):,} of the {len(matched):,} people who start are unmatched, on "
            f"{plural(len(np.unique(days[~matched])), 'day')}; on {plural(int(empty), 'day')} "
            "nobody was left to match at all. They are dropped, so the estimand is the effect in "
            "those who were matched.",
        )
