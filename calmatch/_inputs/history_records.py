"""A validated history, and its join to the people of a study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._inputs.column_types import Kind
from calmatch._inputs.columns import label_codes, lookup


def some_people(flags: Bools | Ints, who: pd.Series) -> str:
    """Count and name the people of some rows, for a message."""
    people = who.iloc[flags].unique()
    return f"{len(people):,} of the people ({who.name} {listing(people)})"


@dataclass(frozen=True, kw_only=True, eq=False)
class Records:
    """A history's rows by person and time. Person k has those from bounds[k] to bounds[k + 1]."""

    id: str
    time_name: str
    people: pd.Index
    bounds: Ints
    times: Floats
    time_kind: Kind
    # The unit of the times, if they were a difftime in R.
    time_unit: str | None
    values: pd.DataFrame

    def ids_in(self, data: pd.DataFrame) -> pd.Series:
        """Return the data's column of the same name, which may be their index."""
        if self.id not in data.columns and self.id in data.index.names:
            return pd.Series(data.index.get_level_values(self.id), data.index, name=self.id)
        try:
            return lookup(data, self.id)
        except CalmatchError as error:
            raise CalmatchError(
                f"The history names people by {self.id!r}, so the data must too. {error}"
            ) from None

    def people_of(self, ids: pd.Series) -> Ints:
        """Return the number of each id's person in the history, or -1 if it has none."""
        numbers: Ints
        if ids.dtype.kind in "iuf" and self.people.dtype.kind in "iuf":
            numbers = self.people.get_indexer(pd.Index(ids))
        else:
            both = pd.Series([*self.people.tolist(), *ids.tolist()], dtype=object)
            numbers = label_codes(both)[len(self.people) :]
            numbers = np.where(numbers < len(self.people), numbers, -1)
        strangers = np.bincount(numbers[numbers >= 0], minlength=len(self.people)) == 0
        if strangers.all():
            raise CalmatchError(
                f"None of the history's people ({self.id} {listing(self.people)}) is in the data "
                f"({self.id} {listing(ids.unique())}). Write the ids alike in both tables."
            )
        if strangers.any():
            warn(
                DataWarning,
                f"The history has {np.diff(self.bounds)[strangers].sum():,} rows of "
                f"{strangers.sum():,} people who are not in the data ({self.id} "
                f"{listing(self.people[strangers])}), and those rows are not used. Drop them, or "
                "check that both tables name people alike.",
            )
        return numbers
