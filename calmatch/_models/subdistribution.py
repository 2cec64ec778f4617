"""Fine and Gray's risk sets, in which a row stays after a competing event.

Its weight is then G(t-) / G(T-), where G is the chance of not being censored and T its own time.
That is a factor of the slot times one of the row, so the rows need never be split.
"""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, Selection, take
from calmatch._models.risk_sets import RiskSets, build_risk_sets, ratio_or_zero


@dataclass(frozen=True, kw_only=True)
class SubdistributionSets(RiskSets):
    """`later` runs from each row's exit to the end of its stratum."""

    later: RiskSets
    of_slot: Floats
    of_row: Floats

    def at_risk(self, rows: Selection, weights: Floats | Bools) -> Floats:
        """Sum weights of the rows that are followed at each slot, or had a competing event."""
        staying = self.later.at_risk(rows, weights * take(self.of_row, rows))
        return super().at_risk(rows, weights) + self.of_slot * staying

    def while_at_risk(self, rows: Selection, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk."""
        afterwards = self.later.while_at_risk(rows, self.of_slot * values)
        return super().while_at_risk(rows, values) + take(self.of_row, rows) * afterwards


def subdistribution_sets(
    time: Floats, event: Bools, competing: Bools, strata: Ints | None
) -> SubdistributionSets:
    """Estimate G by Kaplan-Meier on all rows, unweighted, with censoring after any tied event."""
    everyone = np.ones(len(time), dtype=bool)
    distinct = build_risk_sets(time, everyone, everyone)
    censored = ~(event | competing)
    could_be = distinct.at_risk(None, everyone) - distinct.sum_by_slot(None, ~censored)
    hazard = ratio_or_zero(distinct.sum_by_slot(None, censored), could_be)
    before = np.r_[1, np.cumprod(1 - hazard)[:-1]]

    sets = build_risk_sets(time, event, everyone, strata=strata)
    groups = np.zeros(len(time), dtype=np.intp) if strata is None else strata
    last = np.zeros(groups.max() + 1, dtype=np.intp)
    np.maximum.at(last, groups, sets.slots)
    return SubdistributionSets(
        **vars(sets),
        later=RiskSets(times=sets.times, slots=last[groups], entries=sets.slots),
        of_slot=before[distinct.slot_at(sets.times)],
        of_row=competing / before[distinct.slots],
    )
