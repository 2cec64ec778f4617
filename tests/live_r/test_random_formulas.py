"""Generated formulas give R's model matrix, or an error."""

import random

import numpy as np
import pytest

from calmatch import CalmatchError
from calmatch._inputs.foreign import native
from calmatch._inputs.from_formula import cohort_from_formula, read_study_table
from tests.support.r_bridge import from_r, r

pytestmark = pytest.mark.r
DATA = r("""local({ set.seed(1); n <- 60; data.frame(
    t = rep(0:1, n / 2), a = round(rnorm(n), 3), b = sample(-20:20, n, TRUE) / 20,
    gap = ifelse(runif(n) < 0.1, NA, rpois(n, 2)), flag = runif(n) < 0.5,
    g = factor(sample(c("u", "v", "w"), n, TRUE), c("w", "u", "z", "v")),
    o = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high")),
    h = sample(c("low", "high", "x", NA), n, TRUE), day = as.Date("2020-01-01") + sample(-99:99, n)
)})""")
IN_R = r("""function(formula, data) {
    frame <- model.frame(as.formula(formula), data, drop.unused.levels = TRUE)
    x <- model.matrix(attr(frame, "terms"), frame)
    list(x = x[, colnames(x) != "(Intercept)"], intercept = "(Intercept)" %in% colnames(x))
}""")
NUMBERS = [
    "{n} + {n}", "{n} - {n}", "{n} * {n}", "-{n}^2", "({n})", "round({n}, 1)", "round({n})",
    "round(100 * {n}, -1)", "floor({n})", "{n} %% 0.25", "{n} %/% 2", "abs({n})", "pmin({n}, {n})",
    "ifelse({l}, {n}, {n})", "as.numeric({f})", "as.integer({n})", "({l}) + 1",
    "a - mean({n}, na.rm = TRUE)",
    "b - median({n}, na.rm = TRUE)", "as.numeric(day - as.Date('2020-02-01'))", "as.numeric(day)",
]  # fmt: skip
LOGICALS = [
    "{n} > {n}", "{n} <= 0.5", "!({l})", "({l}) & ({l})", "({l}) | ({l})", "is.na({n})", "g == 'u'",
    "h != 'low'", "h %in% c('low', NA)", "gap %in% c(1, NA)", "gap %in% 1:2", "o >= 'mid'",
    "day > '2020-01-15'", "ifelse({l}, {l}, FALSE)",
]  # fmt: skip
FACTORS = [
    "g", "o", "factor(h)", "factor(g)", "as.factor(g)", "relevel(g, 'v')", "factor({l})",
    "interaction(g, flag)", "cut(a, 3)", "factor(ifelse({l}, h, 'other'))", "factor(gap)",
    "factor(ifelse({l}, as.character(g), NA))",
]  # fmt: skip
ALGEBRA = ["{t} + {t}", "{t} - {t}", "({t}):({t})", "({t}) * ({t})", "({t})/({t})", "({t} + {t})^2"]


def _generate(rng, kind, depth):
    leaves = {
        "n": ["a", "b", "gap"],
        "l": ["flag", "a > 0"],
        "f": ["g", "o"],
        "t": ["a", "b", "g", "o", "flag", "a + 0", "b - 1", "1 + g"],
    }
    forms = {"n": NUMBERS, "l": LOGICALS, "f": FACTORS, "t": ALGEBRA}
    text = rng.choice((forms if depth else leaves)[kind])
    while "{" in text:
        inner = text[text.index("{") + 1]
        text = text.replace(f"{{{inner}}}", _generate(rng, inner, rng.randrange(depth)), 1)
    return text


def _formula(seed):
    rng = random.Random(seed)
    kind = "tnlf"[seed % 4]
    term = _generate(rng, kind, 3)
    return f"t ~ {term}" if kind == "t" else f"t ~ b:I({term})" if kind != "f" else f"t ~ {term}"


def test_generated_formulas():
    data, compared, wrong = native(DATA), 0, []
    for formula in map(_formula, range(1200)):
        try:
            table = read_study_table(formula, data)
            design = cohort_from_formula(table, treated=None, exact=None, missing="drop").design
        except CalmatchError:
            continue
        variables = design.variables.values()
        if any(len(v.categories) < 2 for v in variables if hasattr(v, "categories")):
            continue  # R refuses a factor of one level.
        theirs, ours = from_r(IN_R(formula, DATA)), design.matrix.ravel(order="F")
        same = ours.shape == theirs["x"].shape and np.allclose(ours, theirs["x"], atol=1e-9)
        wrong += [] if same and design.intercept == theirs["intercept"][0] else [formula]
        compared += 1
    assert wrong == []
    assert compared > 1050
