"""Separate vectors and matrices become a cohort and an outcome."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, take
from calmatch._base.errors import CalmatchError
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._inputs import binary, limits
from calmatch._inputs.as_frames import aligned_frames
from calmatch._inputs.blanks import warn_of_blanks
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import holds_numbers, to_floats
from calmatch._inputs.columns import (
    as_factor,
    finite_numbers,
    frequencies,
    group_codes,
    only_column,
    warn_if_sampling_weights,
    where,
)
from calmatch._inputs.fitted_models import FittedModel, fitted_model
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.model_matrix import frame_design
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.roles import same_values
from calmatch._inputs.unnumbered_stacks import warn_if_vectors_are_stacked

# With this share of one column inside (0, 1), the rest are more likely errors than data.
_SCORE_LIKE_SHARE = 0.8
# A column of 0, 1 and fewer values between them is a graded covariate.
_FEWEST_SCORE_VALUES = 9


@dataclass(frozen=True)
class Vectors:
    """The arguments that were given, as frames on one index, and the model if X was one."""

    frames: dict[str, pd.DataFrame]
    model: FittedModel | None

    def column(self, argument: str) -> pd.Series:
        """Return an argument that must be one column."""
        return only_column(self.frames[argument], argument)

    def repeated_in(self, argument: str, tables: Sequence[str]) -> list[str]:
        """Name the columns of some other arguments that hold the same values as this one."""
        if argument not in self.frames:
            return []
        searched = [self.frames[name] for name in tables if name in self.frames]
        candidates = [column for frame in searched for _, column in frame.items()]
        if self.model is not None:
            design = self.model.design
            candidates += [
                pd.Series(values, name=name, copy=False)
                for name, values in zip(design.names, design.matrix.T, strict=True)
            ]
        column = self.column(argument)
        names = [str(other.name) for other in candidates if same_values(column, other)]
        return names if names and column.nunique() > 1 else []


def _keep_names_apart(frames: dict[str, pd.DataFrame]) -> None:
    """Rename a column whose name another argument uses for other values, as default names do."""
    seen = {str(name): column for name, column in frames["X"].items()}
    for argument, frame in frames.items():
        if argument == "X":
            continue
        names: list[Hashable] = []
        for name, column in frame.items():
            while str(name) in seen and not same_values(seen[str(name)], column):
                alone = frame.shape[1] == 1 and argument not in seen
                name = argument if alone else f"{argument}_{name}"
            seen[str(name)] = column
            names.append(name)
        frame.columns = pd.Index(names)


def read_vectors(X: TableLike, **given: ColumnLike) -> Vectors:
    """Align the arguments; a fitted model in X is represented by its linear predictor."""
    for name, value in (("Tr", given["Tr"]), ("X", X)):
        if value is None:
            raise CalmatchError(f"{name} is required. Call Match(Y, Tr, X).")
    model = fitted_model(X)
    if model is not None:
        predictor = model.linear_predictor
        X = predictor if model.labels is None else pd.Series(predictor, model.labels)
    frames = aligned_frames(**given, X=X)
    for name, frame in frames.items():
        limits.check_column_count(f"{name} has", frame.shape[1])
    _keep_names_apart(frames)
    warn_if_vectors_are_stacked(frames)
    return Vectors(frames, model)


def _is_forest_score(values: Floats, inside: Bools) -> bool:
    """Tell whether a column is a probability that is often exactly 0 or 1."""
    ends = (values == 0) | (values == 1)
    return bool((inside | ends).all()) and len(np.unique(values[inside])) >= _FEWEST_SCORE_VALUES


def _given_score(covariates: pd.DataFrame, fit_score: bool | None) -> Floats | None:
    if fit_score:
        return None
    if fit_score is None:
        if covariates.shape[1] != 1 or not holds_numbers(covariates.iloc[:, 0]):
            return None
        values = to_floats(covariates.iloc[:, 0])
        inside = (values > 0) & (values < 1)
        if np.mean(inside) < _SCORE_LIKE_SHARE and not _is_forest_score(values, inside):
            return None
    column = only_column(covariates, "With fit_score=False, X")
    score = finite_numbers(column)
    outside = (score < 0) | (score > 1)
    if outside.any():
        raise CalmatchError(
            f"The score {column.name!r} is outside [0, 1] {where(outside, column.index)}. Pass "
            "probabilities, or fit_score=True if X is a covariate."
        )
    return score


def cohort_from_vectors(
    vectors: Vectors,
    *,
    exact_columns: Sequence[Hashable],
    fit_score: bool | None,
    treated: Level | None,
) -> Cohort:
    """Validate Tr and X, and the optional weights and exact, for matching on a score."""
    model, treatment = vectors.model, vectors.column("Tr")
    frequency = frequencies(vectors.column("weights")) if "weights" in vectors.frames else None
    warn_if_sampling_weights(frequency)
    arms = binary.treatment(treatment, treated)
    if model is not None:
        model = model.for_treatment(arms.flags, frequency)
    kept = None
    if frequency is not None and not frequency.all():
        if model is not None:
            raise CalmatchError(
                f"weights is 0 {where(frequency == 0, treatment.index)}. Fit the model without "
                "those rows."
            )
        kept = np.flatnonzero(frequency)
        arms = binary.treatment(treatment.iloc[kept], treated)
    covariates = select(vectors.frames["X"], kept)
    strata = [covariates[name] for name in exact_columns]
    if "exact" in vectors.frames:
        strata += [column for _, column in select(vectors.frames["exact"], kept).items()]
    for column in strata:
        warn_of_blanks(column, "As in R, exact= takes those rows for a group of their own.")
    score, design = None, None
    if model is not None:
        design = model.design
    else:
        rest = covariates.drop(columns=list(exact_columns)) if exact_columns else covariates
        score = _given_score(rest, fit_score)
        design = frame_design(covariates) if score is None else None
    # A given score may be any column, but nothing is fitted on the outcome or the weights.
    covariate_tables = ("Z", "exact") if score is not None else ("X", "Z", "exact")
    for argument, role in (("Y", "outcome"), ("weights", "weights")):
        for name in vectors.repeated_in(argument, covariate_tables):
            raise CalmatchError(
                f"{name!r} is the {role}, so it cannot be a covariate. Take it out of X, Z and "
                "exact."
            )
    return Cohort(
        labels=treatment.index,
        kept=kept,
        treated=arms.flags,
        treatment_name=str(treatment.name),
        treated_level=arms.level,
        given_score=score,
        model=model,
        design=design,
        weights=take(frequency, kept),
        strata=group_codes(strata) if strata else None,
        stratum_variables={str(column.name): as_factor(column) for column in strata},
        roles=dict.fromkeys(design.variables if design else (), "covariate"),
    )


def outcome_from_vectors(
    vectors: Vectors, cohort: Cohort, bias_adjust: bool, event: Level | None
) -> Outcome:
    """Validate Y, and Z if it is given. The values may still be the caller's own array."""
    adjusters = None
    if "Z" in vectors.frames:
        adjusters = frame_design(select(vectors.frames["Z"], cohort.kept))
    elif bias_adjust:
        adjusters = cohort.design or frame_design(select(vectors.frames["X"], cohort.kept))
    column = vectors.column("Y")
    numbers = binary.outcome(select(column, cohort.kept), event)
    return Outcome(
        name=str(column.name),
        values=numbers.values,
        kept=cohort.kept,
        event_level=numbers.event_level,
        adjusters=adjusters,
    )
