"""The fields that a result hands to R."""

import numpy as np
import pytest
from scipy import stats

import calmatch
from tests.support.data import simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def test_r_counts_the_matching_loop_from_one(data):
    fields = calmatch.Match(data.y, data.d, data.x1).__r_view__().fields_in_r()
    assert list(fields["MatchLoopC"][:, 0]) == list(fields["index.treated"])
    assert list(fields["MatchLoopC"][:, 1]) == list(fields["index.control"])


def test_only_the_estimate_of_a_ratio_goes_to_r_as_a_logarithm(data):
    ratio = calmatch.estimate(MODEL, data, "event", effect="risk_ratio")
    fields = ratio.__r_view__().fields_in_r()
    assert fields["est"][0, 0] == pytest.approx(np.log(ratio.estimate))
    assert 2 * stats.norm.sf(fields["est"][0, 0] / fields["se"]) == pytest.approx(ratio.p_value)
