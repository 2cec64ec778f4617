"""The table of effect measures. Each compares one quantity between the two weighted arms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from calmatch._base.by_arm import ARM_NAMES, ByArm, for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._effects.means import Means

# Below this, a risk is rounding error around zero.
_SMALLEST_RISK = 1e-12


@dataclass(frozen=True)
class Scale:
    """The scale on which two arms are subtracted, and its derivative."""

    transform: Callable[[float], float]
    slope: Callable[[float], float]
    # Values must lie strictly inside this range.
    ceiling: float = math.inf


LOG = Scale(math.log, lambda value: 1 / value)
LOGIT = Scale(lambda p: math.log(p / (1 - p)), lambda p: 1 / (p * (1 - p)), 1 - _SMALLEST_RISK)


@dataclass(frozen=True, kw_only=True)
class Measure:
    """An effect measure. A ratio is held as its logarithm, the scale of its standard error."""

    name: str
    # None subtracts the arms' quantities as they are.
    scale: Scale | None = None
    is_ratio: bool = False

    @property
    def words(self) -> str:
        """The name as a reader would write it."""
        return self.name.replace("_", " ")


MEASURES = {
    measure.name: measure
    for measure in (
        Measure(name="difference"),
        Measure(name="risk_ratio", scale=LOG, is_ratio=True),
        Measure(name="odds_ratio", scale=LOGIT, is_ratio=True),
    )
}


class Contrast(NamedTuple):
    """An effect, and its derivative in each arm's quantity."""

    estimate: float
    gradient: ByArm[float]


def contrast(measure: Measure, means: Means) -> Contrast:
    """Compare the treated arm with the control arm."""
    scale, values = measure.scale, means.values
    if scale is None:
        return Contrast(means.centred.treated - means.centred.control, ByArm(-1.0, 1.0))
    for name, risk in zip(ARM_NAMES, values, strict=True):
        if not _SMALLEST_RISK < risk < scale.ceiling:
            raise CalmatchError(
                f"The {measure.words} is undefined: the matched {name} arm's risk is "
                f'{round(risk, 9) + 0:.3g}. Pass effect="difference".'
            )
    return Contrast(
        scale.transform(values.treated) - scale.transform(values.control),
        ByArm(-scale.slope(values.control), scale.slope(values.treated)),
    )


def one_arm(means: Means, arm: int) -> Contrast:
    """Pick out one arm's quantity."""
    return Contrast(means.values[arm], for_each_arm(lambda k: float(k == arm)))


def e_value(risk_ratio: float) -> float:
    """Return VanderWeele and Ding's E-value."""
    away = max(risk_ratio, 1 / risk_ratio)
    return away + math.sqrt(away * (away - 1))
