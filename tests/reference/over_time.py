"""Risk-set matching, crossover weights and late entry, against loops in R and its survival."""

from functools import partial

import numpy as np

import calmatch
from tests.support.data import roll_out, with_follow_up

CASES = {
    "1:1": {"ratio": 1},
    "1:3, a caliper": {"ratio": 3, "caliper": 0.1},
    "1:2, no replacement": {"ratio": 2, "replace": False},
    "late entry": None,
}


def _late():
    data = with_follow_up(400)
    return calmatch.radius_match(
        "d ~ x1 + x2", data.assign(entry=(data.time * data.p1 * data.b).round(6))
    )


def from_calmatch(case):
    if case is None:
        estimate = partial(_late().estimate, "Surv(entry, time, died)", variance="robust")
        ratio, risks = estimate(), estimate(at=4)
        # survfit's robust error, like coxph's, has no factor for a small sample.
        found = {
            "ratio": [ratio.estimate, ratio.std_error],
            "risks": risks.arm_means()[["estimate", "std_error"]][::-1],
        }
        return found | {"at risk": risks.curves(1).at_risk[::-1]}, ""
    sample = calmatch.risk_set_match("began ~ x1 + x2", roll_out(), exact="band", **case)
    result = sample.estimate("Surv(exit, death)", at=12)
    pairs = sample.pairs().sort_values(["treated", "control"])
    return {
        "coefficients": result.score_coefficients,
        "pairs": [len(pairs), np.arange(len(pairs)) @ pairs.control, pairs.treated.sum()],
        "control risk": result.arm_means().estimate["control"],
    }, ""


def from_r(case):
    from tests.support.r_bridge import ROOT, from_r, r, to_r

    r["source"](str(ROOT / "r_reference" / "risk_set_matching.R"))
    if case is None:
        return from_r(
            r("""function(m) {
            m$row <- seq_len(nrow(m))
            cox <- coxph(Surv(entry, time, died) ~ d, m, weights = weights, cluster = row)
            curve <- survfit(Surv(entry, time, died) ~ d, m, weights = weights, id = row,
                robust = TRUE)
            at <- summary(curve, 4)
            list(ratio = c(exp(coef(cox)), sqrt(vcov(cox))), risks = rbind(1 - at$surv, at$std.err),
                 `at risk` = tapply(m$entry < 1 & m$time >= 1, m$d, sum))
        }""")(to_r(_late().matched_data()))
        ), ""
    run = r("""function(data, ratio, replace, caliper) {
        data$began[is.nan(data$began)] <- NA
        fit <- start_model(c("x1", "x2", "strata(band)"), data)
        score <- drop(as.matrix(data[c("x1", "x2")]) %*% coef(fit))
        pairs <- risk_set_match(data, score, ratio, replace, caliper)
        pairs <- pairs[order(pairs[, 1], pairs[, 2]), ]
        base <- basehaz(fit, centered = FALSE)
        hazard <- function(own, days) {
            b <- base[base$strata == paste0("band=", own$band), ]
            c(0, b$hazard)[findInterval(days, b$time) + 1] * exp(sum(coef(fit) * c(own$x1, own$x2)))
        }
        places <- seq_len(nrow(pairs)) - 1
        list(coefficients = coef(fit),
             pairs = c(nrow(pairs), sum(places * (pairs[, 2] - 1)), sum(pairs[, 1] - 1)),
             `control risk` = control_risk(data, pairs, hazard, 12))
    }""")
    return from_r(
        run(to_r(roll_out()), case["ratio"], case.get("replace", True), case.get("caliper", np.inf))
    ), ""
