"""Log-rank tests, medians, exact rates, Table 1's tests and pooling, against R's."""

import pandas as pd

import calmatch
from calmatch._base.frozen import record_of
from calmatch._presentation.table_one import asked_table_one
from tests.reference.models import SCORE, SURVEY, imputations, sample_of, study

TIMED = "Surv(year, died)"


def _logrank(design, **options):
    test = sample_of(design).logrank(TIMED, **options)
    return [test.statistic]


def _rates():
    means = sample_of("crude").estimate("visits", person_time="time").arm_means()
    return means.loc["treated", ["conf_low", "conf_high"]]


def _p_values(sample):
    given = {"variables": ["x1", "x2", "b", "g"], "median": "x2", "tests": True}
    table = asked_table_one(record_of(sample), given)
    return [row.cells[-1].values[0] for row in table.rows if row.cells[-1].values]


def _pooled(formula, family):
    samples = calmatch.radius_match(SCORE, imputations()).crude
    table = samples.regress(formula, family, variance="model").tidy()
    return table[["estimate", "std_error", "df", "p_value"]].to_numpy().T


def _pool(fit):
    return f"""{{fits <- lapply(split(m, m$imputation), function(own) {fit})
        unlist(summary(mice::pool(fits))[c("estimate", "std.error", "df", "p.value")])}}"""


def _standardised(formula, family=None, **options):
    found = sample_of("radius").regress(formula, family).standardise(**options)
    return [found.estimate] + [found.std_error] * (family is not None)


_SURVEY_TESTS = """{s <- svydesign(~ward, strata = ~region, weights = ~weights, data = m)
    c(svyttest(x1 ~ d, s)$p.value, svyranktest(x2 ~ d, s)$p.value,
      svychisq(~b + d, s)$p.value, svychisq(~g + d, s)$p.value)}"""
# Each has its rows, our numbers, and R's.
CASES = {
    "log-rank": ("pairs", lambda: _logrank("pairs"), f"survdiff({TIMED} ~ d, m)$chisq"),
    "log-rank by set": (
        "1:3",
        lambda: _logrank("1:3", stratified=True),
        f"survdiff({TIMED} ~ d + strata(subclass), m)$chisq",
    ),
    "log-rank, weighted": (
        "radius",
        lambda: _logrank("radius"),
        f"coxph({TIMED} ~ d, m, weights = weights, robust = TRUE, ties = 'breslow')$rscore",
    ),
    "medians": (
        "crude",
        lambda: sample_of("crude").estimate("Surv(time, died)").medians().to_numpy()[::-1],
        "t(summary(survfit(Surv(time, died) ~ d, m))$table[, 7:9])",
    ),
    "exact rate": (
        "crude",
        _rates,
        "with(m[m$d == 1, ], poisson.test(sum(visits), sum(time))$conf.int)",
    ),
    "tests of a survey": (
        "survey",
        lambda: _p_values(calmatch.radius_match(SCORE, study(), survey=SURVEY)),
        _SURVEY_TESTS,
    ),
    "pooled lm": ("imputed", lambda: _pooled("y ~ d + x2", None), _pool("lm(y ~ d + x2, own)")),
    "pooled logit": (
        "imputed",
        lambda: _pooled("event ~ d + x2", "binomial"),
        _pool("glm(event ~ d + x2, binomial, own, epsilon = 1e-13)"),
    ),
    "standardised risk ratio": (
        "radius",
        lambda: _standardised("event ~ d * x1", "binomial", effect="risk_ratio"),
        """{fit <- glm(event ~ d * x1, quasibinomial, m, weights = weights, epsilon = 1e-13)
        x <- m$x1[m$d == 1]
        log_ratio <- function(b) log(mean(plogis(b[1] + b[2] + (b[3] + b[4]) * x))) -
            log(mean(plogis(b[1] + b[3] * x)))
        b <- coef(fit)
        slope <- apply(diag(1e-5, 4), 1, function(h) log_ratio(b + h) - log_ratio(b - h)) / 2e-5
        c(exp(log_ratio(coef(fit))), sqrt(slope %*% vcovCL(fit) %*% slope))}""",
    ),
    "standardised survival": (
        "radius",
        lambda: _standardised(f"{TIMED} ~ d + x1", at=3),
        f"""{{fit <- coxph({TIMED} ~ d + x1, m, weights = weights, model = TRUE)
        target <- m[m$d == 1, ]
        alive <- function(arm) mean(summary(survfit(fit, transform(target, d = arm)), 3)$surv)
        alive(0) - alive(1)}}""",
    ),
    "cmprsk's Fine-Gray coefficients": (
        "crude",
        lambda: (
            sample_of("crude")
            .regress("Surv(time, cause) ~ d + x1", "fine_gray", event=1)
            .coefficients
        ),
        "cmprsk::crr(m$time, m$cause, cbind(m$d, m$x1), gtol = 1e-12)$coef",
    ),
}


def _rows(design):
    if design == "imputed":
        return pd.concat(own.assign(imputation=k) for k, own in enumerate(imputations()))
    if design == "survey":
        return calmatch.radius_match(SCORE, study(), survey=SURVEY).matched_data()
    return sample_of(design).matched_data()


def from_calmatch(case):
    return {"value": case[1]()}, ""


def from_r(case):
    from tests.support import r_bridge

    r_bridge.r("suppressMessages({library(survival); library(sandwich); library(survey)})")
    run = r_bridge.r(f"function(m) suppressWarnings({case[2]})")
    return {"value": r_bridge.from_r(run(r_bridge.to_r(_rows(case[0]))))}, ""
