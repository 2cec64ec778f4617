"""Rosenbaum's bounds."""

import numpy as np
import pytest
from scipy import stats

import calmatch
from tests.support.data import DEATH, QUITTING


@pytest.mark.parametrize("outcome", [DEATH, "death"])
def test_rosenbaums_bounds_count_who_fared_worse(cohort, outcome):
    cohort["death"] *= (cohort.qsmk == 1) | (cohort.index % 3 > 0)
    sample = calmatch.matchit(QUITTING, cohort)
    pairs = sample.pairs()
    a, b = (cohort.loc[pairs[arm]].reset_index() for arm in ("treated", "control"))
    first = [
        x.death * (x.months <= y.months if outcome == DEATH else 1) for x, y in ((a, b), (b, a))
    ]
    worse, better = np.sum(first[0] > first[1]), np.sum(first[0] < first[1])
    row = sample.rosenbaum_bounds(outcome, 1.5).iloc[0]
    assert (worse > better, row.alternative) == (True, "greater")
    tails = stats.binom.sf(worse - 1, worse + better, [0.4, 0.6])
    assert [row.p_low, row.p_high] == pytest.approx(tails)
