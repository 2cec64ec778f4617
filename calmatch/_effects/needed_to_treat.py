"""The number needed to treat, with the interval of Altman (1998)."""

import math
from typing import NamedTuple


class NumberNeeded(NamedTuple):
    """How many people must be treated for one event fewer, or for one more.

    Attributes
    ----------
    estimate : float
        One over the size of the risk difference.
    direction : str
        "fewer" or "more": whether the treatment prevents events or adds them.
    conf_low, conf_high : float
        The limits in that direction. The upper is infinite if there may be no effect.
    opposite : float
        If there may be no effect, the interval also holds this number and all larger ones, in the
        opposite direction. Otherwise it is infinite.
    """

    estimate: float
    direction: str
    conf_low: float
    conf_high: float
    opposite: float


def number_needed(difference: float, limits: tuple[float, float]) -> NumberNeeded:
    """Invert a risk difference and its limits."""
    sign = -1 if difference < 0 else 1
    nearest, farthest = sorted(sign * limit for limit in limits)

    def inverse(size: float) -> float:
        return math.inf if size <= 0 else 1 / size

    return NumberNeeded(
        estimate=inverse(abs(difference)),
        direction="fewer" if difference < 0 else "more",
        conf_low=inverse(farthest),
        conf_high=inverse(nearest),
        opposite=inverse(-nearest),
    )
