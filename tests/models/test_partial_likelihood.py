"""Cox's likelihood and its risk sets, against loops over the events and numerical derivatives."""

import numpy as np
import pytest

from calmatch._base.by_arm import ByArm
from calmatch._models import ties
from calmatch._models.cox import FollowUp, PartialLikelihood, fit_cox
from calmatch._models.kaplan_meier import discrete_hazard
from calmatch._models.proportional import drift_tests
from calmatch._models.risk_sets import build_risk_sets, followed_at, ratio_or_zero
from calmatch._models.subdistribution import subdistribution_sets
from calmatch._models.two_arms import _Likelihood, timed_steps
from tests.effects.hand_made import close, design_of, slopes

TIME = np.array([1.0, 2, 2, 2, 3, 4, 4, 5, 6, 6, 7, 2, 3, 3, 5, 8])
EVENT = np.array([1, 1, 1, 1, 0, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0]) > 0
ENTRY = np.array([0.0, 0, 1, 0, 0, 2, 0, 3.5, 0, 1, 0, 0, 2, 0, 0, 0])
STRATA = np.repeat([0, 1], [11, 5])
ALL = np.ones(16, dtype=bool)
X = np.random.default_rng(0).normal(size=(16, 3))
WEIGHTS = np.random.default_rng(1).uniform(0.3, 3, 16)
OFFSET = np.linspace(-0.4, 0.3, 16)
SLOTS = sorted(set(zip(STRATA[EVENT], TIME[EVENT], strict=True)))
AT_RISK = [(s == STRATA) & (t > ENTRY) & (t <= TIME) for s, t in SLOTS]
DIED = [(s == STRATA) & (t == TIME) & EVENT for s, t in SLOTS]


def follow_up(efron=True, weights=WEIGHTS):
    sets = build_risk_sets(TIME, EVENT, ALL, ENTRY, STRATA)
    rule = {} if efron else {"efron": False}
    return FollowUp(risk_sets=sets, event=EVENT, weights=weights, offset=OFFSET, **rule)


def by_slot(beta, weights=WEIGHTS, efron=True, x=X):
    """Return the log-likelihood, hazard, score and information of each slot, after slot 0."""
    predictor = x @ beta + OFFSET
    parts = [[np.zeros(x.shape[1:] * rank) for _ in range(len(SLOTS) + 1)] for rank in (0, 0, 1, 2)]
    value, hazard, score, information = parts
    for j, (at_risk, died) in enumerate(zip(AT_RISK, DIED, strict=True), 1):
        value[j] += (weights * died) @ predictor
        score[j] += (weights * died) @ x
        tied, each = died.sum(), weights[died].mean()
        for k in range(tied):
            risk = weights * np.exp(predictor) * (at_risk - efron * died * k / tied)
            mean = risk @ x / risk.sum()
            value[j] -= each * np.log(risk.sum())
            hazard[j] += each / risk.sum()
            score[j] -= each * mean
            information[j] += each * (x - mean).T * risk @ (x - mean) / risk.sum()
    return list(map(np.array, parts))


@pytest.mark.parametrize("efron", [True, False])
def test_the_likelihood_and_its_derivatives(efron):
    beta, emphasis = np.array([0.4, -0.7, 0.1]), np.linspace(-1, 2, len(SLOTS) + 1)
    found = PartialLikelihood(follow_up(efron), X, beta)
    value, hazard, score, information = by_slot(beta, efron=efron)
    assert found.value == close(value.sum())
    assert found.hazard == close(hazard)
    assert found.gradient() == close(score.sum(axis=0))
    assert found.gradient(emphasis) == close(emphasis @ score)
    assert found.information() == close(information.sum(axis=0))
    for factors in (emphasis, abs(emphasis)):
        assert found.information(factors) == close(np.tensordot(factors, information, 1))

    in_beta = slopes(lambda b: by_slot(b, efron=efron)[1], beta)
    assert found.hazard_slopes == close(-in_beta, 1e-6)
    assert found.hazard_slope(emphasis) == close(-emphasis @ in_beta, 1e-6)

    def score_and_hazard(weights):
        _, hazard, score, _ = by_slot(beta, weights, efron)
        return [*score.sum(axis=0), emphasis @ hazard]

    in_weights = slopes(score_and_hazard, WEIGHTS) * WEIGHTS
    assert found.scores() == close(in_weights[:3].T, 1e-6)
    assert found.hazard_influence(emphasis) == close(in_weights[3], 1e-6)


@pytest.mark.parametrize(("offset", "is_finite"), [(349.5, True), (350.5, False), (-350.5, False)])
def test_a_step_whose_squares_would_overflow_is_outside_the_domain(offset, is_finite):
    sets = build_risk_sets(TIME[:1], EVENT[:1], ALL[:1])
    one = FollowUp(risk_sets=sets, event=EVENT[:1], weights=np.ones(1), offset=offset)
    assert PartialLikelihood(one, X[:1], np.zeros(3)).value == (0 if is_finite else -np.inf)


@pytest.mark.parametrize("unit", [1, 1e-14])
def test_the_fit_is_the_maximum_in_any_unit_of_the_weights(unit):
    fit = fit_cox(design_of(X), follow_up(weights=WEIGHTS * unit), STRATA)
    _, _, score, information = by_slot(fit.coefficients)
    assert score.sum(axis=0) == pytest.approx(0, abs=1e-5)
    covariance = fit.transform @ fit.inverse_information @ fit.transform.T
    assert covariance * unit == close(np.linalg.inv(information.sum(axis=0)))
    assert fit.slot_strata.tolist() == [-1, *(s for s, _ in SLOTS)]
    assert fit.centres(np.array([1, 0])) == close([X[11:].mean(axis=0), X[:11].mean(axis=0)])
    assert fit.whiten(X, STRATA) == close(fit.basis.matrix)
    assert not fit.diverging.any()


def test_a_column_that_varies_in_no_risk_set_is_redundant():
    time, event = np.r_[0.5, TIME[1:]], np.r_[False, EVENT[1:]]
    rows = FollowUp(risk_sets=build_risk_sets(time, event, ALL), event=event, weights=WEIGHTS)
    fit = fit_cox(design_of(np.c_[X[:, 0], time < 1, 2 * X[:, 0], X[:, 1]]), rows)
    without = fit_cox(design_of(X[:, :2]), rows)
    assert fit.redundant == [1, 2]
    assert fit.coefficients == close(np.insert(without.coefficients, 1, [0, 0]), 1e-6)
    assert fit.log_likelihood == close(without.log_likelihood)


def test_the_test_of_drift_is_the_score_test_of_a_product_with_time():
    fit = fit_cox(design_of(np.c_[X[:, 0], X]), follow_up(), STRATA)
    clock = np.log([1, *(t for _, t in SLOTS)])
    _, _, score, information = by_slot(np.delete(fit.coefficients, 1))
    plain, mixed, squared = (np.tensordot(clock**power, information, 1) for power in range(3))
    u, v = clock @ score, squared - mixed @ np.linalg.solve(plain, mixed)
    found = drift_tests(fit, clock, ["age", "copy", "stage", "stage"])
    assert list(found) == ["age", "stage", "GLOBAL"]
    for name, k in zip(found, ([0], [1, 2], [0, 1, 2]), strict=True):
        assert found[name] == close([u[k] @ np.linalg.solve(v[k][:, k], u[k]), len(k)], 1e-5)


def test_two_arms_have_the_same_likelihood():
    treated = np.arange(16) % 3 == 0
    weights = WEIGHTS * np.exp(-OFFSET)
    at_risk, events = (
        ByArm(*(np.array(flags) @ (weights * (treated == k)) for k in (0, 1)))
        for flags in (AT_RISK, DIED)
    )
    tied = np.sum(DIED, axis=1)
    steps = timed_steps(at_risk, events, tied, tied)
    rows = FollowUp(risk_sets=follow_up().risk_sets, event=EVENT, weights=weights)
    full = PartialLikelihood(rows, 1.0 * treated[:, None], np.array([0.6]))
    short = _Likelihood(steps, events.treated.sum(), np.array([0.6]))
    assert short.value == close(full.value)
    assert short.gradient() == close(full.gradient())
    assert short.information() == close(full.information())
    root = np.array([steps.solve(events.treated.sum())])
    assert abs(PartialLikelihood(rows, 1.0 * treated[:, None], root).gradient()) < 1e-12


def test_a_step_for_many_tied_units_has_their_mean_fraction():
    slots, fractions, weights = ties.efron_steps(
        np.array([0, 6.0, 5]), np.array([0, 2, 2]), np.array([0, 3, 30_000])
    )
    assert np.bincount(slots, weights) == close([0, 6, 5])
    assert fractions[:3] == close([0, 1 / 3, 2 / 3])
    assert np.allclose(fractions[3:], (np.arange(30_000) / 30_000).reshape(-1, 3).mean(axis=1))


@pytest.mark.parametrize("scale", [1e-3, 1.0, 500.0])
@pytest.mark.parametrize(("gap", "slots"), [(1.4e-8, 2), (1.6e-8, 3)])
def test_times_are_tied_within_the_root_of_the_machines_precision(scale, gap, slots):
    # The distinct times that count have the mean `scale`, and the wild one is not counted.
    times = scale * np.array([0.5, 0.5, 0.5, 1.25, 1.25, 1e9])
    times[4] += gap * max(scale, 1)
    counted = np.arange(6) < 5
    assert len(build_risk_sets(times, counted, counted).times) == 1 + slots


@pytest.mark.parametrize("entry", [None, ENTRY])
@pytest.mark.parametrize("strata", [None, STRATA])
def test_a_row_is_at_risk_after_its_entry_and_up_to_its_exit(entry, strata):
    groups, since = (0 * STRATA if v is None else v for v in (strata, entry))
    slots = sorted(set(zip(groups[EVENT], TIME[EVENT], strict=True)))
    followed = np.array([(groups == s) & (since < t) & (t <= TIME) for s, t in slots])
    sets, values = build_risk_sets(TIME, EVENT, ALL, entry, strata), np.arange(len(slots) + 1.0)
    assert sets.times.tolist() == [0, *(t for _, t in slots)]
    assert sets.at_risk(None, WEIGHTS)[1:] == close(followed @ WEIGHTS)
    assert sets.while_at_risk(None, values) == close(values[1:] @ followed)
    times = np.array([3.5, 0, 2, 9, 1, 2, 0.5])
    expected = [WEIGHTS @ (((since < t) | (since == 0)) & (t <= TIME)) for t in times]
    assert followed_at(TIME, WEIGHTS, times, entry) == close(expected)


def test_a_hazard_is_one_only_within_rounding_and_zero_without_anyone():
    events, at_risk = np.array([1 - 1e-13, 1 - 1e-11, 0.1, 1]), np.array([1, 1, 0.5, 0])
    assert discrete_hazard(events, at_risk).tolist() == [1, 1 - 1e-11, 0.2, 0]
    assert ratio_or_zero(np.ones(3), np.array([-0.5, 0, 0.5])).tolist() == [0, 0, 2]


@pytest.mark.parametrize(("size", "groups"), [(25, 1), (39, 2), (40, 2), (61, 3)])
def test_a_competing_event_stays_at_risk_by_its_chance_of_being_uncensored(size, groups):
    rng = np.random.default_rng(size)
    time, status = rng.integers(1, 9, size) * 1.0, rng.integers(0, 3, size)
    strata, own_curves = np.arange(size) % groups, size >= 40

    def uncensored(before, stratum):
        among = (strata == stratum) | (not own_curves)
        lost = among & (status == 0)
        chances = [
            1 - np.sum(lost & (time == t)) / np.sum(among & (time > t) | lost & (time == t))
            for t in set(time[lost & (time < before)])
        ]
        return np.prod(chances)

    at_exit = np.array([uncensored(t, s) for t, s in zip(time, strata, strict=True)])
    slots = sorted(set(zip(strata[status == 1], time[status == 1], strict=True)))
    stays = [np.where(time >= t, 1, (status == 2) * uncensored(t, s) / at_exit) for s, t in slots]
    stays = np.array(stays) * [strata == s for s, _ in slots]
    sets = subdistribution_sets(time, status == 1, status == 2, strata if groups > 1 else None)
    weights, values = rng.uniform(1, 2, size), np.r_[0, rng.normal(size=len(slots))]
    assert sets.censoring_by_stratum is own_curves
    assert sets.at_risk(None, weights)[1:] == close(stays @ weights)
    assert sets.while_at_risk(None, values) == close(values[1:] @ stays)
