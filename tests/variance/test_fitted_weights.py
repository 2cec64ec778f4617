"""The influence under fitted weights, against the derivative of the whole estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve
from scipy.special import expit
from scipy.stats import norm

from calmatch._base.by_arm import ByArm
from calmatch._effects.means import arm_means
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._matching.weights import weighted_matching, with_cap
from calmatch._score.score import ScoreFit
from calmatch._variance.weighting import with_fitted_weights
from tests.effects.hand_made import close

RNG = np.random.default_rng(8)
X = np.c_[np.ones(24), RNG.normal(size=24)]
TREATED, Y = RNG.random(24) < expit(X[:, 1]), X[:, 1] + RNG.normal(size=24)
OWN, DIRECTION = 1.0 + np.arange(24) % 3, RNG.normal(size=24)
TILTS = {"ATE": np.ones_like, "ATT": lambda p: p, "ATO": lambda p: p * (1 - p)}


@pytest.mark.parametrize(
    ("estimand", "link", "sampled", "cap"),
    [
        ("ATE", "logit", False, None),
        ("ATE", "logit", True, (0.1, 0.83)),
        ("ATT", "probit", True, None),
        ("ATO", "probit", False, None),
    ],
)
def test_the_influence_is_the_derivative_through_the_score(estimand, link, sampled, cap):
    chance = expit if link == "logit" else norm.cdf

    def fitted(own):
        def score(beta):
            p = chance(X @ beta)
            kappa = 1 if link == "logit" else norm.pdf(X @ beta) / (p * (1 - p))
            return (own * kappa * (TREATED - p)) @ X

        predictor = X @ fsolve(score, np.zeros(2), xtol=1e-11)
        p = chance(predictor)
        return predictor, TILTS[estimand](p) / np.where(TREATED, p, 1 - p)

    predictor, weights = fitted(OWN)
    kind = Weighting.SURVEY if sampled else Weighting.FREQUENCY
    cohort = Cohort(
        labels=pd.RangeIndex(24), treated=TREATED, treatment_name="d", weights=OWN, weighting=kind
    )
    tilt = TILTS["ATO"](chance(predictor)) if estimand == "ATO" else None
    matching = with_cap(
        lambda values: weighted_matching(cohort, estimand, values, None, tilt), weights, None, cap
    )

    def effect(own, weights):
        weights = own * (weights.clip(*matching.limits) if cap else weights)
        control, treated = (np.average(Y, weights=weights * arm) for arm in (~TREATED, TREATED))
        return treated - 2 * control

    fit = ScoreFit(basis=X, linear_predictor=predictor, link=link, weights=OWN)
    found = with_fitted_weights(cohort, matching, fit, arm_means(Y, matching), ByArm(-2.0, 1.0))
    up, down = (OWN * (1 + step * DIRECTION) for step in (1e-4, -1e-4))
    expected = (effect(up, fitted(up)[1]) - effect(down, fitted(down)[1])) / 2e-4
    by_row = found.by_row(24)
    assert by_row * (1 if sampled else np.sqrt(OWN)) @ DIRECTION == close(expected, 1e-5)
    assert found.variance == close(by_row @ by_row)
