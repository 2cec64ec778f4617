"""Units that are not independent: clusters, and the design of a survey."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, take
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import ColumnLike
from calmatch._inputs.columns import as_factor, finite_numbers, label_codes, lookup, where
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.roles import column_argument


@dataclass(frozen=True)
class Survey:
    """The design of a complex survey, which makes the effect that in its population.

    Parameters
    ----------
    weights : str or array_like
        Sampling weights, on any scale. Rows of weight 0 are left out.
    psu : str or array_like, optional
        The primary sampling unit, which is read within its stratum. By default, each row.
    strata : str or array_like, optional
        The strata in which those units were drawn.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> data = data.assign(wt=1000 + 500 * data.race, psu=data.seqn % 60, region=data.seqn % 4)
    >>> survey = calmatch.Survey("wt", psu="psu", strata="region")
    >>> calmatch.estimate("qsmk ~ sex + age", data, "death", survey=survey).df
    56
    """

    weights: ColumnLike
    psu: ColumnLike = None
    strata: ColumnLike = None


@dataclass(frozen=True, eq=False)
class SurveyDomain(Survey):
    """A survey of which only some rows are passed, as by subset() on R's svydesign.

    The rows that are `left_out` still count in its PSUs and strata, which must be column names.
    """

    left_out: pd.DataFrame | None = None


@dataclass(frozen=True, kw_only=True)
class Clusters:
    """Each row's cluster, numbered from 0. `name` is None where each row is its own."""

    name: str | None
    codes: Ints
    # For a survey, the stratum of every PSU in the design, also of those with no row left.
    strata: Ints | None = None
    # Whether these are just the people, who can have several rows each.
    are_people: bool = False

    def subset(self, rows: Ints | None) -> "Clusters":
        """Keep some rows."""
        return replace(self, codes=take(self.codes, rows))


def read_clusters(column: pd.Series, kept: Ints | None) -> Clusters:
    """Number the clusters of some complete rows."""
    return Clusters(name=str(column.name), codes=label_codes(select(column, kept)))


class SurveyColumns:
    """A survey's columns, on all the caller's rows."""

    def __init__(self, data: pd.DataFrame, survey: Survey) -> None:
        if not isinstance(survey, Survey):
            raise CalmatchError("survey must be a calmatch.Survey(weights, psu, strata).")
        self.weights = column_argument(data, survey.weights, "survey weights")
        self.psu = None if survey.psu is None else column_argument(data, survey.psu, "psu")
        given = survey.strata
        self.strata = None if given is None else column_argument(data, given, "strata")
        self._left_out = survey.left_out if isinstance(survey, SurveyDomain) else None

    def _in_whole_design(self, column: pd.Series) -> pd.Series:
        if self._left_out is None:
            return column
        return pd.concat([column, lookup(self._left_out, column.name)], ignore_index=True)

    @property
    def columns(self) -> list[pd.Series]:
        """Those of the three that were given."""
        return [column for column in (self.weights, self.psu, self.strata) if column is not None]

    def checked_weights(self) -> Floats:
        """Return the weights, with 0 for any that are missing."""
        values = finite_numbers(self.weights.fillna(0)).copy()
        if (values < 0).any() or not values.any():
            problem = (
                f"negative {where(values < 0, self.weights.index)}" if values.any() else "all 0"
            )
            raise CalmatchError(
                f"The survey weights {self.weights.name!r} are {problem}. Correct them."
            )
        return values

    def design(self, kept: Ints | None) -> Clusters:
        """Number the PSUs on all rows, so that those left out still count in the design."""
        passed = len(self.weights)
        rows = passed + (0 if self._left_out is None else len(self._left_out))
        factor = None if self.strata is None else as_factor(self._in_whole_design(self.strata))
        strata = np.zeros(rows, dtype=np.int64) if factor is None else factor.codes.astype(np.int64)
        units = (
            np.arange(rows) if self.psu is None else label_codes(self._in_whole_design(self.psu))
        )
        known = (strata >= 0) & (units >= 0)
        codes = np.full(rows, -1)
        codes[known], pairs = pd.factorize((strata * rows + units)[known])
        present, stratum_of_psu, counts = np.unique(
            pairs // rows, return_inverse=True, return_counts=True
        )
        if (counts == 1).any():
            place = "The survey has"
            if factor is not None and self.strata is not None:
                lone = listing(factor.categories[present[counts == 1]])
                place = (
                    f"{np.sum(counts == 1):,} of the strata in {self.strata.name!r} ({lone}) have"
                )
            raise CalmatchError(
                f"{place} a lone PSU, which gives no variance. Merge each such stratum with a "
                "similar one. To study a subgroup, pass all rows and use estimate_many(by=)."
            )
        name = None if self.psu is None else str(self.psu.name)
        return Clusters(name=name, codes=take(codes[:passed], kept), strata=stratum_of_psu)
