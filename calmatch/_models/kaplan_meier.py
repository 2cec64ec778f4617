"""The product-limit estimator, which every curve in the package uses."""

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._models.risk_sets import ratio_or_zero

# A hazard this close to 1 is 1 but for the rounding of two sums of weights.
_ALL = 1 - 1e-12


def discrete_hazard(events: Floats, at_risk: Floats) -> Floats:
    """Return h(j) = d(j) / n(j), the share of the weight at risk that has the event in slot j."""
    hazard = ratio_or_zero(events, at_risk)
    return np.where(hazard > _ALL, 1.0, hazard)


def kaplan_meier(events: Floats, at_risk: Floats) -> Floats:
    """Return S(j), the product of 1 - h(i) over the slots i up to j (Kaplan and Meier 1958)."""
    return np.cumprod(1 - discrete_hazard(events, at_risk))


def just_before(survival: Floats) -> Floats:
    """Return S(j - 1), the curve just before each slot."""
    return np.r_[1, survival[:-1]]
