"""Array types, and work on long arrays in cache-sized blocks."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
# Some rows of an array; None for all.
Selection = Ints | Bools | slice | None

_Item = TypeVar("_Item")
_Out = TypeVar("_Out")
_Rows = TypeVar("_Rows", bound=np.ndarray | pd.Index | pd.Categorical)

# A few arrays of this many doubles fit in the second-level cache.
BLOCK = 1 << 15
# Below this many rows, starting threads costs more than it saves.
_THREADED_ROWS = 250_000
# Beyond this, threads only compete for memory.
_MOST_THREADS = 4


def blocks(rows: int, width: int = 1) -> Iterator[slice]:
    """Cut `rows` rows of `width` columns into slices that stay in cache."""
    step = BLOCK if width == 1 else max(4 * BLOCK // max(width, 1), 1024)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def thread_count(rows: int) -> int:
    """Return how many threads a job on this many rows should use."""
    return min(os.cpu_count() or 1, _MOST_THREADS) if rows >= _THREADED_ROWS else 1


def in_threads(job: Callable[[_Item], _Out], items: Iterable[_Item], rows: int) -> list[_Out]:
    """Map `job` over `items` in order, in threads if `rows` makes that worthwhile."""
    if thread_count(rows) == 1:
        return [job(item) for item in items]
    with ThreadPoolExecutor(thread_count(rows)) as pool:
        return list(pool.map(job, items))


def position_type(rows: int) -> type[np.signedinteger]:
    """Return the smallest convenient integer type for positions among `rows`."""
    return np.int32 if rows < 2**30 else np.int64


def weighted(values: Floats | Bools, weights: Floats | None) -> Floats:
    """Multiply by the weights, where None stands for all ones."""
    return cast(Floats, values) if weights is None else values * weights


def total(values: Floats | Bools, weights: Floats | None) -> float:
    """Sum values, each counted by its weight."""
    return float(np.sum(weighted(values, weights)))


def precise_sum(values: Floats | Bools) -> float:
    """Sum in extended precision, as R does, so that totals can be compared with thresholds."""
    return float(np.sum(values, dtype=np.longdouble))


@overload
def take(values: _Rows, rows: Selection) -> _Rows: ...
@overload
def take(values: None, rows: Selection) -> None: ...
def take(values: _Rows | None, rows: Selection) -> _Rows | None:
    """Select rows from an optional array."""
    return values if values is None or rows is None else cast(_Rows, values[rows])


def sum_by(groups: Ints, values: Floats | Bools, size: int = 0) -> Floats:
    """Sum values by group number, for at least `size` groups."""
    return np.bincount(groups, values, size).astype(float, copy=False)


def renumbered(codes: Ints) -> Ints:
    """Number the codes that occur 0, 1, ... in their order, without a sort."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def prefix_sums(values: Floats | Ints | Bools) -> Floats:
    """Return running totals that start with 0."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


def order_statistics(values: Floats, counts: Floats | None, *places: Floats) -> list[Floats]:
    """Return the values at each list of places, from 0, in the sorted and repeated values."""
    if counts is None:
        ordered = np.sort(values)
        return [ordered[place.astype(int)] for place in places]
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    # Counts that were rescaled may fall short of a whole number by rounding.
    positions = (ends.searchsorted(place + 1e-7, "right") for place in places)
    return [values[order.take(position, mode="clip")] for position in positions]


def weighted_quantiles(
    values: Floats, counts: Floats | None, shares: Floats | list[float]
) -> Floats:
    """Return R's default quantiles, as if each value were repeated by its count (None: once).

    This is definition 7 of Hyndman and Fan (1996). For n ordered values x and a share p, let
    1 + (n - 1) p have the whole part j and the fraction h. The quantile is (1 - h) x[j] + h x[j+1].

    When a quantile should equal a value, rounding decides on which side of it the quantile lands,
    and so which group that row joins. So this follows R's help page to the letter; NumPy does not.
    """
    size = len(values) if counts is None else counts.sum()
    ranks = 1 + (size - 1) * np.asarray(shares)
    low, high = order_statistics(values, counts, np.floor(ranks) - 1, np.ceil(ranks) - 1)
    fraction = ranks - np.floor(ranks)
    # Equal neighbours are the quantile itself, which the sum could round away from.
    return np.where(low == high, low, (1 - fraction) * low + fraction * high)[()]


def cross_product(matrix: Floats, weights: Floats) -> Floats:
    """Return X'WX, for non-negative weights, without a weighted copy of X."""
    product = np.zeros((matrix.shape[1],) * 2)
    for part in blocks(*matrix.shape):
        # BLAS halves the work when both factors are one array.
        scaled = matrix[part].T * np.sqrt(weights[part])
        product += scaled @ scaled.T
    return product


def row_products(matrix: Floats, coefficients: Floats, centre: Floats) -> Floats:
    """Return (X - centre) @ coefficients, with equal results for equal rows.

    BLAS may round equal rows differently, which would break ties between scores.
    """
    out = np.zeros(len(matrix))
    used = np.flatnonzero(coefficients)
    for part in blocks(len(matrix)):
        for k in used:
            out[part] += (matrix[part, k] - centre[k]) * coefficients[k]
    return out


def expand_ranges(start: Ints, stop: Ints) -> Ints:
    """Concatenate the ranges start[i], ..., stop[i] - 1."""
    sizes = (stop - start).astype(np.int64)
    return np.repeat(start - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def first_true(test: Callable[[Ints, Ints], Bools], low: Ints, high: Ints) -> Ints:
    """Bisect many ranges at once, for the first position at which `test` holds.

    `test(which, positions)` must go from false to true along each range [low, high).
    Where it never holds, the answer is `high`.
    """
    low, high = low.copy(), high.copy()
    which = np.flatnonzero(low < high)
    while which.size:
        middle = (low[which] + high[which]) // 2
        holds = test(which, middle)
        high[which[holds]] = middle[holds]
        low[which[~holds]] = middle[~holds] + 1
        which = which[low[which] < high[which]]
    return low
