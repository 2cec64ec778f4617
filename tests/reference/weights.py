"""Stabilised, capped, matching, given and entropy weights, and trimming, against plain R.

R stacks the equations of the weights with those of the two means, and differentiates them
numerically for the sandwich.
"""

import numpy as np

import calmatch
from tests.support.data import with_follow_up

SCORE = "d ~ x1 + x2 + b"
CASES = {
    "stabilised": {"estimand": "ATE", "stabilise": True},
    "capped above": {"estimand": "ATT", "cap": 0.95},
    "stabilised and capped": {"estimand": "ATE", "stabilise": True, "cap": (0.05, 0.9)},
    "matching weights": {"estimand": "ATM"},
    "quantiles": {"estimand": "ATE", "trim_quantiles": (0.05, 0.9)},
    "asymmetric, refitted": {
        "estimand": "ATE",
        "trim_quantiles": (0.05, 0.95),
        "asymmetric": True,
        "refit": True,
        "stabilise": True,
    },
    "given": {"estimand": "ATE", "given": "share"},
    **{
        f"entropy, {name}": {"estimand": name, "method": "entropy"}
        for name in ("ATT", "ATE", "ATC")
    },
}
# The rows whose weights are compared. The estimates depend on all.
SHOWN = 30
IN_R = """function(data, estimand, stabilise = FALSE, cap = NULL, trim_quantiles = NULL,
                   asymmetric = FALSE, refit = FALSE, given = NULL, method = "score") {
    x <- model.matrix(~ x1 + x2 + b, data)
    d <- data$d
    kept <- fitted_on <- rep(TRUE, nrow(x))
    logit <- function(rows) coef(glm.fit(x[rows, ], d[rows], family = binomial(),
                                         control = list(epsilon = 1e-13)))
    jacobian <- function(f, at) sapply(seq_along(at), function(k) {
        h <- 1e-6 * (seq_along(at) == k)
        (f(at + h) - f(at - h)) / 2e-6
    })
    if (!is.null(given)) {
        theta <- numeric(0)
        weigh <- function(theta) data[[given]]
        conditions <- function(theta) NULL
    } else if (method == "entropy") {
        target <- switch(estimand, ATT = d, ATC = 1 - d, ATE = 1 + 0 * d)
        weigh <- function(theta) ifelse(d == 1, exp(x %*% theta[1:4]), exp(x %*% theta[5:8]))
        conditions <- function(theta)
            cbind(x * (weigh(theta) * d - target), x * (weigh(theta) * (1 - d) - target))
        theta <- numeric(8)
        sums <- function(theta) colSums(conditions(theta))
        for (step in 1:60) theta <- theta - solve(jacobian(sums, theta), sums(theta)) / 2
    } else {
        theta <- logit(kept)
        if (!is.null(trim_quantiles)) {
            p <- drop(plogis(x %*% theta))
            low <- quantile(p[!asymmetric | d == 1], trim_quantiles[1])
            high <- quantile(p[!asymmetric | d == 0], trim_quantiles[2])
            kept <- p >= low & p <= high
            if (refit) theta <- logit(fitted_on <- kept)
        }
        uncapped <- function(theta) {
            p <- drop(plogis(x %*% theta))
            tilt <- switch(estimand, ATT = p, ATE = 1, ATM = pmin(p, 1 - p))
            share <- if (stabilise) ifelse(d == 1, mean(d[kept]), 1 - mean(d[kept])) else 1
            share * tilt / ifelse(d == 1, p, 1 - p)
        }
        limits <- c(0, Inf)
        if (length(cap) == 1) limits[2] <- quantile(uncapped(theta)[kept], cap)
        if (length(cap) == 2) limits <- quantile(uncapped(theta)[kept], cap)
        weigh <- function(theta) kept * pmin(pmax(uncapped(theta), limits[1]), limits[2])
        conditions <- function(theta) x * drop(d - plogis(x %*% theta)) * fitted_on
    }
    w <- weigh(theta)
    if (method == "entropy") w <- w / ave(w, d)
    means <- c(weighted.mean(data$y, w * d), weighted.mean(data$y, w * (1 - d)))
    stacked <- function(all) {
        w <- weigh(all[-(1:2)])
        cbind(w * d * (data$y - all[1]), w * (1 - d) * (data$y - all[2]), conditions(all[-(1:2)]))
    }
    all <- c(means, theta)
    influence <- solve(jacobian(function(at) colSums(stacked(at)), all), t(stacked(all)))
    error <- sqrt(sum((influence[1, ] - influence[2, ])^2))
    data$w <- w
    if (!is.null(given)) {
        design <- survey::svydesign(~1, weights = ~w, data = data)
        error <- sqrt(vcov(survey::svyglm(y ~ d, design))[2, 2])
    }
    used <- data[w > 0, ]
    cox <- survival::coxph(survival::Surv(time, cause == 1) ~ d, used, weights = w, robust = TRUE)
    arm <- used$w[used$d == 0]
    list(weights = unname(w), estimate = means[1] - means[2], error = error,
         cox = c(coef(cox), coef(cox), sqrt(vcov(cox))),
         summary = c(length(arm), mean(arm), sd(arm), quantile(arm, c(0, 0.01, 0.5, 0.99, 1)),
                     sum(arm)^2 / sum(arm^2), max(arm) / sum(arm)))
}"""


def from_calmatch(options):
    sample = calmatch.weight(SCORE, with_follow_up(200), **options)
    result, timed = sample.estimate("y"), "Surv(time, cause == 1)"
    model = sample.regress(f"{timed} ~ d").tidy()
    return {
        "weights": sample.weights[:SHOWN],
        "estimate": result.estimate,
        "error": result.std_error,
        "cox": [np.log(sample.estimate(timed).estimate), model.estimate[0], model.std_error[0]],
        "summary": sample.weight_summary().loc["control"].drop("capped"),
    }, ""


def from_r(options):
    from tests.support.r_bridge import from_r, r, to_r

    arguments = {
        name: to_r(list(value) if isinstance(value, tuple) else value)
        for name, value in options.items()
    }
    numbers = from_r(r(IN_R)(to_r(with_follow_up(200)), **arguments))
    return numbers | {"weights": numbers["weights"][:SHOWN]}, ""
