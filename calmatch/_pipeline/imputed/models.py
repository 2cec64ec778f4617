"""Rubin's rules for regressions, ours or statsmodels', and for what follows from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import CalmatchError, listing, recording
from calmatch._base.types import Foreign
from calmatch._pipeline.models.regression import Coefficients, Regression
from calmatch._pipeline.models.standardise import Standardised
from calmatch._pipeline.poolable import check_fitted_rows, check_regressions, require_same
from calmatch._variance.rubin import (
    Variances,
    between_covariance,
    degrees_of_freedom,
    pool_intervals,
    pooled_chi_squared,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledCoefficients(Coefficients):
    """One model of each imputation, combined. `rule` is the caller's, for degrees of freedom."""

    parts: Sequence[Coefficients]
    complete_df: float
    rule: str | None

    def regressions(self, member: str) -> list[Regression]:
        """Return the fits, if they are ours."""
        ours = [part for part in self.parts if isinstance(part, Regression)]
        if len(ours) < len(self.parts):
            raise CalmatchError(f"{member} needs fits from regress(), not from statsmodels.")
        return ours


@dataclass(frozen=True, kw_only=True, eq=False)
class StatsmodelsFit(Coefficients):
    """A fit of statsmodels, with what shows whether others are of the same model and people."""

    residual_df: float
    settings: dict[str, object]
    # The outcome, and then the columns of the model.
    rows: pd.DataFrame


def is_statsmodels_fit(value: object) -> bool:
    """Tell whether a value has coefficients and their covariance, as statsmodels names them."""
    return hasattr(value, "params") and hasattr(value, "cov_params")


def _columns_of(model: Foreign, rows: int) -> Floats:
    columns: Floats = getattr(model, "exog", np.empty(0))
    return columns if np.ndim(columns) == 2 and len(columns) == rows else np.empty((rows, 0))


def from_statsmodels(fit: Foreign) -> StatsmodelsFit:
    """Take over a fit's coefficients, and the degrees of freedom of its own intervals."""
    model, estimates = fit.model, np.asarray(fit.params, dtype=float)
    names = tuple(map(str, getattr(fit.params, "index", model.exog_names)))
    if estimates.shape != (len(names),):
        raise CalmatchError("pool takes models with one equation, and a name for each coefficient.")
    residual_df, uses_t = float(getattr(fit, "df_resid", math.inf)), getattr(fit, "use_t", False)
    if uses_t:
        # With clustered errors, these are one less than the number of clusters.
        residual_df = float(getattr(fit, "df_resid_inference", residual_df))
    family = getattr(model, "family", None)
    outcome = np.reshape(model.endog, (len(model.endog), -1))[:, 0].astype(float)
    labels = getattr(getattr(model, "data", None), "row_labels", None)
    if labels is not None and len(labels) != len(outcome):
        labels = None
    return StatsmodelsFit(
        names=names,
        estimates=estimates,
        covariance=np.asarray(fit.cov_params(), dtype=float),
        df=np.full(len(names), residual_df if uses_t else math.inf),
        warnings=(),
        residual_df=residual_df,
        settings={
            "outcome": model.endog_names,
            "kind of model": type(model).__name__,
            "family": type(family).__name__,
            "link": type(getattr(family, "link", None)).__name__,
            "kind of standard error": getattr(fit, "cov_type", None),
        },
        rows=pd.DataFrame(np.c_[outcome, _columns_of(model, len(outcome))], labels),
    )


def _checked_complete_df(parts: Sequence[Coefficients]) -> float:
    """Refuse unlike models, and return the degrees of freedom that mice gives complete data."""
    require_same([{"kind": type(part).__name__} for part in parts])
    ours = [part for part in parts if isinstance(part, Regression)]
    theirs = [part for part in parts if isinstance(part, StatsmodelsFit)]
    if ours:
        check_regressions(ours)
        return min(part.residual_df for part in ours)
    require_same([part.settings for part in theirs])
    check_fitted_rows([part.rows for part in theirs])
    return min(part.residual_df for part in theirs)


def in_one_order(parts: Sequence[Coefficients]) -> tuple[Floats, Floats]:
    """Return each imputation's coefficients and covariance, with the terms in the first's order."""
    names = parts[0].names
    if odd := {name for part in parts for name in set(part.names) ^ set(names)}:
        raise CalmatchError(
            f"Not every imputation's model has the terms {listing(sorted(odd))}. Merge rare "
            "levels, and give each factor the same levels and reference in every imputation. Cut "
            "a number at fixed values, or pass labels= to cut()."
        )
    estimates, covariances = [], []
    for part in parts:
        order = [part.names.index(name) for name in names]
        estimates.append(part.estimates[order])
        covariances.append(part.covariance[np.ix_(order, order)])
    return np.array(estimates), np.array(covariances)


def pool_coefficients(parts: Sequence[Coefficients], rule: str | None) -> PooledCoefficients:
    """Pool term by term, with Barnard and Rubin's degrees of freedom, as R's mice does."""
    with recording() as notes:
        complete_df = _checked_complete_df(parts)
    estimates, covariances = in_one_order(parts)
    m, within, between = len(parts), covariances.mean(axis=0), between_covariance(estimates)
    if rule is None and not np.nan_to_num(between).any():
        # Nothing that the model reads was imputed, so its own intervals stand.
        complete_df = min(float(part.df[0]) for part in parts)
    df = [
        degrees_of_freedom(Variances(imputations=m, within=w, between=b), complete_df, rule)
        for w, b in zip(np.diag(within).tolist(), np.diag(between).tolist(), strict=True)
    ]
    with np.errstate(invalid="ignore"):
        mean = estimates.mean(axis=0)
    return PooledCoefficients(
        names=parts[0].names,
        estimates=mean,
        covariance=within + (1 + 1 / m) * between,
        df=np.array(df),
        warnings=(*(text for part in parts for text in part.warnings), *notes),
        parts=parts,
        complete_df=complete_df,
        rule=rule,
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
    rows = {}
    for term, df in zip(tables[0].index, tables[0]["df"], strict=True):
        statistics = np.array([table["statistic"][term] for table in tables])
        statistic, p_value = pooled_chi_squared(statistics, df)
        rows[term] = (statistic, df, p_value, "F, pooled")
    names = pd.Index(["statistic", "df", "p_value", "distribution"])
    return pd.DataFrame(rows.values(), tables[0].index, names)
