"""Hiding small counts, and all from which one would follow.

There is one rule. Whatever stands on a count (the count itself, a percentage, a mean, a risk or an
effect) is written only if `Privacy.allows` that count, given all that it allowed before.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calmatch._base.options import as_count
from calmatch._pipeline.headcounts import Headcount
from calmatch._presentation.ledger import Ledger
from calmatch._presentation.tables import Cell, cell

HIDDEN = Cell("hidden")


@dataclass(frozen=True, eq=False)
class Privacy:
    """Counts from 1 to just under `least` are small. With `least` at 1, none is."""

    least: int = 1
    # What has been shown of each imputation, and the one that a lone count belongs to.
    _ledgers: dict[int, Ledger] = field(default_factory=dict)
    _imputation: int = 0

    @classmethod
    def of(cls, min_count: int | None) -> "Privacy":
        """Read the caller's argument."""
        return cls(1 if min_count is None else as_count("min_count", min_count, 1))

    def __bool__(self) -> bool:
        return self.least > 1

    def in_imputation(self, number: int) -> "Privacy":
        """Return the same record, for the counts of one imputation."""
        return replace(self, _imputation=number)

    def is_small(self, *counts: float) -> bool:
        """Tell whether any of some counts is."""
        return bool(self) and any(0 < count < self.least for count in counts)

    def allows(self, *counts: Headcount) -> bool:
        """Tell whether some counts may all be shown, and if so take them as shown.

        The first to ask has priority. Asking again always gives the same answer.
        """
        if not self:
            return True
        groups = defaultdict(list)
        for count in counts:
            if self.is_small(count.value, *(group.sum() for group in count.groups)):
                return False
            for number, group in enumerate(count.groups, self._imputation):
                groups[number].append(group)
        known = {}
        for number in groups:
            ledger = self._ledgers.setdefault(number, Ledger(self.least))
            if (span := ledger.with_groups(groups[number])) is None:
                return False
            known[ledger] = span
        for ledger, span in known.items():
            ledger.shown = span
        return True

    def allows_each(self, parts: Sequence[Sequence[Headcount]]) -> list[bool]:
        """Ask for the parts of a whole, the largest first, so that the smallest are given up."""
        sizes = [sum(count.value for count in part) for part in parts]
        order = np.argsort(-np.array(sizes), kind="stable").tolist()
        allowed = {place: self.allows(*parts[place]) for place in order}
        return [allowed[place] for place in range(len(parts))]

    def instead_of(self, count: float) -> Cell:
        """Return what stands for a count that must not be shown."""
        return Cell(f"<{self.least}") if self.is_small(count) else HIDDEN

    def _could_settle(self, parts: int, total: float) -> bool:
        """Tell whether saying which of a total's hidden parts are small could fix them all.

        It asks only what a reader knows too, so that leaving "<11" out is no clue either.
        """
        at_the_top = parts * (self.least - 1)
        at_the_bottom = [parts - large + large * self.least for large in range(parts)]
        return parts > 1 and total in (at_the_top, *at_the_bottom)

    def cells(self, counts: Sequence[float], shown: Sequence[bool]) -> list[Cell]:
        """Write the parts of a total. "<11" is not written where that would settle a count."""
        hidden = [count for count, is_shown in zip(counts, shown, strict=True) if not is_shown]
        is_settled = self._could_settle(sum(count > 0 for count in hidden), sum(hidden))
        return [
            cell("{:count}", count)
            if is_shown
            else HIDDEN
            if is_settled
            else self.instead_of(count)
            for count, is_shown in zip(counts, shown, strict=True)
        ]

    def steps(self, stages: Sequence[Sequence[tuple[float, bool]]]) -> list[Cell]:
        """Write a flow. A stage is its exclusions and then its total, each with whether it shows.

        All the exclusions between two totals that are shown are the parts of their difference.
        """
        lines = [line for stage in stages for line in stage]
        totals = (np.cumsum([len(stage) for stage in stages]) - 1).tolist()
        known = [place for place in totals if lines[place][1]]
        written = {}
        for place in totals:
            count, is_shown = lines[place]
            # A bound on a total between two others would bound the exclusions on either side.
            is_between = not is_shown and any(earlier < place for earlier in known)
            written[place] = HIDDEN if is_between else self.cells([count], [is_shown])[0]
        for start, end in itertools.pairwise([-1, *known, len(lines)]):
            # Those who remain at the end are a part too.
            parts = [place for place in range(start + 1, end) if place not in totals[:-1]]
            counts = [lines[place][0] for place in parts]
            shown = [lines[place][1] for place in parts]
            written.update(zip(parts, self.cells(counts, shown), strict=True))
        return [written[place] for place in range(len(lines))]

    @property
    def note(self) -> str:
        """The sentence under a table."""
        return (
            f" Counts of 1 to {self.least - 1} people are hidden, and so is what would reveal them."
        ) * bool(self)
