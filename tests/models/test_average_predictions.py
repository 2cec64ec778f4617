"""Average predictions and their derivatives, against each row's own curve."""

import numpy as np
import pytest
from scipy.special import expit

from calmatch._models import predictions
from calmatch._models.cox import FollowUp, PartialLikelihood, fit_cox
from calmatch._models.predictions import Covariates
from calmatch._models.risk_sets import build_risk_sets
from tests.effects.hand_made import close, design_of, slopes
from tests.models.test_glm_likelihood import fit as fit_glm
from tests.models.test_partial_likelihood import ALL, EVENT, OFFSET, STRATA, TIME, WEIGHTS, X

SHARES = np.r_[0, WEIGHTS[1:]] / WEIGHTS[1:].sum()


def cox_of(event):
    sets = build_risk_sets(TIME, event, ALL, strata=STRATA)
    rows = FollowUp(risk_sets=sets, event=event, weights=WEIGHTS)
    fit = fit_cox(design_of(X[:, :2]), rows, STRATA)
    return fit, Covariates(fit.whiten(X[:, 1:], STRATA), OFFSET, STRATA)


def hazards_by_day(fit, rows, change):
    """Return each row's hazard on days 1 to 8, after a change in the coefficients and baseline."""
    beta, follow_up = fit.whitened + change[:2], fit.at_maximum.follow_up
    baseline = PartialLikelihood(follow_up, fit.basis.matrix, beta).hazard + change[2:]
    by_day = np.zeros((2, 9))
    by_day[fit.slot_strata[1:], follow_up.risk_sets.times[1:].astype(int)] = baseline[1:]
    return np.exp(rows.whitened @ beta + OFFSET)[:, None] * by_day[STRATA, 1:]


def no_change(fit):
    return np.zeros(2 + len(fit.slot_strata))


def risk(hazards, at):
    return 1 - np.exp(-hazards[:, : int(at)].sum(axis=1))


def area(hazards, at):
    return sum((1 - risk(hazards, day)) * min(at - day, 1) for day in range(int(at) + 1))


@pytest.mark.parametrize("at", [0.5, 5.0, 6.5])
@pytest.mark.parametrize(
    ("average", "of_row"),
    [(predictions.average_risk, risk), (predictions.average_restricted_mean, area)],
)
def test_a_cox_models_risk_and_restricted_mean(average, of_row, at):
    fit, rows = cox_of(EVENT)
    found = average(fit, rows, SHARES, at)
    expected = of_row(hazards_by_day(fit, rows, no_change(fit)), at)
    assert found.value == close(SHARES @ expected)
    assert found.by_row == close(expected * (SHARES > 0), 1e-5)
    derivative = slopes(lambda c: SHARES @ of_row(hazards_by_day(fit, rows, c), at), no_change(fit))
    assert np.concatenate(found.derivatives[0]) == close(derivative, 1e-6)


def incidence(first, second, at):
    total, alive = np.zeros(16), 1
    for own, both in zip(first.T[: int(at)], (first + second).T, strict=False):
        total += alive * (1 - np.exp(-both)) * own / np.where(both, both, 1)
        alive *= np.exp(-both)
    return total


@pytest.mark.parametrize("at", [0.5, 1.0, 6.5])
def test_the_incidence_from_two_cox_models(at):
    competes = np.arange(16) % 3 == 2
    fits, rows = zip(cox_of(EVENT & ~competes), cox_of(competes), strict=True)
    hazards = [hazards_by_day(fits[k], rows[k], no_change(fits[k])) for k in (0, 1)]
    found = predictions.average_incidence(fits, rows, SHARES, at)
    assert found.by_row == close(incidence(*hazards, at) * (SHARES > 0))
    assert found.value == close(SHARES @ incidence(*hazards, at))
    for k in (0, 1):

        def changed(change, k=k):
            both = list(hazards)
            both[k] = hazards_by_day(fits[k], rows[k], change)
            return SHARES @ incidence(*both, at)

        expected = slopes(changed, no_change(fits[k]))
        assert np.concatenate(found.derivatives[k]) == close(expected, 1e-6)


def test_the_mean_of_a_generalised_linear_model():
    fit = fit_glm(X[:, :2], EVENT, "Binomial", "logit")
    rows = Covariates(fit.whiten(X[:, 1:], None), OFFSET, 0 * STRATA)
    found = predictions.average_mean(fit, rows, SHARES)
    expected = expit(fit.coefficients[0] + X[:, 1:] @ fit.coefficients[1:] + OFFSET)
    assert found.by_row == close(expected)
    assert found.value == close(SHARES @ expected)
    derivative = slopes(lambda b: SHARES @ expit(rows.whitened @ b + OFFSET), fit.whitened)
    assert found.derivatives[0].in_coefficients == close(derivative, 1e-6)


@pytest.mark.parametrize(("count", "tolerance"), [(512, 1e-13), (700, 1e-7)])
def test_many_sums_of_exponentials_are_interpolated_closely(count, tolerance):
    points, rates = np.linspace(0, 4, count), np.array([0.1, 1, 60])
    factors = np.array([[1.0, 2], [3, 1], [2, 2]])
    found = predictions._exponential_sums(points, rates, factors)
    assert np.abs(found / (np.exp(-np.outer(points, rates)) @ factors) - 1).max() < tolerance


@pytest.mark.parametrize(("cells", "fewest"), [(2 * 11, 1), (1, 2)])
def test_neighbouring_times_are_taken_together_in_a_large_table(cells, fewest, monkeypatch):
    monkeypatch.setattr(predictions, "_MOST_CELLS", cells)
    monkeypatch.setattr(predictions, "_FEWEST_PERIODS", fewest)
    competes, shares = np.arange(16) % 3 == 2, (STRATA == 0) / 11
    fits, rows = zip(cox_of(EVENT & ~competes), cox_of(competes), strict=True)
    hazards = [hazards_by_day(fits[k], rows[k], no_change(fits[k])) for k in (0, 1)]
    # The first stratum has events on days 1, 2 and 4, and then on days 5 and 6.
    in_two_periods = [np.add.reduceat(by_day, [0, 4], axis=1) for by_day in hazards]
    found = predictions.average_incidence(fits, rows, shares, 8)
    assert found.value == close(shares @ incidence(*in_two_periods, 2))
