"""A formula's terms in words, for a reader who has never seen R."""

from collections.abc import Callable

from calmatch._base.errors import CalmatchError
from calmatch._base.wording import joined
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.syntax import Node, parse

_AS_THEY_STAND = ("I", "C", "factor", "as.factor", "ordered", "relevel", "as.numeric", "as.Date")
_FUNCTIONS = {
    "log": "logarithm of {}",
    "log2": "base-2 logarithm of {}",
    "log10": "base-10 logarithm of {}",
    "log1p": "logarithm of 1 + {}",
    "sqrt": "square root of {}",
    "exp": "exponential of {}",
    "abs": "absolute value of {}",
    "scale": "standardised {}",
    "poly": "polynomial in {}",
    "ns": "natural spline in {}",
    "rcs": "restricted cubic spline in {}",
    "bs": "B-spline in {}",
    "cut": "category of {}",
    "is.na": "{} missing",
}
_POWERS = {2: "squared", 3: "cubed"}
_OPERATORS = {
    ":": "\u00d7",
    "*": "\u00d7",
    "==": "=",
    "!=": "\u2260",
    ">=": "\u2265",
    "<=": "\u2264",
    "&": "and",
    "|": "or",
    "^": "to the power",
    **{symbol: symbol for symbol in "+-/<>"},
}

# The words for a column's level.
LevelNames = Callable[[str, object], str]


def _unlabelled(column: str, level: object) -> str:
    return level_name(level)


def _in_words(node: Node, name_of: Callable[[str], str], level_of: LevelNames) -> str:
    if node.kind in ("name", "literal"):
        return name_of(node.value) if node.kind == "name" else node.label().strip('"')
    parts = [_in_words(argument, name_of, level_of) for argument in node.arguments]
    if node.value in ("==", "!=") and [part.kind for part in node.arguments] == ["name", "literal"]:
        parts[1] = level_of(node.arguments[0].value, node.arguments[1].value)
    if node.kind == "group":
        return f"({parts[0]})"
    if node.kind == "call" and parts:
        function = str(node.value).rpartition("::")[2].removeprefix("np.")
        if function in _AS_THEY_STAND:
            return parts[0]
        if function in _FUNCTIONS:
            inner = node.arguments[0]
            return _FUNCTIONS[function].format(
                f"({parts[0]})" if inner.kind == "operator" else parts[0]
            )
    elif len(parts) == 1:
        return f"not {parts[0]}" if node.value == "!" else node.value + parts[0]
    elif node.value == "^" and node.arguments[1].value in _POWERS:
        return f"{parts[0]} {_POWERS[node.arguments[1].value]}"
    elif node.value in _OPERATORS:
        return f" {_OPERATORS[node.value]} ".join(parts)
    return f"a function of {joined([name_of(name) for name in node.names()])}"


def term_in_words(
    term: str, name_of: Callable[[str], str], level_of: LevelNames = _unlabelled
) -> str:
    """Write "log1p(pgr)" as "logarithm of 1 + pgr". What is no expression is taken as a name."""
    try:
        return _in_words(parse(term), name_of, level_of)
    except CalmatchError:
        return name_of(term)


def factors_of(term: str) -> list[str]:
    """Split a product such as "sex:log(age)" into its variables."""

    def split(node: Node) -> list[str]:
        if node.kind == "operator" and node.value == ":":
            return [label for argument in node.arguments for label in split(argument)]
        return [node.label()]

    try:
        return split(parse(term))
    except CalmatchError:
        return [term]
