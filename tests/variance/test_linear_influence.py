"""Influence under fixed weights, around linear regressions, and over time."""

import numpy as np
import pytest

from calmatch._base.by_arm import ByArm
from calmatch._effects.means import arm_means
from calmatch._variance import fixed_weights
from calmatch._variance.over_time import over_time
from tests.effects.hand_made import close, least_squares, matching_of, slopes, uneven_usage

G = ByArm(-1.7, 0.6)


def sample(size, both_arms=False, own=None):
    rng = np.random.default_rng(4)
    treated, x = np.arange(size) % 5 < 2, rng.normal(size=(size, 2))
    y = 3 + x @ [1, -2] + treated * x[:, 0] + rng.normal(size=size)
    f = (treated | both_arms) & (np.arange(size) != 6)
    return treated, x, y, f, uneven_usage(treated, f, np.ones(size) if own is None else own)


def around_regressions(treated, columns, y, f, w, own):
    """Return Otsu and Rai's linear form, and the conditional bias."""
    values, bias = 0, 0
    for k in (0, 1):
        weights = (f + w) * (treated == k)
        mu = columns @ least_squares(columns, y, weights * own)
        gap = np.average(mu, weights=weights * own) - np.average(mu, weights=f * own)
        # The curve is moved to give the focal units the arm's own mean.
        values += G[k] * (weights * (y - mu - gap) + f * (mu - np.average(mu, weights=f * own)))
        bias += G[k] * gap
    return values / (own @ f), bias


@pytest.mark.parametrize("sampled", [False, True])
def test_with_fixed_weights_the_influence_is_the_derivative_of_two_means(sampled):
    own = 1.0 + np.arange(20) % 3
    treated, _, y, f, w = sample(20, True, own)

    def effect(own):
        return sum(G[k] * np.average(y, weights=own * (f + w) * (treated == k)) for k in (0, 1))

    expected = slopes(effect, own) * (own if sampled else np.sqrt(own))
    matching = matching_of(treated, f, w, own, sampled=sampled)
    found = fixed_weights.with_fixed_weights(matching, arm_means(y, matching), G)
    assert found.by_row(20) == close(expected, 1e-6)
    assert found.variance == close(expected @ expected, 1e-6)


@pytest.mark.parametrize(("size", "both_arms"), [(40, False), (40, True), (11, True)])
def test_matches_on_covariates_have_the_linear_form_of_otsu_and_rai(size, both_arms):
    own = 1.0 + (np.arange(size) == 3)
    treated, x, y, f, w = sample(size, both_arms, own)
    values, bias = around_regressions(treated, np.c_[np.ones(size), x], y, f, w, own)
    kish = sum((own @ v) ** 2 / (own @ v**2) for v in ((f + w) * treated, (f + w) * ~treated))
    factor = kish / (kish - 6) if size == 40 else 2
    matching = matching_of(treated, f, w, own)
    means = arm_means(y, matching)
    found = fixed_weights.on_covariates(matching, means, G, x)
    assert found.by_row(size) == close(values * np.sqrt(own * factor))
    assert fixed_weights.linear_bias(matching, means, G, x) == close(bias)


@pytest.mark.parametrize(
    ("sets", "own_means", "curved"),
    [
        ([3], [], False),
        ([25, 24, 6, 30], [0, 3], False),
        ([100, 99], [0, 1], False),
        ([9, 100, 91], [1, 2], True),
    ],
)
def test_sets_made_over_time_are_regressed_on_score_day_and_stratum(sets, own_means, curved):
    rng, count = np.random.default_rng(1), sum(sets)
    strata, treated = np.tile(np.repeat(range(len(sets)), sets), 3), np.arange(3 * count) < count
    w = np.r_[np.zeros(count), np.full(count, 0.25), np.full(count, 0.75)]
    score, day, noise = rng.normal(2, 3, (3, 3 * count))
    y = score * day + strata + noise
    terms = [score, day, *([score**2, day**2, score * day] if curved else [])]
    columns = np.array([np.ones(len(y)), *terms, *(strata == s for s in own_means)]).T
    values, _ = around_regressions(treated, columns, y, treated, w, np.ones(len(y)))
    factor = count / (count - len(terms) - len(own_means)) if count > 3 else 2
    matching = matching_of(treated, treated, w)
    found = over_time(matching, arm_means(y, matching), G, score, day, strata)
    assert found.by_row(len(y)) == close(values * np.sqrt(factor), 1e-8)
