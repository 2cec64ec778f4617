"""What a model of the treatment clearly lacks, as columns that an answer can be adjusted for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints, take
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._score.changing_effects import changing_effects
from calmatch._score.missing_terms import (
    MissingTerms,
    missing_hazard_covariates,
    missing_hazard_terms,
)
from calmatch._score.products import Feature
from calmatch._score.starting import StartModel

# The starts are cut into this many periods, which hold at least so many each.
_PERIODS, _STARTS_IN_A_PERIOD = 6, 15
# A number is matched exactly in bands that hold about this many starts, and in so many at most.
_STARTS_IN_A_BAND, _FEWEST_BANDS, _MOST_BANDS = 40, 4, 20
_MOST_CHANGING, _MOST_LEVELS = 4, 10

Rows = slice | Ints


class Columns(NamedTuple):
    """Some columns of the study's rows. `of` gives them for any rows, one column to a row."""

    width: int
    of: Callable[[Rows], Floats]

    @classmethod
    def of_matrix(cls, matrix: Floats) -> "Columns":
        """Wrap a matrix that has a row for each of the study's."""
        return cls(matrix.shape[1], lambda rows: matrix[rows].T)


class Omission(NamedTuple):
    """A term to add to the formula or, if `is_exact`, a column to match exactly on."""

    text: str
    is_exact: bool
    statistic: float
    # How many of the columns are its own.
    width: int


@dataclass(frozen=True, kw_only=True)
class Omissions:
    """What a propensity score lacks."""

    MODEL: ClassVar[str] = "score model"
    PREDICTS: ClassVar[str] = "the treatment"

    # The model's own terms, centred.
    basis: Floats
    missing: MissingTerms | None

    def listed(self) -> list[Omission]:
        """List them in the order of their columns."""
        if self.missing is None:
            return []
        return [
            Omission(self.missing.products.term(k), False, float(statistic), 1)
            for k, statistic in enumerate(self.missing.statistics)
        ]

    def _values(self, rows: Rows) -> Floats:
        assert self.missing is not None
        return np.vstack([self.basis[rows].T, self.missing.products.values(rows)])

    def columns(self) -> Columns:
        """Return the model's own terms, and then those of each omission in turn."""
        return Columns(len(self._values(slice(1))), self._values)

    def by_omission(self, values: Floats) -> Floats:
        """Sum a value of each column over each omission's own."""
        widths = [omission.width for omission in self.listed()]
        return np.add.reduceat(values[-sum(widths) :], np.cumsum([0, *widths[:-1]]))


class _Changing(NamedTuple):
    feature: Feature
    mean: float
    omission: Omission


@dataclass(frozen=True, kw_only=True)
class StartingOmissions(Omissions):
    """What a model for starting lacks. Its terms have the caller's rows, and not the entries."""

    MODEL = "model for starting"
    PREDICTS = "who starts"

    # The columns that only a caliper holds, centred.
    covariates: list[tuple[Omission, Floats]]
    changing: list[_Changing]
    # Each entry's row, and the period of its time zero.
    rows: Ints
    periods: Ints
    period_count: int

    def listed(self) -> list[Omission]:
        """List them in the order of their columns."""
        covariates = [omission for omission, _ in self.covariates]
        return [*super().listed(), *covariates, *(effect.omission for effect in self.changing)]

    def _values(self, rows: Rows) -> Floats:
        source_rows = take(self.rows, rows)
        in_period = self.periods[rows] == np.arange(1, self.period_count)[:, None]
        parts = [self.basis[source_rows].T, in_period]
        if self.missing is not None:
            parts.append(self.missing.products.values(source_rows))
        parts += [values[source_rows] for _, values in self.covariates]
        for feature, mean, _ in self.changing:
            parts.append(in_period * (feature.values(source_rows) - mean))
        return np.vstack(parts)


def _exact_column(feature: Feature, source: Cohort, starters: Ints) -> str:
    """Write what to match exactly on: a factor itself, or bands of a number."""
    bands = int(np.clip(len(starters) // _STARTS_IN_A_BAND, _FEWEST_BANDS, _MOST_BANDS))
    if feature.code is not None or len(np.unique(feature.source)) <= bands:
        return feature.variable if feature.variable in source.frame() else feature.expression
    number = feature.expression
    if source.design is not None and feature.variable in source.design.dates:
        number = f"as.numeric(as.Date({number}))"
    cuts = np.quantile(feature.source[starters], np.arange(1, bands) / bands)
    # A twentieth of the SD is as fine as a cut needs to be.
    digits = 1 - int(np.floor(np.log10(feature.source.std() / 2)))
    breaks = ", ".join(f"{cut:.15g}" for cut in np.unique(np.round(cuts, digits) + 0.0))
    return f"cut({number}, c(-Inf, {breaks}, Inf))"


def _with_exact_columns(source: Cohort, design: ModelMatrix) -> ModelMatrix:
    """List the exact columns of few levels among the variables, so that products can have them."""
    factors = {
        name: factor
        for name, factor in source.stratum_variables.items()
        if name not in design.variables
        and name in source.frame().columns
        and len(factor.categories) <= _MOST_LEVELS
    }
    return replace(design, variables=design.variables | factors)


def of_starting(
    source: Cohort,
    model: StartModel,
    rows: Ints,
    days: Ints,
    clusters: Ints | None,
    in_calipers: Mapping[str, Floats],
) -> Omissions | None:
    """Test a model for starting. The study's entries are some `rows` of `source`, on some days.

    A caliper balances its column at time zero, but the weights for crossover must know it too.
    """
    design, starts = source.design, model.days.starts
    if design is None or not (model.coefficients or in_calipers):
        return None
    starters, strata = np.flatnonzero(starts), source.strata
    edges = model.days.period_edges(min(_PERIODS, len(starters) // _STARTS_IN_A_PERIOD))
    expected = model.expected_starts(edges)
    missing = missing_hazard_terms(
        _with_exact_columns(source, design),
        starts,
        expected.sum(axis=0),
        strata=strata,
        clusters=clusters,
    )
    covariates = missing_hazard_covariates(
        design, starts, expected.sum(axis=0), in_calipers, strata=strata, clusters=clusters
    )
    start_periods = edges.searchsorted(model.days.stop[starters] - 1, "right") - 1
    changing = changing_effects(
        design, starters, start_periods, expected, strata=strata, clusters=clusters
    )
    changing = sorted(changing, key=lambda effect: -effect.statistic)[:_MOST_CHANGING]
    if missing is None and not covariates and not changing:
        return None
    return StartingOmissions(
        basis=design.matrix - design.matrix.mean(axis=0),
        missing=missing,
        covariates=[
            (
                Omission(Node("name", name).label(), False, z, 1),
                in_calipers[name] - in_calipers[name].mean(),
            )
            for name, z in covariates.items()
        ],
        changing=[
            _Changing(
                feature,
                float(feature.values(starters).mean()),
                Omission(_exact_column(feature, source, starters), True, z, len(expected) - 1),
            )
            for feature, z in changing
        ],
        rows=rows,
        periods=edges.searchsorted(days, "right") - 1,
        period_count=len(expected),
    )
