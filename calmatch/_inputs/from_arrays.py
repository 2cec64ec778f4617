"""Separate vectors and matrices become a sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, take
from calmatch._base.errors import CalmatchError
from calmatch._inputs import binary
from calmatch._inputs.columns import (
    aligned_frames,
    as_factor,
    finite_numbers,
    frequencies,
    group_codes,
    holds_numbers,
    only_column,
    to_floats,
    where,
)
from calmatch._inputs.design import frame_design
from calmatch._inputs.models import FittedModel, fitted_model
from calmatch._inputs.sample import Sample

# With this share of one column inside (0, 1), the rest are more likely errors than data.
_SCORE_LIKE_SHARE = 0.8


def frames_and_model(X: Any, **given: Any) -> tuple[dict[str, pd.DataFrame], FittedModel | None]:
    """Align the arguments; a fitted model in X is represented by its linear predictor."""
    for name, value in (("Tr", given["Tr"]), ("X", X)):
        if value is None:
            raise CalmatchError(f"{name} is required. Call Match(Y, Tr, X).")
    model = fitted_model(X)
    if model is not None:
        X = model.index if model.labels is None else pd.Series(model.index, model.labels)
    return aligned_frames(**given, X=X), model


def _given_score(covariates: pd.DataFrame, fit_score: bool | None) -> Floats | None:
    if fit_score:
        return None
    if fit_score is None:
        if covariates.shape[1] != 1 or not holds_numbers(covariates.iloc[:, 0]):
            return None
        values = to_floats(covariates.iloc[:, 0])
        if np.mean((values > 0) & (values < 1)) < _SCORE_LIKE_SHARE:
            return None
    column = only_column(covariates, "With fit_score=False, X")
    score = finite_numbers(column)
    outside = (score <= 0) | (score >= 1)
    if outside.any():
        raise CalmatchError(
            f"The score {column.name!r} is outside (0, 1) {where(outside, column.index)}. Pass "
            "probabilities strictly between 0 and 1, or fit_score=True if X is a covariate."
        )
    return score


def sample_from_frames(
    frames: dict[str, pd.DataFrame],
    model: FittedModel | None,
    *,
    exact_columns: Sequence[Any],
    bias_adjust: bool,
    fit_score: bool | None,
    treated: Any,
) -> Sample:
    """Validate aligned Y, Tr and X, and the optional Z, weights and exact."""
    index, kept, frequency = frames["Tr"].index, None, None
    if "weights" in frames:
        frequency = frequencies(only_column(frames["weights"], "weights"))
    treatment = only_column(frames["Tr"], "Tr")
    is_treated = binary.treatment(treatment, treated)
    if model is not None:
        model.check_rows(is_treated, frequency)
    if frequency is not None and not frequency.all():
        if model is not None:
            raise CalmatchError(
                f"weights is 0 {where(frequency == 0, index)}. Fit the model without those rows."
            )
        kept = np.flatnonzero(frequency)
        frames = {name: frame.iloc[kept] for name, frame in frames.items()}
        is_treated = binary.treatment(treatment.iloc[kept], treated)
    covariates = frames["X"]
    strata = [covariates[name] for name in exact_columns]
    strata += [column for _, column in frames["exact"].items()] if "exact" in frames else []
    score = None
    if model is None:
        rest = covariates.drop(columns=list(exact_columns)) if exact_columns else covariates
        score = _given_score(rest, fit_score)
    design = model.design if model else frame_design(covariates) if score is None else None
    adjusters = None
    if bias_adjust:
        adjusters = (
            frame_design(frames["Z"]) if "Z" in frames else design or frame_design(covariates)
        )
    outcome = only_column(frames["Y"], "Y")
    return Sample(
        index=index,
        kept=kept,
        outcome=binary.outcome(outcome),
        treated=is_treated,
        outcome_name=str(outcome.name),
        treatment_name=str(treatment.name),
        given_score=score,
        model=model,
        design=design,
        adjusters=adjusters,
        frequency=take(frequency, kept),
        strata=group_codes(strata) if strata else None,
        stratum_variables={str(column.name): as_factor(column) for column in strata},
    )
