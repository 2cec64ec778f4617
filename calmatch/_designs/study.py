"""A cohort with its score and matching: all that exists before any outcome is seen."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError, UnavailableError
from calmatch._base.types import Foreign
from calmatch._designs.code_sums import CodeSums, code_sums
from calmatch._designs.kinds import DesignKind
from calmatch._designs.periods import Period, periods_of
from calmatch._designs.timeline import StudyEnd, Timeline
from calmatch._designs.working_score import WorkingScore
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.codes import Codes
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.missing import Gap
from calmatch._matching.matching import Concentration, Matching, SetSource
from calmatch._matching.partner_sets import PartnerSets
from calmatch._matching.restricted import sets_among
from calmatch._matching.sets import Pairs, shared_strata
from calmatch._score import links
from calmatch._score.missing_terms import missing_terms
from calmatch._score.omissions import Omissions
from calmatch._score.score import Score
from calmatch._score.starting import StartModel
from calmatch._variance.along_score import AlongScore

# The condition that is added to a view when those who lack an outcome are dropped.
KNOWN_OUTCOME = "a known outcome"


class _ModelTest(NamedTuple):
    model: Score | StartModel
    clusters: Ints
    omissions: Omissions | None


@dataclass(frozen=True, kw_only=True)
class View:
    """Which of a design's rows are kept, and whether under their weights."""

    whole: "Study"
    # Of the rows with weight, those that are kept.
    chosen: Bools
    # Where the conditions hold in all the caller's rows; None if that needs the design.
    among: Bools | None
    conditions: tuple[str, ...] = ()
    # Those of the conditions that were given as expressions.
    expressions: tuple[Node, ...] = ()
    unweighted: bool = False
    # The gaps in an outcome, over the cohort's rows, for which rows were then dropped.
    gaps: tuple[Gap, ...] = ()

    @classmethod
    def of_all(cls, study: "Study") -> "View":
        """Keep everything."""
        among = np.ones(len(study.cohort.labels), dtype=bool)
        return cls(whole=study, chosen=study.matching.has_weight(), among=among)

    @property
    def condition(self) -> str:
        """The conditions together."""
        return " and ".join(self.conditions)

    @property
    def changes(self) -> list[str]:
        """What was done to the rows, in a word or two each."""
        return ["a subset"] * bool(self.conditions) + ["unweighted"] * self.unweighted

    @property
    def describes_before(self) -> bool:
        """Whether the rows before the design can be narrowed to the subset too."""
        return self.among is not None and self.whole.timeline is None

    def in_words(self) -> str:
        """Describe the subset for a summary."""
        again = "weighted or matched" if self.whole.kind.verb == "weighted" else "matched"
        return f"{self.condition}; the rows are as they stood, and nothing was {again} again"


@dataclass(frozen=True, kw_only=True)
class Study:
    """`score` is None if the matching used covariates alone."""

    kind: DesignKind
    cohort: Cohort
    score: Score | None
    matching: Matching
    seed: int | None = None
    # Why these rows were matched again, if this is not the matching that the caller made.
    afresh: tuple[str, ...] = ()

    # A study of the same sorted arms at another radius, whose splines serve this one too.
    sibling: "Study | None" = None
    # Where treatment starts during follow-up; the cohort's rows are then entries of sets.
    timeline: Timeline | None = None
    # If this is a subset of a design's rows, or those rows without their weights.
    view: View | None = None
    # For a design that fits its weights to the formula without a score, one to check that by.
    working_score: WorkingScore | None = None
    # The tests of the score so far. Copies of the study share the list, and so the work.
    model_tests: list[_ModelTest] = field(default_factory=list, repr=False, compare=False)

    @property
    def whole(self) -> "Study":
        """The design itself, of which this may be a view."""
        return self if self.view is None else self.view.whole

    @property
    def source_cohort(self) -> Cohort:
        """The rows that the recipe was given, on which outcomes are read."""
        return self.cohort if self.timeline is None else self.timeline.source

    @cached_property
    def everyone(self) -> Cohort:
        """The rows that a table describes as before the design."""
        if self.timeline is not None:
            return self.timeline.before
        everyone, view = self.whole.cohort.with_set_aside(), self.view
        if view is None:
            return everyone
        if view.among is not None and view.conditions:
            everyone = everyone.subset(np.flatnonzero(view.among[everyone.positions()]))
        return everyone.without_sampling_weights() if view.unweighted else everyone

    def places_among_everyone(self) -> Ints:
        """Return each row's place among those before the design; -1 outside a subset."""
        if self.timeline is not None:
            return self.timeline.places
        places = np.full(len(self.cohort.labels), -1)
        places[self.everyone.positions()] = np.arange(self.everyone.size)
        return places[self.cohort.positions()]

    def scores_of_everyone(self) -> Floats | None:
        """Return the score of each row before the design, or NaN if it was set aside."""
        if (scores := self.scores()) is None or self.everyone is self.cohort:
            return scores
        if self.timeline is not None:
            return self.timeline.scores_before
        return self.cohort.series(scores, "", np.nan).to_numpy()[self.everyone.positions()]

    def with_frame(self, frame: pd.DataFrame) -> "Study":
        """Return the study with more of the caller's columns to draw on."""
        timeline = self.timeline and replace(
            self.timeline, source=replace(self.timeline.source, more_data=frame)
        )
        view = self.view and replace(self.view, whole=self.view.whole.with_frame(frame))
        return replace(
            self, cohort=replace(self.cohort, more_data=frame), timeline=timeline, view=view
        )

    @cached_property
    def along_score(self) -> AlongScore:
        """The splines of the variance, which every outcome shares."""
        if self.sibling is not None:
            return self.sibling.along_score.under(self.matching)
        assert self.score is not None
        return AlongScore(self.cohort, self.score, self.matching)

    @cached_property
    def concentrations(self) -> ByArm[Concentration]:
        """How evenly each arm's units share its weight."""
        return for_each_arm(self.matching.concentration)

    @cached_property
    def disjoint_sets(self) -> Ints | None:
        """Each row's set, from 1, with 0 for none; None unless one focal unit has each."""
        source = self.matching.source
        return None if source is None else source.subclasses(self.cohort.size)

    @cached_property
    def subclasses(self) -> Ints | None:
        """Those sets, or the strata in which several focal units share all their matches."""
        if self.view is not None:
            return sets_among(self.whole.subclasses, self.view.chosen)
        if (source := self.matching.source) is None:
            return self.matching.subclasses
        if self.disjoint_sets is not None or isinstance(source, PartnerSets):
            return self.disjoint_sets
        strata = shared_strata(source.sets(), self.cohort.size)
        return strata if strata is not None and self._are_alike_within(strata) else None

    def _are_alike_within(self, strata: Ints) -> bool:
        """Tell strata of the design from sets that merely happen to have the same partners."""
        rows = np.flatnonzero(strata)
        if not rows.size:
            return True
        example = np.zeros(strata.max() + 1, dtype=np.intp)
        example[strata[rows]] = rows
        values, exact = self.matched_on(), self.cohort.strata
        if np.allclose(values[rows], values[example[strata[rows]]], rtol=1e-9, atol=1e-12):
            return True
        return strata.max() == (1 if exact is None else len(np.unique(exact[rows])))

    def pairs(self, limit: float) -> Pairs:
        """List the matched pairs, unless there are more than `limit`."""
        return self.source.pairs(self.cohort.weights_within_sets, limit)

    @property
    def source(self) -> SetSource:
        """The match sets, for what cannot do without them."""
        if self.matching.source is None:
            raise UnavailableError(f"There are no pairs or sets in {self.kind.name}. Use weights.")
        return self.matching.source

    def _test_model(self, score: Score | None, clusters: Clusters | None) -> Omissions | None:
        if self.timeline is not None:
            return self.timeline.omissions(clusters)
        if score is None or score.fit is None:
            return None
        missing = missing_terms(self.whole.cohort, score.fit, clusters)
        return missing and Omissions(basis=score.fit.basis, missing=missing)

    def omissions(self, clusters: Clusters | None) -> Omissions | None:
        """Return what the model of the treatment clearly lacks. Each clustering is tested once."""
        score = self.score if self.working_score is None else self.working_score.score
        if (model := score if self.timeline is None else self.timeline.model) is None:
            return None
        codes = np.empty(0, dtype=np.intp) if clusters is None else clusters.codes
        for test in self.model_tests:
            if test.model is model and np.array_equal(test.clusters, codes):
                return test.omissions
        omissions = self._test_model(score, clusters)
        self.model_tests.append(_ModelTest(model, codes, omissions))
        return omissions

    @property
    def codes(self) -> Codes | None:
        """Any codes that the score drew on."""
        return None if self.cohort.lasso is None else self.cohort.lasso.codes

    @cached_property
    def code_sums(self) -> CodeSums:
        """The codes' spread and imbalance, which every outcome shares."""
        assert self.codes is not None
        return code_sums(self.cohort, self.codes, self.matching.row_weights())

    def periods_of_time_zero(self, periods: Foreign) -> list[Period]:
        """Cut the entries into so many periods, or at some times."""
        if self.timeline is None:
            raise CalmatchError(
                "periods= needs a sample from risk_set_match(), whose sets have different times "
                "zero. Leave it out."
            )
        return periods_of(self.timeline, periods)

    def crossover_factors(self, time: float) -> Floats:
        """Return each entry's weight for crossover at a time since time zero."""
        assert self.timeline is not None
        return self.timeline.crossover_factors(time)

    @property
    def study_end(self) -> StudyEnd | None:
        """When follow-up ends for everyone, if the entries have different times zero."""
        return None if self.timeline is None else self.timeline.study_end

    def scores(self) -> Floats | None:
        """Return each row's score as the user sees it."""
        return None if self.score is None else self.score.shown()

    def matched_over_time(self) -> tuple[Floats, Floats, Ints]:
        """Return all that entries of risk sets were matched on: score, time zero and stratum."""
        assert self.timeline is not None
        model, rows = self.timeline.model, self.timeline.rows
        return model.predictor[rows], self.timeline.time_zero, model.strata[rows]

    def matched_on(self) -> Floats:
        """Return the logit of the score as one column, or without a score the covariates."""
        if self.score is not None:
            return links.logit(self.score.link, self.score.linear_predictor)[:, None]
        assert self.cohort.design is not None
        return self.cohort.design.matrix
