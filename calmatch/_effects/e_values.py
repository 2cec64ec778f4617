"""E-values (VanderWeele and Ding 2017), and the risk ratios that other ratios imply.

For a risk ratio R above 1, the E-value is R + sqrt(R (R - 1)); below 1, it is that of 1 / R. For a
common outcome, an odds ratio implies R = sqrt(OR), and a hazard ratio implies
R = (1 - 0.5^sqrt(HR)) / (1 - 0.5^sqrt(1 / HR)).
"""

import math
from typing import NamedTuple

# Up to this risk an outcome counts as rare, so that hazard and odds ratios are near risk ratios.
RARE = 0.15


class EValues(NamedTuple):
    """The E-value of an estimate, and of the confidence limit nearer to no effect."""

    estimate: float
    limit: float


def _e_value(risk_ratio: float) -> float:
    away = max(risk_ratio, 1 / risk_ratio) if risk_ratio else math.inf
    return away + math.sqrt(away * (away - 1))


def _as_risk_ratio(ratio: float, effect: str) -> float:
    """Approximate the risk ratio of a common outcome."""
    if effect == "odds_ratio":
        return math.sqrt(ratio)
    if effect == "hazard_ratio" and 0 < ratio < math.inf:
        return math.expm1(-math.log(2) * math.sqrt(ratio)) / math.expm1(
            -math.log(2) / math.sqrt(ratio)
        )
    return ratio


def e_values(effect: str, estimate: float, limits: tuple[float, float], common: bool) -> EValues:
    """Return the E-values of a ratio and its interval."""
    ratio, low, high = (_as_risk_ratio(v, effect) if common else v for v in (estimate, *limits))
    limit = 1.0 if low <= 1 <= high else _e_value(low if low > 1 else high)
    return EValues(_e_value(ratio), limit)
