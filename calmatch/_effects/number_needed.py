"""The number needed to treat."""

import math
from typing import NamedTuple


class NumberNeeded(NamedTuple):
    """How many must be treated for one event fewer or more, as `direction` says."""

    direction: str
    estimate: float
    conf_low: float
    conf_high: float
    # If the interval allows either direction, the smallest number that it allows in the other.
    opposite_low: float


def number_needed(difference: float, limits: tuple[float, float]) -> NumberNeeded:
    """Invert a risk difference and its limits: NNT = 1 / |difference| (Altman 1998).

    An interval that holds 0 becomes two pieces, which meet at infinity: from `conf_low` up in the
    estimate's direction, and from `opposite_low` up in the other.
    """
    sign = -1 if difference < 0 else 1
    nearest, farthest = sorted(sign * limit for limit in limits)

    def inverse(size: float) -> float:
        return 1 / size if size > 0 else math.inf

    return NumberNeeded(
        direction="one event fewer" if sign < 0 else "one event more",
        estimate=inverse(abs(difference)),
        conf_low=inverse(farthest),
        conf_high=inverse(nearest),
        opposite_low=inverse(-nearest) if nearest < 0 else math.nan,
    )
