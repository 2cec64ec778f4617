"""The people behind each cell of Table 1, and which cells `min_count` lets through."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.by_arm import ARMS, CONTROL, TREATED
from calmatch._inputs.model_matrix import Described
from calmatch._pipeline.balance import Compared
from calmatch._pipeline.headcounts import Headcount, parts_behind_a_mean
from calmatch._presentation.privacy import Privacy

STAGES = ("before", "after")
# A stage and an arm, which make a column of the table.
Place = tuple[str, int]
# The columns that are shown or hidden together, by priority. A design can balance the arms exactly,
# and then one arm's percentage is the other's.
_TOGETHER = (
    (("after", TREATED), ("after", CONTROL)),
    (("before", TREATED),),
    (("before", CONTROL),),
)


def is_zero_or_one(values: Described) -> bool:
    """Tell whether a variable is a number that only marks people."""
    return not isinstance(values, pd.Categorical) and bool(((values == 0) | (values == 1)).all())


def parts_of(values: Described, treated: Bools) -> list[Bools]:
    """Return the groups that a variable's cells count, or that its mean would."""
    if isinstance(values, pd.Categorical):
        return [values.codes == code for code in range(len(values.categories))]
    return parts_behind_a_mean(values, treated)


class CellCounts:
    """Counts the people of the table's four columns."""

    def __init__(self, compared: Compared, privacy: Privacy) -> None:
        self._cohort, self._privacy = compared.cohort, privacy
        stages = {"before": np.ones(self._cohort.size, dtype=bool), "after": compared.weights > 0}
        self._members = {
            (stage, k): members & (self._cohort.treated == k)
            for stage, members in stages.items()
            for k in ARMS
        }

    def people(self, place: Place, part: Bools | bool = True) -> Headcount:
        """Count a column's people, or those of them in some part."""
        return Headcount.of_people(self._cohort, np.flatnonzero(self._members[place] & part))

    def shown(self, parts: Sequence[Bools | bool]) -> dict[Place, list[bool]]:
        """Tell which parts each column may show. A percentage also tells its column's size."""
        if not self._privacy:
            return {place: [True] * len(parts) for place in self._members}
        shown: dict[Place, list[bool]] = {}
        for places in _TOGETHER:
            allowed = [False] * len(parts)
            if self._privacy.allows(*map(self.people, places)):
                allowed = self._privacy.allows_each(
                    [[self.people(place, part) for place in places] for part in parts]
                )
            shown |= dict.fromkeys(places, allowed)
        return shown

    def hides_nothing_of(self, values: Described) -> bool:
        """Tell whether every statistic of a complete variable may be shown."""
        parts = parts_of(values, self._cohort.treated)
        if not parts:
            return not self._privacy.is_small(*(self.people(at).value for at in self._members))
        return all(all(allowed) for allowed in self.shown(parts).values())
