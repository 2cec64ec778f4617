"""Formula expressions are evaluated on a data frame, by walking the parsed tree."""

import operator
import re
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, take
from calmatch._base.errors import CalmatchError, suggestion
from calmatch._inputs.columns import holds_numbers, level_name, lookup, only_column, where
from calmatch._inputs.design import Described, Design, Variable, as_variable, build_design
from calmatch._inputs.formula.functions import allowed_functions, numbers
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.missing import Gap

_ARITHMETIC: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%": np.mod, "%/%": np.floor_divide, "//": np.floor_divide},
}
_COMPARISONS = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt},
    **{"<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_SHORT_CONSTANTS = {"T": True, "F": False, "pi": np.pi}
_LONGEST_RANGE = 100_000

Evaluated = pd.Series | pd.DataFrame
_Table = TypeVar("_Table", bound=Evaluated)


def _logical(values: Any, unknown: Any) -> Any:
    values, unknown = np.broadcast_arrays(values, unknown)
    return pd.arrays.BooleanArray(values, unknown, copy=True)


def _is_text(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return not holds_numbers(value)
    return np.asarray(value).dtype.kind in "UO"


def _as_text(value: Any) -> Any:
    codes, levels = pd.factorize(value if isinstance(value, pd.Series) else np.atleast_1d(value))
    return np.array([*map(level_name, levels), ""])[codes]


def _compare(symbol: str, left: Any, right: Any) -> Any:
    textual = _is_text(left) or _is_text(right)
    a, b = map(_as_text if textual else numbers, (left, right))
    if symbol == "%in%":
        return np.isin(a, b)
    if textual and symbol not in ("==", "!="):
        raise CalmatchError("text and factors can be compared with ==, != and %in% only.")
    return _logical(
        _COMPARISONS[symbol](a, b), np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
    )


def _operate(symbol: str, operands: list[Any]) -> Any:
    if symbol in _COMPARISONS or symbol == "%in%":
        return _compare(symbol, *operands)
    values = [numbers(operand) for operand in operands]
    if symbol in ("!", "~", "&", "|"):
        flags = [_logical(value != 0, np.isnan(value)) for value in values]
        return (
            ~flags[0] if len(flags) == 1 else (operator.and_, operator.or_)[symbol == "|"](*flags)
        )
    if symbol == ":":
        first, last = map(float, values)
        if not 0 <= last - first <= _LONGEST_RANGE:
            raise CalmatchError(f"a range must rise, by at most {_LONGEST_RANGE:,}.")
        return np.arange(first, last + 1e-10)
    if len(values) == 1:
        return -values[0] if symbol == "-" else values[0]
    return reduce(_ARITHMETIC[symbol], values)


class Evaluator:
    """Evaluates expressions on all rows, as R does before it drops incomplete ones."""

    def __init__(self, data: pd.DataFrame, frequency: Floats | None = None) -> None:
        self.data, self.frequency = data, frequency
        self.functions = allowed_functions(frequency)

    def sources(self, node: Node) -> list[pd.Series]:
        """Return the data columns that an expression reads."""
        names = [n for n in node.names() if n in self.data.columns or n not in _SHORT_CONSTANTS]
        return [lookup(self.data, name) for name in names]

    def evaluate(self, node: Node) -> Evaluated:
        """Return a variable, which is missing only where a column that it reads is."""
        if node.kind == "name":
            return lookup(self.data, node.value)
        try:
            with np.errstate(all="ignore"):
                value = self._value(node)
        except (TypeError, ValueError, LookupError, AttributeError, OverflowError) as error:
            reason = error if isinstance(error, CalmatchError) else "check its arguments."
            raise CalmatchError(f"{node.label()} cannot be computed: {reason}") from error
        if not isinstance(value, pd.Series | pd.DataFrame):
            raise CalmatchError(f"{node.label()} does not give one value for each row.")
        undefined = missing_rows(value)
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
        return [gap for gap in gaps if gap.rows.any()]

    def gaps_of_terms(self, terms: Terms, values: dict[str, Evaluated]) -> list[Gap]:
        """Return the gaps of every variable of some terms."""
        return [gap for k, node in terms.expressions.items() for gap in self.gaps(node, values[k])]

    def treatment(self, node: Node) -> pd.Series:
        """Evaluate a formula's left side."""
        value = self.evaluate(node)
        return value if isinstance(value, pd.Series) else only_column(value, "The treatment")

    def _value(self, node: Node) -> Any:
        if node.kind == "literal":
            return node.value
        if node.kind == "name":
            return next(iter(self.sources(node)), _SHORT_CONSTANTS.get(node.value))
        function = self._function(node.value) if node.kind == "call" else None
        arguments = [self._value(argument) for argument in node.arguments]
        if node.kind == "group":
            return arguments[0]
        if function is None:
            value = _operate(node.value, arguments)
        else:
            keywords = {key.replace(".", "_"): self._value(given) for key, given in node.keywords}
            value = function(*arguments, **keywords)
        if isinstance(value, pd.DataFrame):
            return value.set_axis(self.data.index)
        if np.shape(value) == (len(self.data),) and self.sources(node):
            return pd.Series(getattr(value, "array", value), self.data.index, name=node.label())
        return value

    def _function(self, name: str) -> Any:
        bare = re.sub(r"^(np\.|numpy\.|splines::|stats::|base::)", "", name)
        if bare not in self.functions:
            hint = suggestion(bare, self.functions)
            raise CalmatchError(
                f"a formula may not call {name}(). Compute that column beforehand, or use one of: "
                f"{', '.join(sorted(self.functions, key=str.lower))}.{hint}"
            )
        return self.functions[bare]

    def design(self, terms: Terms, values: dict[str, Evaluated], kept: Ints | None) -> Design:
        """Build the model matrix on the `kept` rows (None for all) from evaluated variables."""
        variables: dict[str, Variable] = {}
        described: dict[str, Described] = {}
        for label, node in terms.expressions.items():
            value = select(values[label], kept)
            if isinstance(value, pd.DataFrame):
                variables[label] = value
                for source in self.sources(node):
                    if holds_numbers(source) and not select(source, kept).isna().any():
                        described[str(source.name)] = as_variable(select(source, kept))
                continue
            variables[label] = described[_table_label(node, terms)] = as_variable(value)
            if pd.api.types.is_bool_dtype(value):
                variables[label] = pd.Categorical(value.to_numpy(bool), [False, True])
        rows = len(take(self.data.index, kept))
        return build_design(
            terms.terms, variables, rows, intercept=terms.intercept, described=described
        )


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
