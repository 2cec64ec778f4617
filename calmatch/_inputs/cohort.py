"""The validated cohort that every later stage reads. It holds no outcome."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Self

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, renumbered, sum_by, take
from calmatch._base.by_arm import ByArm
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.codes import Lasso
from calmatch._inputs.column_types import level_name
from calmatch._inputs.fitted_models import FittedModel
from calmatch._inputs.model_matrix import Described, ModelMatrix

# Matching balances strata by construction, so Table 1 need not list thousands of them.
_MOST_STRATA_LISTED = 50
_NOBODY = ByArm(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))


class Weighting(Enum):
    """What a row's own weight means."""

    # Whole numbers, which repeat the row.
    FREQUENCY = "frequencies"
    # A survey's, for whose population the matches are reweighted.
    SURVEY = "survey"
    # MatchIt's s.weights, which multiply the matching's weights afterwards.
    ON_TOP = "s_weights"
    # Those of Match() when some are fractional: they share out each set, and repeat nothing.
    FRACTIONAL = "fractional"


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Complete rows, as arrays. `kept` places them among the caller's `labels` (None: all)."""

    labels: pd.Index
    kept: Ints | None = None
    treated: Bools
    treatment_name: str
    # The value that means treated, unless that is plainly 1 or True.
    treated_level: str | None = None
    # The score comes from the first of these three that is set.
    given_score: Floats | None = None
    model: FittedModel | None = None
    design: ModelMatrix | None = None
    # If the design's score is to be penalised.
    lasso: Lasso | None = None
    weights: Floats | None = None
    weighting: Weighting = Weighting.FREQUENCY
    weights_name: str | None = None
    clusters: Clusters | None = None
    # Each row's person, numbered from 0, where a person can have several rows.
    people: Ints | None = None
    # Whether its rows are entries of sets, so that one of the caller's rows can occur often.
    repeats_rows: bool = False
    strata: Ints | None = None
    stratum_variables: dict[str, pd.Categorical] = field(default_factory=dict)
    missing_counts: dict[str, int] = field(default_factory=dict)
    incomplete_rows: int = 0
    # The caller's positions of the rows that were left out for having no counterpart.
    set_aside: ByArm[Ints] = _NOBODY
    # The cohort before any were, which Table 1 describes.
    before_setting_aside: "Cohort | None" = None
    data: pd.DataFrame | None = None
    # Those columns, or the vectors, together with any that came after the matching.
    more_data: pd.DataFrame | None = None
    formula: str | None = None
    # The part that each column of `data` plays, such as "treatment" or "covariate".
    roles: dict[str, str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.treated)

    @property
    def sampled(self) -> bool:
        """Whether each row is one unit, whatever its weight."""
        return self.weighting is not Weighting.FREQUENCY

    @property
    def weights_within_sets(self) -> Floats | None:
        """The weights by which the members of a match set share it; None for equally."""
        shared = self.weighting in (Weighting.FREQUENCY, Weighting.FRACTIONAL)
        return self.weights if shared else None

    @property
    def frequency(self) -> Floats | None:
        """How many units each row stands for; None for one each."""
        return None if self.sampled else self.weights

    def positions(self, rows: Ints | None = None) -> Ints:
        """Return the caller's positions for some rows of the cohort, or for all."""
        if self.kept is None:
            return np.arange(self.size) if rows is None else rows
        return take(self.kept, rows)

    def labels_of(self, rows: Ints) -> pd.Index:
        """Return the caller's labels for some rows of the cohort."""
        return self.labels[self.positions(rows)]

    def series(self, values: Floats | Ints | Bools, name: str, fill: float) -> pd.Series:
        """Put one value per row on the caller's index, with `fill` for rows left out.

        An amount, whose `fill` is 0, is summed over a row's entries.
        """
        if self.repeats_rows and fill == 0:
            return pd.Series(
                sum_by(self.positions(), values * 1.0, len(self.labels)), self.labels, name=name
            )
        full = np.full(len(self.labels), fill)
        full[slice(None) if self.kept is None else self.kept] = values
        return pd.Series(full, self.labels, name=name, copy=False)

    def variables(self) -> dict[str, Described]:
        """Return the covariates and strata, for Table 1."""
        variables = dict(self.design.variables) if self.design else {}
        for label, factor in self.stratum_variables.items():
            if len(factor.categories) <= _MOST_STRATA_LISTED:
                variables.setdefault(label, factor)
        return variables

    def frame(self) -> pd.DataFrame:
        """Return the caller's data, or a table of the vectors that they passed."""
        if self.more_data is not None:
            return self.more_data
        if self.data is not None:
            return self.data
        columns = {
            self.treatment_name: self.treated.astype(int),
            **self.stratum_variables,
            **self.variables(),
        }
        frame = pd.DataFrame(columns, pd.Index(self.positions()))
        return frame.reindex(range(len(self.labels))).set_axis(self.labels)

    def with_set_aside(self) -> "Cohort":
        """Return the cohort with the rows that had no counterpart put back."""
        source, aside = self.before_setting_aside, np.concatenate(self.set_aside)
        if source is None or not aside.size:
            return self
        rows = source.positions().searchsorted(np.union1d(self.positions(), aside))
        return replace(
            source if len(rows) == source.size else source.subset(rows),
            more_data=self.more_data,
            missing_counts=self.missing_counts,
            incomplete_rows=self.incomplete_rows,
        )

    def without_sampling_weights(self) -> Self:
        """Give each unit the same weight. Frequencies stay, and so does a survey's design."""
        if not self.sampled:
            return self
        return replace(self, weights=None, weighting=Weighting.FREQUENCY, weights_name=None)

    def subset(self, rows: Ints) -> Self:
        """Keep some rows, given in ascending order."""
        strata = self.strata
        return replace(
            self,
            kept=self.positions(rows),
            treated=self.treated[rows],
            given_score=take(self.given_score, rows),
            model=self.model and self.model.subset(rows),
            design=self.design and self.design.subset(rows),
            weights=take(self.weights, rows),
            clusters=self.clusters and self.clusters.subset(rows),
            people=take(self.people, rows),
            strata=None if strata is None else renumbered(strata[rows]),
            stratum_variables={
                name: factor[rows].remove_unused_categories()
                for name, factor in self.stratum_variables.items()
            },
        )


def with_strata(cohort: Cohort) -> ModelMatrix:
    """Return the score's columns, and one for each level of the exact columns that are listed."""
    design = cohort.design
    assert design is not None
    columns = {
        f"{name}{level_name(level)}": factor.codes == k
        for name, factor in cohort.stratum_variables.items()
        if len(factor.categories) <= _MOST_STRATA_LISTED and name not in design.factors
        for k, level in enumerate(factor.categories)
        if k
    }
    if not columns:
        return design
    matrix = np.column_stack([design.matrix, *columns.values()])
    return replace(design, matrix=matrix, names=(*design.names, *columns))
