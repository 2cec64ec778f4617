"""Regression adjustment of means, risks and rates, against dense least squares."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse import csr_matrix
from scipy.stats import norm

from calmatch import RedundantColumnWarning
from calmatch._base.by_arm import ByArm
from calmatch._effects import adjusted, code_adjustment, learned_outcome, linearised
from calmatch._effects.adjustment import Adjustment, linear_adjustments
from calmatch._effects.learned_outcome import with_predictions
from calmatch._effects.linearised import Linearised, Tally
from calmatch._effects.means import arm_means
from calmatch._inputs.outcome import Counts, Outcome
from tests.effects.hand_made import (
    close,
    design_of,
    least_squares,
    matching_of,
    refused,
    uneven_usage,
    with_weights,
)

RNG = np.random.default_rng(0)
TREATED, X = np.arange(40) % 5 < 2, RNG.normal(1, 1, (40, 2))
Y, OWN = X @ [1, -2] + RNG.normal(5, 1, 40), 1.0 + np.arange(40) % 3


def matched(both_arms, sampled=False):
    f = (TREATED | both_arms) & (np.arange(40) != 6)
    w = uneven_usage(TREATED, f, OWN)
    return f, w, matching_of(TREATED, f, w, OWN, sampled=sampled, source="sets")


def hat_matrix(x, weights):
    columns = np.c_[np.ones(len(x)), x]
    return columns @ least_squares(columns, np.eye(len(x)), weights)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("both_arms", "sampled"), [(False, False), (True, True)])
def test_an_adjusted_mean_is_linear_in_the_outcomes(sparse, both_arms, sampled):
    f, w, matching = matched(both_arms, sampled)
    fits = linear_adjustments(design_of(X), matching, Y)
    if sparse:
        # The third column is constant, and so gets no slope.
        matrix = csr_matrix(np.c_[X, np.full(40, 0.1)])
        fits = fits._replace(control=code_adjustment._regress(matrix, matching, 0, Y))
    means = arm_means(Y, matching, fits)
    for k, own in enumerate([~TREATED, TREATED][: 1 + both_arms]):
        weights = OWN * w * own
        hat = hat_matrix(X, weights)
        in_outcomes = OWN * f * own + weights + (OWN * f * ~own - weights) @ hat
        assert means.values[k] == close(in_outcomes @ Y / (OWN @ f))
        assert means.weights(matching, k) == close((in_outcomes / OWN)[own])
        assert means.imbalance_weights(matching, k) == close(OWN * f - in_outcomes)
        assert fits[k].prediction == close(hat @ Y - np.average(Y, weights=weights))
        of_slopes = np.diag(hat) - weights / weights.sum()
        assert fits[k].leverage == close((of_slopes / (1 if sampled else OWN))[own])
    if not both_arms:
        assert means.values.treated == close(np.average(Y, weights=OWN * f))


@pytest.mark.parametrize(("sparse", "most"), [(False, 3), (True, 4)])
def test_too_few_matches_for_the_columns_are_refused(sparse, most):
    def fit(used):
        w = 0.5 * ~TREATED * (np.cumsum(~TREATED) <= used)
        matching = matching_of(TREATED, TREATED, w, source="sets")
        if sparse:
            return code_adjustment._regress(csr_matrix(X), matching, 0, Y)
        return linear_adjustments(design_of(X), matching, Y)

    fit(most + 1)
    with refused(
        "2 terms and codes predict the outcome, which is too many for the 4 control unit(s) used "
        "as matches. Leave flexible out, or use more matches for each person."
        if sparse
        else "Bias adjustment on 2 column(s) needs more than the 3 control unit(s) used as "
        "matches. Adjust for fewer columns."
    ):
        fit(most)


def test_a_redundant_column_is_named_unless_rows_were_taken_out(recwarn):
    design, (_, _, matching) = design_of(np.c_[X, 2 * X[:, 0]]), matched(True)
    linear_adjustments(replace(design, narrowed=True), matching, Y)
    linear_adjustments(design_of(X), matching, Y)
    assert not recwarn
    with pytest.warns(RedundantColumnWarning) as caught:
        linear_adjustments(design, matching, Y)
    assert str(caught[0].message) == (
        "Left 1 column(s) out of the bias adjustment, as constant or redundant among an arm's "
        "matches: 'c'."
    )


def counts_of(events, time):
    return Counts(name="y", values=events, time=time, time_name="years", time_unit=None)


def test_a_rate_and_its_adjustment_are_ratios_of_two_means():
    f, w, matching = matched(True)
    events, time = np.arange(40) % 4 * 1.0, np.exp(X[:, 0] / 3) / 200
    outcome, folds = counts_of(events, time), np.array([[1.0], [2]])

    def adjust(values):
        fits = linear_adjustments(design_of(X), matching, values)
        return ByArm(*(replace(fit, by_fold=folds * fit.prediction) for fit in fits))

    plain = linearised.of_rates(matching, outcome, None)
    found = adjusted.by_events_and_time(matching, outcome, plain, adjust)
    for k, own in enumerate([~TREATED, TREATED]):
        weights = OWN * (f + w) * own
        rate, quantum = (
            weights @ events / (weights @ time),
            np.average(f + w, weights=weights * time),
        )
        tally = [rate, weights @ time / quantum, 1, weights @ (events > 0) / quantum]
        assert list(vars(plain.tallies[k]).values()) == close(tally)
        residuals = (events - rate * time) / np.average(time, weights=weights)
        assert plain.means.outcome[own] == close(rate + residuals[own])

        hat = hat_matrix(X, OWN * w * own)
        weights = (weights + (OWN * f - weights) @ hat) / (OWN @ f)
        rate = weights @ events / (weights @ time)
        residuals = (events - rate * time) / (weights @ time)
        assert [found.means.values[k], found.tallies[k].value] == close([rate, rate])
        assert found.means.outcome[own] == close(rate + residuals[own])
        prediction = hat @ residuals - np.average(residuals, weights=OWN * w * own)
        assert found.means.adjustments[k].prediction == close(prediction)
        assert found.means.adjustments[k].by_fold == close(folds * prediction)


PAIR = matching_of(np.array([False, True]), np.array([False, True]), np.array([1.0, 0]))


def moving_the_controls_by(*shifts):
    """Return an adjuster whose calls move the control mean by these amounts, in turn."""
    fits = (Adjustment(prediction=np.array([0, shift])) for shift in shifts)
    return lambda values: ByArm(*[next(fits)] * 2)


def test_rates_without_time_or_with_negative_events_are_refused():
    with refused("A matched arm has no person-time in 'years'. Check it."):
        linearised.of_rates(PAIR, counts_of(np.ones(2), np.array([0.0, 1])), None)
    outcome = counts_of(np.ones(2), np.ones(2))
    plain = linearised.of_rates(PAIR, outcome, None)
    found = adjusted.by_events_and_time(PAIR, outcome, plain, moving_the_controls_by(-1 - 1e-13, 0))
    assert found.tallies.control.value == 0
    for shifts in [(-1 - 1e-11, 0), (0, -1)]:
        with refused(
            "Adjustment makes an arm's events or person-time negative. Leave out bias_adjust and "
            "flexible, or adjust for fewer terms."
        ):
            adjusted.by_events_and_time(PAIR, outcome, plain, moving_the_controls_by(*shifts))


@pytest.mark.parametrize(
    ("lost", "shift", "expected"), [(0.3, -1, 0.55), (0.3, 2, 0), (0.3, -4, 1), (0, -1, 0)]
)
def test_adjusting_a_restricted_mean_moves_its_share_of_lost_time(lost, shift, expected):
    tallies = ByArm(*[Tally(value=lost, size=9, is_rate=False, events=2)] * 2)
    plain = Linearised(means=arm_means(np.array([2.8, 3]), PAIR), tallies=tallies, multiplier=-4)
    found = adjusted.by_pseudo_values(PAIR, None, plain, moving_the_controls_by(shift))
    assert found.means.values == close([2.8 + shift, 3])
    assert [tally.value for tally in found.tallies] == close([expected, lost])


@pytest.mark.parametrize(
    ("risk", "value", "events"),
    [(-0.1, 0, 0), (1e-13, 0, 0), (0.2, 0.2, 2), (0.7, 0.7, 3), (1 - 1e-13, 1, 0), (1.2, 1, 0)],
)
def test_a_tally_counts_the_rarer_outcome_within_zero_and_one(risk, value, events):
    found = linearised.risk_tally(risk, 10)
    assert (found.value, found.events, found.is_rate) == (value, close(events), False)


def test_an_event_is_tallied_on_kishs_size_with_any_learned_predictions():
    matching = with_weights(np.arange(4) > 1, np.array([1.0, 3, 2, 2]))
    assert linearised.of_numbers(matching, Outcome(name="y", values=Y[:4]), None).tallies is None
    outcome = Outcome(name="y", values=np.array([1.0, 0]))
    learned, folds = np.array([0.6, 0.3]), np.ones((2, 2))
    plain = linearised.of_numbers(PAIR, outcome, None)
    outcome = replace(outcome, predictions=ByArm(learned, learned), fold_predictions=[folds, None])
    found = linearised.of_numbers(PAIR, outcome, None)
    assert [tally.value for tally in found.tallies] == close([0.7, 0])
    assert found.means.adjustments.control.by_fold is folds
    assert adjusted.with_adjustments(PAIR, plain, found.means.adjustments).tallies == found.tallies


@pytest.mark.parametrize("design", [None, design_of(np.zeros((2, 0)))])
def test_a_learner_needs_covariates(design):
    with refused("flexible= needs covariates to learn from, but a score alone was given."):
        with_predictions(None, SimpleNamespace(design=design), "ATT", None, None, False)


@pytest.mark.parametrize(
    ("rows", "codes", "useless"),
    [(100, 1000, 1), (6000, 5000, 10), (6000, 500, None), (9000, 2, None)],
)
def test_the_threshold_lets_in_one_useless_code_for_600_rows(rows, codes, useless):
    expected = norm.isf(useless / codes / 2) if useless else 2.5
    assert code_adjustment.threshold(rows, codes) == close(expected)


@pytest.mark.parametrize("noise_of_holders", [0.3, 3])
@pytest.mark.parametrize(("z", "kept"), [(2.45, []), (2.55, [1])])
def test_a_code_is_kept_from_two_and_a_half_standard_errors(noise_of_holders, z, kept):
    code, term = 2.0 * (np.arange(40) < 8), X[:, :1]
    noise = (-1) ** np.arange(40) * np.where(code, noise_of_holders, 1)
    residual_maker = np.eye(40) - hat_matrix(term, OWN)

    def statistic(effect):
        r, centred = residual_maker @ (effect * code + noise), code - OWN @ code / OWN.sum()
        plain, robust = (OWN @ centred**2) * (OWN @ r**2) / OWN.sum(), OWN @ (centred * r) ** 2
        return OWN @ (code * r) / np.sqrt(max(plain, robust))

    values = 7 * (brentq(lambda e: statistic(e) - z, 0, 9) * code + noise + 4 * term[:, 0])
    codes = csr_matrix(np.c_[np.ones(40), code])
    assert code_adjustment.predictive_codes(codes, term, values, OWN).tolist() == kept
    assert not len(code_adjustment.predictive_codes(codes[:, :1], term, values, OWN))
    assert not len(code_adjustment.predictive_codes(codes, term, 1e9 * term[:, 0], OWN))


@pytest.mark.parametrize("with_learner", [False, True])
def test_the_chosen_codes_are_added_to_any_learned_prediction(with_learner):
    _, w, matching = matched(False)
    codes = 1.0 * np.c_[np.arange(40) % 2, np.arange(40) < 15]
    learned = with_learner * 40 * codes[:, 0]
    y = Y + 20 * codes[:, 1] + learned
    cohort = SimpleNamespace(
        design=design_of(X),
        lasso=SimpleNamespace(codes=SimpleNamespace(of_rows=lambda _: csr_matrix(codes))),
        kept=None,
        size=40,
        treated=TREATED,
        frequency=OWN,
    )
    first = Adjustment(prediction=learned, by_fold=np.array([learned, 2 * learned]))
    found = code_adjustment.with_codes(
        ByArm(first, first) if with_learner else None, cohort, matching, y
    )
    added = hat_matrix(np.c_[X, codes[:, 1]], OWN * w) @ (y - learned)
    added -= np.average(added, weights=OWN * w)
    assert [fit.codes for fit in found] == [1, 1]
    assert [fit.prediction for fit in found] == [close(learned + added)] * 2
    assert found.control.by_fold == (close(first.by_fold + added) if with_learner else None)


@pytest.mark.parametrize(
    ("estimand", "learned_in"), [("ATT", [0, 0]), ("ATC", [1, 1]), ("ATE", [0, 1])]
)
@pytest.mark.parametrize(("learner", "seed"), [(None, None), ("forest", 7)])
def test_the_outcome_is_learned_in_each_arm_that_supplies_matches(
    estimand, learned_in, learner, seed, monkeypatch
):
    def cross_fit(task, cohort, clusters, seed, by_fold):
        return SimpleNamespace(prediction=task.rows, by_fold=(clusters, seed, by_fold))

    monkeypatch.setattr(learned_outcome, "cross_fit", cross_fit)
    cohort = SimpleNamespace(design=design_of(X), treated=TREATED, clusters="sites")
    outcome, learners = Outcome(name="y", values=Y), SimpleNamespace(outcome=learner)
    found = with_predictions(outcome, cohort, estimand, learners, seed, False)
    assert np.array_equal(found.predictions, [k == TREATED for k in learned_in])
    assert found.fold_predictions.control == ("sites", seed or 0, learner is None)
