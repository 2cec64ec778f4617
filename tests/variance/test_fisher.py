"""Fisher's exact test, against SciPy for two levels and a listing of all tables for more."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from calmatch import CalmatchError
from calmatch._variance.fisher import fisher_p_value


def _tables(levels, largest):
    arm = st.lists(st.integers(0, largest), min_size=levels, max_size=levels).filter(any)
    return st.tuples(arm, arm).map(np.array)


@given(_tables(2, 400))
def test_two_levels(table):
    assert fisher_p_value(table) == pytest.approx(fisher_exact(table)[1], rel=1e-9, abs=1e-300)


@given(st.integers(3, 4).flatmap(lambda levels: _tables(levels, 4)))
def test_more_levels(table):
    totals, size = table.sum(axis=0).tolist(), table[0].sum()
    arms = (arm for arm in itertools.product(*(range(n + 1) for n in totals)) if sum(arm) == size)
    ways = [math.prod(map(math.comb, totals, arm)) for arm in arms]
    observed = math.prod(map(math.comb, totals, table[0].tolist()))
    assert fisher_p_value(table) == pytest.approx(sum(w for w in ways if w <= observed) / sum(ways))


def test_too_many_tables_are_refused():
    with pytest.raises(CalmatchError, match="too many possible tables"):
        fisher_p_value(np.full((2, 8), 2000))
