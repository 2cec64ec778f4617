"""The functions of a formula that make factors."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.options import as_count
from calmatch._inputs import limits
from calmatch._inputs.column_types import Kind, Label, kind_of, level_name
from calmatch._inputs.columns import as_factor, group_codes
from calmatch._inputs.formula.values import Value, is_text, numbers, texts


def _factor(codes: Ints, levels: Iterable[object], ordered: bool = False) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(list(levels)), ordered)


def _renamed(factor: pd.Categorical, levels: Iterable[object]) -> pd.Categorical:
    names = list(levels)
    if len(names) != len(factor.categories):
        raise CalmatchError(f"it has {len(factor.categories):,} levels, but {len(names):,} labels.")
    # As in R, levels that get one label become one level.
    merged, distinct = pd.factorize(np.array(names, dtype=object))
    return _factor(np.r_[merged, -1][factor.codes], distinct, bool(factor.ordered))


def as_plain_factor(x: pd.Series) -> pd.Categorical:
    """Return R's as.factor(x), in which value labels are levels like any other."""
    factor = as_factor(x)
    if any(isinstance(level, Label) for level in factor.categories):
        return _renamed(factor, map(str, factor.categories))
    return factor


def _level_position(factor: pd.Categorical, level: Value) -> int:
    names = [level_name(category) for category in factor.categories]
    if level_name(level) not in names:
        raise CalmatchError(f"{level_name(level)!r} is not among the levels {listing(names)}.")
    return names.index(level_name(level))


def relevel(x: pd.Series, ref: str | float) -> pd.Categorical:
    """Put one level first."""
    factor = as_plain_factor(x)
    levels = list(factor.categories)
    # As in R, a number picks a level by its position from 1.
    first = int(ref) - 1 if isinstance(ref, float) else _level_position(factor, ref)
    return factor.reorder_categories([levels.pop(first), *levels], ordered=False)


def add_missing_level(x: pd.Series, ifany: bool = False) -> pd.Categorical:
    """Return R's addNA(x), in which the missing values are a last level."""
    factor = as_plain_factor(x)
    if ifany and not factor.isna().any():
        return factor
    names = [*map(level_name, factor.categories), "NA"]
    codes = np.where(factor.codes < 0, len(names) - 1, factor.codes.astype(np.intp))
    return _renamed(_factor(codes, range(len(names)), bool(factor.ordered)), names)


def make_factor(
    x: pd.Series,
    levels: Value = None,
    labels: Value = None,
    exclude: Value = np.nan,
    ordered: bool | None = None,
) -> pd.Categorical:
    """Return R's factor(). Numbers in `levels` pick labelled values by their codes."""
    factor = as_plain_factor(x).remove_unused_categories()
    if levels is not None:
        by_code = kind_of(x) is Kind.LABELLED and not is_text(levels)
        wanted = pd.Index([name for name in texts(levels) if name is not None])
        if wanted.has_duplicates:
            raise CalmatchError(f"its levels repeat {listing(wanted[wanted.duplicated()])}.")
        codes = wanted.get_indexer(pd.Index(texts(numbers(x) if by_code else x)))
        factor = pd.Categorical.from_codes(codes, wanted, bool(factor.ordered))
    excluded = [] if exclude is None else list(texts(exclude))
    factor = factor.set_categories([k for k in factor.categories if level_name(k) not in excluded])
    if None not in excluded and (levels is None or None in list(texts(levels))):
        factor = add_missing_level(pd.Series(factor), ifany=levels is None)
    if labels is not None:
        factor = _renamed(factor, texts(labels))
    if ordered is None:
        return factor
    return factor.as_ordered() if ordered else factor.as_unordered()


def python_factor(x: pd.Series, contrast: Value = None, levels: Value = None) -> pd.Categorical:
    """Return patsy's C(x, Treatment(reference))."""
    factor = make_factor(x, levels, ordered=False)
    if contrast is None:
        return factor
    return relevel(pd.Series(factor), float(_level_position(factor, contrast) + 1))


def interaction(*columns: pd.Series, drop: bool = False) -> pd.Categorical:
    """Cross factors, with the first varying fastest."""
    factors = [as_plain_factor(column) for column in columns]
    present = np.all([factor.codes >= 0 for factor in factors], axis=0)
    codes = np.full(len(present), -1)
    sizes = [len(factor.categories) for factor in factors]
    if drop or math.prod(sizes) > limits.DESIGN_COLUMNS:
        codes[present] = group_codes([column[present] for column in columns])
        examples = np.flatnonzero(present)[np.unique(codes[present], return_index=True)[1]]
        parts = [factor.codes[examples] for factor in factors]
    else:
        codes[present] = np.ravel_multi_index([f.codes[present] for f in factors], sizes, order="F")
        parts = list(np.unravel_index(np.arange(math.prod(sizes)), sizes, order="F"))
    names = [map(level_name, f.categories[part]) for f, part in zip(factors, parts, strict=True)]
    return _factor(codes, map(".".join, zip(*names, strict=True)))


def cut(
    x: Value,
    breaks: Value,
    labels: Sequence[str] | bool | None = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: float = 3,
    ordered_result: bool = False,
) -> pd.Categorical | Floats:
    """Return R's cut(), whose outer breaks lie a thousandth of the range beyond the data."""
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
    if labels is None or labels is True:
        least = as_count("dig.lab", dig_lab, 1)
        digits = next(
            (d for d in range(least, 13) if len({f"{e:.{d}g}" for e in edges}) == len(edges)), least
        )
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        labels = [f"{a}{ends[k]},{ends[k + 1]}{b}" for k, (a, b) in enumerate(brackets)]
    return _renamed(_factor(codes, range(len(edges) - 1), bool(ordered_result)), labels)
