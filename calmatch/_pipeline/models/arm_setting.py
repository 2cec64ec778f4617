"""A model's rows as they would be in one arm, and the models in which that cannot be said."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.columns import label_codes
from calmatch._inputs.formula.evaluate import select
from calmatch._pipeline.models.new_rows import NewRows, new_rows, right_side_columns
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.rows.named_columns import arm_columns
from calmatch._pipeline.rows.verbs import RowKind

# A column that is constant in one arm is so by design, if the chance of that is below this.
_BEYOND_CHANCE = 1e-4
# So many rows of an arm are needed, and so many are enough, to show that they lie on a line.
_FEWEST_ON_A_LINE, _MOST_ON_A_LINE = 10, 5000


def _is_constant(values: Floats) -> bool:
    return bool((values == values[0]).all())


def _comparable(column: pd.Series) -> Floats:
    is_factor = kind_of(column) in (Kind.FACTOR, Kind.LABELLED)
    return label_codes(column) * 1.0 if is_factor else to_floats(column)


def _is_the_arm(values: Floats, treated: Bools) -> bool:
    """Tell whether a column has one value in each arm, and not the same."""
    return not _is_constant(values) and all(_is_constant(values[treated == k]) for k in ARMS)


def _exact_line(y: Floats, x: Floats) -> tuple[float, float] | None:
    """Return the intercept and slope of y = a + b x, if that holds exactly and both vary."""
    if len(x) < _FEWEST_ON_A_LINE or _is_constant(x) or _is_constant(y):
        return None
    centred = x - x.mean()
    slope = centred @ y / (centred @ centred)
    intercept = y.mean() - slope * x.mean()
    return (intercept, slope) if np.std(y - slope * x) < 1e-6 * np.std(y) else None


def _other_factor(name: str, columns: dict[str, Floats], treated: Bools) -> str | None:
    """Name a column of which this is one line in one arm and another in the other."""
    arms = [np.flatnonzero(treated == k)[:_MOST_ON_A_LINE] for k in ARMS]
    for other_name, other in columns.items():
        first, second = (_exact_line(columns[name][rows], other[rows]) for rows in arms)
        if first is None or second is None:
            continue
        x = other[arms[0]]
        gap = (first[0] - second[0]) + (first[1] - second[1]) * x
        if np.abs(gap).max() > 1e-4 * np.std(first[1] * x):
            return other_name
    return None


def _how_tied_to_arm(name: str, columns: dict[str, Floats], treated: Bools) -> str | None:
    """Say what shows that a column was computed from the treatment, if anything does."""
    values = columns[name]
    for k in ARMS:
        inside, outside = values[treated == k], values[treated != k]
        if not _is_constant(inside) or not (differing := np.count_nonzero(outside != inside[0])):
            continue
        is_product = any(
            np.array_equal(other[treated != k], outside) and not _is_constant(other[treated == k])
            for other in columns.values()
        )
        if is_product or np.mean(treated != k) ** differing < _BEYOND_CHANCE:
            return f"it has one value in all {len(inside):,} {ARM_NAMES[k]} rows"
    if (other_name := _other_factor(name, columns, treated)) is not None:
        return f"it follows from {other_name!r} by a different rule in each arm"
    return None


def _has_no_overlap(column: pd.Series, values: Floats, treated: Bools) -> bool:
    of_treated, of_controls = values[treated], values[~treated]
    if kind_of(column) in (Kind.FACTOR, Kind.LABELLED):
        return not np.isin(of_treated, of_controls).any()
    return bool(of_treated.min() > of_controls.max() or of_controls.min() > of_treated.max())


def columns_to_set(model: Prepared) -> set[str]:
    """Name the model's columns that say the arm. Refuse one that follows it in some other way."""
    study, treated = model.sample.study, model.treated
    frame = select(model.all_rows.frame[right_side_columns(model)], model.kept)
    if RowKind.INTERVALS not in model.kinds and np.bincount(model.rows).max() > 1:
        # Copies of a row, in other sets or stretches, are no further evidence about its columns.
        distinct = np.unique(model.rows, return_index=True)[1]
        frame, treated = frame.iloc[distinct], treated[distinct]
    columns = {str(name): _comparable(column) for name, column in frame.items()}
    has_both_arms = not _is_constant(treated * 1.0)
    names = {
        name
        for name, values in columns.items()
        if has_both_arms and (name in arm_columns(study) or _is_the_arm(values, treated))
    }
    if not names:
        raise CalmatchError(
            f"standardise() needs {study.cohort.treatment_name!r} among the model's terms, and "
            "both arms among its rows."
        )
    if any(name in names for node in model.formula.strata for name in node.names()):
        raise CalmatchError(
            "standardise() needs a baseline hazard that both arms share and many rows inform. Fit "
            "the model without strata of the treatment or of matched sets."
        )
    for name, values in columns.items():
        # A covariate of the score was declared to come before the treatment.
        if name in names or study.cohort.roles.get(name) == "covariate":
            continue
        sign = _how_tied_to_arm(name, columns, treated)
        if sign is None and _has_no_overlap(frame[name], values, treated):
            sign = "the two arms share none of its values"
        if sign is not None:
            raise CalmatchError(
                f"{name!r} seems to depend on the treatment, since {sign}. standardise() cannot "
                "tell what it would be in the other arm. If it is a product, write it in the "
                f"model, as in {min(names)}:x. If it marks people who can be in one arm only, "
                "leave them out with subset=."
            )
    return names


def under_arm(model: Prepared, names: set[str], arm: int) -> NewRows:
    """Return the fitted rows, with the named columns set to their values in one arm."""
    frame, in_arm = select(model.all_rows.frame, model.kept), model.treated == arm
    example = np.full(len(frame), in_arm.argmax())
    changed = frame.assign(**{name: frame[name].iloc[example].array for name in names})
    rows, data = new_rows(model, changed, names), model.data
    # The rows that are in this arm already must come out as they were fitted.
    pairs = zip((*rows.matrix.T, rows.offset), (*data.design.matrix.T, data.offset), strict=True)
    for made, fitted in pairs:
        if not np.array_equal(made, fitted) and not np.allclose(made[in_arm], fitted[in_arm]):
            raise CalmatchError(
                f"The {ARM_NAMES[arm]} arm has several values of {listing(sorted(names))}, "
                "so standardise() cannot set that arm. Use a column with two values as the "
                "treatment, in the design and in the model."
            )
    return rows
