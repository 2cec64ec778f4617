"""Kolmogorov-Smirnov tests and quantile summaries, with the p-values of R 4.2."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import ArgumentWarning, CalmatchError, DataWarning, check_choice, warn
from calmatch._base.generator import RGenerator, Seed, as_generator, resample
from calmatch._base.options import as_count, as_flag
from calmatch._base.progress import track
from calmatch._base.types import ColumnLike
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.columns import finite_numbers, only_column
from calmatch._presentation.r.fields import RList
from calmatch._presentation.save import Summary
from calmatch._rcompat.arguments import TOLERANCE
from calmatch._rcompat.dotted import undot
from calmatch._rcompat.layout import r_format, r_p_value

_LARGEST_EXACT_PRODUCT = 10_000
_FEWEST_REPLICATES, _ADVISED_REPLICATES = 10, 500
_SIDES: dict[str, np.ufunc] = {"two.sided": np.abs, "greater": np.positive, "less": np.negative}


def sample_values(values: ColumnLike, name: str, *, drop_missing: bool = False) -> Floats:
    """Return one numeric sample."""
    column = only_column(as_frame(values, name), name)
    if drop_missing and column.isna().any():
        warn(DataWarning, f"Left {column.isna().sum():,} missing value(s) out of {name}, as in R.")
        column = column.dropna()
    if column.empty:
        raise CalmatchError(f"{name} has no values. Pass at least one.")
    return finite_numbers(column)


class Pooled:
    """Two samples, one after the other, as ranks of their distinct values."""

    def __init__(self, first: Floats, second: Floats, alternative: str = "two.sided") -> None:
        values, self.ranks = np.unique(np.r_[first, second], return_inverse=True)
        self.distinct, self.sizes, self.alternative = (
            len(values),
            (len(first), len(second)),
            alternative,
        )
        self.statistic = self.statistic_of(self.ranks)

    def gaps(self, ranks: Ints) -> Floats:
        """Return the first sample's distribution function less the second's, at each value."""
        (m, n), parts = self.sizes, (ranks[: self.sizes[0]], ranks[self.sizes[0] :])
        first, second = (np.bincount(part, minlength=self.distinct).cumsum() for part in parts)
        return first / m - second / n

    def statistic_of(self, ranks: Ints) -> float:
        """Return the statistic of these ranks."""
        return float(_SIDES[self.alternative](self.gaps(ranks)).max())

    def naive_test(self) -> RList:
        """Return the test that R's ks.test gives."""
        m, n = self.sizes
        if m * n >= _LARGEST_EXACT_PRODUCT:
            p_value = self._asymptotic()
        else:
            p_value = self._exact("greater" if self.alternative == "less" else self.alternative)
            if self.alternative == "less" and not math.isclose(
                right := self._exact("less"), p_value
            ):
                warn(
                    ArgumentWarning,
                    f"With ties, R 4.2's naive p-value ({p_value:.4g}) tests the other side. The "
                    f"right one is {right:.4g}; the bootstrap p-value is unaffected.",
                )
        # Summed in R's order, so that even a statistic of 0 prints with R's rounding error.
        steps = np.where(np.argsort(self.ranks, kind="stable") < m, 1 / m, -1 / n)
        gaps = np.cumsum(steps, dtype=np.longdouble)[np.bincount(self.ranks).cumsum() - 1]
        statistic = float(_SIDES[self.alternative](gaps).max())
        return RList({"statistic": statistic, "p.value": min(max(p_value, 0.0), 1.0)})

    def _exact(self, alternative: str) -> float:
        """Deal the sorted values to the samples at random; add up the chance of a gap as large."""
        m, n = self.sizes
        observed = round(self.statistic * m * n)
        ends_a_tie = set(np.bincount(self.ranks).cumsum().tolist())
        taken, chance, reached = np.arange(m + 1), np.r_[1.0, np.zeros(m)], 0.0
        for dealt in range(1, m + n + 1):
            to_first = chance * (m - taken) / (m + n - dealt + 1)
            chance -= to_first
            chance[1:] += to_first[:-1]
            if dealt in ends_a_tie:
                wide = _SIDES[alternative](taken * n - (dealt - taken) * m) >= observed
                reached += chance[wide].sum()
                chance[wide] = 0
        return float(reached)

    def _asymptotic(self) -> float:
        m, n = self.sizes
        x = self.statistic * math.sqrt(m * n / (m + n))
        if self.alternative != "two.sided":
            return math.exp(-2 * x * x)
        if x < 1:
            return (
                1 - math.sqrt(2 * math.pi) / x * math.exp(-(math.pi**2) / (8 * x * x)) if x else 1.0
            )
        below, k, term = 1.0, 0, 1.0
        while term > 1e-6:
            k += 1
            term = 2 * math.exp(-2 * k * k * x * x)
            below += (-1) ** k * term
        return 1 - below


def bootstrap_p_values(
    pools: Sequence[Pooled], size: int, replicates: int, generator: RGenerator
) -> list[float]:
    """Resample all the pools with one draw of positions for each replicate."""
    reached = np.zeros(len(pools))
    for _ in track(range(replicates), "bootstrap"):
        drawn = resample(generator, size)
        reached += [p.statistic_of(p.ranks[drawn]) >= p.statistic - TOLERANCE for p in pools]
    return (reached / replicates).tolist()


def replicate_count(nboots: object, least: int) -> int:
    """Check nboots, and raise it to R's minimum."""
    count = as_count("nboots", nboots, least)
    if 0 < count < _FEWEST_REPLICATES:
        warn(ArgumentWarning, f"nboots={count} is raised to {_FEWEST_REPLICATES}, as in R.")
        return _FEWEST_REPLICATES
    return count


class KSResult(RList):
    """The result of `ks_boot`: ``ks_boot_pvalue``, the naive test ``ks``, and ``nboots``."""

    def summary(self, digits: int = 5) -> Summary:
        """Return what R's ``summary`` prints.

        Parameters
        ----------
        digits : int
            Significant digits.

        Returns
        -------
        str
        """
        return Summary(
            f"\nBootstrap p-value:     {r_p_value(self.ks_boot_pvalue, digits)} \n"
            f"Naive p-value:         {r_format(self.ks.p_value, digits)} \n"
            f"Full Sample Statistic: {r_format(self.ks.statistic, digits)} \n\n"
        )


def ks_boot(
    Tr: ColumnLike,
    Co: ColumnLike,
    nboots: int = 1000,
    alternative: str = "two.sided",
    print_level: int = 0,
    *,
    seed: Seed = None,
    **dotted: object,
) -> KSResult:
    """Run the bootstrap Kolmogorov-Smirnov test of R's ``ks.boot``, which allows for ties.

    Parameters
    ----------
    Tr, Co : array_like
        The two samples.
    nboots : int
        The number of replicates.
    alternative : {"two.sided", "less", "greater"}
    print_level : int
        Above 0, print the number of replicates before starting.
    seed : int, RGenerator or numpy.random.Generator, optional
        As in `Match`.
    **dotted
        R's spellings.

    Returns
    -------
    KSResult
    """
    print_level = undot(dotted, {"print_level": print_level}, ks_boot)["print_level"]
    check_choice("alternative", alternative, tuple(_SIDES))
    replicates = replicate_count(nboots, 1)
    if replicates < _ADVISED_REPLICATES:
        warn(
            ArgumentWarning, f"For a publishable p-value, use nboots={_ADVISED_REPLICATES} or more."
        )
    samples = sample_values(Tr, "Tr", drop_missing=True), sample_values(Co, "Co", drop_missing=True)
    pooled, (generator, recorded) = Pooled(*samples, alternative), as_generator(seed)
    if as_count("print_level", print_level, 0):
        print(f"ks.boot: {replicates} replicates")
    (p_value,) = bootstrap_p_values([pooled], len(pooled.ranks), replicates, generator)
    result = KSResult({"ks.boot.pvalue": p_value, "ks": pooled.naive_test(), "nboots": replicates})
    result.__dict__["seed"] = recorded
    return result


def _thinned(ordered: Floats, size: int) -> Floats:
    if len(ordered) == size or size == 1:
        return ordered[:size]
    positions = np.floor(1 + np.arange(size - 1) * ((len(ordered) - 1) / (size - 1))).astype(
        np.int64
    )
    return ordered[np.r_[positions, len(ordered)] - 1]


def qqstats(
    x: ColumnLike,
    y: ColumnLike,
    standardize: bool = True,
    summary_func: Callable[[Floats], object] | None = None,
    **dotted: object,
) -> RList:
    """Summarise the gaps between two samples' distributions, as R's ``qqstats`` does.

    Parameters
    ----------
    x, y : array_like
        The two samples.
    standardize : bool
        Compare distribution functions (True) or quantiles (False).
    summary_func : callable, optional
        One more summary of the absolute gaps, returned as ``summarydiff``.
    **dotted
        R's spellings.

    Returns
    -------
    list-like
        With the fields ``meandiff``, ``mediandiff`` and ``maxdiff``.
    """
    summary_func = undot(dotted, {"summary_func": summary_func}, qqstats)["summary_func"]
    samples = sample_values(x, "x"), sample_values(y, "y")
    if as_flag("standardize", standardize):
        pooled = Pooled(*samples)
        gaps = np.abs(pooled.gaps(pooled.ranks))
    else:
        gaps = np.abs(np.subtract(*(_thinned(np.sort(s), min(map(len, samples))) for s in samples)))
    fields: dict[str, object] = {
        "meandiff": float(gaps.mean()),
        "mediandiff": float(np.median(gaps)),
        "maxdiff": float(gaps.max()),
    }
    if summary_func is not None:
        fields |= {"summarydiff": summary_func(gaps), "summary.func": summary_func}
    return RList(fields)
