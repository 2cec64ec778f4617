"""What must hold for every result. conftest.py applies it to each one that a test makes."""

import numpy as np
import pytest
from scipy.special import logit

from calmatch import MatchResult, RadiusResult

MOST_PAIRS = 400_000


def check_result(result):
    cohort = result._study.cohort
    everyone = cohort.positions()
    weights, treated = result.unit_weights.to_numpy()[everyone], cohort.treated
    assert result.unit_weights.index.equals(cohort.labels)
    assert (weights >= 0).all()
    if not weights.any():
        assert np.isnan(result.est)
        return
    assert weights[treated].sum() == pytest.approx(weights[~treated].sum(), rel=1e-9)
    if result._outcome is not None:
        _check_estimate(result, weights, treated)
    if result.n_pairs <= MOST_PAIRS and cohort.weights is cohort.weights_within_sets:
        _check_pairs(result, everyone, weights)


def _check_estimate(result, weights, treated):
    outcome, study = result._outcome, result._study
    independent = getattr(result, "df", np.inf) == np.inf
    if result.influence is not None and np.isfinite(result.std_error) and independent:
        # The units' values and the variance's sums are reached by separate routes.
        assert np.sqrt(np.sum(result.influence**2)) == pytest.approx(
            result.std_error, rel=1e-14, abs=1e-12
        )
    if hasattr(outcome, "time") or study.cohort.weights is not study.cohort.weights_within_sets:
        return
    means = [np.average(outcome.values[arm], weights=weights[arm]) for arm in (treated, ~treated)]
    close = {"rel": 1e-8, "abs": 1e-10 * (1 + np.abs(outcome.values).max())}
    assert means[0] - means[1] == pytest.approx(result.est_noadj, **close)
    if isinstance(result, RadiusResult):
        plain = (
            result._analysis.linear.means.adjustments is None and not study.matching.keeps_unmatched
        )
        if plain and result.effect == "difference":
            assert result.estimate == pytest.approx(result.est_noadj, **close)
        if isinstance(study.matching.source.rule, str) and study.cohort.strata is None:
            assert result.ndrops_matches == 0


def _check_pairs(result, everyone, weights):
    cohort = result._study.cohort
    focal, matched, shares = result._study.matching.source.pairs(cohort.weights, MOST_PAIRS)
    assert (cohort.treated[focal] != cohort.treated[matched]).all()
    summed = sum(np.bincount(side, shares, len(weights)) for side in (focal, matched))
    np.testing.assert_allclose(summed, weights, rtol=1e-8, atol=1e-9)
    if cohort.strata is not None:
        assert (cohort.strata[focal] == cohort.strata[matched]).all()
    if isinstance(result, RadiusResult):
        score, radii = (series.to_numpy()[everyone] for series in (result.score, result.radii))
        if result.radius_scale == "probability":
            assert (np.abs(score[focal] - score[matched]) <= radii[focal]).all()
        elif score.min() > 1e-300 and score.max() < 1 - 1e-6:
            gaps = np.abs(logit(score[focal]) - logit(score[matched]))
            assert (gaps <= radii[focal] + 1e-9).all()
    elif isinstance(result, MatchResult) and result.ecaliper is not None:
        scores, plan = result._study.scores(), result._view.options.plan
        matrix = cohort.design.matrix if scores is None else scores[:, None]
        bounds = np.maximum(np.nan_to_num(result.ecaliper, nan=np.inf), plan.distance_tolerance)
        assert (np.abs(matrix[focal] - matrix[matched]) <= bounds).all()
