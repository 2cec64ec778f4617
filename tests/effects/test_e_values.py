"""E-values."""

import math

import numpy as np
import pytest

import calmatch
from tests.support.data import DEATH, QUITTING
from tests.support.reading import facts


def _e_value(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def test_the_e_value_of_a_protective_ratio(sim):
    result = calmatch.estimate("d ~ x1", sim.assign(y=1 - sim.event), "y", effect="risk_ratio")
    inverse, nearest = 1 / result.estimate, 1 / result.conf_int()[1]
    assert nearest > 1
    expected = [ratio + math.sqrt(ratio * (ratio - 1)) for ratio in (inverse, nearest)]
    assert list(result.tidy()[["e_value", "e_value_limit"]].iloc[0]) == pytest.approx(expected)
    assert facts(result.summary())["E-value"] == "{:.2f} ({:.2f} for the interval)".format(
        *expected
    )
    assert (
        calmatch.estimate("d ~ x1", sim, "half", effect="risk_ratio").tidy().e_value_limit[0] == 1
    )


@pytest.mark.parametrize("share", [1, 4])
def test_e_values_convert_only_a_common_outcomes_ratio(cohort, share):
    cohort["death"] *= (cohort.index % share == 0) & ((cohort.qsmk == 1) | (cohort.index % 3 == 0))
    sample, common = calmatch.matchit(QUITTING, cohort), share == 1
    hazard, odds = (
        sample.estimate(DEATH),
        sample.estimate("death", effect="odds_ratio", conditional=True),
    )
    for result, as_risk_ratio in (
        (hazard, lambda h: (1 - 0.5**h**0.5) / (1 - 0.5**h**-0.5)),
        (odds, np.sqrt),
    ):
        convert, low, row = (
            as_risk_ratio if common else float,
            result.conf_int()[0],
            result.tidy().iloc[0],
        )
        assert row.e_value == pytest.approx(_e_value(convert(result.estimate)))
        assert row.e_value_limit == pytest.approx(_e_value(convert(low)) if low > 1 else 1)
