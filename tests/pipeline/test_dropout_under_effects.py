"""The quick check of drop-out under estimate(), against dense matrices, and the weights' range."""

import numpy as np
import pytest

import calmatch
from calmatch._base.by_arm import ByArm
from calmatch._effects.followed import Followed, Martingale
from calmatch._models.risk_sets import risk_sets_of
from calmatch._pipeline import dropout_check
from tests.support.thresholds import Stub, said, timed, turns_at
from tests.support.wrong_models import baseline

N, GRADIENT = 80, ByArm(-0.6, 1.7)


def followed(seed=0, late=False, clusters=None, frequency=None):
    """Return a check of two arms with tied times, of which the last few do not matter."""
    rng = np.random.RandomState(seed)
    x, w = rng.normal(size=(N, 2)) * [1, 0.01] + 3, rng.uniform(0.2, 2, N) * (np.arange(N) != 7)
    entry = rng.randint(0, 4, N) * (rng.rand(N) < 0.4) * 1.0 * late
    dies, leaves = np.ceil(rng.exponential(8 / np.exp(x[:, 0] - 3), (2, N)))
    outcome = timed(entry + np.minimum(dies, leaves), dies <= leaves, entry=entry if late else None)
    sets, rows = risk_sets_of(outcome, w > 0), (np.arange(45), np.arange(45, N))
    matching = Stub(
        arms=[Stub(arm=Stub(rows=each, frequency=None)) for each in rows],
        arm_weights=lambda k: w[rows[k]],
    )
    counts = (sets.times > 0) & (sets.times <= 7)
    parts = [
        Martingale((outcome.values * (outcome.time <= 7))[each], counts * rng.rand(len(counts)) / 4)
        for each in rows
    ]
    return Stub(
        study=Stub(
            cohort=Stub(design=None, size=N, frequency=frequency), score="a", matched_on=lambda: x
        ),
        outcome=outcome,
        arms=[Followed(matching, k, outcome, sets) for k in (0, 1)],
        martingales=parts,
        gradient=GRADIENT,
        std_error=1e-3,
        clusters=clusters,
    )


def terms_by_hand(check):
    """Return each row's part in the shift c' I^-1 U."""
    terms = np.zeros(N)
    for arm, parts, slope in zip(check.arms, check.martingales, GRADIENT, strict=True):
        times, w, x = arm.risk_sets.times, arm.weights, check.study.matched_on()[arm.rows]
        entry = np.full(len(w), -1) if arm.entry is None else arm.entry
        # Time 0 has a slot of its own, in which only those who need no entry are at risk.
        at_risk = (entry[:, None] < times) & (times <= arm.time[:, None])
        ends = (times <= arm.time[:, None]) & (arm.time[:, None] < np.r_[times[1:], np.inf])
        lost = (check.outcome.values[arm.rows] == 0) & (arm.time < times[times <= 7].max())
        stays = at_risk * 1.0 - ends * ~lost[:, None]
        hazard = np.minimum((w * lost) @ ends / np.where(w @ stays > 0, w @ stays, np.inf), 1)
        before = np.cumsum(hazard) - hazard
        since = before - before[(times <= np.maximum(entry, 0)[:, None]).sum(axis=1) - 1, None]
        exposed = (ends * since).sum(axis=1) + lost * (ends @ hazard)
        moved = (since * (ends * parts.jumps[:, None] - at_risk * parts.expected)).sum(axis=1)
        x = x - np.average(x, axis=0, weights=w * exposed)
        direction = np.linalg.solve((x.T * w * exposed) @ x, (w * moved) @ x)
        terms[arm.rows] = slope * w * (lost - exposed) * (x @ direction)
    return terms


def verdict(check):
    return said(dropout_check._check_baseline_covariates, check)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("dependence", [None, "clusters", "frequency"])
def test_the_shift_and_its_own_error(late, dependence, monkeypatch):
    given = {"clusters": np.arange(N) % 20, "frequency": 1.0 + np.arange(N) % 3}
    check = followed(late=late, **{dependence: given[dependence]} if dependence else {})
    terms = terms_by_hand(check)
    shift = abs(terms.sum())
    noise = {
        None: np.linalg.norm(terms),
        "clusters": np.linalg.norm((terms - terms.mean()).reshape(4, 20).sum(axis=0)),
        "frequency": np.sqrt(np.sum(terms**2 / given["frequency"])),
    }[dependence]
    turns_at(dropout_check, "_CLEAR_SHIFT", shift / noise, lambda: verdict(check))
    monkeypatch.setattr(dropout_check, "_CLEAR_SHIFT", 0)
    for size in (0.39, 0.41, 12345.6):
        check.std_error = shift / size
        assert (f"about {size:.1f} standard errors" in verdict(check)) == (size > 0.4)


def test_the_shift_must_be_clear():
    clear = []
    for check in map(followed, range(15)):
        terms = terms_by_hand(check)
        clear.append(abs(terms.sum()) > 2.33 * np.linalg.norm(terms))
        assert bool(verdict(check)) == clear[-1]
    assert len(set(clear)) == 2


def test_a_constant_or_repeated_covariate_changes_nothing(monkeypatch):
    monkeypatch.setattr(dropout_check, "_CLEAR_SHIFT", 0)
    check = followed()
    x, wanted = check.study.matched_on(), verdict(check)
    check.study.matched_on = lambda: np.c_[x, np.zeros(N), x[:, 0]]
    assert verdict(check) == wanted != ""
    check.study.matched_on = lambda: x[:, :0]
    assert not verdict(check)


def test_a_large_arms_information_comes_from_a_part_of_it_scaled_up(monkeypatch):
    check = followed()
    arm, x = check.arms[0], np.where(np.arange(N) % 4 < 2, 1.0, -1.0)[:, None]
    arguments = arm, check.martingales[0], check.outcome.dropped_out()[arm.rows], x
    whole = dropout_check._shift(*arguments).direction
    monkeypatch.setattr(dropout_check, "_ROWS_FOR_INFORMATION", 15)
    # Every row is about as far from the centre, so any part gives about the same.
    assert dropout_check._shift(*arguments).direction == pytest.approx(whole, rel=0.2)


@pytest.mark.parametrize(
    ("share", "chance", "at", "on_visits", "warns"),
    [
        (0.0101, 0.5, None, False, True),
        (0.0099, 0.021, 5, False, False),
        (0.0001, 0.019, 5, False, True),
        (0.0099, 0.019, None, False, False),
        (0.00105, 0.019, 5, True, True),
        (0.00095, 0.019, 5, True, False),
    ],
)
def test_weights_are_extreme_by_their_share_or_by_a_chance(share, chance, at, on_visits, warns):
    weights = Stub(largest_share=share, smallest_chance=chance, on_visits=on_visits, largest=12.34)
    text = said(dropout_check.check_weights, weights, at)
    assert (f"12.3 times the mean, and some units had a chance of {chance}" in text) == warns


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({}, []),
        ({"deviation": 1}, ["no adherence"]),
        ({"deviation": 1, "adherence": 1, "cap": 1}, ["adherence", "cap"]),
        ({"censoring": 1, "history": 1}, ["censoring"]),
        ({"history": 1}, ["no censoring"]),
        ({"history": 1, "crossover": Stub(pairs=None)}, ["no censoring"]),
        ({"history": 1, "crossover": Stub(pairs=1)}, []),
    ],
)
def test_each_cause_of_leaving_gets_the_check_that_suits_it(fields, wanted):
    names, run = ["deviation", "adherence", "cap", "censoring", "history", "crossover"], []
    check = Stub(
        outcome=Stub(**dict.fromkeys(names) | fields),
        arms=[],
        model=lambda cause, _: run.append(cause),
        without_weights=lambda cause: run.append(f"no {cause}"),
        cap=lambda: run.append("cap"),
    )
    dropout_check._check_leaving(check)
    assert run == wanted


def test_a_cox_models_weights_are_checked_in_the_errors_of_its_ratio(monkeypatch):
    checks, data = [], baseline(n=150)
    monkeypatch.setattr(dropout_check, "_check_leaving", checks.append)
    sample = calmatch.weight("d ~ x", data.assign(never=np.nan))
    fit = sample.regress("Surv(t, e) ~ d", deviation="never")
    assert checks[0].std_error == pytest.approx(fit.tidy().std_error[0])
    assert checks[0].gradient == (-1, 1)
