"""What a caller writes to name a model's terms, or a weighted sum of its coefficients."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import permutations
from numbers import Real

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, listing, suggestion
from calmatch._inputs.formula.syntax import Node, parse

# The parts of a longer product must be written in the model's own order.
_MOST_REORDERED = 4
_PLACEHOLDER = re.compile(r"\.named(\d+)")


def _spellings(names: Sequence[str]) -> dict[str, int]:
    """Map each way of writing a name, without spaces or backquotes, to its place."""
    spellings: dict[str, int] = {}
    for place, name in enumerate(names):
        parts = name.split(":")
        for order in permutations(parts) if len(parts) <= _MOST_REORDERED else [parts]:
            spellings.setdefault(_bare(":".join(order)), place)
    return spellings | {_bare(name): place for place, name in enumerate(names)}


def _bare(text: str) -> str:
    return re.sub(r"[\s`]", "", text).replace("'", '"')


def _require_distinct(names: Sequence[str]) -> None:
    counts = Counter(map(_bare, names))
    if alike := [name for name in names if counts[_bare(name)] > 1]:
        raise CalmatchError(
            f"The model has coefficients that cannot be told apart by name: {listing(alike)}. "
            "Rename a column or a level, and fit it again."
        )


def _unknown(word: str, names: Sequence[str], kind: str) -> CalmatchError:
    return CalmatchError(
        f"The model has no {kind} {word!r}. It has {listing(names, 12)}.{suggestion(word, names)}"
    )


def _parsed(text: str, names: Sequence[str], kind: str) -> Node:
    """Parse an expression in some names, which may hold any sign, as "age(50,60]" does."""
    spellings = _spellings(names)
    known = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.:])(?:{known})(?=$|[-+*/)])")
    bare = _bare(text)
    replaced = pattern.sub(lambda match: f".named{spellings[match[0]]}", bare)
    for piece in re.split(r"[-+*/]", re.sub(r"(?<=\d)[eE][-+]", "e", replaced)):
        if not re.fullmatch(r"\(*(\.named\d+|[\d.]+([eE]\d+)?)?\)*", piece):
            word = _PLACEHOLDER.sub(lambda match: names[int(match[1])], piece)
            raise _unknown(word, names, kind)
    if not _PLACEHOLDER.search(replaced):
        raise _unknown(text, names, kind)
    return parse(replaced)


def _linear_form(node: Node, width: int) -> Floats:
    """Return the multiple of each name, and last the constant, in an expression."""
    if node.kind in ("name", "literal"):
        named = _PLACEHOLDER.fullmatch(str(node.value))
        form = np.zeros(width + 1)
        form[int(named[1]) if named else -1] = 1 if named else node.value
        return form
    parts = [_linear_form(argument, width) for argument in node.arguments]
    if node.kind == "group" or node.value == "+":
        return np.asarray(np.sum(parts, axis=0))
    if node.value == "-":
        return -parts[0] if len(parts) == 1 else parts[0] - parts[1]
    is_number = [not part[:-1].any() for part in parts]
    if node.value == "*" and any(is_number):
        return parts[0] * parts[1][-1] if is_number[1] else parts[1] * parts[0][-1]
    if node.value == "/" and is_number[1] and parts[1][-1]:
        return parts[0] / parts[1][-1]
    raise CalmatchError(
        "A contrast adds coefficients, or multiplies them by numbers, as in "
        '"qsmk + 10 * qsmk:age". For the coefficient of a product, write a:b.'
    )


def read_contrast(given: object, names: Sequence[str]) -> Floats:
    """Return the multiple of each coefficient, from text or from a mapping of names to numbers."""
    _require_distinct(names)
    form: Floats
    if isinstance(given, Mapping):
        spellings, form = _spellings(names), np.zeros(len(names) + 1)
        for name, multiple in given.items():
            if _bare(str(name)) not in spellings:
                raise _unknown(str(name), names, "coefficient")
            if not isinstance(multiple, Real):
                raise CalmatchError(f"The multiple of {name!r} must be a number, not {multiple!r}.")
            form[spellings[_bare(str(name))]] += float(multiple)
    elif isinstance(given, str):
        form = _linear_form(_parsed(given, names, "coefficient"), len(names))
    else:
        raise CalmatchError('A contrast is text such as "qsmk + qsmk:sex", or a dictionary.')
    if form[-1] or not form.any() or not np.isfinite(form).all():
        raise CalmatchError(
            f"The contrast {given!r} must be a sum of finite multiples of coefficients, which do "
            "not cancel, with no number added. Rewrite it."
        )
    return form[:-1]


def read_terms(given: object, names: Sequence[str], terms: Sequence[str]) -> list[str]:
    """Return the coefficients that some terms hold. `terms` has the term of each of `names`."""
    texts = [given] if isinstance(given, str) else given
    if (
        not isinstance(texts, list | tuple)
        or not texts
        or not all(isinstance(t, str) for t in texts)
    ):
        raise CalmatchError('Name the terms to test as text, such as "qsmk:age + qsmk:sex".')
    _require_distinct(names)
    known, wanted = list(dict.fromkeys([*terms, *names])), set()
    for text in texts:
        tree = _parsed(text.strip().removeprefix("~"), known, "term")
        nodes = tree.arguments if tree.value == "+" else (tree,)
        if any(node.kind != "name" for node in nodes):
            raise CalmatchError(
                f"test() takes terms joined by +, not {text!r}. Write a product as a:b, and use "
                "contrast() for a difference between coefficients."
            )
        wanted |= {known[int(node.value.removeprefix(".named"))] for node in nodes}
    return [name for name, term in zip(names, terms, strict=True) if {name, term} & wanted]
