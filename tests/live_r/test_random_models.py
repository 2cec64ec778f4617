"""Seeded random outcome models, against live R."""

from dataclasses import replace

import numpy as np
import pytest

from tests.reference import models

pytestmark = pytest.mark.r
TERMS = ["x1", "x2", "b", "g", "d:x1", "I(x2^2)", "log(share)", "factor(count)", "x1:b"]


@pytest.mark.parametrize("seed", range(1, 101))
def test_a_random_model(seed):
    rng = np.random.RandomState(seed)
    cases = [own for name, own in models.CASES.items() if name not in ("Fine-Gray", "log risk")]
    case = cases[seed % len(cases)]
    more = rng.choice(
        [own for own in TERMS if own not in case.formula], rng.randint(1, 3), replace=False
    )
    case = replace(case, formula=" + ".join([case.formula, *more]), seed=seed)
    (ours, our_terms), (theirs, their_terms) = models.from_calmatch(case), models.from_r(case)
    assert our_terms == their_terms
    for name, wanted in theirs.items():
        np.testing.assert_allclose(np.ravel(ours[name]), wanted, rtol=1e-6, atol=1e-6)
