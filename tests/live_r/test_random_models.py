"""Seeded random outcome models, against live R."""

from dataclasses import replace

import numpy as np
import pytest

from tests.reference import models

pytestmark = pytest.mark.r
TERMS = ["x1", "x2", "b", "g", "d:x1", "I(x2^2)", "log(share)", "factor(count)", "x1:b"]
# The R code of a Fine-Gray case spells out its terms, and a log-binomial fit needs a start.
CASES = [
    case
    for name, case in models.CASES.items()
    if case.options.get("family") != "fine_gray" and name != "log risk"
]


def _further_terms(case):
    """Leave out what R's own summaries, tests and curves cannot take."""
    terms = [term for term in TERMS if term not in case.formula]
    if "poly(x2" in case.formula:
        terms.remove("I(x2^2)")
    # survfit refuses a product without its factors, and clogit renames one that precedes them.
    is_strict = case.asks or case.fit.startswith("clogit")
    return [term for term in terms if not (is_strict and ":" in term)]


@pytest.mark.parametrize("seed", range(1, 101))
def test_a_random_model(seed):
    rng, case = np.random.RandomState(seed), CASES[seed % len(CASES)]
    more = rng.choice(_further_terms(case), rng.randint(1, 3), replace=False)
    case = replace(case, formula=" + ".join([case.formula, *more]), seed=seed)
    (ours, our_terms), (theirs, their_terms) = models.from_calmatch(case), models.from_r(case)
    assert our_terms == their_terms
    for name, wanted in theirs.items():
        np.testing.assert_allclose(np.ravel(ours[name]), wanted, rtol=1e-6, atol=1e-6)
