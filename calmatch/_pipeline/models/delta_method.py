"""The errors of what is computed from one fit or two, such as a standardised risk."""

from collections.abc import Sequence

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._models.cox import CoxFit
from calmatch._models.fit import Fit
from calmatch._models.predictions import Derivative
from calmatch._variance.sandwich import Sandwich


class DeltaMethod:
    """The covariance of some functions of the fits, summed as the regression's own is.

    `derivatives` has, for each quantity, its derivative in each fit. A row's influence on one is
    its influence on the coefficients, and on the baseline hazards, times those derivatives.
    """

    def __init__(
        self,
        sandwich: Sandwich | None,
        fits: Sequence[Fit],
        derivatives: Sequence[Sequence[Derivative]],
    ) -> None:
        self._sandwich = sandwich
        parts = [
            self._of_fit(fit, [of_quantity[k] for of_quantity in derivatives])
            for k, fit in enumerate(fits)
        ]
        # Under a sandwich, the rows' influence. Otherwise the covariance, since the partial
        # likelihoods of two causes are independent.
        self._sum = sum(parts[1:], parts[0])

    def _of_fit(self, fit: Fit, derivatives: list[Derivative]) -> Floats:
        slopes = np.array([derivative.in_coefficients for derivative in derivatives])
        on_hazards = {
            k: derivative.in_hazards
            for k, derivative in enumerate(derivatives)
            if derivative.in_hazards is not None
        }
        if self._sandwich is None:
            covariance = fit.dispersion * slopes @ fit.inverse_information @ slopes.T
            if isinstance(fit, CoxFit):
                places, emphasis = list(on_hazards), np.array(list(on_hazards.values()))
                variances = fit.at_maximum.step_sums(0, 2)
                covariance[np.ix_(places, places)] += (emphasis * variances) @ emphasis.T
            return np.asarray(covariance)
        influence = fit.scores() @ (fit.inverse_information @ slopes.T)
        if isinstance(fit, CoxFit):
            for k, emphasis in on_hazards.items():
                influence[:, k] += fit.at_maximum.hazard_influence(emphasis)
        return influence

    def covariance(self, more_influence: Floats | None = None) -> Floats:
        """Return it, with any further influence that the rows have other than through the fits."""
        if self._sandwich is None:
            return self._sum + (0 if more_influence is None else more_influence.T @ more_influence)
        return self._sandwich.covariance(self._sum, more_influence)
