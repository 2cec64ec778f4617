"""Pooling chi-squared statistics over imputations."""

import numpy as np
import pytest
from scipy import stats

from calmatch._variance.rubin import pooled_chi_squared


def test_chi_squared_statistics_pool_by_the_rule_of_li_and_others():
    # The roots 1, 2 and 3 have variance 1, so r = 4/3.
    statistic, p_value = pooled_chi_squared(np.array([1.0, 4, 9]), 1)
    assert statistic == pytest.approx((14 / 3 - 2 * 4 / 3) / (7 / 3))
    assert p_value == pytest.approx(stats.f.sf(6 / 7, 1, 2 * (1 + 3 / 4) ** 2))
