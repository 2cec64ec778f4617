"""How many partners the matched got, where that can fall short of the ratio that was asked for."""

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._base.by_arm import ARM_NAMES, FOCAL_ARMS, other
from calmatch._base.errors import ArgumentWarning, plural, warn
from calmatch._base.tallies import unless_hidden
from calmatch._base.wording import joined
from calmatch._designs.study import Study

# More different sizes than this are given as a range.
_MOST_LISTED = 5


def _partners(study: Study) -> Ints:
    sizes = np.concatenate([part.sizes() for part in study.source.sets()])
    return sizes[sizes > 0]


def check_pool(study: Study, ratio: int, reuse: float) -> None:
    """Warn, as MatchIt does, if there are too few partners to go round."""
    k = FOCAL_ARMS[study.matching.estimand][0]
    seeking, pool = (len(study.matching.arms[j].focal) for j in (k, other(k)))
    if ratio > 1 and pool * min(reuse, seeking) < ratio * seeking:
        warn(
            ArgumentWarning,
            f"There are {pool:,} {ARM_NAMES[other(k)]} rows for {seeking:,} {ARM_NAMES[k]} "
            f"ones, so not all can get {ratio:,} partners. Pass a smaller ratio, or match "
            "with replacement.",
        )


def up_to(study: Study, ratio: int) -> str:
    """Return the words that go before a ratio which some of the matched did not reach."""
    return "up to " * bool((_partners(study) < ratio).any())


def shortfall_sentences(study: Study, ratio: int) -> list[str]:
    """Say how many partners were found, unless all the matched got as many as were sought."""
    sizes, people = np.unique(_partners(study), return_counts=True)
    if (sizes >= ratio).all():
        return []
    if len(sizes) == 1:
        return [f"Each of those who were matched got {plural(int(sizes[0]), 'partner')}."]
    counts = [f"{n:,} got {plural(int(k), 'partner')}" for k, n in zip(sizes, people, strict=True)]
    listed = unless_hidden(joined(counts)) if len(sizes) <= _MOST_LISTED else ""
    return [
        f"Of those who were matched, {listed or f'each got {sizes[0]} to {sizes[-1]} partners'}."
    ]
