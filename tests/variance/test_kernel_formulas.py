"""The paper's kernel variance, against its formulas with a dense kernel."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from calmatch import CalmatchError, KernelVariance
from calmatch._matching.arms import sort_arms
from calmatch._variance import gaussian_sums, kernel
from calmatch._variance.along_score import AlongScore
from tests.effects.hand_made import close, matching_of, refused
from tests.variance.test_influence_formulas import study


def by_the_paper(s, estimand, settings, tau):
    copies, t = s.copies * s.inside, s.predictor
    n, p = copies.sum(), expit(t)
    gamma = settings.bandwidth or 0.2 / n ** (1 / 4.0000001)
    on_index = settings.index_bandwidth or 0.5 / n ** (1 / 4.0000001)
    low, high = p[s.inside].min() + settings.trim, p[s.inside].max() - settings.trim
    share = copies * (p >= low) * (p <= high)
    share /= share.sum()
    p_f = copies @ s.f / n
    e = (s.f | ~s.treated) * p if estimand == "ATT" else s.f
    mu, q, v_sigma = [], [], 0
    for d, chance in enumerate([1 - p, p]):
        u = (p - p[:, None]) / gamma
        near = np.exp(-(u**2) / 2) * copies * (s.treated == d)
        h = near.sum(axis=1)
        mu.append(near @ s.y / h)
        deviations = s.y - mu[d][:, None]
        v_sigma += share @ (e**2 * (near * deviations**2).sum(axis=1) / h / chance) / p_f**2
        in_p = (near * u * deviations).sum(axis=1) / h / gamma
        v = (t - t[:, None]) / on_index
        in_theta = -(v * np.exp(-(v**2) / 2) * copies * (s.treated == d) * deviations) @ s.x
        in_theta *= (gamma / on_index**2 / h / (p * (1 - p)))[:, None]
        q.append((share * s.f) @ (in_theta + (in_p * p * (1 - p))[:, None] * s.x))
    v_tau = share @ (s.f * (mu[1] - mu[0]) ** 2) / p_f**2 - tau**2 / p_f
    score = 0
    if s.score == "split":
        v_theta = np.linalg.inv(s.x.T * (copies * p * (1 - p)) @ s.x / n)
        score = (q[1] - q[0]) @ v_theta @ (q[1] - q[0]) / p_f**2 / s.in_fit.sum()
    return {"tau": v_tau / n, "sigma": v_sigma / n, "score": score}


@pytest.mark.parametrize("settings", [KernelVariance(), KernelVariance(0.15, 0.4, 0.07)], ids=str)
@pytest.mark.parametrize(
    ("estimand", "score", "weights"),
    [("ATT", "split", "frequency"), ("ATE", "split", None), ("ATE", "given", "frequency")],
)
def test_the_three_parts_follow_the_paper(settings, estimand, score, weights, monkeypatch):
    s = study(weights, score=score, estimand=estimand)
    # The kernel takes the rows of an arm in order of the score alone, so it has no strata.
    s.along = without_strata(s)
    expected = by_the_paper(s, estimand, settings, 1.3)
    assert kernel.kernel_variance(settings, s.along, s.y, 1.3) == close(expected, 1e-10)
    monkeypatch.setattr(kernel, "_SMALLEST_PART", 2)
    assert kernel.kernel_variance(settings, s.along, s.y, 1.3) == close(expected, 1e-10)


def without_strata(s):
    cohort = replace(s.along.cohort, strata=None)
    arms = sort_arms(cohort, s.along.score, s.inside)
    matching = matching_of(s.treated, s.f, s.w, arms=arms, estimand=s.along.matching.estimand)
    return AlongScore(cohort, s.along.score, matching)


def test_a_trim_that_leaves_nobody_is_refused():
    s = study(score="given")
    p = expit(s.predictor)
    with refused(
        f"trim=0.6 leaves no focal unit, since the scores run from {p.min():.3g} to {p.max():.3g}. "
        "Pass a smaller trim."
    ):
        kernel.kernel_variance(KernelVariance(trim=0.6), without_strata(s), s.y, 0.0)


@pytest.mark.parametrize("bad", [{"bandwidth": 0}, {"index_bandwidth": 0}, {"trim": -0.1}], ids=str)
def test_settings_out_of_range_are_refused(bad):
    with pytest.raises(CalmatchError, match=next(iter(bad))):
        KernelVariance(**bad)


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-11), (False, 1e-5)])
def test_sums_of_kernels_are_the_direct_sums_near_and_far(exact, tolerance):
    rng = np.random.default_rng(0)
    sources = np.sort(np.r_[rng.uniform(-30, -10, 150), rng.uniform(20, 23, 150)])
    targets = np.sort(rng.uniform(-45, 50, 300))
    values, u = rng.uniform(0.5, 2, (2, 300)), sources - targets[:, None]
    sums, slopes, scale = gaussian_sums.kernel_sums(sources, targets, values, exact)
    near = np.exp(-(u**2) / 2 - scale[:, None])
    assert np.abs(sums / (values @ near.T) - 1).max() < tolerance
    assert np.abs((slopes - values @ (u * near).T) / (values @ abs(u * near).T)).max() < tolerance

    logs = -np.log(near.sum(axis=1)) - scale
    terms = u * np.exp(logs[:, None] - u**2 / 2)
    found = gaussian_sums.transposed_slope_sums(sources, targets, logs, values, exact)
    assert np.abs((found - values @ terms) / (values @ abs(terms))).max() < tolerance


@pytest.mark.parametrize("targets", [[0.0, 1.0], [-25.0, -3.0], [3.0, 28.0], [-29.0, 2.0, 22.0]])
def test_the_sources_out_of_reach_are_negligible_and_most_of_those_are_left_out(targets):
    sources = np.r_[np.arange(-60, -35, 0.25), np.arange(-15, 15, 0.25), np.arange(35, 60, 0.25)]
    squares = (sources - np.array(targets)[:, None]) ** 2 / 2
    matters = sources[(squares - squares.min(axis=1, keepdims=True) < 40).any(axis=0)]
    kept = sources[gaussian_sums.within_reach(sources, np.array(targets))]
    assert set(matters) <= set(kept)
    assert len(kept) <= len(sources[(sources >= matters[0]) & (sources <= matters[-1])]) + 34
