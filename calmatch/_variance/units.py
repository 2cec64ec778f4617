"""Each unit's influence on an estimate, which every sum of the variance starts from."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Group:
    """Some rows of the cohort, the influence of one unit of each, and their frequencies."""

    rows: Ints
    values: Floats
    frequency: Floats | None


@dataclass(frozen=True, kw_only=True)
class UnitInfluence:
    """The influence of the two arms' units, and of any others that moved the score."""

    groups: list[Group]
    # The parts of the variance for independent units, which add up to the sum of squares.
    components: dict[str, float]

    @property
    def variance(self) -> float:
        """The sum of squares."""
        return sum(self.components.values())

    def scaled(self, factor: float) -> "UnitInfluence":
        """Multiply every square by a factor."""
        if factor == 1:
            return self
        return UnitInfluence(
            groups=[replace(group, values=group.values * factor**0.5) for group in self.groups],
            components={name: factor * value for name, value in self.components.items()},
        )

    def by_row(self, rows: int) -> Floats:
        """Return one value for each row of the cohort, whose squares sum to that variance."""
        values = np.zeros(rows)
        for group in self.groups:
            copies = 1 if group.frequency is None else np.sqrt(group.frequency)
            values[group.rows] = group.values * copies
        return values
