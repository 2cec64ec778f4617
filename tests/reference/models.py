"""regress(), against R's own fits on the same rows."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

import calmatch
from tests.reference.model_questions import QUESTIONS
from tests.support.data import with_follow_up

SCORE = "d ~ x1 + x2 + b"
SURVEY = calmatch.Survey("share", "ward", "region")
DOORS = {
    "crude": lambda data: calmatch.radius_match(SCORE, data).crude,
    "radius": lambda data: calmatch.radius_match(SCORE, data),
    "pairs": lambda data: calmatch.matchit(SCORE, data, caliper=0.3),
    "1:3": lambda data: calmatch.matchit(SCORE, data, ratio=3, caliper=0.3),
    "replaced": lambda data: calmatch.matchit(SCORE, data, ratio=2, replace=True),
}


def study(seed=0, rows=500):
    data = with_follow_up(rows, seed)
    return data.assign(
        g=np.array(["a", "b", "c", "d"])[data.site],
        entry=(data.time * data.p1 * data.b).round(6),
        first_year=np.floor(data.year * data.p1 * data.b),
    )


def imputations():
    data, rng = study(), np.random.RandomState(0)
    return [data.assign(x2=data.x2.mask(data.half, rng.normal(size=500).round(6))) for _ in "1234"]


@cache
def sample_of(design, seed=0):
    return DOORS[design](study(seed))


@dataclass(frozen=True)
class Case:
    """`fit` is R code in the formula f and the rows m; `covariance` is R code in the fit."""

    design: str
    formula: str
    fit: str
    covariance: str = "vcov(fit)"
    options: dict = field(default_factory=dict)
    by_set: bool = False
    seed: int = 0
    asks: tuple = ()

    @property
    def tests_hazards(self):
        return self.fit.startswith("coxph(f") and "weights" not in self.fit


def glm(family, weights="weights"):
    return f"glm(f, {family}, m, weights = {weights}, control = tight)"


def cox(more=""):
    return f"coxph(f, m, control = coxph.control(eps = 1e-11, toler.chol = 1e-13){more})"


LM, BY_SET, BY_ROW = "lm(f, m, weights = weights)", "vcovCL(fit, ~subclass)", "vcovCL(fit)"
OWN, BINOMIAL = {"variance": "model"}, {"family": "binomial"}
TIMED = "Surv(year, died) ~ d + x1 + g"
DESIGN = "svydesign(~ward, strata = ~region, weights = ~I(weights * share), data = m)"
CLOGIT = {"family": "conditional_logistic"}
FINE_GRAY = {"family": "fine_gray", "event": 1}
BRESLOW = {"ties": "breslow"}
DRIFTS = ("drift in rank", "drift in identity", "drift in log")
CASES = {
    "lm": Case("pairs", "y ~ d * x1 + g + poly(x2, 2)", LM, options=OWN),
    "lm by set": Case("1:3", "y ~ d + x1", LM, BY_SET),
    "lm by row": Case("radius", "y ~ d + x1", LM, BY_ROW),
    "lm, two ways": Case(
        "radius", "y ~ d", LM, "vcovCL(fit, ~ward + family)", {"cluster": ["ward", "family"]}
    ),
    "lm, subset": Case(
        "pairs", "y ~ d", "lm(f, m, subset = x1 > 0)", options=OWN | {"subset": "x1 > 0"}
    ),
    "logit": Case("pairs", "event ~ d + x1 + g", glm("binomial"), options=OWN | BINOMIAL),
    "logit by set": Case("1:3", "event ~ d + x1", glm("quasibinomial"), BY_SET, BINOMIAL),
    "logit, unweighted": Case(
        "1:3", "event ~ d", glm("binomial", "NULL"), BY_SET, BINOMIAL | {"weighted": False}
    ),
    "probit": Case(
        "radius", "event ~ d + x2", glm("binomial('probit')"), BY_ROW, BINOMIAL | {"link": "probit"}
    ),
    "log risk": Case(
        "pairs", "event ~ d", glm("binomial('log')"), BY_SET, BINOMIAL | {"link": "log"}
    ),
    "Poisson": Case(
        "radius", "visits ~ d + offset(log(time))", glm("poisson"), BY_ROW, {"family": "poisson"}
    ),
    "quasi-Poisson": Case(
        "pairs", "visits ~ d + x1", glm("quasipoisson"), options=OWN | {"family": "quasipoisson"}
    ),
    "negative binomial": Case(
        "pairs",
        "visits ~ d + x1 + offset(log(time))",
        "MASS::glm.nb(f, m, control = tight)",
        options=OWN | {"family": "negative_binomial"},
    ),
    "clogit": Case(
        "1:3", "event ~ d + x2 + strata(subclass)", "clogit(f, m)", options=OWN | CLOGIT
    ),
    "clogit, replaced": Case(
        "replaced", "event ~ d + strata(subclass)", "clogit(f, m)", "vcov(fit)", OWN | CLOGIT, True
    ),
    "Cox": Case("crude", TIMED, cox(), options=OWN),
    "Cox by set": Case("1:3", TIMED, cox(", weights = weights, cluster = subclass")),
    "Cox by row": Case("radius", TIMED, cox(", weights = weights, robust = TRUE")),
    "Cox, strata": Case("pairs", "Surv(time, died) ~ d * x1 + strata(g)", cox(), options=OWN),
    "Cox, start and stop": Case(
        "crude", "Surv(first_year, year, died) ~ d + g", cox(), options=OWN
    ),
    "Cox, entry and strata": Case(
        "radius",
        "Surv(entry, time, died) ~ d + x2 + strata(g)",
        cox(", weights = weights, cluster = seq_len(nrow(m))"),
    ),
    "Cox, sets that share": Case(
        "replaced",
        "Surv(time, died) ~ d + strata(subclass)",
        cox(", weights = weights"),
        """Reduce(`+`, Map(function(by, sign) sign * crossprod(rowsum(resid(fit, "dfbeta"), by)),
            list(m$subclass, m$id, paste(m$subclass, m$id)), c(1, 1, -1)))""",
        by_set=True,
    ),
    "Fine-Gray": Case(
        "radius",
        "Surv(year, cause) ~ d + x1",
        """coxph(Surv(fgstart, fgstop, fgstatus) ~ d + x1, weights = fgwt * weights, cluster = row,
            finegray(Surv(year, factor(cause)) ~ ., cbind(m, row = 1:nrow(m)), etype = "1"))""",
        options=FINE_GRAY,
    ),
    "svyglm": Case(
        "pairs",
        "event ~ d + x1",
        f"svyglm(f, {DESIGN}, family = quasibinomial, epsilon = 1e-13)",
        options={"family": "quasibinomial", "survey": SURVEY},
    ),
    "svycoxph": Case("1:3", TIMED, f"svycoxph(f, {DESIGN})", options={"survey": SURVEY}),
    "lm, tested": Case(
        "pairs",
        "y ~ d * x1 + g + poly(x2, 2) + I(x2 > 0) + scale(p)",
        LM,
        options=OWN,
        asks=("Wald", "anova", "contrast", "predicted mean"),
    ),
    "logit, tested": Case(
        "pairs",
        "event ~ d * x1 + g + ns(x2, 3)",
        glm("binomial"),
        options=OWN | BINOMIAL,
        asks=("Wald", "likelihood ratio", "predicted response"),
    ),
    "logit, standardised": Case(
        "1:3",
        "event ~ d * x1 + g",
        glm("quasibinomial"),
        BY_SET,
        BINOMIAL,
        asks=(
            "Wald",
            "contrast",
            "odds ratio",
            "population's risk ratio",
            "population's difference",
        ),
    ),
    "cloglog": Case(
        "pairs",
        "died ~ d + x1 + g",
        glm("binomial('cloglog')"),
        options=OWN | BINOMIAL | {"link": "cloglog"},
        asks=("likelihood ratio", "predicted response"),
    ),
    "negative binomial, tested": Case(
        "pairs",
        "visits ~ d + g + offset(log(time))",
        "MASS::glm.nb(f, m, control = tight)",
        options=OWN | {"family": "negative_binomial"},
        asks=("likelihood ratio", "predicted response"),
    ),
    "clogit, large strata": Case(
        "crude",
        "event ~ d + g + strata(ward)",
        "clogit(f, m)",
        options=OWN | CLOGIT,
        asks=("likelihood ratio",),
    ),
    "svyglm, tested": Case(
        "pairs",
        "event ~ d + g",
        f"svyglm(f, {DESIGN}, family = quasibinomial, epsilon = 1e-13)",
        options={"family": "quasibinomial", "survey": SURVEY},
        asks=("survey Wald",),
    ),
    "Cox, tested": Case(
        "pairs",
        "Surv(year, died) ~ d * x1 + x2 + g",
        cox(),
        options=OWN,
        asks=("likelihood ratio", "contrast", "predicted risk", "standardised risks", *DRIFTS),
    ),
    "Cox, Breslow": Case(
        "pairs",
        "Surv(first_year, year, died) ~ d + x2 + strata(g)",
        cox(', ties = "breslow"'),
        options=OWN | BRESLOW,
        asks=("predicted risk", *DRIFTS),
    ),
    "Cox, Breslow by set": Case(
        "1:3",
        TIMED,
        cox(', weights = weights, cluster = subclass, ties = "breslow"'),
        options=BRESLOW,
    ),
    "Cox, cause-specific": Case(
        "pairs",
        "Surv(time, cause) ~ d + x1 + x2",
        "coxph(update(f, Surv(time, cause == 1) ~ .), m)",
        options=OWN | {"event": 1},
        asks=("predicted incidence", "standardised incidence"),
    ),
    "Fine-Gray, strata": Case(
        "crude",
        "Surv(time, cause) ~ d + x1 + strata(g)",
        """coxph(Surv(fgstart, fgstop, fgstatus) ~ d + x1 + strata(g), weights = fgwt,
            transform(finegray(Surv(time, factor(cause)) ~ d + x1 + row + strata(g),
                transform(m, row = 1:nrow(m)), etype = "1"), g = m$g[row]), cluster = row)""",
        options=FINE_GRAY,
        asks=("drift in km", "drift in log"),
    ),
}


def rows_of(case):
    sample = sample_of(case.design, case.seed)
    return sample.get_matches() if case.by_set else sample.matched_data()


def from_calmatch(case):
    fit = sample_of(case.design, case.seed).regress(case.formula, check_model=False, **case.options)
    table = fit.tidy()
    numbers = {name: table[name] for name in ("estimate", "std_error", "p_value")}
    if case.tests_hazards:
        numbers["zph"] = fit.check_hazards().to_numpy()
    numbers |= {name: QUESTIONS[name].ours(fit, rows_of(case)) for name in case.asks}
    return numbers, " ".join(table.term) + "\n"


def from_r(case):
    from tests.support import r_bridge

    asked = "".join(f"`{name}` = {QUESTIONS[name].theirs}, " for name in case.asks)
    run = r_bridge.r(f"""function(m) suppressWarnings({{
        suppressMessages({{library(survival); library(sandwich); library(survey)}})
        tight <- glm.control(1e-13, 200)
        f <- {case.formula}
        fit <- {case.fit}
        V <- {case.covariance}
        se <- sqrt(diag(V))
        own <- {str(case.covariance == "vcov(fit)").upper()}
        df <- if (class(fit)[1] == "lm") df.residual(fit) else Inf
        p <- 2 * pt(-abs(coef(fit) / se), df)
        if (own && inherits(fit, "lm")) p <- coef(summary(fit))[, 4]
        zph <- if ({str(case.tests_hazards).upper()}) t(cox.zph(fit)$table)
        list(estimate = coef(fit), std_error = se, p_value = p, zph = zph,
            {asked} terms = names(coef(fit)))
    }})""")
    numbers = r_bridge.from_r(run(r_bridge.to_r(rows_of(case))))
    terms = numbers.pop("terms")
    return {k: v for k, v in numbers.items() if v is not None}, " ".join(terms) + "\n"
