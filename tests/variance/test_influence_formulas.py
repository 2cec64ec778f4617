"""The default variance, against the formulas of docs/method.md written with dense matrices."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

from calmatch._base.by_arm import ByArm
from calmatch._effects.adjustment import Adjustment
from calmatch._effects.means import arm_means
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._matching.arms import sort_arms
from calmatch._score.score import Score, ScoreFit
from calmatch._variance.along_score import AlongScore
from calmatch._variance.influence import _Moments, _typical_variance, influence_function
from calmatch._variance.regressions import Regressions
from tests.effects.hand_made import close, matching_of, uneven_usage
from tests.variance.test_spline import hats, trend_of

SIZE, GRADIENT = 90, ByArm(-1.7, 0.6)


def study(weights=None, link="logit", score="fitted", estimand="ATE", adjusted=False, idle=False):
    """Draw rows in three strata. The last has a single control, who is therefore lone."""
    rng = np.random.default_rng(2)
    s = SimpleNamespace(link=link, score=score, x=np.c_[np.ones(SIZE), rng.normal(size=(SIZE, 2))])
    s.x[7, 1:] = 7, 9
    s.predictor = s.x @ [-0.2, 0.7, -0.4]
    s.treated = rng.random(SIZE) < expit(s.predictor)
    s.strata = np.repeat([0, 1, 2], [70, 16, 4])
    s.treated[-4:] = True, True, True, False
    s.y = 5 + 2 * s.x[:, 1] + s.treated * (1 + 3 * s.predictor) + rng.normal(size=SIZE)
    s.inside = np.ones(SIZE, bool) if score in ("given", "fitted") else np.arange(SIZE) % 9 != 3
    s.copies = 1.0 + (weights == "frequency") * (np.arange(SIZE) % 3 == 0)
    s.sampling = rng.uniform(0.4, 2.5, SIZE) if weights == "sampled" else np.ones(SIZE)
    s.own = s.copies * s.sampling
    seeks = s.inside & (s.treated | (estimand == "ATE"))
    s.f = seeks & (np.arange(SIZE) % 13 != 1)
    s.idle = seeks & ~s.f & idle
    s.w = uneven_usage(s.treated, s.f, s.own * s.inside) * s.inside
    s.predictions = adjusted * np.array([s.x[:, 2] / 2, s.x[:, 1] - s.x[:, 2] / 3])
    s.extra = adjusted * rng.normal(0, 0.3, SIZE)
    s.in_regression = adjusted * np.r_[0.95, 0.89, rng.uniform(0, 0.3, SIZE - 2)]

    own = s.own if weights else None
    cohort = Cohort(
        labels=pd.RangeIndex(SIZE),
        treated=s.treated,
        treatment_name="d",
        weights=own,
        weighting=Weighting.SURVEY if weights == "sampled" else Weighting.FREQUENCY,
        strata=s.strata,
    )
    s.in_fit = s.own * ~s.inside if score == "split" else s.own
    fit = ScoreFit(basis=s.x, linear_predictor=s.predictor, link=link, weights=s.in_fit)
    fitted = Score(
        linear_predictor=s.predictor,
        link=link,
        description="",
        fit=None if score == "given" else fit,
        fitting_rows=~s.inside if score == "split" else None,
    )
    arms = sort_arms(cohort, fitted, s.inside)
    matching = matching_of(
        s.treated,
        s.f,
        s.w,
        arms=arms,
        idle=s.idle if idle else None,
        estimand=estimand,
        trimmed=~s.inside if score == "trimmed" else None,
    )
    adjustments = [
        Adjustment(prediction=p, extra_weight=s.extra[a.rows], leverage=s.in_regression[a.rows])
        for p, a in zip(s.predictions, arms, strict=True)
    ]
    s.means = arm_means(s.y, matching, ByArm(*adjustments) if adjusted else None)
    s.along, s.adjusted = AlongScore(cohort, fitted, matching), adjusted
    return s


def by_the_manual(s, independent):
    """Return each row's influence, the three parts of the variance, and the leftover bias."""
    k, rows, size = s.treated * 1, np.arange(SIZE), s.own @ (s.f | s.idle)
    p = expit(s.predictor) if s.link == "logit" else norm.cdf(s.predictor)
    kappa = np.ones(SIZE) if s.link == "logit" else norm.pdf(s.predictor) / (p * (1 - p))
    in_arm = np.array([s.inside & (k == j) for j in (0, 1)])
    smoothing = []
    for j in (0, 1):
        basis, weights = hats(s.along.smoothers[j], logit(p), s.strata), s.own * in_arm[j]
        smoothing.append(basis @ np.linalg.inv(basis.T * weights @ basis) @ basis.T * weights)
    own_smoothing = np.where(s.treated[:, None], smoothing[1], smoothing[0])
    h = np.diag(own_smoothing) / s.copies
    mu = np.array([smoothing[j] @ (s.y - s.predictions[j]) + s.predictions[j] for j in (0, 1)])
    epsilon, g = s.y - mu[k, rows], np.array(GRADIENT)
    totals = in_arm * (s.f + s.w) * (s.y - s.predictions) + s.f * s.predictions + s.idle * s.y
    m = (totals @ s.own / size)[:, None]
    big_w, lone = (s.f + s.w + s.extra) * s.inside, h >= 0.999
    big_r = ~lone / np.where(lone, 1, 1 - h) / (1 - np.minimum(s.in_regression, 0.9))
    squares = (g[k] * big_w * s.sampling) ** 2
    big_f = 1 + independent * (norm.ppf(0.975) ** 2 + 1) / 2 * (
        s.copies @ squares**2 / (s.copies @ squares) ** 2
    )
    counts, r = s.copies * s.sampling**2 * s.inside, kappa * (k - p)

    inverse = np.linalg.inv(s.x.T * (s.in_fit * kappa**2 * p * (1 - p)) @ s.x)
    x_tilde = s.x - own_smoothing @ s.x
    q = (s.own * (1 - 2 * k) * g[k] * s.w * big_r * epsilon * kappa) @ x_tilde
    a = kappa * s.w / np.where(big_w > 0, big_w, 1)
    big_o = 1 + s.sampling * np.diag(s.x @ inverse @ s.x.T) * a * (2 * abs(r) - a)

    def influence(direction, overfit):
        smooth = s.f * (g @ (mu - m)) + s.idle * (g @ (s.y - m))
        smooth += r * ((s.x - x_tilde) @ direction)
        rest = r * (x_tilde @ direction)
        rough = np.sqrt(big_f * big_r * overfit) * (big_w * g[k] * epsilon + rest)
        noise = h * big_r * ((s.f * g[k] * epsilon + rest) ** 2 + s.w * (g[k] * epsilon) ** 2)
        c = np.sqrt(max(1 - counts @ noise / (counts @ smooth**2), 0))
        return c * smooth + rough, counts @ (c * smooth) ** 2

    known, tau = influence(np.zeros(3), 1)
    values = known
    if s.score in ("fitted", "trimmed"):
        values, _ = influence(inverse @ q, 1 if s.adjusted else np.clip(big_o, 0.5, 2))
    sigma2 = (in_arm * epsilon**2) @ s.copies / ((in_arm * (1 - h)) @ s.copies)
    borrowed = lone * big_f * g[k] ** 2 * np.maximum(big_w**2 - abs(big_w), 0) * sigma2[k]
    assert borrowed.any()
    values = np.copysign(np.sqrt(values**2 + borrowed), values)
    outside = r * (s.x @ inverse @ q) * ~s.inside
    if s.score == "split":
        outside *= np.sqrt(q @ inverse @ q / (s.copies @ outside**2))
    values = np.where(s.inside, values, outside) * s.sampling * np.sqrt(s.copies) / size
    if_known = counts @ (known**2 + borrowed)
    parts = {"tau": tau, "sigma": if_known - tau, "score": values @ values * size**2 - if_known}

    bias = 0
    for j, own in enumerate(in_arm):
        left = s.y - s.predictions[j]
        trend = trend_of(left[own], logit(p)[own], s.strata[own], s.own[own])
        curve = smoothing[j] @ left + trend * (logit(p) - smoothing[j] @ logit(p))
        bias += g[j] * s.own @ ((s.w * own - s.f * ~own) * curve) / size
    return values, {name: part / size**2 for name, part in parts.items()}, bias


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"score": "given"},
        {"score": "given", "idle": True, "weights": "frequency"},
        {"estimand": "ATT"},
        {"link": "probit", "weights": "sampled"},
        {"weights": "frequency", "adjusted": True},
        {"score": "trimmed", "weights": "sampled", "estimand": "ATT"},
        {"score": "trimmed", "weights": "frequency", "link": "probit"},
        {"score": "split", "weights": "frequency"},
    ],
    ids=str,
)
@pytest.mark.parametrize("independent", [True, False])
def test_every_units_influence_follows_the_manual(options, independent):
    s = study(**options)
    values, components, bias = by_the_manual(s, independent)
    asked = {} if independent else {"independent": False}
    found = influence_function(s.along, s.means, GRADIENT, **asked)
    assert found.units.by_row(SIZE) == close(values, 1e-7)
    assert found.units.components == close(components, 1e-7)
    assert found.units.variance == close(values @ values, 1e-7)
    assert found.bias == close(bias, 1e-7)
    assert Regressions(s.along, s.means, GRADIENT).leftover_bias() == close(bias, 1e-7)


@pytest.mark.parametrize(("noise", "shrink"), [(0, 1), (3, 0.5), (4, 0), (5, 0)])
def test_the_smooth_part_is_shrunk_by_its_share_of_noise(noise, shrink):
    moments = _Moments(smooth_squared=4, smooth_times_rough=3, rough_squared=7, noise=noise)
    assert moments.of_both == close(4 * shrink**2 + 6 * shrink + 7)


@pytest.mark.parametrize(("own", "pooled", "expected"), [(0.6, 4, 5), (0.4, 4, 2), (0, 0.4, 0)])
def test_an_arm_without_freedom_borrows_the_variance_of_both(own, pooled, expected):
    arm = SimpleNamespace(freedom=own, residual_squares=3)
    both = SimpleNamespace(freedom=pooled, residual_squares=8)
    assert _typical_variance(arm, both) == close(expected)
