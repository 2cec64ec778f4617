"""The radius design: its random half, its other widths, and its words."""

from types import SimpleNamespace

import numpy as np
import pytest

import calmatch
from calmatch._designs.radius import _random_half
from tests.support.data import QUITTING, simulate
from tests.support.reading import facts


def test_tied_draws_still_give_exactly_a_half():
    draws = SimpleNamespace(runif=lambda _: np.array([0.5, 0.9, 0.1, 0.5, 0.5, 0.5]))
    half = _random_half(SimpleNamespace(frequency=None, size=6), draws)
    assert list(np.flatnonzero(half)) == [0, 2, 3]


def test_sensitivity_has_widths_around_a_radius_of_zero():
    data = simulate(400)
    exact = calmatch.Radius(0, scale="logit")
    widths = calmatch.estimate("d ~ b", data, "y", caliper=exact).sensitivity().width
    assert widths.min() >= 0
    assert widths.max() == pytest.approx(8 * 0.01)


def test_the_methods_count_those_matched_beyond_the_radius(cohort):
    result = calmatch.estimate(QUITTING, cohort, "death")
    multiples = result.radii[cohort.qsmk == 1] / result.radius
    said = f"{(multiples > 1).sum()} units, the farthest at {multiples.max():.1f} times the radius"
    assert facts(result.summary())["Matched beyond it"] == said
    assert said in result.report().partition("Methods")[2]
