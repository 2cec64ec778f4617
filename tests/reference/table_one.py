"""balance(), against MatchIt's summary of weights that R computed."""

import calmatch
from tests.support.data import load

CASES = {
    f"{method} {estimand}": (method, estimand)
    for method in ("radius", "nearest")
    for estimand in ("ATT", "ATE", "ATC")
}
_COVARIATES = ["x1", "k1", "b", "site"]
_COLUMNS = {
    "mean_treated": "Means Treated",
    "mean_control": "Means Control",
    "smd": "Std. Mean Diff.",
    "variance_ratio": "Var. Ratio",
    "ks": "eCDF Max",
}


def _data():
    return load("sim").astype({"site": "category"})


def from_calmatch(case):
    data, caliper = _data(), "adaptive" if case[0] == "radius" else 0.05
    result = calmatch.Match(data.y, data.d, data.p, estimand=case[1], caliper=caliper)
    table = result.balance(data[_COVARIATES]).drop("propensity score")
    return {
        f"{name}_{stage}": table[f"{name}_{stage}"]
        for stage in ("before", "after")
        for name in _COLUMNS
    }, ""


def from_r(case):
    from tests.support import r_bridge

    summarise = r_bridge.r("""function(data, method, estimand) {
        if (method == "radius") {
            fit <- caliper_match(data$y, data$d, data$p, estimand = estimand, caliper = "adaptive")
            weights <- fit$w + switch(estimand, ATE = 1, ATT = data$d, ATC = 1 - data$d)
        } else {
            m <- Match(data$y, data$d, data$p, estimand = estimand, caliper = 0.05)
            rows <- factor(c(m$index.treated, m$index.control), seq_len(nrow(data)))
            weights <- as.vector(tapply(rep(m$weights, 2), rows, sum, default = 0))
        }
        # Any matching gives MatchIt an object to summarise; its weights are then replaced.
        object <- MatchIt::matchit(d ~ b, data, method = "exact", estimand = estimand)
        object$weights <- weights
        object$X <- data[c("x1", "k1", "b", "site")]
        object$formula <- d ~ x1 + k1 + b + site
        found <- summary(object, pair.dist = FALSE)
        list(before = as.data.frame(found$sum.all), after = as.data.frame(found$sum.matched))
    }""")
    tables = r_bridge.from_r(summarise(r_bridge.to_r(_data()), *case))
    return {
        f"{ours}_{stage}": tables[stage][theirs]
        for stage in tables
        for ours, theirs in _COLUMNS.items()
    }, ""
