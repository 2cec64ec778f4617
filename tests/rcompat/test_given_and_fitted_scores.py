"""Match() with a score that is given or fitted."""

import numpy as np
import pytest

import calmatch
from calmatch import CalmatchError
from tests.support.data import simulate


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def test_a_link_is_refused_for_a_given_score(data):
    with pytest.raises(CalmatchError, match="cannot apply to a score"):
        calmatch.Match(data.y, data.d, data.p, caliper="adaptive", link="probit")


@pytest.mark.unchecked
def test_se_fitted_score_is_the_spread_of_the_estimates():
    studies = (simulate(500, seed) for seed in range(200))
    fits = [
        calmatch.Match(s.y + 3 * s.x2, s.d, s[["x1", "x2", "b"]], fit_score=True, estimand="ATE")
        for s in studies
    ]
    reported = np.mean([fit.se_fitted_score for fit in fits])
    assert reported == pytest.approx(np.std([fit.est for fit in fits]), rel=0.15)
