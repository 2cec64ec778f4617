"""The validated sample that every later stage reads."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._inputs.design import Design
from calmatch._inputs.models import FittedModel

_MOST_STRATA_LISTED = 50


@dataclass(frozen=True)
class Sample:
    """Complete rows, as arrays. `kept` places them in the caller's `index` (None: all rows)."""

    index: pd.Index
    outcome: Floats
    treated: Bools
    outcome_name: str
    treatment_name: str
    kept: Ints | None = None
    # The score comes from the first of these three that is set.
    given_score: Floats | None = None
    model: FittedModel | None = None
    design: Design | None = None
    adjusters: Design | None = None
    frequency: Floats | None = None
    strata: Ints | None = None
    stratum_variables: dict[str, pd.Categorical] = field(default_factory=dict)
    missing_counts: dict[str, int] = field(default_factory=dict)
    incomplete_rows: int = 0
    data: pd.DataFrame | None = None
    formula: str | None = None

    def detached(self) -> "Sample":
        """Copy what may still point into the caller's arrays, which they are free to change."""
        score = None if self.given_score is None else self.given_score.copy()
        return replace(self, outcome=self.outcome.copy(), given_score=score)

    def labels(self, rows: Any) -> pd.Index:
        """Return the caller's labels for sample rows."""
        return self.index[self.positions(rows)]

    def positions(self, rows: Any) -> Any:
        """Return the caller's positions for sample rows."""
        return rows if self.kept is None else self.kept[rows]

    def series(self, values: Any, name: str, fill: float) -> pd.Series:
        """Put one value per sample row on the caller's index, with `fill` for dropped rows."""
        full = np.full(len(self.index), fill)
        full[self.positions(slice(None))] = values
        return pd.Series(full, self.index, name=name, copy=False)

    def variables(self) -> dict[str, Any]:
        """Return every covariate that the analysis uses, for Table 1."""
        designs = [design.variables for design in (self.design, self.adjusters) if design]
        found = {label: values for variables in designs for label, values in variables.items()}
        for label, factor in self.stratum_variables.items():
            # Matching balances strata by construction, so thousands of them need no rows.
            if len(factor.categories) <= _MOST_STRATA_LISTED:
                found.setdefault(label, factor)
        return found
