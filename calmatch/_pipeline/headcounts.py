"""Counts that remember whom they count, so that a report can tell what two of them give away."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._inputs.cohort import Cohort

# A mean and an SD tell how many have each of this many values.
_FEW_VALUES = 3


@dataclass(frozen=True, eq=False)
class Headcount:
    """A group in each imputation, or the only one.

    A group's index names its people, once for each time that they are counted. Its values are their
    frequencies.
    """

    groups: tuple[pd.Series, ...]

    @classmethod
    def of_entries(cls, cohort: Cohort, rows: Ints) -> Self:
        """Count some rows of a cohort, however often one person occurs among them."""
        frequencies = 1.0 if cohort.frequency is None else cohort.frequency[rows]
        if cohort.people is not None:
            # Negative numbers keep people apart from the labels of rows.
            names = pd.Index(-1 - cohort.people[rows])
        else:
            names = _names_of(cohort.labels, cohort.positions(rows))
        return cls((pd.Series(frequencies, names, dtype=float),))

    @classmethod
    def of_people(cls, cohort: Cohort, rows: Ints) -> Self:
        """Count the different people in some rows of a cohort."""
        if cohort.people is not None:
            rows = rows[np.unique(cohort.people[rows], return_index=True)[1]]
        return cls.of_entries(cohort, rows)

    @classmethod
    def of_rows(cls, labels: pd.Index, positions: Ints) -> Self:
        """Count some of the caller's rows, which need not be in any cohort."""
        return cls((pd.Series(1.0, _names_of(labels, positions)),))

    @classmethod
    def over_imputations(cls, counts: Iterable["Headcount"]) -> Self:
        """Gather the same count of each imputation."""
        return cls(tuple(group for count in counts for group in count.groups))

    @property
    def value(self) -> float:
        """The count, or its mean over the imputations."""
        return round(float(np.mean([group.sum() for group in self.groups])), 6)

    def __add__(self, other: "Headcount") -> "Headcount":
        def both(first: pd.Series, second: pd.Series) -> pd.Series:
            if first.empty or second.empty:
                return second if first.empty else first
            return pd.concat([first, second])

        return Headcount(tuple(map(both, self.groups, other.groups)))


NOBODY = Headcount((pd.Series(dtype=float),))


def _names_of(labels: pd.Index, positions: Ints) -> pd.Index:
    return labels[positions] if labels.is_unique else pd.Index(positions)


def parts_behind_a_mean(values: Floats, treated: Bools) -> list[Bools]:
    """Return the groups whose sizes could be worked out from a number's mean and SD.

    Those are the people at each value, if there are few values, or else those at a value that most
    of an arm shares, and the rest. A mean of 0.008 in 375 people who are mostly 0 tells of three.
    """
    distinct = np.unique(values)
    if len(distinct) <= _FEW_VALUES:
        return [values == value for value in distinct]
    arms = [arm for arm in (values[treated], values[~treated]) if len(arm)]
    usual = sorted({np.median(arm) for arm in arms if np.mean(arm == np.median(arm)) > 1 / 2})
    return [*(values == value for value in usual), ~np.isin(values, usual)] if usual else []
