"""A formula's terms for R, which computes them from the data's columns wherever it can."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._base.errors import CalmatchError
from calmatch._inputs.column_types import Kind, kind_of, to_floats
from calmatch._inputs.formula.evaluate import Evaluated, Evaluator, select
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.model_matrix import ModelMatrix, as_variable
from calmatch._presentation.r_check import r_text
from calmatch._presentation.r_check.part import Column, Part

_ROW_BY_ROW = {
    "I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "ceiling", "pmin", "pmax",
    "ifelse", "c", "factor", "as.factor", "+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=",
    "&", "|", "!", "%in%",
}  # fmt: skip
# These depend on all the rows that they are given.
_OF_ALL_ROWS = {"poly", "ns", "bs", "scale", "mean", "sd", "median"}
_KEYWORDS = {"degree", "df", "raw", "knots", "Boundary.knots"}


@dataclass
class RightSide:
    """The terms as R code, and for each column that they read, the data's columns behind it."""

    terms: list[str]
    intercept: bool
    sources: dict[str, set[str]] = field(default_factory=dict)

    def code(self, *more: str) -> str:
        """Join the terms and any more, on lines of a readable length."""
        lines = [""]
        for term in [*([] if self.intercept else ["0"]), *self.terms, *more] or ["1"]:
            if lines[-1] and len(lines[-1]) + len(term) > r_text.WIDTH - 30:
                lines.append("")
            lines[-1] += f"{term} + "
        return "\n    ".join(line.rstrip() for line in lines).removesuffix(" +")


def _functions(node: Node) -> set[str]:
    """Name the functions and operators of an expression, and anything else that R might misread."""
    if node.kind == "literal":
        return set() if isinstance(node.value, int | float) else {"text"}
    used = {str(node.value)} if node.kind in ("call", "operator") else set()
    used |= {f"{keyword}=" for keyword, _ in node.keywords if keyword not in _KEYWORDS}
    for child in (*node.arguments, *(child for _, child in node.keywords)):
        used |= _functions(child)
    return used


def _with_names(node: Node, names: Mapping[str, str]) -> Node:
    if node.kind == "name":
        return replace(node, value=names[node.value])
    return replace(
        node,
        arguments=tuple(_with_names(child, names) for child in node.arguments),
        keywords=tuple((key, _with_names(child, names)) for key, child in node.keywords),
    )


def _r_gives_the_same(node: Node, value: Evaluated, frame: pd.DataFrame, allowed: set[str]) -> bool:
    """Tell whether R can compute a variable from the exported rows alone."""
    if not _functions(node) <= allowed or not set(node.names()) <= set(frame.columns):
        return False
    sources = frame[node.names()]
    if any(kind_of(column) is not Kind.NUMBER or column.hasnans for _, column in sources.items()):
        return False
    if not _functions(node) & _OF_ALL_ROWS:
        return True
    try:
        again = Evaluator(sources.reset_index(drop=True)).evaluate(node)
    except CalmatchError:
        return False
    return again.shape == value.shape and np.allclose(again, value, rtol=1e-10, atol=1e-12)


def as_column(values: pd.Series) -> Column:
    """Return a complete column as numbers, truth values or a factor."""
    if pd.api.types.is_bool_dtype(values):
        return values.to_numpy(bool)
    return to_floats(values) if kind_of(values) is Kind.NUMBER else as_variable(values)


def right_side(
    part: Part,
    terms: Terms,
    values: Mapping[str, Evaluated],
    frame: pd.DataFrame,
    rows: Ints | None,
    *,
    of_people: bool,
    keeps_rows: bool = True,
) -> RightSide:
    """Export what some terms need on some rows of a frame.

    Unless R's model `keeps_rows` as they are, it cannot compute a basis such as poly() again.
    """
    side, written = RightSide([], terms.intercept), {}
    frame = select(frame[frame.columns.intersection(terms.names())], rows)
    allowed = _ROW_BY_ROW | _OF_ALL_ROWS if keeps_rows else _ROW_BY_ROW

    def export(label: str, column: pd.Series, sources: list[str]) -> str:
        name = part.add(label, as_column(column), of_people=of_people)
        side.sources[name] = set(sources)
        return name

    for label, node in terms.expressions.items():
        value = select(values[label], rows)
        if of_people and isinstance(value, pd.Series) and value.nunique() == 1:
            # R refuses a factor of one level, as in its own subgroup. Any constant stands for it.
            constant = value if kind_of(value) is Kind.NUMBER else pd.Series(1.0, value.index)
            written[label] = export(label, constant.astype(float), node.names())
            continue
        if node.kind != "name" and _r_gives_the_same(node, value, frame, allowed):
            names = {name: export(name, frame[name], [name]) for name in node.names()}
            code = _with_names(node, names).label()
            written[label] = f"I({code})" if node.kind == "operator" else code
            part.packages |= {"splines"} if _functions(node) & {"ns", "bs"} else set()
            continue
        if isinstance(value, pd.DataFrame):
            columns = enumerate((column for _, column in value.items()), 1)
            basis = [export(f"{label} {k}", column, node.names()) for k, column in columns]
            written[label] = f"cbind({', '.join(basis)})"
        else:
            written[label] = export(
                node.value if node.kind == "name" else label, value, node.names()
            )
        if node.kind != "name":
            part.take(f"The values of the term {label}.")
    side.terms = [":".join(written[label] for label in term) for term in terms.terms]
    return side


def matrix_side(part: Part, design: ModelMatrix, rows: Ints, *, of_people: bool) -> RightSide:
    """Export the columns of a model matrix that no formula describes."""
    columns = zip(design.names, design.matrix[rows].T, strict=True)
    names = [part.add(name, values, of_people=of_people) for name, values in columns]
    return RightSide(names, design.intercept)
