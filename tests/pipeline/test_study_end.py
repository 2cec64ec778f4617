"""The check of the study's end, against a piecewise constant hazard worked out row by row."""

import numpy as np
import pytest

from calmatch._pipeline.safeguards import study_end
from calmatch._pipeline.safeguards.guarded import RiskAtATime
from tests.support.thresholds import Stub, said, turns_at

AT = 20.0


def follow_up(seed=0, n=120, surge=4.0, late_entry=False, is_area=False, apart=8):
    """The hazard is multiplied by `surge` in the last 10 days. The treated start `apart` later."""
    rng = np.random.RandomState(seed)
    treated = rng.rand(n) < 0.4
    left = rng.uniform(4, 30, n) + apart * ~treated
    dose, calm = rng.exponential(45, n), np.maximum(left - 10, 0)
    dies = np.ceil(np.where(dose < calm, dose, calm + (dose - calm) / surge))
    exit = np.minimum(dies, left)
    entry = exit * rng.rand(n) * (rng.rand(n) < 0.3) if late_entry else None
    risk = RiskAtATime(AT, is_area, np.arange(n), rng.uniform(0.5, 2, n), entry, exit, dies <= left)
    return Stub(
        study=Stub(
            cohort=Stub(treated=treated), study_end=Stub(time_left=left, time=50.5, are_dates=False)
        ),
        clusters=Stub(codes=np.arange(n) // 2),
        risk_at_a_time=lambda: risk,
    )


def arm_by_hand(answer, arm):
    risk, left = answer.risk_at_a_time(), answer.study.study_end.time_left
    w = risk.weights * (answer.study.cohort.treated == arm)
    entry = 0 * w if risk.entry is None else risk.entry
    out, filled_in = np.zeros((4, len(w))), 0
    cumulative = 0
    for low in range(0, 20, 2):
        start, stop = np.maximum(entry, low), np.minimum(risk.exit, low + 2)
        events = w * risk.event * (low < risk.exit) * (risk.exit <= low + 2)
        time = w * np.maximum(stop - start, 0)
        late_time = w * np.maximum(stop - np.maximum(start, left - 10), 0)
        hazard = events.sum() / time.sum() if time.any() else 0
        out += events, hazard * time, events * (risk.exit > left - 10), hazard * late_time
        counts = 2 * hazard * ((AT - low - 1) / AT if risk.is_area else 1)
        cumulative += counts
        filled_in += counts * np.average(
            np.clip(low + 2 - left, 0, 2) / 2, weights=w * (entry == 0)
        )
    return *out, cumulative, filled_in / cumulative


def by_hand(answer):
    """Return r, its z, and the shifts of the effect and of the worse arm in standard errors."""
    arms = [arm_by_hand(answer, arm) for arm in (0, 1)]
    events, expected, late, late_expected = (arms[0][k] + arms[1][k] for k in range(4))

    def root_sum_of_squares(terms):
        return np.linalg.norm(terms[::2] + terms[1::2])

    share = late_expected.sum() / expected.sum()
    scores = (1 - share) * (late - late_expected)
    scores -= share * (events - late - expected + late_expected)
    binomial = np.sqrt(share * (1 - share)) * root_sum_of_squares(events)
    z = abs(scores.sum()) / max(root_sum_of_squares(scores), binomial)
    early = max((events - late).sum(), events[events > 0].mean())
    ratio = late.sum() / late_expected.sum() / (early / (expected - late_expected).sum())
    shifts = np.array([arm[4] * arm[5] * (ratio - 1) for arm in arms])
    errors = np.array([arm[4] * root_sum_of_squares(arm[0]) / arm[0].sum() for arm in arms])
    return ratio, z, abs(shifts[1] - shifts[0]) / np.hypot(*errors), max(abs(shifts) / errors)


def ratio_of(answer):
    return study_end._ratio_that_matters(answer, answer.risk_at_a_time(), answer.study.study_end)


@pytest.mark.parametrize("options", [{}, {"late_entry": True}, {"is_area": True}])
@pytest.mark.parametrize("arm", [0, 1])
def test_an_arms_expected_events_and_the_share_filled_in(options, arm):
    answer = follow_up(**options)
    study = answer.study
    found = study_end._arm_hazard(
        answer.risk_at_a_time(), study.cohort.treated == arm, study.study_end.time_left
    )
    for ours, wanted in zip(found, arm_by_hand(answer, arm), strict=True):
        np.testing.assert_allclose(ours, wanted, atol=1e-12)


@pytest.mark.parametrize(("seed", "surge"), [(0, 4), (1, 0.3), (2, 1.5), (3, 30)])
def test_the_verdict_turns_on_the_evidence_and_on_either_shift(seed, surge, monkeypatch):
    answer = follow_up(seed, surge=surge)
    ratio, z, of_effect, of_arm = by_hand(answer)
    monkeypatch.setattr(study_end, "_LARGE_SHIFT", 0)
    turns_at(study_end, "_CLEAR_SHIFT", z, lambda: ratio_of(answer))
    monkeypatch.setattr(study_end, "_CLEAR_SHIFT", 0)
    assert ratio_of(answer) == pytest.approx(ratio)
    monkeypatch.setattr(study_end, "_LARGE_SHIFT", np.inf)
    turns_at(study_end, "_LARGE_SHIFT_OF_AN_ARM", of_arm, lambda: ratio_of(answer))
    monkeypatch.setattr(study_end, "_LARGE_SHIFT_OF_AN_ARM", np.inf)
    turns_at(study_end, "_LARGE_SHIFT", of_effect, lambda: ratio_of(answer))


def test_a_warning_needs_clear_evidence_and_a_large_shift_of_the_effect_or_of_an_arm():
    seen = set()
    for seed in range(120):
        answer = follow_up(seed, surge=2 + seed % 2, is_area=seed % 3 > 0, apart=6 * (seed % 4) - 6)
        _, z, of_effect, of_arm = by_hand(answer)
        seen.add(case := (z > 2.58, of_effect > 0.6, of_arm > 1.1))
        assert (ratio_of(answer) is not None) == (case[0] and any(case[1:]))
    assert len(seen) >= 7


def test_without_an_early_event_the_ratio_is_as_if_there_had_been_one(monkeypatch):
    answer = follow_up()
    risk = answer.risk_at_a_time()
    risk.event[risk.exit <= answer.study.study_end.time_left - 10] = False
    assert ratio_of(answer) == pytest.approx(by_hand(answer)[0])
    risk.event[:] = False
    assert ratio_of(answer) is None


def test_the_warning_gives_the_weighted_share_of_starters_and_the_ratio():
    answer = follow_up(late_entry=True, surge=6)
    risk, study = answer.risk_at_a_time(), answer.study
    starters = study.cohort.treated & (risk.entry == 0)
    share = np.average(study.study_end.time_left[starters] < AT, weights=risk.weights[starters])
    text = said(study_end.check_study_end, answer)
    assert f"before {share:.0%} of the starters can reach at=20," in text
    assert f"is {by_hand(answer)[0]:.2g} times" in text
    assert 'subset("time_zero <= 30.5")' in text
    study.study_end.are_dates = True
    assert "as.Date('1970-01-31')" in said(study_end.check_study_end, answer)


@pytest.mark.parametrize(("short", "warns"), [(9, False), (11, True), (99, True), (100, False)])
def test_a_tenth_of_the_starters_must_be_cut_short_but_not_all(short, warns, monkeypatch):
    monkeypatch.setattr(study_end, "_ratio_that_matters", lambda *_: 2.0)
    answer = follow_up(n=100)
    answer.study.cohort.treated[:] = answer.risk_at_a_time().weights[:] = 1
    answer.study.study_end.time_left[:] = np.where(np.arange(100) < short, AT - 0.01, AT)
    assert bool(said(study_end.check_study_end, answer)) == warns


def test_only_those_who_leave_before_the_end_can_have_dropped_out():
    exit, rows = np.array([4.99, 5 - 1e-12, 2.0]), np.array([1, 1, 0])
    study = Stub(study_end=Stub(time_left=np.array([2.0, 5.0])))
    assert study_end.before_the_end(study, rows, exit).tolist() == [True, False, False]
    assert study_end.before_the_end(Stub(study_end=None), rows, exit).all()
