"""Effects and fixed-weight errors, against R's survival, survey and sandwich on our weights."""

import numpy as np

import calmatch
from tests.support.data import with_follow_up

TIMES = [1.0, 2.5, 4.0]
_SURVEY = calmatch.Survey("share", "ward", "region")
CASES = {
    **{f"{time} {e}": ("survival", time, e) for time in ("time", "year") for e in ("ATT", "ATE")},
    "competing events": ("competing", "year", "ATT"),
    **{f"means {estimand}": ("means", None, estimand) for estimand in ("ATT", "ATE", "ATC")},
    "clusters": ("clusters", "year", "ATE"),
    "survey": ("survey", "year", "ATT"),
    **{f"1:{ratio} {e}": ("sets", ratio, e) for ratio in (1, 3) for e in ("ATT", "ATC")},
}


def _sample(case, data):
    kind, detail, estimand = case
    if kind == "sets":
        options = {"distance": data.p, "ratio": detail, "caliper": 0.3, "estimand": estimand}
        return calmatch.matchit("d ~ x1", data, **options)
    survey = _SURVEY if kind == "survey" else None
    return calmatch.radius_match("d ~ x1 + x2 + b", data, estimand=estimand, survey=survey)


def _with_error(result):
    is_ratio = result.effect.endswith("ratio")
    return [np.log(result.estimate) if is_ratio else result.estimate, result.std_error]


def from_calmatch(case):
    data, (kind, detail, _) = with_follow_up(), case
    sample = _sample(case, data)
    options = {} if kind == "sets" else {"variance": "robust"}
    options |= {"cluster": "ward"} if kind == "clusters" else {}

    def effect(outcome, **more):
        return sample.estimate(outcome, **options, **more)

    if kind in ("survival", "competing"):
        cause = {"event": 1} if kind == "competing" else {}
        outcome = f"Surv({detail}, {'cause' if cause else 'died'})"
        curves = effect(outcome, **cause).curves(TIMES)
        found = {"cox": _with_error(effect(outcome, **cause)), "risk": curves["risk"]}
        found["risk error"] = curves["std_error"]
        if not cause:
            means = effect(outcome, at=4, effect="rmst_difference").arm_means()
            found["restricted mean"] = means["estimate"]
        return found, ""
    found = {
        "difference": _with_error(effect("y")),
        "odds ratio": _with_error(effect("event", effect="odds_ratio")),
        "rate ratio": _with_error(effect("visits", person_time="time")),
        "cox": _with_error(effect("Surv(year, died)")),
    }
    if kind == "sets":
        found["clogit"] = _with_error(effect("event", effect="odds_ratio", conditional=True))
        found["stratified cox"] = _with_error(effect("Surv(year, died)", conditional=True))
    if detail == 1:
        test = sample.mcnemar("event")
        found["mcnemar"] = [test.statistic, test.p_value, test.exact_p_value]
        found["signed rank"] = sample.rosenbaum_bounds("y", 1)["p_high"].map(np.log)
    return found, ""


_IN_R = """function(all, kind, time, times) {
    suppressMessages({library(survival); library(survey); library(sandwich)})
    m <- all[all$w > 0, ]
    tight <- glm.control(epsilon = 1e-14, maxit = 100)
    second <- function(fit, v = vcov(fit)) unname(c(coef(fit)["d"], sqrt(v["d", "d"])))
    if (kind %in% c("survival", "competing")) {
        m$t <- m[[time]]
        m$status <- if (kind == "survival") m$died else m$cause
        m$arm <- factor(m$d, 1:0)
        states <- survfit(Surv(t, factor(status)) ~ arm, m, weights = w, robust = TRUE)
        at <- summary(states, times = times)
        found <- list(
            cox = second(coxph(Surv(t, status == 1) ~ d, m, weights = w, robust = TRUE)),
            risk = at$pstate[, 2], `risk error` = at$std.err[, 2])
        if (kind == "survival") {
            curves <- survfit(Surv(t, status) ~ arm, m, weights = w)
            found$`restricted mean` <- summary(curves, rmean = 4)$table[, "rmean"]
        }
        return(found)
    }
    models <- list(
        difference = list(y ~ d, gaussian()), `odds ratio` = list(event ~ d, quasibinomial()),
        `rate ratio` = list(visits ~ d + offset(log(time)), quasipoisson()))
    if (kind != "sets") {
        design <- switch(kind,
            means = svydesign(~1, weights = ~w, data = m),
            clusters = svydesign(~ward, weights = ~w, data = m),
            survey = subset(svydesign(~ward, strata = ~region, weights = ~w, data = all), w > 0))
        found <- lapply(models, function(model)
            second(do.call(svyglm, list(model[[1]], design, family = model[[2]], control = tight))))
        found$cox <- second(switch(kind,
            means = coxph(Surv(year, died) ~ d, m, weights = w, robust = TRUE),
            clusters = coxph(Surv(year, died) ~ d, m, weights = w, cluster = ward),
            survey = svycoxph(Surv(year, died) ~ d, design)))
        return(found)
    }
    linear <- lm(y ~ d, m, weights = w)
    found <- list(difference = second(linear, vcovCL(linear, m$set)))
    for (name in names(models)[-1]) {
        fit <- do.call(glm, list(models[[name]][[1]], models[[name]][[2]], m, m$w, control = tight))
        found[[name]] <- second(fit, vcovCL(fit, m$set))
    }
    found$cox <- second(coxph(Surv(year, died) ~ d, m, weights = w, cluster = set))
    found$clogit <- second(clogit(event ~ d + strata(set), m))
    found$`stratified cox` <- second(coxph(Surv(year, died) ~ d + strata(set), m))
    if (time == 1) {
        m <- m[order(m$set), ]
        treated <- m[m$d == 1, ]; control <- m[m$d == 0, ]
        cells <- table(treated$event, control$event)
        test <- mcnemar.test(cells)
        exact <- binom.test(cells[2, 1], cells[2, 1] + cells[1, 2])
        found$mcnemar <- unname(c(test$statistic, test$p.value, exact$p.value))
        found$`signed rank` <- log(wilcox.test(treated$y, control$y, "greater", paired = TRUE,
                                               exact = FALSE, correct = FALSE)$p.value)
    }
    found
}"""


def from_r(case):
    from tests.support import r_bridge

    data = with_follow_up()
    sample = _sample(case, data)
    data["w"] = sample.weights
    if case[0] == "sets":
        data["set"] = sample.subclass.astype(float)
    arguments = (r_bridge.to_r(value) for value in (data, case[0], case[1], TIMES))
    return r_bridge.from_r(r_bridge.r(_IN_R)(*arguments)), ""
