"""An effect of estimate(), as the safeguards see it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats, blocks, weighted
from calmatch._base.by_arm import ARMS, ByArm
from calmatch._effects.linearised import Linearised
from calmatch._effects.means import Means
from calmatch._effects.measures import RESTRICTED_MEAN, TIMED_RATE, Measure, contrast
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._models.sequential_least_squares import slopes_in_turn
from calmatch._pipeline import interval_checks
from calmatch._pipeline.dropout_check import check_dropout
from calmatch._pipeline.request import Request
from calmatch._pipeline.safeguards.guarded import Guarded, Residuals, RiskAtATime, Verb
from calmatch._pipeline.safeguards.study_end import before_the_end
from calmatch._pipeline.safeguards.unequal_follow_up import check_follow_up_of_rates
from calmatch._pipeline.spread import Variance
from calmatch._score.omissions import Columns


def adjustment_shifts(
    matching: Matching,
    means: Means,
    gradient: ByArm[float],
    columns: Columns,
    factors: Floats | None = None,
) -> Floats:
    """Return each column's part in how far adjusting for them all would move a contrast.

    That is the sum over arms k of g_k * slope_k * imbalance_k, where g is the contrast's gradient,
    the slopes are those of the arm's outcomes on the columns, and the imbalance is the target's
    mean of the column less the arm's (Abadie and Imbens 2011).
    """
    width = 1 + columns.width
    shifts = np.zeros(width)
    for k in (k for k in ARMS if matching.arms[k].usage.any()):
        arm = matching.arms[k].arm
        usage, outcome = np.zeros(matching.rows), np.zeros(matching.rows)
        usage[arm.rows] = weighted(matching.fitting_weights(k), arm.weights)
        wanting = means.imbalance_weights(matching, k)
        if factors is not None and (remaining := usage @ factors) > 0:
            later = usage * factors * (usage.sum() / remaining)
            wanting, usage = wanting + usage - later, later
        outcome[arm.rows] = means.remainders(matching, k)
        # A row without weight may hold anything.
        outcome[usage == 0] = 0
        squares, moments, imbalance = np.zeros((width, width)), np.zeros(width), np.zeros(width)
        for part in blocks(matching.rows, width):
            values = np.vstack([np.ones(len(usage[part])), columns.of(part)])
            imbalance += values @ wanting[part]
            moments += values @ (usage[part] * outcome[part])
            values *= np.sqrt(usage[part])
            squares += values @ values.T
        shifts += gradient[k] * slopes_in_turn(squares, moments) * imbalance
    return shifts[1:] / matching.target_size


@dataclass(kw_only=True)
class GuardedEffect(Guarded):
    """A contrast of two weighted means, with its standard error and leftover bias."""

    variance: Variance
    outcome: Outcome
    request: Request
    measure: Measure
    linear: Linearised
    std_error: float
    bias: float

    def __post_init__(self) -> None:
        self.verb, self.study = Verb.ESTIMATE, self.variance.study
        self.clusters = self.variance.clusters
        self.at = None if self.request.at is None else float(self.request.at)
        self.takes_learners = "flexible" in self.measure.quantity.takes
        self.takes_learners &= "flexible" not in self.study.kind.excludes
        self.has_learners = self.request.learners is not None

    @property
    def _gradient(self) -> ByArm[float]:
        return contrast(self.measure, self.linear.means).gradient

    def shifts(self, columns: Columns, factors: Floats | None = None) -> Floats:
        """Return each column's part in how far adjusting for them all would move the effect."""
        matching, means = self.variance.matching, self.linear.means
        shifts = adjustment_shifts(matching, means, self._gradient, columns, factors)
        return shifts / self.std_error

    def residuals(self) -> Residuals:
        """Return the outcomes or pseudo-values less any adjustment, signed as a risk is."""
        matching, means = self.variance.matching, self.linear.means
        rows, values = [], []
        for k in ARMS:
            arm_rows, remainders = matching.arms[k].arm.rows, means.remainders(matching, k)
            if self.outcome.unknown is not None:
                known = ~self.outcome.unknown[arm_rows]
                arm_rows, remainders = arm_rows[known], remainders[known]
            rows.append(arm_rows)
            values.append(remainders - remainders.mean())
        return Residuals(np.concatenate(rows), np.concatenate(values))

    def leftover_bias(self) -> float:
        """Return the bias that the variance has estimated."""
        return 0.0 if math.isnan(self.bias) else self.bias / self.std_error

    def check_leftover_bias(self) -> None:
        """Warn if that bias is large."""
        takes = self.measure.quantity.takes
        adjustable = "bias_adjust" in takes and self.linear.means.adjustments is None
        adjustable &= "bias_adjust" not in self.study.kind.excludes
        interval_checks.check_bias(self.study, self.measure, self.bias, self.std_error, adjustable)

    def check_dropout(self) -> None:
        """Warn if those who leave early differ in ways that matter."""
        outcome = self.outcome
        if not isinstance(outcome, TimeToEvent):
            return
        if self.measure.quantity is TIMED_RATE and self.linear.followed and self.std_error > 0:
            check_follow_up_of_rates(self.linear.followed, outcome, self._gradient, self.std_error)
        if outcome.censoring is None:
            early = before_the_end(self.study, slice(None), outcome.time)
            outcome = replace(outcome, lost=outcome.dropped_out() & early)
        check_dropout(self.variance, outcome, self.linear, self._gradient, self.std_error)

    def risk_at_a_time(self) -> RiskAtATime | None:
        """Return the follow-up, if the effect is at a time."""
        outcome, at = self.outcome, self.at
        if not isinstance(outcome, TimeToEvent) or at is None:
            return None
        weights = self.study.matching.row_weights()
        rows = np.flatnonzero(weights)
        return RiskAtATime(
            at=at,
            is_area=self.measure.quantity is RESTRICTED_MEAN,
            rows=rows,
            weights=weights[rows],
            entry=None,
            exit=outcome.time[rows],
            event=outcome.values[rows] > 0,
        )
