"""The terms that one arm's model for deviating or for dropping out clearly lacks.

Three score tests look for them: covariates that were recorded and left out, squares and products,
and effects that change over time. Each has a 1% chance of a false alarm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, take
from calmatch._effects.cells import ArmRows
from calmatch._effects.dropout import Expected
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import as_factor
from calmatch._inputs.history_records import Records
from calmatch._inputs.leaving_plan import AFTER, Departures, Visits
from calmatch._inputs.model_matrix import Described, ModelMatrix
from calmatch._inputs.visits import split_at
from calmatch._models.basis import orthonormal_basis
from calmatch._score.changing_effects import changing_effects
from calmatch._score.missing_terms import missing_hazard_terms
from calmatch._score.products import Feature, features_of

_FALSE_ALARM = 0.01
# Once there is clear evidence, a term is named from this many standard errors on.
_NOTABLE = 2.0
_MOST_PRODUCTS, _MOST_CHANGING = 3, 2
# A history's text with more levels than this is no covariate.
_MOST_LEVELS = 20
# A covariate with under this share of its variation left is in the model already.
_NEW = 1e-8
# A column records the leaving itself if this share of leavers have a value beyond all stayers'.
_BEYOND_ALL = 0.2


def step_times(times: Floats) -> list[float]:
    """Return round times near the quartiles of leaving, at which an effect is allowed to change."""
    quartiles = np.quantile(times, [0.25, 0.5, 0.75], method="lower")
    rounded = {float(f"{time:.3g}") for time in quartiles}
    return sorted(time for time in rounded if times.min() <= time < times.max())


def history_variables(history: Records) -> dict[str, Described]:
    """Return the numbers and factors of a history, with a value for each record."""
    variables: dict[str, Described] = {}
    for name, column in history.values.items():
        if kind_of(column) in (Kind.NUMBER, Kind.DURATION):
            variables[str(name)] = to_floats(column)
        elif kind_of(column) not in (Kind.ODD, Kind.DATE) and column.nunique() <= _MOST_LEVELS:
            variables[str(name)] = pd.Categorical(as_factor(column))
    return variables


def history_features(history: Records) -> list[Feature]:
    """List those numbers, and the factors' levels."""
    return features_of(ModelMatrix(np.empty((0, 0)), (), variables=history_variables(history)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Lacking:
    """Terms as a formula writes them, and the arm's visits with a column for each."""

    terms: list[str]
    visits: Visits


@dataclass(frozen=True, kw_only=True, eq=False)
class LeavingFit:
    """A fitted model, on the visits of an arm's rows with weight."""

    arm: ArmRows
    departures: Departures
    visits: Visits
    # For all the arm's visits, in the spans of time that `steps` divide.
    expected: Expected
    steps: list[float]
    clusters: Ints | None

    @cached_property
    def _listed(self) -> tuple[Ints, Ints, Bools]:
        """The visits with weight, their places in the arm, and which of the arm's they are."""
        listed, places = self.visits.of_rows(self.arm.rows)
        used = self.arm.weights[places] > 0
        return listed[used], places[used], used

    @cached_property
    def _design(self) -> ModelMatrix:
        return self.visits.design.subset(self._listed[0])

    @cached_property
    def _rows(self) -> Ints:
        return self.arm.rows[self._listed[1]]

    @cached_property
    def _weights(self) -> Floats:
        return self.arm.weights[self._listed[1]]

    @cached_property
    def _left(self) -> Bools:
        return self.expected.left[self._listed[2]]

    @cached_property
    def _by_span(self) -> Floats:
        return self.expected.by_span[:, self._listed[2]]

    @cached_property
    def _hazard(self) -> Floats:
        return self._by_span.sum(axis=0)

    @cached_property
    def _basis(self) -> Floats:
        return orthonormal_basis(self._design.matrix, self._weights * self._hazard).matrix

    def _records_the_leaving(self, values: Floats) -> bool:
        stayers, leavers = values[self.expected.stayed[self._listed[2]]], values[self._left]
        return bool(np.mean((leavers > stayers.max()) | (leavers < stayers.min())) > _BEYOND_ALL)

    def _deviate(self, values: Floats) -> float:
        """Return U / sqrt(V) for a covariate z, less its regression on the model's own columns.

        U = sum(w z (d - v)). V is the larger of sum(w^2 z^2 v) and the sum of U's squared parts.
        """
        information = self._weights * self._hazard
        rest = values - self._basis @ ((information * values) @ self._basis / information.sum())
        if information @ rest**2 <= _NEW * (information @ values**2):
            return 0.0
        scores = self._weights * rest * (self._left - self._hazard)
        parts = scores if self.clusters is None else sum_by(self.clusters[self._rows], scores)
        variance = max(parts @ parts, (self._weights * information) @ rest**2)
        return float(scores.sum() / np.sqrt(variance))

    def _values(self, feature: Feature, changes: bool) -> Floats:
        """Return a covariate at each visit, centred, and 0 where it was not recorded."""
        records = take(self.visits.records, self._listed[0]) if changes else None
        values = feature.values(self._rows if records is None else records) * 1.0
        known = np.isfinite(values) if records is None else np.isfinite(values) & (records >= 0)
        return np.where(known, values - (values[known].mean() if known.any() else 0), 0)

    def _left_out(self, fixed: list[Feature], changing: list[Feature]) -> list[tuple[str, Floats]]:
        from scipy.special import ndtri

        in_model = self.visits.design.variables
        candidates = [(feature, True) for feature in changing]
        # A column of the history takes the place of the data's of the same name.
        taken = {feature.variable for feature in changing}
        candidates += [(feature, False) for feature in fixed if feature.variable not in taken]
        candidates = [pair for pair in candidates if pair[0].variable not in in_model]
        notable, largest = [], 0.0
        for feature, changes in candidates:
            values = self._values(feature, changes)
            size = abs(self._deviate(values))
            if size > _NOTABLE and not self._records_the_leaving(values):
                notable.append((feature.expression, values))
                largest = max(largest, size)
        return notable if notable and largest > -ndtri(_FALSE_ALARM / 2 / len(candidates)) else []

    def _products(self) -> list[tuple[str, Floats]]:
        weights = None if np.ptp(self._weights) == 0 else self._weights
        missing = missing_hazard_terms(
            self._design,
            self._left,
            self._hazard,
            weights=weights,
            clusters=take(self.clusters, self._rows),
        )
        if missing is None:
            return []
        worst = np.argsort(-np.abs(missing.statistics))[:_MOST_PRODUCTS]
        products = missing.products.chosen(worst)
        return [(products.term(k), values) for k, values in enumerate(products.values(slice(None)))]

    def _changing(self) -> list[Feature]:
        if not self.steps:
            return []
        cases = np.flatnonzero(self._left)
        effects = changing_effects(
            self._design,
            cases,
            np.searchsorted(self.steps, self.departures.time[self._rows[cases]]),
            self._by_span,
            clusters=take(self.clusters, self._rows),
        )
        effects = sorted(effects, key=lambda effect: -effect.statistic)
        features = [effect.feature for effect in effects]
        return [f for f in features if not f.variable.startswith(f"{AFTER}(")][:_MOST_CHANGING]

    def _widened(self, columns: list[Floats], changing: list[Feature]) -> Visits:
        """Add some columns, and for each changing effect a column from each step on."""
        listed, places, _ = self._listed
        start, copies = self.visits.start[listed], np.arange(len(listed))
        for time in self.steps if changing else ():
            pieces, start = split_at(
                time, places[copies], start, self.departures.time[self.arm.rows]
            )
            copies = copies[pieces]
        added = [values[copies] for values in columns]
        added += [f.values(copies) * (start > time) for f in changing for time in self.steps]
        matrix = np.array([*self._design.matrix.T.take(copies, axis=1), *added]).T
        counts = np.bincount(self.arm.rows[places[copies]], minlength=len(self.visits.begin))
        # The rows of the other arm, and those without weight, borrow the first visit.
        begin = np.zeros(len(counts), dtype=np.intp)
        begin[self.arm.rows] = np.cumsum(counts[self.arm.rows]) - counts[self.arm.rows]
        begin *= counts > 0
        names = (*self._design.names, *("an added term",) * len(added))
        return replace(
            self.visits,
            design=ModelMatrix(matrix, names),
            start=start,
            records=None,
            begin=begin,
            end=begin + np.maximum(counts, 1),
        )

    def lacking(self, fixed: list[Feature], changing: list[Feature]) -> Lacking | None:
        """Test the model. The `fixed` have a value for each row, the `changing` for each record."""
        if not self._left.any():
            return None
        added, drifting = [*self._left_out(fixed, changing), *self._products()], self._changing()
        if not (added or drifting):
            return None
        terms = [term for term, _ in added]
        terms += [f"{f.expression}:{AFTER}({time:g})" for f in drifting for time in self.steps]
        return Lacking(terms=terms, visits=self._widened([values for _, values in added], drifting))
