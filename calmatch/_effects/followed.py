"""One weighted arm as it passes through the risk sets.

Every survival effect has a derivative of one form in a unit's weight: a jump when the unit leaves,
less what was expected of it while at risk. A subclass lets the weight change over time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, take, weighted
from calmatch._base.by_arm import ARM_NAMES
from calmatch._inputs.outcome import TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._models.risk_sets import RiskSets, ratio_or_zero


class Martingale(NamedTuple):
    """That derivative's parts: a jump for each of the arm's rows, and an amount for each slot."""

    jumps: Floats
    expected: Floats


class Spells(NamedTuple):
    """An arm in stretches of constant weight: each one's place in the arm, ends and factor."""

    places: Ints
    entry: Floats
    exit: Floats
    factors: Floats


class Followed:
    """An arm whose weights stay as the design made them."""

    def __init__(self, matching: Matching, k: int, outcome: TimeToEvent, sets: RiskSets) -> None:
        self.side, self.name, self.risk_sets = matching.arms[k], ARM_NAMES[k], sets
        self.outcome = outcome
        rows = self.rows = self.side.arm.rows
        self.weights, self.frequency = matching.arm_weights(k), self.side.arm.frequency
        self.time, self.entry, self.slots = (
            outcome.time[rows],
            take(outcome.entry, rows),
            sets.slots[rows],
        )
        # The factor on each row's weight in the slot in which it leaves; None for 1.
        self.at_exit: Floats | None = None

    @property
    def is_plain(self) -> bool:
        """Whether all enter at time 0, and keep their weights."""
        return self.at_exit is None and self.entry is None

    @property
    def unit_weights(self) -> Floats:
        """The weight of one unit of each row."""
        return (
            self.weights if self.frequency is None else ratio_or_zero(self.weights, self.frequency)
        )

    def _weight_at_risk(self) -> Floats:
        return self.risk_sets.at_risk(self.rows, self.weights)

    @cached_property
    def at_risk(self) -> Floats:
        """The weight at risk in each slot."""
        weight = self._weight_at_risk()
        if self.entry is None:
            return weight
        # Entries and exits cancel only to rounding, which would leave dust in an empty set.
        return weight * (self.risk_sets.at_risk(self.rows, self.weights > 0) > 0)

    def of_events(self, flags: Floats | Bools) -> Floats:
        """Sum the weight of the flagged rows, by the slot in which they leave."""
        return self.risk_sets.sum_by_slot(self.rows, weighted(self.weights * flags, self.at_exit))

    def exposure(self, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk, times any factor on its weight."""
        return self.risk_sets.while_at_risk(self.rows, values)

    def direct_derivative(self, parts: Martingale) -> Floats:
        """Return an effect's derivative in each row's weight, with any factors on it held fixed."""
        return weighted(parts.jumps, self.at_exit) - self.exposure(parts.expected)

    def derivative(self, parts: Martingale) -> Floats:
        """Return an effect's derivative in each row's weight."""
        return self.direct_derivative(parts)

    def effective_size(self, among: Bools) -> float:
        """Return Kish's (1965) size of some of the arm's units: sum(w)^2 / sum(w^2)."""
        weights, total = (
            weighted(self.unit_weights * among, self.at_exit),
            self.side.arm.sum_over_units,
        )
        return total(weights) ** 2 / total(weights**2) if weights.any() else 0.0

    def spells(self) -> Spells:
        """List the stretches, for a model that takes one weight for each row."""
        size = len(self.rows)
        return Spells(np.arange(size), np.zeros(size), self.time, np.ones(size))

    def factors_at(self, time: float) -> Floats:
        """Return the factor on each row's weight at a time at which it is at risk."""
        return np.ones(len(self.rows))

    def through_weights(self, influence: Floats) -> Floats:
        """Return what each row adds to the `influence` of the spells, by moving their weights."""
        return np.zeros(len(self.rows))


class PairCensored(Followed):
    """A treated arm in which a unit loses a control's share of its weight when that one starts."""

    def __init__(self, matching: Matching, k: int, outcome: TimeToEvent, sets: RiskSets) -> None:
        super().__init__(matching, k, outcome, sets)
        assert outcome.crossover is not None
        assert outcome.crossover.pairs is not None
        leaders, self._ends = outcome.crossover.pairs
        places = self._places = self.rows.searchsorted(leaders)
        self._shares = 1 / np.bincount(places)[places]
        last = np.minimum(self.slots[places], sets.slot_at(self._ends))
        self._pairs = RiskSets(times=sets.times, slots=last)
        self.at_exit = sum_by(places, self._shares * (last == self.slots[places]), len(self.rows))
        longest = np.zeros(len(self.rows))
        np.maximum.at(longest, places, self._ends)
        self.time = np.minimum(self.time, longest)

    def _weight_at_risk(self) -> Floats:
        return self._pairs.at_risk(None, self.weights[self._places] * self._shares)

    def exposure(self, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk, times its share then."""
        by_pair = self._shares * self._pairs.while_at_risk(None, values)
        return sum_by(self._places, by_pair, len(self.rows))

    def spells(self) -> Spells:
        """List one stretch for each pair."""
        exits = np.minimum(self.time[self._places], self._ends)
        return Spells(self._places, np.zeros(len(exits)), exits, self._shares)

    def factors_at(self, time: float) -> Floats:
        """Return the share of each row's controls that have not started before a time."""
        return sum_by(self._places, self._shares * (self._ends >= time), len(self.rows))
