"""The clocks of check_hazards(), Gray's test and a model's risks, worked out by loops."""

import numpy as np
import pytest
from scipy.stats import rankdata
from statsmodels.duration.survfunc import survdiff

from calmatch import CalmatchError
from calmatch._pipeline.models import censoring_by_arm, confounding, hazard_checks, logrank
from calmatch._pipeline.models.families import FAMILIES, FollowUp, cause_specific_sets
from tests.support.thresholds import Stub, said, timed, turns_at


def competing(seed=0, n=60, haste=3):
    """Return a model's rows, in which the treated are censored sooner."""
    rng = np.random.RandomState(seed)
    treated = rng.rand(n) < 0.4
    times = rng.exponential(1, (3, n)) / [np.ones(n), np.ones(n), 0.5 + haste * treated]
    cause = times.argmin(axis=0)
    outcome = timed(times.min(axis=0), cause == 0, competing=cause == 1)
    return Stub(treated=treated, data=Stub(outcome=outcome, weights=rng.uniform(0.5, 2, n)))


def weighted_z(treated, cases, at_risk):
    """`at_risk(i)` gives each row's weight when row i leaves."""
    shares = np.array([np.average(treated, weights=at_risk(i)) for i in range(len(cases))])
    return cases @ (treated - shares) / np.sqrt(cases**2 @ (shares * (1 - shares)))


def grays_z(model, groups):
    outcome, w = model.data.outcome, model.data.weights
    time, censored = outcome.time, ~outcome.any_event()

    def uncensored(t, group):
        own = groups == group
        return np.prod([1 - 1 / np.sum(time[own] >= u) for u in time[own & censored & (time < t)]])

    at_exit = np.array(list(map(uncensored, time, groups)))

    def at_risk(i):
        now = np.array([uncensored(time[i], group) for group in (0, 1)])[groups]
        return w * np.where(time >= time[i], 1, outcome.competing * now / at_exit)

    return weighted_z(model.treated, w * outcome.values, at_risk)


def test_the_shift_of_grays_test_when_each_arm_has_its_own_censoring(monkeypatch):
    model = competing()
    shift = abs(grays_z(model, model.treated * 1) - grays_z(model, model.treated * 0))
    found = censoring_by_arm._shift(model.data.outcome, model.treated, model.data.weights)
    assert found == pytest.approx(shift)
    monkeypatch.setattr(censoring_by_arm, "_CLEAR", 0)
    turns_at(
        censoring_by_arm, "LARGEST_BIAS", shift,
        lambda: f"about {shift:.1f} " in said(censoring_by_arm.check_censoring_by_arm, model),
    )  # fmt: skip


def test_censoring_differs_if_its_log_rank_test_says_so_at_one_percent():
    verdicts = set()
    for seed in range(12):
        model = competing(seed, haste=1)
        outcome, treated = model.data.outcome, model.treated
        z = weighted_z(
            treated, ~outcome.any_event() * 1.0, (outcome.time >= outcome.time[:, None]).__getitem__
        )
        verdicts.add(differs := censoring_by_arm._censoring_differs(outcome, treated))
        assert differs == (abs(z) > 2.58)
    assert len(verdicts) == 2
    assert not censoring_by_arm._censoring_differs(timed([1, 2], [1, 1]), np.array([True, False]))


TIME, EVENT = np.array([0.5, 2, 2, 2, 3, 5, 5, 7]), np.array([1, 1, 0, 1, 0, 1, 0, 1])


@pytest.mark.parametrize(
    ("transform", "wanted"),
    [
        ("km", 1 - np.array([1, 7 / 8, 7 / 8, 5 / 8, 5 / 8 * 2 / 3])),
        ("rank", rankdata(TIME)[EVENT == 1]),
        ("identity", TIME[EVENT == 1]),
        ("log", np.log(TIME[EVENT == 1])),
    ],
)
def test_each_clock_of_the_test_of_proportional_hazards(transform, wanted):
    model = Stub(data=Stub(outcome=timed(TIME, EVENT), strata=None), request=Stub(family=None))
    fit = Stub(at_maximum=Stub(follow_up=Stub(risk_sets=None)))
    np.testing.assert_allclose(hazard_checks._event_clock(model, fit, transform), wanted)


def test_an_event_at_time_0_has_no_logarithm():
    model = Stub(data=Stub(outcome=timed([0, 0, 1], [1, 0, 1])))
    with pytest.raises(CalmatchError, match=r"^1 events"):
        hazard_checks._event_clock(model, None, "log")


def test_a_competing_event_stays_for_its_own_piece_and_for_later_ones_with_an_event():
    # The censorings at 3 and 6 make three pieces, of which the second holds no event.
    time, kind = np.arange(1.0, 10), np.array(list("cexcxxcee"))
    time[4] = 6
    times = np.array([1, 2, 3.5, 5, 6.5, 8])
    found = hazard_checks._staying_on(time, kind == "e", kind == "c", times)
    assert found.tolist() == [0, 1, 0, 1, 2, 3]


def test_the_log_rank_variance_with_ties_is_mantels():
    treated, outcome = np.array([1.0, 0, 1, 1, 0, 0, 1, 0]), timed(TIME, EVENT)
    sets = cause_specific_sets(outcome, None)
    follow_up = FollowUp(risk_sets=sets, event=EVENT == 1, weights=np.ones(8))
    score = (1 - 4 / 8) + (1 - 2 * 3 / 7) + (0 - 1 / 3)
    variance = logrank._hypergeometric_variance(follow_up, treated)
    assert score**2 / variance == pytest.approx(survdiff(TIME, EVENT, treated)[0])


def test_the_higher_of_the_arms_risks():
    weights, treated = np.array([1.0, 2, 3, 4, 1, 9]), np.arange(6) > 3
    outcome = timed([1, 2, 3, 4, 1, 2], [0, 0, 1, 0, 1, 0], competing=np.arange(6) == 0)
    model = Stub(treated=treated, data=Stub(outcome=outcome, weights=weights))
    assert confounding._higher_risk(model) == pytest.approx(9 / 10 * 3 / 7)
    model.data.outcome = Stub(values=outcome.values)
    assert confounding._higher_risk(model) == pytest.approx(3 / 10)


@pytest.mark.parametrize(
    ("family", "link", "is_binary", "wanted"),
    [
        ("cox", "log", True, "hazard_ratio"),
        ("binomial", "cloglog", True, "hazard_ratio"),
        ("quasibinomial", "cloglog", False, None),
        ("binomial", "logit", True, "odds_ratio"),
        ("quasibinomial", "logit", False, None),
        ("binomial", "probit", True, None),
        ("gaussian", "log", True, "risk_ratio"),
        ("gaussian", "log", False, None),
        ("poisson", "log", False, "risk_ratio"),
    ],
)
def test_which_ratio_a_models_e_value_takes_its_coefficient_for(family, link, is_binary, wanted):
    model = Stub(family=FAMILIES[family], data=Stub(outcome=Stub(is_binary=lambda: is_binary)))
    assert confounding._kind_of_ratio(Stub(model=model, link=link)) == wanted
