"""How each person moves a model through the fit of its weights for deviating and drop-out."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, Ints, sum_by
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError
from calmatch._effects.followed import Followed, Spells
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import TimeToEvent


def spells_of(arms: ByArm[Followed]) -> tuple[Spells, ByArm[int]]:
    """List both arms' stretches by their row of the cohort, and count each arm's."""
    parts = [arm.spells() for arm in arms]
    parts = [
        part._replace(places=arm.rows[part.places]) for arm, part in zip(arms, parts, strict=True)
    ]
    sizes = ByArm(*(len(part.places) for part in parts))
    return Spells(*map(np.concatenate, zip(*parts, strict=True))), sizes


def refuse_events_at_zero(outcome: TimeToEvent, rows: Ints) -> None:
    """Refuse events that no stretch could hold, since each begins after its entry."""
    if count := np.count_nonzero((outcome.any_event() & (outcome.time == 0))[rows]):
        raise CalmatchError(
            f"{outcome.name} has an event at time 0 in {count:,} rows, and a model with weights "
            "that change over time starts just after that. Add half a day to those times."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightInfluence:
    """Adds that part to the influence of a model's rows, which are stretches of constant weight.

    A stretch's influence is also the estimate's derivative in the logarithm of its weight. The
    chain rule takes that to each person, as if the two sets of estimating equations were stacked.
    """

    arms: ByArm[Followed]
    # How many spells each arm lists, and each model row's place among those of both arms.
    sizes: ByArm[int]
    spells: Ints
    # Each model row's row of the cohort.
    rows: Ints

    @property
    def outcome(self) -> TimeToEvent:
        """The outcome before it was cut into stretches, which knows the weights' models."""
        return self.arms.control.outcome

    def __call__(self, influence: Floats) -> Floats:
        """Take a column for each estimate. A person's part is shared among their stretches."""
        shares, whole = 1 / np.bincount(self.rows)[self.rows], influence.copy()
        by_row = np.zeros(max(arm.rows.max() for arm in self.arms) + 1)
        for column in whole.T:
            by_spell = sum_by(self.spells, column, sum(self.sizes))
            for arm, values in zip(self.arms, np.split(by_spell, self.sizes[:1]), strict=True):
                by_row[arm.rows] = arm.through_weights(values)
            column += shares * by_row[self.rows]
        return whole


def refuse_small_strata(weights: WeightInfluence | None, strata: Clusters | None) -> None:
    """Refuse to compare within sets under weights for leaving.

    A set informs such a model only while several of it remain, and a person's own weight does not
    make up for the partners who left.
    """
    if weights is not None and strata is not None:
        raise CalmatchError(
            f"A comparison within each {strata.name} does not cover adherence= or censoring=: "
            "the weights restore each arm, and not each set. Leave the strata out; the errors are "
            "still summed by set."
        )
