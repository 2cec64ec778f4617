"""The bands of curves, and the check of proportional hazards."""

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch import VarianceWarning
from tests.support import by_hand
from tests.support.data import DEATH


@pytest.mark.parametrize(("shape", "direction"), [(2.0, "rises"), (0.5, "falls")])
def test_the_direction_of_a_drifting_hazard_ratio(shape, direction):
    rng, d = np.random.default_rng(0), np.arange(1000) % 2
    # A Weibull hazard rises if its shape is above 1, and the controls' is constant.
    data = {"d": d, "time": rng.weibull(np.where(d, shape, 1))}
    with pytest.warns(VarianceWarning, match=f"the ratio {direction} over time"):
        calmatch.estimate("d ~ 1", data, "Surv(time)")


def test_bands_are_wilsons_on_greenwoods_error(cohort):
    result = calmatch.estimate("qsmk ~ 1", cohort, DEATH, variance="robust")
    row, treated = result.curves([60], level=0.9).iloc[0], cohort[cohort.qsmk == 1]
    # Nobody is censored before ten years, so the curve is a plain proportion.
    risk, z = np.mean(treated.months <= 60), stats.norm.ppf(0.95)
    low, high = (by_hand.wilson(risk, 403, side) for side in (-z, z))
    assert list(row[2:]) == pytest.approx(
        [
            risk,
            low,
            high,
            1 - risk,
            1 - high,
            1 - low,
            np.sqrt(risk * (1 - risk) / 403),
            *[np.sum(treated.months >= 60)] * 2,
        ]
    )
