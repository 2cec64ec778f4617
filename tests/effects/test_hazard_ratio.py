"""Marginal and conditional ratios, against a dense Cox model and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from calmatch._effects.conditional import conditional_odds_ratio, stratified_hazard_ratio
from calmatch._effects.hazard_ratio import of_hazards
from calmatch._inputs.outcome import Outcome
from tests.effects.hand_made import close, followed_up, refused, with_weights
from tests.effects.test_incidence import COPIES, ENTRY, MATCHING, STATUS, TIME, TREATED, UNIT
from tests.support.influence import Cox


@pytest.mark.parametrize("entry", [None, ENTRY])
def test_the_ratio_its_influence_and_its_tallies_are_those_of_the_repeated_rows(entry):
    rows = pd.DataFrame(
        {"entry": 0 if entry is None else entry, "exit": TIME, "status": STATUS, "weights": UNIT}
    )
    rows = rows.loc[rows.index.repeat((COPIES * (UNIT > 0)).astype(int))]
    d, w = TREATED[rows.index], rows.weights.to_numpy()
    cox = Cox(rows, 1.0 * d[:, None])
    (beta,), influence = cox.fit()
    found = of_hazards(MATCHING, followed_up(TIME, STATUS, entry=entry), None)
    assert found.means.values == close([0, beta])
    scale = np.where(d, w @ d, -w @ ~d)
    assert found.means.outcome[rows.index] == close(beta * d + scale * influence[:, 0] / w)

    baseline = (w @ cox.shares) / ((w * np.exp(beta * d)) @ cox.risk)
    followed = (rows.entry.to_numpy()[:, None] < cox.times) & (TIME[rows.index, None] >= cox.times)
    for own, tally in zip([~d, d], found.tallies, strict=True):
        events, exposure = (w * own) @ (rows.status == 1), (w * own) @ cox.risk @ baseline
        quantum = np.average(w, weights=w * own * (followed @ baseline))
        expected = [events / exposure, exposure / quantum, events / quantum]
        assert [tally.value, tally.size, tally.events] == close(expected)
        assert tally.is_rate


def test_a_unit_without_weight_has_the_derivative_of_its_own_event():
    treated, outcome = np.arange(7) % 2 == 0, followed_up([1, 2, 3, 4, 5, 6, 7], [1] * 5 + [0, 0])

    def fit(weight):
        return of_hazards(with_weights(treated, np.r_[1, 1, weight, 1, 1, 1, 1]), outcome, None)

    beta = fit(0).means.values.treated
    derivative = (fit(1e-7).means.values.treated - beta) / 1e-7
    assert fit(0).means.outcome[2] == close(beta + 3 * derivative, 1e-5)


@pytest.mark.parametrize("k", [0, 1])
def test_an_arm_without_events_is_tallied_against_the_others_hazard(k):
    # The last event comes when the other arm has left, and so says nothing.
    outcome = followed_up([1, 2, 9, 1.5, 3, 3], [1, 1, 1, 0, 0, 0])
    found = of_hazards(with_weights((np.arange(6) < 3) == k, np.ones(6)), outcome, None)
    with_events, without = found.tallies[k], found.tallies[1 - k]
    assert [with_events.value, with_events.size, with_events.events] == close([1, 2, 2])
    assert [without.value, without.size, without.events] == close([0, 3 / 3 + 2 / 2, 0])


def test_no_event_while_both_arms_are_followed_is_refused():
    with refused(
        "death has no event while both matched arms are at risk, so there is no hazard ratio. "
        "Check the status, or ask for a risk difference with at=."
    ):
        of_hazards(with_weights(np.arange(2) < 1, np.ones(2)), followed_up([1, 2], [0, 1]), None)


def drift_and_z(treated):
    """Regress Schoenfeld's residuals on the share of events, for rows in order of their events."""
    n1, n0 = (np.cumsum(arm[::-1])[::-1] for arm in (treated, ~treated))
    shared = (n1 > 0) & (n0 > 0)
    ratio = brentq(lambda r: shared @ (treated - r * n1 / (n0 + r * n1)), 0.1, 10, xtol=1e-13)
    p = ratio * n1 / (n0 + ratio * n1)
    clock = np.cumsum(shared) / shared.sum()
    clock = shared * (clock - np.average(clock, weights=p * (1 - p)))
    each = clock / (n0 + ratio * n1)
    expected = np.where(treated, ratio * np.cumsum((1 - p) * each), np.cumsum(-p * each))
    score, residuals = clock @ (treated - p), clock * (treated - p) - expected
    return score / (clock**2 @ (p * (1 - p))), score / np.sqrt(residuals @ residuals)


@pytest.mark.parametrize(
    ("shape", "size", "is_large", "is_clear"),
    [
        (1.11, 1600, True, True),
        (0.8, 300, True, True),
        (1.09, 3000, False, True),
        (1.25, 200, True, False),
    ],
)
def test_a_large_and_clear_drift_is_warned_of(shape, size, is_large, is_clear):
    quantiles = -np.log((np.arange(size) + 0.5) / size)
    time, treated = np.r_[quantiles, 0.8 * quantiles ** (1 / shape)], np.arange(2 * size) >= size
    drift, z = drift_and_z(treated[np.argsort(time)])
    assert (abs(drift) > 0.4, abs(z) > 2.8) == (is_large, is_clear)
    outcome = followed_up(time.argsort().argsort() + 1, np.ones(2 * size))
    found = of_hazards(with_weights(treated, np.full(2 * size, 0.3)), outcome, None)
    assert found.cautions == (is_large and is_clear) * [
        f"The hazards are not proportional: the ratio {'rises' if shape > 1 else 'falls'} over "
        f"time (z = {abs(z):.1f}), so its value depends on the length of follow-up. Look at the "
        'curves, and report a risk difference with at= or effect="rmst_difference".'
    ]


def pairs_of(treated_only, control_only):
    """List discordant pairs, one with both events, one with none, and two unmatched rows."""
    events = [[1, 0]] * treated_only + [[0, 1]] * control_only + [[1, 1], [0, 0], [1, 0]]
    sets = np.r_[1 : len(events), 0].repeat(2)
    return sets, np.arange(len(sets)) % 2 == 0, Outcome(name="y", values=np.ravel(events) * 1.0)


@pytest.mark.parametrize("focal", [0, 1])
def test_pairs_give_mcnemars_odds_ratio(focal):
    found = conditional_odds_ratio(*pairs_of(4, 1), focal)
    expected = [np.log(4), np.sqrt(1 / 4 + 1), 5]
    assert [found.log_ratio, found.std_error, found.informative] == close(expected)
    for counts, arm in [((3, 0), "control"), ((0, 3), "treated")]:
        with refused(
            f"In no matched set does a {arm} unit fare worse than the other arm, so the "
            "conditional ratio is 0 or infinite. Leave conditional out, for a one-sided interval."
        ):
            conditional_odds_ratio(*pairs_of(*counts), focal)


def test_a_stratified_ratio_is_coxs_within_the_sets():
    sets = np.arange(20) % 4
    rows = pd.DataFrame({"entry": ENTRY, "exit": TIME, "status": STATUS, "weights": 1.0})[sets > 0]
    cox = Cox(rows, 1.0 * TREATED[sets > 0, None], sets[sets > 0])
    beta, _ = cox.fit()
    found = stratified_hazard_ratio(sets, TREATED, followed_up(TIME, STATUS, entry=ENTRY), 1)
    shared = np.all([(own[sets > 0] @ cox.risk) > 0 for own in (TREATED, ~TREATED)], axis=0)
    expected = [*beta, cox.parts(beta)[1][0, 0] ** -0.5, shared.sum()]
    assert [found.log_ratio, found.std_error, found.informative] == close(expected)
