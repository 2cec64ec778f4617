"""A model's terms, offset and strata on rows other than those that it was fitted to.

A term may depend on the whole column, as a spline's knots or a mean do. So it is evaluated on the
fitted and the new rows together, with only the fitted ones counting towards such summaries.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs.column_types import Kind, codes_of, kind_of, level_name, text_as_dates
from calmatch._inputs.columns import as_factor, finite_numbers, group_codes, lookup, require_present
from calmatch._inputs.formula.evaluate import Evaluated, Evaluator, select
from calmatch._inputs.formula.functions import allowed_functions
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.model_matrix import Variable, as_variable, build_design
from calmatch._models.cox import CoxFit
from calmatch._models.fit import Fit
from calmatch._models.predictions import Covariates
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.rows.named_columns import arm_columns
from calmatch._pipeline.rows.verbs import RowKind


class NewRows(NamedTuple):
    """The right side of a model. `strata` are numbered as the fit's, and all 0 if it has none."""

    matrix: Floats
    offset: Floats
    strata: Ints


def right_side_columns(model: Prepared) -> list[str]:
    """Name the columns that the terms, strata and offsets read."""
    formula = model.formula
    nodes = (*formula.terms.expressions.values(), *formula.strata, *formula.offsets)
    names = dict.fromkeys(name for node in nodes for name in node.names())
    return [name for name in names if name in model.all_rows.frame.columns]


def _positions_among(names: list[str], column: pd.Series, label: str) -> Ints:
    """Return the place of each value among the names of some levels."""
    factor = as_factor(column).remove_unused_categories()
    given = [level_name(level) for level in factor.categories]
    places = pd.Index(names).get_indexer(pd.Index(given))
    if (unseen := places[factor.codes] < 0).any():
        raise CalmatchError(
            f"{label} is {listing(np.array(given)[places < 0])} in {unseen.sum():,} of the rows to "
            f"predict for, a level that the model never saw. Its levels are {listing(names)}."
        )
    return places[factor.codes]


def _in_fitted_type(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Give a caller's column the type that it had in the fit."""
    require_present(column, "Fill it in, or leave those rows out.")
    wanted, kind = kind_of(fitted), kind_of(column)
    if wanted is Kind.FACTOR and text_as_dates(fitted) is not None and kind is Kind.FACTOR:
        return column
    if wanted in (Kind.FACTOR, Kind.LABELLED):
        levels = as_factor(fitted).categories
        by_code = codes_of(fitted) if kind is Kind.NUMBER else None
        names = [level_name(level) for level in by_code or levels]
        places = _positions_among(names, column, repr(column.name))
        values = pd.Series(levels.take(places), column.index, name=column.name)
        return values.astype(fitted.dtype)
    if wanted is Kind.DATE and (dates := text_as_dates(column)) is not None:
        return dates
    if kind is not wanted:
        raise CalmatchError(
            f"{column.name!r} held {wanted.name.lower()}s when the model was fitted, but it does "
            f"not in these {len(column):,} rows. Convert it."
        )
    if pd.api.types.is_bool_dtype(fitted):
        return pd.Series(
            _positions_among(["0", "1"], column * 1, repr(column.name)) == 1, column.index
        )
    return column.astype(float) if wanted is Kind.NUMBER else column


def as_fitted(model: Prepared, data: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a caller's table that the model reads, in the fit's types."""
    frame = model.all_rows.frame
    columns = {
        name: _in_fitted_type(lookup(data, name), frame[name]).array
        for name in right_side_columns(model)
    }
    converted = pd.DataFrame(columns, data.index)
    if RowKind.OWN_TIME_ZERO in model.kinds:
        for name in arm_columns(model.sample.study) & set(columns):
            if others := np.count_nonzero(~converted[name].isin([0, 1])):
                raise CalmatchError(
                    f"After risk_set_match(), {name!r} stands for the arm in a model, but it is "
                    f"neither 0 nor 1 in {others:,} rows. Set it to 1 for starters, or else 0."
                )
    return converted


def _on_both(model: Prepared, node: Node, data: pd.DataFrame) -> tuple[Evaluated, Evaluated]:
    """Evaluate an expression on all the model's rows, and on the new ones."""
    frame = model.all_rows.frame
    if node.kind == "name":
        return frame[node.value], data[node.value]
    names = [name for name in node.names() if name in frame.columns]
    stacked = pd.concat([frame[names], data[names]])
    stacked.attrs = frame.attrs
    evaluator = Evaluator(stacked)
    evaluator.functions = allowed_functions(np.repeat([1.0, 0.0], [len(frame), len(data)]))
    value = evaluator.evaluate(node)
    return value.iloc[: len(frame)], value.iloc[len(frame) :]


def _not_portable(label: str) -> CalmatchError:
    return CalmatchError(
        f"{label} changes its meaning with the rows that it is computed on, so it cannot be "
        "carried to new values. Write out its breaks, or compute it beforehand as a column."
    )


def _basis_columns(fitted: Floats, again: Floats, new: Floats, label: str) -> Floats:
    """Express a basis as it was in the fit. Orthogonal polynomials change, but keep their span."""
    if np.array_equal(fitted, again):
        return new
    with_constant = np.c_[np.ones(len(again)), again]
    mapping = np.linalg.lstsq(with_constant, fitted, rcond=None)[0]
    if not np.allclose(with_constant @ mapping, fitted, rtol=0, atol=1e-7 * np.abs(fitted).max()):
        raise _not_portable(label)
    return np.asarray(mapping[0] + new @ mapping[1:])


def _fitted_variable(value: Evaluated) -> Variable:
    if isinstance(value, pd.DataFrame):
        return value
    if pd.api.types.is_bool_dtype(value):
        return pd.Categorical(value.to_numpy(bool), [False, True])
    return as_variable(value)


def _numbers(column: pd.Series) -> Floats:
    dates = text_as_dates(column) if kind_of(column) is Kind.FACTOR else None
    return finite_numbers(column if dates is None else dates)


def _new_variable(model: Prepared, label: str, fitted: Variable, data: pd.DataFrame) -> Variable:
    again, new = _on_both(model, model.formula.terms.expressions[label], data)
    again = select(again, model.kept)
    if isinstance(fitted, pd.DataFrame):
        columns = _basis_columns(fitted.to_numpy(), again.to_numpy(), new.to_numpy(), label)
        return pd.DataFrame(columns, columns=fitted.columns)
    assert isinstance(again, pd.Series)
    assert isinstance(new, pd.Series)
    if not isinstance(fitted, pd.Categorical):
        if not np.allclose(_numbers(again), fitted, rtol=1e-9, atol=1e-9 * np.ptp(fitted)):
            raise _not_portable(label)
        return _numbers(new)
    names = [level_name(level) for level in fitted.categories]
    try:
        is_same = np.array_equal(_positions_among(names, again, label), fitted.codes)
    except CalmatchError:
        is_same = False
    if not is_same:
        raise _not_portable(label)
    return pd.Categorical.from_codes(_positions_among(names, new, label), dtype=fitted.dtype)


def _one_column(value: Evaluated) -> pd.Series:
    return value if isinstance(value, pd.Series) else value.iloc[:, 0]


def _new_strata(model: Prepared, data: pd.DataFrame) -> Ints:
    assert model.data.strata is not None
    columns = []
    for node in model.formula.strata:
        fitted, new = map(_one_column, _on_both(model, node, data))
        columns.append(pd.concat([select(fitted, model.kept), new]))
    of_fitted, of_new = np.split(group_codes(columns), [len(model.data.strata)])
    numbers = np.full(max(of_fitted.max(), of_new.max()) + 1, -1)
    numbers[of_fitted] = model.data.strata
    if unseen := np.count_nonzero(numbers[of_new] < 0):
        raise CalmatchError(
            f"{unseen:,} of the rows to predict for are in a stratum of "
            f"{listing(node.label() for node in model.formula.strata)} that the model never saw, "
            "so they have no baseline hazard. Leave them out."
        )
    return numbers[of_new]


def new_rows(
    model: Prepared, data: pd.DataFrame, changed: Collection[str] | None = None
) -> NewRows:
    """Evaluate the right side. With `changed`, these are the fitted rows but for those columns."""

    def reads_new(*nodes: Node) -> bool:
        return changed is None or any(name in changed for node in nodes for name in node.names())

    formula, variables = model.formula, {}
    for label, node in formula.terms.expressions.items():
        variables[label] = _fitted_variable(select(model.variables[label], model.kept))
        if reads_new(node):
            variables[label] = _new_variable(model, label, variables[label], data)
    design = build_design(
        formula.terms.terms,
        variables,
        len(data),
        intercept=model.data.design.intercept,
        described={},
    )
    offset, strata = model.data.offset, model.data.strata
    if reads_new(*formula.offsets):
        offset = np.zeros(len(data))
        for node in formula.offsets:
            offset += finite_numbers(_one_column(_on_both(model, node, data)[1]))
    if strata is None:
        strata = np.zeros(len(data), dtype=np.intp)
    elif reads_new(*formula.strata):
        strata = _new_strata(model, data)
    return NewRows(design.matrix, offset, strata)


def seen_by(fit: Fit, model: Prepared, rows: NewRows) -> Covariates:
    """Put some rows on the scale of a fit."""
    offset = rows.offset - model.data.offset.mean() * isinstance(fit, CoxFit)
    return Covariates(fit.whiten(rows.matrix, rows.strata), offset, rows.strata)
