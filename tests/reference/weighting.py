"""Weights and strata, against R's glm, sandwich and MatchIt."""

import numpy as np

import calmatch
from tests.support.data import simulate

SCORE = "d ~ x1 + x2 + b"
WEIGHTS = {
    "ATT": "ifelse(d == 1, 1, p / (1 - p))",
    "ATC": "ifelse(d == 1, (1 - p) / p, 1)",
    "ATE": "ifelse(d == 1, 1 / p, 1 / (1 - p))",
    "ATO": "ifelse(d == 1, 1 - p, p)",
}
CASES = {
    **{name: ("weight", SCORE, {"estimand": name}) for name in WEIGHTS},
    **{
        f"subclass, {name}": ("subclass", SCORE, {"estimand": name, "subclass": 5})
        for name in ("ATT", "ATE", "ATC")
    },
    "subclass, discarded": ("subclass", SCORE, {"discard": "both"}),
    "subclass, some empty": ("subclass", SCORE, {"subclass": 25}),
    "subclass, quantiles": ("subclass", SCORE, {"subclass": [0.3, 0.5, 0.9]}),
    **{
        f"exact, {name}": ("exact", "d ~ k1 + factor(site)", {"estimand": name})
        for name in ("ATT", "ATE", "ATC")
    },
}


def from_calmatch(case):
    (method, formula, options), data = case, simulate(150)
    if method != "weight":
        sample = calmatch.matchit(formula, data, method, **options)
        return {"weights": sample.weights, "subclass": sample.subclass.fillna(0)}, ""
    sample = calmatch.weight(formula, data, **options)
    errors = [
        sample.regress("y ~ d").tidy().std_error[1],
        sample.estimate("y", variance="robust").std_error,
    ]
    return {
        "weights": sample.weights,
        "estimate": sample.estimate("y").estimate,
        "errors": errors,
    }, ""


def from_r(case):
    from tests.support.r_bridge import call, from_r, r, to_r

    (method, formula, options), data = case, simulate(150)
    if method != "weight":
        found = call("MatchIt::matchit", formula=r(formula), data=data, method=method, **options)[0]
        return {
            "weights": from_r(found.rx2("weights")),
            "subclass": np.nan_to_num(from_r(found.rx2("subclass"))),
        }, ""
    run = r(f"""function(data) {{
        data$p <- fitted(glm({formula}, binomial, data, epsilon = 1e-13))
        data$w <- with(data, {WEIGHTS[options["estimand"]]})
        fit <- lm(y ~ d, data, weights = w)
        by_survey <- survey::svyglm(y ~ d, survey::svydesign(~1, weights = ~w, data = data))
        errors <- sqrt(c(sandwich::vcovHC(fit, "HC1")[2, 2], vcov(by_survey)[2, 2]))
        list(weights = data$w, estimate = coef(fit)[2], errors = errors)
    }}""")
    return from_r(run(to_r(data))), ""
