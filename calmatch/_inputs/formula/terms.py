"""A formula's right-hand side becomes a list of terms, by R's algebra.

formulaic's algebra is not used: it reads `a + (b - 1)` and `a:(1 + b)` otherwise than R does.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from calmatch._base.errors import CalmatchError
from calmatch._inputs import limits
from calmatch._inputs.foreign import r_classes, r_function
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.model_matrix import Term

# A term is the set of its variables' numbers.
_Terms = list[frozenset[int]]
# Terms that are later subtracted may take a formula this far past the limit on the way.
_MOST_TERMS = 2 * limits.DESIGN_COLUMNS
# Higher interactions than this never fit within the limit.
_HIGHEST_POWER = 20


@dataclass(frozen=True)
class Terms:
    """The expanded right-hand side, and the expression behind each of its variables."""

    terms: tuple[Term, ...]
    expressions: dict[str, Node]
    intercept: bool

    def names(self) -> list[str]:
        """List the names that the terms read."""
        return [name for node in self.expressions.values() for name in node.names()]


class Sides(NamedTuple):
    """A formula's treatment and covariates."""

    left: Node
    right: Node


def formula_text(formula: object) -> object:
    """Write an R formula as text; pass anything else through."""
    if "formula" in r_classes(formula):
        return " ".join(r_function("base", "deparse")(formula))
    return formula


def split_formula(formula: object) -> Sides:
    """Return the treatment and covariate sides of a formula."""
    text = formula_text(formula)
    tree = parse(text) if isinstance(text, str) else None
    if tree is None or tree.value != "~" or len(tree.arguments) != 2:
        raise CalmatchError(
            "The formula must be text with the treatment on the left of ~ and covariates on the "
            "right, such as 'qsmk ~ age + sex'."
        )
    return Sides(*tree.arguments)


def _distinct(terms: Iterable[frozenset[int]]) -> _Terms:
    distinct: dict[frozenset[int], None] = {}
    for term in terms:
        distinct[term] = None
        if len(distinct) > _MOST_TERMS:
            raise CalmatchError(
                f"The formula's terms expand far past the limit of {limits.DESIGN_COLUMNS:,} "
                "columns. Use fewer of them."
            )
    return list(distinct)


def _is_condition(node: Node) -> bool:
    """Tell whether an expression is true or false, as (age > 65) is: R takes it for a variable."""
    if node.kind == "group":
        return _is_condition(node.arguments[0])
    if node.kind == "operator" and node.value == "|":
        # Between plain terms, a bar is a mixed model's.
        return all(map(_is_condition, node.arguments))
    return node.kind == "operator" and node.value in ("==", "!=", "<", "<=", ">", ">=", "&", "!")


def _joins_terms(node: Node) -> bool:
    """Tell whether a condition has swallowed its neighbours, as in age + drug == "A"."""
    if node.kind != "operator":
        return False
    if _is_condition(node):
        return any(map(_joins_terms, node.arguments))
    return len(node.arguments) > 1


def _products(left: _Terms, right: _Terms) -> _Terms:
    return _distinct(first | second for first in left for second in right)


class _Expansion:
    """Numbers the variables as they appear, and notes what is said of the intercept."""

    def __init__(self, others: Sequence[str]) -> None:
        self.others, self.intercept = others, True
        self.numbers: dict[str, int] = {}
        self.nodes: list[Node] = []

    def variable(self, node: Node) -> frozenset[int]:
        number = self.numbers.setdefault(node.label(), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return frozenset({number})

    def terms(self, node: Node, adding: bool = True) -> _Terms:
        """Expand a node that is being added to the model, or subtracted from it."""
        if node.kind == "name" and node.value == ".":
            if not self.others:
                raise CalmatchError("The formula's '.' stands for no column. Name the covariates.")
            return _distinct(self.variable(Node("name", name)) for name in self.others)
        if node.kind in ("name", "call"):
            return [self.variable(node)]
        if node.kind == "group" and _is_condition(node.arguments[0]):
            return [self.variable(node.arguments[0])]
        if node.kind == "group":
            return self.terms(node.arguments[0], adding)
        if node.kind == "literal" and node.value in (0, 1):
            self.intercept = bool(node.value) == adding
            return []
        symbol = node.value if node.kind == "operator" else None
        if symbol == "+":
            return _distinct(term for part in node.arguments for term in self.terms(part, adding))
        if symbol == "-":
            kept = self.terms(node.arguments[0], adding) if len(node.arguments) == 2 else []
            removed = set(self.terms(node.arguments[-1], not adding))
            return [term for term in kept if term not in removed]
        if symbol == "^":
            return self.power(node, adding)
        if symbol in (":", "*", "/"):
            return self.interaction(node, adding)
        raise CalmatchError(
            f"{node.label()} is not a model term. Put arithmetic and comparisons inside I()."
        )

    def interaction(self, node: Node, adding: bool) -> _Terms:
        left, right = (self.terms(part, adding) for part in node.arguments)
        if not left or not right:
            raise CalmatchError(
                f"One side of {node.label()} has no term. Put arithmetic inside I(), and 0 or 1 "
                "on its own."
            )
        if node.value == ":":
            return _products(left, right)
        if node.value == "*":
            return _distinct([*left, *right, *_products(left, right)])
        return _distinct([*left, *_products([frozenset().union(*left)], right)])

    def power(self, node: Node, adding: bool) -> _Terms:
        base, power = node.arguments
        if power.kind != "literal" or power.value not in range(1, _HIGHEST_POWER):
            raise CalmatchError(f"{node.label()} is not a model term. Write I({node.label()}).")
        terms = expanded = self.terms(base, adding)
        if len(terms) == 1 and len(base.names()) <= 1 and base.names() != ["."]:
            raise CalmatchError(
                f"Outside I(), R reads {node.label()} as just {base.label()}. Write "
                f"I({node.label()}) for the power, or {base.label()} for R's reading."
            )
        for _ in range(int(power.value) - 1):
            expanded = _products(terms, expanded)
        return expanded


def expand(side: Node, others: Sequence[str]) -> Terms:
    """Expand a right-hand side. `others` are the columns that '.' stands for."""
    if side.kind == "operator" and _is_condition(side):
        if _joins_terms(side):
            raise CalmatchError(
                f"R reads {side.label()} as one comparison, and not as several terms. Put the "
                'comparison in brackets, as in age + (drug == "A").'
            )
        side = Node("group", None, (side,))
    expansion = _Expansion(others)
    terms = sorted(expansion.terms(side), key=len)
    limits.check_column_count("The formula's terms make", len(terms))
    labels = list(expansion.numbers)
    used = sorted(frozenset().union(*terms))
    return Terms(
        tuple(tuple(labels[number] for number in sorted(term)) for term in terms),
        {labels[number]: expansion.nodes[number] for number in used},
        expansion.intercept,
    )
