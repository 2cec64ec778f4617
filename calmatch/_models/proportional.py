"""The score test of Grambsch and Therneau (1994) that coefficients do not drift with time.

It asks whether adding x g(t) would improve a Cox model, for some clock g. With the score U and the
information V of those terms, given the fitted coefficients, U' V^-1 U is chi-squared.
"""

from collections.abc import Sequence

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._models.cox import CoxFit


def drift_tests(fit: CoxFit, clock: Floats, terms: Sequence[str]) -> dict[str, tuple[float, int]]:
    """Test each term, and all. `clock` is g at each slot, and `terms` has each column's term."""
    likelihood, kept = fit.at_maximum, [k for k in range(len(terms)) if k not in fit.redundant]
    clock = clock - clock[likelihood.follow_up.case_slots].mean()
    mixed = likelihood.information(clock)
    information = likelihood.information(clock**2) - mixed @ fit.inverse_information @ mixed
    to_columns = np.linalg.inv(fit.transform[kept])
    to_columns /= np.linalg.norm(to_columns, axis=0)
    score = likelihood.gradient(clock) @ to_columns
    information = to_columns.T @ information @ to_columns

    def test(places: list[int]) -> tuple[float, int]:
        inverse = np.linalg.pinv(information[np.ix_(places, places)], hermitian=True)
        return float(score[places] @ inverse @ score[places]), len(places)

    places_of: dict[str, list[int]] = {}
    for place, k in enumerate(kept):
        places_of.setdefault(terms[k], []).append(place)
    tests = {term: test(places) for term, places in places_of.items()}
    return tests | {"GLOBAL": test(list(range(len(kept))))}
