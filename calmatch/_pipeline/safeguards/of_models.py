"""A model or a test, as the safeguards see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, take
from calmatch._base.errors import BiasWarning, ModelWarning, warn
from calmatch._designs.study import Study
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import with_strata
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._models.cox import PartialLikelihood
from calmatch._pipeline import interval_checks
from calmatch._pipeline.dropout_check import check_leaving_of_model
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.safeguards.guarded import Change, Guarded, Residuals, RiskAtATime, Verb
from calmatch._pipeline.safeguards.model_dropout import Leaving, dropout_shift
from calmatch._pipeline.safeguards.study_end import before_the_end
from calmatch._pipeline.safeguards.working_model import WorkingModel
from calmatch._score.omissions import Columns

# A model with a term for each set, say, leaves so little of the score that its slope is noise.
_CLEAR_SHIFT = 2.33


@dataclass(kw_only=True)
class GuardedModel(Guarded):
    """A fit on some rows. An entry can have several, as when its weight changes over time."""

    verb: Verb
    study: Study
    clusters: Clusters | None
    # Each fitted row's row of the study, and the weight that the design gave its entry.
    rows: Ints
    weights: Floats
    # Each fitted row's entry, numbered from 0 and never falling; None if each row is an entry.
    entries: Ints | None = None
    outcome: Outcome
    fitted_residuals: Floats
    matrix: Floats
    of_treatment: Bools
    strata: Ints | None
    clusterings: tuple[Ints, ...]
    likelihood: PartialLikelihood | None = None
    # A time to event before any subset, and whether the same call could weight for drop-out.
    followed: AnalysisRows | None = None
    takes_censoring: bool = False
    weights_left_out: bool = False
    changed_by_model: Change | None = None
    # For a standardised risk or restricted mean.
    at: float | None = None
    is_area: bool = False

    def __post_init__(self) -> None:
        self.noun = "test" if self.verb in (Verb.LOGRANK, Verb.PAIR_TEST) else "estimate"

    @property
    def claims_balance(self) -> bool:
        """Whether the design balances, and the fit has its weights or its sets."""
        return super().claims_balance and not self.weights_left_out

    @property
    def change(self) -> Change | None:
        """Why its rows or weights are not the design's, if they are not."""
        return self.changed_by_model or super().change

    def row_weights(self) -> Floats:
        """Return the weight that each row of the study has at time zero."""
        return sum_by(self._working.rows, self._working.weights, self.study.cohort.size)

    def entry_times(self) -> Floats | None:
        """Return when each row of the study came under observation, if some did so late."""
        if not isinstance(self.outcome, TimeToEvent) or (entry := self._follow_up[0]) is None:
            return None
        by_row = np.zeros(self.study.cohort.size)
        by_row[self._working.rows] = entry
        return by_row

    @cached_property
    def _first_rows(self) -> Ints | None:
        return None if self.entries is None else np.flatnonzero(np.diff(self.entries, prepend=-1))

    @cached_property
    def _working(self) -> WorkingModel:
        first, residuals = self._first_rows, self.fitted_residuals
        return WorkingModel(
            rows=take(self.rows, first),
            weights=take(self.weights, first),
            residuals=residuals if self.entries is None else sum_by(self.entries, residuals),
            matrix=take(self.matrix, first),
            of_treatment=self.of_treatment,
            strata=take(self.strata, first),
            clusterings=tuple(take(codes, first) for codes in self.clusterings),
        )

    def shifts(self, columns: Columns, factors: Floats | None = None) -> Floats:
        """Return each column's part in the shift, beyond that of adjusting for the score."""
        model = self._working
        if factors is not None:
            weights, residuals = (v * factors[model.rows] for v in (model.weights, model.residuals))
            model = replace(model, weights=weights, residuals=residuals)
        shifts, total, _ = model.shift(columns)
        if not (size := np.linalg.norm(total)) > 0:
            return shifts
        # The treatment can have several terms, so the two shifts are compared as vectors.
        beyond = np.linalg.norm(total - self._shift_by_score)
        return shifts * min(float(beyond / size), 1.0)

    def residuals(self) -> Residuals:
        """Return each entry's residual, without its weight."""
        model = self._working
        return Residuals(model.rows, model.residuals / model.weights)

    @cached_property
    def _shift_by_score(self) -> Floats | float:
        if not self.study.kind.has_gaps or self.change is not None:
            return 0.0
        shift = self._working.shift(Columns.of_matrix(self.study.matched_on()))
        return shift.by_contrast * (shift.by_column.sum() > _CLEAR_SHIFT * shift.noise)

    def leftover_bias(self) -> float:
        """Return 0, since `shifts` has taken that bias out."""
        return 0.0

    def check_leftover_bias(self) -> None:
        """Warn if adjusting for what was matched on would move the answer."""
        size = float(np.linalg.norm(self._shift_by_score))
        if not size > interval_checks.LARGEST_BIAS:
            return
        closer = " or ".join(interval_checks.closer_matches(self.study))
        warn(
            BiasWarning,
            f"{self.study.kind.bias_cause} leave an estimated bias of {size:.1f} standard "
            f"errors in this {self.noun}, so it may mislead. "
            f"Adjust for the covariates in regress(){f', or use {closer}' * bool(closer)}.",
        )

    @cached_property
    def _follow_up(self) -> tuple[Floats | None, Floats, Ints | None]:
        """Each entry's first entry and last exit, and the row in which it ends."""
        outcome, first = self.outcome, self._first_rows
        assert isinstance(outcome, TimeToEvent)
        if first is None or self.entries is None:
            return outcome.entry, outcome.time, None
        exit = np.maximum.reduceat(outcome.time, first)
        entry = None if outcome.entry is None else np.minimum.reduceat(outcome.entry, first)
        last, ends = first.copy(), np.flatnonzero(outcome.time == exit[self.entries])
        last[self.entries[ends]] = ends
        return entry if entry is not None and entry.any() else None, exit, last

    @property
    def _dropout_remedy(self) -> str:
        if not self.takes_censoring:
            return "Use estimate() with censoring=True, which weights for it."
        call = "logrank()" if self.verb is Verb.LOGRANK else "regress()"
        return (
            f"Pass censoring=True to {call}, or fit a Cox model with the covariates that predict "
            "drop-out as terms."
        )

    def check_dropout(self) -> None:
        """Warn if weights for drop-out would clearly move the answer."""
        outcome, cohort = self.outcome, self.study.cohort
        if self.followed is not None:
            check_leaving_of_model(self.followed)
        if self.likelihood is None or not isinstance(outcome, TimeToEvent):
            return
        if outcome.censoring is not None or (cohort.design is None and self.study.score is None):
            return
        model, (entry, exit, last) = self._working, self._follow_up
        leaving = Leaving(
            likelihood=self.likelihood,
            entries=self.entries,
            treated=cohort.treated[model.rows],
            entry=entry,
            exit=exit,
            lost=take(outcome.dropped_out(), last) & before_the_end(self.study, model.rows, exit),
        )
        covariates = (
            self.study.matched_on() if cohort.design is None else with_strata(cohort).matrix
        )
        if (shift := dropout_shift(model, leaving, covariates)) is not None:
            warn(
                ModelWarning,
                "The covariates predict who drops out, and correcting for that would move the "
                f"{self.noun} by about {shift:.1f} standard errors. {self._dropout_remedy}",
                limit="Drop-out was related to the covariates and was not corrected for, so the "
                "result may be biased.",
            )

    def risk_at_a_time(self) -> RiskAtATime | None:
        """Return the follow-up, if a risk or restricted mean was standardised."""
        if self.at is None:
            return None
        model, (entry, exit, last) = self._working, self._follow_up
        return RiskAtATime(
            at=self.at,
            is_area=self.is_area,
            rows=model.rows,
            weights=model.weights,
            entry=entry,
            exit=exit,
            event=take(self.outcome.values, last) > 0,
        )
