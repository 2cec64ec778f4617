"""The functions of a formula that look at a whole column: summaries, polynomials and splines."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, weighted_quantiles
from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_count
from calmatch._inputs import bases
from calmatch._inputs.formula.values import Value, numbers

# Far more than any curve needs, and few enough to build at once.
_MOST_BASIS_COLUMNS = 50


class _Knots(NamedTuple):
    inner: Floats
    bounds: Floats


def _basis(x: Value, build: Callable[[Floats], Floats]) -> pd.DataFrame:
    values = numbers(x)
    present = np.isfinite(values)
    known = build(values[present])
    basis = np.full((len(values), known.shape[1]), np.nan)
    basis[present] = known
    suffixes = [""] if basis.shape[1] == 1 else range(1, basis.shape[1] + 1)
    return pd.DataFrame(basis, columns=pd.Index(suffixes))


def _basis_size(name: str, value: Value, least: int) -> int:
    size = as_count(name, value, least)
    if size > _MOST_BASIS_COLUMNS:
        raise CalmatchError(f"{name} may be at most {_MOST_BASIS_COLUMNS}.")
    return size


def poly(x: Value, degree: float = 1, *, raw: bool = False) -> pd.DataFrame:
    """Return orthogonal polynomials, or plain powers."""
    order = _basis_size("degree", degree, 1)

    def build(values: Floats) -> Floats:
        if raw:
            return values[:, None] ** np.arange(1, order + 1)
        if order >= len(np.unique(values)):
            raise CalmatchError("the degree must be below the number of distinct values.")
        return bases.orthogonal_polynomials(values, order)

    return _basis(x, build)


class Statistics:
    """Functions of a whole column, which count each row by its frequency."""

    def __init__(self, frequency: Floats | None) -> None:
        self.frequency = frequency

    def _present(self, x: Value, na_rm: bool = True) -> tuple[Floats, Floats]:
        values = numbers(x)
        if not na_rm and (missing := np.count_nonzero(np.isnan(values))):
            raise CalmatchError(
                f"with na.rm=FALSE, its {missing:,} missing values leave no result."
            )
        if infinite := np.count_nonzero(np.isinf(values)):
            raise CalmatchError(f"{infinite:,} of the values are infinite.")
        counts = np.ones(len(values)) if self.frequency is None else self.frequency
        present = np.isfinite(values) & (counts > 0)
        return values[present], counts[present]

    def mean(self, x: Value, *, na_rm: bool = True) -> float:
        """Return the mean."""
        values, counts = self._present(x, na_rm)
        return float(np.average(values, weights=counts))

    def sd(self, x: Value, na_rm: bool = True) -> float:
        """Return the standard deviation."""
        values, counts = self._present(x, na_rm)
        return float(np.sqrt(counts @ (values - self.mean(x)) ** 2 / (counts.sum() - 1)))

    def quantile(self, x: Value, probs: Value = None, na_rm: bool = True) -> Floats:
        """Return R's default quantiles; without `probs`, the quartiles."""
        values, counts = self._present(x, na_rm)
        shares = np.linspace(0, 1, 5) if probs is None else numbers(probs)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise CalmatchError("its probs must lie between 0 and 1.")
        return weighted_quantiles(values, counts, shares)

    def scale(self, x: Value, center: float = True, scale: float = True) -> Floats:
        """Centre and scale."""
        values = numbers(x) - (self.mean(x) if center is True else center)
        if scale is True:
            present, counts = self._present(values)
            scale = np.sqrt(counts @ present**2 / (counts.sum() - 1))
        return values / (scale or 1)

    def _knots(self, x: Value, df: Value, fixed: int, knots: Value, bounds: Value) -> _Knots:
        values = numbers(x)
        bounds = np.sort(self.quantile(x, np.array([0, 1])) if bounds is None else numbers(bounds))
        if knots is None:
            count = 0 if df is None else _basis_size("df", df, fixed) - fixed
            inside = np.where((values >= bounds[0]) & (values <= bounds[1]), values, np.nan)
            knots = self.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        knots = np.sort(np.atleast_1d(numbers(knots)))
        _basis_size("the number of columns", len(knots) + fixed, 1)
        if np.any(knots <= bounds[0]) or np.any(knots >= bounds[1]):
            raise CalmatchError(
                "a knot falls on or outside the range's ends, where R's versions disagree. "
                "Lower df, or give knots= inside the range."
            )
        return _Knots(knots, bounds)

    def ns(
        self,
        x: Value,
        df: Value = None,
        knots: Value = None,
        intercept: bool = False,
        Boundary_knots: Value = None,
    ) -> pd.DataFrame:
        """Return natural cubic splines."""
        inner, bounds = self._knots(x, df, 1 + intercept, knots, Boundary_knots)
        return _basis(x, lambda values: bases.natural_splines(values, inner, bounds, intercept))

    def bs(
        self,
        x: Value,
        df: Value = None,
        knots: Value = None,
        degree: float = 3,
        intercept: bool = False,
        Boundary_knots: Value = None,
    ) -> pd.DataFrame:
        """Return B-splines."""
        order = _basis_size("degree", degree, 1)
        inner, bounds = self._knots(x, df, order + intercept, knots, Boundary_knots)
        return _basis(x, lambda v: bases.b_splines(v, inner, bounds, order)[:, 1 - intercept :])
