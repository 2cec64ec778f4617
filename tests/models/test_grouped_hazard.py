"""Hazards in discrete time, against a binomial model with a row for each person and time."""

import numpy as np
import pytest

from calmatch._models.grouped_hazard import (
    GroupedLikelihood,
    GroupedRows,
    _leaver_information,
    fit_grouped,
    leaver_score,
)
from calmatch._models.risk_sets import RiskSets
from tests.effects.hand_made import close, slopes

FIRST = np.array([0, 0, 0, 1, 0, 0, 1, 2, 0, 0, 1, 0, 0, 2])
LAST = np.array([0, 0, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 1, 3])
LEAVES = np.array([1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 0, 0, 1, 0]) > 0
X = np.random.default_rng(2).normal(size=(14, 2))
WEIGHTS = np.random.default_rng(3).uniform(0.4, 2, 14)
ROWS = GroupedRows(
    staying=RiskSets(times=np.arange(4.0), slots=LAST, entries=FIRST),
    weights=WEIGHTS,
    leavers=np.flatnonzero(LEAVES),
)


def by_row(parameters):
    """Return each row's log-likelihood, given the coefficients and the slots' log hazards."""
    hazard, slot = np.exp((X @ parameters[:2])[:, None] + parameters[2:]), np.arange(1, 4)
    stayed = (slot > FIRST[:, None]) & (slot <= LAST[:, None])
    left = LEAVES[:, None] & (slot == LAST[:, None] + 1)
    return WEIGHTS * (left * np.log(1 - np.exp(-hazard)) - stayed * hazard).sum(axis=1)


@pytest.mark.parametrize("ridge", [0.0, 1.5])
def test_the_profile_likelihood_its_derivatives_and_each_rows_influence(ridge):
    beta = np.array([0.6, -0.9])
    found = GroupedLikelihood(ROWS, X, ridge, beta)
    at = np.r_[beta, np.log(found.baseline)]

    def penalised(parameters):
        return by_row(parameters).sum() - ridge * np.sum(parameters[:2] ** 2) / 2

    assert found.value == close(penalised(at))
    assert slopes(penalised, at) == pytest.approx([*found.gradient(), 0, 0, 0], abs=1e-7)
    inverse = np.linalg.inv(-slopes(lambda p: slopes(penalised, p, 1e-4), at, 1e-4))
    assert found.information() == close(np.linalg.inv(inverse[:2, :2]), 1e-5)
    direction = np.array([0.3, -1, 2, 0.5, -0.7])
    expected = slopes(by_row, at) @ inverse @ direction
    assert found.influence(direction[:2], direction[2:]) == close(expected, 1e-5)


def test_the_fit_leaves_out_a_direction_that_the_baseline_absorbs():
    found, directions = fit_grouped(ROWS, np.c_[X, np.ones(14)], 0.0, ("a", "b", "c"))
    beta = directions @ found.coefficients
    assert directions.shape == (3, 2)
    at = np.r_[beta[:2], np.log(found.baseline) + beta[2]]
    assert slopes(lambda p: by_row(p).sum(), at) == pytest.approx(0, abs=1e-5)


def test_without_covariates_the_chance_of_leaving_is_the_share_who_leave():
    found, directions = fit_grouped(ROWS, np.ones((14, 1)), 0.0, ("a",))
    left = np.array([WEIGHTS @ (LEAVES & (j == LAST)) for j in range(3)])
    stayed = np.array([WEIGHTS @ ((j >= FIRST) & (j < LAST)) for j in range(3)])
    assert directions.shape == (1, 0)
    assert 1 - np.exp(-found.baseline) == close(left / (left + stayed), 1e-12)


def test_a_leaver_with_a_tiny_or_a_huge_hazard():
    hazard = np.array([0, 1e-9, np.log(2), 1e5, np.inf])
    score = leaver_score(hazard)
    assert score == close([1, 1, np.log(2), 0, 0])
    expected = [0, 0, np.log(2) * (2 * np.log(2) - 1), 0, 0]
    assert _leaver_information(hazard, score) == pytest.approx(expected, abs=1e-9)
