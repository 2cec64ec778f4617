"""What is asked of a model: in calmatch, and in R code on its fit, covariance V and rows m."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Rows of the sample, moved so that a spline's knots or a mean would change if computed anew.
NEW_IN_R = "transform(m[c(3, 10, 25), ], x2 = x2 + 3, d = 1 - d)"
AT = 3


class Question(NamedTuple):
    ours: Callable
    theirs: str


def _new(rows):
    some = rows.iloc[[2, 9, 24]]
    return some.assign(x2=some.x2 + 3, d=1 - some.d)


def _test(terms, method="wald"):
    def ask(fit, rows):
        test = fit.test(terms, method)
        return [test.statistic, test.df, test.p_value]

    return ask


def _contrast(fit, rows):
    contrast = fit.contrast("d + 2 * x1:d - gb / 2")
    return [contrast.estimate, contrast.std_error]


def _standardised(effect, **options):
    def ask(fit, rows):
        result = fit.standardise(effect, check_model=False, **options)
        return [result.estimate, result.std_error]

    return ask


def _risks(fit, rows):
    return fit.standardise(at=AT, check_model=False).arm_means().estimate[["control", "treated"]]


def _drift(transform):
    return Question(
        lambda fit, rows: fit.check_hazards(transform).to_numpy(),
        f't(cox.zph(fit, "{transform}")$table)',
    )


def _g_computation(scale, back, population):
    """The delta method by central differences, over the treated rows."""
    return f"""{{
        s <- m$weights * m$d / sum(m$weights * m$d)
        by_row <- function(b, arm) {{
            fit$coefficients <- b
            predict(fit, transform(m, d = arm), type = "response")
        }}
        effect <- function(b) {scale}(sum(s * by_row(b, 1))) - {scale}(sum(s * by_row(b, 0)))
        b <- coef(fit)
        slope <- apply(1e-5 * diag(length(b)), 1, function(h) effect(b + h) - effect(b - h)) / 2e-5
        as_target <- function(arm) {{
            mean <- sum(s * by_row(b, arm))
            s * (by_row(b, arm) - mean) * ({scale}(mean + 1e-6) - {scale}(mean - 1e-6)) / 2e-6
        }}
        influence <- estfun(fit) %*% bread(fit) %*% slope / nrow(m)
        totals <- rowsum(influence + {int(population)} * (as_target(1) - as_target(0)), m$subclass)
        c({back}(effect(b)), sqrt(sum(totals^2) * nrow(totals) / (nrow(totals) - 1)))
    }}"""


_OF_G = 'grep("^g[bcd]$", names(coef(fit)), value = TRUE)'
_BOTH_CAUSES = """coxph(update(f, Surv(time, factor(cause)) ~ .), m, id = seq_len(nrow(m)),
    ties = "breslow", control = coxph.control(eps = 1e-11, toler.chol = 1e-13))"""
QUESTIONS = {
    "Wald": Question(
        _test("g"),
        f"""{{
            table <- car::linearHypothesis(fit, {_OF_G}, vcov. = V)
            c(table[2, ncol(table) - 1], table$Df[2], table[2, ncol(table)])
        }}""",
    ),
    "survey Wald": Question(_test("g"), "with(regTermTest(fit, ~g), c(Ftest, df, p))"),
    "likelihood ratio": Question(
        _test("g", "likelihood_ratio"),
        """{
            smaller <- update(fit, . ~ . - g)
            gain <- 2 * as.numeric(logLik(fit) - logLik(smaller))
            c(gain, 3, pchisq(gain, 3, lower.tail = FALSE))
        }""",
    ),
    "anova": Question(
        _test("g", "likelihood_ratio"),
        'unlist(anova(update(fit, . ~ . - g), fit)[2, c("F", "Df", "Pr(>F)")])',
    ),
    "contrast": Question(
        _contrast,
        """{
            L <- setNames(0 * coef(fit), names(coef(fit)))
            L[c("d", "d:x1", "gb")] <- c(1, 2, -0.5)
            c(L %*% coef(fit), sqrt(L %*% V %*% L))
        }""",
    ),
    "predicted mean": Question(
        lambda fit, rows: fit.predict(_new(rows), level=0.9).to_numpy(),
        f't(predict(fit, {NEW_IN_R}, interval = "confidence", level = 0.9))',
    ),
    "predicted response": Question(
        lambda fit, rows: fit.predict(_new(rows)).to_numpy(),
        f"""{{
            link <- predict(fit, {NEW_IN_R}, se.fit = TRUE)
            t(family(fit)$linkinv(link$fit + outer(link$se.fit, qnorm(c(0.5, 0.025, 0.975)))))
        }}""",
    ),
    "predicted risk": Question(
        lambda fit, rows: fit.predict(_new(rows), at=AT).to_numpy(),
        f"""with(summary(survfit(fit, {NEW_IN_R}), times = {AT}),
            1 - rbind(c(surv), c(upper), c(lower)))""",
    ),
    "standardised risks": Question(
        _risks,
        f"""sapply(0:1, function(arm) {{
            curves <- survfit(fit, transform(m[m$d == 1, ], d = arm), se.fit = FALSE)
            1 - mean(summary(curves, times = {AT})$surv)
        }})""",
    ),
    "predicted incidence": Question(
        lambda fit, rows: np.array(fit.predict(_new(rows), at=AT).estimate),
        f"""with(survfit({_BOTH_CAUSES}, {NEW_IN_R}), pstate[sum(time <= {AT}), , 2])""",
    ),
    "standardised incidence": Question(
        _risks,
        f"""sapply(0:1, function(arm) with(
            survfit({_BOTH_CAUSES}, transform(m[m$d == 1, ], d = arm)),
            mean(pstate[sum(time <= {AT}), , 2])))""",
    ),
    "odds ratio": Question(_standardised("odds_ratio"), _g_computation("qlogis", "exp", False)),
    "population's risk ratio": Question(
        _standardised("risk_ratio", population=True), _g_computation("log", "exp", True)
    ),
    "population's difference": Question(
        _standardised("difference", population=True), _g_computation("c", "c", True)
    ),
    **{f"drift in {name}": _drift(name) for name in ("km", "rank", "identity", "log")},
}
