"""An outcome model's formula, with R's strata(), offset() and cluster() taken out of its terms."""

from collections.abc import Collection
from dataclasses import dataclass

from calmatch._base.errors import CalmatchError
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import Terms, expand, formula_text
from calmatch._inputs.surv import stored_surv, surv_call

_SPECIALS = ("strata", "offset", "cluster")
_RANDOM_EFFECTS = (
    "regress() fits no random effects or frailties. Use cluster= for a marginal coefficient, or "
    "strata() for a conditional one; docs/recipes.md shows a mixed model."
)
_TIME_TRANSFORM = (
    "regress() has no tt(). To test whether a ratio changes over time, use check_hazards(). To "
    "estimate it by period, use estimate() with period=, or cut follow-up into intervals, pass "
    "them as data= with id=, and cross the term with the interval."
)


@dataclass(frozen=True, kw_only=True)
class ModelFormula:
    """`outcome` is written as `estimate` takes it."""

    text: str
    outcome: str
    is_timed: bool
    terms: Terms
    strata: tuple[Node, ...]
    offsets: tuple[Node, ...]
    clusters: tuple[Node, ...]
    names: tuple[str, ...]


def _special(node: Node) -> str | None:
    name = str(node.value).rpartition("::")[2]
    return name if node.kind == "call" and name in _SPECIALS else None


def _has_random_effect(node: Node) -> bool:
    if node.kind == "call":
        return str(node.value).rpartition("::")[2].startswith("frailty")
    if node.kind == "operator" and node.value == "|":
        return node.arguments[1].kind == "name" or node.arguments[1].value in ("/", ":")
    return any(map(_has_random_effect, node.arguments))


def _has_time_transform(node: Node) -> bool:
    is_call = node.kind == "call" and str(node.value).rpartition("::")[2] == "tt"
    return is_call or any(map(_has_time_transform, node.arguments))


def model_formula(formula: object, columns: Collection[str]) -> ModelFormula:
    """Read a formula. '.' stands for all `columns` but the outcome's."""
    text = formula_text(formula)
    tree = parse(text) if isinstance(text, str) else None
    if tree is None or tree.value != "~" or len(tree.arguments) != 2:
        raise CalmatchError(
            "The model must be text with the outcome on the left of ~, such as "
            "'death ~ qsmk + age' or 'Surv(months, death) ~ qsmk'."
        )
    left, right = tree.arguments
    if _has_random_effect(right):
        raise CalmatchError(_RANDOM_EFFECTS)
    if _has_time_transform(right):
        raise CalmatchError(_TIME_TRANSFORM)
    outcome = str(left.value) if left.kind == "name" else left.label()
    outcome = stored_surv(outcome, columns) or outcome
    is_timed = surv_call(outcome) is not None
    response = parse(outcome).names() if is_timed else left.names()
    expanded = expand(right, [name for name in columns if name not in response])
    specials: dict[str, list[Node]] = {name: [] for name in _SPECIALS}
    plain = []
    for term in expanded.terms:
        nodes = [expanded.expressions[label] for label in term]
        if not any(map(_special, nodes)):
            plain.append(term)
        elif len(nodes) > 1:
            raise CalmatchError(
                f"{':'.join(term)} crosses a term with strata(), offset() or cluster(). Write "
                "the product with the plain column, and add the strata on their own."
            )
        else:
            specials[str(_special(nodes[0]))] += nodes[0].arguments
    expressions = {
        label: node for label, node in expanded.expressions.items() if not _special(node)
    }
    if left.label() in expressions:
        raise CalmatchError(
            f"{left.label()} is on both sides of the model. Leave it out on the right."
        )
    return ModelFormula(
        text=f"{left.label()} ~ {right.label()}",
        outcome=outcome,
        is_timed=is_timed,
        terms=Terms(tuple(plain), expressions, expanded.intercept),
        strata=tuple(specials["strata"]),
        offsets=tuple(specials["offset"]),
        clusters=tuple(specials["cluster"]),
        names=tuple(dict.fromkeys([*response, *expanded.names()])),
    )
