"""A formula's right-hand side becomes a list of terms, by formulaic's term algebra."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from calmatch._base.errors import CalmatchError
from calmatch._inputs import limits
from calmatch._inputs.design import Term
from calmatch._inputs.foreign import r_classes
from calmatch._inputs.formula.syntax import Node, parse

_MOST_PRODUCTS = 50 * limits.DESIGN_COLUMNS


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


def split_formula(formula: object) -> Sides:
    """Return the treatment and covariate sides of a formula."""
    if "formula" in r_classes(formula):
        from rpy2.rinterface import baseenv

        formula = " ".join(baseenv["deparse"](formula))
    tree = parse(formula) if isinstance(formula, str) else None
    if tree is None or tree.value != "~" or len(tree.arguments) != 2:
        raise CalmatchError(
            "The formula must be text with the treatment on the left of ~ and covariates on the "
            "right, such as 'qsmk ~ age + sex'."
        )
    return Sides(*tree.arguments)


class _Disguise:
    """Rewrites a formula with v0, v1, ... for its variables, so formulaic evaluates nothing."""

    def __init__(self, others: Sequence[str]) -> None:
        self.others = others
        self.numbers: dict[str, int] = {}
        self.nodes: list[Node] = []

    def rewrite(self, node: Node) -> tuple[str, int]:
        """Return the rewritten text and an upper bound on its number of terms."""
        if node.kind == "name" and node.value == ".":
            if not self.others:
                raise CalmatchError("The formula's '.' stands for no column. Name the covariates.")
            columns = tuple(Node("name", name) for name in self.others)
            return self.rewrite(Node("group", None, (Node("operator", "+", columns),)))
        if node.kind == "group":
            text, size = self.rewrite(node.arguments[0])
            return f"({text})", size
        if node.kind == "literal" and node.value in (0, 1):
            return str(int(node.value)), 1
        if node.kind in ("name", "call"):
            number = self.numbers.setdefault(node.label(), len(self.nodes))
            if number == len(self.nodes):
                self.nodes.append(node)
            return f"v{number}", 1
        if node.kind == "operator" and node.value in ("+", "-", "*", ":", "/", "^"):
            return self.combine(node)
        raise CalmatchError(
            f"{node.label()} is not a model term. Put arithmetic and comparisons inside I()."
        )

    def combine(self, node: Node) -> tuple[str, int]:
        if node.value == "^":
            base, power = node.arguments
            if power.kind != "literal" or power.value not in range(1, 20):
                raise CalmatchError(f"{node.label()} is not a model term. Write I({node.label()}).")
            text, size = self.rewrite(base)
            if size == 1:
                raise CalmatchError(
                    f"Outside I(), R reads {node.label()} as just {base.label()}. Write "
                    f"I({node.label()}) for the power, or {base.label()} for R's reading."
                )
            text, size = f"{text}**{int(power.value)}", size ** int(power.value)
        else:
            texts, sizes = zip(*map(self.rewrite, node.arguments), strict=True)
            text = node.value + texts[0] if len(texts) == 1 else f" {node.value} ".join(texts)
            size = sum(sizes) + (math.prod(sizes) if node.value in "*:" else 0)
        if size > _MOST_PRODUCTS:
            raise CalmatchError(
                f"The formula's interactions expand far past the limit of "
                f"{limits.DESIGN_COLUMNS:,} columns. Use fewer of them."
            )
        return text, size


def expand(side: Node, others: Sequence[str]) -> Terms:
    """Expand a right-hand side. `others` are the columns that '.' stands for."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    disguise = _Disguise(others)
    try:
        expanded: Any = Formula(disguise.rewrite(side)[0])
    except (FormulaicError, RecursionError):
        raise CalmatchError(
            "The formula's terms cannot be expanded. Check its use of 0, 1 and minus signs."
        ) from None
    labels = list(disguise.numbers)
    numbered = [sorted(int(f.expr[1:]) for f in t.factors if f.expr != "1") for t in expanded]
    used = sorted({number for term in numbered for number in term})
    return Terms(
        tuple(tuple(labels[number] for number in term) for term in numbered if term),
        {labels[number]: disguise.nodes[number] for number in used},
        [] in numbered,
    )
