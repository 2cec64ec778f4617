"""A parser for R expressions, with R's precedence and Python's common spellings.

Python's own parser will not do: there ``^`` is XOR and ``&`` binds tighter than ``>``.
"""

import re
from dataclasses import dataclass

from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)L?
      | (?P<name>(?:[^\W\d]|\.)[\w.]*(?:::[\w.]+)?)
      | `(?P<quoted>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<comment>\#.*)
      | (?P<symbol>%in%|%%|%/%|\*\*|//|[<>=!]=|[-+*/^:~<>=!&|(){}\[\],%])
    )""",
    re.VERBOSE,
)
_POWER = {
    **{"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%": 7, "//": 7},
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 5),
    **{"%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11},
}
_PREFIX_POWER = {"~": 1, "!": 4, "-": 10, "+": 10}
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "NULL": None}
_CONSTANTS_NUMERIC = {"Inf": float("inf"), "NA": float("nan")}
# Deeper nesting would exhaust Python's stack.
_DEEPEST = 150


@dataclass(frozen=True)
class Node:
    """One piece of an expression: a name, literal, call, operator or parenthesis."""

    kind: str
    # A name, a symbol, or the number, text or truth value of a literal.
    # A name, an operator, or a literal of any of R's types.
    value: Foreign
    arguments: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()

    def label(self) -> str:
        """Write the expression as R labels it."""
        parts = [argument.label() for argument in self.arguments]
        if self.kind == "name":
            plain = re.fullmatch(r"(?:[^\W\d_]|\.)[\w.]*", self.value)
            return self.value if plain else f"`{self.value}`"
        if self.kind == "literal":
            if self.value is None:
                return "NULL"
            if isinstance(self.value, str):
                return f'"{self.value}"'
            text = str(self.value).upper() if isinstance(self.value, bool) else f"{self.value:.15g}"
            return {"inf": "Inf", "nan": "NA"}.get(text, text)
        if self.kind == "call":
            parts += [f"{key} = {node.label()}" for key, node in self.keywords]
            return f"{self.value}({', '.join(parts)})"
        if self.kind == "group":
            return f"({parts[0]})"
        if len(parts) == 1:
            return self.value + parts[0]
        tight = self.value in ("^", ":", "/", "%%", "%/%")
        return (self.value if tight else f" {self.value} ").join(parts)

    def names(self) -> list[str]:
        """List the names that the expression reads."""
        if self.kind == "name":
            return [self.value]
        children = [*self.arguments, *(node for _, node in self.keywords)]
        return list(dict.fromkeys(name for child in children for name in child.names()))


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source.strip()
        self.tokens: list[tuple[str, str, int]] = []
        self.at = 0
        position = 0
        while position < len(self.source):
            token = _TOKEN.match(self.source, position)
            if token is None or token.lastgroup is None:
                raise self.unreadable(position)
            if token.lastgroup != "comment":
                self.tokens.append((token.lastgroup, token[token.lastgroup], position))
            position = token.end()
        self.tokens += [("end", "", position)] * 2

    def unreadable(self, position: int) -> CalmatchError:
        rest = self.source[position:].strip()
        place = f"at {rest[:25]!r}" if rest else "at its end"
        return CalmatchError(
            f"The formula cannot be read {place}. Check its operators and parentheses, and put "
            "names with spaces or signs in backquotes: `body mass`."
        )

    def symbol(self, ahead: int = 0) -> str:
        kind, text, _ = self.tokens[self.at + ahead]
        return {"**": "^"}.get(text, text) if kind == "symbol" else ""

    def expect(self, symbol: str) -> None:
        if self.symbol() != symbol:
            raise self.unreadable(self.tokens[self.at][2])
        self.at += 1

    def expression(self, floor: int, depth: int) -> Node:
        if depth > _DEEPEST:
            raise CalmatchError(f"The formula nests over {_DEEPEST} levels deep. Simplify it.")
        left = self.operand(depth + 1)
        while _POWER.get(symbol := self.symbol(), 0) > floor:
            self.at += 1
            operands = [left, self.expression(_POWER[symbol] - (symbol == "^"), depth + 1)]
            # A long sum stays flat, so that a thousand terms need no deep recursion.
            while symbol == "+" and self.symbol() == "+":
                self.at += 1
                operands.append(self.expression(_POWER[symbol], depth + 1))
            if _POWER[symbol] == _POWER["=="] == _POWER.get(self.symbol()):
                # R refuses a < b < c, whose meaning here would not be Python's either.
                raise self.unreadable(self.tokens[self.at][2])
            left, depth = Node("operator", symbol, tuple(operands)), depth + 1
        return left

    def operand(self, depth: int) -> Node:
        (kind, text, position), symbol = self.tokens[self.at], self.symbol()
        self.at += 1
        if kind == "number":
            return Node("literal", float(text))
        if kind == "text":
            return Node("literal", text[1:-1])
        if kind == "name" and self.symbol() == "(":
            self.at += 1
            call = self.call(text, ")", depth)
            if text == "Q" and [node.kind for node in call.arguments] == ["literal"]:
                return Node("name", str(call.arguments[0].value))
            return call
        if kind == "name" and text in _CONSTANTS | _CONSTANTS_NUMERIC:
            return Node("literal", (_CONSTANTS | _CONSTANTS_NUMERIC)[text])
        if kind in ("name", "quoted"):
            return Node("name", text)
        if symbol in _PREFIX_POWER:
            return Node("operator", symbol, (self.expression(_PREFIX_POWER[symbol], depth),))
        if symbol == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return Node("group", None, (inner,))
        if symbol in ("{", "["):
            return self.call(*{"{": ("I", "}"), "[": ("c", "]")}[symbol], depth)
        raise self.unreadable(position)

    def call(self, function: str, closing: str, depth: int) -> Node:
        arguments, keywords = [], []
        while self.symbol() != closing:
            if self.tokens[self.at][0] == "name" and self.symbol(1) == "=":
                key = self.tokens[self.at][1]
                self.at += 2
                keywords.append((key, self.expression(0, depth)))
            else:
                arguments.append(self.expression(0, depth))
            if self.symbol() != closing:
                self.expect(",")
        self.at += 1
        return Node("call", function, tuple(arguments), tuple(keywords))


def parse(source: str) -> Node:
    """Parse an expression or a whole formula."""
    parser = _Parser(source)
    tree = parser.expression(0, 0)
    kind, _, position = parser.tokens[parser.at]
    if kind != "end":
        raise parser.unreadable(position)
    return tree
