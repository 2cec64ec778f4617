"""Weights that change over time, against a table with a factor for each row and event time."""

import numpy as np
import pytest

from calmatch._base.by_arm import ByArm
from calmatch._effects import dropout, updates
from calmatch._effects.capping import cap_hazards
from calmatch._effects.pieces import pieces_by_events, pieces_by_updates
from calmatch._effects.reweighted import arm_by_exit, followed_arms, weight_range
from calmatch._effects.survival import of_risks
from calmatch._effects.timed_rates import of_timed_rates
from calmatch._inputs.leaving_plan import Departures, Deviation
from calmatch._inputs.outcome import Crossover
from calmatch._models.risk_sets import RiskSets
from tests.effects.hand_made import close, design_of, followed_up, with_weights
from tests.effects.test_leaving_models import (
    DIRECTION,
    ENTRY,
    LEFT,
    SIZE,
    TIME,
    VISITS,
    WEIGHTS,
    X,
    along_direction,
)

# The controls are the rows of the models' own tests. Events fall between the days of leaving too.
EVENT = ~LEFT & ((TIME < 8) | (np.arange(SIZE) % 2 == 0))
EXIT = TIME - 0.5 * (EVENT & (np.arange(SIZE) % 3 == 0))
SPEED = np.random.default_rng(1).uniform(0, 0.9, SIZE) + 3 * (np.arange(SIZE) == 33)
TREATED = np.arange(SIZE + 1) == SIZE
STARTING = Crossover("weight", hazard=lambda time, rows: time * SPEED[rows])


def outcome_of(rules):
    """Give the controls some of the things that make their weights change."""
    time, left = np.append(EXIT, 9), np.append(LEFT, False)
    visits = VISITS.subset(np.append(np.arange(SIZE), 0))
    departures = Departures(time=time - 0.75 * left, left=left, stayed=np.zeros(SIZE + 1, bool))
    deviation = Deviation(name="stop", lag=0.75, departures=departures, ended=left)
    options = {
        "starting": {"crossover": STARTING},
        "baseline": {"censoring": design_of(np.append(X[:, 0], 0)[:, None])},
        "visits": {"censoring": visits},
        "adherence": {"adherence": visits, "deviation": deviation},
        "entry": {"entry": np.append(ENTRY, 0)},
        "cap": {"cap": (0.2, 0.8)},
        "stale": {},
    }
    chosen = {key: value for rule in rules.split() for key, value in options[rule].items()}
    return followed_up(time, np.append(EVENT, False), **chosen)


def matching_with(weights):
    return with_weights(TREATED, np.append(weights, 1))


def factor_table(arm, rules):
    """Return the factor of each row in each slot at which it is at risk, and each piece's range."""
    times, order = arm.risk_sets.times, arm.by_exit.places
    entry = ENTRY if "entry" in rules else np.zeros(SIZE)
    table, ranges = np.ones((SIZE, len(times))), []
    for before, last, time, since in (part.piece for part in arm._parts):
        hazard, exact = np.tile(time * SPEED * ("starting" in rules), (2, 1))
        for model in arm._models:
            hazard[order] += model.hazard(time, slice(0, None))
        for model in arm.leaving.values():
            exact[order] += model.exact_hazard(np.arange(SIZE), EXIT[order])
        members = times[before + 1] <= EXIT if since is None else since < EXIT
        used = members & (entry < times[last]) & (WEIGHTS > 0)
        if "cap" in rules:
            limits = np.quantile(hazard[used], [0.2, 0.8], method="inverted_cdf")
            hazard, exact = hazard.clip(*limits), exact.clip(*limits)
        largest = hazard[used].max()
        scale = 1 / np.average(np.exp(hazard[used]), weights=WEIGHTS[used])
        factors = scale * np.exp(hazard.clip(max=largest))
        table[:, before + 1 : last + 1] = factors[:, None]
        seen = [(factors[i], WEIGHTS[i]) for i in np.flatnonzero(used)]
        for i in np.flatnonzero(EVENT & (times[before] < EXIT) & (times[last] >= EXIT)):
            if "stale" in rules:
                own = scale * np.exp(exact[i] if WEIGHTS[i] else min(exact[i], largest))
                table[i, times.searchsorted(EXIT[i])] = own
                seen += [(own, WEIGHTS[i])] * bool(WEIGHTS[i])
        share = max([0, *(f * w for f, w in seen if f > 10)]) / WEIGHTS[used].sum()
        ranges.append([time, min(seen)[0], max(seen)[0], share, np.exp(-largest)])
    return table * (entry[:, None] < times) * (times <= EXIT[:, None]), np.array(ranges)


RULES = [
    "starting",
    "starting entry cap",
    "baseline entry",
    "baseline starting cap",
    "visits entry",
    "adherence starting",
    "adherence stale",
    "adherence stale entry cap starting",
]


@pytest.fixture(params=RULES)
def rules(request, monkeypatch):
    if "stale" in request.param:
        monkeypatch.setattr(updates, "_MOST_UPDATES", 2)
    return request.param


def test_the_weight_at_risk_and_the_stretches_follow_the_table_of_factors(rules):
    arms = followed_arms(matching_with(WEIGHTS), outcome_of(rules), 6.0)
    arm, times = arms.control, arms.control.risk_sets.times
    table, ranges = factor_table(arm, rules)
    values = np.r_[0, np.cos(times[1:])]
    assert arm.at_risk[1:] == close(WEIGHTS @ table[:, 1:])
    assert arm.exposure(values) == close(table @ values)
    assert arm.at_exit[EVENT] == close(table[EVENT, times.searchsorted(EXIT[EVENT])])

    places, entry, exit, factors = arm.spells()
    assert np.bincount(places, exit - entry) == close(EXIT)
    for slot, time in list(enumerate(times))[1:]:
        at_risk, own = table[:, slot] > 0, EVENT & (time == EXIT)
        covering = np.bincount(places, factors * (entry < time) * (time <= exit))
        assert covering[at_risk] == close(table[at_risk, slot])
        assert arm.factors_at(time)[at_risk & ~own] == close(table[at_risk & ~own, slot])

    for at in (None, 4.0):
        _, low, high, share, chance = ranges[ranges[:, 0] <= (at or 99)].T
        on_visits = "visits" in rules or "adherence" in rules
        expected = [low.min(), high.max(), share.max(), chance.min(), on_visits]
        assert weight_range(ByArm(arm, None), at) == close(expected)


def test_the_influence_on_a_risk_and_a_rate_is_their_derivative(rules, monkeypatch):
    # A prior would make the fit depend on the whitening, which the influence takes as fixed.
    monkeypatch.setattr(dropout, "RIDGE", 0.0)
    outcome = outcome_of(rules)
    has_a_model = not rules.startswith("starting")
    for effect in [of_risks, of_timed_rates] if has_a_model else [of_risks]:
        found = effect(matching_with(WEIGHTS), outcome, 6.0).means
        influence = (found.outcome[:SIZE] - found.values.control) * WEIGHTS / WEIGHTS.sum()
        expected = along_direction(
            lambda w, effect=effect: effect(matching_with(w), outcome, 6.0).means.values.control
        )
        assert influence @ DIRECTION == close(expected, 1e-5)


@pytest.mark.parametrize(("factor", "share"), [(9.9, 0), (10.1, 10.1 * 0.5 / 20.5)])
def test_only_a_factor_above_ten_counts_towards_the_largest_share(factor, share):
    # One unit of weight 1/2 is followed beside twenty of weight 1.
    hazard = np.log([20 * factor / (20.5 - factor / 2), 1])
    starting = Crossover("weight", hazard=lambda _, rows: hazard[rows])
    matching = with_weights(np.arange(3) == 2, np.array([0.5, 1, 1]), np.array([1.0, 20, 1]))
    arms = followed_arms(matching, followed_up([1, 2, 2], [1, 0, 0], crossover=starting), None)
    found = weight_range(arms, None)
    assert [found.largest, found.largest_share] == close([factor, share])
    assert arm_by_exit(arms.control).weights == close(np.array([0.5, 20]) * 21 / 20.5)


def test_a_huge_hazard_does_not_overflow():
    starting = Crossover("weight", hazard=lambda _, rows: np.array([1e4, 0])[rows])
    outcome = followed_up([1, 2, 2], [1, 0, 0], crossover=starting)
    arms = followed_arms(with_weights(np.arange(3) == 2, np.ones(3)), outcome, None)
    assert arms.control.factors_at(1) == close([2, 0])


def test_without_events_nothing_is_reweighted():
    outcome = followed_up([1, 2, 2], [0, 0, 0], censoring=design_of(X[:3, :1]))
    arms = followed_arms(with_weights(np.arange(3) == 2, np.ones(3)), outcome, None)
    assert weight_range(arms, None) is None
    assert np.array(arms.control.spells()).tolist() == [[0, 1], [0, 0], [1, 2], [1, 1]]
    assert arms.control.through_weights(np.ones(2)).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("quantiles", "low", "high"),
    [((0, 1), 0, 9), ((0, 0.7), 0, 3), ((0.1, 0.71), 1, 4), ((0.11, 1), 2, 9)],
)
def test_a_cap_is_the_smallest_hazard_that_a_share_of_the_units_do_not_exceed(quantiles, low, high):
    hazard, events = np.array([4.0, 0.5, 2, 8, 1, 3]), np.array([0.2, 2.5, 7])
    expected = [hazard.clip(low, high), events.clip(low, high)]
    cap_hazards(hazard, events, np.array([3.0, 0, 2, 0, 1, 4]), quantiles)
    assert [hazard.tolist(), events.tolist()] == [values.tolist() for values in expected]


def slots_on_days(count):
    return RiskSets(times=np.arange(count + 1.0), slots=np.zeros(0, dtype=int))


def test_up_to_forty_pieces_lie_on_each_side_of_the_time():
    sets, has_events = slots_on_days(127), ~np.isin(np.arange(128), [0, 122])
    early = [(before, before + 3, before + 2, None) for before in range(0, 120, 3)]
    late = [(120, 121, 121, None), (121, 123, 123, None)]
    assert pieces_by_events(sets, has_events, 120.5)[:42] == early + late
    pieces = pieces_by_events(slots_on_days(80), np.arange(81) > 0, None)
    assert pieces == [(before, before + 2, before + 2, None) for before in range(0, 80, 2)]


def test_a_piece_starts_after_each_update_that_an_event_follows():
    found = pieces_by_updates(slots_on_days(9), [np.array([3 - 1e-10, 9]), np.array([7.2, 7.5])])
    assert found == [(0, 3, 2, -np.inf), (3, 7, 6, 3 - 1e-10), (7, 9, 9, 7.5)]


def test_up_to_sixty_times_of_leaving_are_all_updates():
    times, leavers = np.arange(1.0, 62), 1.0 + np.arange(61) % 4
    for found in (
        updates.updates_of(times[:60], leavers[:60], 2, None),
        updates.updates_of(times, leavers, 2, 62.5),
    ):
        assert found.slots[:61].tolist() == list(range(61))
        assert found.times[:61].tolist() == [-np.inf, *range(3, 63)]
        assert not found.ahead.any()
        assert [found.behind(time) for time in (3, 3.5, 9 + 1e-10)] == [[], [(1, 1)], [(6, 1)]]
    assert len(updates.updates_of(times, leavers, 2, None).slots) <= 61


def test_more_times_are_grouped_and_the_hazard_is_carried_forward_between_them():
    rng = np.random.default_rng(0)
    times, leavers = np.cumsum(rng.uniform(0.2, 3, 150)), rng.choice([1.0, 2, 9], 150)
    found, so_far = updates.updates_of(times, leavers, 0, None), np.cumsum(leavers)
    ends = sorted({np.argmax(60 * so_far >= k * so_far[-1]) for k in range(1, 61)})
    assert found.times[1:].tolist() == times[ends].tolist()
    for k, group in enumerate(np.diff(so_far[ends], prepend=0)[:-1]):
        span = slice(ends[k], ends[k + 1])
        since = np.average(so_far[span] - so_far[ends[k]], weights=np.diff(times)[span])
        ahead = min(since / group, 1)
        expected = {k + 1: 1 + ahead} | ({k: -ahead} if k and ahead else {})
        assert dict(found.behind(times[ends[k]] + 0.1)) == close(expected)
    assert found.ahead[[0, -1]].tolist() == [0, 0]


def test_an_arm_that_has_left_or_not_yet_entered_has_no_factors():
    # The controls are at risk only on day 2. The treated have events before and afterwards.
    outcome = followed_up(
        [2, 2.5, 1, 4],
        [1, 0, 1, 1],
        entry=np.array([1.5, 1.5, 0, 0]),
        crossover=Crossover("weight", hazard=lambda _, rows: np.log([3, 1.0])[rows]),
        cap=(0, 1),
    )
    found = of_risks(with_weights(np.arange(4) > 1, np.ones(4)), outcome, 2.5)
    assert found.followed.control.at_risk[1:] == close([0, 2, 0])
    assert found.means.values.control == close(3 / 4)
    assert weight_range(found.followed, None) == close([0.5, 1.5, 0, 1 / 3, False])
