"""The table of effect measures. Each compares one quantity between the two weighted arms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from calmatch._base.arrays import Bools, Ints
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._effects.adjusted import Adjuster, by_events_and_time, by_pseudo_values
from calmatch._effects.conditional import (
    ConditionalFit,
    conditional_odds_ratio,
    stratified_hazard_ratio,
)
from calmatch._effects.hazard_ratio import of_hazards
from calmatch._effects.linearised import Linearised, of_numbers, of_rates
from calmatch._effects.means import Means
from calmatch._effects.survival import of_restricted_means, of_risks
from calmatch._effects.timed_rates import of_timed_rates
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._options.option import Refusal


class WithinSets(NamedTuple):
    """A fit that is conditional on disjoint sets, and its sentences."""

    fit: Callable[[Ints, Bools, Outcome, int], ConditionalFit]
    sentences: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What is compared between the arms, which outcome has it, what it takes, and its methods.

    In `sentences`, {curves} and {competing} stand for words that depend on competing events.
    """

    name: str
    outcome: type[Outcome]
    linearise: Callable[[Matching, Outcome, float | None], Linearised]
    sentences: tuple[str, ...] = ()
    # Those of ADJUSTMENTS that it can honour.
    takes: tuple[str, ...] = ()
    # How it is adjusted, unless `linearise` does that.
    adjusted: Callable[[Matching, Outcome, Linearised, Adjuster], Linearised] | None = None
    remedy: str = "Leave that out."
    # The word before its time, if it needs one.
    until: str | None = None
    # Whether each arm has one. If not, the two quantities are 0 and a log ratio.
    of_each_arm: bool = True


ADJUSTMENTS = ("bias_adjust", "flexible", "zeros")
_MODELS = ("bias_adjust", "flexible")
_RISKS = ("Risks came from {curves}.",)
_TIES = "Ties were handled by Efron's method{competing}."

MEAN = Quantity(name="mean", outcome=Outcome, linearise=of_numbers, takes=ADJUSTMENTS)
RATE = Quantity(
    name="rate",
    outcome=Counts,
    linearise=of_rates,
    takes=_MODELS,
    adjusted=by_events_and_time,
    sentences=(
        "Each arm's rate is its weighted events over its weighted person-time; no Poisson variance "
        "was assumed.",
    ),
)
TIMED_RATE = Quantity(
    name="rate",
    outcome=TimeToEvent,
    linearise=of_timed_rates,
    remedy="Leave that out, or pass the events and person_time= in place of Surv().",
    sentences=RATE.sentences,
)
HAZARD = Quantity(
    name="hazard",
    outcome=TimeToEvent,
    linearise=of_hazards,
    of_each_arm=False,
    remedy='Leave that out. Models adjust a risk, with at=, and effect="rmst_difference".',
    sentences=(
        "The hazard ratio came from a {weighted}Cox model on the treatment alone, so it is "
        "marginal.",
        _TIES,
        *_RISKS,
    ),
)
RISK = Quantity(
    name="risk",
    outcome=TimeToEvent,
    linearise=of_risks,
    until="at",
    sentences=_RISKS,
    takes=_MODELS,
    adjusted=by_pseudo_values,
)
RESTRICTED_MEAN = Quantity(
    name="restricted mean",
    outcome=TimeToEvent,
    linearise=of_restricted_means,
    until="to",
    sentences=(
        "The restricted mean is the time without the event, from the area of the {curves}.",
    ),
    takes=_MODELS,
    adjusted=by_pseudo_values,
)
_CONDITIONAL_LOGISTIC = WithinSets(
    conditional_odds_ratio,
    ("The odds ratio came from logistic regression conditional on the matched sets.",),
)
_STRATIFIED_COX = WithinSets(
    stratified_hazard_ratio,
    ("The hazard ratio came from a Cox model stratified by matched set.", _TIES, *_RISKS),
)

Comparison = Literal["difference", "ratio", "odds ratio"]


@dataclass(frozen=True)
class Measure:
    """An effect measure. A ratio is held as its logarithm, the scale of its standard error."""

    name: str
    words: str
    quantity: Quantity
    comparison: Comparison
    within_sets: WithinSets | None = None

    def refusals(self) -> list[Refusal]:
        """List what it cannot be combined with."""
        subject = f"The {self.words}" + f" {self.quantity.until} a time" * bool(self.quantity.until)
        subject += " from Surv()" * (self.quantity is TIMED_RATE)
        lacking = [feature for feature in ADJUSTMENTS if feature not in self.quantity.takes]
        within = [] if self.within_sets else ["conditional"]
        return [
            Refusal(subject, lacking, self.quantity.remedy),
            Refusal(subject, within, "Only odds and hazard ratios are estimated within sets."),
        ]

    @property
    def is_ratio(self) -> bool:
        """Whether no effect is 1, and not 0."""
        return self.comparison != "difference"


# An outcome's default is the first row that suits it.
MEASURES = (
    Measure("difference", "difference", MEAN, "difference"),
    Measure("risk_ratio", "risk ratio", MEAN, "ratio"),
    Measure("odds_ratio", "odds ratio", MEAN, "odds ratio", _CONDITIONAL_LOGISTIC),
    Measure("rate_ratio", "rate ratio", RATE, "ratio"),
    Measure("rate_difference", "rate difference", RATE, "difference"),
    Measure("hazard_ratio", "hazard ratio", HAZARD, "ratio", _STRATIFIED_COX),
    Measure("difference", "risk difference", RISK, "difference"),
    Measure("risk_ratio", "risk ratio", RISK, "ratio"),
    Measure("odds_ratio", "odds ratio", RISK, "odds ratio"),
    Measure("rmst_difference", "restricted mean difference", RESTRICTED_MEAN, "difference"),
    Measure("rate_ratio", "rate ratio", TIMED_RATE, "ratio"),
    Measure("rate_difference", "rate difference", TIMED_RATE, "difference"),
)


class Contrast(NamedTuple):
    """An effect, and its derivative in each arm's quantity."""

    estimate: float
    gradient: ByArm[float]


def difference(means: Means) -> Contrast:
    """Subtract the control arm's quantity from the treated arm's."""
    return Contrast(means.centred.treated - means.centred.control, ByArm(-1.0, 1.0))


def contrast(measure: Measure, means: Means) -> Contrast:
    """Compare the treated arm with the control arm.

    For the delta method, the slope of log p is 1 / p, and that of the log odds is 1 / (p (1 - p)).
    """
    if not (measure.is_ratio and measure.quantity.of_each_arm):
        return difference(means)
    of_odds = measure.comparison == "odds ratio"
    logs = [math.log(p / (1 - p) if of_odds else p) for p in means.values]
    slopes = ByArm(*(1 / (p * (1 - p) if of_odds else p) for p in means.values))
    return Contrast(logs[1] - logs[0], ByArm(-slopes.control, slopes.treated))


def one_arm(means: Means, arm: int) -> Contrast:
    """Pick out one arm's quantity."""
    return Contrast(means.values[arm], for_each_arm(lambda k: float(k == arm)))
