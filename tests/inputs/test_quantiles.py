"""Groups cut at quantiles hold the rows that R puts in them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calmatch
from calmatch._base.arrays import weighted_quantiles

# In R: x <- sqrt(1:n); table(cut(x, quantile(x, probs), include.lowest = TRUE, right = right))
GROUPS_IN_R = [
    (91, "0:10/10", "TRUE", [10, 9, 9, 9, 9, 9, 8, 10, 9, 9]),
    (171, "0:10/10", "TRUE", [18, 17, 17, 17, 17, 17, 16, 18, 17, 17]),
    (341, "0:10/10", "TRUE", [35, 34, 34, 34, 34, 34, 34, 34, 34, 34]),
    (361, "0:10/10", "TRUE", [37, 36, 36, 36, 36, 36, 36, 36, 36, 36]),
    (91, "seq(0, 1, 0.1)", "FALSE", [9, 9, 10, 8, 9, 10, 8, 9, 9, 10]),
    (171, "seq(0, 1, 0.1)", "FALSE", [17, 17, 17, 17, 17, 18, 16, 17, 17, 18]),
    (341, "seq(0, 1, 0.1)", "FALSE", [34, 34, 35, 33, 34, 35, 34, 33, 34, 35]),
    (361, "seq(0, 1, 0.1)", "FALSE", [36, 36, 36, 36, 36, 36, 37, 35, 36, 37]),
]


@pytest.mark.parametrize(("n", "probs", "right", "sizes"), GROUPS_IN_R)
def test_a_formula_cuts_deciles_where_r_does(n, probs, right, sizes):
    data = pd.DataFrame({"x": np.sqrt(np.arange(1, n + 1)), "d": np.arange(n) % 2})
    deciles = f"cut(x, quantile(x, {probs}), include.lowest = TRUE, right = {right})"
    groups = calmatch.matchit(f"d ~ {deciles}", data, "exact").subclass
    assert groups.groupby(groups, sort=False, observed=True).size().tolist() == sizes


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), min_size=1, max_size=30))
def test_counts_give_the_quantiles_of_repeated_values_to_the_last_bit(rows):
    squares, counts = np.array(rows).T
    values, shares = np.sqrt(squares), np.linspace(0, 1, 11)
    repeated = np.repeat(values, counts)
    quantiles = weighted_quantiles(values, counts * 1.0, shares)
    np.testing.assert_array_equal(quantiles, weighted_quantiles(repeated, None, shares))
    np.testing.assert_allclose(quantiles, np.quantile(repeated, shares), atol=1e-12)
