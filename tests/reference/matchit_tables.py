"""matchit()'s summary, against MatchIt's summary of our pairs.

Debian's MatchIt 4.5.1 does not always find the nearest partner, so its own pairs are replaced.
"""

import calmatch
from tests.support.data import load

CASES = {
    "1:1": {},
    "1:2 with reuse": {"ratio": 2, "replace": True},
    "ATC, discarding": {"estimand": "ATC", "replace": True, "discard": "both"},
    "sampling weights": {"replace": True, "s.weights": "share"},
    "no matching": {"method": None},
    "no matching, ATC, discarding": {"method": None, "estimand": "ATC", "discard": "both"},
    "no matching, ATE, weights": {"method": None, "estimand": "ATE", "s.weights": "share"},
}
_FORMULA = "d ~ x1 + k1 + b + site"


def _data():
    return load("sim").astype({"site": "category"})


def _sample(case):
    data = _data()
    return calmatch.matchit(_FORMULA, data, distance=data.p.rename("s"), **case)


def from_calmatch(case):
    summary = _sample(case).summary()
    return {"all": summary.sum_all, "matched": summary.sum_matched, "sizes": summary.nn}, ""


def from_r(case):
    from tests.support import r_bridge

    summarise = r_bridge.r("""function(formula, data, options, weights, partners) {
        given <- list(as.formula(formula), data, distance = data$p)
        object <- do.call(MatchIt::matchit, c(given, options))
        if (!is.null(partners)) {
            object$weights[] <- weights
            object$match.matrix[] <- rownames(data)[partners]
            object$subclass <- NULL
        }
        tables <- summary(object)
        matched <- if (!is.null(tables$sum.matched)) t(tables$sum.matched)
        list(all = t(tables$sum.all[, 1:6]), matched = matched, sizes = t(tables$nn))
    }""")
    sample = _sample(case)
    partners = None if "method" in case else sample.match_matrix.to_numpy(float) + 1
    ours = (_data(), case, sample.weights, partners)
    return r_bridge.from_r(summarise(_FORMULA, *map(r_bridge.to_r, ours))), ""
