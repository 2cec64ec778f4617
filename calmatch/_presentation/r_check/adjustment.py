"""Regression adjustment of the arms' values, done again by lm."""

import numpy as np

from calmatch._base.arrays import Floats, weighted
from calmatch._base.by_arm import ARMS
from calmatch._inputs.outcome import Counts, TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.rows.entries import Entries
from calmatch._presentation.r_check.formulas import matrix_side
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import units_of


def _add_roles(part: Part, analysis: Analysis, entries: Entries) -> None:
    """Split each row's weight into its part in the target population, and its use as a match."""
    matching, cohort = analysis.study.matching, analysis.study.cohort

    def of_entries(values: Floats) -> Floats:
        return weighted(values, cohort.weights if cohort.sampled else None)[entries.rows]

    part.rows["target"] = of_entries(matching.by_row(lambda k: matching.arms[k].target(), 0.0))
    if analysis.request.learners is None:
        part.rows["use_as_match"] = of_entries(matching.by_row(matching.fitting_weights, 0.0))
    part.take("How each weight divides between being in the target and serving as a match.")


def _write_adjusted_mean(part: Part, prediction: str) -> None:
    part.write(
        """
        adjusted_mean <- function(arm, y) {
          in_arm <- rows$treated == arm
          <prediction>
          residual <- weighted.mean((y - predicted)[in_arm], rows$weights[in_arm])
          weighted.mean(predicted, rows$target) + residual
        }
        """,
        prediction=prediction,
    )


def _by_regression(part: Part, analysis: Analysis, entries: Entries) -> None:
    assert analysis.outcome.adjusters is not None
    side = matrix_side(part, analysis.outcome.adjusters, entries.rows, of_people=False)
    side.intercept = True
    part.write("X <- model.matrix(~ <terms>, rows)", terms=side.code())
    _write_adjusted_mean(
        part,
        "used <- in_arm & rows$use_as_match > 0\n"
        "  slopes <- if (any(used)) coef(lm(y ~ 0 + X, weights = used * rows$use_as_match))\n"
        "  predicted <- if (any(used)) X %*% replace(slopes, is.na(slopes), 0) else 0 * y",
    )
    if isinstance(analysis.outcome, Counts):
        part.write(
            "arms <- sapply(0:1, adjusted_mean, rows$outcome) / "
            "sapply(0:1, adjusted_mean, rows$person_time)"
        )
    else:
        part.write("arms <- sapply(0:1, adjusted_mean, rows$outcome)")


def _by_learners(part: Part, analysis: Analysis, entries: Entries) -> None:
    adjustments = analysis.linear.means.adjustments
    assert adjustments is not None
    for k in ARMS:
        part.rows[f"predicted_{k}"] = adjustments[k].prediction[entries.rows]
    part.take("The learners' predictions of the outcome.")
    _write_adjusted_mean(part, 'predicted <- rows[[paste0("predicted_", arm)]]')
    part.write("arms <- sapply(0:1, adjusted_mean, rows$outcome)")


def _with_zero_effects(part: Part, analysis: Analysis) -> None:
    matching, units = analysis.study.matching, units_of(analysis.study.cohort)
    values = np.full(matching.rows, np.nan)
    for side in matching.arms:
        if side.idle is not None:
            values[side.arm.rows[side.idle]] = analysis.outcome.values[side.arm.rows[side.idle]]
    part.section("Those without a match count as no effect: each adds their outcome to both arms.")
    part.write(
        """
        unmatched <- na.omit(people$<name>)
        size <- tapply(rows$weights, rows$treated, sum)
        arms <- c(size * arms + sum(unmatched)) / c(size + length(unmatched))
        """,
        name=part.add("unmatched_outcome", values[units], of_people=True),
    )


def write_adjusted_arms(part: Part, analysis: Analysis, entries: Entries) -> bool:
    """Apply any adjustment to R's `arms`, and tell whether they are then the reported ones."""
    outcome, is_learned = analysis.outcome, analysis.request.learners is not None
    has_zeros = analysis.study.matching.keeps_unmatched
    if analysis.linear.means.adjustments is None:
        if has_zeros:
            _with_zero_effects(part, analysis)
        return True
    has_stretches = isinstance(outcome, TimeToEvent) and outcome.has_changing_weights
    is_rate = analysis.measure.name.startswith("rate")
    if has_zeros or has_stretches or (is_rate and (is_learned or not isinstance(outcome, Counts))):
        return False
    part.section("The adjustment: the target's mean prediction, plus the arm's mean residual.")
    _add_roles(part, analysis, entries)
    (_by_learners if is_learned else _by_regression)(part, analysis, entries)
    return True
