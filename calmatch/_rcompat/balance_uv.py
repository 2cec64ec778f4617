"""balanceUV(): R's balance statistics for one variable."""

import math

import numpy as np

from calmatch._base.arrays import Floats, precise_sum
from calmatch._base.by_arm import ESTIMANDS
from calmatch._base.errors import ArgumentWarning, CalmatchError, check_choice, warn
from calmatch._base.generator import Seed
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike
from calmatch._presentation.r.fields import RList
from calmatch._presentation.save import Summary
from calmatch._rcompat.dotted import undot
from calmatch._rcompat.ks import ks_boot, qqstats, sample_values
from calmatch._rcompat.layout import r_format, r_p_value


def printed_rows(balance: RList, digits: int) -> list[tuple[str, str]]:
    """Return the printed rows; an empty label is a blank line."""
    raw, standard, blank = balance.qqsummary_raw, balance.qqsummary, ("", None)
    numbers = [
        ("mean treatment", balance.mean_Tr), ("mean control", balance.mean_Co),
        ("std mean diff", balance.sdiff), blank,
        ("mean raw eQQ diff", raw.meandiff), ("med  raw eQQ diff", raw.mediandiff),
        ("max  raw eQQ diff", raw.maxdiff), blank,
        ("mean eCDF diff", standard.meandiff), ("med  eCDF diff", standard.mediandiff),
        ("max  eCDF diff", standard.maxdiff), blank,
        ("var ratio (Tr/Co)", balance.var_ratio),
    ]  # fmt: skip
    rows = [(label, r_format(value, digits)) for label, value in numbers]
    rows.append(("T-test p-value", r_p_value(balance.p_value, digits)))
    if balance.ks is not None:
        if not math.isnan(balance.ks.ks_boot_pvalue):
            rows.append(("KS Bootstrap p-value", r_p_value(balance.ks.ks_boot_pvalue, digits)))
        rows.append(("KS Naive p-value", r_p_value(balance.ks.ks.p_value, digits)))
        rows.append(("KS Statistic", r_format(balance.ks.ks.statistic, digits)))
    return [(label and label.ljust(22, "."), value) for label, value in rows]


class BalanceUVResult(RList):
    """The result of `balanceUV`, with R's fields."""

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
        lines = [
            f"{label} {value} \n" if label else "\n" for label, value in printed_rows(self, digits)
        ]
        return Summary("".join(lines) + "\n")


def _moments(values: Floats, weights: Floats) -> tuple[np.float64, np.float64, np.float64]:
    """Return the total weight, mean and sum of squares, as NumPy numbers that divide by zero."""
    size = np.float64(precise_sum(weights))
    mean = precise_sum(weights * values) / size
    return size, mean, np.float64(precise_sum(weights * (values - mean) ** 2))


def _t_test(difference: float, error: float, freedom: float) -> RList:
    from scipy.special import stdtr

    statistic = 0.0 if difference == error == 0 else difference / error
    p_value = 2 * (1 - (1 - stdtr(freedom, -abs(statistic)))) if statistic else 1.0
    values = {
        "statistic": statistic,
        "parameter": np.inf,
        "p.value": p_value,
        "estimate": difference,
    }
    return RList({name: float(value) for name, value in values.items()})


def compare(
    samples: tuple[Floats, Floats],
    weights: tuple[Floats, Floats],
    *,
    matched: bool,
    paired: bool,
    estimand: str,
    ks: RList | None,
) -> BalanceUVResult:
    """Compute R's statistics for a treated and a control sample."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes, means, squares = np.transpose(
            [_moments(*side) for side in zip(samples, weights, strict=True)]
        )
        variances, difference = squares / (sizes - 1), means[0] - means[1]

        def standardised(variance: float) -> float:
            return (
                0.0 if difference == variance == 0 else float(100 * difference / np.sqrt(variance))
            )

        if matched and paired:
            _, mean, spread = _moments(samples[0] - samples[1], weights[0])
            test = _t_test(mean, np.sqrt(spread) / sizes[0], sizes[0] - 1)
        else:
            errors = variances / sizes
            test = _t_test(
                difference,
                np.sqrt(errors.sum()),
                errors.sum() ** 2 / np.sum(errors**2 / (sizes - 1)),
            )
        reported = squares / sizes if matched else variances
        return BalanceUVResult({
            "sdiff": standardised(variances[int(estimand == "ATC")]),
            "sdiff.pooled": standardised(variances[0] if matched else variances.mean()),
            "mean.Tr": float(means[0]),
            "mean.Co": float(means[1]),
            "var.Tr": float(reported[0]),
            "var.Co": float(reported[1]),
            "p.value": test.p_value,
            "var.ratio": float(reported[0] / reported[1]),
            "ks": ks,
            "tt": test,
            "qqsummary": qqstats(*samples),
            "qqsummary.raw": qqstats(*samples, standardize=False),
        })  # fmt: skip


def _weights(value: ColumnLike, name: str, size: int) -> Floats:
    weights = (
        np.ones(size) if value is None else sample_values(np.atleast_1d(np.asarray(value)), name)
    )
    if len(weights) not in (1, size) or (weights < 0).any() or not weights.any():
        raise CalmatchError(f"{name} must hold {size:,} weights, none negative and not all 0.")
    return np.broadcast_to(weights, size)


def balanceUV(
    Tr: ColumnLike,
    Co: ColumnLike,
    weights: ColumnLike = None,
    exact: bool = False,
    ks: bool = False,
    nboots: int = 1000,
    paired: bool = True,
    match: bool = False,
    weights_Tr: ColumnLike = None,
    weights_Co: ColumnLike = None,
    estimand: str = "ATT",
    *,
    seed: Seed = None,
    **dotted: object,
) -> BalanceUVResult:
    """Compare one variable between two samples, as R's ``balanceUV`` does.

    Parameters
    ----------
    Tr, Co : array_like
        The treated and control values.
    weights : array_like, optional
        The pairs' weights, if `match`.
    exact : bool
        Without effect, as in R.
    ks : bool
        Add the bootstrap Kolmogorov-Smirnov test.
    nboots : int
        Its number of replicates.
    paired : bool
        Use the paired t-test, if `match`.
    match : bool
        Whether the samples list matched pairs.
    weights_Tr, weights_Co : array_like, optional
        Each sample's weights, unless `match`.
    estimand : {"ATT", "ATE", "ATC"}
        "ATC" standardises by the controls' SD; the others by that of the treated.
    seed : int, RGenerator or numpy.random.Generator, optional
        As in `Match`.
    **dotted
        R's spellings.

    Returns
    -------
    BalanceUVResult
    """
    given = undot(dotted, {"weights_Tr": weights_Tr, "weights_Co": weights_Co}, balanceUV)
    given["weights"] = weights
    check_choice("estimand", estimand, ESTIMANDS)
    match, samples = as_flag("match", match), (sample_values(Tr, "Tr"), sample_values(Co, "Co"))
    if match and len(samples[0]) != len(samples[1]):
        raise CalmatchError(
            f"With match=True, Tr and Co list pairs, but they have {len(samples[0]):,} and "
            f"{len(samples[1]):,} values."
        )
    names = ("weights", "weights") if match else ("weights_Tr", "weights_Co")
    for name in given.keys() - names:
        if given[name] is not None:
            warn(ArgumentWarning, f"{name} has no effect with match={match}, as in R.")
    if as_flag("exact", exact):
        warn(ArgumentWarning, "exact has no effect, as in R.")
    first, second = (_weights(given[n], n, len(s)) for n, s in zip(names, samples, strict=True))
    test = ks_boot(*samples, nboots, seed=seed) if as_flag("ks", ks) else None
    paired = as_flag("paired", paired)
    return compare(
        samples, (first, second), matched=match, paired=paired, estimand=estimand, ks=test
    )
