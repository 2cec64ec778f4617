"""A period's restricted means and curves are of those who reached its start."""

import numpy as np
import pandas as pd
import pytest

import calmatch

# After time 2 the treated die at 3 and 5, and the controls at 4, 4 and 5, of four each.
DATA = pd.DataFrame({"d": [1] * 5 + [0] * 5, "time": [1, 3, 5, 9, 9, 2, 4, 4, 5, 9], "died": 1})


def test_restricted_means_lie_within_the_period():
    result = calmatch.crude("d ~ 1", DATA).estimate(
        "Surv(time, died)", period=(2, 6), effect="rmst_difference"
    )
    arms = result.arm_means()
    np.testing.assert_allclose(arms.estimate, [(1 + 3 + 4 + 4) / 4, (2 + 2 + 3 + 4) / 4])
    assert (arms.conf_low >= 0).all()
    assert (arms.conf_high <= 4).all()


def test_a_time_before_the_period_is_warned_of():
    result = calmatch.crude("d ~ 1", DATA).estimate("Surv(time, died)", period=(2, 6))
    with pytest.warns(calmatch.DataWarning, match="The period starts at 2"):
        result.curves([1])
