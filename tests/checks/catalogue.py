"""Every design and outcome. A new one joins all the checks of this folder by one row here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pytest

import calmatch
from tests.support import by_hand
from tests.support.data import with_follow_up

FORMULA = "d ~ x1 + x2 + g"
MIRROR = {"ATT": "ATC", "ATC": "ATT", "ATE": "ATE", "ATO": "ATO", "ATM": "ATM", "crude": "crude"}


@cache
def _study():
    data = with_follow_up(360, seed=3)
    share = np.random.default_rng(4).uniform(0.02, 0.5, (2, len(data)))
    return data.assign(
        origin=0,
        entered=(data.time * share[0]).round(6) * (data.index % 2),
        start=(data.time * share[1]).round(6).where(data.d == 1),
        g=np.array(["a", "b", "c"])[data.site % 3],
        w=data.share * (data.index % 25 > 0),
        count=data["count"] * (data.index % 25 > 0),
    )


def study():
    return _study().copy()


@dataclass(frozen=True)
class Design:
    """`door` takes the data and an estimand, and gives a sample."""

    door: Callable
    estimand: str = "ATT"
    # The column of weights whose scale means nothing.
    scale_free: str | None = None
    # Whether its weights repeat rows.
    repeats: bool = False
    # Whether it takes turns in the order of the rows, as R does.
    follows_rows: bool = False
    # Whether the standard error regresses the outcome on the score, in unmatched rows too.
    smooths: bool = True
    has_sets: bool = True
    # What is done to the rows that carry weight.
    verb: str = "matched"

    def __call__(self, data, estimand=None):
        return self.door(data, estimand or self.estimand)


def _radius(**options):
    return lambda data, estimand: calmatch.radius_match(FORMULA, data, estimand=estimand, **options)


def _matchit(**options):
    return lambda data, estimand: calmatch.matchit(FORMULA, data, estimand=estimand, **options)


def _weight(**options):
    return lambda data, estimand: calmatch.weight(FORMULA, data, estimand, **options)


def _crude(**options):
    return lambda data, estimand: calmatch.radius_match(FORMULA, data, **options).crude


def _match(weights=None, **options):
    def door(data, estimand):
        given = {"weights": data[weights]} if weights else {}
        result = calmatch.Match(
            None, data.d, data[["x1", "x2"]], estimand=estimand, **given, **options
        )
        return result.matched_sample

    return door


_unmatched = partial(Design, smooths=False, has_sets=False, verb="weighted")
SURVEY = calmatch.Survey("w", "ward", "region")
DESIGNS = {
    "radius": Design(_radius()),
    "radius, ATE, exact": Design(_radius(exact="g"), "ATE"),
    "radius, auto, trimmed": Design(_radius(caliper="auto", common_support=True), "ATC"),
    "radius, frequencies": Design(_radius(weights="count"), repeats=True),
    "radius, clusters": Design(_radius(cluster="ward")),
    "radius, survey": Design(_radius(survey=SURVEY), scale_free="w"),
    "1:1": Design(_matchit(caliper=0.2), smooths=False),
    "1:3": Design(_matchit(ratio=3, caliper=0.3), smooths=False),
    "1:2, replaced": Design(_matchit(ratio=2, replace=True)),
    "1:1, s_weights": Design(_matchit(s_weights="w"), scale_free="w", smooths=False),
    "1:1, survey": Design(_matchit(survey=SURVEY, caliper=0.2), scale_free="w"),
    "optimal": Design(_matchit(method="optimal", distance="mahalanobis"), smooths=False),
    "Mahalanobis": Design(_matchit(distance="mahalanobis"), follows_rows=True, smooths=False),
    "Match": Design(_match(M=2), smooths=False),
    "Match, fractional": Design(_match("share"), "ATE", smooths=False),
    "subclass": Design(_matchit(method="subclass", subclass=4), "ATE", has_sets=False),
    "exact": Design(
        lambda data, e: calmatch.matchit("d ~ k1 + g", data, "exact", estimand=e),
        has_sets=False,
        smooths=False,
    ),
    "weights": _unmatched(_weight()),
    "weights, ATE, frequencies": _unmatched(
        _weight(weights="count", trim=0.2), "ATE", repeats=True
    ),
    "overlap weights, survey": _unmatched(_weight(survey=SURVEY), "ATO", scale_free="w"),
    "matching weights": _unmatched(_weight(), "ATM"),
    "weights, stabilised, capped": _unmatched(_weight(stabilise=True, cap=(0.05, 0.95)), "ATE"),
    "weights, refitted": _unmatched(_weight(trim_quantiles=0.05, refit=True)),
    "entropy, frequencies": _unmatched(_weight(method="entropy", weights="count"), repeats=True),
    "entropy, ATE, survey": _unmatched(
        _weight(method="entropy", survey=SURVEY), "ATE", scale_free="w"
    ),
    "given weights": _unmatched(_weight(given="share"), "ATE"),
    "fine strata": _unmatched(_weight(strata=12), smooths=True),
    "crude": _unmatched(_crude(), verb="included"),
    "crude, survey": _unmatched(_crude(survey=SURVEY), scale_free="w", verb="included"),
}
each_design = pytest.mark.parametrize("name", DESIGNS)


@dataclass(frozen=True)
class Effect:
    """`of_arm` gives an arm's quantity from its rows. The effect is in time to this `power`."""

    outcome: str
    options: dict = field(default_factory=dict)
    of_arm: Callable | None = None
    is_ratio: bool = False
    power: int = 0

    def on(self, sample, data, **changes):
        return sample.estimate(self.outcome, data=data, **self.options | changes)

    def by_hand(self, rows):
        if self.of_arm is None:
            return by_hand.hazard_ratio(rows.time, rows.cause == 1, rows.d, rows.weights)
        treated, control = (self.of_arm(rows[rows.d == k]) for k in (1, 0))
        return treated / control if self.is_ratio else treated - control


def _mean(column):
    return lambda arm: np.average(arm[column], weights=arm.weights)


def _odds(arm):
    return (arm.weights @ arm.event) / (arm.weights @ (1 - arm.event))


def _rate(arm):
    return (arm.weights @ arm.visits) / (arm.weights @ arm.time)


def _curve(statistic):
    return lambda arm: statistic(3, arm.time, arm.cause == 1, arm.cause > 0, arm.weights)


TIMED, RATE = "Surv(time, cause)", {"person_time": "time"}
EFFECTS = {
    "difference": Effect("y", {}, _mean("y")),
    "odds ratio": Effect("event", {"effect": "odds_ratio"}, _odds, is_ratio=True),
    "rate difference": Effect("visits", RATE | {"effect": "rate_difference"}, _rate, power=-1),
    "hazard ratio": Effect(TIMED, {"event": 1}, is_ratio=True),
    "risk ratio": Effect(
        TIMED, {"event": 1, "at": 3, "effect": "risk_ratio"}, _curve(by_hand.risk), is_ratio=True
    ),
    "restricted mean": Effect(
        TIMED,
        {"event": 1, "at": 3, "effect": "rmst_difference"},
        _curve(by_hand.restricted_mean),
        power=1,
    ),
}


@cache
def sample_of(name):
    return DESIGNS[name](study())


@cache
def result_of(name, effect):
    return EFFECTS[effect].on(sample_of(name), study())


def figures(result):
    return [result.estimate, *result.conf_int(), result.p_value]


def used(name):
    return DESIGNS[name].verb
