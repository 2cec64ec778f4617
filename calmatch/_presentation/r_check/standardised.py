"""A standardised effect: a model's predictions under each arm, averaged again in R."""

import textwrap

from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._pipeline.models.standardise import Standardised
from calmatch._pipeline.rows.named_columns import arm_columns
from calmatch._presentation.r_check import intervals
from calmatch._presentation.r_check.effects import CONTRASTS
from calmatch._presentation.r_check.models import model_rows_part, write_fit
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import surv
from calmatch._presentation.r_check.r_text import number, string, vector


def _comparison(effect: str) -> str:
    if effect == "odds_ratio":
        return "odds ratio"
    return "ratio" if effect.endswith("ratio") else "difference"


def _glm_means(part: Part, answer: Standardised) -> None:
    offset = "target$offset" if "offset" in part.rows else "0"
    if answer.effect.startswith("rate"):
        part.write(f"share <- share / sum(share * exp({offset}))")
    part.write(
        """
        known <- !is.na(beta)
        arms <- numeric(2)
        slopes <- matrix(0, 2, sum(known))
        for (arm in 1:2) {
          X <- design_under(arm - 1)[, known, drop = FALSE]
          eta <- c(X %*% beta[known]) + <offset>
          arms[arm] <- sum(share * family(fit)$linkinv(eta))
          slopes[arm, ] <- colSums(share * family(fit)$mu.eta(eta) * X)
        }
        gradient <- (<slopes>) %*% slopes
        std_error <- sqrt(c(gradient %*% covariance %*% t(gradient)))
        """,
        offset=offset,
        slopes=CONTRASTS[_comparison(answer.effect)][1],
    )


_RISK = "1 - exp(-score(fit) * tail(baseline(fit), 1))"
_RESTRICTED_MEAN = """
    hazards <- baseline(fit)
    spans <- diff(c(times, at))
    value <- sapply(score(fit), function(score) sum(exp(-score * hazards) * spans))
"""
# As in survfit, the two hazards of one time act together.
_INCIDENCE = """
    steps <- cbind(diff(baseline(fit)), diff(baseline(competing)))
    scores <- cbind(score(fit), score(competing))
    value <- 0
    free <- 1
    for (j in which(rowSums(steps) > 0)) {
      both <- c(scores %*% steps[j, ])
      value <- value + free * scores[, 1] * steps[j, 1] / both * -expm1(-both)
      free <- free * exp(-both)
    }
"""


def _cox_means(part: Part, answer: Standardised) -> None:
    assert answer.at is not None
    value = _RESTRICTED_MEAN if answer.effect == "rmst_difference" else f"value <- {_RISK}"
    if answer.models_competing_events:
        value = _INCIDENCE
        part.write(f"competing <- update(fit, {surv(part, 'status == 2')} ~ .)")
    has_strata = "stratum" in part.rows
    part.write(
        """
        at <- <at>
        times <- c(0, sort(unique(rows$exit[rows$status > 0 & rows$exit <= at])))
        risk_score <- function(fit, X, data) {
          exp(c(X[, -1, drop = FALSE] %*% replace(coef(fit), is.na(coef(fit)), 0))<offset>)
        }
        arms <- numeric(2)
        for (members in split(seq_len(nrow(target)), <stratum>)) for (arm in 1:2) {
          example <- target[members[1], ]
          baseline <- function(fit) {  # The cumulative hazard at `times`, from one example's curve.
            curve <- survfit(fit, newdata = example, se.fit = FALSE)
            steps <- c(0, findInterval(times[-1], curve$time))
            c(0, curve$cumhaz)[steps + 1] / risk_score(fit, design_of(example), example)
          }
          score <- function(fit) risk_score(fit, design_under(arm - 1), target)[members]
        <value>
          arms[arm] <- arms[arm] + sum(share[members] * value)
        }
        """,
        at=number(answer.at),
        offset=" + data$offset" * ("offset" in part.rows),
        stratum="target$stratum" if has_strata else "1",
        value=textwrap.indent(textwrap.dedent(value).strip(), "  "),
    )


def standardised_part(answer: Standardised) -> Part:
    """Redo the design, the model and the average of its predictions."""
    regression, model = answer.regression, answer.regression.model
    study, is_timed = model.sample.study, model.family.is_timed
    part = model_rows_part(model)
    is_focal = [model.treated == k for k in FOCAL_ARMS[study.matching.estimand]]
    part.rows["target"] = sum(is_focal) * model.baseline_weights
    part.write("target <- subset(rows, target > 0)")
    part.take(f"Each row's share of the target population of the {answer.estimand} (target).")
    side = write_fit(part, regression)
    arm_names = arm_columns(study)
    of_arm = [name for name, sources in side.sources.items() if sources & arm_names]
    if any(side.sources[name] - arm_names for name in of_arm):
        part.figure("coefficients", regression.estimates)
        part.write('compare(paste("coefficient", seq_along(beta)), beta, calmatch$coefficients)')
        part.take("THE ESTIMATE ITSELF, and its interval: R redid only the model behind it.")
        intervals.take_estimate(part, answer.interval)
        return part

    part.section(f"The {answer.title}: the target's mean prediction under each arm.")
    part.write(
        """
        frame <- model.frame(~ <terms>, rows)
        levels_seen <- .getXlevels(terms(frame), frame)
        design_of <- function(data) model.matrix(terms(frame), data, xlev = levels_seen)
        design_under <- function(arm) {
          arm_columns <- <columns>
          design_of(replace(target, arm_columns, rows[match(arm, rows$treated), arm_columns]))
        }
        share <- target$target / sum(target$target)
        """,
        terms=side.code(),
        columns=vector(map(string, of_arm)),
    )
    (_cox_means if is_timed else _glm_means)(part, answer)
    part.figure("arms", [arm.estimate for arm in answer.arms])
    part.write('compare(c("control arm", "treated arm"), arms, calmatch$arms, max(abs(arms)))')
    part.write(f"estimate <- {CONTRASTS[_comparison(answer.effect)][0]}")
    intervals.compare_estimates(part, [answer.interval])
    if is_timed or answer.population:
        cause = "the baseline hazard" if is_timed else "the sampling of the covariates"
        intervals.take_error(part, f"The standard error, which allows for {cause} too.")
    else:
        intervals.compare_errors(part)
    intervals.compare_intervals(part, [answer.interval])
    return part
