"""The risk sets of Fine and Gray (1999), in which a row stays after a competing event.

Its weight is then G(t-) / G(T-), where G is the chance of not being censored and T its own time.
That is a factor of the slot times one of the row, so the rows need never be split.

Each stratum has a G of its own. Small strata, such as matched sets, cannot estimate one, and share
a single G (Zhou and others 2011).
"""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, Selection, take
from calmatch._models.kaplan_meier import just_before, kaplan_meier
from calmatch._models.risk_sets import RiskSets, build_risk_sets

# Strata with fewer rows than this, on average, share their curve of censoring.
_SMALL_STRATA = 20


@dataclass(frozen=True, kw_only=True)
class SubdistributionSets(RiskSets):
    """`later` runs from each row's exit to the end of its stratum."""

    later: RiskSets
    # G(t-) for each slot, and 1 / G(T-) for each row that has a competing event.
    of_slot: Floats
    of_row: Floats
    censoring_by_stratum: bool

    def at_risk(self, rows: Selection, weights: Floats | Bools) -> Floats:
        """Sum weights of the rows that are followed at each slot, or had a competing event."""
        staying = self.later.at_risk(rows, weights * take(self.of_row, rows))
        return super().at_risk(rows, weights) + self.of_slot * staying

    def while_at_risk(self, rows: Selection, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk."""
        afterwards = self.later.while_at_risk(rows, self.of_slot * values)
        return super().while_at_risk(rows, values) + take(self.of_row, rows) * afterwards


def uncensored_before_exit(time: Floats, censored: Bools, strata: Ints | None) -> Floats:
    """Return each row's G(T-): unweighted, with a censoring after any event at the same time."""
    everyone = np.ones(len(time), dtype=bool)
    distinct = build_risk_sets(time, everyone, everyone, strata=strata)
    censorings = distinct.sum_by_slot(None, censored)
    at_risk = distinct.at_risk(None, everyone) - distinct.sum_by_slot(None, ~censored)
    starts = np.zeros(0, int) if distinct.entries is None else np.unique(distinct.entries) + 1
    curves = map(kaplan_meier, np.split(censorings, starts), np.split(at_risk, starts))
    return np.concatenate([just_before(curve) for curve in curves])[distinct.slots]


def subdistribution_sets(
    time: Floats, event: Bools, competing: Bools, strata: Ints | None
) -> SubdistributionSets:
    """Return the risk sets, with G by Kaplan and Meier's method."""
    groups = np.zeros(len(time), dtype=np.intp) if strata is None else strata
    by_stratum = strata is not None and len(time) >= _SMALL_STRATA * (strata.max() + 1)
    uncensored = uncensored_before_exit(time, ~(event | competing), strata if by_stratum else None)
    sets = build_risk_sets(time, event, np.ones(len(time), dtype=bool), strata=strata)
    last_slots = np.zeros(groups.max() + 1, dtype=np.intp)
    np.maximum.at(last_slots, groups, sets.slots)
    of_slot = np.ones(len(sets.times))
    of_slot[sets.slots[event]] = uncensored[event]
    return SubdistributionSets(
        **vars(sets),
        later=RiskSets(times=sets.times, slots=last_slots[groups], entries=sets.slots),
        of_slot=of_slot,
        of_row=competing / uncensored,
        censoring_by_stratum=bool(by_stratum),
    )
