"""The table of effect measures. Each compares one quantity between the two weighted arms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._effects.cox import of_hazards
from calmatch._effects.linearised import Linearised, of_numbers, of_rates
from calmatch._effects.means import Means
from calmatch._effects.survival import of_restricted_means, of_risks
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._matching.matching import Matching


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What is compared between the arms, and which kind of outcome has it."""

    name: str
    outcome: type[Outcome]
    linearise: Callable[[Matching, Outcome, float | None], Linearised]
    needs_time: bool = False


MEAN = Quantity(name="mean", outcome=Outcome, linearise=of_numbers)
RATE = Quantity(name="rate", outcome=Counts, linearise=of_rates)
HAZARD = Quantity(name="hazard", outcome=TimeToEvent, linearise=of_hazards)
RISK = Quantity(name="risk", outcome=TimeToEvent, linearise=of_risks, needs_time=True)
RESTRICTED_MEAN = Quantity(
    name="restricted mean", outcome=TimeToEvent, linearise=of_restricted_means, needs_time=True
)

Comparison = Literal["difference", "ratio", "odds ratio"]


@dataclass(frozen=True)
class Measure:
    """An effect measure. A ratio is held as its logarithm, the scale of its standard error."""

    name: str
    words: str
    quantity: Quantity
    comparison: Comparison

    @property
    def is_ratio(self) -> bool:
        """Whether no effect is 1, and not 0."""
        return self.comparison != "difference"


# An outcome's default is the first row that suits it.
MEASURES = (
    Measure("difference", "difference", MEAN, "difference"),
    Measure("risk_ratio", "risk ratio", MEAN, "ratio"),
    Measure("odds_ratio", "odds ratio", MEAN, "odds ratio"),
    Measure("rate_ratio", "rate ratio", RATE, "ratio"),
    Measure("rate_difference", "rate difference", RATE, "difference"),
    Measure("hazard_ratio", "hazard ratio", HAZARD, "ratio"),
    Measure("difference", "risk difference", RISK, "difference"),
    Measure("risk_ratio", "risk ratio", RISK, "ratio"),
    Measure("odds_ratio", "odds ratio", RISK, "odds ratio"),
    Measure("rmst_difference", "restricted mean difference", RESTRICTED_MEAN, "difference"),
)


class Contrast(NamedTuple):
    """An effect, and its derivative in each arm's quantity."""

    estimate: float
    gradient: ByArm[float]


def difference(means: Means) -> Contrast:
    """Subtract the control arm's quantity from the treated arm's."""
    return Contrast(means.centred.treated - means.centred.control, ByArm(-1.0, 1.0))


def contrast(measure: Measure, means: Means) -> Contrast:
    """Compare the treated arm with the control arm."""
    # The hazard's quantities are logarithms already.
    if not measure.is_ratio or measure.quantity is HAZARD:
        return difference(means)
    of_odds = measure.comparison == "odds ratio"
    logs = [math.log(p / (1 - p) if of_odds else p) for p in means.values]
    slopes = ByArm(*(1 / (p * (1 - p) if of_odds else p) for p in means.values))
    return Contrast(logs[1] - logs[0], ByArm(-slopes.control, slopes.treated))


def one_arm(means: Means, arm: int) -> Contrast:
    """Pick out one arm's quantity."""
    return Contrast(means.values[arm], for_each_arm(lambda k: float(k == arm)))
