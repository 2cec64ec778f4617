"""A marginal or conditional effect, estimated again with R's usual functions."""

import math
from dataclasses import replace

import numpy as np

from calmatch._effects.measures import contrast
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.rows.dependence import people_of
from calmatch._pipeline.rows.entries import Entries, entries_of
from calmatch._pipeline.rows.listed import listed_rows
from calmatch._pipeline.variances import BY_SETS, ROBUST
from calmatch._presentation.r_check import clusters, intervals
from calmatch._presentation.r_check.adjustment import write_adjusted_arms
from calmatch._presentation.r_check.designs import start_part
from calmatch._presentation.r_check.fitted_weights import r_can_allow_for_fit, write_fitted_error
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import add_rows, surv
from calmatch._presentation.r_check.r_text import number

# The contrast of `arms`, and its derivative in each arm's value.
CONTRASTS = {
    "difference": ("diff(arms)", "c(-1, 1)"),
    "ratio": ("diff(log(arms))", "c(-1, 1) / arms"),
    "odds ratio": ("diff(qlogis(arms))", "c(-1, 1) / (arms * (1 - arms))"),
}
_FAMILIES = {
    "difference": 'gaussian("identity")',
    "ratio": "quasipoisson",
    "odds ratio": "quasibinomial",
}


def _clusters(analysis: Analysis, entries: Entries) -> Clusters:
    if analysis.variance.kind is BY_SETS or analysis.request.conditional:
        assert entries.sets is not None
        return Clusters(name="matched set", codes=entries.sets)
    design = analysis.variance.clusters
    return people_of(entries) if design is None else design.subset(entries.rows)


def _means(part: Part, analysis: Analysis) -> None:
    part.write("arms <- sapply(split(rows, rows$treated), with, weighted.mean(outcome, weights))")
    comparison = analysis.measure.comparison
    # As R users do, a linear model on matched sets has sandwich's default factor.
    is_hc1 = comparison == "difference" and analysis.variance.kind is BY_SETS
    clusters.write_glm(
        part, "outcome ~ treated", _FAMILIES[comparison], hc="HC1" if is_hc1 else "HC0"
    )
    part.write("robust_error <- sqrt(covariance[2, 2])")


def _rates(part: Part, analysis: Analysis) -> None:
    if isinstance(analysis.outcome, TimeToEvent):
        start, end = map(number, analysis.request.period or (0, math.inf))
        entry = f"pmax(rows$entry, {start})" if "entry" in part.rows else start
        part.write(f"rows$person_time <- pmax(pmin(rows$exit, {end}) - {entry}, 0)")
        part.write("rows$outcome <- as.numeric(rows$status == 1)")
    part.write(
        """
        arm <- rows$treated + 1
        arm_time <- c(tapply(rows$weights * rows$person_time, arm, sum))
        arms <- c(tapply(rows$weights * rows$outcome, arm, sum)) / arm_time
        residual <- rows$outcome - arms[arm] * rows$person_time
        influence <- rows$weights * residual / arm_time[arm] * (<slopes>)[arm]
        """,
        slopes=CONTRASTS[analysis.measure.comparison][1],
    )
    covariance = clusters.covariance_of_influence(part, bessel=analysis.variance.bessel)
    part.write(f"robust_error <- sqrt(c({covariance}))")


def _risks(part: Part, analysis: Analysis) -> None:
    """Use Kaplan-Meier's curve, or Aalen-Johansen's where events compete."""
    competes, is_area = analysis.outcome.competes, analysis.measure.name == "rmst_difference"
    assert analysis.request.at is not None
    # residuals() describes the survival, but with competing events the risk.
    sign = "-" if competes == is_area else ""
    area = "sum((1 - risk) * diff(c(0, curve$time[curve$time <= at], at)))"
    if (period := analysis.request.period) and period[0]:
        area += f" - {number(period[0])}"
    part.write(
        """
        at <- <at>
        arms <- numeric(2)
        influence <- numeric(nrow(rows))
        for (arm in 1:2) {
          in_arm <- rows$treated == arm - 1
          followed <- transform(rows[in_arm, ], line = seq_len(sum(in_arm)))
          curve <- survfit(<surv> ~ 1, followed, weights = weights, id = line, se.fit = FALSE)
          risk <- c(0, <risk>[curve$time <= at])
          arms[arm] <- <value>
          residual <- residuals(curve, at, type = "<type>", collapse = FALSE, weighted = FALSE)
          influence[in_arm] <- <sign>followed$weights * matrix(residual, nrow(followed))[, <state>]
        }
        """,
        at=number(analysis.request.at),
        surv=surv(part, "factor(status, 0:2)" if competes else "status == 1"),
        risk="curve$pstate[, 2]" if competes else "1 - curve$surv",
        value=area if is_area else "tail(risk, 1)",
        type="rmst" if is_area else "pstate",
        sign=sign,
        state="2" if competes else "1",
    )
    if analysis.linear.means.adjustments is not None:
        part.write(
            """
            # Each row's pseudo-value, which the adjustment takes as its outcome.
            arm_weight <- ave(rows$weights, rows$treated, FUN = sum)
            rows$outcome <- arms[rows$treated + 1] + influence / rows$weights * arm_weight
            """
        )
    slopes = CONTRASTS[analysis.measure.comparison][1]
    part.write(f"influence <- influence * ({slopes})[rows$treated + 1]")
    part.write(f"robust_error <- sqrt(c({clusters.covariance_of_influence(part)}))")


def _hazard_ratio(part: Part) -> None:
    clusters.write_cox(part, f"{surv(part)} ~ treated")
    part.write("estimate <- coef(fit)\nrobust_error <- sqrt(c(covariance))")


def _within_sets(part: Part, analysis: Analysis) -> None:
    part.packages.add("survival")
    if isinstance(analysis.outcome, TimeToEvent):
        model = f"coxph({surv(part)} ~ treated + strata(cluster), rows, control = precise_cox)"
    else:
        model = "clogit(outcome ~ treated + strata(cluster), rows, control = precise_cox)"
    part.write(f"fit <- {model}\nestimate <- coef(fit)\nstd_error <- sqrt(c(vcov(fit)))")


def _compare_arms(part: Part, analysis: Analysis, entries: Entries) -> None:
    """Leave the effect in `estimate`, from the arms' values and any adjustment of them."""
    is_redone = write_adjusted_arms(part, analysis, entries)
    part.figure("arms", analysis.arm_values)
    if is_redone:
        part.write('compare(c("control arm", "treated arm"), arms, calmatch$arms, max(abs(arms)))')
    else:
        plain = replace(analysis.outcome, adjusters=None)
        unadjusted = analysis.measure.quantity.linearise(
            analysis.variance.matching, plain, analysis.request.at
        )
        part.figure("unadjusted", unadjusted.means.values)
        part.take("THE ESTIMATE ITSELF: R redid the arms only before their adjustment.")
        part.write(
            """
            compare(paste(c("control", "treated"), "arm, unadjusted"), arms, calmatch$unadjusted)
            arms <- calmatch$arms
            """
        )
    part.write(f"estimate <- {CONTRASTS[analysis.measure.comparison][0]}")


def _write_influence(part: Part, analysis: Analysis) -> None:
    """Leave each row's `influence` on the estimate, which rates and risks have done already."""
    if not analysis.measure.quantity.of_each_arm:
        part.write('influence <- residuals(fit, "dfbeta", weighted = TRUE)')
    elif type(analysis.outcome) is Outcome:
        part.write("influence <- (estfun(fit) %*% bread(fit))[, 2] / nrow(rows)")


def _compare_error(part: Part, effect: Effect) -> None:
    """Compare R's robust error with ours of that kind, whichever kind was reported."""
    analysis = effect.analysis
    variance, means, outcome = analysis.variance, analysis.linear.means, analysis.outcome
    fits_weights = isinstance(outcome, TimeToEvent) and outcome.has_changing_weights
    is_adjusted = means.adjustments is not None or analysis.study.matching.keeps_unmatched
    if fits_weights or is_adjusted:
        if not is_adjusted:
            part.write('show("robust standard error (fixed weights)", robust_error)')
        cause = "the adjustment" if is_adjusted else "weights that change over time"
        intervals.take_error(
            part, f"The standard error ({variance.kind.words}), which allows for {cause}."
        )
    elif variance.kind in (ROBUST, BY_SETS):
        part.write("std_error <- robust_error")
        intervals.compare_errors(part)
    elif r_can_allow_for_fit(effect):
        _write_influence(part, analysis)
        write_fitted_error(part, effect)
        intervals.compare_errors(part)
    else:
        robust = replace(variance, kind=ROBUST, kernel=None)
        part.figure("robust_error", robust.of(means, contrast(analysis.measure, means)).std_error)
        part.write(
            'compare("robust standard error (fixed weights)", robust_error, calmatch$robust_error)'
        )
        intervals.take_error(
            part,
            f"The reported standard error ({variance.kind.words}), on which the interval rests. R "
            "has no such error, so it checked the robust one, which takes the weights as fixed.",
        )


def effect_part(effect: Effect) -> Part:
    """Redo an effect's design, its estimate, and the error that R gives."""
    analysis, interval = effect.analysis, effect.interval
    part, entries = start_part(effect.sample), entries_of(effect.sample, False)
    listed = listed_rows(analysis.rows, entries)
    entries = entries.listed(listed.places, listed.weights)
    add_rows(
        part,
        analysis.study,
        entries,
        listed.outcome,
        are_stretches=listed.first_stretches is not None,
    )
    clusters.add_clusters(part, [_clusters(analysis, entries)])
    if analysis.request.period is not None:
        part.take("Which events lie outside the period; rows.csv has them as censored.")

    part.section(f"The {analysis.title}.")
    is_finite, of_each_arm = math.isfinite(interval.linear), analysis.measure.quantity.of_each_arm
    if analysis.request.conditional:
        _within_sets(part, analysis)
    elif not of_each_arm:
        _hazard_ratio(part)
    else:
        is_rate = analysis.measure.name.startswith("rate")
        is_timed = isinstance(analysis.outcome, TimeToEvent)
        (_rates if is_rate else _risks if is_timed else _means)(part, analysis)
        _compare_arms(part, analysis, entries)
    if not is_finite and (analysis.request.conditional or not of_each_arm):
        part.write(
            "if (abs(estimate) > 15) estimate <- sign(estimate) * Inf  # R stops on its way."
        )
    intervals.compare_estimates(part, [interval])
    if not np.isfinite([interval.linear, interval.std_error]).all():
        intervals.take_error(part, "The standard error, which is not finite.")
    elif analysis.request.conditional:
        intervals.compare_errors(part)
    else:
        _compare_error(part, effect)
    intervals.compare_intervals(part, [interval])
    return part
