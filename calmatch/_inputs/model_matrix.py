"""Variables, and the model matrix that R builds from them."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, blocks
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs import limits
from calmatch._inputs.bases import orthogonal_polynomials
from calmatch._inputs.column_types import Kind, kind_of, level_name, text_as_dates
from calmatch._inputs.columns import (
    as_factor,
    finite_numbers,
    refuse_odd,
    require_present,
    where,
)
from calmatch._inputs.digit_dates import warn_of_digit_dates

# Numbers, a factor, or several columns such as a spline basis.
Variable = Floats | pd.Categorical | pd.DataFrame
# What Table 1 can describe.
Described = Floats | pd.Categorical
Term = tuple[str, ...]
# Up to this many values can be the levels of a factor, however few the rows.
_FEW_LEVELS = 50
# Text whose distinct values are this many numbers, and mostly so, is a mistyped number column.
_MANY_NUMBERS, _MOSTLY = 10, 0.8
_LOOKS_LIKE_A_DATE = re.compile(
    r"\d{1,4}([-./ ]\d\d?[-./]|[-./ ]?[A-Za-z]{3}[- ]?)\d{1,4}( .*)?"
).fullmatch
# Polynomial contrasts of a higher degree lose their digits; dummies span the same space.
_MOST_ORDERED_LEVELS = 20


@dataclass(frozen=True)
class ModelMatrix:
    """A model matrix without its intercept column, and the variables that Table 1 describes."""

    matrix: Floats
    names: tuple[str, ...]
    intercept: bool = True
    variables: dict[str, Described] = field(default_factory=dict)
    # The factors that are terms of their own.
    factors: dict[str, pd.Categorical] = field(default_factory=dict)
    # How a formula writes each of the `variables`, if not by its name.
    expressions: dict[str, str] = field(default_factory=dict)
    # The `variables` that are dates, counted in days from 1970.
    dates: frozenset[str] = frozenset()
    # Whether rows were taken out later, which is expected to leave some columns redundant.
    narrowed: bool = False
    # The term that each column belongs to.
    terms: tuple[str, ...] = ()

    def subset(self, rows: Ints) -> "ModelMatrix":
        """Keep some rows."""

        def some(values: Described) -> Described:
            if isinstance(values, pd.Categorical):
                return values[rows].remove_unused_categories()
            return values[rows]

        return replace(
            self,
            narrowed=True,
            matrix=self.matrix.T.take(rows, axis=1).T,
            variables={label: some(values) for label, values in self.variables.items()},
            factors={label: factor[rows] for label, factor in self.factors.items()},
        )

    def with_gaps(self, unknown: Bools) -> "ModelMatrix":
        """Mark some rows' variables as missing, so that no table describes their stand-ins."""

        def masked(values: Described) -> Described:
            if isinstance(values, pd.Categorical):
                return pd.Categorical.from_codes(
                    np.where(unknown, -1, values.codes), dtype=values.dtype
                )
            return np.where(unknown, np.nan, values)

        return replace(self, variables={k: masked(v) for k, v in self.variables.items()})


def _many_dates(column: pd.Series) -> pd.Series | None:
    """Return text as dates, unless they are few enough to be meant as levels."""
    dates = None if isinstance(column.dtype, pd.CategoricalDtype) else text_as_dates(column)
    return dates if dates is not None and dates.nunique() > _FEW_LEVELS else None


def holds_dates(column: pd.Series) -> bool:
    """Tell whether `as_variable` gives a column's dates as days."""
    return kind_of(column) is Kind.DATE or _many_dates(column) is not None


def as_variable(column: pd.Series) -> Described:
    """Return a complete column as numbers or a factor."""
    if kind_of(column) in (Kind.NUMBER, Kind.DATE, Kind.DURATION):
        warn_of_digit_dates(column)
        return finite_numbers(column)
    refuse_odd(column)
    require_present(column)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        if (dates := _many_dates(column)) is not None:
            return finite_numbers(dates)
        _require_plain_text(column)
    factor = as_factor(column).remove_unused_categories()
    levels = len(factor.categories)
    if levels > max(_FEW_LEVELS, len(column) / 2):
        raise CalmatchError(
            f"{column.name!r} has {levels:,} levels in {len(column):,} rows, so it looks like an "
            "identifier or numbers used as a factor. Leave it out, or group its values."
        )
    return factor


def _require_plain_text(column: pd.Series) -> None:
    codes, values = pd.factorize(column)
    if len(values) > _MANY_NUMBERS and all(_LOOKS_LIKE_A_DATE(str(value)) for value in values):
        warn(
            DataWarning,
            f"{column.name!r} holds {len(values):,} dates as text, such as {values[0]!r}, and each "
            "became a level. To use them as days, convert them with pandas.to_datetime, or save "
            "them as 2020-01-31.",
        )
    numeric = pd.to_numeric(pd.Series(values).astype(str), errors="coerce").notna().to_numpy()
    if numeric.sum() > _MANY_NUMBERS and numeric.mean() > _MOSTLY:
        words = ~numeric[codes]
        problem = "holds numbers stored as text"
        if words.any():
            word = column[words].iloc[0]
            problem = f"holds numbers, but text such as {word!r} {where(words, column.index)}"
        raise CalmatchError(
            f"{column.name!r} {problem}. Convert it to numbers, or make it a factor if it is one."
        )


def _width(variable: Variable, contrasts: bool) -> int:
    if isinstance(variable, pd.Categorical):
        # A factor of one level keeps a constant column, so that dropping it is reported.
        return max(len(variable.categories) - contrasts, 1)
    return variable.shape[1] if isinstance(variable, pd.DataFrame) else 1


def _coding(
    label: str, variable: Variable, contrasts: bool
) -> list[tuple[str, Callable[..., Floats | Bools]]]:
    """Return a variable's columns, each as its name and a function that computes it."""
    if isinstance(variable, pd.DataFrame):
        return [(f"{label}{suffix}", variable[suffix].to_numpy) for suffix in variable.columns]
    if not isinstance(variable, pd.Categorical):
        return [(label, lambda: variable)]
    levels, codes = variable.categories, variable.codes
    first = len(levels) - _width(variable, contrasts)
    if first and variable.ordered and len(levels) <= _MOST_ORDERED_LEVELS:
        table = orthogonal_polynomials(np.arange(float(len(levels))), len(levels) - 1)
        suffixes = [".L", ".Q", ".C", *(f"^{k}" for k in range(4, len(levels)))]
        return [(label + suffixes[k], lambda k=k: table[codes, k]) for k in range(len(levels) - 1)]
    return [
        (label + level_name(levels[k]), lambda k=k: codes == k) for k in range(first, len(levels))
    ]


def _contrast_plan(
    terms: Sequence[Term], variables: Mapping[str, Variable], intercept: bool
) -> list[dict[str, bool]]:
    """Mark the factors that lose a level, because an earlier term already spans it."""
    plan = []
    earlier: list[set[str]] = []
    constant_spanned = intercept
    for term in terms:
        marks = {}
        for label in term:
            rest = set(term) - {label}
            if not isinstance(variables[label], pd.Categorical):
                marks[label] = False
            elif not constant_spanned:
                marks[label], constant_spanned = False, True
            else:
                marks[label] = not rest or any(rest <= other for other in earlier)
        plan.append(marks)
        earlier.append(set(term))
    return plan


def build_design(
    terms: Sequence[Term],
    variables: Mapping[str, Variable],
    rows: int,
    *,
    intercept: bool = True,
    described: Mapping[str, Described],
) -> ModelMatrix:
    """Build R's model matrix. `described` holds the rows of Table 1."""
    plan = _contrast_plan(terms, variables, intercept)
    widths = {
        ":".join(marks): math.prod(_width(variables[label], c) for label, c in marks.items())
        for marks in plan
    }
    limits.check_design_size(rows, widths)
    matrix = np.empty((rows, sum(widths.values())), order="F")
    names: list[str] = []
    for marks in plan:
        codings = [_coding(label, variables[label], c) for label, c in marks.items()]
        for backwards in itertools.product(*reversed(codings)):
            matrix[:, len(names)] = reduce(np.multiply, (make() for _, make in backwards))
            names.append(":".join(name for name, _ in reversed(backwards)))
    position = {name: k for k, name in enumerate(names) if (name,) in terms}
    # Table 1 is computed later, so it must not point into the caller's data.
    for_table = {
        label: matrix[:, position[label]] if label in position else values.copy()
        for label, values in described.items()
    }
    factors = {
        k: v for k, v in variables.items() if isinstance(v, pd.Categorical) and (k,) in terms
    }
    owners = tuple(term for term, width in widths.items() for _ in range(width))
    return ModelMatrix(matrix, tuple(names), intercept, for_table, factors, terms=owners)


def frame_design(frame: pd.DataFrame) -> ModelMatrix:
    """Use each column of a frame as one term."""
    names = tuple(map(str, frame.columns))
    if frame.shape[1] == 0:
        raise CalmatchError("The covariates have no columns. Pass at least one.")
    if all(dtype == np.float64 for dtype in frame.dtypes):
        limits.check_design_size(len(frame), dict.fromkeys(names, 1))
        if frame.shape[1] > 1 and not frame.iloc[:, 0].to_numpy().flags.contiguous:
            frame = _by_columns(frame)
            for _, column in frame.items():
                finite_numbers(column)
            matrix = frame.to_numpy()
            return ModelMatrix(matrix, names, True, dict(zip(names, matrix.T, strict=True)))
    variables = {str(name): as_variable(column) for name, column in frame.items()}
    design = build_design(
        [(name,) for name in variables], variables, len(frame), described=variables
    )
    return replace(design, dates=frozenset(str(k) for k, v in frame.items() if holds_dates(v)))


def _by_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Copy a row-major frame in blocks: column by column would read it all once per column."""
    source = frame.to_numpy()
    matrix = np.empty(source.shape, order="F")
    for part in blocks(*source.shape):
        matrix[part] = source[part]
    return pd.DataFrame(matrix, frame.index, frame.columns, copy=False)
