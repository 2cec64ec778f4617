"""Effect measures as functions of the two arm means, and normal-theory inference."""

import math
from statistics import NormalDist

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError
from calmatch._inputs.options import as_level

EFFECTS = ("difference", "risk_ratio", "odds_ratio")
RATIOS = EFFECTS[1:]
# Below this, a risk is rounding error around zero.
_SMALLEST_RISK = 1e-12


def contrast(effect: str, centred: Floats, centre: float) -> tuple[float, Floats]:
    """Return the effect (a ratio's logarithm) and its gradient in the two means."""
    signs, means = np.array([-1.0, 1.0]), centred + centre
    if effect == "difference":
        return float(signs @ centred), signs
    if effect in ("control", "treated"):
        chosen = np.array([effect == "control", effect == "treated"], dtype=float)
        return float(chosen @ means), chosen
    ceiling = 1 - _SMALLEST_RISK if effect == "odds_ratio" else np.inf
    for name, risk in zip(("control", "treated"), means, strict=True):
        if not _SMALLEST_RISK < risk < ceiling:
            raise CalmatchError(
                f"The {effect.replace('_', ' ')} is undefined: the matched {name} arm's risk is "
                f'{round(risk, 9) + 0:.3g}. Pass effect="difference".'
            )
    if effect == "risk_ratio":
        return float(signs @ np.log(means)), signs / means
    return float(signs @ np.log(means / (1 - means))), signs / (means * (1 - means))


def normal_quantile(level: float) -> float:
    """Return the multiple of the standard error that a two-sided interval spans."""
    return NormalDist().inv_cdf((1 + as_level(level)) / 2)


def z_statistic(estimate: float, std_error: float) -> float:
    """Return estimate / standard error, also where the latter is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(estimate, std_error))


def normal_p_value(statistic: float) -> float:
    """Return a two-sided p-value."""
    return math.erfc(abs(statistic) / math.sqrt(2))


def e_value(risk_ratio: float) -> float:
    """Return VanderWeele and Ding's E-value."""
    away = max(risk_ratio, 1 / risk_ratio)
    return away + math.sqrt(away * (away - 1))
