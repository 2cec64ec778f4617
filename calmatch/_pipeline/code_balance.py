"""The balance of every code, from sparse sums."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._inputs.codes import CODE
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.balance import Compared, Weightings, balance_of
from calmatch._score.lasso import column_sums


def code_balance(study: Study) -> pd.DataFrame:
    """Return the rows of `balance()` for the codes. Only a 0/1 code has a KS distance."""
    assert study.cohort.lasso is not None
    assert study.cohort.lasso.codes is not None
    codes, compared = study.cohort.lasso.codes, Compared.of(study)
    matrix, weightings = (
        codes.of_rows(compared.cohort.kept),
        Weightings(compared.cohort, compared.weights),
    )
    means, squares = (
        np.array(
            [
                [column_sums(matrix, shares, power) for shares in stage]
                for stage in weightings.shares
            ]
        )
        for power in (1, 2)
    )
    binary = np.bincount(matrix.indices[matrix.data != 1], minlength=matrix.shape[1]) == 0
    variances = np.maximum(squares - means**2, 0)
    columns: dict[str, Floats] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = np.where(binary, variances, variances / (1 - weightings.repeats[:, :, None]))
        pooled = variances[0].mean(axis=0)
        chosen = {"ATT": variances[0, TREATED], "ATC": variances[0, CONTROL]}.get(
            study.matching.smd_estimand, pooled
        )
        scale = np.sqrt(np.where(chosen > 1e-12, chosen, pooled))
        for stage, mean, variance in zip(("before", "after"), means, variances, strict=True):
            gap = mean[TREATED] - mean[CONTROL]
            statistics = {
                "mean_treated": mean[TREATED],
                "mean_control": mean[CONTROL],
                "sd_treated": np.sqrt(variance[TREATED]),
                "sd_control": np.sqrt(variance[CONTROL]),
                "smd": np.where(np.abs(gap) > 1e-12, gap / scale, 0),
                "variance_ratio": np.where(binary, np.nan, variance[TREATED] / variance[CONTROL]),
                "ks": np.where(binary, np.abs(gap), np.nan),
            }
            columns |= {f"{name}_{stage}": values for name, values in statistics.items()}
    names = pd.Index([f"{CODE}{name}" for name in codes.names], name="covariate")
    return pd.DataFrame(columns | {"smd_denominator": scale}, names)


def full_balance(
    study: Study, outcome: Outcome | None = None, covariates: TableLike = None
) -> pd.DataFrame:
    """Compare the covariates and then any codes, whose number is in ``attrs["codes"]``."""
    table, lasso = balance_of(study, outcome, covariates), study.cohort.lasso
    if lasso is None or lasso.codes is None:
        return table
    whole = pd.concat([table, code_balance(study)])
    whole.attrs = {**table.attrs, "codes": len(lasso.codes.names)}
    return whole


def with_worst_codes(balance: pd.DataFrame, count: int = 10) -> pd.DataFrame:
    """Keep the covariates, and as many of the least balanced codes as a page can show."""
    first = len(balance) - balance.attrs.get("codes", 0)
    worst = np.argsort(-balance["smd_after"].abs().to_numpy()[first:], kind="stable")[:count]
    return balance.take([*range(first), *(first + worst).tolist()])


def worst_imbalance(study: Study) -> tuple[str, float]:
    """Return the covariate or code with the largest standardised difference, and its size."""
    gaps = full_balance(study)["smd_after"].abs().dropna()
    gaps = gaps.iloc[1:] if study.score is not None else gaps
    return (str(gaps.idxmax()), float(gaps.max())) if len(gaps) else ("", np.nan)
