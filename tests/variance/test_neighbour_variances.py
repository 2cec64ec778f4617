"""Abadie and Imbens's variances, against a table of who is matched to whom."""

import numpy as np
import pytest

from calmatch._base.by_arm import ByArm
from calmatch._matching.sets import MatchSets, usage_of
from calmatch._variance import abadie_imbens
from tests.effects.hand_made import close

TREATED, Y = np.arange(8) < 4, np.array([3.0, 9, 4, 7, 1, 2, 6, 2.5])
# Row 3 has no match, and rows 1 and 7 have one each.
OF_TREATED = MatchSets(
    np.arange(4), np.arange(4, 8), np.array([0, 1, 1, 2]), np.array([3, 2, 4, 2])
)
OF_CONTROLS = MatchSets(
    np.arange(4, 8), np.arange(4), np.array([0, 0, 2, 3]), np.array([2, 4, 4, 4])
)


@pytest.mark.parametrize("parts", [[OF_TREATED], [OF_TREATED, OF_CONTROLS]], ids=["ATT", "ATE"])
@pytest.mark.parametrize("weights", [None, np.array([1, 2, 0.5, 1, 0.2, 0.3, 0.4, 3])])
def test_the_estimate_and_its_two_variances(parts, weights):
    w, shares = np.ones(8) if weights is None else weights, np.zeros((8, 8))
    for part in parts:
        for row, start, stop in zip(part.focal, part.start, part.stop, strict=True):
            members = part.pool[start:stop]
            shares[row, members] = w[members] / w[members].sum()
    f, gaps = w * shares.any(axis=1), np.where(TREATED, 1, -1)[:, None] * (Y[:, None] - Y)
    effects = (shares * gaps).sum(axis=1)
    estimate = f @ effects / f.sum()

    usage = usage_of(parts, weights, 8)
    fit = abadie_imbens.differences(parts, usage, weights, TREATED, ByArm(Y, Y))
    assert fit.effects == close(effects)
    assert fit.estimate == close(estimate)
    assert fit.squares == close(f @ (shares * (gaps - estimate) ** 2).sum(axis=1))

    k, k2, noise, is_ate = f @ shares, f @ shares**2, np.arange(1.0, 9), len(parts) == 2
    terms = abadie_imbens.Terms(
        usage=usage, counted=f > 0, fit=fit, noise=noise, both_arms_focal=is_ate
    )
    population = f @ (effects - estimate) ** 2 + noise @ (k**2 - k2 + 2 * is_ate * k)
    assert terms.variances() == close(np.array([noise @ (f + k) ** 2, population]) / f.sum() ** 2)


def test_a_large_mean_costs_a_sets_squares_no_digits():
    found = abadie_imbens.set_moments(OF_TREATED, Y + 1e9, None)
    assert found.totals.tolist() == [3, 1, 3, 0]
    assert found.squares == close([14, 0, 9.5, 0])
