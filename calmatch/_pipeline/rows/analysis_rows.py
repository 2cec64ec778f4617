"""The rows of an analysis, with one value for each row of the study's cohort."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._designs.study import Study
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.request import Request
from calmatch._pipeline.rows.adherence import while_adherent
from calmatch._pipeline.rows.time_zero import from_time_zero, refuse_crossover
from calmatch._pipeline.rows.verbs import RowKind


def kinds_of(study: Study, outcome: Outcome | None) -> frozenset[RowKind]:
    """Name all that a verb must be able to honour about a design's rows and their outcome."""
    cohort = study.cohort
    clusters = (outcome and outcome.clusters) or cohort.clusters
    # Where people have several entries, they are clusters that the caller did not ask for.
    are_people = clusters is not None and cohort.people is not None and clusters.are_people
    kinds = {
        RowKind.OWN_TIME_ZERO: study.timeline is not None,
        RowKind.FREQUENCIES: cohort.frequency is not None,
        RowKind.SAMPLING_WEIGHTS: cohort.sampled,
        RowKind.CLUSTERS: clusters is not None and not are_people,
        RowKind.SUBSET: study.view is not None and bool(study.view.conditions),
        RowKind.UNWEIGHTED: study.view is not None and study.view.unweighted,
    }
    if isinstance(outcome, TimeToEvent):
        kinds |= {
            RowKind.LATE_ENTRY: outcome.entry is not None,
            RowKind.COMPETING_EVENTS: outcome.competes,
            RowKind.CHANGING_WEIGHTS: outcome.has_changing_weights,
        }
    return frozenset(kind for kind, holds in kinds.items() if holds)


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalysisRows:
    """A design's rows, and their outcome from time zero, after crossover and within any period.

    The arms and weights stay in the study's own arrays, so that a million rows cost no copy.
    `ListedRows` spells them out, for models and for the user.
    """

    study: Study
    outcome: Outcome
    # The request, with its times on the outcome's clock.
    request: Request

    @property
    def clusters(self) -> Clusters | None:
        """The groups of rows that depend on each other, apart from any matched sets."""
        return self.outcome.clusters or self.study.cohort.clusters

    @cached_property
    def kinds(self) -> frozenset[RowKind]:
        """All that a verb must be able to honour about these rows."""
        return kinds_of(self.study, self.outcome)

    def pairs(self) -> ByArm[Ints]:
        """Return the two rows of each pair, if the sets are 1:1 pairs that share nobody."""
        sets, treated = self.study.disjoint_sets, self.study.cohort.treated
        whole_sets = self.study.whole.disjoint_sets
        if sets is None or whole_sets is None or np.bincount(whole_sets)[1:].max() > 2:
            raise CalmatchError(
                "This needs unweighted 1:1 pairs without replacement, such as those of matchit(). "
                "For larger sets use conditional=True, and for any matching the E-value."
            )
        # A subset may have broken some pairs, and has said so.
        in_a_pair = (np.bincount(sets)[sets] == 2) & (sets > 0)
        if not in_a_pair.any():
            raise CalmatchError("The subset has left no whole pair. Match again within it.")
        rows = for_each_arm(lambda k: np.flatnonzero(in_a_pair & (treated == k)))
        return for_each_arm(lambda k: rows[k][np.argsort(sets[rows[k]])])


def analysis_rows(study: Study, outcome: Outcome, request: Request) -> AnalysisRows:
    """Follow an outcome that was read on the caller's rows."""
    refuse_crossover(study, request.crossover)
    if study.timeline is not None:
        if not isinstance(outcome, TimeToEvent):
            raise CalmatchError(
                f"After risk_set_match(), an outcome counts from each set's time zero, which "
                f"{outcome.name!r} cannot. Write Surv({study.timeline.clock.names[1]}, status)."
            )
        outcome = from_time_zero(study, outcome, request.crossover)
    if isinstance(outcome, TimeToEvent):
        time_zero = None if study.timeline is None else study.timeline.time_zero
        outcome = while_adherent(study, outcome, time_zero)
    request = request.on(outcome)
    if isinstance(outcome, TimeToEvent) and request.period is not None:
        outcome = outcome.within(request.period)
    return AnalysisRows(study=study, outcome=outcome, request=request)
