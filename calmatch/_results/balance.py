"""Table 1: covariate balance before and after matching, from unit weights."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, in_threads
from calmatch._inputs.columns import level_name

_STATISTICS = (
    "mean_treated", "mean_control", "sd_treated", "sd_control", "smd", "variance_ratio", "ks",
)  # fmt: skip
DENOMINATORS = {
    "ATT": "SD of the treated before matching",
    "ATC": "SD of the controls before matching",
    "ATE": "root mean of the two arms' variances before matching",
}


def _columns(variables: dict[str, Any]) -> Iterator[tuple[str, Any, int | None]]:
    """Yield each row of the table: its label, its variable, and a factor's level."""
    for label, values in variables.items():
        if isinstance(values, pd.Categorical):
            for code, level in enumerate(values.categories):
                yield f"{label}: {level_name(level)}", values.codes, code
        else:
            yield label, values, None


class _Weightings:
    """Four weightings that each sum to 1: treated and control, before and after."""

    def __init__(self, treated: Bools, weights: Floats, frequency: Floats | None) -> None:
        before = np.ones(len(treated)) if frequency is None else frequency
        self.shares = np.array([w * arm for w in (before, weights) for arm in (treated, ~treated)])
        self.shares /= self.shares.sum(axis=1, keepdims=True)
        # The chance of drawing one unit twice, which generalises the 1/n of Bessel's correction.
        copies = np.where(before > 0, before, 1)
        self.repeats = np.array([np.sum(share**2 / copies) for share in self.shares])
        # One complex array carries both stages through a single gather and running sum.
        self.signed = self.shares[0] - self.shares[1] + 1j * (self.shares[2] - self.shares[3])

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        centre = values.mean()
        values = values - centre
        # einsum keeps clear of BLAS, whose own threads would compete with ours.
        means = np.einsum("ij,j->i", self.shares, values)
        squares = np.einsum("ij,j->i", self.shares, values * values)
        spread = squares - means**2
        return means + centre, np.where(spread > 1e-13 * squares, spread, 0)

    def ks(self, values: Floats) -> Floats:
        order = np.argsort(values)
        ordered = values[order]
        gaps = np.cumsum(self.signed[order])[:-1][ordered[1:] != ordered[:-1]]
        return np.array([np.abs(part).max(initial=0) for part in (gaps.real, gaps.imag)])


def _row(weightings: _Weightings, values: Floats, estimand: str) -> list[float]:
    means, spread = weightings.moments(values)
    binary = bool(((values == 0) | (values == 1)).all())
    gaps = means[::2] - means[1::2]
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = spread if binary else spread / (1 - weightings.repeats)
        scale = np.sqrt(
            {"ATT": variances[0], "ATC": variances[1], "ATE": variances[:2].mean()}[estimand]
        )
        if not scale > 0:
            scale = np.sqrt(np.nansum(variances[:2]) / 2)
        smd = gaps / scale if np.ptp(values) else np.zeros(2)
        ratios = np.full(2, np.nan) if binary else variances[::2] / variances[1::2]
    ks = np.abs(gaps) if binary else weightings.ks(values)
    sds = np.sqrt(variances)
    stages = np.array([means[::2], means[1::2], sds[::2], sds[1::2], smd, ratios, ks])
    return [*stages.T.ravel(), scale]


def balance_table(
    variables: dict[str, Any],
    treated: Bools,
    weights: Floats,
    frequency: Floats | None,
    estimand: str,
) -> pd.DataFrame:
    """Compare the arms on each variable, and on each level of a factor."""
    weightings = _Weightings(treated, weights, frequency)
    columns = list(_columns(variables))

    def describe(column: tuple[str, Any, int | None]) -> list[float]:
        _, values, level = column
        return _row(weightings, values if level is None else (values == level) * 1.0, estimand)

    names = [f"{name}_{stage}" for stage in ("before", "after") for name in _STATISTICS]
    table = pd.DataFrame(
        in_threads(describe, columns, len(treated)),
        pd.Index([label for label, _, _ in columns], name="covariate"),
        pd.Index([*names, "smd_denominator"]),
    )
    table.attrs["smd_denominator"] = DENOMINATORS[estimand]
    return table
