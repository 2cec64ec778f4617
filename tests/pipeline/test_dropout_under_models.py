"""The first-order shift of a Cox score under weights for drop-out, from dense matrices."""

import numpy as np
import pytest

from calmatch._models.cox import FollowUp, PartialLikelihood
from calmatch._models.risk_sets import build_risk_sets
from calmatch._pipeline.safeguards import model_dropout, of_sets
from calmatch._pipeline.safeguards.model_dropout import Leaving, dropout_shift
from calmatch._pipeline.safeguards.of_models import GuardedModel
from tests.support.thresholds import Stub, timed, turns_at


def martingales(entry, exit, event, w, risk):
    """Return the event times, and each row's weighted increment at each."""
    times = np.unique(exit[event])
    at_risk = (entry[:, None] < times) & (times <= exit[:, None])
    jumps, exposed = (w * event)[:, None] * (exit[:, None] == times), (w * risk)[:, None] * at_risk
    return times, jumps - exposed * jumps.sum(axis=0) / exposed.sum(axis=0)


def cox_fit(seed=0, n=90, late=False, grouped=False, haste=1.0):
    rng = np.random.RandomState(seed)
    x, d, w = rng.normal([0, 5], size=(n, 2)), rng.rand(n) < 0.45, rng.uniform(0.5, 2, n)
    entry = 1 + rng.rand(n) * (rng.rand(n) < 0.4) if late else np.zeros(n)
    dies, leaves = rng.exponential(3 / np.exp([x[:, 0], haste * x[:, 0] * d]))
    exit, event = entry + np.minimum(np.minimum(dies, leaves), 4), (dies < leaves) & (dies < 4)
    sets = build_risk_sets(exit, event, w > 0, entry if late else None)
    follow_up = FollowUp(risk_sets=sets, event=event, weights=w, efron=False)
    times, increments = martingales(entry, exit, event, w, np.exp(0.3 * d))
    model = Stub(
        rows=np.arange(n),
        weights=w,
        residuals=increments.sum(axis=1),
        strata=np.arange(n) % 3 if grouped else None,
        clusterings=(np.arange(n) // 2, np.arange(n) // 5) if grouped else (),
    )
    leaving = Leaving(
        likelihood=PartialLikelihood(follow_up, d[:, None] * 1.0, np.array([0.3])),
        entries=None,
        treated=d,
        entry=entry if late else None,
        exit=exit,
        lost=~event,
    )
    return (model, leaving, x), times, increments


def by_hand(arguments, times, increments):
    """Return the shift in the score's standard errors, and in its own."""
    model, leaving, x = arguments
    w, d = model.weights, leaving.treated
    entry = 0 * w if leaving.entry is None else leaving.entry
    lost = leaving.lost & (leaving.exit < times[-1])
    enters, exits, slots = (
        np.minimum((t - entry.min()) / (times[-1] - entry.min()) * 32, 32).astype(int)
        for t in (entry, leaving.exit, times)
    )
    strata = 0 * exits if model.strata is None else model.strata
    contrast = d - np.array([np.average(d[strata == s], weights=w[strata == s]) for s in strata])
    shift, parts = 0, np.zeros((2, len(w)))
    for arm in (d, ~d):
        hazard = np.zeros(33)
        for j in np.unique(exits[arm & lost]):
            present = (exits > j) + (exits == j) / 2 - (enters > j) - (enters == j) * (j > 0) / 2
            at_risk = (w * arm) @ present
            hazard[j] = min(w[arm & lost & (exits == j)].sum() / at_risk, 2) if at_risk else 0
        before = np.r_[0, np.cumsum(hazard)]
        midway, at_entry = (before[:-1] + before[1:]) / 2, before[enters]
        expected = w * arm * (midway[exits] - at_entry)
        expected *= w[arm & lost].sum() / expected.sum()
        centred = x - np.average(x, axis=0, weights=expected)
        inverse = np.linalg.inv((centred.T * expected) @ centred)
        leaves = w * arm * lost - expected
        outcome = arm * contrast * (increments * (midway[slots] - at_entry[:, None])).sum(axis=1)
        b, c = inverse @ (leaves @ centred), inverse @ (outcome @ centred)
        shift += outcome @ centred @ b
        parts += leaves * (centred @ c), outcome * (centred @ b)

    def error(terms):
        groupings = model.clusterings or [model.rows]
        return max(np.linalg.norm(np.bincount(codes, terms)) for codes in groupings)

    return abs(shift) / error(contrast * model.residuals), abs(shift) / max(map(error, parts))


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_shift_and_its_own_error(seed, late, grouped, monkeypatch):
    fit = cox_fit(seed, late=late, grouped=grouped)
    size, z = by_hand(*fit)
    monkeypatch.setattr(model_dropout, "_LARGE_SHIFT", 0)
    turns_at(model_dropout, "_CLEAR_SHIFT", z, lambda: dropout_shift(*fit[0]))
    monkeypatch.setattr(model_dropout, "_CLEAR_SHIFT", 0)
    assert dropout_shift(*fit[0]) == pytest.approx(size)


def test_the_shift_must_be_clear():
    clear = []
    for seed in range(12):
        fit = cox_fit(seed, n=300, haste=1.5)
        size, z = by_hand(*fit)
        clear.append(z > 2.33)
        assert (dropout_shift(*fit[0]) is not None) == (z > 2.33 and size > 0.4)
    assert len(set(clear)) == 2


@pytest.mark.parametrize("size", [0.39, 0.41])
def test_the_shift_must_be_large(size, monkeypatch):
    monkeypatch.setattr(model_dropout, "_CLEAR_SHIFT", 0)
    fit = cox_fit()
    fit[0][0].residuals *= by_hand(*fit)[0] / size
    assert dropout_shift(*fit[0]) == (pytest.approx(size) if size > 0.4 else None)


def test_nothing_moves_without_covariates_or_without_drop_out():
    model, leaving, x = cox_fit()[0]
    assert dropout_shift(model, leaving, x[:, :0]) is None
    leaving.lost[:] = False
    assert dropout_shift(model, leaving, x) is None


@pytest.mark.parametrize("late", [False, True])
def test_residuals_across_sets_are_martingale_residuals_on_a_grid_of_256(late):
    rng = np.random.RandomState(0)
    start = rng.uniform(0, 20, 60) * (np.arange(60) > 20) * late
    stop = np.r_[128, 140, start[2:] + rng.uniform(0.1, 100, 58)]
    event = np.r_[True, False, rng.rand(58) < 0.6]
    w, predictor = rng.uniform(0.5, 2, 60), rng.normal(size=60)
    outcome = timed(values=event * 1.0, time=stop + 3 * late, entry=start + 3 if late else None)
    # The last event is at 128, so the intervals are half a day long.
    wanted = martingales(np.floor(2 * start), np.ceil(2 * stop), event, w, np.exp(predictor))[1]
    residuals, likelihood = of_sets.across_sets(outcome, w, predictor)
    np.testing.assert_allclose(residuals, wanted.sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(likelihood.follow_up.risk_sets.times, np.arange(257) / 2 + 3 * late)


def test_residuals_across_sets_of_a_number_are_about_its_weighted_mean():
    residuals, _ = of_sets.across_sets(Stub(values=np.array([1.0, 5.0])), np.array([3.0, 1.0]), 0)
    assert residuals.tolist() == [-3, 3]


@pytest.mark.parametrize("first_entry", [0.0, 0.5])
def test_an_entrys_follow_up_runs_from_its_first_stretch_to_its_last(first_entry):
    outcome = timed(
        values=np.array([0.0, 1, 0, 0, 1, 0]),
        entry=np.array([first_entry, 2, 0, 1, 4, 0]),
        time=np.array([2.0, 3, 7, 4, 6, 1]),
    )
    entries, ones = np.array([0, 0, 1, 2, 2, 2]), np.ones(6)
    model = GuardedModel(
        verb=None, study=None, clusters=None, rows=entries + 4, weights=entries + 1.0,
        entries=entries, outcome=outcome, fitted_residuals=ones, matrix=ones[:, None],
        of_treatment=None, strata=None, clusterings=(), at=5.0,
    )  # fmt: skip
    risk = model.risk_at_a_time()
    assert (risk.at, risk.is_area, risk.rows.tolist()) == (5, False, [4, 5, 6])
    assert (risk.exit.tolist(), risk.event.tolist()) == ([3, 7, 6], [True, False, True])
    assert risk.entry.tolist() == [0.5, 0, 0] if first_entry else risk.entry is None
