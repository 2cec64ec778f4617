"""Intervals for few events, against the roots of the equations that define them."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from calmatch._base.by_arm import ByArm
from calmatch._effects.linearised import Tally
from calmatch._variance import few_events
from calmatch._variance.few_events import ArmScoreInterval, ScoreInterval
from calmatch._variance.intervals import Interval, PoissonInterval, z_statistic
from tests.effects.hand_made import close


def tally(value, size, is_rate=False, events=3.0):
    return Tally(value=value, size=size, is_rate=is_rate, events=events)


def score_limits(arm, z):
    """Solve |m - value| = z SD(m), after half an event's move towards the nearer edge."""

    def sd(m):
        return math.sqrt(m * (1 if arm.is_rate else 1 - m) / arm.size)

    half, top = min(z, 1) / 2 / arm.size, 1e3 if arm.is_rate else 1
    is_high = not arm.is_rate and arm.value > 0.5
    below, above = (arm.value, arm.value + half) if is_high else (arm.value - half, arm.value)
    low, high = 0, top
    if below > 0:
        low = brentq(lambda m: below - m - z * sd(m), 0, below - 1e-13, xtol=1e-15)
    if above < top:
        high = brentq(lambda m: m - above - z * sd(m), above + 1e-13, top, xtol=1e-15)
    return low, high


def recovered(arms, z, ratio, scale=float):
    """Return the limits of m1 - ratio * m0."""
    (m0, l0, u0), (m1, l1, u1) = (map(scale, (a.value, *score_limits(a, z))) for a in arms)
    centre = m1 - ratio * m0
    return (
        centre - math.hypot(m1 - l1, ratio * (u0 - m0)),
        centre + math.hypot(u1 - m1, ratio * (m0 - l0)),
    )


def interval_of(arms, comparison, linear, **more):
    more = {"stretch": 1.2, "is_ratio": comparison != "difference"} | more
    return ScoreInterval(linear=linear, std_error=1.0, arms=arms, comparison=comparison, **more)


@pytest.mark.parametrize("level", [0.3, 0.95])
@pytest.mark.parametrize(
    "arm",
    [tally(value, 13.0) for value in (0, 0.02, 0.2, 0.4, 0.5, 0.55, 0.9, 0.99, 1)]
    + [tally(value, 7.0, True) for value in (0, 0.03, 0.4, 2.5)],
    ids=lambda arm: f"{arm.value} of {arm.size}",
)
def test_one_arms_limits_solve_the_score_equation(arm, level):
    low, high = score_limits(arm, 1.1 * stats.t.ppf((1 + level) / 2, 20))
    common = {"linear": 0.0, "std_error": 1.0, "arm": arm, "stretch": 1.1, "df": 20}
    assert ArmScoreInterval(**common).limits(level) == close([low, high], 1e-7)
    lost = ArmScoreInterval(**common, multiplier=-5.0)
    assert lost.limits(level) == close([5 - 5 * high, 5 - 5 * low], 1e-7)


PAIRS = [
    ByArm(tally(0.1, 40.0), tally(0.3, 17.0)),
    ByArm(tally(0.8, 23.0), tally(0.35, 31.0)),
    ByArm(tally(1.4, 6.0, True), tally(0.2, 19.0, True)),
]


@pytest.mark.parametrize("arms", PAIRS)
@pytest.mark.parametrize("multiplier", [1.0, -4.0])
def test_a_difference_has_newcombes_limits(arms, multiplier):
    linear = multiplier * (arms.treated.value - arms.control.value)
    scaled = {} if multiplier == 1 else {"multiplier": multiplier}
    found, z = interval_of(arms, "difference", linear, **scaled), stats.norm.ppf(0.975)
    low, high = sorted(multiplier * np.array(recovered(arms, 1.2 * z, 1)))
    assert found.limits(0.95) == close([low, high])
    assert found.implied_error == close((high - low) / (2 * z))
    meets = brentq(lambda z: np.prod(recovered(arms, 1.2 * z, 1)), 0.1, 9)
    assert found.statistic == close(math.copysign(meets, linear))


@pytest.mark.parametrize(
    ("arms", "comparison"),
    [*((a, "ratio") for a in PAIRS), *((a, "odds ratio") for a in PAIRS[:2])],
)
def test_a_ratio_has_donner_and_zous_limits(arms, comparison):
    scale = float if comparison == "ratio" else lambda p: p / (1 - p)
    ratio, z = scale(arms.treated.value) / scale(arms.control.value), stats.norm.ppf(0.975)
    low = brentq(lambda r: recovered(arms, 1.2 * z, r, scale)[0], 0, ratio)
    high = brentq(lambda r: recovered(arms, 1.2 * z, r, scale)[1], ratio, 1e3)
    found = interval_of(arms, comparison, math.log(ratio))
    assert few_events.ratio_of(arms, comparison) == close(ratio)
    assert found.limits(0.95) == close([low, high])
    assert found.implied_error == close(math.log(high / low) / (2 * z))
    meets = brentq(lambda z: np.prod(recovered(arms, 1.2 * z, 1, scale)), 0.1, 9)
    assert found.statistic == close(math.copysign(meets, math.log(ratio)))

    counts = np.array([[a.value * a.size, (1 - a.value) * a.size, a.size] for a in arms])
    events, others, sizes = (1 / counts).sum(axis=0)
    woolf_or_katz = events + others if comparison == "odds ratio" else events - sizes
    assert few_events.linear_variance(found) == close(events if arms[0].is_rate else woolf_or_katz)


def test_a_ratio_with_an_arm_at_an_edge_is_open_on_one_side():
    none, some, every, z = tally(0, 20.0), tally(0.3, 15.0), tally(1, 9.0), stats.norm.ppf(0.95)
    high = brentq(lambda r: recovered((some, none), 1.2 * z, r)[1], 0, 99)
    no_treated_event = interval_of(ByArm(some, none), "ratio", -math.inf)
    assert no_treated_event.limits(0.9) == close([0, high])
    assert few_events.linear_variance(no_treated_event) == math.inf
    assert interval_of(ByArm(none, some), "ratio", math.inf).limits(0.9) == close(
        [1 / high, np.inf]
    )
    assert few_events.ratio_of(ByArm(none, some), "ratio") == math.inf
    top, bottom = score_limits(every, 1.2 * z)[0], score_limits(some, 1.2 * z)[1]
    low = top / (1 - top) / (bottom / (1 - bottom))
    found = interval_of(ByArm(some, every), "odds ratio", math.inf)
    assert found.limits(0.9) == close([low, math.inf])


def test_an_overwhelming_difference_has_a_p_value_of_zero():
    found = interval_of(ByArm(tally(0.01, 1e6), tally(0.9, 1e6)), "difference", 0.89)
    assert found.p_value == 0


@pytest.mark.parametrize(
    ("error", "plain", "factor"),
    [(0.3, 0.2, 1.5), (0.1, 0.4, 0.75), (0.5, 0, 1), (math.nan, 0.2, 1), (math.inf, 0.2, 1)],
)
def test_a_smaller_error_than_the_binomial_is_trusted_in_part(error, plain, factor):
    assert few_events.stretch(error, plain, 5) == close(factor)


def test_imputations_that_disagree_shrink_an_arms_size():
    tallies = [tally(0.1, 30.0, events=3), tally(0.2, 40.0, events=8), tally(0.6, 50.0, events=10)]
    pooled = few_events.pooled_tally(tallies)
    size = 0.3 * 0.7 / (0.3 * 0.7 / 40 + 4 / 3 * 0.07)
    assert [pooled.value, pooled.size, pooled.events] == close([0.3, size, 7 * size / 40])
    assert few_events.pooled_tally([tally(0.0, 8.0)] * 2) == tally(0.0, 8.0)


@pytest.mark.parametrize(("comparison", "linear"), [("difference", 0.4), ("ratio", math.log(0.95))])
def test_pooled_intervals_average_the_arms_and_the_stretch(comparison, linear):
    arms = [PAIRS[0], PAIRS[1], ByArm(tally(0.1, 20.0), tally(0.3, 20.0))]
    intervals = [
        Interval(linear=0.9, std_error=1.0),
        interval_of(arms[1], comparison, 0.1, stretch=1.0),
        interval_of(arms[2], comparison, 0.2, stretch=1.5),
    ]
    pooled = few_events.pooled_interval(intervals, arms)
    assert [pooled.linear, pooled.stretch] == close([linear, 1.25])


@pytest.mark.parametrize(("df", "law"), [(math.inf, stats.norm()), (7, stats.t(7))])
def test_the_usual_interval_is_normal_or_t(df, law):
    limits = -0.4 + 0.3 * np.array(law.interval(0.9))
    found = Interval(linear=-0.4, std_error=0.3, df=df)
    assert found.limits(0.9) == close(limits)
    assert found.p_value == close(2 * law.cdf(-4 / 3))
    ratio = Interval(linear=-0.4, std_error=0.3, df=df, is_ratio=True)
    assert [ratio.estimate, *ratio.limits(0.9)] == close(np.exp([-0.4, *limits]))
    cut = Interval(linear=-0.4, std_error=0.3, df=df, bounds=(-0.5, 0))
    assert cut.limits(0.9) == (-0.5, 0)


def test_an_error_of_zero_or_a_huge_ratio_does_not_overflow():
    assert z_statistic(-2.0, 0.0) == -math.inf
    assert Interval(linear=710.0, std_error=1.0, is_ratio=True).estimate == math.inf
    assert Interval(linear=709.0, std_error=1.0, is_ratio=True).estimate == math.exp(709)


@pytest.mark.parametrize("events", [0, 1, 6])
def test_a_rate_has_garwoods_limits(events):
    found = PoissonInterval(linear=0.0, std_error=1.0, events=events, person_time=40.0)
    low = stats.chi2.ppf(0.05, 2 * events) if events else 0
    assert found.limits(0.9) == close([low / 80, stats.chi2.ppf(0.95, 2 * events + 2) / 80])
