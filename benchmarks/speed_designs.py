"""What drop-out, matching over time, weighting and sparse codes cost."""

from functools import partial

import numpy as np
import pandas as pd
from coverage_weights import claims
from markdown_table import row, table
from speed_effects import SURV, cohort
from timing import MILLION, compare, comparisons, peak, timer

import calmatch
from calmatch._base.frozen import record_of
from calmatch._score.learners import deal_folds


def dropout() -> None:
    comparisons()
    call = partial(timer, calmatch.estimate, *cohort(MILLION, 10), SURV)
    compare("`censoring=True`, 1M rows", "the plain hazard ratio", call(censoring=True), call(), 3)
    compare("both default checks", "`check_model=False`", call(), call(check_model=False), 11)


def _roll_out(people: int, days: int) -> pd.DataFrame:
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(people, 5))).add_prefix("x")
    began = np.floor(rng.exponential(1.2 * days / np.exp(0.4 * data.x0 - 0.2 * data.x1)))
    exit = np.minimum(np.ceil(rng.exponential(8 * days, people)), days)
    return data.assign(
        entry=0,
        exit=exit,
        began=np.where(began < exit, began, np.nan),
        site=rng.integers(0, 200, people),
    )


def over_time() -> None:
    comparisons()
    match = partial(calmatch.risk_set_match, "began ~ x0 + x1 + x2 + x3 + x4", exact="site", seed=1)
    data = _roll_out(MILLION, 365)
    sort = timer(np.argsort, data.x0.to_numpy())
    for name, options in {
        "1:1": {"ratio": 1},
        "1:1, no replacement": {"ratio": 1, "replace": False},
        "radius": {},
    }.items():
        compare(
            f"1M people, 365 days, 200 strata, {name}",
            "a sort",
            timer(match, data, **options),
            sort,
        )
    table("people", "days", "peak / input, 1:1")
    for people, days in ((50_000, 365), (200_000, 365), (200_000, 3650)):
        data = _roll_out(people, days)
        row(
            f"{people:,}",
            f"{days:,}",
            f"{peak(match, data, ratio=1) / data.memory_usage().sum():.1f}",
        )


def weighting() -> None:
    comparisons()
    formula, data = cohort(MILLION, 10)
    ours = timer(lambda: calmatch.weight(formula, data).estimate("y"))
    compare(
        "`weight()`, 1M rows",
        "the radius estimate",
        ours,
        timer(calmatch.estimate, formula, data, "y"),
        5,
    )


def entropy() -> None:
    comparisons()
    formula, data = cohort(MILLION, 10)

    def estimate(estimand: str, method: str) -> None:
        calmatch.weight(formula, data, estimand, method=method).estimate("y")

    for estimand in ("ATT", "ATE"):
        for work, call in (
            ("weights", partial(calmatch.weight, formula, data)),
            ("estimate", estimate),
        ):
            compare(
                f"entropy balancing, {estimand}, 1M rows: the {work}",
                "logistic weights",
                timer(call, estimand, method="entropy"),
                timer(call, estimand, method="score"),
                3,
            )


def lasso() -> None:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import PredefinedSplit

    comparisons()
    data, codes = claims(np.random.default_rng(4), 200_000, 20_000, 55)
    match = partial(calmatch.radius_match, "d ~ 1", data, codes=codes, seed=1)
    size = codes.data.nbytes + codes.indices.nbytes + codes.indptr.nbytes
    print(f"{codes.nnz / len(data):.0f} codes a person; peak / input {peak(match) / size:.1f}")
    sample = match()
    folds = deal_folds(record_of(sample).study.cohort, None, np.random.default_rng(1))
    # scikit-learn is spared the weak penalties of its default grid, which take it far longer.
    best = 1 / (2 * sample.estimate("y").tidy().penalty[0] * 0.8 * len(data))
    options = {"solver": "liblinear", "scoring": "neg_log_loss", "n_jobs": -1}
    # scikit-learn 1.10 has no penalty argument.
    has_penalty = "penalty" in LogisticRegressionCV().get_params()
    options |= {"penalty": "l1"} if has_penalty else {"l1_ratios": (1,)}
    peer = LogisticRegressionCV(
        Cs=best * 2 ** np.arange(-3.5, 1.1, 0.5), cv=PredefinedSplit(folds), **options
    )
    compare(
        "200,000 people, 20,000 codes",
        "`LogisticRegressionCV`",
        timer(match),
        timer(peer.fit, codes, data.d),
        1,
    )
