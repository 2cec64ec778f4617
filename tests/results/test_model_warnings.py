"""What a model says of data that cannot support it."""

import numpy as np
import pytest

import calmatch
from calmatch import DataWarning, VarianceWarning
from tests.support.data import simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def test_a_model_with_few_events_for_each_term_warns(data):
    rare = data.assign(rare=(np.arange(400) % 50 == 0) * 1)
    with pytest.warns(VarianceWarning, match="Only 8 events or non-events inform 4 coefficients"):
        calmatch.radius_match(MODEL, rare).crude.regress("rare ~ d + x1 + x2", "binomial")


def test_fractions_in_a_count_are_counted(data):
    counts = data.assign(n=data["count"] + 0.5 * (np.arange(400) < 7))
    with pytest.warns(DataWarning, match="'n' is no whole number in 7 rows"):
        calmatch.radius_match(MODEL, counts).crude.regress("n ~ d", "poisson")
