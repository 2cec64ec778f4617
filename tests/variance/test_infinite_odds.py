"""The score interval of an infinite odds ratio."""

import numpy as np

from calmatch._variance.few_events import _lower_ratio


def test_infinite_odds_keep_a_finite_lower_limit():
    assert _lower_ratio(np.inf, 6.0, 0.2, 0.5) == 12
