"""Effects within disjoint matched sets: conditional logistic and stratified Cox regression.

Each set has one focal unit, so both likelihoods have the form of `_models/two_arms.py` (Breslow and
Day 1980). The standard error is 1 / sqrt(I).
"""

import math
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Ints, sum_by
from calmatch._base.by_arm import ARM_NAMES, ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._models.risk_sets import risk_sets_of
from calmatch._models.two_arms import TwoArmSteps, timed_steps


@dataclass(frozen=True, kw_only=True)
class ConditionalFit:
    """The log ratio, its model-based standard error, and the sets or events that inform it."""

    log_ratio: float
    std_error: float
    informative: int


def _fit(steps: TwoArmSteps, treated_events: float) -> ConditionalFit:
    events = ByArm(steps.weights.sum() - treated_events, treated_events)
    for name, count in zip(ARM_NAMES, events, strict=True):
        if count < 1 / 2:
            raise CalmatchError(
                f"In no matched set does a {name} unit fare worse than the other arm, so the "
                "conditional ratio is 0 or infinite. Leave conditional out, for a one-sided "
                "interval."
            )
    log_ratio = steps.solve(treated_events)
    information = steps.information(steps.treated_share(log_ratio)).sum()
    return ConditionalFit(
        log_ratio=log_ratio, std_error=1 / math.sqrt(information), informative=len(steps.weights)
    )


def conditional_odds_ratio(
    sets: Ints, treated: Bools, outcome: Outcome, focal_arm: int
) -> ConditionalFit:
    """Given a set's m events among n units, a treated focal unit has one with odds m/(n - m) OR."""
    sizes, events = sum_by(sets, sets > 0)[1:], sum_by(sets, outcome.values)[1:]
    focal_event = sum_by(sets, outcome.values * (treated == focal_arm))[1:]
    mixed = (events > 0) & (events < sizes)
    with_event, without = events[mixed], (sizes - events)[mixed]
    at_risk, favours_treated = ByArm(without, with_event), focal_event[mixed]
    if not focal_arm:
        at_risk, favours_treated = ByArm(with_event, without), 1 - favours_treated
    return _fit(TwoArmSteps(at_risk=at_risk, weights=np.ones(mixed.sum())), favours_treated.sum())


def stratified_hazard_ratio(
    sets: Ints, treated: Bools, outcome: Outcome, focal_arm: int
) -> ConditionalFit:
    """Fit a Cox model with a baseline hazard for each set."""
    assert isinstance(outcome, TimeToEvent)
    rows = np.flatnonzero(sets)
    risk_sets = risk_sets_of(outcome, sets > 0, strata=sets)
    at_risk = for_each_arm(lambda k: risk_sets.at_risk(rows, treated[rows] == k))
    shared = (at_risk.control > 0) & (at_risk.treated > 0)
    events = for_each_arm(
        lambda k: risk_sets.sum_by_slot(rows, outcome.values[rows] * (treated[rows] == k)) * shared
    )
    tied = events.control + events.treated
    return _fit(timed_steps(at_risk, events, tied, tied), events.treated.sum())
