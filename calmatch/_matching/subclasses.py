"""Strata of the score, cut at the quantiles of the population that the effect is for."""

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, order_statistics, weighted_quantiles
from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.errors import CalmatchError


def cut_at_quantiles(score: Floats, among: Bools, frequency: Floats | None, shares: Floats) -> Ints:
    """Number the fine strata from 1. A score on a cut belongs to the stratum above it.

    These copy no function of R's, and round as NumPy does, with frequencies or without. R's
    rounding would move a row in about 3% of analyses, and make none of them more right.
    """
    if frequency is None:
        cuts = np.quantile(score[among], shares)
    else:
        counts = frequency[among]
        places = (counts.sum() - 1) * shares
        low, high = order_statistics(score[among], counts, np.floor(places), np.ceil(places))
        cuts = low + (places - np.floor(places)) * (high - low)
    return np.unique(cuts)[1:-1].searchsorted(score, "right") + 1


def cut_as_matchit(score: Floats, among: Bools, shares: Floats) -> Ints:
    """Number the subclasses from 1. Cuts that coincide are kept, and leave some empty."""
    cuts = weighted_quantiles(score[among], None, shares[1:-1])
    return np.sort(cuts).searchsorted(score, "right") + 1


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
        counts = np.bincount(subclasses[rows] - 1, minlength=count)
        members = np.split(rows[np.argsort(subclasses[rows])], np.cumsum(counts)[:-1])
        for empty in np.flatnonzero(counts == 0).tolist():
            donor = _donor(counts, empty)
            step = 1 if donor < empty else -1
            # Each stratum on the way passes on its nearest unit; of equal ones, the last row.
            for giver in range(donor, empty, step):
                candidates = members[giver]
                nearness = step * score[candidates]
                row = candidates[nearness == nearness.max()].max()
                members[giver] = candidates[candidates != row]
                members[giver + step] = np.append(members[giver + step], row)
                subclasses[row] += step
            counts[donor] -= 1
            counts[empty] += 1
    return subclasses
