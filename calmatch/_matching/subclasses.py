"""Strata of the score, cut at the quantiles of the population that the effect is for."""

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, weighted_quantiles
from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.errors import CalmatchError


def cut_at_quantiles(score: Floats, among: Bools, frequency: Floats | None, shares: Floats) -> Ints:
    """Number the strata from 1. A score on a cut belongs to the stratum above it."""
    if frequency is None:
        cuts = np.quantile(score[among], shares)
    else:
        cuts = weighted_quantiles(score[among], frequency[among], shares)
    return np.unique(cuts)[1:-1].searchsorted(score, "right") + 1


def _donor(counts: Ints, empty: int) -> int:
    """Return the nearest stratum that can spare a unit, on the side that has more to spare."""
    places = np.arange(len(counts))
    spare = np.maximum(counts - 1, 0) / np.maximum(np.abs(places - empty), 1)
    if spare[:empty].sum() >= spare[empty:].sum():
        return int(np.flatnonzero(spare[:empty])[-1])
    return empty + int(np.flatnonzero(spare[empty:])[0])


def filled(subclasses: Ints, score: Floats, treated: Bools) -> Ints:
    """Move the nearest units over, until each stratum has both arms, as MatchIt does."""
    subclasses, count = subclasses.copy(), int(subclasses.max())
    for k in ARMS:
        rows = np.flatnonzero((treated == k) & (subclasses > 0))
        if len(rows) < count:
            raise CalmatchError(
                f"{len(rows):,} {ARM_NAMES[k]} rows cannot fill {count:,} subclasses. Pass a "
                "smaller subclass."
            )
        rows = rows[np.argsort(score[rows], kind="stable")]
        counts = np.bincount(subclasses[rows] - 1, minlength=count)
        for empty in np.flatnonzero(counts == 0).tolist():
            counts[_donor(counts, empty)] -= 1
            counts[empty] += 1
        subclasses[rows] = np.repeat(np.arange(1, count + 1), counts)
    return subclasses
