"""A risk from a cause-specific Cox model needs the hazard of the competing events too."""

from dataclasses import replace

import numpy as np

from calmatch._base.errors import VarianceWarning, listing, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.cox import CoxFit
from calmatch._pipeline.models.regression import Regression


def competing_fit(regression: Regression) -> CoxFit | None:
    """Fit the same terms to the competing events, all together, if a risk needs their hazard."""
    model, outcome = regression.model, regression.model.data.outcome
    if not isinstance(outcome, TimeToEvent) or model.request.family == "fine_gray":
        return None
    if outcome.competing is None or not outcome.competing.any():
        return None
    swapped = replace(outcome, values=outcome.competing * 1.0, competing=outcome.values > 0)
    fit = model.family.fit(model.family, replace(model.data, outcome=swapped), regression.options)
    assert isinstance(fit, CoxFit)
    if fit.diverging.any():
        warn(
            VarianceWarning,
            f"The risk also needs a model of the {outcome.competing.sum():,} competing events, in "
            f"which the coefficient of {listing(np.array(fit.names)[fit.diverging != 0])} is "
            'infinite. The interval may be too narrow. Use fewer terms, or family="fine_gray".',
        )
    return fit
