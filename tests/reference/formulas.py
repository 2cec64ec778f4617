"""R formulas, against glm's fitted values and model.matrix's columns."""

import numpy as np
import pandas as pd

import calmatch
from tests.support.data import load

CASES = {
    " ".join(terms.split()): f"qsmk ~ {terms}"
    for terms in (
        "age + I(age^2) + I(age^3)",
        "factor(education) + as.factor(active)",
        "log(wt71) + sqrt(age) + log(smokeyrs, 2) + exp(-age/50)",
        "poly(age, 3) + poly(wt71, 2, raw = TRUE) + poly(ht, 1)",
        "ns(age, df = 4) + ns(wt71, 3)",
        "splines::ns(age, knots = c(35, 50), Boundary.knots = c(30, 65))",
        "bs(age, df = 5) + bs(wt71, degree = 2, knots = 70)",
        "age * sex",
        "age:wt71 + sex",
        "factor(education) * factor(sex) * age",
        "factor(exercise):age",
        "factor(exercise):factor(active)",
        "factor(sex)/age",
        "interaction(sex, active) + # a comment\n age",
        "(age + wt71 + factor(active))^2",
        "(age + sex + race + wt71)^3 - age:sex",
        "wt71:age + age + sex",
        "0 + age + factor(active) + factor(sex)",
        "age + wt71 - 1",
        ".",
        ". - ht - smoke.years + I(age^2)",
        "smoke.years + `body mass` + I(`body mass`^2)",
        "town + grade + older",
        'relevel(factor(town), ref = "south") * sex',
        "I(age > 40 & wt71 < 70 | sex == 1) + I(!older)",
        "I(-age^2) + I(2^-sex) + I(3 * age%%7) + I(age%/%10)",
        'I(education %in% c(1, 5)) + I(town == "north") + I(age %in% 30:39)',
        "cut(age, c(0, 35, 50, Inf)) + cut(wt71, 3) + cut(ht, c(100, 165, 200), right = FALSE)",
        "cut(age, quantile(age), include.lowest = TRUE)",
        "ifelse(age > 50, wt71, 0) + pmin(age, 45) + scale(ht) + I(wt71 > median(wt71))",
        "as.numeric(grade) + factor(education, levels = c(5, 4, 3, 2, 1)) + ns(age, 2):sex",
    )
}


def _data():
    data = load("nhefs")
    kept = [
        "qsmk",
        "age",
        "sex",
        "race",
        "wt71",
        "ht",
        "smokeyrs",
        "education",
        "active",
        "exercise",
    ]
    return data[kept].assign(**{
        "smoke.years": data.smokeintensity * data.smokeyrs,
        "body mass": data.wt71 / (data.ht / 100) ** 2,
        "town": np.array(["west", "north", "south"])[data.seqn % 3],
        "grade": pd.Categorical(data.seqn % 5, ordered=True),
        "older": data.age > 45,
    })  # fmt: skip


def _digest(fitted, matrix, names):
    mix = np.cos(np.arange(len(fitted)))
    numbers = {"fitted": fitted[::150], "all fitted": mix @ fitted, "columns": mix @ matrix}
    return numbers, "".join(f"{name}\n" for name in names)


def from_calmatch(formula):
    result = calmatch.estimate(formula, _data().assign(y=load("nhefs").wt82_71), "y")
    design = result._study.cohort.design
    return _digest(result.score.to_numpy(), design.matrix, design.names)


def from_r(formula):
    from tests.support import r_bridge

    fit = r_bridge.r("""function(formula, data, names) {
        names(data) <- names
        model <- glm(as.formula(formula), binomial, data, control = list(epsilon = 1e-10))
        x <- model.matrix(model)
        x <- x[, colnames(x) != "(Intercept)", drop = FALSE]
        list(fitted = fitted(model), x = x, names = colnames(x))
    }""")
    data = _data()
    found = r_bridge.from_r(
        fit(formula, r_bridge.to_r(data), r_bridge.to_r(data.columns.to_numpy(str)))
    )
    return _digest(found["fitted"], found["x"].reshape(-1, len(data)).T, found["names"])
