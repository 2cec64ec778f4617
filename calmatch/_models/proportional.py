"""Grambsch and Therneau's score test that coefficients do not drift with time."""

from collections.abc import Sequence

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._models.cox import CoxFit
from calmatch._models.risk_sets import RiskSets, ratio_or_zero


def share_failed_before(pooled: RiskSets, event: Floats, times: Floats) -> Floats:
    """Return one minus the unweighted Kaplan-Meier curve, just before some times of events."""
    at_risk = pooled.at_risk(None, np.ones(len(event)))
    survival = np.cumprod(1 - ratio_or_zero(pooled.sum_by_slot(None, event), at_risk))
    return 1 - survival[np.maximum(pooled.slot_at(times) - 1, 0)]


def drift_tests(fit: CoxFit, clock: Floats, terms: Sequence[str]) -> dict[str, tuple[float, int]]:
    """Test x * clock(t) for each term and for all. `terms` has the term of each column."""
    at, kept = fit.at_maximum, [k for k in range(len(terms)) if k not in fit.redundant]
    clock = clock - clock[at.follow_up.case_slots].mean()
    mixed = at.information(clock)
    # The information about the drifts, once the coefficients themselves are estimated.
    information = at.information(clock**2) - mixed @ fit.inverse_information @ mixed
    to_columns = np.linalg.inv(fit.transform[kept])
    to_columns /= np.linalg.norm(to_columns, axis=0)
    gradient, information = at.gradient(clock) @ to_columns, to_columns.T @ information @ to_columns

    def test(places: list[int]) -> tuple[float, int]:
        inverse = np.linalg.pinv(information[np.ix_(places, places)], hermitian=True)
        return float(gradient[places] @ inverse @ gradient[places]), len(places)

    own = [terms[k] for k in kept]
    tests = {term: test([j for j, t in enumerate(own) if t == term]) for term in dict.fromkeys(own)}
    return tests | {"GLOBAL": test(list(range(len(own))))}
