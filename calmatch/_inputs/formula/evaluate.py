"""Formula expressions are evaluated on a data frame, by walking the parsed tree."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, take
from calmatch._base.errors import CalmatchError, suggestion
from calmatch._inputs.blanks import is_blank, warn_of_blanks
from calmatch._inputs.column_types import codes_of
from calmatch._inputs.columns import has_numeric_values, lookup, only_column, where
from calmatch._inputs.duration_units import require_one_unit
from calmatch._inputs.formula.functions import allowed_functions
from calmatch._inputs.formula.operators import operate
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.formula.values import Value
from calmatch._inputs.missing import Gap
from calmatch._inputs.model_matrix import (
    Described,
    ModelMatrix,
    Variable,
    as_variable,
    build_design,
    holds_dates,
)

_SHORT_CONSTANTS = {"T": True, "F": False, "pi": np.pi}

# R converts the units of durations that meet in these.
_ON_ONE_CLOCK = {"+", "-", "/", "<", "<=", ">", ">=", "==", "!=", "pmin", "pmax", "ifelse"}

_SPLINE = "For a spline, write ns(x, df = 3); with k knots, rcs() has k - 1 degrees of freedom."
_INSTEAD = {
    **dict.fromkeys(("rcs", "rms::rcs", "s", "pspline", "rcspline.eval"), _SPLINE),
    **dict.fromkeys(("strata", "strat", "survival::strata"), "To match within strata, use exact=."),
    **dict.fromkeys(("cluster", "frailty"), "For clustered errors, use cluster=."),
    "pol": "Write poly(x, 2).",
}
# Function names are short, so only a very near one is a likely misspelling.
_NEARLY_SPELT = 0.8
Evaluated = pd.Series | pd.DataFrame
_Table = TypeVar("_Table", bound=Evaluated)


class Evaluator:
    """Evaluates expressions on all rows, as R does before it drops incomplete ones."""

    def __init__(self, data: pd.DataFrame, frequency: Floats | None = None) -> None:
        self.data, self.frequency = data, frequency
        self.functions = allowed_functions(frequency)
        # A row of weight 0 is read as a copy of another, so that its own values can do no harm.
        self._rows = None
        if frequency is not None and not frequency.all():
            self._rows = np.where(frequency > 0, np.arange(len(data)), frequency.argmax())

    def _column(self, name: str) -> pd.Series:
        column = lookup(self.data, name)
        return column if self._rows is None else column.iloc[self._rows].set_axis(column.index)

    def sources(self, node: Node) -> list[pd.Series]:
        """Return the data columns that an expression reads."""
        names = [n for n in node.names() if n in self.data.columns or n not in _SHORT_CONSTANTS]
        return [self._column(name) for name in names]

    def evaluate(self, node: Node) -> Evaluated:
        """Return a variable, which is missing only where a column that it reads is."""
        if node.kind == "name":
            return self._column(node.value)
        try:
            with np.errstate(all="ignore"):
                value = self._value(node)
        except (TypeError, ValueError, LookupError, AttributeError, OverflowError) as error:
            reason = error if isinstance(error, CalmatchError) else "check its arguments."
            raise CalmatchError(f"{node.label()} cannot be computed: {reason}") from error
        if not isinstance(value, pd.Series | pd.DataFrame):
            raise CalmatchError(f"{node.label()} does not give one value for each row.")
        if _asks_about_values(node) and not _mentions_blank(node):
            for source in self.sources(node):
                warn_of_blanks(
                    source, f"As in R, {node.label()} takes that for a value like any other."
                )
        undefined = missing_rows(value) & (not _writes_na(node))
        for source in self.sources(node) if undefined.any() else ():
            undefined = undefined & ~missing_rows(source)
        if undefined.any():
            raise CalmatchError(
                f"{node.label()} is undefined {where(undefined, self.data.index)}. "
                "Check those values, or change the term."
            )
        return value

    def evaluate_terms(self, terms: Terms) -> dict[str, Evaluated]:
        """Evaluate every variable of some terms."""
        return {label: self.evaluate(node) for label, node in terms.expressions.items()}

    def gaps(self, node: Node, value: Evaluated) -> list[Gap]:
        """Blame a variable's missing rows on the columns that it reads."""
        missing = missing_rows(value)
        sources = self.sources(node) if missing.any() else []
        gaps = [Gap(str(source.name), missing & missing_rows(source)) for source in sources]
        if _writes_na(node):
            gaps = [Gap(node.label(), missing)]
        return [gap for gap in gaps if gap.rows.any()]

    def gaps_of_terms(self, terms: Terms, values: dict[str, Evaluated]) -> list[Gap]:
        """Return the gaps of every variable of some terms."""
        return [gap for k, node in terms.expressions.items() for gap in self.gaps(node, values[k])]

    def one_column(self, node: Node) -> pd.Series:
        """Evaluate what must be a single column, such as a formula's left side."""
        value = self.evaluate(node)
        return value if isinstance(value, pd.Series) else only_column(value, node.label())

    def _value(self, node: Node) -> Value:
        if node.kind == "literal":
            return node.value
        if node.kind == "name":
            return next(iter(self.sources(node)), _SHORT_CONSTANTS.get(node.value))
        function = self._function(node.value) if node.kind == "call" else None
        arguments = [self._value(argument) for argument in node.arguments]
        if node.kind == "group":
            return arguments[0]
        if node.value in _ON_ONE_CLOCK:
            require_one_unit(*(value for value in arguments if isinstance(value, pd.Series)))
        if function is None:
            value = operate(node.value, arguments)
        else:
            keywords = {key.replace(".", "_"): self._value(given) for key, given in node.keywords}
            value = function(*arguments, **keywords)
        if isinstance(value, pd.DataFrame):
            return value.set_axis(self.data.index)
        if getattr(value, "shape", ()) == (len(self.data),) and self.sources(node):
            column = pd.Series(getattr(value, "array", value), self.data.index, name=node.label())
            # I(x) is x, with any codes that only the data's attrs know.
            return (
                value
                if isinstance(value, pd.Series) and codes_of(value) != codes_of(column)
                else column
            )
        return value

    def _function(self, name: str) -> Callable[..., Value]:
        bare = re.sub(r"^(np\.|numpy\.|(splines|stats|base|haven|forcats)::)", "", name)
        if bare not in self.functions:
            if bare in _INSTEAD:
                raise CalmatchError(f"a formula may not call {name}(). {_INSTEAD[bare]}")
            hint = suggestion(bare, self.functions, _NEARLY_SPELT)
            raise CalmatchError(
                f"a formula may not call {name}(). Compute that column beforehand, or use one of: "
                f"{', '.join(sorted(self.functions, key=str.lower))}.{hint}"
            )
        return self.functions[bare]

    def design(self, terms: Terms, values: dict[str, Evaluated], kept: Ints | None) -> ModelMatrix:
        """Build the model matrix on the `kept` rows (None for all) from evaluated variables."""
        variables: dict[str, Variable] = {}
        described: dict[str, Described] = {}
        dates = set()
        for label, node in terms.expressions.items():
            value = select(values[label], kept)
            if isinstance(value, pd.DataFrame):
                variables[label] = value
                for source in self.sources(node):
                    if has_numeric_values(source) and not select(source, kept).isna().any():
                        described[str(source.name)] = as_variable(select(source, kept))
                        dates |= {str(source.name)} if holds_dates(source) else set()
                continue
            variables[label] = described[_table_label(node, terms)] = as_variable(value)
            dates |= {_table_label(node, terms)} if holds_dates(value) else set()
            if pd.api.types.is_bool_dtype(value):
                variables[label] = pd.Categorical(value.to_numpy(bool), [False, True])
        rows = len(take(self.data.index, kept))
        design = build_design(
            terms.terms, variables, rows, intercept=terms.intercept, described=described
        )
        expressions = {k: _as_term(node) for k, node in terms.expressions.items() if k in described}
        return replace(design, expressions=expressions, dates=frozenset(dates))


def _writes_na(node: Node) -> bool:
    """Tell whether an expression makes values missing on purpose, as ifelse(x > 0, x, NA) does."""
    chosen = node.arguments[1:] if node.kind == "call" and node.value == "ifelse" else ()
    is_na = any(part.kind == "literal" and part.label() == "NA" for part in chosen)
    return is_na or any(map(_writes_na, node.arguments))


def _asks_about_values(node: Node) -> bool:
    """Tell whether an expression has a test that a blank would answer, though it is unknown."""
    is_test = node.kind != "literal" and node.value in ("==", "!=", "%in%", "is.na")
    return is_test or any(map(_asks_about_values, node.arguments))


def _mentions_blank(node: Node) -> bool:
    return is_blank(node.value) or any(map(_mentions_blank, node.arguments))


def _as_term(node: Node) -> str:
    """Write a variable so that it can stand beside others: a comparison needs its I()."""
    return f"I({node.label()})" if node.kind == "operator" else node.label()


def _table_label(node: Node, terms: Terms) -> str:
    """Name a row of Table 1: "education" reads better there than "factor(education)"."""
    inner = node
    if node.kind == "call" and node.value in ("factor", "as.factor", "C") and node.arguments:
        inner = node.arguments[0]
    ambiguous = inner is not node and inner.label() in terms.expressions
    return inner.value if inner.kind == "name" and not ambiguous else node.label()


def missing_rows(value: Evaluated) -> Bools:
    """Flag the rows in which a variable is missing."""
    if isinstance(value, pd.DataFrame):
        return value.isna().any(axis=1).to_numpy()
    return value.isna().to_numpy()


def select(value: _Table, kept: Ints | None) -> _Table:
    """Select rows by position; None selects all."""
    return value if kept is None else cast(_Table, value.iloc[kept])
