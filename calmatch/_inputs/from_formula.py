"""A formula and a data frame become a sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, take
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.pandas_versions import private_copy
from calmatch._inputs import binary
from calmatch._inputs.columns import (
    aligned_frames,
    as_factor,
    as_frame,
    frequencies,
    group_codes,
    lookup,
    only_column,
    where,
)
from calmatch._inputs.formula.evaluate import Evaluated, Evaluator, missing_rows, select
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import Terms, expand, split_formula
from calmatch._inputs.options import as_flag
from calmatch._inputs.sample import Sample


def column_argument(data: pd.DataFrame, value: Any, name: str) -> pd.Series:
    """Return the column that an argument names, or the values that it holds."""
    if pd.api.types.is_scalar(value):
        return lookup(data, value)
    rows = data if isinstance(value, pd.Series | pd.DataFrame) else np.empty(len(data))
    frame = aligned_frames(data=rows, **{name: value})[name]
    return only_column(frame, name).set_axis(data.index)


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def _adjustment_side(bias_adjust: Any, covariates: Node) -> Node | None:
    if isinstance(bias_adjust, str):
        return parse(bias_adjust.strip().removeprefix("~"))
    if isinstance(bias_adjust, list | tuple) and bias_adjust:
        return Node("operator", "+", tuple(Node("name", str(name)) for name in bias_adjust))
    return covariates if as_flag("bias_adjust", bias_adjust) else None


def _refuse_as_covariates(reserved: dict[str, str], sides: Sequence[Terms]) -> None:
    used = {name for side in sides for node in side.expressions.values() for name in node.names()}
    for name, role in reserved.items():
        if name in used:
            raise CalmatchError(
                f"{name!r} is the {role}, so it cannot be a covariate. Take it out of the terms."
            )


def complete_rows(
    evaluator: Evaluator,
    evaluated: Sequence[tuple[Node | None, Evaluated]],
    remedy: str | None,
) -> tuple[Bools, dict[str, int]]:
    """Flag the complete rows and count gaps by column; with a `remedy`, a gap is an error."""
    gaps: dict[str, Bools] = {}
    for node, value in evaluated:
        missing = missing_rows(value)
        if missing.any():
            for source in [value] if node is None else evaluator.sources(node):
                blamed = missing & missing_rows(source)
                if blamed.any():
                    gaps[str(source.name)] = blamed | gaps.get(str(source.name), False)
    index = evaluator.data.index
    complete = np.ones(len(index), dtype=bool)
    for name, missing in gaps.items():
        if remedy:
            others = ", ".join(repr(other) for other in gaps if other != name)
            also = f" Values are also missing in {others}." if others else ""
            raise CalmatchError(f"{name!r} is missing {where(missing, index)}. {remedy}{also}")
        complete &= ~missing
    counts = {name: int(missing.sum()) for name, missing in gaps.items()}
    if counts:
        by_column = ", ".join(f"{name!r}: {count:,}" for name, count in counts.items())
        if not complete.any():
            raise CalmatchError(f"No row is complete ({by_column}). Impute or leave out columns.")
        warn(
            DataWarning,
            f"Dropped {np.sum(~complete):,} of {len(index):,} rows with missing values "
            f"({by_column}). The estimate describes the complete rows.",
        )
    return complete, counts


def sample_from_formula(
    formula: Any,
    data: Any,
    *,
    outcome: Any,
    treated: Any,
    event: Any,
    exact: Any,
    weights: Any,
    bias_adjust: Any,
    missing: str,
) -> Sample:
    """Validate the arguments of `estimate` that describe the data."""
    left, right = split_formula(formula)
    data = as_frame(data, "data")
    if data.empty:
        raise CalmatchError("The data have no rows. Check the filter that produced them.")
    outcome_column = column_argument(data, outcome, "outcome")
    strata = [column_argument(data, name, "exact") for name in _as_list(exact)]
    counts = None if weights is None else column_argument(data, weights, "weights")
    reserved = dict.fromkeys(left.names(), "treatment")
    if str(outcome_column.name) in reserved:
        raise CalmatchError(
            f"{outcome_column.name!r} is both the outcome and the left side of the formula. "
            "The formula models the treatment: 'treatment ~ covariates'."
        )
    reserved[str(outcome_column.name)] = "outcome"
    skipped = {*reserved, *([] if counts is None else [str(counts.name)])}
    others = [str(name) for name in data.columns if str(name) not in skipped]
    adjustment = _adjustment_side(bias_adjust, right)
    sides = [expand(right, others)]
    if adjustment is not None and adjustment is not right:
        sides.append(expand(adjustment, others))
    _refuse_as_covariates(reserved, sides)

    frequency = None if counts is None else frequencies(counts.fillna(0))
    evaluator = Evaluator(data, frequency)
    nodes = {label: node for side in sides for label, node in side.expressions.items()}
    values = {label: evaluator.evaluate(node) for label, node in nodes.items()}
    treatment = evaluator.treatment(left)
    plain = [outcome_column, *strata, *([] if counts is None else [counts])]
    complete, missing_counts = complete_rows(
        evaluator,
        [(left, treatment), *((None, c) for c in plain), *((nodes[k], values[k]) for k in nodes)],
        'Impute it, or pass missing="drop".' if missing == "raise" else None,
    )
    used = complete if frequency is None else complete & (frequency > 0)
    kept = None if used.all() else np.flatnonzero(used)
    is_treated = binary.treatment(select(treatment, kept), treated)
    designs = [evaluator.design(side, values, kept) for side in sides]
    strata = [select(column, kept) for column in strata]
    return Sample(
        index=data.index,
        kept=kept,
        outcome=binary.outcome(select(outcome_column, kept), event),
        treated=is_treated,
        outcome_name=str(outcome_column.name),
        treatment_name=str(treatment.name),
        design=designs[0],
        adjusters=None if adjustment is None else designs[-1],
        frequency=take(frequency, kept),
        strata=group_codes(strata) if strata else None,
        stratum_variables={str(column.name): as_factor(column) for column in strata},
        missing_counts=missing_counts,
        incomplete_rows=int(np.sum(~complete)),
        data=private_copy(data),
        formula=f"{left.label()} ~ {right.label()}",
    )


def columns_used(formula: str, bias_adjust: Any) -> set[str] | None:
    """Return the names that formulas read, or None if '.' may read any."""
    left, right = split_formula(formula)
    sides = [left, right, _adjustment_side(bias_adjust, right) or right]
    names = {name for side in sides for name in side.names()}
    return None if "." in names else names
