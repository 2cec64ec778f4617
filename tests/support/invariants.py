"""What must hold for every result. conftest.py applies it to each one that a test makes."""

import numpy as np
import pytest
from scipy.special import logit

from calmatch import RadiusResult

MOST_PAIRS = 400_000


def check_result(result):
    sample = result._sample
    everyone = sample.positions(np.arange(len(sample.treated)))
    weights, treated = result.unit_weights.to_numpy()[everyone], sample.treated
    assert result.unit_weights.index.equals(sample.index)
    assert (weights >= 0).all()
    if not weights.any():
        assert np.isnan(result.est)
        return
    assert weights[treated].sum() == pytest.approx(weights[~treated].sum(), rel=1e-9)
    means = [np.average(sample.outcome[arm], weights=weights[arm]) for arm in (treated, ~treated)]
    close = {"rel": 1e-8, "abs": 1e-10 * (1 + np.abs(sample.outcome).max())}
    assert means[0] - means[1] == pytest.approx(result.est_noadj, **close)
    if isinstance(result, RadiusResult):
        _check_radius(result, everyone, close)
    if result.n_pairs <= MOST_PAIRS:
        _check_pairs(result, everyone, weights)


def _check_radius(result, everyone, close):
    sample, plan = result._sample, result._analysis.plan
    if not np.isnan(result.std_error):
        variance = sum(result.variance_components.values()) / result.n
        assert max(variance, 0) == pytest.approx(result.std_error**2)
        low, high = result.conf_int()
        assert low <= result.estimate <= high
    if sample.adjusters is None and plan.effect == "difference" and plan.unmatched == "drop":
        assert result.estimate == pytest.approx(result.est_noadj, **close)
    if isinstance(plan.caliper, str) and sample.strata is None:
        assert result.ndrops_matches == 0


def _check_pairs(result, everyone, weights):
    sample = result._sample
    focal, matched, shares = result._pair_rows()
    del result.__dict__["_pairs"]
    assert (sample.treated[focal] != sample.treated[matched]).all()
    summed = sum(np.bincount(side, shares, len(weights)) for side in (focal, matched))
    np.testing.assert_allclose(summed, weights, rtol=1e-8, atol=1e-9)
    if sample.strata is not None:
        assert (sample.strata[focal] == sample.strata[matched]).all()
    if isinstance(result, RadiusResult):
        score, radii = (series.to_numpy()[everyone] for series in (result.score, result.radii))
        if result.radius_scale == "probability":
            assert (np.abs(score[focal] - score[matched]) <= radii[focal]).all()
        elif score.max() < 1 - 1e-6:
            assert (
                np.abs(logit(score[focal]) - logit(score[matched])) <= radii[focal] + 1e-9
            ).all()
    elif result._options.bounded and sample.strata is None:
        matrix, bounds = result._study.rows.matrix, np.nan_to_num(result.ecaliper, nan=np.inf)
        gaps = np.abs(matrix[focal] - matrix[matched])
        assert (gaps <= np.maximum(bounds, result._options.distance_tolerance)).all()
