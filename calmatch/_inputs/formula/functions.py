"""The functions that a formula may call. Columns are Series; missing values pass through."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.options import as_count
from calmatch._inputs import bases
from calmatch._inputs.columns import (
    as_factor,
    group_codes,
    holds_numbers,
    level_name,
    require_numbers,
    to_floats,
)

_MOST_BASIS_COLUMNS = 50


def numbers(value: Any) -> Any:
    """Return a column or constant as floats."""
    if isinstance(value, pd.Series):
        require_numbers(value)
        return to_floats(value)
    return np.asarray(value, dtype=float)


def _level_position(factor: pd.Categorical, level: Any) -> int:
    names = [level_name(category) for category in factor.categories]
    if level_name(level) not in names:
        raise CalmatchError(f"{level_name(level)!r} is not among the levels {listing(names)}.")
    return names.index(level_name(level))


def _relevel(x: pd.Series, ref: Any) -> pd.Categorical:
    factor = as_factor(x)
    levels = list(factor.categories)
    # As in R, a number picks a level by its position from 1.
    first = int(ref) - 1 if isinstance(ref, float) else _level_position(factor, ref)
    return factor.reorder_categories([levels.pop(first), *levels], ordered=False)


def _factor(x: pd.Series, levels: Any = None, labels: Any = None, ordered: Any = None) -> Any:
    factor: Any = as_factor(x).remove_unused_categories()
    if levels is not None:
        named = factor.rename_categories([level_name(level) for level in factor.categories])
        factor = named.set_categories([level_name(level) for level in levels])
    if labels is not None:
        factor = factor.rename_categories(list(labels))
    if ordered is None:
        return factor
    return factor.as_ordered() if ordered else factor.as_unordered()


def _python_factor(x: pd.Series, contrast: Any = None, levels: Any = None) -> Any:
    factor = _factor(x, levels, ordered=False)
    if contrast is None:
        return factor
    return _relevel(pd.Series(factor), float(_level_position(factor, contrast) + 1))


def _interaction(*columns: pd.Series, drop: bool = True) -> Any:
    """Cross factors. Combinations that never occur are left out, as glm leaves them."""
    present = ~pd.concat(columns, axis=1).isna().any(axis=1).to_numpy()
    known = [column[present] for column in columns]
    codes = np.full(len(present), -1)
    codes[present] = group_codes(known)
    examples = np.unique(codes[present], return_index=True)[1]
    levels = zip(*(map(level_name, column.iloc[examples]) for column in known), strict=True)
    return pd.Categorical.from_codes(codes, pd.Index([".".join(parts) for parts in levels]))


def _as_numeric(x: Any) -> Any:
    if isinstance(x, pd.Series) and isinstance(x.dtype, pd.CategoricalDtype):
        return np.where(x.isna(), np.nan, x.cat.codes + 1.0)
    if isinstance(x, pd.Series) and not holds_numbers(x):
        return pd.to_numeric(x)
    return numbers(x)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    flags = numbers(test)
    sides = [numbers(v) if isinstance(v, pd.Series) and holds_numbers(v) else v for v in (yes, no)]
    return pd.Series(np.where(flags != 0, *sides)).where(~np.isnan(flags)).array


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Any:
    values, edges = numbers(x), np.sort(np.atleast_1d(numbers(breaks)))
    if len(edges) == 1:
        count = as_count("breaks", edges[0], 2)
        if count > len(values):
            raise CalmatchError("there are more intervals than rows.")
        edges = np.linspace(np.nanmin(values), np.nanmax(values), count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(edges) / 1000
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    brackets = [["(", "]"] if right else ["[", ")"] for _ in edges[1:]]
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
        brackets[0 if right else -1] = ["[", "]"]
    codes[codes == len(edges) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is None:
        digits = next(
            (d for d in range(3, 13) if len({f"{e:.{d}g}" for e in edges}) == len(edges)), 3
        )
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        labels = [f"{a}{ends[k]},{ends[k + 1]}{b}" for k, (a, b) in enumerate(brackets)]
    return pd.Categorical.from_codes(codes, pd.Index(list(labels)))


def _basis(x: Any, build: Callable[[Floats], Floats]) -> pd.DataFrame:
    values = numbers(x)
    present = np.isfinite(values)
    known = build(values[present])
    basis = np.full((len(values), known.shape[1]), np.nan)
    basis[present] = known
    suffixes = [""] if basis.shape[1] == 1 else range(1, basis.shape[1] + 1)
    return pd.DataFrame(basis, columns=pd.Index(suffixes))


def _basis_size(name: str, value: Any, least: int) -> int:
    size = as_count(name, value, least)
    if size > _MOST_BASIS_COLUMNS:
        raise CalmatchError(f"{name} may be at most {_MOST_BASIS_COLUMNS}.")
    return size


def _poly(x: Any, degree: Any = 1.0, *, raw: bool = False) -> pd.DataFrame:
    degree = _basis_size("degree", degree, 1)

    def build(values: Floats) -> Floats:
        if raw:
            return values[:, None] ** np.arange(1, degree + 1)
        if degree >= len(np.unique(values)):
            raise CalmatchError("the degree must be below the number of distinct values.")
        return bases.orthogonal_polynomials(values, degree)

    return _basis(x, build)


class _Statistics:
    """Functions of a whole column, which count each row by its frequency."""

    def __init__(self, frequency: Floats | None) -> None:
        self.frequency = frequency

    def _present(self, x: Any) -> tuple[Floats, Floats]:
        values = numbers(x)
        counts = np.ones(len(values)) if self.frequency is None else self.frequency
        present = np.isfinite(values) & (counts > 0)
        return values[present], counts[present]

    def mean(self, x: Any, *, na_rm: bool = True) -> float:
        values, counts = self._present(x)
        return float(np.average(values, weights=counts))

    def sd(self, x: Any, na_rm: bool = True) -> float:
        values, counts = self._present(x)
        return float(np.sqrt(counts @ (values - self.mean(x)) ** 2 / (counts.sum() - 1)))

    def quantile(self, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
        values, counts = self._present(x)
        order = np.argsort(values)
        ends = np.cumsum(counts[order])
        rank = numbers(probs) * (ends[-1] - 1)
        low, high = (
            values[order[ends.searchsorted(r(rank), "right")]] for r in (np.floor, np.ceil)
        )
        return low + (rank - np.floor(rank)) * (high - low)

    def scale(self, x: Any, center: Any = True, scale: Any = True) -> Floats:
        values = numbers(x) - (self.mean(x) if center is True else center)
        if scale is True:
            present, counts = self._present(values)
            scale = np.sqrt(counts @ present**2 / (counts.sum() - 1))
        return values / (scale or 1)

    def _knots(self, x: Any, df: Any, fixed: int, knots: Any, bounds: Any) -> tuple[Floats, Floats]:
        values = numbers(x)
        bounds = np.sort(self.quantile(x, (0, 1)) if bounds is None else numbers(bounds))
        if knots is None:
            count = 0 if df is None else _basis_size("df", df, fixed) - fixed
            inside = np.where((values >= bounds[0]) & (values <= bounds[1]), values, np.nan)
            knots = self.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        knots = np.sort(np.atleast_1d(numbers(knots)))
        if np.any(knots <= bounds[0]) or np.any(knots >= bounds[1]):
            raise CalmatchError(
                "a knot falls on or outside the range's ends, where R's versions disagree. "
                "Lower df, or give knots= inside the range."
            )
        return knots, bounds

    def ns(
        self,
        x: Any,
        df: Any = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> pd.DataFrame:
        knots, bounds = self._knots(x, df, 1 + intercept, knots, Boundary_knots)
        return _basis(x, lambda values: bases.natural_splines(values, knots, bounds, intercept))

    def bs(
        self,
        x: Any,
        df: Any = None,
        knots: Any = None,
        degree: Any = 3.0,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> pd.DataFrame:
        degree = _basis_size("degree", degree, 1)
        knots, bounds = self._knots(x, df, degree + intercept, knots, Boundary_knots)
        return _basis(x, lambda v: bases.b_splines(v, knots, bounds, degree)[:, 1 - intercept :])


def _elementwise(function: Any) -> Callable[[Any], Any]:
    return lambda x: function(numbers(x))


def _folded(function: Any) -> Callable[..., Any]:
    return lambda *values: reduce(function, map(numbers, values))


def allowed_functions(frequency: Floats | None = None) -> dict[str, Callable[..., Any]]:
    """Return every function that a formula may call, by name."""
    whole = _Statistics(frequency)
    simple = ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "square", "abs", "sign", "floor")
    return {
        **{name: _elementwise(getattr(np, name)) for name in (*simple, "sin", "cos", "tanh")},
        **dict.fromkeys(("ceiling", "ceil"), _elementwise(np.ceil)),
        **dict.fromkeys(("pmin", "minimum"), _folded(np.minimum)),
        **dict.fromkeys(("pmax", "maximum"), _folded(np.maximum)),
        **dict.fromkeys(("ifelse", "where"), _ifelse),
        **dict.fromkeys(("is.na", "isnan"), pd.isna),
        **dict.fromkeys(("factor", "as.factor"), _factor),
        **{name: getattr(whole, name) for name in ("mean", "sd", "quantile", "scale", "ns", "bs")},
        "I": lambda x: x,
        "c": lambda *values: np.hstack(values),
        "C": _python_factor,
        "Treatment": lambda reference=None: reference,
        "ordered": lambda x, levels=None: _factor(x, levels, ordered=True),
        "relevel": _relevel,
        "interaction": _interaction,
        "as.numeric": _as_numeric,
        "as.integer": lambda x: np.trunc(_as_numeric(x)),
        "log": lambda x, base=np.e: np.log(numbers(x)) / np.log(base),
        "power": lambda x, exponent: numbers(x) ** numbers(exponent),
        "round": lambda x, digits=0: np.round(numbers(x), int(digits)),
        "cut": _cut,
        "poly": _poly,
        "median": lambda x, na_rm=True: whole.quantile(x, 0.5),
        "min": lambda x, *, na_rm=True: whole.quantile(x, 0.0),
        "max": lambda x, *, na_rm=True: whole.quantile(x, 1.0),
        "center": lambda x: whole.scale(x, scale=False),
        "standardize": whole.scale,
    }
