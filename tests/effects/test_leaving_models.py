"""The models for dropping out and for deviating, against a table of people by days."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

from calmatch._effects import dropout, updates
from calmatch._effects.cells import ArmRows, leaving_times
from calmatch._effects.dropout import CensoringData, HazardDerivative, Period
from calmatch._effects.leaving import ExitDerivative, LeavingModel
from calmatch._inputs.leaving_plan import Departures, Visits
from tests.effects.hand_made import close, design_of

SIZE, ALL = 40, slice(0, None)
RNG = np.random.default_rng(6)
TIME = np.sort(RNG.integers(1, 9, SIZE)) * 1.0
LEFT = (RNG.random(SIZE) < 0.6) & (TIME < 8)
ENTRY = np.where((np.arange(SIZE) % 4 == 1) & (TIME > 3), 2.0 + (TIME > 5), 0)
WEIGHTS = RNG.uniform(0.4, 1.6, SIZE) * ~np.isin(np.arange(SIZE), [20, 33])
DIRECTION, SENSITIVITY = RNG.normal(size=(2, SIZE))
# The visits are on days 0, 2.5 and 5. A row without weight lies far outside the others' range.
ATTENDED = TIME[:, None] >= [0, 2.5, 5]
X = RNG.normal(size=(SIZE, 3)) + 0.6 * LEFT[:, None]
X[33] = 30
VISITS = Visits(
    design=design_of(X.reshape(-1, 1)),
    start=np.tile([-np.inf, 2.5, 5], SIZE),
    records=None,
    begin=3 * np.arange(SIZE),
    end=3 * np.arange(SIZE) + ATTENDED.sum(axis=1),
)
DAYS = np.arange(1.0, 8)
VISIT_OF_DAY = np.array([0, 0, 1, 1, 2, 2, 2])


def along_direction(function):
    """Differentiate in the weights, each of which moves by its own share."""
    up, down = (function(WEIGHTS * (1 + step * DIRECTION)) for step in (1e-4, -1e-4))
    return (up - down) / 2e-4


def censoring_data(entry, weights=WEIGHTS):
    return CensoringData(
        time=TIME, entry=entry, lost=LEFT, weights=weights, copies=None, matrix=X[:, :1]
    )


def cox_table(entry, start, stop):
    """Return each row's risk, the days' hazards, and the rows' exposure, under a ridge of 1."""
    x, entered = X[:, 0], (0 * TIME if entry is None else entry)[:, None] < DAYS
    lost = LEFT[:, None] & (TIME[:, None] == DAYS) & (start <= DAYS) & (stop > DAYS)
    lost &= WEIGHTS[:, None] > 0
    at_risk = entered & (TIME[:, None] > DAYS) | lost

    def sums(beta):
        score, hazard, exposure = WEIGHTS * x @ lost.sum(axis=1) - beta, np.zeros(7), 0.0 * lost
        for day, tied in enumerate(lost.sum(axis=0)):
            for k in range(tied):
                present = at_risk[:, day] - k / tied * lost[:, day]
                risk, each = WEIGHTS * np.exp(beta * x) * present, WEIGHTS @ lost[:, day] / tied
                score -= each * (risk @ x) / risk.sum()
                hazard[day] += each / risk.sum()
                exposure[:, day] += present * each / risk.sum()
        return score, hazard, exposure

    beta = fsolve(lambda b: sums(b[0])[0], 0.0)[0]
    risk = np.exp(beta * x)
    return np.minimum(risk, risk[(WEIGHTS > 0) & (start <= TIME)].max()), *sums(beta)[1:]


@pytest.mark.parametrize("entry", [None, ENTRY])
def test_a_period_of_drop_out_is_a_cox_model_with_a_ridge(entry):
    period = Period(censoring_data(entry), 2, 7, ("a",))
    risk, hazard, exposure = cox_table(entry, 2, 7)
    entered = (0 * TIME if entry is None else entry)[:, None] < DAYS
    for time in (1, 2.5, 4, 9):
        assert period.hazard(time, ALL) == close(risk * (entered @ (hazard * (time > DAYS))), 1e-6)

    expected, used = dropout.expected_in_periods([period], [3, 5.5]), WEIGHTS > 0
    by_span = [used * risk * days.sum(axis=1) for days in np.split(exposure, [3, 5], axis=1)]
    assert expected.by_span == close(by_span, 1e-6)
    assert expected.left.tolist() == (used & LEFT & (TIME >= 2) & (TIME < 7)).tolist()
    assert expected.stayed.tolist() == (used & (TIME > 2)).tolist()

    asked = [(1.0, ALL), (2.5, slice(4, None)), (6.0, slice(22, None))]
    derivatives = [HazardDerivative(t, rows, (used * SENSITIVITY)[rows]) for t, rows in asked]

    def effect(weights):
        refit = Period(censoring_data(entry, weights), 2, 7, ("a",))
        return sum(values @ refit.hazard(t, rows) for t, rows, values in derivatives)

    assert period.influence(derivatives) @ DIRECTION == close(along_direction(effect), 1e-5)


@pytest.mark.parametrize(
    ("lost", "width", "starts"),
    [
        (3, 1, [0]),
        (79, 1, [0]),
        (80, 1, [0, 39]),
        (80, 0, [0, 39]),
        (159, 2, [0]),
        (239, 2, [0, 119]),
        (240, 2, [0, 79, 159]),
        (400, 1, [0, 133, 266]),
    ],
)
def test_each_of_up_to_three_periods_needs_forty_lost_for_a_coefficient(lost, width, starts):
    times = np.r_[0:lost, 500, 501, 600.0]
    found = dropout.period_starts(times, np.ones(lost + 3), [450, 500, 600], width)
    assert found == [*starts, 500]


def test_the_periods_count_the_copies_of_those_with_weight():
    copies = np.where(WEIGHTS > 0, 5.0, 1000)
    data = replace(censoring_data(None), copies=copies, lost=LEFT | (WEIGHTS == 0))
    lost = TIME[LEFT & (WEIGHTS > 0) & (TIME < 7)]
    assert 80 <= 5 * len(lost) < 120
    middle = lost[(len(lost) - 1) // 2]
    first, second = dropout.dropout_periods(data, [7], ("a",))
    assert set(first._times) == set(lost[lost < middle])
    assert set(second._times) == set(lost[lost >= middle])


def arm_rows(entry=None, weights=WEIGHTS, copies=None):
    rows = np.arange(len(weights))
    return ArmRows(places=rows, rows=rows, entry=entry, weights=weights, copies=copies)


STAYED = ~LEFT & (np.arange(SIZE) % 2 == 0)
DEPARTURES = Departures(time=TIME, left=LEFT, stayed=STAYED)


def cloglog_table(entry, periods, ridge=0.0, left=LEFT):
    """Return each row's hazard on each day, and whether it stayed or left then."""
    entered = (0 * TIME if entry is None else entry)[:, None] < DAYS
    on_the_day, x = TIME[:, None] == DAYS, X[:, VISIT_OF_DAY]
    stays = entered & ((TIME[:, None] > DAYS) | on_the_day & STAYED[:, None])
    leaves, hazards = on_the_day & left[:, None], np.zeros((SIZE, 7))
    for days in periods:
        z, stayed, gone = x[:, days], stays[:, days], leaves[:, days]
        # The ridge is on the scale of the visits' SD.
        visits = np.array([(stayed | gone)[:, VISIT_OF_DAY[days] == v].any(1) for v in range(3)]).T
        variance = np.cov(X[visits], aweights=(WEIGHTS[:, None] * visits)[visits], ddof=0)

        def score(theta, z=z, stayed=stayed, gone=gone, variance=variance):
            m = np.exp(theta[0] * z.clip(max=5) + theta[1:])
            terms = WEIGHTS[:, None] * (gone * m * np.exp(-m) / -np.expm1(-m) - stayed * m)
            return [np.sum(terms * z) - ridge * variance * theta[0], *terms.sum(axis=0)]

        theta = fsolve(score, np.r_[0, np.full(len(days), -2.0)], xtol=1e-11)
        highest = (theta[0] * z)[stayed & (WEIGHTS[:, None] > 0)].max()
        ceiling = np.where(WEIGHTS[:, None] > 0, np.inf, highest)
        hazards[:, days] = np.exp(np.minimum(theta[0] * z, ceiling) + theta[1:])
    return hazards * entered, stays, leaves


@pytest.mark.parametrize(
    ("entry", "options", "periods"),
    [
        (None, {}, [range(7)]),
        (ENTRY, {"lag": 1.5, "at": 5.0}, [range(7)]),
        (ENTRY, {"period_ends": [4, 7]}, [range(3), range(3, 6)]),
    ],
)
def test_leaving_on_visits_is_a_complementary_log_log_model(entry, options, periods):
    model, lag = LeavingModel(arm_rows(entry), DEPARTURES, VISITS, **options), options.get("lag", 0)
    hazards, stays, leaves = cloglog_table(entry, periods)
    days = DAYS[: periods[-1][-1] + 1]
    assert model.is_exact
    for time in (1, 2.5, 4, 5.5, 8):
        still = time <= TIME + lag
        assert model.hazard(time, ALL)[still] == close((hazards @ (time > DAYS + lag))[still], 1e-6)
        assert model.last_change(np.array([time])) == max([-np.inf, *days[days + lag < time] + lag])
    exact = model.exact_hazard(np.arange(SIZE), TIME + lag)
    assert exact == close((hazards * (TIME[:, None] > DAYS)).sum(axis=1), 1e-6)

    stays[:, len(days) :] = leaves[:, len(days) :] = False
    m = np.where(leaves, hazards, 1)
    by_day, in_visit = stays * hazards + leaves * (1 - m / np.expm1(m)), np.eye(3)[VISIT_OF_DAY]
    spans = [DAYS <= 3, (DAYS > 3) & (DAYS <= 5), DAYS > 5]
    expected = model.expected([3, 5.5])
    assert expected.by_span == close(
        [((by_day * span) @ in_visit)[ATTENDED] for span in spans], 1e-6
    )
    assert expected.left.tolist() == (leaves @ in_visit > 0)[ATTENDED].tolist()
    assert expected.stayed.tolist() == (stays @ in_visit > 0)[ATTENDED].tolist()
    assert model.certain_leavers() == (0, leaves[WEIGHTS > 0].sum())


@pytest.mark.parametrize(("leavers", "ridge"), [(4, 1.0), (5, 0.0)])
def test_fewer_than_five_leavers_for_a_coefficient_get_a_ridge(leavers, ridge):
    left = np.isin(np.arange(SIZE), np.flatnonzero(LEFT & (WEIGHTS > 0))[:leavers])
    model = LeavingModel(arm_rows(), replace(DEPARTURES, left=left), VISITS)
    hazards, _, _ = cloglog_table(None, [np.unique(TIME[left]).astype(int) - 1], ridge, left)
    assert model.hazard(8, ALL)[TIME == 8] == close(hazards.sum(axis=1)[TIME == 8], 1e-6)


@pytest.mark.parametrize(("hazard", "count"), [(6.9, 0), (7.1, 1)])
def test_a_leaver_is_certain_whose_chance_of_staying_is_under_one_in_a_thousand(hazard, count):
    visits = replace(VISITS, design=design_of(np.zeros((3 * SIZE, 1))))
    departures = Departures(
        time=np.array([1.0, 2]), left=np.arange(2) < 1, stayed=np.zeros(2, bool)
    )
    model = LeavingModel(arm_rows(weights=np.array([np.expm1(hazard), 1])), departures, visits)
    assert model.certain_leavers() == (count, 1)


@pytest.mark.parametrize("most_updates", [3, 60])
@pytest.mark.parametrize("options", [{"lag": 0.5}, {"period_ends": [4, 8]}], ids=str)
def test_a_rows_influence_is_the_derivative_of_the_hazards(options, most_updates, monkeypatch):
    monkeypatch.setattr(updates, "_MOST_UPDATES", most_updates)
    values = SENSITIVITY * (WEIGHTS > 0)
    asked = [(t, slice(TIME.searchsorted(t), None)) for t in (1, 3, 4, 6, 8)]
    derivatives = [HazardDerivative(t, rows, values[rows]) for t, rows in asked]
    at_exit = ExitDerivative(np.arange(0, SIZE, 2), TIME[::2], values[::2] ** 2)

    def fit(weights):
        return LeavingModel(arm_rows(ENTRY, weights), DEPARTURES, VISITS, **options)

    def effect(weights):
        model = fit(weights)
        exact = at_exit.values @ model.exact_hazard(*at_exit[:2])
        return exact + sum(v @ model.hazard(t, rows) for t, rows, v in derivatives)

    assert fit(WEIGHTS).is_exact == (most_updates == 60)
    found = fit(WEIGHTS).influence(derivatives, at_exit) @ DIRECTION
    assert found == close(along_direction(effect), 1e-5)


@pytest.mark.parametrize(
    ("time", "stayed", "entry", "expected"),
    [
        ([1, 2, 2], False, None, [1]),
        ([1, 2, 2], True, None, [1, 2]),
        ([1, 2, 2 - 1e-10], True, None, [1, 2]),
        ([1, 2, 2 - 1e-8], True, None, [1]),
        ([0, 0, 0], True, None, [0]),
        ([1, 2, 3], False, [0, 1, 1], [2]),
        ([1, 2, 3], False, [1, 1, 1], [1, 2]),
    ],
)
def test_a_time_of_leaving_needs_somebody_who_stays(time, stayed, entry, expected):
    left = np.array([True, True, False])
    departures = Departures(time=np.array(time, dtype=float), left=left, stayed=~left & stayed)
    arm = arm_rows(entry and np.array(entry), np.full(3, 0.5))
    assert leaving_times(departures, arm, np.inf).tolist() == expected
