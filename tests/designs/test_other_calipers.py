"""The estimate at other calipers."""

import numpy as np
import pytest
from scipy.special import logit

import calmatch
from tests.support.data import simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def test_without_a_caliper_sensitivity_spans_the_usual_one(data):
    without = calmatch.matchit(MODEL, data).estimate("y").sensitivity()
    usual = calmatch.matchit(MODEL, data, caliper=0.2).estimate("y").sensitivity()
    finite = without.iloc[:, 0][np.isfinite(without.iloc[:, 0])]
    assert list(finite) == pytest.approx(list(usual.iloc[:, 0]))


@pytest.mark.parametrize("width", [0.05, 0.9])
def test_adaptive_sensitivity_matches_at_each_width(sim, width):
    table = calmatch.Match(sim.y, sim.d, sim.p, caliper="adaptive").sensitivity([width])
    treated, control = sim[sim.d == 1], sim[sim.d == 0]
    gaps = np.abs(logit(treated.p.to_numpy())[:, None] - logit(control.p.to_numpy()))
    close = gaps <= np.maximum(width, gaps.min(axis=1, keepdims=True))
    expected = np.mean(treated.y - close @ control.y / close.sum(axis=1))
    assert table.estimate[~table.chosen].item() == pytest.approx(expected)
    assert table.width.is_monotonic_increasing
