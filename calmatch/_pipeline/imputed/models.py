"""Rubin's rules for regressions, ours or statsmodels', and for what follows from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import Foreign
from calmatch._pipeline.imputed.tests import pooled_chi_squared
from calmatch._pipeline.models.regression import Coefficients, Regression
from calmatch._pipeline.models.standardise import Standardised
from calmatch._pipeline.pooling import Variances, require_same
from calmatch._variance.intervals import Interval


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledCoefficients(Coefficients):
    """One model of each imputation, combined."""

    parts: Sequence[Coefficients]

    def regressions(self, member: str) -> list[Regression]:
        """Return the fits, if they are ours."""
        ours = [part for part in self.parts if isinstance(part, Regression)]
        if len(ours) < len(self.parts):
            raise CalmatchError(f"{member} needs fits from regress(), not from statsmodels.")
        return ours


def is_statsmodels_fit(value: object) -> bool:
    """Tell whether a value has coefficients and their covariance, as statsmodels names them."""
    return hasattr(value, "params") and hasattr(value, "cov_params")


def from_statsmodels(fit: Foreign) -> Coefficients:
    """Take over a fit's coefficients, with its residual degrees of freedom."""
    estimates = np.asarray(fit.params, dtype=float)
    names = tuple(map(str, getattr(fit.params, "index", fit.model.exog_names)))
    if estimates.shape != (len(names),):
        raise CalmatchError("pool takes models with one equation, and a name for each coefficient.")
    return Coefficients(
        names=names,
        estimates=estimates,
        covariance=np.asarray(fit.cov_params(), dtype=float),
        df=np.full(len(names), float(getattr(fit, "df_resid", math.inf))),
        warnings=(),
    )


def _degrees_of_freedom(variances: Variances, complete: float, rule: str | None) -> float:
    if rule == "rubin" or not complete < math.inf:
        return variances.rubin_df
    return variances.barnard_rubin_df(complete)


def pool_coefficients(parts: Sequence[Coefficients], rule: str | None) -> PooledCoefficients:
    """Pool term by term, with Barnard and Rubin's degrees of freedom, as R's mice does."""
    ours = [part for part in parts if isinstance(part, Regression)]
    require_same("kind", {type(part).__name__ for part in parts})
    require_same(
        "model", {f"{p.model.formula.text}, {p.model.family.words}, {p.link}" for p in ours}
    )
    require_same("estimand", {part.model.sample.study.matching.estimand for part in ours})
    require_same("variance", {part.model.request.variance for part in ours})
    names = parts[0].names
    if odd := {name for part in parts for name in set(part.names) ^ set(names)}:
        raise CalmatchError(
            f"Not every imputation's model has the terms {listing(sorted(odd))}. Merge rare "
            "levels, so that each occurs in every imputation's rows."
        )
    orders = [[part.names.index(name) for name in names] for part in parts]
    estimates = np.array([part.estimates[own] for part, own in zip(parts, orders, strict=True)])
    within = np.mean(
        [p.covariance[np.ix_(own, own)] for p, own in zip(parts, orders, strict=True)], axis=0
    )
    complete = min(p.residual_df if isinstance(p, Regression) else float(p.df[0]) for p in parts)
    m = len(parts)
    with np.errstate(invalid="ignore"):
        mean = estimates.mean(axis=0)
        between = (estimates - mean).T @ (estimates - mean) / (m - 1)
    df = [
        _degrees_of_freedom(Variances(imputations=m, within=w, between=b), complete, rule)
        for w, b in zip(np.diag(within).tolist(), np.diag(between).tolist(), strict=True)
    ]
    return PooledCoefficients(
        names=names,
        estimates=mean,
        covariance=within + (1 + 1 / m) * between,
        df=np.array(df),
        warnings=tuple(text for part in parts for text in part.warnings),
        parts=parts,
    )


def pool_intervals(intervals: Sequence[Interval]) -> Interval:
    """Apply Rubin's rules to normal or t intervals."""
    estimates = np.array([own.linear for own in intervals])
    variances = Variances.of(estimates, np.array([own.std_error for own in intervals]))
    complete = min(own.df for own in intervals)
    return Interval(
        linear=float(estimates.mean()),
        std_error=math.sqrt(variances.total),
        is_ratio=intervals[0].is_ratio,
        df=_degrees_of_freedom(variances, complete, None) if variances.between else complete,
        bounds=intervals[0].bounds,
    )


def pool_standardised(parts: Sequence[Standardised]) -> Standardised:
    """Pool a contrast, and each arm's quantity."""
    return replace(
        parts[0],
        interval=pool_intervals([part.interval for part in parts]),
        arms=for_each_arm(lambda k: pool_intervals([part.arms[k] for part in parts])),
        warnings=tuple(text for part in parts for text in part.warnings),
        imputations=len(parts),
    )


def pool_hazard_checks(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Combine each term's tests into an F statistic."""
    rows = {
        term: (*pooled_chi_squared(np.array([own["statistic"][term] for own in tables]), df), df)
        for term, df in zip(tables[0].index, tables[0]["df"], strict=True)
    }
    table = pd.DataFrame(rows.values(), tables[0].index, pd.Index(["statistic", "p_value", "df"]))
    return table[["statistic", "df", "p_value"]]
